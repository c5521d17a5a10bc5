"""The size of an intersection, a difference or any other part of some sketches' unions."""

import functools
import math
from dataclasses import replace
from fractions import Fraction
from statistics import median_high

from f0beam.sketches.estimate import Estimate
from f0beam.sketches.overlaps.bounds import Bounds, Interval, share_between, share_of
from f0beam.sketches.overlaps.ideal import IdealBounds
from f0beam.sketches.overlaps.membership import Part
from f0beam.sketches.overlaps.pairwise import PairwiseBounds
from f0beam.sketches.overlaps.sample import Sample
from f0beam.sketches.sets.universe import Bits
from f0beam.sketches.sizing import tails


class Overlap:
    """The answers that a sample gives. Each holds at the sketches' delta, on its own."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._algorithm = sample.algorithm
        self._found: dict[Part, Estimate] = {}

    @functools.cached_property
    def _bounds(self) -> Bounds:
        ideal = self._algorithm.family == "ideal"
        return IdealBounds(self.sample) if ideal else PairwiseBounds(self.sample)

    @property
    def _spare(self) -> float:
        """What is left of delta, once a part's ceilings are relied on."""
        return self._algorithm.parameters.delta - self._algorithm.too_low

    def estimate(self, part: Part) -> Estimate:
        if part not in self._found:
            self._found[part] = self.sample.counted(part) or self._estimate(part)
        return self._found[part]

    def _estimate(self, part: Part) -> Estimate:
        """Neither bound is above that of a ceiling."""
        sample = self.sample
        lower, upper = (Fraction(bound) for bound in self._bounds.size(part, self._spare))
        parameters, seen = self._algorithm.parameters, max(sample.counts(part))
        found = Estimate.between(sample.value(part), lower, upper, parameters, seen)
        ceilings = sample.ceilings(part)
        most = min(size.upper for size in ceilings)
        value = min(found.value, most)
        least = min(found.lower, value, *(size.lower for size in ceilings))
        return Estimate(value, least, min(max(found.upper, value), most))

    def ratio(self, part: Part, rest: Part, if_empty: float) -> Estimate:
        """The share of `part` in it and `rest` together."""
        inside, outside = self.estimate(part), self.estimate(rest)
        value = share_of(inside.value, outside.value, if_empty)
        if inside.exact and outside.exact:
            return Estimate.exactly(value)
        if self.sample.is_whole:
            sizes = (Interval(each.lower, each.upper) for each in (inside, outside))
            lower, upper = share_between(*sizes)
        else:
            lower, upper = self._bounds.share(part, rest, self._algorithm.parameters.delta)
        return Estimate(value, min(lower, value), max(upper, value))

    def needs_epsilon(self, part: Part) -> float | None:
        """A part is resolved once its upper bound is at most twice its lower. For one that is not,
        an epsilon whose sample would hold enough of it, if it is as large as it seems."""
        sample, algorithm, parameters = self.sample, self._algorithm, self._algorithm.parameters
        if sample.is_whole:
            return None
        found = self.estimate(part)
        if found.upper <= 2 * found.lower:
            return None
        chance = self._bounds.chance(self._spare, sample.limited)
        enough = _resolving_count(self._bounds.tail, chance or 1e-3)
        # The cell of the bounds may hold only half of the sample, and the sample grows as 1/ε².
        ratio = min(max(median_high(sample.counts(part)), 1) / (3 * enough), 0.5)
        if parameters.epsilon > 1:  # it does so only from 1 down
            unweighted = parameters.universe and Bits(1)  # whose rounding no epsilon refuses
            at_one = algorithm.sized(replace(parameters, epsilon=1, universe=unweighted))
            ratio *= at_one.sizes.threshold / algorithm.sizes.threshold
        epsilon = min(parameters.epsilon, 1) * math.sqrt(min(ratio, 1))
        unit = 10.0 ** math.floor(math.log10(epsilon))
        return float(f"{epsilon // unit * unit:.1g}")


@functools.lru_cache(maxsize=1 << 12)
def _resolving_count(tail: tails.Tail, chance: float) -> int:
    def enough(count: int) -> bool:
        lower, upper = tails.mean_bounds(tail, count, chance)
        return upper <= 2 * lower

    return tails.smallest(enough)
