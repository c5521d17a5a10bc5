"""APS-Estimator on sets that are lists of constraints on the 64-bit cells of a point.

A constraint is a row (CELL, MASK, LO, HI, STEP): the cell's bits under MASK are one of LO,
LO + STEP, …, HI. STEP 0 marks a real side, whose cell holds a double in [LO, HI).
"""

import math

import numpy as np

from f0beam.sketches.kernels.bits import bit_length, copy, draw, low_bits
from f0beam.sketches.kernels.jit import (
    ONE,
    ZERO,
    Bytes,
    Floats,
    Ints,
    Word,
    Words,
    Words2,
    helper,
    kernel,
    signed,
)

CELL, MASK, LO, HI, STEP = range(5)
HELD, LEVEL, DRAWN = range(3)  # the entries of `state`


@helper
def _real(word: Word) -> float:
    return np.uint64(word).view(np.float64)


@helper
def _contains(constraints: Words2, first: int, last: int, points: Words2, row: int) -> bool:
    for c in range(first, last):
        value = points[row, constraints[c, CELL]] & constraints[c, MASK]
        lo, hi, step = constraints[c, LO], constraints[c, HI], constraints[c, STEP]
        if step == ZERO:
            if not ((_real(lo) <= _real(value)) & (_real(value) < _real(hi))):
                return False
        elif value - lo > hi - lo or (step > ONE and (value - lo) % step):
            return False
    return True


@helper
def _next(key: Word, state: Ints) -> Word:
    state[DRAWN] += 1
    return draw(key, state[DRAWN])


@helper
def _uniform(key: Word, state: Ints) -> float:
    return (float(signed(_next(key, state) >> np.uint64(12))) + 0.5) * 2.0**-52


@helper
def _thin(points: Words2, key: Word, state: Ints) -> None:
    """Halve the rate."""
    kept = 0
    for row in range(state[HELD]):
        if _next(key, state) & ONE:
            copy(points, kept, points, row, points.shape[1])
            kept += 1
    state[HELD] = kept
    state[LEVEL] += 1


@helper
def _fill(
    constraints: Words2, free: Words, cuts: Words, point: Words, key: Word, state: Ints
) -> None:
    """Draw a member. `free` masks each cell's bits; bit i is set with chance `cuts[i]`/2^64."""
    for cell in range(len(point)):
        point[cell] = draw(key, state[DRAWN] + 1 + cell) & free[cell]
    state[DRAWN] += len(point)
    for i in range(len(cuts)):
        bit = ONE << np.uint64(i & 63)
        point[i >> 6] = (point[i >> 6] & ~bit) | (bit if _next(key, state) < cuts[i] else ZERO)
    for c in range(len(constraints)):
        lo, hi, step = constraints[c, LO], constraints[c, HI], constraints[c, STEP]
        value = lo
        if step == ZERO:
            real = _real(lo) + _uniform(key, state) * (_real(hi) - _real(lo))
            value = np.float64(real).view(np.uint64) if real < _real(hi) else lo
        elif lo != hi:
            most = (hi - lo) // step
            chosen = _next(key, state) & low_bits(bit_length(most))
            while chosen > most:
                chosen = _next(key, state) & low_bits(bit_length(most))
            value += chosen * step
        cell = constraints[c, CELL]
        point[cell] = (point[cell] & ~constraints[c, MASK]) | value


@kernel
def add(
    constraints: Words2,
    starts: Ints,
    sizes: Floats,
    free: Words,
    cuts: Words,
    points: Words2,
    key: Word,
    state: Ints,
) -> None:
    """Take in sets of log2-`sizes`. `points[:HELD]` stays a Poisson sample of the union, at the
    rate 2^-LEVEL; the threshold is `len(points)`."""
    for index in range(len(sizes)):
        first, last = starts[index], starts[index + 1]
        row = 0
        while row < state[HELD]:
            if _contains(constraints, first, last, points, row):
                state[HELD] -= 1
                copy(points, row, points, state[HELD], points.shape[1])
            else:
                row += 1
        least = math.ceil(sizes[index] - math.log2(len(points)))
        while state[LEVEL] < least and state[HELD]:
            _thin(points, key, state)
        state[LEVEL] = max(state[LEVEL], least)
        count, left = -1, 2.0 ** (sizes[index] - state[LEVEL])
        while left >= 0:
            left += math.log(_uniform(key, state))
            count += 1
        while state[HELD] + count > len(points):
            _thin(points, key, state)
            for _ in range(count):
                count -= signed(_next(key, state) & ONE)
        for row in range(state[HELD], state[HELD] + count):
            _fill(constraints[first:last], free, cuts, points[row], key, state)
        state[HELD] += count


@kernel
def mark(constraints: Words2, starts: Ints, points: Words2, inside: Bytes) -> None:
    """Set `inside` for each point that any of the sets contains."""
    for row in range(len(points)):
        index = 0
        while not inside[row] and index + 1 < len(starts):
            inside[row] = _contains(constraints, starts[index], starts[index + 1], points, row)
            index += 1


@kernel
def join_literals(bits: Ints, values: Bytes, starts: Ints, rows: Words2, places: Ints) -> int:
    """Write each set's literals as one constraint for each cell, and move `starts` to those; return
    how many there are. `places` has -1 for each cell."""
    used = 0
    for index in range(len(starts) - 1):
        first, starts[index] = starts[index], used
        for i in range(first, starts[index + 1]):
            cell, bit = bits[i] >> 6, ONE << np.uint64(bits[i] & 63)
            if places[cell] < starts[index]:
                places[cell] = used
                rows[used, CELL], rows[used, MASK], rows[used, LO], rows[used, STEP] = cell, 0, 0, 1
                used += 1
            row = places[cell]
            rows[row, MASK] |= bit
            rows[row, HI] = rows[row, LO] = rows[row, LO] | bit * np.uint64(values[i])
    starts[-1] = used
    return used
