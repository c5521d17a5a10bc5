"""Hash tables that give consecutive numbers to 126-bit fingerprints, short texts and words."""

import numpy as np

from f0beam.sketches.kernels.bits import (
    GOLDEN,
    load_short,
    low_bits,
    match_bytes,
    prefetch,
    trailing_zeros,
)
from f0beam.sketches.kernels.jit import (
    ONE,
    ONES,
    Bytes,
    Const,
    Ints,
    Ints32,
    Words,
    Words2,
    kernel,
    signed,
)

_AHEAD = 16  # rows, whose slots are on their way to the cache


@kernel
def number(first: Words, second: Words, slots: Words2, count: int, groups: Ints, new: Ints) -> int:
    """Write each row's number to `groups`, and to `new` the rows that got a fresh one.

    A row of `slots` is (first, second, number), or all ones. Their count is a power of two, with
    room to spare for every row. Returns how many numbers are then in use.
    """
    mask, fresh = np.uint64(len(slots) - 1), 0
    for i in range(len(first)):
        ahead = first[np.uint64(min(i + _AHEAD, len(first) - 1))]
        prefetch(slots, 3 * signed(ahead & mask))
        at = first[i] & mask
        while slots[at, 0] != first[i] or slots[at, 1] != second[i]:
            if slots[at, 2] == ONES:
                slots[at, 0], slots[at, 1], slots[at, 2] = first[i], second[i], count + fresh
                new[fresh] = i
                fresh += 1
                break
            at = (at + np.uint64(1)) & mask
        groups[i] = slots[at, 2]
    return count + fresh


@kernel
def note_firsts(codes: Const[Ints32], firsts: Ints) -> bool:
    """Write to `firsts[code]` the first row that has each code. False if one has no such entry."""
    for i in range(len(codes) - 1, -1, -1):
        code = np.uint64(signed(codes[np.uint64(i)]))
        if code >= np.uint64(len(firsts)):
            return False
        firsts[code] = i
    return True


@kernel
def look_up(codes: Const[Ints32], entries: Ints, out: Ints) -> None:
    """`out[i] = entries[codes[i]]`, for codes that `note_firsts` has passed."""
    for i in range(len(codes)):
        out[i] = entries[np.uint64(codes[i])]


@kernel
def flags_of_codes(codes: Const[Ints32], flags: Const[Bytes], out: Bytes) -> None:
    """`out[i] = flags[codes[i]]`. A few flags fit in a word, and then the loop runs on vectors."""
    highest = np.uint32(0)
    for i in range(len(codes)):
        highest = max(highest, np.uint32(codes[i]))
    if len(codes) and highest >= len(flags):
        raise IndexError("no such entry")
    if highest >= 32:
        for i in range(len(codes)):
            out[i] = flags[np.uint64(codes[i])]
        return
    word = np.uint32(0)
    for code in range(min(len(flags), 32)):
        word = np.uint32(word | flags[code] << code)
    for i in range(len(codes)):
        out[i] = np.uint32(word >> np.uint32(codes[i] & 31)) & 1


@kernel
def flagged_rows(flags: Const[Bytes], out: Ints) -> None:
    """The places of the flags that are set. NumPy's `flatnonzero` takes a branch for each flag."""
    count, whole = 0, len(flags) - len(flags) % 64
    for base in range(0, whole, 64):
        left = ~match_bytes(flags, base, np.uint8(0))
        while left:
            out[np.uint64(count)] = base + trailing_zeros(left)
            left, count = left & (left - ONE), count + 1
    for row in range(whole, len(flags)):
        if flags[row]:
            out[count] = row
            count += 1


@kernel
def code_short_texts(
    data: Const[Bytes], offsets: Const[Ints32], most: int, slots: Words2, codes: Ints32
) -> int:
    """Give equal texts equal codes, from 0, and count the codes. Returns -1 if there are over
    `most` of them, or a text has over 15 bytes.

    A row of `slots` is a text's two words and its code, or all ones. Their count is a power of two,
    and over `most`.
    """
    mask, count = np.uint64(len(slots) - 1), 0
    for i in range(len(codes)):
        start = signed(offsets[i])
        size = signed(offsets[np.uint64(i + 1)]) - start
        if not 0 <= size < 16 or start < 0 or start + size > len(data):
            return -1
        first = load_short(data, start) & low_bits(8 * size)
        second = load_short(data, start + 8) & low_bits(8 * size - 64) | np.uint64(size << 56)
        at = (first * GOLDEN + second) * GOLDEN >> np.uint64(40) & mask
        while slots[at, 0] != first or slots[at, 1] != second:
            if slots[at, 2] == ONES:
                if count == most:
                    return -1
                slots[at, 0], slots[at, 1], slots[at, 2] = first, second, count
                count += 1
                break
            at = (at + ONE) & mask
        codes[i] = slots[at, 2]
    return count


@kernel
def code_runs(data: Const[Bytes], offsets: Const[Ints32], firsts: Ints, codes: Ints32) -> int:
    """Number the runs of equal texts, write where each starts, and count them. Returns -1 if there
    are more than `firsts` has room for."""
    count, before, size_before = 0, 0, -1
    for i in range(len(codes)):
        start = signed(offsets[i])
        size = signed(offsets[np.uint64(i + 1)]) - start
        if size < 0 or start < 0 or start + size > len(data):
            return -1
        difference = np.uint64(size != size_before)
        for done in range(0, size, 8):
            words = load_short(data, start + done) ^ load_short(data, before + done)
            difference |= words & low_bits(8 * (size - done))
        if difference:
            if count == len(firsts):
                return -1
            firsts[count] = i
            count += 1
        codes[i] = count - 1
        before, size_before = start, size
    return count


@kernel
def number_words(words: Const[Words], slots: Ints32, groups: Ints32, new: Ints) -> int:
    """As `number`, from 0, for words. A slot holds the first row of a word, or -1."""
    mask, count = np.uint64(len(slots) - 1), 0
    for i in range(len(words)):
        at = (words[i] * GOLDEN >> np.uint64(32)) & mask
        while slots[at] >= 0 and words[slots[at]] != words[i]:
            at = (at + np.uint64(1)) & mask
        if slots[at] < 0:
            slots[at], groups[i], new[count] = i, count, i
            count += 1
        else:
            groups[i] = groups[slots[at]]
    return count
