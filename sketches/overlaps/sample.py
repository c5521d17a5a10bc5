"""The hash values of some operands under their smallest limit, where membership is known."""

import functools
from collections.abc import Sequence
from fractions import Fraction
from statistics import median_high
from typing import NamedTuple

import numpy as np

from f0beam.sketches.estimate import Estimate, Number
from f0beam.sketches.hashing.elements import common_kind
from f0beam.sketches.overlaps.membership import Membership, Part, count_under, tabulate
from f0beam.sketches.overlaps.side import Side, check_overlaps
from f0beam.sketches.state.array import FIRST, SketchArray

_MOST_SEARCHED = 16  # operands, among which those that hold a part are sought
_FINER = 2  # a sketch whose limit is so many times the sample's knows its own size better


class Cell(NamedTuple):
    """The largest cell under a repetition's limit: the hashes that start with `level` zeros."""

    level: int
    members: int


class Sample:
    """A part has an argument for each of the `sides`, which have one algorithm.

    `limited` is how many sketches had a limit, and `among` bounds how many values they hold.
    """

    def __init__(
        self, sides: Sequence[Side], repetitions: Sequence[Membership], limited: int, among: int
    ) -> None:
        self.sides = sides
        self.algorithm = sides[0].algorithm
        self.repetitions = repetitions
        self.limited = limited
        self._among = among
        self._counts: dict[Part, list[int]] = {}
        self._covers: dict[Part, list[Side]] = {}

    @staticmethod
    def of(sides: Sequence[Side]) -> "Sample":
        """At their common epsilon."""
        algorithm, kind = sides[0].algorithm, ""
        for side in sides:
            algorithm = check_overlaps(algorithm.common(side.algorithm))
            kind = common_kind(kind, side.array.kind)
        sides = [side.coarsened(algorithm) for side in sides]
        lists = [side.lists for side in sides]
        repetitions = [tabulate(lists, r) for r in range(algorithm.list_count)]
        limited = sum(side.limit is not None for side in sides)
        return Sample(sides, repetitions, limited, len(repetitions[0].values))

    def without(self, other: Side) -> "Sample":
        """Every part then lacks the members of `other`, which has the same algorithm."""
        repetitions = [each.without(other.lists, r) for r, each in enumerate(self.repetitions)]
        return self._with(other, self.sides, repetitions)

    def split(self, other: Side) -> "Sample":
        """With one more side, of the same algorithm. No part has the members of that alone."""
        repetitions = [each.beside(other.lists, r) for r, each in enumerate(self.repetitions)]
        return self._with(other, [*self.sides, other], repetitions)

    def _with(
        self, other: Side, sides: Sequence[Side], repetitions: Sequence[Membership]
    ) -> "Sample":
        limited = self.limited if other.limit is None else self.limited + 1
        return Sample(sides, repetitions, limited, self._among + other.held)

    @property
    def is_whole(self) -> bool:
        """Whether the sketches hold every hash value, though their merge may have too many."""
        return any(each.limit is None for each in self.repetitions)

    @functools.cached_property
    def limits(self) -> list[int]:
        """Of each repetition, in a sample that is not whole."""
        return [each.limit for each in self.repetitions if each.limit is not None]

    def scaled(self, points: Fraction) -> Fraction:
        """What so many hashed points count for. With weights, that is a probability."""
        weighted = self.algorithm.parameters.weighted
        return points / (1 << self.algorithm.width) if weighted else points

    @functools.cached_property
    def union(self) -> Estimate:
        """That of the sides' merge."""
        union = SketchArray(self.algorithm)
        for side in self.sides:
            union.merge(side.array, FIRST)
        return union.estimate(0)

    def counts(self, part: Part) -> list[int]:
        """Of the part's values, in each repetition."""
        if part not in self._counts:
            inside = (part(*each.members) for each in self.repetitions)
            self._counts[part] = [int(np.count_nonzero(each)) for each in inside]
        return self._counts[part]

    def cells(self, part: Part) -> list[Cell]:
        family, cells = self.algorithm.choose_hash_functions(), []
        for repetition, (values, members, _) in enumerate(self.repetitions):
            level, size = family.cell(repetition, self.limits[repetition])
            inside = part(*members[:, : count_under(values, size)])
            cells.append(Cell(level, int(np.count_nonzero(inside))))
        return cells

    def covers(self, part: Part) -> list[Side]:
        """The sides that hold all of the part, whatever their members. One that is whole and yet
        not exact is left out."""
        if part not in self._covers:
            holding = (self.sides[place] for place in _holding(part, len(self.sides)))
            self._covers[part] = [s for s in holding if s.limit is not None or s.size.exact]
        return self._covers[part]

    def better_covers(self, part: Part) -> list[Side]:
        """Those whose own sketch tells their size far better than this sample does."""
        least = _FINER * self.limits[0]
        return [side for side in self.covers(part) if side.size.exact or (side.limit or 0) >= least]

    def exact_cover(self, part: Part) -> Side | None:
        """The smallest of those that are exact."""
        exact = (side for side in self.covers(part) if side.size.exact)
        return min(exact, key=_size_of, default=None)

    def counted(self, part: Part) -> Estimate | None:
        """The part's size, if a repetition has all its values."""
        cover, parameters = self.exact_cover(part), self.algorithm.parameters
        for repetition, (_, _, limit) in enumerate(self.repetitions):
            if limit is None or (cover and cover.count_under(repetition, limit) == _size_of(cover)):
                count = self.counts(part)[repetition]
                if parameters.weighted and count:
                    return Estimate.around(self.scaled(Fraction(count)), parameters)
                return self.algorithm.counted(count, among=self._among)
        return None

    def value(self, part: Part) -> Fraction:
        """The best guess at the part's size: where it can be, its share of a small side that holds
        it, times that side's size."""
        counts = self.counts(part)
        if better := self.better_covers(part):
            cover = min(better, key=_size_of)
            drawn = [cover.count_under(r, limit) for r, limit in enumerate(self.limits)]
            shares = [Fraction(a, b) for a, b in zip(counts, drawn, strict=True) if b]
            return median_high(shares or [Fraction(0)]) * Fraction(cover.size.value)
        if self.algorithm.parameters.profile == "paper":  # whose limits are places, not hashes
            sizes = [Fraction(cell.members << cell.level) for cell in self.cells(part)]
        else:
            width = self.algorithm.width
            sizes = [Fraction(a << width, b) for a, b in zip(counts, self.limits, strict=True)]
        return self.scaled(median_high(sizes))

    def ceilings(self, part: Part) -> list[Estimate]:
        """Sizes that the part's cannot pass. That any of their upper bounds is too low for it has
        at most the chance `too_low`."""
        covers = self.covers(part)
        if covers and self.algorithm.is_monotone:
            return [side.size for side in covers]
        return [self.union, *(side.size for side in covers if side.size.exact)]


def _size_of(side: Side) -> Number:
    return side.size.value


@functools.lru_cache(maxsize=64)
def _holding(part: Part, count: int) -> list[int]:
    """The places of the operands that are in each region of the part."""
    if count > _MOST_SEARCHED:
        return []
    regions = (np.arange(1, 1 << count) >> np.arange(count)[:, None] & 1).astype(bool)
    return np.flatnonzero(regions[:, part(*regions)].all(axis=1)).tolist()
