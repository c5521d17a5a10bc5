"""The names of time zones, as they stand at the end of a time."""

import functools
import zoneinfo

# Those with one usual meaning. CST, IST, BST and AST each have several, and so are not read.
_ABBREVIATIONS = {
    "-10:00": "hst",
    "-09:00": "akst",
    "-08:00": "pst akdt",
    "-07:00": "pdt mst",
    "-06:00": "mdt",
    "-05:00": "est cdt",
    "-04:00": "edt",
    "+00:00": "z ut utc gmt wet",
    "+01:00": "cet west",
    "+02:00": "cest eet sast",
    "+03:00": "eest msk",
    "+08:00": "hkt sgt awst",
    "+09:00": "jst kst",
    "+09:30": "acst",
    "+10:00": "aest",
    "+10:30": "acdt",
    "+11:00": "aedt",
    "+12:00": "nzst",
    "+13:00": "nzdt",
}
_OFFSETS = {name: offset for offset, names in _ABBREVIATIONS.items() for name in names.split()}


def called(name: str) -> str | None:
    """The zone of this name in any case, as `--timezone` would take it; None if there is none."""
    name = name.lower()
    return _OFFSETS.get(name) or (_places().get(name) if "/" in name else None)


@functools.cache
def _places() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()}
