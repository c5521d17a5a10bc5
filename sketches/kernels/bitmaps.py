"""Flajolet and Martin's registers: each is a bitmap of the levels that it has seen.

A 63-bit hash has the level of its leading zeros, and the bits after its first one pick its
register. A register's code is a set top bit, its number, and its bitmap.
"""

import numpy as np

from f0beam.sketches.kernels.bits import bit_length, low_bits, mask_below, trailing_zeros
from f0beam.sketches.kernels.jit import (
    ONE,
    ZERO,
    Bytes,
    Bytes2,
    Const,
    Ints,
    Ints2,
    Word,
    Words,
    Words2,
    helper,
    kernel,
    signed,
)

LEVELS = 43
MOST_REGISTERS = (1 << 20) - 8
CODE = np.uint64(1 << 63)
PRECISION = 16  # the frequencies of a model add up to 2^16
_LEAST = 1 << 23  # the coder's state lies from here to 256 times as much


@helper
def _register(value: Word, count: int) -> tuple[int, Word]:
    level = min(63 - bit_length(value), LEVELS - 1)
    rest = (value << np.uint64(level + 2)) >> np.uint64(32)
    return signed((rest * np.uint64(count)) >> np.uint64(32)), ONE << np.uint64(level)


@kernel
def keep_new(hashes: Words, bound: Word, bitmaps: Words) -> int:
    """Set each hash's bit, and move those whose bit was clear to the front; return how many."""
    kept = 0
    for base in range(0, len(hashes), 64):
        block = hashes[base : base + 64]
        wanted = mask_below(block, bound)
        while wanted:
            value = block[np.uint64(trailing_zeros(wanted))]
            wanted &= wanted - ONE
            register, bit = _register(value, len(bitmaps))
            if not bitmaps[register] & bit:
                bitmaps[register] |= bit
                hashes[kept] = value
                kept += 1
    return kept


@kernel
def fold(starts: Ints, values: Words2, chosen: Bytes, bitmaps: Words) -> None:
    """Turn each `chosen` list of hashes and codes into one code for each register, in place.
    `bitmaps` has a zero for each register."""
    to = 0
    for index in range(len(chosen)):
        first, last = starts[index], starts[index + 1]
        starts[index] = to
        if not chosen[index]:
            for i in range(first, last):
                values[to, 0] = values[i, 0]
                to += 1
            continue
        for i in range(first, last):
            value = values[i, 0]
            if value & CODE:
                bitmaps[(value ^ CODE) >> np.uint64(LEVELS)] |= value & low_bits(LEVELS)
            else:
                register, bit = _register(value, len(bitmaps))
                bitmaps[register] |= bit
        for register in range(len(bitmaps)):
            if bitmaps[register]:
                values[to, 0] = CODE | np.uint64(register) << np.uint64(LEVELS) | bitmaps[register]
                bitmaps[register] = ZERO
                to += 1
    starts[len(chosen)] = to


@kernel
def to_rows(codes: Words2, rows: Bytes2, counts: Ints) -> None:
    """Set, in a row of bits for each level, those of these codes; and count them."""
    for i in range(len(codes)):
        register, bitmap = (
            signed((codes[i, 0] ^ CODE) >> np.uint64(LEVELS)),
            codes[i, 0] & low_bits(LEVELS),
        )
        while bitmap:
            level = trailing_zeros(bitmap)
            rows[level, register >> 3] |= 1 << (register & 7)
            counts[level] += 1
            bitmap &= bitmap - ONE


@kernel
def encode(rows: Bytes2, models: Ints2, out: Bytes) -> int:
    """Range ANS: each byte of row i is a symbol, whose cumulative frequencies are `models[i]`.
    The code ends `out`; returns where it starts."""
    state, at = _LEAST, len(out)
    for row in range(len(rows) - 1, -1, -1):
        for place in range(rows.shape[1] - 1, -1, -1):
            start = models[row, rows[row, place]]
            size = models[row, rows[row, place] + 1] - start
            while state >= (_LEAST >> PRECISION << 8) * size:
                at -= 1
                out[at] = state & 255
                state >>= 8
            state = (state // size << PRECISION) + state % size + start
    for _ in range(4):
        at -= 1
        out[at] = state & 255
        state >>= 8
    return at


@kernel
def decode(
    data: Const[Bytes], starts: Ints, skip: int, models: Ints2, guesses: Bytes2, rows: Bytes2
) -> bool:
    """OR into `rows` those that `encode` wrote, `skip` bytes after each of the `starts` and up to
    the next; return whether the bytes are sound. `guesses` has a symbol at or before that of each
    64 slots."""
    for i in range(len(starts) - 1):
        if not _decode(data[starts[i] : starts[i + 1]], skip, models, guesses, rows):
            return False
    return True


@helper
def _decode(data: Const[Bytes], at: int, models: Ints2, guesses: Bytes2, rows: Bytes2) -> bool:
    if at + 4 > len(data):
        return False
    state = 0
    for _ in range(4):
        state = state << 8 | data[at]
        at += 1
    for row in range(len(rows)):
        for place in range(rows.shape[1]):
            slot = state & ((1 << PRECISION) - 1)
            symbol = signed(guesses[row, slot >> 6])
            while models[row, symbol + 1] <= slot:
                symbol += 1
            start = models[row, symbol]
            state = (models[row, symbol + 1] - start) * (state >> PRECISION) + slot - start
            while state < _LEAST:
                if at == len(data):
                    return False
                state = state << 8 | data[at]
                at += 1
            rows[row, place] |= symbol
    return state == _LEAST and at == len(data)
