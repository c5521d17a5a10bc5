"""The unions themselves, kept beside their sketches for as long as they are small."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from f0beam.sketches.exact.budget import MOST_CORNERED
from f0beam.sketches.exact.runs import merge_runs, run_sizes
from f0beam.sketches.exact.size import exact_size
from f0beam.sketches.kernels.jit import Ints
from f0beam.sketches.sets.batch import SetBatch, between, join, renumbered
from f0beam.sketches.sets.box_batch import BoxBatch
from f0beam.sketches.sets.boxes import RealBoxes
from f0beam.sketches.sets.cnf import Formulas
from f0beam.sketches.sets.intervals import Intervals, from_boxes
from f0beam.sketches.sets.universe import Bits, Reals

MOST_RUNS = 1_200_000  # of one union
MOST_BYTES = 1 << 19  # of one union's other sets
MOST_SETS = 4096
_MOST_CORNERED_BYTES = 32 << 20
_LEAST_WAITING = (
    1 << 18
)  # intervals are merged once so many wait, and a third as many as are merged


class KeptSets:
    """The sets of `size` unions, owned by their numbers. A union that outgrows its budget is
    `spilled`: its sets are handed back to be hashed, and no later one is kept."""

    def __init__(self, universe: Bits | Reals, size: int = 0) -> None:
        self.universe = universe
        self.spilled = np.zeros(size, bool)
        self._runs: list[Intervals] = []
        self._others: list[SetBatch] = []
        self._merged = self._waiting = 0
        self._load = np.zeros((2, size))  # the other sets of each union, and their bytes

    @property
    def nbytes(self) -> int:
        return sum(batch.nbytes for batch in self.batches())

    def batches(self) -> list[SetBatch]:
        return [*self._runs, *self._others]

    def grow(self, size: int) -> None:
        if more := size - len(self.spilled):
            self.spilled = np.pad(self.spilled, (0, more))
            self._load = np.pad(self._load, ((0, 0), (0, more)))

    def add(self, batches: Sequence[SetBatch], spill: Ints | None = None) -> list[SetBatch]:
        """Keep these sets, and give up the unions `spill`. Returns the sets that are not kept."""
        before, refused, large = int(self.spilled.sum()), [], self._large()
        if spill is not None:
            self.spilled[spill] = True
        for batch in filter(len, batches):
            if isinstance(batch, Formulas):
                self.spilled[batch.owner] = True
            gone = self.spilled[batch.owner]
            refused += [batch.where(gone)] if gone.any() else []
            for part in () if gone.all() else filter(len, self._parts(batch.where(~gone))):
                self._keep(part)
        self._spill_unless_cornered(self._large() & ~large)
        self.spilled |= (self._load[0] > MOST_CORNERED) | (self._load[1] > _MOST_CORNERED_BYTES)
        if self._waiting > max(self._merged // 3, _LEAST_WAITING):
            self._merge_runs()
        return refused + (self._release() if self.spilled.sum() > before else [])

    def _large(self) -> np.ndarray:
        """Which unions are kept only if they are boxes that share a corner. Real boxes have no
        sketch to go to, so more of them are kept in any case."""
        most_bytes = MOST_BYTES << (4 if isinstance(self.universe, Reals) else 0)
        return np.asarray((self._load[0] > MOST_SETS) | (self._load[1] > most_bytes))

    def _spill_unless_cornered(self, chosen: np.ndarray) -> None:
        """Boxes that share no corner never will, so it does not matter when this is asked."""
        chosen = chosen & ~self.spilled
        if not chosen.any():
            return
        weighted = isinstance(self.universe, Bits) and self.universe.weights is not None
        for batch in join([batch.where(chosen[batch.owner]) for batch in self._others]):
            self.spilled[batch.owner if weighted else _without_corner(batch)] = True

    def _parts(self, batch: SetBatch) -> Sequence[SetBatch]:
        plain = isinstance(self.universe, Bits) and self.universe.weights is None
        return from_boxes(batch) if plain and isinstance(batch, BoxBatch) else [batch]

    def _keep(self, batch: SetBatch) -> None:
        if isinstance(batch, Intervals):
            self._runs.append(batch)
            self._waiting += len(batch)
            return
        self._others.append(batch)
        counts = np.bincount(batch.owner, minlength=len(self.spilled))
        self._load[0] += counts
        self._load[1] += np.bincount(batch.owner, batch.bytes_of_each(), len(self.spilled))

    def _merge_runs(self) -> None:
        if self._waiting:
            self._runs = [merge_runs(self._runs)]
            self._merged, self._waiting = len(self._runs[0]), 0
            if self._merged > MOST_RUNS:
                counts = np.bincount(self._runs[0].owner, minlength=len(self.spilled))
                self.spilled |= counts > MOST_RUNS

    def _release(self) -> list[SetBatch]:
        released = [batch.where(self.spilled[batch.owner]) for batch in self.batches()]
        self._runs = [r for run in self._runs if len(r := run.where(~self.spilled[run.owner]))]
        self._others = join([batch.where(~self.spilled[batch.owner]) for batch in self._others])
        self._merged = min(self._merged, sum(map(len, self._runs)))
        self._waiting = self._waiting if self._runs else 0
        return list(filter(len, released))

    def settle(self) -> list[SetBatch]:
        """Merge the intervals that wait. Returns the sets that are then no longer kept."""
        before = int(self.spilled.sum())
        self._merge_runs()
        self._spill_unless_cornered(self._large())
        self._others = [batch.by_owner() for batch in join(self._others)]
        return self._release() if self.spilled.sum() > before else []

    def take(self, groups: Ints) -> "KeptSets":
        taken = KeptSets(self.universe, len(groups))
        taken.spilled = self.spilled[groups]
        for batch in renumbered(self.batches(), groups, len(self.spilled)):
            taken._keep(batch)
        return taken

    def sets(self, group: int) -> list[SetBatch] | None:
        """Of one union, once settled; None if it is spilled."""
        return None if self.spilled[group] else between(self.batches(), group, group + 1)

    def sizes(self) -> list[int | Fraction | None]:
        """The exact size of each union, once settled, or None where that is not cheap."""
        simple = run_sizes(self._runs[0]) if self._runs else {}
        sizes: list[int | Fraction | None] = [simple.get(g, 0) for g in range(len(self.spilled))]
        for group in np.flatnonzero(self.spilled | (self._load[0] > 0)).tolist():
            sets = self.sets(group)
            sizes[group] = None if sets is None else exact_size(sets, self.universe)
        return sizes


def _without_corner(batch: SetBatch) -> Ints:
    """The owners whose sets are not plain boxes that, in each dimension, share an end."""
    if not isinstance(batch, BoxBatch | RealBoxes):
        return batch.owner
    batch = batch.by_owner()
    owners, firsts, places = np.unique(batch.owner, return_index=True, return_inverse=True)
    dimensions = int(batch.starts[1]) if isinstance(batch, BoxBatch) else batch.lo.shape[1]
    shared = np.zeros((len(owners), dimensions), bool)
    for end in (batch.lo, batch.hi):
        own = end.reshape(len(batch), dimensions, -1)
        shared |= np.logical_and.reduceat((own == own[firsts[places]]).all(axis=2), firsts)
    if isinstance(batch, BoxBatch):
        plain = ((batch.odd == 1) & (batch.shift == 0)).reshape(len(batch), dimensions)
        shared &= np.logical_and.reduceat(plain, firsts)
    return np.asarray(owners[~shared.all(axis=1)])
