"""Bounds for sets, and for the paper's profile, whose hashes are only pairwise independent."""

import math
from fractions import Fraction
from statistics import median_high

from f0beam.sketches.overlaps.bounds import Bounds, Interval, share_between
from f0beam.sketches.overlaps.membership import Part
from f0beam.sketches.overlaps.sample import Sample
from f0beam.sketches.sizing import tails


class PairwiseBounds(Bounds):
    """By Cantelli's inequality in each repetition's cell, and then the median."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample, tails.cantelli)

    def size(self, part: Part, delta: float) -> Interval:
        sample, algorithm = self._sample, self._sample.algorithm
        chance = self.chance(delta, sample.limited)
        lowers, uppers = [], []
        for level, members in sample.cells(part):
            least, most = tails.mean_bounds(self.tail, members, chance)
            lowers.append(Fraction(least) * (1 << level))
            uppers.append(Fraction(most) * (1 << level))
        slack = Fraction(math.exp(algorithm.universe.rounding if algorithm.universe else 0))
        lower = sample.scaled(median_high(lowers)) / slack
        upper = (
            sample.scaled(median_high(uppers) if chance else Fraction(1 << algorithm.width)) * slack
        )
        cover = sample.exact_cover(part)
        return Interval(lower, min(upper, cover.size.value) if cover else upper)

    def share(self, part: Part, rest: Part, delta: float) -> Interval:
        """From both sizes. The part is often small, and then its ceiling is its best upper
        bound."""
        sample = self._sample
        each = (delta - sample.algorithm.too_low) / 2
        ceiling = Interval(0, min(size.upper for size in sample.ceilings(part)))
        return share_between(self.size(part, each) & ceiling, self.size(rest, each))
