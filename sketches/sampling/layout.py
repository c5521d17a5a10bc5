"""Points as rows of 64-bit cells, and sets as constraints on them (see `kernels.sampling`)."""

import functools
from typing import Any, NamedTuple

import numpy as np

from f0beam.sketches.kernels import sampling as kernels
from f0beam.sketches.kernels import words
from f0beam.sketches.kernels.jit import ONES, Floats, Ints, Words2
from f0beam.sketches.kernels.runs import offsets
from f0beam.sketches.sets.batch import SetBatch
from f0beam.sketches.sets.box_batch import BoxBatch
from f0beam.sketches.sets.boxes import RealBoxes
from f0beam.sketches.sets.equations import Equations
from f0beam.sketches.sets.intervals import Intervals
from f0beam.sketches.sets.universe import WEIGHT_BITS, Bits, Reals


class Constraints(NamedTuple):
    rows: Words2
    starts: Ints
    sizes: Floats  # log2 of each set's count, probability or volume


class PointLayout:
    """A field starts a new cell, and a wide one fills several, lowest bits first. In a weighted
    universe, variable i + 1 is bit i."""

    def __init__(self, universe: Bits | Reals) -> None:
        self.universe = universe
        self.cuts = np.empty(0, np.uint64)
        if isinstance(universe, Reals):
            self.free = np.full(universe.dimensions, ONES)
        elif universe.weights is not None:
            self.free = np.full(words.count(universe.variables), ONES)
            # A certain variable is left out of the constraints, so its bit does not matter.
            self.cuts = universe.cuts[0]
        else:
            widths = np.array([field.width for field in universe.fields])
            self._ends, self._firsts = np.cumsum(widths), offsets((widths + 63) // 64)
            masks = [words.masks(np.array([w]), words.count(w))[0] for w in widths.tolist()]
            self.free = np.concatenate(masks)

    @staticmethod
    @functools.lru_cache(maxsize=16)
    def of(universe: Bits | Reals) -> "PointLayout":
        return PointLayout(universe)

    def constraints(self, batch: SetBatch) -> Constraints | None:
        """The batch for the compiled path, or None if it has to go through Python."""
        universe = self.universe
        if isinstance(batch, RealBoxes):
            count, dimensions = batch.lo.shape
            lo, hi = (corner.ravel().view(np.uint64) for corner in (batch.lo, batch.hi))
            rows = _rows(np.tile(np.arange(dimensions), count), ONES, lo, hi, 0)
            sizes = np.log2(batch.hi - batch.lo).sum(axis=1)
            return Constraints(rows, np.arange(count + 1) * dimensions, sizes)
        assert isinstance(universe, Bits)
        if isinstance(batch, Intervals) and batch.lo.shape[1] > 1:
            return self._by_words(batch, universe)
        if isinstance(batch, Intervals) and len(universe.fields) == 1:
            batch = batch.as_boxes(universe.width)
        if isinstance(batch, Equations) and batch.simple:
            positions = batch.tokens >> 2
            field = np.searchsorted(self._ends, positions, "right") if len(self._ends) > 1 else 0
            bits = 64 * self._firsts[field] + self._ends[field] - 1 - positions
            sizes = batch.density(universe.width) + universe.width
            return self._literals(bits, batch.tokens >> 1 & 1, batch.starts, sizes)
        if not isinstance(batch, BoxBatch) or batch.lo.shape[1] > 1:
            return None
        lo, hi, density = batch.lo[:, 0], batch.hi[:, 0], batch.density(universe.width)
        if universe.weights is not None:
            binding = (lo > 0) | (hi != ONES)
            bits, starts = (batch.first // WEIGHT_BITS)[binding], offsets(binding)[batch.starts]
            return self._literals(bits, (hi != ONES)[binding], starts, density)
        cell = self._firsts[np.searchsorted(self._ends, batch.first, "right")]
        step = batch.odd.astype(np.uint64) << batch.shift.astype(np.uint64)
        return Constraints(_rows(cell, ONES, lo, hi, step), batch.starts, density + universe.width)

    def _literals(self, bits: Ints, values: np.ndarray, starts: Ints, sizes: Floats) -> Constraints:
        rows = np.empty((min(len(bits), len(sizes) * len(self.free)), 5), np.uint64)
        starts, places = starts.astype(np.int64), np.full(len(self.free), -1)
        used = kernels.join_literals(bits, values.astype(np.uint8), starts, rows, places)
        return Constraints(rows[:used], starts, sizes)

    def _by_words(self, batch: Intervals, universe: Bits) -> Constraints | None:
        """Ranges of two words that are a range of each: CIDR blocks, and a genome's intervals."""
        lo, hi, widths = batch.lo, batch.hi, [field.width for field in universe.fields]
        product = (lo[:, 1] == hi[:, 1]) | ((lo[:, 0] == 0) & (hi[:, 0] == ONES))
        if widths not in ([128], [64, 64]) or not product.all():
            return None
        cells = np.tile([0, 1] if widths == [128] else [1, 0], len(lo))
        sizes = np.log2(hi - lo + 1.0).sum(axis=1)
        return Constraints(
            _rows(cells, ONES, lo.ravel(), hi.ravel(), 1), 2 * np.arange(len(lo) + 1), sizes
        )

    def codes(self, points: Words2) -> list[int]:
        """The points as n-bit integers."""
        assert isinstance(self.universe, Bits)
        codes = [0] * len(points)
        for field, first, last in zip(
            self.universe.fields, self._firsts, self._firsts[1:], strict=False
        ):
            values = words.to_ints(np.ascontiguousarray(points[:, first:last]))
            codes = [code << field.width | value for code, value in zip(codes, values, strict=True)]
        return codes

    def points(self, codes: list[int]) -> Words2:
        assert isinstance(self.universe, Bits)
        parts = []
        for field, end in zip(self.universe.fields, self._ends.tolist(), strict=True):
            shift, mask = self.universe.width - end, (1 << field.width) - 1
            parts.append(
                words.from_ints((c >> shift & mask for c in codes), words.count(field.width))
            )
        return np.hstack(parts)


def _rows(*columns: Any) -> Words2:
    rows = np.empty((np.size(columns[0]), len(columns)), np.uint64)
    for place, column in enumerate(columns):
        rows[:, place] = column
    return rows
