"""Many sketches of one spec, updated together, with no Python step for a row or a sketch."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from f0beam.sketches.errors import F0Error
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing import elements
from f0beam.sketches.kernels import murmur, screen
from f0beam.sketches.kernels.jit import Ints, Words
from f0beam.sketches.limits import MAX_SECONDS
from f0beam.sketches.lists import Lists, Pile, unlimited
from f0beam.sketches.parameters import Spec
from f0beam.sketches.sets.batch import Batch, StructuredSet, join
from f0beam.sketches.sets.cnf import Formulas
from f0beam.sketches.sets.lowering import lower

_FEW_SETS = 64  # a sketch with fewer sets keeps them as they are: that is smaller than their values
_CHUNK_VALUES = 1 << 21
_KEPT, _LONGEST_STEP = 1 << 13, 1 << 22  # a step over integers aims to keep this many hashes


class Column:
    """`size` sketches. A "group" is a sketch's number; sketch g has `spec.lists` lists from
    g × `spec.lists`."""

    __slots__ = (
        "budget",
        "deferred",
        "kind",
        "nulls",
        "pile",
        "pruned",
        "seen",
        "sets",
        "size",
        "spec",
    )

    def __init__(
        self, spec: Spec, size: int = 1, lists: Lists | None = None, kind: str = ""
    ) -> None:
        self.spec, self.size, self.kind = spec, size, kind
        if lists is None:
            self.pile = Pile(spec.rule, np.full((size * spec.lists, 1), spec.rule.limit, np.uint64))
        else:
            self.pile = Pile.holding(spec.rule, lists)
        self.deferred: list[Batch] = []
        self.budget = MAX_SECONDS
        self.seen: tuple[Words, bool] | None = None  # of `kernels.murmur.keep_below`
        self.nulls = self.sets = self.pruned = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.spec, self.size, self.pile.settle(), self.kind, self.deferred)

    def grow(self, size: int) -> None:
        self.size = size
        self.pile.grow(size * self.spec.lists)

    def list_ids(self, groups: Ints) -> Ints:
        count = self.spec.lists
        return groups if count == 1 else (groups[:, None] * count + np.arange(count)).ravel()

    def update(self, values: Any, groups: Ints | None = None, defer: bool = False) -> None:
        """Add row i of `values` to sketch `groups[i]`, or every row to the one sketch. With
        `groups` or `defer`, sets may wait to be searched together."""
        universe, start = self.spec.universe, 0
        fused = groups is None and self.spec.family == "ideal"
        if isinstance(values, Batch | StructuredSet):
            pieces: Any = [values if isinstance(values, Batch) or groups is not None else [values]]
        else:
            pieces = elements.chunks(values, whole_integers=fused)
        for piece in pieces:
            own = None if groups is None else groups[start:]
            if fused and (integers := elements.plain_integers(piece)) is not None:
                self._add_integers(integers)
                continue
            if universe is None:
                start += self._add_elements(piece, own)
                continue
            batches, nulls = lower(piece, universe)
            self.nulls += nulls
            owned = [
                b.owned_by(np.zeros(len(b), np.int64) if own is None else own[b.owner])
                for b in batches
            ]
            self.add_sets(owned, defer or groups is not None)
            start += len(piece.columns[0] if isinstance(piece, elements.Columns) else piece)

    def _add_integers(self, integers: Words) -> None:
        """Hash and filter in one pass. Steps grow as the bound falls and fewer hashes are kept."""
        method, seed = self.spec.method, elements.murmur_seed(self.spec.parameters.seed)
        self.kind = elements.common_kind(self.kind, "integer" if len(integers) else "")
        step = elements.CHUNK
        while len(integers):
            hashes = np.empty(min(step, len(integers)), np.uint64)
            bound = method._bound(self)
            kernels = screen if screen.pays(seed, bound) else murmur
            kept = kernels.hash_words_below(integers[:step], seed, bound, hashes)
            method._add_hashes(self, hashes[:kept], None)
            integers = integers[step:]
            step = min(max(step * _KEPT // (kept + 1), elements.CHUNK), 2 * step, _LONGEST_STEP)

    def _add_elements(self, values: Any, groups: Ints | None) -> int:
        hashes, valid, kind = elements.hash_column(
            values, elements.murmur_seed(self.spec.parameters.seed)
        )
        self.kind = elements.common_kind(self.kind, kind)
        rows = len(hashes)
        if groups is not None:
            if len(groups) < rows:
                raise F0Error("there are more values than keys")
            groups = groups[:rows].copy() if valid is None else groups[:rows][valid]
        if valid is not None:
            hashes = hashes[valid]
            self.nulls += rows - len(hashes)
        self.spec.method._add_hashes(self, hashes, groups)
        return rows

    def add_sets(self, batches: Sequence[Batch], defer: bool = False) -> None:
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

    def _search(self, batches: Sequence[Batch]) -> None:
        batches = join(batches)
        if not batches:
            return
        if self.size == 1:
            self.spec.method._add_sets(self, batches, np.zeros(1, np.int64))
            return
        groups = np.unique(np.concatenate([batch.owner for batch in batches]))
        ordered = [batch.by_owner() for batch in batches]
        for first in range(0, len(groups), self.chunk):
            chosen = groups[first : first + self.chunk]
            parts = _between(ordered, chosen[0], chosen[-1] + 1)
            owned = [part.owned_by(np.searchsorted(chosen, part.owner)) for part in parts]
            self.spec.method._add_sets(self, owned, chosen)

    @property
    def chunk(self) -> int:
        """How many sketches are filled at a time."""
        return max(1, _CHUNK_VALUES // (self.spec.sizes.threshold * self.spec.sizes.repetitions))

    def adopt(self, spec: Spec, kind: str) -> None:
        """Get ready to merge sketches of this spec and kind, or raise and change nothing."""
        common, kind = self.spec.common(spec), elements.common_kind(self.kind, kind)
        self.kind = kind
        if common != self.spec:
            lists, self.spec, self.seen = self.pile.settle(), common, None
            self.pile = Pile(common.rule, np.full((len(lists), 1), common.rule.limit, np.uint64))
            self.pile.add_lists(np.arange(len(lists)), lists)

    def merge(self, other: "Column", groups: Ints) -> None:
        """Merge the other's sketch i into sketch `groups[i]`."""
        self.adopt(other.spec, other.kind)
        self.pile.add_lists(self.list_ids(groups), other.pile.settle())
        if other.deferred:
            self.add_sets([batch.owned_by(groups[batch.owner]) for batch in other.deferred], True)

    def take(self, groups: Ints) -> "Column":
        """These sketches, each named once."""
        taken = Column(
            self.spec, len(groups), self.pile.settle().take(self.list_ids(groups)), self.kind
        )
        if self.deferred:
            place = np.full(self.size, -1)
            place[groups] = np.arange(len(groups))
            moved = [batch.owned_by(place[batch.owner]) for batch in join(self.deferred)]
            taken.deferred = join([batch.where(batch.owner >= 0) for batch in moved])
        return taken

    def lists(self) -> Lists:
        """The final state, with every deferred set in it."""
        self._search(self.deferred)
        self.deferred = []
        return self.pile.settle()

    def chunks(self) -> Iterator["Column"]:
        """The sketches in order, few enough at a time for their deferred sets to fit as values."""
        if not self.deferred:
            yield self
            return
        lists, count = self.pile.settle(), self.spec.lists
        waiting = [batch.by_owner() for batch in join(self.deferred)]
        for first in range(0, self.size, self.chunk):
            last = min(first + self.chunk, self.size)
            part = Column(
                self.spec, last - first, lists.part(first * count, last * count), self.kind
            )
            part.deferred = [b.owned_by(b.owner - first) for b in _between(waiting, first, last)]
            part.budget = self.budget
            yield part

    def exact_counts(self) -> Ints:
        """The size of each union that its sketch holds whole, and -1 for the others."""
        lists, count = self.lists(), self.spec.lists
        whole = unlimited(lists.limits[::count]) & (not self.spec.parameters.weighted)
        return np.where(whole, lists.sizes[::count], -1)

    def estimate(self, group: int) -> Estimate:
        return self.spec.method._estimate(self.spec, self.lists(), group)


def _between(batches: Sequence[Batch], first: int, last: int) -> list[Batch]:
    """The sets of owners first to last − 1, from batches sorted by owner."""
    runs = [np.arange(*np.searchsorted(batch.owner, (first, last))) for batch in batches]
    return [batch.take(run) for batch, run in zip(batches, runs, strict=True) if len(run)]


def _restore(spec: Spec, size: int, lists: Lists, kind: str, deferred: list[Batch]) -> Column:
    column = Column(spec, size, lists, kind)
    column.deferred = deferred
    return column
