"""The values of an affine space of hash values, in increasing order, with the filter on them.

Row 0 of `state` is the space's smallest value. LiteralRows 1, 2, … are a reduced basis by ascending
highest bit, so counting in binary lists the space in order, one XOR a value.

A filter is a row of `sides` (LAST, TOP, SHIFT, ODD, RESIDUE) with the same row of `lo` and `hi`.
Bit b of its field is variable LAST − b. The cover already settles the bits from TOP up and below
SHIFT; those between must lie in [lo, hi] and leave RESIDUE when divided by ODD.

A search works through `jobs`, rows of (repetition, first set, last set), and lists the values
under `limits[job]` in `out`, with their job in `ids`. It returns how many it listed. When `out`
is nearly full it stops, and leaves in `cursor` the job and set to go on from. `cursor[2]` counts
the sets whose cover had a value under the limit.
"""

import numpy as np

from f0beam.sketches.kernels.bits import bit, copy, equal, less, popcount, trailing_zeros, xor
from f0beam.sketches.kernels.jit import (
    ONE,
    ZERO,
    Ints,
    Ints2,
    Word,
    Words2,
    Words3,
    helper,
    signed,
)
from f0beam.sketches.kernels.matrices import row_word

LAST, TOP, SHIFT, ODD, RESIDUE = range(5)
MAX_STEPS = 62  # no listing gets past 2^62 values
SEEN = 1 << 16
LANES = 64

Hash = tuple[Words3, int, Word]  # rows, repetition, key
Filters = tuple[Ints2, Words2, Words2]  # sides, lo, hi


@helper
def _variable(state: Words2, row: int, words: int, hash_: Hash, variable: int) -> Word:
    """That bit of x = Gz + c, for z in row 0; for a later row, how it changes the bit."""
    rows, repetition, key = hash_
    total = row_word(rows, repetition, key, variable, 0) & np.uint64(row == 0)
    for w in range(words):
        total ^= row_word(rows, repetition, key, variable, w + 1) & state[row, w]
    return np.uint64(popcount(total) & 1)


@helper
def _track(
    state: Words2, steps: int, hash_: Hash, sides: Ints2, first: int, last: int, fields: Ints
) -> int:
    """The filter of one word with the largest step, or -1. Its bits are linear in the hash value,
    so `fields` gets them for each row of `state`, and most values then cost only a division."""
    best, odd = -1, 1
    for side in range(first, last):
        if sides[side, ODD] > odd and sides[side, TOP] - sides[side, SHIFT] <= 64:
            best, odd = side, sides[side, ODD]
    for row in range(steps + 1 if best >= 0 else 0):
        field = ZERO
        for b in range(sides[best, TOP] - 1, sides[best, SHIFT] - 1, -1):
            field += field + _variable(state, row, state.shape[1], hash_, sides[best, LAST] - b)
        fields[row] = field
    return best


@helper
def _passes(
    state: Words2, words: int, hash_: Hash, filters: Filters, first: int, last: int
) -> bool:
    """Whether x = Gz + c passes these filters. Bits of x are made only until each is decided."""
    sides, lo, hi = filters
    for side in range(first, last):
        odd, remainder = np.uint64(sides[side, ODD]), ZERO
        at_lo = at_hi = True
        b = sides[side, TOP] - 1
        while b >= sides[side, SHIFT] and (at_lo or at_hi or odd > ONE):
            x = _variable(state, 0, words, hash_, sides[side, LAST] - b)
            if (at_lo and x < bit(lo, side, b)) or (at_hi and x > bit(hi, side, b)):
                return False
            at_lo &= x == bit(lo, side, b)
            at_hi &= x == bit(hi, side, b)
            remainder += remainder + x
            remainder -= odd if remainder >= odd else ZERO
            b -= 1
        if remainder != np.uint64(sides[side, RESIDUE]):
            return False
    return True


@helper
def list_space(
    state: Words2,
    steps: int,
    limit: Words2,
    hash_: Hash,
    filters: Filters,
    first: int,
    last: int,
    wanted: int,
    seen: Ints,
    out: Words2,
    start: int,
    used: int,
) -> int:
    """Append the first `wanted` values under `limit[0]` that pass the filters; return the count.

    `seen` points at recent rows of `out[start:used]`, which spares repeats the filter and a copy.
    Past its SEEN entries it has room for `_track`.
    """
    words, sides, fields = out.shape[1], filters[0], seen[SEEN:]
    for step in range(2, steps + 1):
        xor(state, step, state, step - 1, words)
    index, tracked = ZERO, _track(state, steps, hash_, sides, first, last, fields)
    while wanted and less(state, 0, limit, 0, words):
        slot = state[0, 0] & np.uint64(SEEN - 1)
        if tracked >= 0 and (
            signed(np.uint64(fields[0]) % np.uint64(sides[tracked, ODD])) != sides[tracked, RESIDUE]
        ):
            pass
        elif start <= seen[slot] < used and equal(out, seen[slot], state, 0, words):
            wanted -= 1
        elif first == last or _passes(state, words, hash_, filters, first, last):
            copy(out, used, state, 0, words)
            seen[slot] = used
            used += 1
            wanted -= 1
        index += ONE
        step = trailing_zeros(index) + 1
        if step > steps:
            break
        xor(state, 0, state, step, words)
        fields[0] ^= fields[step]
    return used
