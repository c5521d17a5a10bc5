"""The ways of writing a time that have only one reading."""

import datetime
import re
from typing import NamedTuple

_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:size]: n for n, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_CLOCK = r"(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d)(?:[.,](?P<f>\d{1,12}))?)?(?: ?(?P<p>[ap]m))?"
_ZONE = (
    r"(?: ?(?P<u>z|utc?|gmt))?(?: ?(?P<z>[+-]\d\d?(?::?\d\d)?))?(?: utc|\[[\w/+-]+\]| \([\w ]+\))?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_TIME = rf"(?:(?:,? +|[t:_]){_CLOCK}{_ZONE})?"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"(?P<Y>\d{{4}})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?){_TIME}",  # 2026/03/01 11:00
        # 01/Mar/2026:10:00:00 +0000, of web servers; Sun, 01 Mar 2026 10:00:00 GMT, of HTTP
        rf"{_WEEKDAY}(?P<d>\d\d?)[-/ ](?P<b>[a-z]{{3,9}})[-/ ](?P<Y>\d{{4}}){_TIME}",
        rf"{_WEEKDAY}(?P<b>[a-z]{{3,9}})\.? +(?P<d>\d\d?),? (?P<Y>\d{{4}}){_TIME}",  # March 1, 2026
        rf"{_WEEKDAY}(?P<b>[a-z]{{3}}) +(?P<d>\d\d?) {_CLOCK}{_ZONE} (?P<Y>\d{{4}})",  # of `date`
        r"(?P<Y>\d{4})(?P<m>\d\d)(?P<d>\d\d)"  # 20260301T100000Z
        rf"(?:t(?P<H>\d\d)(?P<M>\d\d)(?:(?P<S>\d\d)(?:[.,](?P<f>\d{{1,12}}))?)?{_ZONE})?",
        rf"(?P<Y>\d{{4}})-(?P<m>\d\d)-(?P<d>\d\d)[t ](?P<H>\d\d){_ZONE}",  # an hour alone
    )
]
_EPOCH = datetime.datetime(1970, 1, 1)
_SECOND = datetime.timedelta(seconds=1)


class Moment(NamedTuple):
    """`seconds` since 1970: in UTC if it is `zoned`, and else by whatever clock wrote it."""

    seconds: int
    nanoseconds: int
    zoned: bool
    day_only: bool = False


def spelled(text: str) -> Moment | None:
    text = text.strip().lower()
    text = text[1:-1] if text[:1] + text[-1:] == "[]" else text
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if found is None:
        return None
    parts = {name: part for name, part in found.groupdict().items() if part}
    month = _MONTH.get(parts["b"], 0) if "b" in parts else int(parts["m"])
    hour, minute, second = (int(parts.get(name, 0)) for name in "HMS")
    if "p" in parts:
        hour = hour % 12 + 12 * (parts["p"] == "pm") if 1 <= hour <= 12 else -1
    next_day = (hour, minute, second) == (24, 0, 0)
    try:  # a leap second is counted in the second before it
        time = datetime.datetime(
            int(parts["Y"]),
            month,
            int(parts["d"]),
            0 if next_day else hour,
            minute,
            second - (second == 60),
        )
    except ValueError:
        return None
    digits = parts.get("z", "+0")[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    if int(hours) > 23 or int(minutes) > 59:
        return None
    offset = (3600 * int(hours) + 60 * int(minutes)) * (-1 if parts.get("z", "+")[0] == "-" else 1)
    zoned = "z" in parts or "u" in parts
    if not zoned and text.endswith(("]", ")")):  # a zone by name alone is not read
        return None
    nanoseconds = int(parts.get("f", "0").ljust(9, "0")[:9])
    seconds = (time - _EPOCH) // _SECOND + 86400 * next_day - offset
    return Moment(seconds, nanoseconds, zoned, "H" not in parts)


def by_pattern(text: str, pattern: str) -> Moment | None:
    try:
        time = datetime.datetime.strptime(text, pattern)
    except (ValueError, re.error):
        return None
    seconds = (time.replace(tzinfo=None) - _EPOCH - (time.utcoffset() or 0 * _SECOND)) // _SECOND
    return Moment(seconds, 1000 * time.microsecond, time.tzinfo is not None or "%Z" in pattern)
