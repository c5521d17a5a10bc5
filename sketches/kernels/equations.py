"""FindMin from the side of the hash: each equation on x becomes one on the low bits of z.

A set is a run of `tokens`, each `variable << 2 | rhs << 1 | more`. An equation XORs tokens up to
the first without `more`. See `spaces` for jobs, filters and results.
"""

import numpy as np

from f0beam.sketches.kernels.bits import (
    bit_length,
    length,
    low_bits,
    popcount,
    trailing_zeros,
)
from f0beam.sketches.kernels.elimination import TABLE, eliminate
from f0beam.sketches.kernels.jit import (
    ONE,
    ZERO,
    Bytes,
    Ints,
    Ints2,
    Word,
    Words,
    Words2,
    Words3,
    helper,
    kernel,
    signed,
)
from f0beam.sketches.kernels.matrices import row_word
from f0beam.sketches.kernels.spaces import LANES, MAX_STEPS, SEEN, Hash, list_space

SIEVE_ROWS = 72
SPARE = 8  # equations beyond the unknowns that are eliminated at a time
_RHS = np.uint64(1 << 63)


@helper
def _word(token: int, mask: Word, hash_: Hash) -> Word:
    """A token as an equation on the bits of `mask`, with its right side in the top bit."""
    rows, repetition, key = hash_
    rhs = row_word(rows, repetition, key, token >> 2, 0) ^ np.uint64(token >> 1)
    return (row_word(rows, repetition, key, token >> 2, 1) & mask) | (rhs << np.uint64(63))


@helper
def _sieve(
    tokens: Ints, starts: Ints, first: int, lanes: int, depth: int, hash_: Hash, table: Words
) -> int:
    """The one-word path: a mask of the sets from `first` that may have a value under 2^depth.

    The elimination has no branch and runs on all the sets side by side, in vectors.
    """
    mask, count = low_bits(depth), 0
    for lane in range(lanes):
        count = max(count, min(starts[first + lane + 1] - starts[first + lane], depth + 6))
    for i in range(count * LANES):
        table[i] = ZERO
    for lane in range(lanes):
        at = np.uint64(lane)
        for i in range(starts[first + lane], starts[first + lane + 1]):
            token = tokens[i]
            table[at] ^= _word(token, mask, hash_)
            at += np.uint64(0 if token & 1 else LANES)
            if at >= np.uint64(count * LANES):
                break
    dead = ZERO
    for i in range(count):
        source = table[i * LANES :]
        for lane in range(LANES):
            dead |= np.uint64(source[lane] == _RHS) << np.uint64(lane)
        for j in range(i + 1, count):
            target = table[j * LANES :]
            for lane in range(LANES):
                word = source[lane]
                target[lane] ^= word if target[lane] & word & (ZERO - word) else ZERO
    return signed(~dead & low_bits(lanes))


@helper
def _solve(
    tokens: Ints,
    first: int,
    last: int,
    depth: int,
    hash_: Hash,
    table: Words,
    pivots: Words2,
    state: Words2,
) -> int:
    """Fill `state` with the solutions under 2^depth; return the size of their basis, or -1.

    `pivots[b]` is the equation whose lowest bit is b, with its right side in the last word. Each
    pivot then depends on higher bits only, so the free bits alone decide the order.
    """
    rows, repetition, key = hash_
    words = state.shape[1]
    stride, count, i = words + 4 & ~3, 0, first
    for b in range(depth):
        pivots[b, b >> 6] = ZERO
    while i < last:
        # Past `depth` equations a system is seldom consistent. Where it is, the pivots go in again.
        for b in range(depth if i > first else 0):
            if pivots[b, b >> 6]:
                for w in range(words + 1):
                    table[(TABLE + count) * stride + w] = pivots[b, w]
                count += 1
        while i < last and count < depth + SPARE:
            equation = table[(TABLE + count) * stride :]
            for w in range(stride):
                equation[w] = ZERO
            more = 1
            while more:
                token, more, i = tokens[i], tokens[i] & 1, i + 1
                equation[words] ^= (
                    row_word(rows, repetition, key, token >> 2, 0) ^ np.uint64(token >> 1)
                ) & ONE
                for w in range(depth + 63 >> 6):
                    equation[w] ^= row_word(rows, repetition, key, token >> 2, w + 1)
            equation[depth >> 6] &= low_bits(depth & 63) if depth < 64 * words else ONE
            count += 1
        if not eliminate(table, stride, count, depth, pivots):
            return -1
        count = 0
    steps = 0
    for free in range(depth + 1):  # the last round makes the smallest solution
        if free < depth and (pivots[free, free >> 6] or steps == MAX_STEPS):
            continue
        steps += free < depth
        row = steps if free < depth else 0
        for w in range(words):
            state[row, w] = ONE << np.uint64(free & 63) if row and w == free >> 6 else ZERO
        for b in range(free - 1, -1, -1):
            if pivots[b, b >> 6]:
                total = ZERO if row else pivots[b, words]
                for w in range(words):
                    total ^= pivots[b, w] & state[row, w]
                state[row, b >> 6] |= np.uint64(popcount(total) & 1) << np.uint64(b & 63)
    return steps


