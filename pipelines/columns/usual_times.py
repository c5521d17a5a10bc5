"""Columns of times that are all written in one usual way, which Arrow reads at once.

`spellings.spelled` reads each of these too, a cell at a time, and must agree.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import zones
from f0beam.sketches.sets.universe import TICKS
from f0beam.sketches.windows import from_local, seconds_of

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_OF_WEB_SERVERS = rf"^\d\d/({'|'.join(_MONTHS)})/\d{{4}}:\d\d:\d\d:\d\d [+-]\d{{4}}$"
_WITH_NAME = r"^(?P<time>\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*) (?P<zone>[A-Za-z][\w/+-]*)$"


def usual(texts: pa.Array) -> pa.Array | None:
    """Timestamps, with a zone if the cells name one; or None unless they are all of one form."""
    first = next(iter(texts.drop_null()[:1].to_pylist()), "")
    if re.match(_OF_WEB_SERVERS, first):
        return _of_web_servers(texts)
    if re.match(_WITH_NAME, first):
        return _with_names(texts)
    return _iso(texts)


def _iso(texts: pa.Array) -> pa.Array | None:
    for unit in ("us", "ns"):
        for zone in (None, "UTC"):
            try:
                texts[:1].cast(pa.timestamp(unit, zone))
                return texts.cast(pa.timestamp(unit, zone))
            except pa.ArrowInvalid:
                continue
    return None


def _of_web_servers(texts: pa.Array) -> pa.Array | None:
    """Like 01/Mar/2026:10:00:00 +0100. A log has many lines in a second."""
    coded = texts.dictionary_encode()
    if not pc.all(pc.match_substring_regex(coded.dictionary, _OF_WEB_SERVERS)).as_py():
        return None

    def part(start: int, end: int) -> pa.Array:
        return pc.utf8_slice_codeunits(coded.dictionary, start, end)

    numbers = pa.array([f"-{number:02}-" for number in range(1, 13)])
    months = numbers.take(pc.index_in(part(3, 6), pa.array(_MONTHS)))
    parts = part(7, 11), months, part(0, 2), "T", part(12, 20), part(21, 26)
    times = _iso(pc.binary_join_element_wise(*parts, ""))
    return None if times is None else times.take(coded.indices)


def _with_names(texts: pa.Array) -> pa.Array | None:
    """Like 2026-03-01 10:00:00.000 Europe/Oslo."""
    parts = pc.extract_regex(texts, _WITH_NAME)
    local_texts, names = parts.flatten()
    local = _iso(local_texts) if parts.null_count == texts.null_count else None
    if local is None:
        return None
    coded = names.dictionary_encode()
    places, seconds = coded.indices.fill_null(-1).to_numpy(), seconds_of(local)
    shift = np.zeros(len(texts), np.int64)
    for place, name in enumerate(coded.dictionary.to_pylist()):
        zone = zones.called(name)
        if zone is None:
            return None
        own = seconds[places == place]
        shift[places == place] = from_local(own, zone) - own
    ticks = pc.add(local.cast(pa.int64()), shift * (10**9 // TICKS[local.type.unit]))
    return ticks.cast(pa.timestamp(local.type.unit, "UTC"))
