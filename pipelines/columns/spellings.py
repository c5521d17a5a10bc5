"""The ways of writing a time that have only one reading."""

import datetime
import re
from fractions import Fraction
from typing import NamedTuple

from f0beam.pipelines.columns import zones
from f0beam.sketches.sets.universe import TICKS
from f0beam.sketches.windows import zone_named

_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:size]: n for n, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_CLOCK = r"(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d)(?:[.,](?P<f>\d{1,12}))?)?(?: ?(?P<p>[ap]m))?"
_NAME = r"[a-z]{3,4}|[a-z_]+/[\w/+-]+"
_ZONE = (
    r"(?: ?(?P<u>z|utc?|gmt))?(?: ?(?P<z>[+-]\d\d?(?::?\d\d)?))?"
    rf"(?: (?P<name>{_NAME})| ?\[(?P<bracketed>[\w/+-]+)\]| \((?P<remark>[\w ]+)\))?"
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
_LAST_SECOND = (datetime.datetime.max - _EPOCH) // _SECOND
_NANOSECONDS = {**TICKS, "m": 60 * 10**9, "h": 3600 * 10**9}
_NANOSECONDS |= {"min": _NANOSECONDS["m"], "d": 86400 * 10**9, "w": 7 * 86400 * 10**9}
_WITH_UNIT = re.compile(
    rf"([+-]?\d{{1,30}}(?:\.\d{{1,30}})?) ?({'|'.join(_NANOSECONDS)})", re.ASCII
)
_ON_A_CLOCK = re.compile(
    r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d{1,9})?))?(?: ?([ap]m))?", re.ASCII
)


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
    seconds, offset = _wall_seconds(parts), _offset(parts.get("z", "+0"))
    if seconds is None or offset is None:
        return None
    zoned = "z" in parts or "u" in parts
    name = parts.get("name") or parts.get("bracketed") or parts.get("remark")
    if name and not zoned:
        offset, zoned = _offset_in(name, seconds), True
        if offset is None:
            return None
    nanoseconds = int(parts.get("f", "0").ljust(9, "0")[:9])
    return Moment(seconds - offset, nanoseconds, zoned, "H" not in parts)


def _wall_seconds(parts: dict[str, str]) -> int | None:
    """Since 1970, by the clock that wrote these groups of a form; None if there is no such time."""
    month = _MONTH.get(parts["b"], 0) if "b" in parts else int(parts["m"])
    hour, minute, second = (int(parts.get(name, 0)) for name in "HMS")
    if "p" in parts:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (parts["p"] == "pm")
    next_day = (hour, minute, second) == (24, 0, 0)
    if next_day:
        hour = 0
    if second == 60:  # a leap second is counted in the second before it
        second = 59
    try:
        time = datetime.datetime(int(parts["Y"]), month, int(parts["d"]), hour, minute, second)
    except ValueError:
        return None
    return (time - _EPOCH) // _SECOND + 86400 * next_day


def _offset(zone: str) -> int | None:
    """The seconds of an offset like +2, -0530 or +05:30; None if it is out of range."""
    digits = zone[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    if int(hours) > 23 or int(minutes) > 59:
        return None
    seconds = 3600 * int(hours) + 60 * int(minutes)
    return -seconds if zone[0] == "-" else seconds


def _offset_in(name: str, seconds: int) -> int | None:
    """That of the zone with this name, when its clocks first show this time."""
    zone = zones.called(name)
    if zone is None:
        return None
    local = _EPOCH + min(seconds, _LAST_SECOND) * _SECOND
    offset = zone_named(zone).utcoffset(local)
    return None if offset is None else offset // _SECOND


def by_pattern(text: str, pattern: str) -> Moment | None:
    """Python's own %Z takes only UTC and the machine's zone, and reads both as UTC."""
    name = None
    if "%Z" in pattern:
        words = re.finditer(rf"(?<![a-z])({_NAME}|z|ut)(?![a-z_/])", text, re.IGNORECASE)
        found = next((word for word in words if zones.called(word[0])), None)
        if found is None:
            return None
        name, text = found[0], f"{text[: found.start()]}UTC{text[found.end() :]}"
    try:
        time = datetime.datetime.strptime(text, pattern)
    except (ValueError, re.error):
        return None
    seconds = (time.replace(tzinfo=None) - _EPOCH) // _SECOND
    if (offset := time.utcoffset()) is not None:
        seconds -= offset // _SECOND
    elif name is not None:
        seconds -= _offset_in(name, seconds) or 0
    return Moment(seconds, 1000 * time.microsecond, offset is not None or name is not None)


def is_written_by(text: str, pattern: str) -> bool:
    """Whether the pattern writes some time as just this text. Reading alone takes much more."""
    try:
        return datetime.datetime.strptime(text, pattern).strftime(pattern) == text
    except (ValueError, re.error):
        return False


def time_of_day(text: str) -> int | None:
    """The nanoseconds of 9:30, 09:30:15.5 or 9:30 pm. The hours may pass 24, as a duration's do."""
    found = _ON_A_CLOCK.fullmatch(text.strip().lower())
    if found is None:
        return None
    hours, minutes, seconds = int(found[1]), int(found[2]), Fraction(found[3] or 0)
    if found[4]:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + (12 if found[4] == "pm" else 0)
    return int((3600 * hours + 60 * minutes + seconds) * 10**9)


def duration(text: str) -> int | None:
    """The nanoseconds of 90s, 1.5h, 250ms or 01:30:00."""
    if found := _WITH_UNIT.fullmatch(text.strip()):
        return int(Fraction(found[1]) * _NANOSECONDS[found[2]])
    return time_of_day(text)
