"""MurmurHash3_x64_128, cut to the 63 bits that DataSketches keeps, and the filter after it."""

import numpy as np

from f0beam.sketches.kernels.bits import load_word, low_bits, trailing_zeros
from f0beam.sketches.kernels.jit import (
    ONE,
    ONES,
    ZERO,
    Bytes,
    Const,
    Ints,
    Ints32,
    Word,
    Words,
    Words2,
    helper,
    inline,
    kernel,
    signed,
)

_C1 = np.uint64(0x87C37B91114253D5)
_C2 = np.uint64(0x4CF5AD432745937F)
LANES = 256


@inline
def _rotate(word: Word, by: int) -> Word:
    return (word << np.uint64(by)) | (word >> np.uint64(64 - by))


@inline
def _avalanche(word: Word) -> Word:
    word = (word ^ (word >> np.uint64(33))) * np.uint64(0xFF51AFD7ED558CCD)
    word = (word ^ (word >> np.uint64(33))) * np.uint64(0xC4CEB9FE1A85EC53)
    return word ^ (word >> np.uint64(33))


@inline
def _block(h1: Word, h2: Word, k1: Word, k2: Word) -> tuple[Word, Word]:
    h1 = _rotate(h1 ^ (_rotate(k1 * _C1, 31) * _C2), 27) + h2
    h1 = h1 * np.uint64(5) + np.uint64(0x52DCE729)
    h2 = _rotate(h2 ^ (_rotate(k2 * _C2, 33) * _C1), 31) + h1
    return h1, h2 * np.uint64(5) + np.uint64(0x38495AB5)


@inline
def finish(h1: Word, h2: Word, k1: Word, k2: Word, size: Word) -> Word:
    """Absorb the last 0 to 15 bytes (k1, k2, padded with zeros) and finalise."""
    h2 = h2 ^ (_rotate(k2 * _C2, 33) * _C1) ^ size
    h1 = (h1 ^ (_rotate(k1 * _C1, 31) * _C2) ^ size) + h2
    return _avalanche(h1) + _avalanche(h2 + h1)


@kernel
def hash_words(values: Const[Words], seed: Word, out: Words) -> None:
    for i in range(len(values)):
        out[i] = finish(seed, seed, values[i], ZERO, np.uint64(8)) >> ONE


@kernel
def hash_words_below(values: Const[Words], seed: Word, bound: Word, out: Words) -> int:
    """`hash_words`, but only the hashes under `bound` are kept; returns their count.

    The rest never leave the processor's first cache, and memory is read while they are made.
    """
    kept = 0
    for base in range(0, len(values), LANES):
        block, hashes, least = values[base : base + LANES], out[kept:], ONES
        for i in range(len(block)):
            hashes[i] = finish(seed, seed, block[i], ZERO, np.uint64(8)) >> ONE
            least = min(least, hashes[i])
        for first in range(0, len(block) if least < bound else 0, 64):
            kept = _move_below(hashes[first : min(first + 64, len(block))], bound, out, kept)
    return kept


@inline
def _below(block: Words, bound: Word) -> Word:
    """A mask of those of up to 64 hashes that are under `bound`."""
    mask = ZERO
    for i in range(len(block)):
        mask |= np.uint64(block[i] < bound) << np.uint64(i)
    return mask


@inline
def _move_below(block: Words, bound: Word, out: Words, kept: int) -> int:
    wanted = _below(block, bound)
    while wanted:
        out[kept] = block[trailing_zeros(wanted)]
        wanted, kept = wanted & (wanted - ONE), kept + 1
    return kept


@kernel
def hash_pairs(first: Words, second: Words, seed: Word, out: Words) -> None:
    """The hash of the 16 bytes (first[i], second[i])."""
    for i in range(len(first)):
        h1, h2 = _block(seed, seed, first[i], second[i])
        out[i] = finish(h1, h2, ZERO, ZERO, np.uint64(16)) >> ONE


@helper
def _load_short(data: Const[Bytes], start: int, end: int) -> Word:
    word = ZERO
    for i in range(min(end - start, 8)):
        word |= np.uint64(data[start + i]) << np.uint64(8 * i)
    return word


@kernel
def hash_strings(
    data: Const[Bytes], offsets: Const[Ints32], seed: Word, scratch: Words2, out: Words
) -> bool:
    """Hash each `data[offsets[i]:offsets[i + 1]]`; False if an offset is outside the data.

    The loads are gathered into `scratch` (7 × LANES) first, so that the arithmetic on each
    string's last block and tail runs on vectors.
    """
    for base in range(0, len(out), LANES):
        lanes = min(LANES, len(out) - base)
        ends = offsets[base : base + lanes + 1]
        for i in range(lanes):
            at, end = signed(ends[i]), signed(ends[i + 1])
            if at < 0 or end < at or end > len(data):
                return False
            scratch[6, i] = end - at
            h1 = h2 = seed
            while end - at >= 32:
                h1, h2 = _block(h1, h2, load_word(data, at), load_word(data, at + 8))
                at += 16
            scratch[0, i], scratch[1, i] = h1, h2
            tail = at + ((end - at) & 16)
            if end + 16 <= len(data):
                scratch[2, i], scratch[3, i] = load_word(data, at), load_word(data, at + 8)
                scratch[4, i], scratch[5, i] = load_word(data, tail), load_word(data, tail + 8)
            else:
                for w in range(4):
                    start = (at if w < 2 else tail) + 8 * (w & 1)
                    scratch[2 + w, i] = _load_short(data, start, end)
        hashes = out[base : base + lanes]
        for i in range(lanes):
            size = scratch[6, i]
            h1, h2 = _block(scratch[0, i], scratch[1, i], scratch[2, i], scratch[3, i])
            if size < np.uint64(16):
                h1 = h2 = seed
            left = 8 * signed(size & np.uint64(15))
            k1, k2 = scratch[4, i] & low_bits(left), scratch[5, i] & low_bits(left - 64)
            hashes[i] = finish(h1, h2, k1, k2, size) >> ONE
    return True


@kernel
def keep_below(hashes: Words, bound: Word, seen: Words, shift: int, lowest: bool) -> int:
    """Move the hashes under `bound` to the front, and count them.

    `seen` (a power of two long) has a slot for each hash, chosen by its bits from `shift` up.
    A hash equal to its slot's is dropped too; with `lowest`, so is a hash above it.
    """
    kept = 0
    mask = np.uint64(len(seen) - 1)
    for base in range(0, len(hashes), 64):
        block = hashes[base : base + 64]
        wanted = _below(block, bound)
        while wanted:
            value = block[trailing_zeros(wanted)]
            wanted &= wanted - ONE
            slot = (value >> np.uint64(shift)) & mask
            if value < seen[slot] or (value != seen[slot] and not lowest):
                seen[slot] = hashes[kept] = value
                kept += 1
    return kept


@kernel
def keep_below_each(hashes: Words, groups: Ints, bounds: Words) -> int:
    """Move the (hash, group) pairs under their group's bound to the front, and count them."""
    kept = 0
    for i in range(len(hashes)):
        value, group = hashes[i], groups[i]
        hashes[kept], groups[kept] = value, group
        kept += value < bounds[group]
    return kept
