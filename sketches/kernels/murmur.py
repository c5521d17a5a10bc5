"""MurmurHash3_x64_128, cut to the 63 bits that DataSketches keeps, and the filter after it."""

import numpy as np

from f0beam.sketches.kernels.bits import (
    bit_length,
    load_short,
    load_word,
    low_bits,
    mask_below,
    trailing_zeros,
)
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
    kernel,
    signed,
)

_C1, _C2 = np.uint64(0x87C37B91114253D5), np.uint64(0x4CF5AD432745937F)
_C3, _C4 = np.uint64(0xFF51AFD7ED558CCD), np.uint64(0xC4CEB9FE1A85EC53)
FACTORS = _C1, _C2, _C3, _C4
LANES = 64
_BLOCK = 256
_H1, _H2, _K1, _K2, _SIZE = range(5)


@helper
def _rotate(word: Word, by: int) -> Word:
    return (word << np.uint64(by)) | (word >> np.uint64(64 - by))


@helper
def _avalanche(word: Word) -> Word:
    word = (word ^ (word >> np.uint64(33))) * _C3
    word = (word ^ (word >> np.uint64(33))) * _C4
    return word ^ (word >> np.uint64(33))


@helper
def _first(word: Word) -> Word:
    return _rotate(word * _C1, 31) * _C2


@helper
def _second(word: Word) -> Word:
    return _rotate(word * _C2, 33) * _C1


@helper
def _block(h1: Word, h2: Word, k1: Word, k2: Word) -> tuple[Word, Word]:
    h1 = (_rotate(h1 ^ _first(k1), 27) + h2) * np.uint64(5) + np.uint64(0x52DCE729)
    return h1, (_rotate(h2 ^ _second(k2), 31) + h1) * np.uint64(5) + np.uint64(0x38495AB5)


@helper
def _finish(h1: Word, h2: Word, size: Word) -> Word:
    h1 = (h1 ^ size) + (h2 ^ size)
    return _avalanche(h1) + _avalanche((h2 ^ size) + h1)


@helper
def whole_hash(word: Word, seed: Word) -> Word:
    """All 64 bits of Murmur's first word."""
    return _finish(seed ^ _first(word), seed, np.uint64(8))


@kernel
def hash_words(values: Const[Words], seed: Word, out: Words) -> None:
    for i in range(len(values)):
        out[i] = whole_hash(values[i], seed) >> ONE


@kernel
def hash_words_below(values: Const[Words], seed: Word, bound: Word, out: Words) -> int:
    """`hash_words`, but only the hashes under `bound` are kept; returns their count.

    The rest never leave the processor's first cache, and memory is read while they are made.
    """
    kept = 0
    for base in range(0, len(values), _BLOCK):
        block, hashes, least = values[base : base + _BLOCK], out[kept:], ONES
        for i in range(len(block)):
            hashes[i] = whole_hash(block[i], seed) >> ONE
            least = min(least, hashes[i])
        for first in range(0, len(block) if least < bound else 0, 64):
            kept = _move_below(hashes[first : min(first + 64, len(block))], bound, out, kept)
    return kept


@helper
def _move_below(block: Words, bound: Word, out: Words, kept: int) -> int:
    wanted = mask_below(block, bound)
    while wanted:
        out[kept] = block[trailing_zeros(wanted)]
        wanted, kept = wanted & (wanted - ONE), kept + 1
    return kept


@kernel
def hash_pairs(first: Words, second: Words, seed: Word, out: Words) -> None:
    """The hash of the 16 bytes (first[i], second[i])."""
    for i in range(len(first)):
        h1, h2 = _block(seed, seed, first[i], second[i])
        out[i] = _finish(h1, h2, np.uint64(16)) >> ONE


@helper
def _gather(data: Const[Bytes], ends: Const[Ints32], back: int, lanes: Words2) -> None:
    """For each string, the two words that start `back` bytes before its tail of 0 to 15 bytes."""
    careful = signed(ends[-1]) + 16 > len(data)
    for i in range(len(ends) - 1):
        at = max(signed(ends[i + 1]) - signed(lanes[_SIZE, i] & np.uint64(15)) - back, 0)
        if careful:
            lanes[_K1, i], lanes[_K2, i] = load_short(data, at), load_short(data, at + 8)
        else:
            lanes[_K1, i], lanes[_K2, i] = load_word(data, at), load_word(data, at + 8)


