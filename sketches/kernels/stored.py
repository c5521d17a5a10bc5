"""The lists of stored sketches, written and read many at a time (docs/format.md)."""

import numpy as np

from f0beam.sketches.kernels.bits import copy, length, less, load_word, low_bits, store_word
from f0beam.sketches.kernels.jit import (
    ONES,
    ZERO,
    Bytes,
    Const,
    Ints,
    Words2,
    helper,
    kernel,
    signed,
)
from f0beam.sketches.kernels.lists import CELL, REGISTERS, SMALLEST

# The `rules` of a sketch: how many lists it has, the values that each must have fewer than, the
# most bits of a value, and what a limit is.
LISTS, THRESHOLD, BITS, LIMIT_KIND = range(4)


@helper
def _store(rows: Words2, row: int, width: int, out: Bytes, at: int) -> None:
    for w in range((width + 7) // 8):
        store_word(out, at + 8 * w, rows[row, w])


@kernel
def write(
    header: Const[Bytes],
    widths: Ints,
    starts: Const[Ints],
    values: Const[Words2],
    limits: Const[Words2],
    places: Ints,
    out: Bytes,
) -> None:
    """Write sketch i from `out[places[i]]`: the header, `widths[i]` and, unless that is 0, its
    lists. Up to seven bytes more are written, where its checksum is to go."""
    count = len(limits) // len(widths)
    for sketch in range(len(widths)):
        at, width = places[sketch], widths[sketch]
        for i in range(len(header)):
            out[at + i] = header[i]
        store_word(out, at + len(header), np.uint64(width))
        at += len(header) + 2
        for index in range(sketch * count, (sketch + 1) * count if width else 0):
            bounded = False
            for w in range(limits.shape[1]):
                bounded |= limits[index, w] != ONES
            store_word(out, at, np.uint64(2 * (starts[index + 1] - starts[index]) + bounded))
            at += 4
            for row in range(starts[index], starts[index + 1]):
                _store(values, row, width, out, at)
                at += width
            if bounded:
                _store(limits, index, width, out, at)
                at += width


@helper
def _load(data: Const[Bytes], at: int, width: int, out: Words2, row: int) -> None:
    for w in range(out.shape[1]):
        left = width - 8 * w
        out[row, w] = load_word(data, at + 8 * w) & low_bits(8 * left) if left > 0 else ZERO


@helper
def _ascend(data: Const[Bytes], at: int, width: int, count: int, pair: Words2) -> bool:
    """Whether so many stored values do, strictly. `pair` is scratch for two."""
    falls = 0
    if width == 8:  # the common case, on vectors
        for i in range(count - 1):
            falls += load_word(data, at + 8 * i) >= load_word(data, at + 8 * i + 8)
        return falls == 0
    for i in range(count):
        _load(data, at + i * width, width, pair, i & 1)
        if i and not less(pair, 1 - (i & 1), pair, i & 1, pair.shape[1]):
            falls += 1
    return falls == 0


@helper
def _may_have(size: int, bounded: int, rules: Ints) -> bool:
    """Whether a list may have so many values, with a limit or without."""
    if bounded and rules[LIMIT_KIND] == REGISTERS:
        return False
    if bounded and rules[LIMIT_KIND] == SMALLEST:
        return bool(size == rules[THRESHOLD] - 1)
    return bool(size < rules[THRESHOLD])


@helper
def _may_end(last: Words2, bounded: int, rules: Ints) -> bool:
    """Whether `last[0]` may be a list's limit, or the highest value of one that has none."""
    words = last.shape[1]
    top = length(last, 0, words)
    if top > rules[BITS] or (bounded and top == 0):
        return False
    if bounded and rules[LIMIT_KIND] == CELL:
        for w in range(words):
            if last[0, w] & low_bits(top - 1 - 64 * w) != ZERO:
                return False
    return True


@helper
def _load_under(
    data: Const[Bytes], at: int, width: int, count: int, limit: Words2, out: Words2
) -> int:
    """Load those of so many ascending values that are under `limit[0]`, and count them."""
    for i in range(count):
        _load(data, at + i * width, width, out, i)
        if not less(out, i, limit, 0, out.shape[1]):
            return i
    return count


@helper
def _parse_one(
    data: Const[Bytes],
    width: int,
    rules: Ints,
    limits: Words2,
    starts: Ints,
    values: Words2,
    pair: Words2,
) -> bool:
    """`parse` for the lists of one sketch, which are the first of `limits` and of `starts`. The
    eight bytes of the checksum end `data`, so a word can be loaded from anywhere before them."""
    end = len(data) - 8
    at = exact = 0
    for index in range(rules[LISTS]):
        if at + 4 > end:
            return False
        head = signed(load_word(data, at) & low_bits(32))
        size, bounded = head >> 1, head & 1
        first, at = at + 4, at + 4 + (size + bounded) * width
        if at > end or not _may_have(size, bounded, rules):
            return False
        if not _ascend(data, first, width, size + bounded, pair):
            return False
        if size + bounded:
            _load(data, at - width, width, pair, 0)
            if not _may_end(pair, bounded, rules):
                return False
        if bounded and less(pair, 0, limits, index, limits.shape[1]):
            copy(limits, index, pair, 0, limits.shape[1])
        kept = _load_under(data, first, width, size, limits[index:], values[starts[index] :])
        starts[index + 1] = starts[index] + kept
        exact += 1 - bounded
    return at == end and exact in (0, rules[LISTS])


@kernel
def parse(
    data: Const[Bytes],
    places: Ints,
    header_size: int,
    rules: Ints,
    groups: Const[Ints],
    limits: Words2,
    starts: Ints,
    values: Words2,
    pair: Words2,
) -> bool:
    """Read the stored sketch at `data[places[i]]`, which is to be merged into sketch `groups[i]`.

    The stored limits lower `limits`. The values under those go to `values`, which has room for all,
    in one run for each stored list, and `starts` says where each run begins. Returns whether the
    bytes keep every rule of the format.
    """
    lists = rules[LISTS]
    starts[0] = 0
    for sketch in range(len(groups)):
        at, end = places[sketch] + header_size, places[sketch + 1]
        if at + 2 + 8 > end:
            return False
        width = signed(load_word(data, at) & low_bits(16))
        own_limits, own_starts = limits[groups[sketch] * lists :], starts[sketch * lists :]
        if not _parse_one(data[at + 2 : end], width, rules, own_limits, own_starts, values, pair):
            return False
    return True
