"""Intersections, differences and Jaccard similarity (docs/guarantees.md)."""

import functools
import itertools
import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from f0beam.sketches.errors import F0Error, TooCostly
from f0beam.sketches.estimate import Estimate, Number, real
from f0beam.sketches.exact.size import exact_size
from f0beam.sketches.overlaps.membership import Part
from f0beam.sketches.overlaps.overlap import Overlap, Side, check_overlaps
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sets.universe import Reals
from f0beam.sketches.sketch import Sketch, array_of
from f0beam.sketches.table import SketchTable


class Comparison(NamedTuple):
    """How two unions, A and B, overlap.

    Each part is an `Estimate`, whose bounds hold with probability at least 1 − delta.

    Args:
        union: The members of either.
        intersection: The members of both.
        only_a: The members of A that are not in B.
        only_b: The members of B that are not in A.
        jaccard: The intersection divided by the union. It is 1 if both are empty.

    Example:
        >>> from f0beam.sketches import Minimum, compare
        >>> a, b = Minimum(), Minimum()
        >>> a.update([1, 2, 3])
        >>> b.update([3, 4])
        >>> compare(a, b).only_a
        Estimate(2, exact)
    """

    union: Estimate
    intersection: Estimate
    only_a: Estimate
    only_b: Estimate
    jaccard: Estimate


class Operand:
    """One union of an expression: a table of one row, whose sets are hashed only if need be."""

    def __init__(self, table: SketchTable) -> None:
        table.settle()
        self.table, self.sets = table, table.kept.sets(0) if table.kept else None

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


class Regions:
    """The sizes of the parts of some unions: exact where their sets are kept and that is cheap."""

    def __init__(self, operands: Sequence[Operand]) -> None:
        self._operands, self._parameters = operands, operands[0].parameters
        self._sizes = self._exact_sizes()

    def _exact_sizes(self) -> dict[tuple[bool, ...], Fraction] | None:
        """Of the members that are in just these operands, by inclusion and exclusion."""
        universe, count = self._parameters.universe, len(self._operands)
        if universe is None or any(operand.sets is None for operand in self._operands):
            return None
        unions = {}
        for chosen in itertools.product((True, False), repeat=count):
            operands = itertools.compress(self._operands, chosen)
            size = exact_size([batch for each in operands for batch in each.sets or ()], universe)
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

    @functools.cached_property
    def _overlap(self) -> Overlap:
        return Overlap([operand.side for operand in self._operands])

    def exact(self, part: Part) -> Fraction | None:
        if self._sizes is None:
            return None
        inside = part(*np.array(list(self._sizes)).T)
        return sum(itertools.compress(self._sizes.values(), inside), Fraction(0))

    def estimate(self, part: Part, delta: float | None = None) -> Estimate:
        if (size := self.exact(part)) is None:
            return self._overlap.estimate(part, delta)
        return Estimate.exactly(real(size) if self._parameters.real else int(size))

    def needs_epsilon(self, part: Part) -> float | None:
        """For a part that is too small to resolve: an epsilon at which it would be."""
        return None if self._sizes is not None else self._overlap.needs_epsilon(part)

    def ratio(self, part: Part, rest: Part, if_empty: float) -> Estimate:
        """The share of `part` in it and `rest` together. Each is bounded at half of delta."""

        def share(inside: Number, outside: Number, default: float) -> float:
            if isinstance(inside, float) or isinstance(outside, float):
                inside, outside = Fraction(inside), Fraction(outside)
            total = inside + outside
            return float(inside / total) if total else default

        a, b = (self.estimate(each, self._parameters.delta / 2) for each in (part, rest))
        value = share(a.value, b.value, if_empty)
        if a.exact and b.exact:
            return Estimate.exactly(value)
        return Estimate(value, share(a.lower, b.upper, 0.0), share(a.upper, b.lower, 1.0))

    def comparison(self) -> Comparison:
        """Of two operands."""
        whole = self._sizes is not None or self._overlap.is_whole
        union = self.estimate(operator.or_) if whole else self._overlap.union.estimate(0)
        parts = [self.estimate(part) for part in (operator.and_, operator.gt, operator.lt)]
        both, only_a, only_b = parts
        return Comparison(union, both, only_a, only_b, self.ratio(operator.and_, operator.xor, 1.0))


class Subset:
    """One `part` of some unions, which many others will split in turn."""

    def __init__(self, operands: Sequence[Operand], part: Part) -> None:
        self.operands, self.part = operands, part

    @functools.cached_property
    def overlap(self) -> Overlap:
        return Overlap([operand.side for operand in self.operands])


class Split(Regions):
    """The operands of a `subset` and one `other`, to be asked only about what lies within the
    subset. That is quicker than to tabulate them all afresh."""

    def __init__(self, subset: Subset, other: Operand) -> None:
        super().__init__([*subset.operands, other])
        self._subset = subset

    @functools.cached_property
    def _overlap(self) -> Overlap:
        return self._subset.overlap.split(self._subset.part, self._operands[-1].side)


def compare(a: Sketch, b: Sketch) -> Comparison:
    """Estimate how the unions of two sketches overlap.

    The error is a share of the whole union, so the bounds of a small overlap are wide.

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
    for sketch in (a, b):
        if not isinstance(sketch, Sketch):
            raise F0Error(f"set algebra needs sketches; this is {type(sketch).__name__}")
        check_overlaps(array_of(sketch).algorithm)
    return Regions([Operand(SketchTable.of(array_of(sketch))) for sketch in (a, b)]).comparison()