@kernel
def hash_strings(
    data: Const[Bytes], offsets: Const[Ints32], seed: Word, lanes: Words2, out: Words
) -> bool:
    """Hash each `data[offsets[i]:offsets[i + 1]]`; False if an offset is outside the data.

    Strings go through each step LANES at a time, in the scratch array `lanes` (5 × LANES), so that
    the arithmetic on last blocks and tails runs on vectors. A step that none needs is skipped.
    """
    for base in range(0, len(out), LANES):
        count = min(LANES, len(out) - base)
        ends, sizes, tails = offsets[base : base + count + 1], 0, 0
        for i in range(count):
            size = signed(ends[i + 1]) - signed(ends[i])
            lanes[_H1, i], lanes[_H2, i], lanes[_SIZE, i] = seed, seed, size
            sizes, tails = sizes | size, tails | (size & 15) + 7
        if sizes < 0 or ends[0] < 0 or ends[count] > len(data):
            return False
        for i in range(count if sizes >= 32 else 0):
            h1 = h2 = seed
            for at in range(signed(ends[i]), signed(ends[i + 1]) - 31, 16):
                h1, h2 = _block(h1, h2, load_word(data, at), load_word(data, at + 8))
            lanes[_H1, i], lanes[_H2, i] = h1, h2
        if sizes >= 16:
            _gather(data, ends, 16, lanes)
            for i in range(count):
                h1, h2 = _block(lanes[_H1, i], lanes[_H2, i], lanes[_K1, i], lanes[_K2, i])
                if lanes[_SIZE, i] < np.uint64(16):
                    h1 = h2 = seed
                lanes[_H1, i], lanes[_H2, i] = h1, h2
        _gather(data, ends, 0, lanes)
        for i in range(count):
            lanes[_H1, i] ^= _first(lanes[_K1, i] & low_bits(8 * (signed(lanes[_SIZE, i]) & 15)))
        for i in range(count if tails >= 16 else 0):
            left = 8 * (signed(lanes[_SIZE, i]) & 15) - 64
            lanes[_H2, i] ^= _second(lanes[_K2, i] & low_bits(left))
        hashes = out[base : base + count]
        for i in range(count):
            hashes[i] = _finish(lanes[_H1, i], lanes[_H2, i], lanes[_SIZE, i]) >> ONE
    return True


@kernel
def keep_below(hashes: Words, bound: Word, seen: Words) -> int:
    """Move the hashes under `bound` to the front, and count them. Those that have been `seen` are
    dropped too. That is a power of two long. Each hash has a pair of slots there, so that two
    which meet do not drive each other out."""
    kept = 0
    mask = np.uint64(len(seen) - 2)
    for base in range(0, len(hashes), 64):
        block = hashes[base : base + 64]
        wanted = mask_below(block, bound)
        while wanted:
            value = block[np.uint64(trailing_zeros(wanted))]
            wanted &= wanted - ONE
            slot = value & mask
            if (value != seen[slot]) & (value != seen[slot + ONE]):
                seen[slot + ONE] = seen[slot]
                seen[slot] = hashes[kept] = value
                kept += 1
    return kept


@kernel
def lower_depths(hashes: Words, bound: Word, index_bits: int, depths: Bytes) -> None:
    """Lower the depth of each hash's register to the bit length of what is above its `index_bits`.
    The highest of those choose among the registers, which are a power of two. A hash that is not
    under `bound` is known to lower none."""
    mask = np.uint64(len(depths) - 1)
    shift = np.uint64(index_bits - bit_length(mask))
    for base in range(0, len(hashes), 64):
        block = hashes[base : base + 64]
        wanted = mask_below(block, bound)
        while wanted:
            value = block[np.uint64(trailing_zeros(wanted))]
            wanted &= wanted - ONE
            register = value >> shift & mask
            depths[register] = min(depths[register], bit_length(value >> np.uint64(index_bits)))


@kernel
def keep_below_each(hashes: Words, groups: Const[Ints], bounds: Words, owners: Ints) -> int:
    """Move the hashes that are under their group's bound to the front, write their groups to
    `owners`, and count them."""
    kept = ZERO
    for i in range(len(hashes)):
        value, group = hashes[i], groups[i]
        hashes[kept], owners[kept] = value, group
        kept += np.uint64(value < bounds[np.uint64(group)])
    return signed(kept)
