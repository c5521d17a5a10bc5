"""Batches of points and one-dimensional ranges: runs of the universe, read as n-bit integers."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from f0beam.sketches.hashing.affine import Matrices
from f0beam.sketches.kernels import bases, spaces, words
from f0beam.sketches.kernels.jit import Floats, Ints, Ints2, Words2
from f0beam.sketches.sets.batch import Member, Searchable, SearchPlan, SetBatch
from f0beam.sketches.sets.box_batch import BoxBatch, plain_boxes
from f0beam.sketches.sets.equations import CHEAP_TABLE


@dataclass(frozen=True)
class Blocks:
    """Ranges that each fill more than half of an aligned block."""

    owner: Ints
    sides: Ints2
    lo: Words2
    hi: Words2
    listed: float  # values that one repetition is expected to list
    inverse = True

    def seconds(self, plan: SearchPlan) -> float:
        return 1e-9 * (len(self.owner) * plan.width / 4 + 20 * self.listed)

    def bind(self, hashes: Matrices, width: int, size: int) -> Callable[..., int]:
        most = int(self.sides[:, spaces.TOP].max())
        basis, leads = np.empty((most, size), np.uint64), np.empty(most, np.int64)
        table, tops = np.empty(32 * (width + 8), np.uint64), np.zeros(2 * spaces.LANES, np.uint64)
        sets = self.sides, self.lo, self.hi, most
        return functools.partial(bases.search_blocks, *sets, *hashes, basis, leads, table, tops)


@dataclass(frozen=True, eq=False)
class Intervals(SetBatch):
    """The integers from `lo` to `hi`, both included."""

    lo: Words2
    hi: Words2

    def as_boxes(self, width: int) -> BoxBatch:
        count = len(self)
        first = np.zeros(count, np.int64)
        return plain_boxes(self.owner, np.arange(count + 1), first, width, self.lo, self.hi)

    def measure(self, width: int, owners: int) -> tuple[Floats, Floats]:
        if width > CHEAP_TABLE:
            return self.as_boxes(width).measure(width, owners)
        sums = np.zeros((2, owners))
        bases.measure(self.lo, self.hi, self.owner, *sums)
        with np.errstate(divide="ignore"):
            return np.log2(sums[0]) - width, np.log2(sums[1]) - width

    def prepare(self, plan: SearchPlan) -> list[Searchable]:
        if plan.width > CHEAP_TABLE:
            return self.as_boxes(plan.width).prepare(plan)
        ranges, listed = self, self._listed(plan)
        if (listed + len(self) / 4) * plan.repetitions > 20 * len(self):
            ranges = self._coalesce()
            listed = ranges._listed(plan)
        owner, lo, hi = ranges.owner, ranges.lo, ranges.hi
        # Each further cut frees half of what is left from the filter, which pays on long lists.
        for _ in range(min(max(int(listed / len(ranges)).bit_length() - 4, 1), 8)):
            ends = np.empty((2, 2 * len(lo), lo.shape[1]), np.uint64)
            sides, to = np.empty((2 * len(lo), 5), np.int64), np.empty(2 * len(lo), np.int64)
            used = bases.halve(lo, hi, owner, plan.width, ends[0], ends[1], sides, to)
            owner, lo, hi = to[:used], ends[0, :used], ends[1, :used]
        return [Blocks(owner, sides[:used], lo, hi, listed)]

    def _listed(self, plan: SearchPlan) -> float:
        total, _ = self.measure(plan.width, len(plan.depths))
        return min(float(np.exp2(total + plan.depths).sum()), 2.0 * plan.wanted * len(self))

    def _coalesce(self) -> "Intervals":
        """Without overlaps, so that no value is listed twice. It costs a sort."""
        ordered = self.take(np.lexsort((*self.lo.T, self.owner)))
        count = bases.coalesce(ordered.lo, ordered.hi, ordered.owner)
        return Intervals(ordered.owner[:count], ordered.lo[:count], ordered.hi[:count])

    def members(self, width: int) -> Iterator[Member]:
        return self.as_boxes(width).members(width)


def points(codes: list[int], width: int) -> Intervals:
    rows = words.from_ints(codes, words.count(width))
    return Intervals(np.arange(len(rows)), rows, rows)


def from_boxes(boxes: BoxBatch) -> list[SetBatch]:
    """The boxes that are one value in every field but the last, as intervals; and the others."""
    count, size = int(boxes.starts[1]), boxes.lo.shape[1]
    lo, hi = (end.reshape(len(boxes), count, size) for end in (boxes.lo, boxes.hi))
    plain = (boxes.odd[count - 1 :: count] == 1) & (boxes.shift[count - 1 :: count] == 0)
    plain &= (lo[:, :-1] == hi[:, :-1]).all(axis=(1, 2))
    width = int(boxes.width[:count].sum())
    places = (width - boxes.first[:count] - boxes.width[:count]).tolist()
    ends = [
        np.bitwise_or.reduce(
            [
                words.shifted(end[plain, at], place, words.count(width))
                for at, place in enumerate(places)
            ]
        )
        for end in (lo, hi)
    ]
    return [Intervals(boxes.owner[plain], *ends), boxes.where(~plain)]
