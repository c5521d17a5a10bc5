"""Turns repeats away: integers before they are hashed, and hashes before they are sorted."""

import numpy as np

from f0beam.sketches.kernels.bits import GOLDEN, bit_length, prefetch
from f0beam.sketches.kernels.jit import (
    ONE,
    Bytes,
    Const,
    Ints,
    Ints32,
    Word,
    Words,
    helper,
    kernel,
    signed,
)

SLOT_BITS = 19
_AHEAD = 512  # a wide batch has left the cache by the time that its columns are read


@helper
def _mark(values: Ints | Ints32, lowest: Word, marks: Bytes) -> bool:
    for i in range(len(values)):
        prefetch(values, i + _AHEAD)
        place = np.uint64(signed(values[i])) - lowest
        if place >= np.uint64(len(marks)):
            return False
        marks[place] = 1
    return True


@kernel
def mark_ints(values: Const[Ints], lowest: Word, marks: Bytes) -> bool:
    """Set `marks[value - lowest]`, modulo 2⁶⁴, for each value. False if one has no mark."""
    return _mark(values, lowest, marks)


@kernel
def mark_ints32(values: Const[Ints32], lowest: Word, marks: Bytes) -> bool:
    return _mark(values, lowest, marks)


@kernel
def drop_repeats(values: Const[Words], recent: Words, out: Words) -> int:
    """Copy to `out` the values that are not among the `recent` ones, and count them. Each value has
    a pair of the slots, which are a power of two."""
    kept, shift = 0, np.uint64(66 - bit_length(np.uint64(len(recent))))
    for i in range(len(values)):
        prefetch(values, i + _AHEAD)
        value = values[i]
        slot = value * GOLDEN >> shift << ONE
        if min(recent[slot] ^ value, recent[slot + ONE] ^ value):
            recent[slot + ONE] = recent[slot]
            recent[slot] = out[kept] = value
            kept += 1
    return kept


@kernel
def drop_repeats_each(hashes: Words, groups: Ints, recent: Words) -> int:
    """Move the (hash, group) pairs that are not `recent` to the front, and count them.

    `recent` is a power of two long, and longer than any group's number. So one hash has a
    different slot for each group, and a slot that holds it has seen that very pair.
    """
    mask, kept = np.uint64(len(recent) - 1), 0
    for i in range(len(hashes)):
        value, group = hashes[i], groups[i]
        slot = (value + np.uint64(group)) & mask
        hashes[kept], groups[kept] = value, group
        kept += recent[slot] != value
        recent[slot] = value
    return kept
