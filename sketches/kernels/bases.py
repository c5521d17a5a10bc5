"""FindMin from the side of the set: hash one point and a basis. Best when few bits are free.

See `spaces` for jobs, filters and results.
"""

import numpy as np

from f0beam.sketches.kernels.bits import (
    bit,
    bit_length,
    copy,
    length,
    less,
    low_bits,
    trailing_zeros,
    window,
    xor,
)
from f0beam.sketches.kernels.jit import (
    ONE,
    ONES,
    ZERO,
    Floats,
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
from f0beam.sketches.kernels.spaces import (
    LANES,
    LAST,
    MAX_STEPS,
    ODD,
    RESIDUE,
    SHIFT,
    TOP,
    list_space,
)

_SHORT = 32  # members of a range, which are quicker to hash than to search


@helper
def _nest(basis: Words2, leads: Ints, count: int) -> None:
    """Reduce each vector by those before it, so that every prefix is in echelon form."""
    for i in range(count):
        for j in range(i):
            if bit(basis, i, leads[j]):
                xor(basis, i, basis, j, basis.shape[1])
        leads[i] = length(basis, i, basis.shape[1]) - 1


@helper
def _arrange(basis: Words2, leads: Ints, count: int, limit: Words2, state: Words2) -> int:
    """Make `state` of the space state[0] + span(basis[:count]); return its steps, or -1."""
    words = state.shape[1]
    for i in range(count):
        take = ZERO - bit(state, 0, leads[i])
        for w in range(words):
            state[0, w] ^= basis[i, w] & take
    if not less(state, 0, limit, 0, words):
        return -1
    steps, below, depth = 0, -1, length(limit, 0, words)
    while steps < MAX_STEPS:
        best, lead = -1, depth
        for i in range(count):
            if below < leads[i] < lead:
                best, lead = i, leads[i]
        if best < 0:
            break
        steps, below = steps + 1, lead
        copy(state, steps, basis, best, words)
        for step in range(1, steps):
            if bit(state, steps, length(state, step, words) - 1):
                xor(state, steps, state, step, words)
    return steps


@kernel
def search_covers(
    tokens: Ints,
    starts: Ints,
    side_starts: Ints,
    sides: Ints2,
    lo: Words2,
    hi: Words2,
    keys: Words,
    rows: Words3,
    columns: Words3,
    basis: Words2,
    leads: Ints,
    slots: Ints,
    jobs: Ints2,
    limits: Words2,
    wanted: int,
    cursor: Ints,
    state: Words2,
    seen: Ints,
    ids: Ints,
    out: Words2,
) -> int:
    """For sets whose equations each fix a new variable, or tie it to an earlier, free one."""
    n, words, used, filters = rows.shape[1], out.shape[1], 0, (sides, lo, hi)
    for job in range(cursor[0], len(jobs)):
        hash_, start = (rows, jobs[job, 0], keys[jobs[job, 0]]), used
        inverse = columns[jobs[job, 0]]
        for at in range(max(jobs[job, 1], cursor[1] if job == cursor[0] else 0), jobs[job, 2]):
            if used + wanted > len(out):
                cursor[0], cursor[1] = job, at
                return used
            copy(state, 0, inverse, n, words)
            for v in range(n):
                slots[v] = 0
            for i in range(starts[at], starts[at + 1]):
                slots[tokens[i] >> 2] = (tokens[i] & 1) - 1
                take = ZERO - np.uint64(tokens[i] >> 1 & 1)
                for w in range(words):
                    state[0, w] ^= inverse[tokens[i] >> 2, w] & take
            count = 0
            for v in range(n):
                if slots[v] == 0:
                    copy(basis, count, inverse, v, words)
                    slots[v] = count
                    count += 1
            for i in range(starts[at], starts[at + 1]):
                if tokens[i] & 1:
                    xor(basis, slots[tokens[i] >> 2], inverse, tokens[i + 1] >> 2, words)
            _nest(basis, leads, count)
            steps = _arrange(basis, leads, count, limits[job:], state)
            if steps >= 0:
                before = used
                used = list_space(
                    state, steps, limits[job:], hash_, filters, side_starts[at],
                    side_starts[at + 1], wanted, seen, out, start, used,
                )  # fmt: skip
                cursor[2] += 1
                for i in range(before, used):
                    ids[i] = job
    cursor[0] = len(jobs)
    return used


@helper
def _tabulate(inverse: Words2, most: int, basis: Words2, leads: Ints, table: Words) -> None:
    """Prepare one hash for aligned blocks of up to `most` free bits, which share their basis.

    `table` gets the top word of the hash of each byte of x, 256 to a byte.
    """
    n, words = len(inverse) - 1, inverse.shape[1]
    for i in range(most):
        copy(basis, i, inverse, n - 1 - i, words)
    _nest(basis, leads, most)
    for byte in range((n + 7) >> 3):
        entries = table[256 * byte :]
        entries[0] = ZERO if byte else window(inverse, n, max(n - 64, 0), words)
        for b in range(min(8, n - 8 * byte)):
            column = window(inverse, n - 1 - 8 * byte - b, max(n - 64, 0), words)
            for value in range(1 << b):
                entries[(1 << b) + value] = entries[value] ^ column


@helper
def _sieve(
    lo: Words2, sides: Ints2, n: int, basis: Words2, table: Words, tops: Words, limit: Words2
) -> int:
    """A mask of the blocks whose smallest value may be under the limit, by its top word alone."""
    words, shift, most = lo.shape[1], max(n - 64, 0), 0
    sizes = tops[LANES:]
    for lane in range(len(lo)):
        top = ZERO
        for byte in range((n + 7) >> 3):
            value = (lo[lane, byte >> 3] >> np.uint64(8 * (byte & 7))) & np.uint64(255)
            top ^= table[np.uint64(256 * byte) + value]
        tops[lane], sizes[lane] = top, sides[lane, TOP]
        most = max(most, sides[lane, TOP])
    for i in range(most):
        vector = window(basis, i, shift, words)
        for lane in range(LANES):
            tops[lane] = min(
                tops[lane], tops[lane] ^ (vector if np.uint64(i) < sizes[lane] else ZERO)
            )
    bound, alive = window(limit, 0, shift, words), ZERO
    for lane in range(LANES):
        alive |= np.uint64(tops[lane] <= bound) << np.uint64(lane)
    return signed(alive & low_bits(len(lo)))


@helper
def _list_each(first: Word, count: int, n: int, table: Words, limit: Word, out: Words2) -> int:
    """Hash so many points of up to 64 bits one by one, and count the values under the limit."""
    used = ZERO
    for step in range(count):
        point, value = first + np.uint64(step), ZERO
        for byte in range((n + 7) >> 3):
            value ^= table[np.uint64(256 * byte) + (point >> np.uint64(8 * byte) & np.uint64(255))]
        out[used, 0] = value
        used += np.uint64(value < limit)
    return signed(used)


@kernel
def search_blocks(
    sides: Ints2,
    lo: Words2,
    hi: Words2,
    most: int,
    keys: Words,
    rows: Words3,
    columns: Words3,
    basis: Words2,
    leads: Ints,
    table: Words,
    tops: Words,
    jobs: Ints2,
    limits: Words2,
    wanted: int,
    cursor: Ints,
    state: Words2,
    seen: Ints,
    ids: Ints,
    out: Words2,
) -> int:
    """For ranges of the whole universe, each inside one aligned block of TOP free bits."""
    n, words, used, filters = rows.shape[1], out.shape[1], 0, (sides, lo, hi)
    ready = -1
    for job in range(cursor[0], len(jobs)):
        repetition, start = jobs[job, 0], used
        hash_, inverse = (rows, repetition, keys[repetition]), columns[repetition]
        if repetition != ready:
            _tabulate(inverse, most, basis, leads, table)
            ready = repetition
        begin = max(jobs[job, 1], cursor[1] if job == cursor[0] else 0)
        for first in range(begin, jobs[job, 2], LANES):
            block = lo[first : min(first + LANES, jobs[job, 2])]
            alive = np.uint64(_sieve(block, sides[first:], n, basis, table, tops, limits[job:]))
            while alive:
                at = first + trailing_zeros(alive)
                alive &= alive - ONE
                if used + wanted > len(out):
                    cursor[0], cursor[1] = job, at
                    return used
                if words == 1 and hi[at, 0] - lo[at, 0] < np.uint64(min(_SHORT, wanted)):
                    size = signed(hi[at, 0] - lo[at, 0]) + 1
                    listed = _list_each(lo[at, 0], size, n, table, limits[job, 0], out[used:])
                    for i in range(used, used + listed):
                        ids[i] = job
                    used += listed
                    cursor[2] += listed > 0
                    continue
                copy(state, 0, inverse, n, words)
                for w in range(words):
                    rest = lo[at, w]
                    while rest:
                        xor(state, 0, inverse, n - 1 - 64 * w - trailing_zeros(rest), words)
                        rest &= rest - ONE
                steps = _arrange(basis, leads, sides[at, TOP], limits[job:], state)
                if steps >= 0:
                    before, last = used, at + (sides[at, SHIFT] < sides[at, TOP])
                    used = list_space(
                        state, steps, limits[job:], hash_, filters, at, last, wanted, seen, out,
                        start, used,
                    )  # fmt: skip
                    cursor[2] += 1
                    for i in range(before, used):
                        ids[i] = job
    cursor[0] = len(jobs)
    return used


@helper
def _describe(lo: Words2, hi: Words2, at: int, n: int, sides: Ints2) -> bool:
    """Write the filter of range `at`; return whether the range is a whole aligned block."""
    top, whole = 0, True
    for w in range(lo.shape[1]):
        if lo[at, w] != hi[at, w]:
            top = 64 * w + bit_length(lo[at, w] ^ hi[at, w])
    for w in range(lo.shape[1]):
        whole &= (lo[at, w] | ~hi[at, w]) & low_bits(top - 64 * w) == ZERO
    sides[at, LAST], sides[at, TOP], sides[at, SHIFT] = n - 1, top, top if whole else 0
    sides[at, ODD], sides[at, RESIDUE] = 1, 0
    return whole


@kernel
def halve(
    first: Words2, last: Words2, owner: Ints, n: int, lo: Words2, hi: Words2, sides: Ints2, to: Ints
) -> int:
    """Cut each range at its most aligned point, so that a piece fills over half its block.

    Writes the pieces, their filters and their owners (`to`), and returns their count.
    """
    words, used = lo.shape[1], 0
    for i in range(len(first)):
        copy(lo, used, first, i, words)
        copy(hi, used, last, i, words)
        to[used] = owner[i]
        if not _describe(lo, hi, used, n, sides):
            for w in range(words):
                below = low_bits(sides[used, TOP] - 1 - 64 * w)
                hi[used, w], lo[used + 1, w] = first[i, w] | below, last[i, w] & ~below
            copy(hi, used + 1, last, i, words)
            _describe(lo, hi, used, n, sides)
            used += 1
            _describe(lo, hi, used, n, sides)
            to[used] = owner[i]
        used += 1
    return used


@kernel
def measure(lo: Words2, hi: Words2, owner: Ints, totals: Floats, largest: Floats) -> None:
    """Add each range's size to its owner's total, and keep each owner's largest."""
    for i in range(len(lo)):
        size, scale, borrow = 1.0, 1.0, ZERO
        for w in range(lo.shape[1]):
            size += scale * float(hi[i, w] - lo[i, w] - borrow)
            borrow = ONE if hi[i, w] < lo[i, w] or hi[i, w] - lo[i, w] < borrow else ZERO
            scale *= float(ONES)
        totals[owner[i]] += size
        largest[owner[i]] = max(largest[owner[i]], size)


@kernel
def coalesce(lo: Words2, hi: Words2, owner: Ints) -> int:
    """Join, in place, the overlapping ranges of each owner, sorted by `lo`; return their count."""
    words, used = lo.shape[1], 0
    for i in range(len(lo)):
        if used and owner[i] == owner[used - 1] and not less(hi, used - 1, lo, i, words):
            if less(hi, used - 1, hi, i, words):
                copy(hi, used - 1, hi, i, words)
        else:
            copy(lo, used, lo, i, words)
            copy(hi, used, hi, i, words)
            owner[used] = owner[i]
            used += 1
    return used
