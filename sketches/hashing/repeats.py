"""Turns away the repeats in one sketch's columns before they are hashed, for as long as that pays.

A column of few values never gives its sketch a limit, so each of its rows would be hashed and
looked up.
"""

import numpy as np
import pyarrow as pa

from f0beam.sketches.errors import F0Error
from f0beam.sketches.kernels import repeats
from f0beam.sketches.kernels.jit import ZERO, Words

LEAST_ROWS = 1 << 12  # a shorter column is not worth a look
_FEW_SLOTS, _MANY_SLOTS = 1 << 15, 1 << 18
_MARKS = 1 << 16
_FIRST_LOOK = 1 << 13  # rows, in which a short dictionary usually shows all its entries


def used_entries(column: pa.DictionaryArray) -> pa.Array:
    """Those of its dictionary that some row has."""
    used = np.zeros(len(column.dictionary), bool)
    start, end = 0, _FIRST_LOOK
    while start < len(column):
        indices = column.indices[start:end]
        places = indices.drop_null() if indices.null_count else indices
        if not _mark(places.to_numpy(), ZERO, used):
            raise F0Error("an Arrow array has indices outside its dictionary")
        if used.all():
            return column.dictionary
        start, end = end, 2 * end
    return column.dictionary.filter(used)


def _mark(integers: np.ndarray, lowest: np.uint64, marks: np.ndarray) -> bool:
    """Set the flag of each integer, counted from `lowest`. False if one lies outside the flags."""
    flags = marks.view(np.uint8)
    if integers.itemsize == 8:
        return repeats.mark_ints(np.require(integers, np.int64, ("C", "A")), lowest, flags)
    return repeats.mark_ints32(np.require(integers, np.int32, ("C", "A")), lowest, flags)


def _each_once(integers: np.ndarray) -> np.ndarray | None:
    """The distinct ones of some signed integers, or None unless they all lie near the first."""
    lowest = np.uint64((int(integers[0]) - _MARKS // 2) % 2**64)
    marks = np.zeros(_MARKS, bool)
    if not _mark(integers, lowest, marks):
        return None
    places = np.flatnonzero(marks).astype(np.uint64)
    return (places + lowest).astype(integers.dtype)


class RecentValues:
    """The values of a fixed width that were last let through. Looking stops for good once the slots
    are full and many values are still new. Columns of a narrow range, such as codes and days, need
    no slots. Only a `roomy` one may take many."""

    __slots__ = ("_entered", "_narrow", "_slots", "_type", "_useful", "roomy")

    def __init__(self) -> None:
        self._slots: Words | None = None
        self._entered = 0  # the values that these slots have been given
        self._type: pa.DataType | None = None
        self._narrow = True
        self._useful = True
        self.roomy = False

    def suits(self, of: pa.DataType) -> bool:
        """Whether a look at a column of this type is still likely to pay."""
        fixed = pa.types.is_primitive(of) and not pa.types.is_null(of) and of.bit_width <= 64
        return fixed and self._useful

    def news(self, column: pa.Array) -> pa.Array:
        """The values of a column that `suits`, without its nulls and without most of those that
        have come before."""
        of = column.type
        if pa.types.is_boolean(of):
            flags = [True] * bool(column.true_count) + [False] * bool(column.false_count)
            return pa.array(flags, of)
        if column.null_count == len(column):
            return column
        values = column.drop_null() if column.null_count else column
        dtype = np.dtype(f"i{of.bit_width // 8}")
        raw = np.frombuffer(values.buffers()[1], dtype, len(values), values.offset * dtype.itemsize)
        kept = _each_once(raw) if self._narrow else None
        self._narrow = kept is not None and len(kept) <= len(raw) // 2
        if kept is None:
            words = np.require(raw, np.int64, ("C", "A")).view(np.uint64)
            kept = self._kept(words, of).astype(dtype)
        return pa.Array.from_buffers(of, len(kept), [None, pa.py_buffer(kept)])

    def _kept(self, words: Words, of: pa.DataType) -> Words:
        """The slots start full of the first value. So that one is always kept, and the sketch then
        sees the kind of every column too."""
        if self._slots is None or of != self._type:
            self._slots, self._type, self._entered = _slots_of(words[0], _FEW_SLOTS), of, 0
        out = np.empty(len(words) + 1, np.uint64)
        out[0] = words[0]
        count = 1 + repeats.drop_repeats(words, self._slots, out[1:])
        self._entered += count
        if 4 * self._entered > 3 * len(self._slots) and 16 * count > len(words):
            some_repeat = 8 * count < 7 * len(words)
            if self.roomy and some_repeat and len(self._slots) < _MANY_SLOTS:
                self._slots, self._entered = _slots_of(words[0], _MANY_SLOTS), 0
            else:
                self._slots, self._useful = None, False
        return out[:count]


def _slots_of(word: np.uint64, count: int) -> Words:
    """They start where a line of the cache does."""
    slots = np.full(count + repeats.LINE, word)
    first = -slots.ctypes.data // slots.itemsize % repeats.LINE
    return slots[first : first + count]
