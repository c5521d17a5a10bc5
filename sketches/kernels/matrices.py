"""The matrices of affine hashes, x = Gz + c.

`rows[r, v]` is row v of repetition r's hash: bit c_v in word 0, then the words of G's row.
`columns[r, v]` is column v of G's inverse, and `columns[r, n]` the hash of x = 0.
"""

import numpy as np

from f0beam.sketches.kernels.bits import copy, draw, length, low_bits, trailing_zeros, xor
from f0beam.sketches.kernels.jit import ONE, ZERO, Word, Words, Words2, Words3, helper, kernel


@helper
def row_word(rows: Words3, repetition: int, key: Word, variable: int, slot: int) -> Word:
    """`rows[repetition, variable, slot]`, drawn on demand when no table was made."""
    if rows.shape[1]:
        return rows[repetition, variable, slot]
    return draw(draw(key, slot), variable)


@kernel
def invert(keys: Words, rows: Words3, columns: Words3, basis: Words2, given: bool) -> None:
    """Fill `columns`, which starts as zeros; unless `given`, draw `rows` first.

    A column of G that depends on those before it is drawn again, which makes G uniform among the
    invertible matrices. `basis` (n + 1 rows) holds the reduced columns by their highest bit, and
    `columns` the combination that gave each.
    """
    n, words = rows.shape[1], columns.shape[2]
    for r in range(len(keys)):
        inverse = columns[r]
        for v in range(0 if given else n):
            for slot in range(words + 1):
                mask = low_bits(n - 64 * (slot - 1)) if slot else ONE
                rows[r, v, slot] = draw(draw(keys[r], slot), v) & mask
        for v in range(n):
            for w in range(words):
                basis[v, w] = ZERO
        j = attempt = 0
        while j < n:
            slot, place = 1 + (j >> 6), np.uint64(j & 63)
            for w in range(words):
                basis[n, w] = inverse[n, w] = ZERO
            inverse[n, j >> 6] = ONE << place
            for v in range(n):
                if attempt:
                    fresh = draw(draw(keys[r], (attempt << 32) + j), v) & ONE
                    rows[r, v, slot] = (rows[r, v, slot] & ~(ONE << place)) | (fresh << place)
                basis[n, v >> 6] |= ((rows[r, v, slot] >> place) & ONE) << np.uint64(v & 63)
            top = length(basis, n, words) - 1
            while top >= 0 and basis[top, top >> 6]:
                xor(basis, n, basis, top, words)
                xor(inverse, n, inverse, top, words)
                top = length(basis, n, words) - 1
            if top < 0:
                attempt += 1
            else:
                copy(basis, top, basis, n, words)
                copy(inverse, top, inverse, n, words)
                j, attempt = j + 1, 0
        for w in range(words):
            inverse[n, w] = ZERO
        for v in range(n):
            for w in range(words):
                lower = basis[v, w] & low_bits(v - 64 * w)
                while lower:
                    xor(inverse, v, inverse, 64 * w + trailing_zeros(lower), words)
                    lower &= lower - ONE
            if rows[r, v, 0]:
                xor(inverse, n, inverse, v, words)
