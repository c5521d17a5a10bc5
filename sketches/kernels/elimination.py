"""Gaussian elimination over GF(2) for many long equations, by the method of four Russians.

Rows lie in one flat array, `stride` words apart, which is a multiple of 4. The first 256 rows are a
table: every sum of the pivots of eight columns, so that one XOR clears all eight from a row.
"""

import numpy as np

from f0beam.sketches.kernels.bits import trailing_zeros, xor_four
from f0beam.sketches.kernels.jit import ZERO, Words, Words2, helper, signed

TABLE = 256
_FEW_ROWS = 48  # for so few, making the table costs more than it saves


@helper
def _xor(rows: Words, stride: int, skip: int, to: int, a: int, b: int) -> None:
    for w in range(skip, stride, 4):
        xor_four(rows, to * stride + w, a * stride + w, b * stride + w)


@helper
def _byte(rows: Words, stride: int, row: int, column: int) -> int:
    return signed(rows[row * stride + (column >> 6)] >> np.uint64(column & 63)) & 255


@helper
def eliminate(rows: Words, stride: int, count: int, depth: int, pivots: Words2) -> bool:
    """Bring the `count` rows after the table into `pivots`, where row b has the lowest bit b, and
    the right side in its last word. Returns whether they are consistent."""
    words, first, last = pivots.shape[1] - 1, TABLE, TABLE + count
    for w in range(stride):
        rows[w] = ZERO
    for column in range(0, depth, 8):
        skip, found, row = column >> 8 << 2, 0, first
        while row < last and (found != 255 or last - row < _FEW_ROWS):
            byte = _byte(rows, stride, row, column)
            while byte & found:
                _xor(rows, stride, skip, row, row, 1 << trailing_zeros(np.uint64(byte & found)))
                byte = _byte(rows, stride, row, column)
            if byte:
                found |= byte & -byte
                _xor(rows, stride, skip, byte & -byte, row, 0)
                for w in range(words + 1):
                    pivots[column + trailing_zeros(np.uint64(byte)), w] = rows[row * stride + w]
                _xor(rows, stride, skip, row, first, 0)
                first += 1
            row += 1
        if row < last:
            for entry in range(255, 0, -1):  # first each pivot loses the higher bits of its byte
                higher = _byte(rows, stride, entry, column) ^ entry if entry & entry - 1 == 0 else 0
                while higher:
                    _xor(rows, stride, skip, entry, entry, higher & -higher)
                    higher &= higher - 1
            for entry in range(3, 256):
                if entry & entry - 1:
                    _xor(rows, stride, skip, entry, entry & entry - 1, entry & -entry)
            for other in range(row, last):
                _xor(rows, stride, skip, other, other, _byte(rows, stride, other, column))
    wrong = ZERO
    for row in range(first, last):
        wrong |= rows[row * stride + words]
    return not wrong
