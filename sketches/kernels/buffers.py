"""A buffer of unsorted hashes for each of many lists, all in one arena.

A row of `buffers` is (START, SIZE, ROOM). A full buffer doubles, until it has room for twice the
list's capacity; after that its limit falls instead. The blocks that are given up are used again.
"""

import numpy as np

from f0beam.sketches.kernels.bits import bit_length, prefetch
from f0beam.sketches.kernels.jit import (
    ONE,
    Bytes,
    Ints,
    Ints2,
    Ints32,
    Words,
    helper,
    kernel,
    signed,
)
from f0beam.sketches.kernels.word_lists import append, keep_distinct, sort, tightened

START, SIZE, ROOM = range(3)
# `free` has the start of the arena's unused end, and then, by the bit length of their room, the
# first of a chain of free blocks or -1. Each block starts with the place of the next.
UNUSED = 0
_LEAST_ROOM = 8
_AHEAD = 16  # hashes, whose buffers are on their way to the cache


@helper
def _grow(buffer: Ints, arena: Words, free: Ints, capacity: int) -> bool:
    """False if the arena is full."""
    room = 2 * buffer[ROOM] if buffer[ROOM] else _LEAST_ROOM
    room = 2 * capacity if room > capacity else room
    chain = bit_length(np.uint64(room))
    start = free[chain]
    if start >= 0:
        free[chain] = signed(arena[start])
    elif free[UNUSED] + room <= len(arena):
        start = free[UNUSED]
        free[UNUSED] += room
    else:
        return False
    append(arena[buffer[START] : buffer[START] + buffer[SIZE]], arena[start:])
    if buffer[ROOM]:
        chain = bit_length(np.uint64(buffer[ROOM]))
        arena[buffer[START]], free[chain] = free[chain], buffer[START]
    buffer[START], buffer[ROOM] = start, room
    return True


@helper
def _keep_smallest(values: Words, limit: Words, capacity: int, scratch: Words, ends: Ints32) -> int:
    """Leave the smallest distinct values, ascending and no more than the capacity, and count them.
    If others are dropped, `limit[0]` falls."""
    sort(values, scratch[: len(values)], ends)
    size = keep_distinct(scratch[: len(values)], values)
    if size > capacity:
        size, limit[0] = capacity, values[capacity - 1] + ONE
    return size


@helper
def _shrink(
    values: Words, limit: Words, capacity: int, marks: Bytes, scratch: Words, ends: Ints32
) -> int:
    """Leave not many more values than the capacity, and count them. `limit[0]` may fall."""
    size = tightened(values, values[:0], limit, capacity, marks)
    if 2 * size <= 3 * capacity:
        return size
    # They repeat, or are not spread evenly.
    return _keep_smallest(values[:size], limit, capacity, scratch, ends)


@kernel
def add(
    hashes: Words,
    ids: Ints,
    limits: Words,
    capacity: int,
    buffers: Ints2,
    arena: Words,
    free: Ints,
    marks: Bytes,
    scratch: Words,
    ends: Ints32,
) -> int:
    """Append each hash to its list's buffer. Returns how many were taken before the arena was full.
    `scratch` and `ends` are twice as long as the capacity."""
    for i in range(len(hashes)):
        ahead = ids[np.uint64(min(i + _AHEAD, len(ids) - 1))]
        prefetch(buffers, 3 * ids[np.uint64(min(i + 2 * _AHEAD, len(ids) - 1))])
        prefetch(arena, buffers[np.uint64(ahead), START] + buffers[np.uint64(ahead), SIZE])
        index = np.uint64(ids[i])
        start, size = buffers[index, START], buffers[index, SIZE]
        if size == buffers[index, ROOM]:
            if size == 2 * capacity:
                values, limit = arena[start : start + size], limits[ids[i] :]
                size = _shrink(values, limit, capacity, marks, scratch, ends)
            elif _grow(buffers[index], arena, free, capacity):
                start = buffers[index, START]
            else:
                return i
        arena[np.uint64(start + size)] = hashes[i]
        buffers[index, SIZE] = size + 1
    return len(hashes)


@kernel
def empty_into(
    buffers: Ints2,
    arena: Words,
    old_starts: Ints,
    old: Words,
    limits: Words,
    capacity: int,
    starts: Ints,
    out: Words,
    marks: Bytes,
    scratch: Words,
    ends: Ints32,
) -> None:
    """Write the smallest distinct values of each buffer to `out`, ascending, from `starts[i]`. They
    are at most the capacity. Each buffer is done while it is in the cache.

    The first lists may have `old` values too, which ascend, and help to lower their limits.
    """
    starts[0] = 0
    for index in range(len(buffers)):
        values = arena[buffers[index, START] : buffers[index, START] + buffers[index, SIZE]]
        held = old[:0]
        if index + 1 < len(old_starts):
            held = old[old_starts[index] : old_starts[index + 1]]
        size = tightened(values, held, limits[index:], capacity, marks)
        if size:
            size = _keep_smallest(values[:size], limits[index:], capacity, scratch, ends)
        starts[index + 1] = starts[index] + append(values[:size], out[starts[index] :])
