"""The size of an intersection, a difference or any other part of some sketches' unions.

Under the smallest limit of the sketches, membership in each is known. docs/guarantees.md derives
the interval.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from f0beam.sketches.errors import F0Error
from f0beam.sketches.estimate import Estimate, Number
from f0beam.sketches.hashing.elements import common_kind
from f0beam.sketches.hashing.lists import HashLists
from f0beam.sketches.kernels.lists import SMALLEST
from f0beam.sketches.overlaps.membership import Membership, Part, count_under, tabulate
from f0beam.sketches.sets.universe import Bits
from f0beam.sketches.sizing import tails
from f0beam.sketches.state.algorithm import Algorithm
from f0beam.sketches.state.array import FIRST, SketchArray
from f0beam.sketches.state.smallest import SmallestValues


def check_overlaps(algorithm: Algorithm) -> None:
    if not isinstance(algorithm, SmallestValues):
        raise F0Error(
            "set algebra needs Minimum or Bucketing sketches, which hold a sample of their "
            f"members; this is {algorithm.name.title()}"
        )


class Side:
    """An operand: an array of one sketch, which no longer changes. It may be in many overlaps, so
    what they ask of it is worked out once."""

    def __init__(self, array: SketchArray) -> None:
        check_overlaps(array.algorithm)
        self.array = array

    @functools.cached_property
    def exact_count(self) -> int:
        """-1 unless the sketch holds its union whole."""
        return int(self.array.exact_counts()[0])

    @functools.cached_property
    def estimate(self) -> Estimate:
        return self.array.estimate(0)


class Overlap:
    """Some operands, at their common epsilon. `union` is their merge. Given `repetitions`, it
    answers only for the parts whose values they all have."""

    def __init__(self, operands: Sequence[Side], repetitions: Sequence[Membership] = ()) -> None:
        self.algorithm, kind = operands[0].array.algorithm, ""
        for operand in operands:
            self.algorithm = self.algorithm.common(operand.array.algorithm)
            kind = common_kind(kind, operand.array.kind)
        self._operands = operands
        self._found: dict[tuple[Part, float | None], Estimate] = {}
        self._narrowed: dict[Part, list[Membership]] = {}
        self._sizes = [operand.exact_count for operand in operands]
        self._repetitions = repetitions or self._tabulated()

    def _tabulated(self) -> list[Membership]:
        lists = [self._coarsened(operand.array) for operand in self._operands]
        return [tabulate(lists, r) for r in range(self.algorithm.list_count)]

    def split(self, part: Part, other: Side) -> "Overlap":
        """With one more operand, to be asked only about what lies within `part`. The values of
        `part` are found once, and looked up in each `other`."""
        operands = [*self._operands, other]
        # An exact answer counts the values of all the operands, for the chance of a collision.
        if self.is_whole or other.array.algorithm != self.algorithm:
            return Overlap(operands)
        if part not in self._narrowed:
            self._narrowed[part] = [each.only(part) for each in self._repetitions]
        lists = other.array.lists()
        repetitions = [each.beside(lists, r) for r, each in enumerate(self._narrowed[part])]
        return Overlap(operands, repetitions)

    @functools.cached_property
    def union(self) -> SketchArray:
        union = SketchArray(self.algorithm)
        for operand in self._operands:
            union.merge(operand.array, FIRST)
        return union

    @property
    def is_whole(self) -> bool:
        """Whether the operands hold every hash value, though their merge may have too many."""
        return any(sample.limit is None for sample in self._repetitions)

    def _coarsened(self, operand: SketchArray) -> HashLists:
        if operand.algorithm != self.algorithm:
            operand = operand.take(FIRST)
            operand.adopt(self.algorithm, "")
        return operand.lists()

    def estimate(self, part: Part, delta: float | None = None) -> Estimate:
        """No bound is above the union's, nor above an operand that holds the part and is exact."""
        if (part, delta) not in self._found:
            self._found[part, delta] = self._estimate(part, delta)
        return self._found[part, delta]

    def _estimate(self, part: Part, delta: float | None) -> Estimate:
        if self._repetitions[0].limit is None:
            return self._by_cells(part, 0)
        found = self._by_cells(part, self._spare * (delta or self.algorithm.parameters.delta))
        covers = self._exact_covers(part)
        if not covers and found.upper <= self._least:
            return found
        most = min([self._whole.upper, *covers])
        value = min(found.value, most)
        if not most and covers:
            return Estimate.exactly(0)
        return Estimate(value, min(found.lower, self._whole.lower, value), min(found.upper, most))

    @functools.cached_property
    def _whole(self) -> Estimate:
        return self.union.estimate(0)

    @functools.cached_property
    def _least(self) -> Number:
        """Minimum's estimate never falls in a merge, so the union's lower bound is at least this.
        Most parts lie far below it, and need no merge."""
        alike = self.algorithm.limit_kind == SMALLEST and not self.algorithm.may_be_short
        own = [each for each in self._operands if each.array.algorithm == self.algorithm]
        found = [each.estimate for each in own if alike]
        return max((each.lower for each in found if not each.exact), default=0)

    @property
    def _spare(self) -> float:
        """The share of delta that is left, once the union's upper bound is relied on."""
        assert isinstance(self.algorithm, SmallestValues)
        return 1 - self.algorithm.too_low / self.algorithm.parameters.delta

    def _exact_covers(self, part: Part) -> list[int]:
        count = len(self._sizes)
        if count > 12 or max(self._sizes) < 0:
            return []
        regions = (np.arange(1, 1 << count) >> np.arange(count)[:, None] & 1).astype(bool)
        covering = [holds[part(*regions)].all() for holds in regions]
        return [
            size for size, covers in zip(self._sizes, covering, strict=True) if covers and size >= 0
        ]

    def _by_cells(self, part: Part, delta: float) -> Estimate:
        algorithm, parameters = self.algorithm, self.algorithm.parameters
        family, width = algorithm.choose_hash_functions(), algorithm.width
        scale = Fraction(1, 1 << width) if parameters.weighted else Fraction(1)
        tail = tails.poisson if algorithm.family == "ideal" else tails.cantelli
        triples, seen = [], 0
        for repetition, (values, members, limit) in enumerate(self._repetitions):
            inside = part(*members)
            held = int(np.count_nonzero(inside))
            if limit is None:
                if parameters.weighted and held:
                    return Estimate.around(held * scale, parameters)
                return algorithm.counted(held, among=len(values))
            chance = _chance(tail, *algorithm.sizes, len(members), delta)
            level, cell = family.cell(repetition, limit)
            count = int(np.count_nonzero(inside[: count_under(values, cell)]))
            lower, upper = tails.mean_bounds(tail, count, chance)
            size = Fraction(held << width, limit) if family.bijective else count << level
            most = _shifted(upper, level) if chance else Fraction(1 << width)
            triples.append((Fraction(size), _shifted(lower, level), most))
            seen = max(seen, held)
        size, low, high = (sorted(each)[len(each) // 2] for each in zip(*triples, strict=True))
        low, high = min(low, size), max(high, size)
        if algorithm.universe:
            slack = Fraction(math.exp(algorithm.universe.rounding))
            size, low, high = size * scale, low * scale / slack, high * scale * slack
        return Estimate.between(size, low, high, parameters, seen)

    def needs_epsilon(self, part: Part) -> float | None:
        """A part is resolved once its upper bound is at most twice its lower. For one that is not,
        an epsilon whose sample would hold enough of it, if it is as large as it seems."""
        algorithm, parameters = self.algorithm, self.algorithm.parameters
        if self.is_whole:
            return None
        found = self.estimate(part)
        if found.upper <= 2 * found.lower:
            return None
        tail = tails.poisson if algorithm.family == "ideal" else tails.cantelli
        chance = _chance(tail, *algorithm.sizes, len(self._sizes), self._spare * parameters.delta)
        counts = sorted(int(part(*members).sum()) for _, members, _ in self._repetitions)
        # The cell of the bounds may hold only half of the sample, and the sample grows as 1/ε².
        ratio = max(counts[len(counts) // 2], 1) / (3 * _resolving_count(tail, chance or 1e-3))
        ratio = min(ratio, 0.5)
        if parameters.epsilon > 1:  # it does so only from 1 down
            unweighted = parameters.universe and Bits(1)  # whose rounding no epsilon refuses
            at_one = algorithm.sized(replace(parameters, epsilon=1, universe=unweighted))
            ratio *= at_one.sizes.threshold / algorithm.sizes.threshold
        epsilon = min(parameters.epsilon, 1) * math.sqrt(min(ratio, 1))
        unit = 10.0 ** math.floor(math.log10(epsilon))
        return float(f"{epsilon // unit * unit:.1g}")


def _shifted(mean: float, level: int) -> Fraction:
    """Times 2^level, which a float may not hold."""
    top, bottom = mean.as_integer_ratio()
    return Fraction(top << level, bottom)


@functools.lru_cache(maxsize=64)
def _resolving_count(tail: tails.Tail, chance: float) -> int:
    def enough(count: int) -> bool:
        lower, upper = tails.mean_bounds(tail, count, chance)
        return upper <= 2 * lower

    return tails.smallest(enough)


@functools.lru_cache(maxsize=64)
def _chance(
    tail: tails.Tail, threshold: int, repetitions: int, operands: int, delta: float
) -> float:
    """What one side of one cell's count may fail with, once the choice of the cell is paid for."""
    allowed, best = tails.allowed_failure(repetitions, delta / 2), 0.0
    for spread in range(64):
        astray = tail(1.5 * threshold * 2**spread, threshold - 1)
        astray += operands * tail(0.75 * threshold / 2**spread, threshold)
        best = max(best, (allowed - astray) / (2 + 2 * spread))
    return best
