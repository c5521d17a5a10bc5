"""What the two models of a hash have in common, when they bound a part."""

import functools
from abc import ABC, abstractmethod
from fractions import Fraction
from typing import NamedTuple

from f0beam.sketches.estimate import Number
from f0beam.sketches.overlaps.membership import Part
from f0beam.sketches.overlaps.sample import Sample
from f0beam.sketches.sizing import tails


class Interval(NamedTuple):
    lower: Number
    upper: Number

    def __and__(self, other: "Interval") -> "Interval":
        return Interval(max(self.lower, other.lower), min(self.upper, other.upper))


def share_of(inside: Number, outside: Number, if_empty: float) -> float:
    """The first size, as a share of both together."""
    if isinstance(inside, float) or isinstance(outside, float):
        inside, outside = Fraction(inside), Fraction(outside)
    total = inside + outside
    return float(inside / total) if total else if_empty


def share_between(inside: Interval, outside: Interval) -> Interval:
    least = share_of(inside.lower, outside.upper, 0.0)
    return Interval(least, share_of(inside.upper, outside.lower, 1.0))


class Bounds(ABC):
    """On the parts of a sample that is not whole. `tail` bounds the law of a count in a cell."""

    def __init__(self, sample: Sample, tail: tails.Tail) -> None:
        self.tail = tail
        self._sample = sample

    @abstractmethod
    def size(self, part: Part, delta: float) -> Interval:
        """Bounds on the part's size, which fail with a chance of at most `delta`."""

    @abstractmethod
    def share(self, part: Part, rest: Part, delta: float) -> Interval:
        """The same for the share of `part` in it and `rest` together."""

    def chance(self, delta: float, limited: int) -> float:
        """What one bound from one count may fail with, for both to hold at `delta`. The count is
        under the smallest limit of `limited` sketches."""
        return _chance_in_cell(self.tail, *self._sample.algorithm.sizes, limited, delta)


@functools.lru_cache(maxsize=1 << 12)
def _chance_in_cell(
    tail: tails.Tail, threshold: int, repetitions: int, limited: int, delta: float
) -> float:
    """The limit chooses the cell, so each cell that it is likely to choose is paid for."""
    allowed, best = tails.allowed_failure(repetitions, delta / 2), 0.0
    for spread in range(64):
        astray = tail(1.5 * threshold * 2**spread, threshold - 1)
        astray += limited * tail(0.75 * threshold / 2**spread, threshold)
        best = max(best, (allowed - astray) / (2 + 2 * spread))
    return best
