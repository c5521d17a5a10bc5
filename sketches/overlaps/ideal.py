"""Bounds for elements, whose ideal hash makes a sample of them one drawn without replacement."""

import math

from f0beam.sketches.kernels.lists import SMALLEST
from f0beam.sketches.overlaps.bounds import Bounds, Interval, share_between
from f0beam.sketches.overlaps.membership import Part
from f0beam.sketches.overlaps.sample import Sample
from f0beam.sketches.overlaps.side import Side
from f0beam.sketches.sizing import tails, urns

_BY_COUNT = 0.45  # of a size's delta, where some operands hold the part; they share the rest


class IdealBounds(Bounds):
    """Each bound that may apply has its share of delta, though one that cannot gain is left out."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample, tails.poisson)
        self._limit = sample.limits[0]

    def chance(self, delta: float, limited: int) -> float:
        """Minimum's limit costs nothing: a count under it is as good as one under a fixed cut."""
        if self._sample.algorithm.limit_kind == SMALLEST:
            return delta / 2
        return super().chance(delta, limited)

    def size(self, part: Part, delta: float) -> Interval:
        sample = self._sample
        seen, covers = sample.counts(part)[0], sample.covers(part)
        if exact := sample.exact_cover(part):
            return self._within_exact(exact, seen, delta)
        if not covers:
            return self._by_count(seen, self._limit, self.chance(delta, sample.limited))
        found = self._by_count(seen, self._limit, self.chance(_BY_COUNT * delta, sample.limited))
        for cover in sample.better_covers(part):
            found &= self._within(cover, seen, (1 - _BY_COUNT) * delta / len(covers))
        return found

    def _by_count(self, seen: int, limit: int, chance: float) -> Interval:
        """The members mark some of all the hash values, and those under the limit were drawn."""
        return Interval(*urns.marked_bounds(1 << self._sample.algorithm.width, limit, seen, chance))

    def _within_exact(self, cover: Side, seen: int, delta: float) -> Interval:
        drawn, chance = cover.count_under(0, self._limit), self.chance(delta, self._sample.limited)
        return Interval(*urns.marked_bounds(int(cover.size), drawn, seen, chance))

    def _within(self, cover: Side, seen: int, delta: float) -> Interval:
        """The part's share of the cover, times the cover's size."""
        assert cover.limit is not None
        drawn = cover.count_under(0, self._limit)
        least, most = urns.share_bounds(drawn, seen, self.chance(delta / 2, self._sample.limited))
        size = self._by_count(cover.held, cover.limit, self.chance(delta / 2, 1))
        return Interval(math.floor(least * size.lower), math.ceil(most * size.upper))

    def share(self, part: Part, rest: Part, delta: float) -> Interval:
        sample = self._sample
        seen = sample.counts(part)[0]
        drawn = seen + sample.counts(rest)[0]
        found = Interval(*urns.share_bounds(drawn, seen, self.chance(delta / 2, sample.limited)))
        if sample.better_covers(part) or sample.better_covers(rest):
            found &= share_between(self.size(part, delta / 4), self.size(rest, delta / 4))
        return found
