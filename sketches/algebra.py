"""Intersections, differences and Jaccard similarity (docs/guarantees.md)."""

import functools
import itertools
import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from f0beam.sketches.errors import F0Error, TooCostly
from f0beam.sketches.estimate import Estimate, real
from f0beam.sketches.exact.size import exact_size
from f0beam.sketches.overlaps.bounds import share_of
from f0beam.sketches.overlaps.membership import Part
from f0beam.sketches.overlaps.overlap import Overlap
from f0beam.sketches.overlaps.sample import Sample
from f0beam.sketches.overlaps.side import Side, check_overlaps
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sets.universe import Reals
from f0beam.sketches.sketch import Sketch, array_of
from f0beam.sketches.table import SketchTable

RATES = ("rate_a", "rate_b")  # the fields of a `Comparison` beyond its tuple
_MOST_SWEPT = 6  # operands, each of which doubles the sweeps for their exact regions
_Sizes = dict[tuple[bool, ...], Fraction]  # of the members that are in just these operands


class _Parts(NamedTuple):
    union: Estimate
    intersection: Estimate
    only_a: Estimate
    only_b: Estimate
    jaccard: Estimate


class Comparison(_Parts):
    """How two unions, A and B, overlap.

    Each field is an `Estimate`, whose bounds hold with probability at least 1 − delta. As a tuple
    it has the first five. The two rates are reached by name.

    Args:
        union: The members of either.
        intersection: The members of both.
        only_a: The members of A that are not in B.
        only_b: The members of B that are not in A.
        jaccard: The intersection divided by the union. It is 1 if both are empty.
        rate_a: The intersection divided by A: the rate of conversion from A to B. It is None if A
            is empty.
        rate_b: The intersection divided by B. It is None if B is empty.

    Example:
        >>> from f0beam.sketches import Minimum, compare
        >>> a, b = Minimum(), Minimum()
        >>> a.update([1, 2, 3])
        >>> b.update([3, 4])
        >>> compare(a, b).only_a, compare(a, b).rate_b
        (Estimate(2, exact), Estimate(0.5, exact))
    """

    rate_a: Estimate | None = None
    rate_b: Estimate | None = None

    def __new__(
        cls,
        union: Estimate,
        intersection: Estimate,
        only_a: Estimate,
        only_b: Estimate,
        jaccard: Estimate,
        rate_a: Estimate | None = None,
        rate_b: Estimate | None = None,
    ) -> Self:
        comparison = super().__new__(cls, union, intersection, only_a, only_b, jaccard)
        comparison.rate_a = rate_a
        comparison.rate_b = rate_b
        return comparison

    def __repr__(self) -> str:
        fields = (f"{name}={getattr(self, name)!r}" for name in (*self._fields, *RATES))
        return f"Comparison({', '.join(fields)})"


class Operand:
    """One union of an expression: a table of one row, whose sets are hashed only if need be."""

    def __init__(self, table: SketchTable) -> None:
        table.settle()
        self.table, self.sets = table, table.kept.sets(0) if table.kept else None

    @staticmethod
    def of(sketch: Sketch) -> "Operand":
        if not isinstance(sketch, Sketch):
            raise F0Error(f"set algebra needs sketches; this is {type(sketch).__name__}")
        check_overlaps(array_of(sketch).algorithm)
        return Operand(SketchTable.of(array_of(sketch)))

    @functools.cached_property
    def sketch(self) -> SketchTable:
        if isinstance(self.parameters.universe, Reals):
            raise TooCostly("real-valued boxes cannot be hashed, and these are too many to sweep")
        return next(self.table.finished(sketches=True, exact=False))

    @functools.cached_property
    def parameters(self) -> Parameters:
        return self.table.parameters

    @functools.cached_property
    def side(self) -> Side:
        return Side(self.sketch.sketches)


def _exact_sizes(operands: Sequence[Operand]) -> _Sizes | None:
    """By inclusion and exclusion, if the operands' sets are kept and that is cheap."""
    universe, count = operands[0].parameters.universe, len(operands)
    if universe is None or count > _MOST_SWEPT or any(operand.sets is None for operand in operands):
        return None
    unions = {}
    for chosen in itertools.product((True, False), repeat=count):
        some = itertools.compress(operands, chosen)
        size = exact_size([batch for each in some for batch in each.sets or ()], universe)
        if size is None:
            return None
        unions[chosen] = Fraction(size)
    return {
        region: -sum(
            (-1) ** sum(map(operator.and_, chosen, region)) * size
            for chosen, size in unions.items()
            if all(map(operator.or_, chosen, region))
        )
        * Fraction(1)
        for region in unions
        if any(region)
    }


