"""Columns of Python's objects, as pandas holds them, on their way to Arrow."""

import contextlib
import sys
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.sketches.hashing.arrays import arrow_column
from f0beam.sketches.kernels.jit import Ints, Ints32
from f0beam.sketches.kernels.keys import number_words

_SAMPLE = 4096  # objects, which show whether a column repeats a few of them
_JOINED = 2048  # texts at a time, so that each is fetched from memory only once


def as_values(objects: np.ndarray) -> pa.Array | list[Any]:
    """As Arrow's text if they are text, and else as a list. What pandas calls missing is null."""
    entries, places = _encoded(objects)
    if places is None:
        return entries
    if isinstance(entries, list):
        return [entries[place] for place in places.to_pylist()]
    return pa.DictionaryArray.from_arrays(places, entries, safe=False)


def as_keys(objects: np.ndarray) -> pa.Array:
    """As an array of Arrow, whatever they are."""
    entries, places = _encoded(objects)
    if isinstance(entries, list):
        entries = arrow_column(entries)
    if places is None:
        return entries
    return pa.DictionaryArray.from_arrays(places, entries, safe=False)


def _encoded(objects: np.ndarray) -> tuple[pa.Array | list[Any], pa.Array | None]:
    """If a few objects come many times: an entry for each, and every row's place among those.
    Otherwise an entry for each row, and None."""
    if len(objects) <= _SAMPLE or len(_numbered(objects[:_SAMPLE])[0]) > 0.75 * _SAMPLE:
        return _entries(objects), None
    rows, places = _numbered(objects)
    return _entries(objects[rows]), pa.array(places)


def _numbered(objects: np.ndarray) -> tuple[Ints, Ints32]:
    """The array's own bytes are the objects' addresses, so this touches no object."""
    addresses = np.frombuffer(objects.tobytes(), np.uintp).astype(np.uint64, copy=False)
    slots = np.full(1 << (len(objects) * 3 // 2).bit_length(), -1, np.int32)
    rows, places = np.empty(len(objects), np.int64), np.empty(len(objects), np.int32)
    return rows[: number_words(addresses, slots, places, rows)], places


def _entries(objects: np.ndarray) -> pa.Array | list[Any]:
    text = _joined_text(objects)
    if text is not None:
        return text
    cells = objects.copy()
    cells[sys.modules["pandas"].isna(objects)] = None
    if set(map(type, cells)) == {str, type(None)}:
        with contextlib.suppress(UnicodeEncodeError):  # hashing the list will name the value
            return pa.array(cells, pa.large_string())
    return list(cells)


def _joined_text(objects: np.ndarray) -> pa.Array | None:
    """The objects as text, or None unless all are texts without a NUL.

    To join them and cut them apart holds the GIL for less than half as long as `pa.array` does.
    """
    starts = range(0, len(objects), _JOINED)
    try:
        pieces = ["\0".join(objects[at : at + _JOINED].tolist()).encode() for at in starts]
    except (TypeError, UnicodeEncodeError):
        return None
    data = np.frombuffer(b"\0".join([*pieces, b""]), np.uint8)
    ends = np.flatnonzero(data == 0)
    if len(ends) != len(objects):
        return None
    offsets = np.concatenate([[0], ends - np.arange(len(ends))])
    buffers = pa.py_buffer(offsets), pa.py_buffer(data[data != 0])
    return pa.LargeStringArray.from_buffers(len(objects), *buffers)
