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


@kernel
def parse(
    data: Const[Bytes],
    at: int,
    width: int,
    shape: Ints,
    first: int,
    limits: Words2,
    ids: Ints,
    values: Words2,
    used: int,
) -> int:
    """Read the lists of one stored sketch into lists `first`, `first + 1`, …

    `shape` is (lists, threshold, bits of a value, kind of limit). The stored limits lower `limits`,
    and the values under them are appended to (`ids`, `values`), which have two rows to spare.
    Returns the new count of values, or -1 if the bytes break any rule of the format. The eight
    bytes of the checksum end `data`, so a word can be loaded from anywhere before them.
    """
    end, words = len(data) - 8, values.shape[1]
    spare = len(values) - 2
    exact = 0
    for index in range(first, first + shape[0]):
        if at + 4 > end:
            return -1
        head = signed(load_word(data, at) & low_bits(32))
        size, bounded = head >> 1, head & 1
        at += 4
        if size >= shape[1] or at + (size + bounded) * width > end or used + size > spare:
            return -1
        if bounded and (shape[3] == REGISTERS or (shape[3] == SMALLEST and size != shape[1] - 1)):
            return -1
        exact += 1 - bounded
        wrong = 0
        if width == 8:  # the common case, on vectors
            for i in range(size + bounded - 1):
                wrong += load_word(data, at + 8 * i) >= load_word(data, at + 8 * i + 8)
        else:
            for i in range(size + bounded):
                _load(data, at + i * width, width, values, spare + (i & 1))
                if i and not less(values, spare + 1 - (i & 1), values, spare + (i & 1), words):
                    wrong += 1
        if size + bounded:
            _load(data, at + (size + bounded - 1) * width, width, values, spare)
            top = length(values, spare, words)
            wrong += top > shape[2] or (bounded and top == 0)
            if bounded and shape[3] == CELL:
                for w in range(words):
                    wrong += values[spare, w] & low_bits(top - 1 - 64 * w) != ZERO
            if bounded and less(values, spare, limits, index, words):
                copy(limits, index, values, spare, words)
        if wrong:
            return -1
        for i in range(size):
            _load(data, at + i * width, width, values, used)
            if not less(values, used, limits, index, words):
                break
            ids[used] = index
            used += 1
        at += (size + bounded) * width
    return used if at == end and exact in (0, shape[0]) else -1
