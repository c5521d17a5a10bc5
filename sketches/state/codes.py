"""Small integers that stand for the rows of key columns, so that each key is hashed just once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from f0beam.sketches.errors import F0Error
from f0beam.sketches.hashing.arrays import text_buffers
from f0beam.sketches.hashing.elements import numbers
from f0beam.sketches.kernels import keys as kernels
from f0beam.sketches.kernels.jit import ONES, Ints, Ints32

_MANY_ROWS = 1 << 12
_ROWS_TO_A_CODE = 4  # at least
_MOST_TEXTS = 1 << 10  # their slots stay in the cache


@dataclass(frozen=True)
class Codes:
    """Rows with the same one of these `values`, from 0 to under `span`, have the same key."""

    values: Ints32
    span: int

    def first_rows(self) -> Ints:
        """The row where each code first comes, in ascending order."""
        firsts = np.full(self.span, -1)
        if not kernels.note_firsts(self.values, firsts):
            raise F0Error("an Arrow array has indices outside its dictionary")
        return np.sort(firsts[firsts >= 0])

    def spread(self, first_rows: Ints, numbers: Ints) -> Ints:
        """For every row, the number of the first row that has its code."""
        entries, out = np.empty(self.span, np.int64), np.empty(len(self.values), np.int64)
        entries[self.values[first_rows]] = numbers
        kernels.look_up(self.values, entries, out)
        return out


def row_codes(columns: Sequence[pa.Array]) -> Codes | None:
    """None unless the codes would be far fewer than the rows."""
    rows = len(columns[0])
    if rows < _MANY_ROWS:
        return None
    joint = None
    for column in _telling(columns):
        own = _codes(column, rows // _ROWS_TO_A_CODE // (joint.span if joint else 1))
        if own is None:
            return None
        if joint:
            own = Codes(joint.values * np.int32(own.span) + own.values, joint.span * own.span)
        joint = own
    return joint or Codes(np.zeros(rows, np.int32), 1)


def _telling(columns: Sequence[pa.Array]) -> list[pa.Array]:
    """Without those that cannot tell rows apart: a constant, or one with the very indices of the
    column before, as the two edges of a window have."""
    found, before = [], None
    for column in columns:
        if isinstance(column, pa.DictionaryArray):
            constant = len(column.dictionary) == 1 and not column.null_count
            repeated = before is not None and column.indices.equals(before)
            before = column.indices
            if constant or repeated:
                continue
        found.append(column)
    return found


def _codes(column: pa.Array, most: int) -> Codes | None:
    """Those of one column, if `most` are enough. The last one stands for a null."""
    codes: Codes | None
    if isinstance(column, pa.DictionaryArray) and len(column.dictionary) < most:
        indices = np.require(numbers(column.indices), np.int32, ("C", "A"))
        codes = Codes(indices, len(column.dictionary))
    elif isinstance(column, pa.DictionaryArray):
        return _codes(column.indices, most)
    elif pa.types.is_integer(column.type) or pa.types.is_date32(column.type):
        codes = _of_integers(column, most - 1)
    elif column.type == pa.string():
        codes = _of_texts(column, min(most - 1, _MOST_TEXTS))
    else:
        return None
    if codes is None or not column.null_count:
        return codes
    valid = column.is_valid().to_numpy(zero_copy_only=False)
    return Codes(np.where(valid, codes.values, np.int32(codes.span)), codes.span + 1)


def _of_integers(column: pa.Array, most: int) -> Codes | None:
    values = numbers(column)
    lowest = values.min(keepdims=True)
    span = int(values.max()) - int(lowest[0]) + 1
    if span > most:
        return None
    return Codes(values.astype(np.int32) - lowest.astype(np.int32), span)  # both may wrap alike


def _of_texts(column: pa.Array, most: int) -> Codes | None:
    slots, codes = np.full((4 * _MOST_TEXTS, 3), ONES), np.empty(len(column), np.int32)
    span = kernels.code_short_texts(*text_buffers(column), max(most, 0), slots, codes)
    return None if span < 0 else Codes(codes, span)
