"""Hash tables that give consecutive numbers to 126-bit fingerprints, and to plain integers."""

import numpy as np

from f0beam.sketches.kernels.bits import GOLDEN
from f0beam.sketches.kernels.jit import ONES, Const, Ints, Ints32, Words, Words2, kernel


@kernel
def number(first: Words, second: Words, slots: Words2, count: int, groups: Ints, new: Ints) -> int:
    """Write each row's number to `groups`, and to `new` the rows that got a fresh one.

    A row of `slots` is (first, second, number), or all ones. Their count is a power of two, with
    room to spare for every row. Returns how many numbers are then in use.
    """
    mask, fresh = np.uint64(len(slots) - 1), 0
    for i in range(len(first)):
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
def number_codes(codes: Const[Ints], lowest: int, slots: Ints, groups: Ints, new: Ints) -> int:
    """As `number`, from 0, for integers. Each has its own slot, `code - lowest`, at first -1."""
    count = 0
    for i in range(len(codes)):
        at = codes[i] - lowest
        if slots[at] < 0:
            slots[at], new[count] = count, i
            count += 1
        groups[i] = slots[at]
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