@helper
def _solve_word(
    tokens: Ints, first: int, last: int, depth: int, hash_: Hash, pivots: Words, state: Words2
) -> int:
    """`_solve` in registers, for a depth up to MAX_STEPS. `taken` marks the bits with a pivot."""
    mask, taken, equation = low_bits(depth), ZERO, ZERO
    for i in range(first, last):
        equation ^= _word(tokens[i], mask, hash_)
        if tokens[i] & 1:
            continue
        while equation & taken:
            equation ^= pivots[np.uint64(trailing_zeros(equation & taken))]
        if equation == _RHS:
            return -1
        if equation:
            pivots[trailing_zeros(equation)] = equation
            taken, equation = taken | (equation & (ZERO - equation)), ZERO
    steps, free = 0, (mask & ~taken) | _RHS  # the right side's round makes the smallest solution
    while free:
        value = free & (ZERO - free)
        free, rest = free ^ value, taken & (value - ONE)
        while rest:
            b = np.uint64(bit_length(rest) - 1)
            value, rest = value | np.uint64(popcount(pivots[b] & value) & 1) << b, rest ^ ONE << b
        steps += free != ZERO
        state[steps if free else 0, 0] = value & mask
    return steps


@kernel
def search(
    tokens: Ints,
    starts: Ints,
    side_starts: Ints,
    sides: Ints2,
    lo: Words2,
    hi: Words2,
    keys: Words,
    rows: Words3,
    width: int,
    table: Words,
    pivots: Words2,
    jobs: Ints2,
    limits: Words2,
    wanted: int,
    cursor: Ints,
    state: Words2,
    seen: Ints,
    ids: Ints,
    out: Words2,
) -> int:
    words, used, filters = out.shape[1], 0, (sides, lo, hi)
    for job in range(cursor[0], len(jobs)):
        hash_ = (rows, jobs[job, 0], keys[jobs[job, 0]])
        depth, start = min(length(limits, job, words), width), used
        full = signed(limits[job, 0]) if 1 << min(depth, 62) <= SEEN and depth < width else -1
        first = max(jobs[job, 1], cursor[1] if job == cursor[0] else 0)
        while first < jobs[job, 2] and used - start != full:
            lanes = min(LANES, jobs[job, 2] - first)
            alive = low_bits(lanes)
            if depth < 64 and lanes > 3:
                alive = np.uint64(_sieve(tokens, starts, first, lanes, depth, hash_, table))
            while alive:
                at = first + trailing_zeros(alive)
                alive &= alive - ONE
                if used + wanted > len(out):
                    cursor[0], cursor[1] = job, at
                    return used
                begin, end = starts[at], starts[at + 1]
                if words == 1 and depth <= MAX_STEPS:
                    steps = _solve_word(tokens, begin, end, depth, hash_, table, state)
                else:
                    steps = _solve(tokens, begin, end, depth, hash_, table, pivots, state)
                if steps >= 0:
                    before = used
                    used = list_space(
                        state, steps, limits[job:], hash_, filters, side_starts[at],
                        side_starts[at + 1], wanted, seen, out, start, used,
                    )  # fmt: skip
                    cursor[2] += 1
                    for i in range(before, used):
                        ids[i] = job
            first += lanes
    cursor[0] = len(jobs)
    return used


@kernel
def normalise(literals: Ints, starts: Ints, marks: Bytes, kept: Ints) -> int:
    """Turn terms of literals ±(position + 1) into tokens, in place; return how many remain.

    Repeated literals and contradictory terms are dropped; `kept` gets the remaining terms' numbers.
    `marks` has a zero for each variable, and is left so.
    """
    terms = used = 0
    for term in range(len(starts) - 1):
        first, last, start = starts[term], starts[term + 1], used
        contradictory = False
        for i in range(first, last):
            variable, sign = abs(literals[i]) - 1, signed(literals[i] > 0)
            if not marks[variable]:
                marks[variable] = 1 + sign
                literals[used] = variable << 2 | sign << 1
                used += 1
            contradictory |= marks[variable] != 1 + sign
        for i in range(start, used):
            marks[literals[i] >> 2] = 0
        if contradictory:
            used = start
        else:
            starts[terms], kept[terms] = start, term
            terms += 1
    starts[terms] = used
    return terms
