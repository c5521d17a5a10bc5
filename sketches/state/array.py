"""Many sketches of one algorithm, updated together, with no Python step for a row or a sketch."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.sketches.errors import F0Error
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing import elements
from f0beam.sketches.hashing.lists import HashLists, PendingValues, unlimited
from f0beam.sketches.hashing.repeats import LEAST_ROWS, RecentValues, used_entries
from f0beam.sketches.kernels import murmur, screen
from f0beam.sketches.kernels.jit import Ints, Words
from f0beam.sketches.limits import MAX_SECONDS
from f0beam.sketches.sets.batch import SetBatch, StructuredSet, between, join, renumbered
from f0beam.sketches.sets.cnf import Formulas
from f0beam.sketches.sets.intervals import Intervals
from f0beam.sketches.sets.lowering import lower
from f0beam.sketches.state.algorithm import Algorithm

FIRST = np.zeros(1, np.int64)  # as `groups`: the one sketch of an array of one
_FEW_SETS = 64  # a sketch with fewer sets keeps them as they are: that is smaller than their values
_CHUNK_VALUES = 1 << 21
_KEPT, _LONGEST_STEP = 1 << 15, 1 << 22  # a step over integers aims to keep this many hashes
_LONG_COLUMN = 1 << 19  # rows, beside which a large cache of repeats is small
_IDLE_BOUND = 1 << 60  # over it, so many hashes pass that to filter them twice does not pay
_WIDE_BOUND = 1 << 59  # under it, so few hashes are kept that repeats cost nothing more


class SketchArray:
    """`size` sketches. A "group" is a sketch's number, and `kind` the kind of its elements.

    `deferred` sets wait to be searched together. A search that is predicted to take over `budget`
    seconds is refused. `nulls`, `sets` and `pruned` count the work, for Beam's metrics.
    """

    __slots__ = (
        "algorithm", "budget", "deferred", "kind", "nulls", "pruned", "recent", "sets", "size",
        "values", "wide",
    )  # fmt: skip

    def __init__(
        self, algorithm: Algorithm, size: int = 1, lists: HashLists | None = None, kind: str = ""
    ) -> None:
        self.algorithm, self.size, self.kind = algorithm, size, kind
        self.values = _nothing(algorithm, size if lists is None else 0)
        if lists is not None:
            self.values.hold(lists)
        self.deferred: list[SetBatch] = []
        self.budget = MAX_SECONDS
        self.recent: RecentValues | None = None  # what the first sketch has been given
        self.wide = False  # whether an integer of 2⁶³ or more came since it was made or loaded
        self.nulls = self.sets = self.pruned = 0

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self.algorithm, self.size, self.values.settle(), self.kind
        return SketchArray, arguments, (None, {"deferred": self.deferred, "budget": self.budget})

    @property
    def nbytes(self) -> int:
        limits = self.values.limits
        held = 8 * limits.shape[1] * self.values.count + 2 * limits.nbytes
        return held + sum(batch.nbytes for batch in self.deferred)

    def grow(self, size: int) -> None:
        self.size = size
        self.values.grow(size * self.algorithm.list_count)

    def update(self, values: Any, groups: Ints | None = None, defer: bool = False) -> None:
        """Add row i of `values` to sketch `groups[i]`, or every row to the one sketch. With
        `groups` or `defer`, sets may wait to be searched together."""
        universe, start = self.algorithm.universe, 0
        fused = groups is None and self.algorithm.family == "ideal"
        if isinstance(values, SetBatch | StructuredSet):
            whole = isinstance(values, SetBatch) or groups is not None
            parts: Any = [values if whole else [values]]
        elif fused and universe is None:
            parts = self._sifted(values)
        else:
            parts = elements.chunks(values, whole_integers=fused)
        for part in parts:
            own = None if groups is None else groups[start:]
            if fused and (integers := elements.plain_integers(part)) is not None:
                self._add_integers(integers)
                continue
            if universe is None:
                start += self._add_elements(part, own)
                continue
            batches, nulls = lower(part, universe)
            self.nulls += nulls
            owned = [
                b.owned_by(np.zeros(len(b), np.int64) if own is None else own[b.owner])
                for b in batches
            ]
            self.add_sets(owned, defer or groups is not None)
            start += len(part.columns[0] if isinstance(part, elements.Columns) else part)

    def _sifted(self, values: Any) -> Iterator[Any]:
        """As `elements.chunks`, with fewer repeats."""
        for column in [values] if isinstance(values, pa.Array) else elements.chunks(values, True):
            if isinstance(column, np.ndarray) and elements.plain_integers(column) is not None:
                buffers = [None, pa.py_buffer(column)]
                column = pa.Array.from_buffers(pa.int64(), len(column), buffers)
            if isinstance(column, pa.Array):
                for piece in self._without_repeats(column):
                    yield from elements.chunks(piece, True)
            else:
                yield column

    def _without_repeats(self, column: pa.Array) -> Iterator[pa.Array]:
        """Columns with the same union, for the one sketch, which must take each before the next.
        Once it has a low limit, to look for repeats costs more than to hash them."""
        if len(column) >= LEAST_ROWS and isinstance(column, pa.DictionaryArray):
            if not column.dictionary.null_count and len(column.dictionary) <= len(column):
                self.nulls += column.null_count
                column = used_entries(column)
            yield column
            return
        step = elements.CHUNK
        while len(column) >= LEAST_ROWS and self.algorithm.bound(self.values) > _WIDE_BOUND:
            self.recent = self.recent or RecentValues()
            if not self.recent.suits(column.type):
                break
            self.recent.roomy |= len(column) >= _LONG_COLUMN
            piece, column, step = column[:step], column[step:], min(2 * step, _LONGEST_STEP)
            news = self.recent.news(piece)
            self.nulls += piece.null_count - news.null_count
            yield news
        yield column

    def _add_integers(self, integers: Words) -> None:
        """Hash and filter in one pass. Steps grow as the bound falls and fewer hashes are kept."""
        seed = elements.murmur_seed(self.algorithm.parameters.seed)
        self.kind = elements.common_kind(self.kind, "integer" if len(integers) else "")
        step = elements.CHUNK
        while len(integers):
            part, integers = integers[:step], integers[step:]
            hashes, bound = np.empty(len(part), np.uint64), self.algorithm.bound(self.values)
            if bound > _IDLE_BOUND:
                murmur.hash_words(part, seed, hashes)
                kept = len(part)
            else:
                kernels = screen if screen.pays(seed, bound) else murmur
                kept = kernels.hash_words_below(part, seed, bound, hashes)
            self.algorithm.add_hashes(self.values, hashes[:kept], None, self.budget)
            step = min(max(step * _KEPT // (kept + 1), elements.CHUNK), 2 * step, _LONGEST_STEP)

    def _add_elements(self, values: Any, groups: Ints | None) -> int:
        seed = elements.murmur_seed(self.algorithm.parameters.seed)
        hashes, valid, kind = elements.hash_column(values, seed)
        self.kind = elements.common_kind(self.kind, kind)
        self.wide = self.wide or (kind == "integer" and elements.has_wide_integers(values))
        rows = len(hashes)
        if groups is not None:
            if len(groups) < rows:
                raise F0Error("there are more values than keys")
            groups = np.require(groups[:rows] if valid is None else groups[:rows][valid], None, "C")
        if valid is not None:
            hashes = hashes[valid]
            self.nulls += rows - len(hashes)
        if self.algorithm.family in ("toeplitz", "xor"):  # to the paper's hashes, a 64-bit point
            owner = np.zeros(len(hashes), np.int64) if groups is None else groups.copy()
            self.add_sets([Intervals(owner, hashes[:, None], hashes[:, None])])
        else:
            self.algorithm.add_hashes(self.values, hashes, groups, self.budget)
        return rows

    def add_sets(self, batches: Sequence[SetBatch], defer: bool = False) -> None:
        """Add sets that are owned by groups. With `defer`, sketches with few may keep them."""
        self.sets += sum(map(len, batches))
        now = [batch for batch in batches if not defer or isinstance(batch, Formulas)]
        waiting = self.deferred + [b for b in batches if defer and not isinstance(b, Formulas)]
        if sum(map(len, waiting)) > 2 * _FEW_SETS * self.size:
            waiting = join(waiting)
            counts = sum(np.bincount(batch.owner, minlength=self.size) for batch in waiting)
            many = np.asarray(counts) >= _FEW_SETS
            now += [batch.where(many[batch.owner]) for batch in waiting]
            waiting = [batch.where(~many[batch.owner]) for batch in waiting]
        self._search(now)
        self.deferred = waiting  # only now, so that a search that is refused loses no earlier set

    def _search(self, batches: Sequence[SetBatch]) -> None:
        batches = join(batches)
        if not batches:
            return
        if self.size == 1:
            self.pruned += self.algorithm.add_sets(self.values, batches, FIRST, self.budget)
            return
        groups = np.unique(np.concatenate([batch.owner for batch in batches]))
        ordered = [batch.by_owner() for batch in batches]
        for first, last in self._ranges(ordered, groups):
            chosen = groups[first:last]
            parts = between(ordered, chosen[0], chosen[-1] + 1)
            owned = [part.owned_by(np.searchsorted(chosen, part.owner)) for part in parts]
            self.pruned += self.algorithm.add_sets(self.values, owned, chosen, self.budget)

    def _ranges(self, batches: Sequence[SetBatch], groups: Ints) -> Iterator[tuple[int, int]]:
        """Runs of `groups` whose hash values are few enough to be found at a time."""
        algorithm, width = self.algorithm, self.algorithm.width
        values = np.full(len(groups), float(algorithm.sizes.threshold))
        if algorithm.list_threshold and not any(isinstance(b, Formulas) for b in batches):
            shares = [batch.measure(width, self.size)[0][groups] for batch in batches]
            members = np.exp2(np.minimum(np.logaddexp2.reduce(shares) + width, 60))
            values = np.minimum(values, members + 16)
        places = np.cumsum(values) * algorithm.sizes.repetitions // _CHUNK_VALUES
        cuts = np.flatnonzero(np.diff(places, prepend=-1)).tolist()
        return zip(cuts, [*cuts[1:], len(groups)], strict=True)

    def adopt(self, algorithm: Algorithm, kind: str) -> None:
        """Get ready to merge sketches of this algorithm and kind, or raise and change nothing."""
        common, kind = self.algorithm.common(algorithm), elements.common_kind(self.kind, kind)
        self.kind = kind
        if common != self.algorithm:
            lists = self.values.settle()
            self.algorithm, self.values = common, _nothing(common, self.size)
            self.values.add_lists(np.arange(len(lists)), lists)

    def merge(self, other: "SketchArray", groups: Ints) -> None:
        """Merge the other's sketch i into sketch `groups[i]`."""
        self.adopt(other.algorithm, other.kind)
        self.wide |= other.wide
        lists = other.values.settle()
        self.values.add_lists(self.algorithm.list_ids(groups), lists)
        if other.deferred:
            self.add_sets([batch.owned_by(groups[batch.owner]) for batch in other.deferred], True)

    def take(self, groups: Ints) -> "SketchArray":
        """These sketches, each named once."""
        lists = self.values.settle().take(self.algorithm.list_ids(groups))
        taken = SketchArray(self.algorithm, len(groups), lists, self.kind)
        taken.deferred, taken.budget = renumbered(self.deferred, groups, self.size), self.budget
        return taken

    def lists(self) -> HashLists:
        """The final state, with every deferred set in it."""
        self._search(self.deferred)
        self.deferred = []
        return self.values.settle()

    def chunks(self) -> Iterator["SketchArray"]:
        """The sketches in order, few enough at a time for their deferred sets to fit as values."""
        if not self.deferred:
            yield self
            return
        lists, count = self.values.settle(), self.algorithm.list_count
        waiting = [batch.by_owner() for batch in join(self.deferred)]
        for first, last in (
            self._ranges(waiting, np.arange(self.size)) if waiting else [(0, self.size)]
        ):
            held = lists.part(first * count, last * count)
            part = SketchArray(self.algorithm, last - first, held, self.kind)
            part.deferred = [b.owned_by(b.owner - first) for b in between(waiting, first, last)]
            part.budget = self.budget
            yield part

    def parts(self, most: int, most_bytes: int) -> Iterator["SketchArray"]:
        """The final sketches in order, about so many and so many bytes at a time."""
        lists, count = self.lists(), self.algorithm.list_count
        ends = lists.starts[count::count] * 8 * lists.limits.shape[1]
        places = ends // most_bytes + np.arange(self.size) // most
        cuts = np.flatnonzero(np.diff(places)) + 1
        for first, last in itertools.pairwise([0, *cuts.tolist(), self.size]):
            held = lists.part(first * count, last * count)
            yield SketchArray(self.algorithm, last - first, held, self.kind)

    def exact_counts(self) -> Ints:
        """The size of each union that its sketch holds whole, and -1 for the others."""
        lists, count = self.lists(), self.algorithm.list_count
        whole = unlimited(lists.limits[::count]) & (not self.algorithm.parameters.weighted)
        sizes = lists.sizes[::count]
        return np.where(whole & (sizes <= self.algorithm.most_exact), sizes, -1)

    def estimate(self, group: int) -> Estimate:
        return self.algorithm.compute_est(self.lists(), group)


def _nothing(algorithm: Algorithm, size: int) -> PendingValues:
    limits = np.full((size * algorithm.list_count, 1), algorithm.new_limit, np.uint64)
    return PendingValues(
        algorithm.process_update, limits, algorithm.new_limit, capacity=algorithm.capacity
    )
