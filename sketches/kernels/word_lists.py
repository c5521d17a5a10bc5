"""Sorting and merging for lists whose values are single words, as the hashes of elements are.

Hash values are spread evenly, so no comparison of two can be predicted. These loops place values by
their size instead, and compare without a branch. Their indices are unsigned, which spares each the
test for a negative one.
"""

import numpy as np

from f0beam.sketches.kernels.bits import bit_length, load_word, popcount
from f0beam.sketches.kernels.jit import (
    ONE,
    ONES,
    ZERO,
    Bytes,
    Ints,
    Ints32,
    Word,
    Words,
    helper,
    kernel,
    signed,
)

IN_CACHE = 1 << 15  # a longer list is first dealt into parts
PART = 1 << 11  # the values of such a part, on average
_32 = np.uint64(32)


@helper
def append(values: Words, out: Words) -> int:
    """Copy them, and count them. `out` may start before them."""
    for i in range(len(values)):
        out[i] = values[i]
    return len(values)


@helper
def _keep_under(values: Words, limit: Word, out: Words) -> int:
    """Copy the values under the limit, and count them. `out` may start at or before them."""
    kept = ZERO
    for i in range(len(values)):
        value = values[i]
        out[kept] = value
        kept += np.uint64(value < limit)
    return signed(kept)


