"""Tail bounds and the searches that turn them into sizes (docs/guarantees.md).

Sizes are part of the stored format, so only `math` enters here: no library upgrade can move them.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from f0beam.sketches.limits import MAX_VALUES

Tail = Callable[[float, float], float]
Failures = Callable[[int, float, Tail], tuple[float, float]]

_SLACK = 1e-6  # the standard deviations by which `mean_bounds` may be too wide
_MOST_STEPS = 100


class Sizes(NamedTuple):
    """Each of `repetitions` hash functions keeps under `threshold` values.

    For Estimation these are groups, and the registers in each.
    """

    threshold: int
    repetitions: int


def cantelli(mean: float, count: float) -> float:
    """Bounds the chance that a sum of pairwise independent indicators is as far out as `count`."""
    return mean / (mean + (count - mean) ** 2) if count != mean else 1.0


def poisson(mean: float, count: float) -> float:
    """The chance that a Poisson variable is as far out as `count`, on that side of its mean.

    It is continued smoothly between integers, never below the true chance. One or more from the
    mean it also bounds the binomial of that mean.
    """
    if abs(count - mean) < 1:
        return 1.0
    if mean <= 0:
        return 0.0
    term = total = 1.0
    at = count
    while term > 1e-13 * total and at > 0:
        if count > mean:
            at += 1
            term *= mean / at
        else:
            term *= at / mean
            at -= 1
        total += term
    return min(1.0, total * math.exp(count * math.log(mean) - mean - math.lgamma(count + 1)))


def bernstein(trials: float, variance: float, gap: float) -> float:
    """Bounds the chance that a mean of indicators is `gap` or more to one side of its own mean."""
    return math.exp(-trials * gap * gap / (2 * variance + 2 * gap / 3)) if gap > 0 else 1.0


def majority(repetitions: int, chance: float) -> float:
    """The chance that half or more of the repetitions fail, each with this chance."""
    chance = min(chance, 1.0)
    return sum(
        math.comb(repetitions, failed) * chance**failed * (1 - chance) ** (repetitions - failed)
        for failed in range((repetitions + 1) // 2, repetitions + 1)
    )


def boundary(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """Where `holds` stops holding, by bisection; the result is on the side where it holds."""
    for _ in range(48):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def smallest(enough: Callable[[int], bool]) -> int:
    """The smallest size from 2 that is enough, or one above every limit."""
    low, high = 1, 2
    while not enough(high):
        if high > MAX_VALUES:
            return high
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


@functools.lru_cache(maxsize=64)
def allowed_failure(repetitions: int, chance: float) -> float:
    """How often one repetition may fail on one side, for the median to fail with `chance`."""
    if repetitions == 1:
        return chance
    return boundary(lambda each: majority(repetitions, each) <= chance, 0.0, 0.5)


def best_repetitions(delta: float) -> int:
    """The odd count that needs the fewest values in all under Cantelli's bound.

    It does not depend on epsilon, so that sketches of different accuracy share their hashes.
    """

    def values(repetitions: int) -> float:
        return repetitions * (1 / allowed_failure(repetitions, delta / 2) - 1)

    repetitions = 1
    while values(repetitions + 2) < values(repetitions):
        repetitions += 2
    return repetitions


@functools.lru_cache(maxsize=256)
def median_sizes(failures: Failures, epsilon: float, delta: float, ideal: bool) -> Sizes:
    """Sizes for a median whose repetitions are too low or too high with chances `failures`."""
    repetitions = 1 if ideal else best_repetitions(delta)

    def enough(threshold: int) -> bool:
        sides = failures(threshold, epsilon, poisson if ideal else cantelli)
        return sum(majority(repetitions, side) for side in sides) <= delta

    return Sizes(smallest(enough), repetitions)


def paper_sizes(epsilon: float, delta: float) -> Sizes:
    """Thresh = 96/ε² and t = 35·log₂(1/δ)."""
    threshold = math.ceil(round(96 / epsilon**2, 6))
    return Sizes(threshold, max(1, math.ceil(round(35 * math.log2(1 / delta), 6))))


def collisions(seen: int, delta: float) -> int:
    """The most elements that may hide behind `seen` 63-bit hashes, with confidence 1 − delta.

    If j or more hide, then j of the first seen + j each met the hash of an earlier one.
    """
    hidden = 1
    while (mean := (seen + hidden) ** 2 / 2**64) and mean**hidden / math.factorial(hidden) > delta:
        hidden += 1
    return hidden - 1


@functools.lru_cache(maxsize=1 << 14)
def mean_bounds(tail: Tail, count: int, chance: float) -> tuple[float, float]:
    """Outside these, a mean makes this count less likely than `chance`."""
    if not chance:
        return 0.0, 0.0
    # A tail is nearly normal, so on this scale it is nearly a line in the mean. The aim is just
    # past `chance`, so that a mean which is near enough to it, on either side, is unlikely.
    aim, near_enough = _deviations(chance) + _SLACK, _SLACK / 2

    @functools.cache
    def excess(mean: float) -> float:
        return _deviations(tail(mean, count)) - aim

    gap = aim * math.sqrt(count) + 2
    while excess(count + gap) < 0:
        gap *= 2
    upper = _root(excess, count, count + gap, near_enough)
    below = max(count - gap, 0.0)
    if excess(below) < 0:  # even a mean of 0 may give this count
        return 0.0, upper
    return _root(excess, count, below, near_enough), upper


def _deviations(chance: float) -> float:
    """About how many standard deviations out a normal tail has this chance."""
    return math.sqrt(-2 * math.log(max(chance, math.ulp(0.0))))


def _root(
    function: Callable[[float], float], negative: float, positive: float, near_enough: float
) -> float:
    """A point where `function` is `near_enough` to 0, or else one where it is positive, by the
    Illinois method. It starts from a point of each sign."""
    kept, kept_value = negative, function(negative)
    last, last_value = positive, function(positive)
    for _ in range(_MOST_STEPS):
        point = last - last_value * (last - kept) / (last_value - kept_value)
        value = function(point)
        if abs(value) <= near_enough:
            return point
        if (value > 0) == (last_value > 0):
            kept_value /= 2
        else:
            kept, kept_value = last, last_value
        last, last_value = point, value
    return last if last_value > 0 else kept
