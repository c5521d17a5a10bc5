"""Turns repeats away: integers before they are hashed, and hashes before they are sorted."""

import numpy as np

from f0beam.sketches.kernels.bits import GOLDEN, bit_length, has_word, prefetch
from f0beam.sketches.kernels.jit import (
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

LINE = 8  # slots, which fill a line of the cache
_BLOCK = 16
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


@helper
def _line(value: Word, shift: Word) -> int:
    return LINE * signed(value * GOLDEN >> shift)


@helper
def _all_recent(values: Const[Words], base: int, recent: Words, shift: Word) -> bool:
    for i in range(_BLOCK):
        prefetch(recent, _line(values[np.uint64(base + 2 * _BLOCK + i)], shift))
        value = values[np.uint64(base + i)]
        if not has_word(recent, _line(value, shift), value):
            return False
    return True


@kernel
def drop_repeats(values: Const[Words], recent: Words, out: Words) -> int:
    """Copy to `out` the values that are not among the `recent` ones, and count them. Those are a
    power of two, and a value may be anywhere in its `LINE` of them."""
    kept, shift = 0, np.uint64(65 - bit_length(np.uint64(len(recent) // LINE)))
    for base in range(0, len(values), _BLOCK):
        prefetch(values, base + _AHEAD)
        prefetch(values, base + _AHEAD + _BLOCK // 2)
        if base + 3 * _BLOCK <= len(values) and _all_recent(values, base, recent, shift):
            continue
        for value in values[base : base + _BLOCK]:
            line = _line(value, shift)
            if not has_word(recent, line, value):
                for slot in range(line + LINE - 1, line, -1):
                    recent[np.uint64(slot)] = recent[np.uint64(slot - 1)]
                recent[line] = out[kept] = value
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
