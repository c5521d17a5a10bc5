"""Many sorted lists of hash values at once: grouping, sorting, merging and trimming."""

import numpy as np

from f0beam.sketches.kernels.bits import (
    bit_length,
    copy,
    equal,
    length,
    less,
    low_bits,
    window,
)
from f0beam.sketches.kernels.jit import (
    ZERO,
    Bytes,
    Ints,
    Word,
    Words2,
    helper,
    kernel,
    signed,
)

SMALLEST, CELL, REGISTERS, ANY = range(4)  # what the limit of a stored list is
LOWEST, SMEARED = range(2)
RANK_BITS = 39  # the low bits of a register's code; the register's number lies above them


@kernel
def lower_limits(ids: Ints, offered: Words2, limits: Words2) -> None:
    """limits[ids[i]] = min(limits[ids[i]], offered[i])."""
    for i in range(len(ids)):
        if less(offered, i, limits, ids[i], limits.shape[1]):
            copy(limits, ids[i], offered, i, limits.shape[1])


@kernel
def tally(ids: Ints, sizes: Ints) -> None:
    for i in range(len(ids)):
        if not 0 <= ids[i] < len(sizes):
            raise IndexError("no such list")
        sizes[np.uint64(ids[i])] += 1


@helper
def _copy_rows(out: Words2, to: int, values: Words2, first: int, count: int) -> None:
    """The two may be one array, if `to` ≤ `first`."""
    source, target = values[first:], out[to:]
    if out.shape[1] == 1:
        for i in range(count):
            target[i, 0] = source[i, 0]
    else:
        for i in range(count):
            copy(target, i, source, i, out.shape[1])


@kernel
def scatter_runs(ids: Ints, starts: Ints, values: Words2, cursor: Ints, out: Words2) -> None:
    """Write run i at the cursor of list `ids[i]`, and advance the cursor."""
    for run in range(len(ids)):
        size = starts[run + 1] - starts[run]
        _copy_rows(out, cursor[ids[run]], values, starts[run], size)
        cursor[ids[run]] += size


@kernel
def gather_runs(starts: Ints, values: Words2, indices: Ints, out: Words2) -> None:
    """Write the runs with these indices end to end."""
    to = 0
    for index in indices:
        size = starts[index + 1] - starts[index]
        _copy_rows(out, to, values, starts[index], size)
        to += size


@helper
def _scatter(ids: Ints, values: Words2, cursor: Ints, out: Words2, words: int) -> None:
    for i in range(len(ids)):
        index = np.uint64(ids[i])
        at: Word = np.uint64(cursor[index])
        cursor[index] += 1
        copy(out, at, values, i, words)


@kernel
def scatter(ids: Ints, values: Words2, cursor: Ints, out: Words2) -> None:
    """Write each value at its list's cursor, and advance the cursor."""
    if out.shape[1] == 1:
        _scatter(ids, values, cursor, out, 1)
    else:
        _scatter(ids, values, cursor, out, out.shape[1])


@helper
def _sort(values: Words2, size: int, out: Words2, counts: Ints, words: int) -> None:
    """Sort `values[:size]` into `out`.

    Hash values are spread evenly, so one pass by their top bits nearly sorts them. Shell's method
    finishes, with first gaps as wide as the fullest bucket needs.
    """
    top = 0
    for i in range(size):
        top = max(top, length(values, i, words))
    buckets = min(bit_length(np.uint64(size)), top)
    shift = top - buckets
    for b in range(1 << buckets):
        counts[b] = 0
    for i in range(size):
        counts[window(values, i, shift, words)] += 1
    total = fullest = 0
    for b in range(1 << buckets):
        fullest = max(fullest, counts[b])
        counts[b], total = total, total + counts[b]
    for i in range(size):
        bucket = signed(window(values, i, shift, words))
        copy(out, counts[bucket], values, i, words)
        counts[bucket] += 1
    gap = 1
    while 32 * gap < fullest:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, size):
            j = i
            while j >= gap and less(out, j, out, j - gap, words):
                for w in range(words):
                    out[j, w], out[j - gap, w] = out[j - gap, w], out[j, w]
                j -= gap
        gap //= 3