class Regions:
    """The sizes of the parts of some unions: exact where their sets are kept and that is cheap."""

    def __init__(self, operands: Sequence[Operand]) -> None:
        self._operands, self._parameters = operands, operands[0].parameters

    @functools.cached_property
    def _sizes(self) -> _Sizes | None:
        return _exact_sizes(self._operands)

    @functools.cached_property
    def _overlap(self) -> Overlap:
        return Overlap(Sample.of([operand.side for operand in self._operands]))

    def estimate(self, part: Part) -> Estimate:
        if self._sizes is None:
            return self._overlap.estimate(part)
        inside = part(*np.array(list(self._sizes)).T)
        size = sum(itertools.compress(self._sizes.values(), inside), Fraction(0))
        return Estimate.exactly(real(size) if self._parameters.real else int(size))

    def needs_epsilon(self, part: Part) -> float | None:
        """For a part that is too small to resolve: an epsilon at which it would be."""
        return None if self._sizes is not None else self._overlap.needs_epsilon(part)

    def ratio(self, part: Part, rest: Part, if_empty: float) -> Estimate:
        """The share of `part` in it and `rest` together."""
        if self._sizes is None:
            return self._overlap.ratio(part, rest, if_empty)
        inside, outside = self.estimate(part), self.estimate(rest)
        return Estimate.exactly(share_of(inside.value, outside.value, if_empty))

    def rate(self, part: Part, rest: Part) -> Estimate | None:
        """Their `ratio`, or None if both are known to be empty."""
        if not self.estimate(part).upper and not self.estimate(rest).upper:
            return None
        return self.ratio(part, rest, 0.0)

    def union(self) -> Estimate:
        """Exact where the parts are, and otherwise the estimate of the operands' merge."""
        if self._sizes is not None or self._overlap.sample.is_whole:
            return self.estimate(_in_any)
        return self._overlap.sample.union

    def comparison(self) -> Comparison:
        """Of two operands."""
        return Comparison(
            union=self.union(),
            intersection=self.estimate(operator.and_),
            only_a=self.estimate(operator.gt),
            only_b=self.estimate(operator.lt),
            jaccard=self.ratio(operator.and_, operator.xor, 1.0),
            rate_a=self.rate(operator.and_, operator.gt),
            rate_b=self.rate(operator.and_, operator.lt),
        )


def _in_any(*operands: np.ndarray) -> np.ndarray:
    return np.asarray(np.any(operands, axis=0))


class Newcomers:
    """The members of `first` that are in none of the `earlier` operands, whose merge is `before`.
    All have one algorithm."""

    def __init__(self, first: Operand, earlier: Sequence[Operand], before: Operand) -> None:
        self.first, self.before = first, before
        self._earlier = earlier

    @functools.cached_property
    def sample(self) -> Sample:
        """Each earlier sketch reaches far beyond their merge's limit, so they are asked in turn.
        The latest comes first, since it tends to leave the fewest values to ask about."""
        sample = Sample.of([self.first.side])
        for operand in reversed(self._earlier):
            sample = sample.without(operand.side)
        return sample


class Split(Regions):
    """Two operands, some `newcomers` and a `later` one, to be asked only about parts of the
    first."""

    def __init__(self, newcomers: Newcomers, later: Operand) -> None:
        super().__init__([newcomers.first, later])
        self._newcomers = newcomers

    @functools.cached_property
    def _sizes(self) -> _Sizes | None:
        sizes = _exact_sizes([self._newcomers.before, *self._operands])
        if sizes is None:
            return None
        return {region[1:]: size for region, size in sizes.items() if not region[0]}

    @functools.cached_property
    def _overlap(self) -> Overlap:
        return Overlap(self._newcomers.sample.split(self._operands[1].side))


def compare(a: Sketch, b: Sketch) -> Comparison:
    """Estimate how the unions of two sketches overlap.

    The bounds are wide where the overlap is a small share of both.

    Args:
        a: A `Minimum` or `Bucketing` sketch.
        b: A sketch that could merge with `a`.

    Example:
        >>> from f0beam.sketches import Minimum, compare
        >>> a, b = Minimum(), Minimum()
        >>> a.update([1, 2, 3])
        >>> b.update([3, 4])
        >>> overlap = compare(a, b)
        >>> overlap.intersection, overlap.jaccard
        (Estimate(1, exact), Estimate(0.25, exact))
    """
    return Regions([Operand.of(a), Operand.of(b)]).comparison()
