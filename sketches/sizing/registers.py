"""Estimation's mathematics: how many registers it needs, and what their depths say.

At depth d, μ is the mean number of members in a register's cell of 2^d hash values, and p the
chance that the cell holds any. docs/guarantees.md derives what follows.
"""

import functools
import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from f0beam.sketches.kernels.jit import Ints
from f0beam.sketches.kernels.lists import RANK_BITS
from f0beam.sketches.sizing.tails import bernstein, smallest

EMPTY = (1 << 16) - 1
_IDEAL_TOP = 2.2  # the deepest level whose μ seems to be at most this is read
_AFFINE_TOPS = tuple(0.44 * 0.85**step for step in range(16))
_GRID = 16

Deviation = Callable[[int, float, float], float]


def _failure(count: int, epsilon: float, top: float, over: float, deviation: Deviation) -> float:
    """Bounds the chance that the level read has μ outside (top/2.2, over], or is read badly.

    `deviation(count, μ, x)` bounds the chance that a level of mean μ is read as x or beyond.
    """
    least = top / 2.2
    means = [least * (over / least) ** (step / _GRID) for step in range(_GRID + 1)]
    misread = max(
        deviation(count, mean, mean * (1 + epsilon)) + deviation(count, mean, mean / (1 + epsilon))
        for mean in means
    )
    astray = sum(deviation(count, mean, top) for mean in (least, 2 * least, over))
    return astray + 2 * misread


def _ideal_deviation(count: int, mean: float, read: float) -> float:
    empty = math.exp(-mean)
    return bernstein(count, empty * (1 - empty), abs(empty - math.exp(-read)))


def _affine_deviation(count: int, mean: float, read: float) -> float:
    gap = abs(read - mean) * (1 - max(mean, read)) - mean**3 / 12
    return bernstein(count, min(mean, 0.5) * (1 - min(mean, 0.5)), gap)


@functools.lru_cache(maxsize=64)
def ideal_count(epsilon: float, delta: float) -> int:
    """Registers for elements: a power of two, so that a finer sketch folds into a coarser one."""

    def light(count: int, mean: float) -> float:
        """Under one member a register, McDiarmid's inequality is the sharper."""
        gaps = (
            abs(math.exp(-mean) - math.exp(-mean * f)) for f in (1 + epsilon, 1 / (1 + epsilon))
        )
        return sum(math.exp(-2 * count * gap * gap / mean) for gap in gaps)

    def enough(count: int) -> bool:
        few = max(light(count, mean) for mean in (0.25, 1.0)) + _ideal_deviation(
            count, 1.0, _IDEAL_TOP
        )
        return max(few, _failure(count, epsilon, _IDEAL_TOP, 2.6, _ideal_deviation)) <= delta

    return 1 << (smallest(enough) - 1).bit_length()


@functools.lru_cache(maxsize=64)
def affine_plan(epsilon: float, delta: float) -> tuple[int, float]:
    """(registers, the largest μ to read) for sets: a small μ has less bias but more variance."""

    def count(top: float) -> int:
        return smallest(lambda n: _failure(n, epsilon, top, 1.15 * top, _affine_deviation) <= delta)

    return min((count(top), top) for top in _AFFINE_TOPS)


def ideal_size(depths: Ints) -> Fraction:
    """The paper's estimator, ln(1 − p)/ln(1 − 2^-r), at the deepest level that is not too full."""
    filled = np.bincount(np.minimum(depths, RANK_BITS + 1), minlength=RANK_BITS + 2).cumsum() / len(
        depths
    )
    depth = max(int(np.searchsorted(filled[:-1], -math.expm1(-_IDEAL_TOP), "right")) - 1, 0)
    share = min(filled[depth], 1 - 0.5 / len(depths))
    return Fraction(math.log1p(-share) / math.log1p(-(2.0 ** (depth - RANK_BITS)) / len(depths)))


def affine_share(depths: Ints, width: int, top: float) -> Fraction:
    """The union's share of the universe, from the middle of Bonferroni's bounds on p."""

    def chance(mean: float, depth: int) -> float:
        one = 2.0 ** (depth - width)  # the μ of a single member
        second, third = ((1 - i * 2.0**-depth) / (1 - i * 2.0 ** -max(width, 2)) for i in (1, 2))
        pairs = mean * max(mean - one, 0) / 2 * second
        return mean - pairs + pairs * max(mean - 2 * one, 0) / 6 * max(third, 0)

    filled = np.bincount(depths).cumsum() / len(depths)
    depth = max(int(depths.min()) - 1, 0)
    while depth + 1 < len(filled) and filled[depth + 1] <= chance(top, depth + 1):
        depth += 1
    mean = share = float(filled[depth])
    for _ in range(60):
        mean += share - chance(mean, depth)
    return Fraction(mean) / (1 << depth)


def paper_mean(
    depths: Ints, groups: int, output: int, affine_epsilon: float | None
) -> tuple[float, int]:
    """(2^-r times the estimate, output − r) by the paper's estimator, with r from FlajoletMartin.

    The first registers are FlajoletMartin's, and r is three more than the median of their zeros.
    """
    depth = int(np.sort(depths[:groups])[groups // 2]) - 3
    rest = depths[groups:].reshape(groups, -1)
    if affine_epsilon:  # only 3-wise independent: keep the bias under ε/4, and pool the groups
        depth -= max(0, math.ceil(math.log2(0.275 / affine_epsilon) / 2))
        rest = rest.reshape(1, -1)
    depth = max(depth, 0)
    share = min(float(np.median((rest <= depth).mean(axis=1))), 1 - 0.5 / rest.shape[1])
    cell = 2.0 ** (depth - output)
    return -math.log1p(-share) * (cell / -math.log1p(-cell) if cell else 1), depth