@helper
def _distinct(
    values: Words2,
    first: int,
    last: int,
    to: int,
    limits: Words2,
    index: int,
    scratch: Words2,
    counts: Ints,
    words: int,
) -> int:
    """Write the distinct `values[first:last]` under the limit, ascending, from `to` ≤ `first`."""
    size, ordered = 0, True
    for i in range(first, last):
        repeated = size > 0 and equal(values, to + size - 1, values, i, words)
        if less(values, i, limits, index, words) and not repeated:
            copy(values, to + size, values, i, words)
            ordered &= size == 0 or less(values, to + size - 1, values, to + size, words)
            size += 1
    if ordered:
        return size
    _sort(values[to:], size, scratch, counts, words)
    kept = 0
    for i in range(size):
        copy(values, to + kept, scratch, i, words)
        kept += i == 0 or not equal(scratch, i, scratch, i - 1, words)
    return kept


@kernel
def sort_distinct(
    starts: Ints, values: Words2, limits: Words2, scratch: Words2, counts: Ints
) -> None:
    """Leave in each list, in place and ascending, its distinct values under its limit."""
    words = values.shape[1]
    to = 0
    for index in range(len(limits)):
        first, last = starts[index], starts[index + 1]
        starts[index] = to
        to += _distinct(values, first, last, to, limits, index, scratch, counts, words)
    starts[len(limits)] = to


@helper
def _end_under(values: Words2, first: int, last: int, limits: Words2, index: int) -> int:
    """Where the ascending `values[first:last]` reach the limit."""
    while last > first and not less(values, last - 1, limits, index, values.shape[1]):
        last -= 1
    return last


@helper
def _merge(old: Words2, new: Words2, out: Words2, words: int) -> int:
    """Write the union of two ascending lists; return its size."""
    i = size = 0
    for j in range(len(new)):
        while i < len(old) and less(old, i, new, j, words):
            copy(out, size, old, i, words)
            i += 1
            size += 1
        if i == len(old) or not equal(old, i, new, j, words):
            copy(out, size, new, j, words)
            size += 1
    _copy_rows(out, size, old, i, len(old) - i)
    return size + len(old) - i


@kernel
def merge(
    old_starts: Ints, old: Words2, starts: Ints, new: Words2, limits: Words2, out: Words2
) -> None:
    """Write the union of each old list and its new one, under its limit, and point `starts` at it.

    All of them ascend, and the new ones are under their limits already.
    """
    words = out.shape[1]
    to = 0
    for index in range(len(limits)):
        first = old_starts[index]
        olds = old[first : _end_under(old, first, old_starts[index + 1], limits, index)]
        news = new[starts[index] : starts[index + 1]]
        starts[index] = to
        to += _merge(olds, news, out[to:], words)
    starts[len(limits)] = to


@kernel
def cut(starts: Ints, values: Words2, limits: Words2) -> None:
    """Drop, in place, the end of each ascending list that is not under its limit."""
    to = 0
    for index in range(len(limits)):
        first = starts[index]
        last = _end_under(values, first, starts[index + 1], limits, index)
        starts[index] = to
        if to < first:
            _copy_rows(values, to, values, first, last - first)
        to += last - first
    starts[len(limits)] = to


@kernel
def fold_registers(starts: Ints, codes: Words2, chosen: Bytes, shift: int, how: int) -> None:
    """Leave, in place, one code for each register in each `chosen` ascending list.

    A register's number is the bits from `shift` up. It keeps its lowest rank (LOWEST), or all ones
    to the bit length of that (SMEARED).
    """
    to = 0
    for index in range(len(chosen)):
        first, last = starts[index], starts[index + 1]
        starts[index] = to
        for i in range(first, last):
            code = codes[i, 0]
            if chosen[index]:
                rank = code & low_bits(RANK_BITS)
                rank = low_bits(bit_length(rank)) if how == SMEARED else rank
                code = (code & ~low_bits(shift)) | rank
                if i > first and (code ^ codes[to - 1, 0]) >> np.uint64(shift) == ZERO:
                    to -= 1
                    code = min(code, codes[to, 0])
            codes[to, 0] = code
            to += 1
    starts[len(chosen)] = to