@helper
def _count_under(ascending: Words, limit: Word) -> int:
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) >> 1
        if ascending[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _highest(values: Words) -> Word:
    highest = ZERO
    for i in range(len(values)):
        highest = max(highest, values[i])
    return highest


@helper
def _enough_under(new: Words, old: Words, capacity: int, marks: Bytes) -> Word:
    """A bound with at least `capacity` distinct values under it, or all ones.

    Each value marks its cell of the range. Values in different cells differ, so the marks that lie
    under a bound are never more than the distinct values there. That needs no sorting.
    """
    cell_bits = bit_length(np.uint64(len(marks) - 1))
    top = bit_length(max(_highest(new), _highest(old)))
    shift = np.uint64(max(top - cell_bits, 0))
    for cell in range(len(marks)):
        marks[cell] = 0
    for i in range(len(new)):
        marks[new[i] >> shift] = 1
    for i in range(len(old)):
        marks[old[i] >> shift] = 1
    marked = 0
    for cell in range(0, len(marks) - 8, 8):
        marked += popcount(load_word(marks, cell))
        if marked >= capacity:
            return np.uint64(cell + 8) << shift
    return ONES


@helper
def tightened(new: Words, old: Words, limit: Words, capacity: int, marks: Bytes) -> int:
    """`tighten` for one list, whose limit is `limit[0]`. Returns how many values are left."""
    size = len(new) if _highest(new) < limit[0] else _keep_under(new, limit[0], new)
    while 4 * size > capacity and 4 * (size + len(old)) > 5 * capacity:
        new, old = new[:size], old[: _count_under(old, limit[0])]
        limit[0] = min(limit[0], _enough_under(new, old, capacity, marks))
        size = _keep_under(new, limit[0], new)
        if 2 * size > len(new):
            break
    return size


@kernel
def tighten(
    starts: Ints,
    values: Words,
    old_starts: Ints,
    old: Words,
    limits: Words,
    capacity: int,
    marks: Bytes,
) -> None:
    """Lower the limit of each list that has far more than `capacity` values, so that it still has
    that many. Leave, in place, the new `values` that are under their limits.

    The first lists may have `old` values too, which ascend. `marks` is a power of two long, and
    several times the capacity.
    """
    to = 0
    for index in range(len(limits)):
        new, held = values[starts[index] : starts[index + 1]], old[:0]
        if index + 1 < len(old_starts):
            held = old[old_starts[index] : old_starts[index + 1]]
        size = tightened(new, held, limits[index:], capacity, marks)
        if to < starts[index]:
            append(new[:size], values[to:])
        starts[index] = to
        to += size
    starts[len(limits)] = to


@helper
def _deal(values: Words, out: Words, ends: Ints32) -> int:
    """Copy the values into equal parts of their range, one for each of the `ends`, which then say
    where in `out` each part ends. Returns the size of the fullest."""
    lowest = ONES
    for i in range(len(values)):
        lowest = min(lowest, values[i])
    span = _highest(values) - lowest
    shift = np.uint64(max(bit_length(span) - 31, 0))
    scale = (np.uint64(len(ends)) << _32) // ((span >> shift) + ONE)
    for part in range(len(ends)):
        ends[part] = 0
    for i in range(len(values)):
        ends[((values[i] - lowest) >> shift) * scale >> _32] += 1
    total = fullest = 0
    for part in range(len(ends)):
        size = signed(ends[part])
        ends[part] = total
        total, fullest = total + size, max(fullest, size)
    for i in range(len(values)):
        own = ((values[i] - lowest) >> shift) * scale >> _32
        out[np.uint64(ends[own])] = values[i]
        ends[own] += 1
    return fullest


@helper
def _bubble(values: Words) -> None:
    """One pass of bubble sort, which orders most parts of two or three values without a branch."""
    carried = values[0]
    for i in range(len(values) - 1):
        value = values[np.uint64(i + 1)]
        values[i] = min(carried, value)
        carried = max(carried, value)
    values[len(values) - 1] = carried


@helper
def _insertion_sort(values: Words, gap: int) -> None:
    for i in range(gap, len(values)):
        value, at = values[np.uint64(i)], i
        while at >= gap and value < values[np.uint64(at - gap)]:
            values[np.uint64(at)] = values[np.uint64(at - gap)]
            at -= gap
        values[np.uint64(at)] = value


@helper
def sort(values: Words, out: Words, ends: Ints32) -> None:
    """Into `out`, which is as long. Dealing them into as many parts nearly sorts them. Shell's
    method finishes, with first gaps as wide as the fullest part needs."""
    fullest = _deal(values, out, ends[: len(values)])
    gap = 1
    while 32 * gap < fullest:
        gap = 3 * gap + 1
    while gap > 1:
        _insertion_sort(out, gap)
        gap //= 3
    for _ in range(min(fullest - 1, 3)):
        _bubble(out)
    if fullest > 4:
        _insertion_sort(out, 1)


@helper
def _sort_long(values: Words, scratch: Words, ends: Ints32) -> None:
    """In place, a part at a time, so that each stays in the cache."""
    parts = ends[len(values) : len(values) + len(values) // PART]
    _deal(values, scratch, parts)
    first = 0
    for part in range(len(parts)):
        last = signed(parts[part])
        if last > first:
            sort(scratch[first:last], values[first:last], ends)
        first = last


@helper
def keep_distinct(ascending: Words, out: Words) -> int:
    """As `_keep_under`, for the first of each run of equal values."""
    kept, before = ZERO, ONES
    for i in range(len(ascending)):
        value = ascending[i]
        out[kept] = value
        kept += np.uint64(value != before)
        before = value
    return signed(kept)


@helper
def _ascend(values: Words) -> bool:
    falls = 0
    for i in range(len(values) - 1):
        falls += values[i] > values[np.uint64(i + 1)]
    return falls == 0


@kernel
def sort_distinct(starts: Ints, values: Words, limits: Words, scratch: Words, ends: Ints32) -> None:
    """Leave in each list, in place and ascending, its distinct values under its limit. `scratch` is
    as long as the longest list, and `ends` has one more for each `PART` of that."""
    to = 0
    for index in range(len(limits)):
        own = values[starts[index] : starts[index + 1]]
        starts[index] = to
        if _highest(own) >= limits[index]:
            own = own[: _keep_under(own, limits[index], own)]
        if not _ascend(own):
            if len(own) > IN_CACHE:
                _sort_long(own, scratch, ends)
            else:
                sort(own, scratch[: len(own)], ends)
                own = scratch[: len(own)]
        to += keep_distinct(own, values[to:])
    starts[len(limits)] = to


@helper
def _merge_evenly(old: Words, new: Words, out: Words) -> int:
    i = j = size = ZERO
    while i < np.uint64(len(old)) and j < np.uint64(len(new)):
        a, b = old[i], new[j]
        out[size] = min(a, b)
        i, j, size = i + np.uint64(a <= b), j + np.uint64(b <= a), size + ONE
    used = signed(size) + append(old[signed(i) :], out[signed(size) :])
    return used + append(new[signed(j) :], out[used:])


@helper
def _merge_few(old: Words, new: Words, out: Words) -> int:
    """Between two new values lie many old ones, so a branch is nearly always predicted."""
    i = size = ZERO
    for j in range(len(new)):
        while i < np.uint64(len(old)) and old[i] < new[j]:
            out[size] = old[i]
            i, size = i + ONE, size + ONE
        if i == np.uint64(len(old)) or old[i] != new[j]:
            out[size] = new[j]
            size += ONE
    return signed(size) + append(old[signed(i) :], out[signed(size) :])


@kernel
def merge(
    old_starts: Ints, old: Words, starts: Ints, new: Words, limits: Words, out: Words
) -> None:
    """As `lists.merge`."""
    to = 0
    for index in range(len(limits)):
        olds = old[old_starts[index] : old_starts[index + 1]]
        if len(olds) and olds[-1] >= limits[index]:
            olds = olds[: _count_under(olds, limits[index])]
        news = new[starts[index] : starts[index + 1]]
        starts[index] = to
        if 8 * len(news) < len(olds):
            to += _merge_few(olds, news, out[to:])
        else:
            to += _merge_evenly(olds, news, out[to:])
    starts[len(limits)] = to
