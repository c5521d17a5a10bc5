"""A sketch for each key of a table. A single sketch is the table of one row, and no key column."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.sketches.errors import IncompatibleSketches, TooCostly
from f0beam.sketches.estimate import Estimate, real
from f0beam.sketches.exact.kept import KeptSets
from f0beam.sketches.hashing import elements
from f0beam.sketches.kernels.jit import Ints
from f0beam.sketches.limits import MAX_SECONDS
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.rows import COLUMN, Hints, KeyedBatch, SetRows
from f0beam.sketches.sampling.sampler import sample_volume
from f0beam.sketches.seal import warn_of_sketches
from f0beam.sketches.sets.batch import SetBatch, StructuredSet
from f0beam.sketches.sets.cnf import Formulas
from f0beam.sketches.sets.lowering import lower
from f0beam.sketches.sets.universe import Bits, Reals
from f0beam.sketches.state.algorithm import Algorithm
from f0beam.sketches.state.array import FIRST, SketchArray
from f0beam.sketches.state.keys import KeyIndex, Keys, columns, common_key_kind, shard_numbers
from f0beam.sketches.storage import codec

_SEARCHED = 1 << 17  # sets at a time, which bounds a search's scratch arrays
_CHUNK_ROWS, _CHUNK_BYTES = 1 << 17, 16 << 20


@dataclass(frozen=True)
class Recipe:
    """What a table is made by: a `sketch` and its parameters.

    With `exact`, small unions are kept whole beside the sketches. A search that is predicted to
    take over `budget` seconds is refused.
    """

    sketch: str
    parameters: Parameters
    exact: bool = False
    budget: float = MAX_SECONDS

    @staticmethod
    def of(algorithm: Algorithm) -> "Recipe":
        return Recipe(algorithm.name, algorithm.parameters)

    @staticmethod
    def named(sketch: str, parameters: Parameters, budget: float = MAX_SECONDS) -> "Recipe":
        """Under "auto" it is Minimum, with small unions kept whole; or the compact Estimation."""
        if sketch != "auto":
            return Recipe(sketch, parameters, False, budget).checked()
        name = "estimation" if parameters.profile == "compact" else "minimum"
        return Recipe(name, parameters, True, budget).checked()

    def checked(self) -> "Recipe":
        """Raises unless the sketch takes these parameters. Rows may yet bring a universe."""
        if self.parameters.universe or not self.parameters.family:
            _ = self.algorithm
        return self

    def in_universe(self, universe: Bits | Reals | None) -> "Recipe":
        if universe == self.parameters.universe:
            return self
        return replace(self, parameters=replace(self.parameters, universe=universe))

    @functools.cached_property
    def few(self) -> int:
        """So many elements, at most 64, are sure to be counted exactly."""
        algorithm = self.algorithm
        return (
            min(algorithm.list_threshold - 1, algorithm.most_exact, 64)
            if algorithm.family == "ideal"
            else -1
        )

    @property
    def algorithm(self) -> Algorithm:
        """Real boxes have none, so theirs is that of elements, whose sketches stay empty."""
        volume = self.exact and isinstance(self.parameters.universe, Reals)
        parameters = replace(self.parameters, universe=None) if volume else self.parameters
        return Algorithm.of(self.sketch, parameters)


@dataclass(frozen=True)
class Traits:
    """What all the tables of one result must agree on, though they share no key."""

    algorithm: Algorithm
    kind: str
    key_kinds: tuple[tuple[str, str], ...]
    source: str = field(compare=False)  # a file that they came from
    columns: frozenset[Any] = frozenset()  # the values of the key `COLUMN` that have this kind


def check_alike(tables: Sequence[Traits]) -> None:
    """Refuse a mix of seeds, kinds of value or kinds of key, and name two of the files."""
    seen: list[Traits] = []
    for traits in dict.fromkeys(tables):
        for other in seen:
            try:
                for (name, ours), (_, theirs) in zip(
                    other.key_kinds, traits.key_kinds, strict=False
                ):
                    common_key_kind(name, ours, theirs)
                if other.algorithm.universe == traits.algorithm.universe:
                    other.algorithm.common(traits.algorithm)
                    if COLUMN not in dict(traits.key_kinds):
                        elements.common_kind(other.kind, traits.kind)
            except IncompatibleSketches as error:
                raise _between(other.source, traits.source, error) from None
        seen = [*seen[:50], traits]
    _check_columns(tables)


def _check_columns(tables: Sequence[Traits]) -> None:
    """Each value of the key `COLUMN` has one kind, whatever its other keys."""
    first: dict[Any, Traits] = {}
    for traits in tables:
        for column in traits.columns:
            other = first.setdefault(column, traits)
            try:
                elements.common_kind(other.kind, traits.kind)
            except IncompatibleSketches as error:
                named = IncompatibleSketches(f"in the column {column!r}, {error}")
                raise _between(other.source, traits.source, named) from None


def _between(first: str, second: str, error: IncompatibleSketches) -> IncompatibleSketches:
    names = " and ".join(sorted({first, second} - {""}))
    return IncompatibleSketches(f"{names}: {error}" if names else error)


class SketchTable:
    """Row i of `keys` has sketch i of `sketches`, and union i of `kept`."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.hints, self.source = recipe, Hints(), ""
        self.sketches = SketchArray(recipe.algorithm, 0)
        self.sketches.budget = recipe.budget
        universe = recipe.parameters.universe
        self.kept = KeptSets(universe) if recipe.exact and universe else None
        self.name = ""  # of a finished table: its shard, the runner's attempt, and its number
        self.partial = False  # whether other workers are searching some of a CNF's repetitions
        self.known: list[Estimate | None] | None = None  # answers that need no sketch
        self._index: KeyIndex | None = None
        self._keys: pa.Table | None = None  # where they are not in the index
        self._key_kinds: dict[str, str] = {}

    @staticmethod
    def of(array: SketchArray) -> "SketchTable":
        table = SketchTable(Recipe.of(array.algorithm))
        table.sketches = array
        return table

    def __len__(self) -> int:
        return self.sketches.size

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_index": None, "_keys": self.keys if self._key_kinds else None}

    @property
    def keys(self) -> pa.Table:
        if self._index is not None:
            return self._index.table()
        return pa.table({}) if self._keys is None else self._keys

    @property
    def nbytes(self) -> int:
        keys = 0 if self._index is None else self._index.nbytes
        return keys + self.sketches.nbytes + (self.kept.nbytes if self.kept else 0)

    @property
    def parameters(self) -> Parameters:
        """With the epsilon that merging has left."""
        universe = self.recipe.parameters.universe
        return replace(self.sketches.algorithm.parameters, universe=universe)

    @property
    def lane(self) -> str:
        """A table's sketches are of one kind of value. Under the key `COLUMN` they need not be, so
        such tables are kept apart by their kind."""
        return self.sketches.kind if COLUMN in self._key_kinds else ""

    @property
    def traits(self) -> Traits:
        kinds = tuple(self._key_kinds.items())
        filled = self.keys[COLUMN].filter(~self.empty_rows()).unique() if self.lane else ()
        names = frozenset(name.as_py() for name in filled)
        return Traits(self.sketches.algorithm, self.sketches.kind, kinds, self.source, names)

    def groups(self, keys: Keys) -> Ints:
        """The row of each key. New keys get new rows."""
        groups, size = FIRST, 1
        if keys:
            if self._index is None:
                self._index = KeyIndex()
                if self._keys is not None:
                    self._index.number(columns(self._keys))
            groups = self._index.number(keys)
            size, self._keys, self._key_kinds = self._index.count, None, self._index.kinds
        if size > len(self):
            self.sketches.grow(size)
            if self.kept:
                self.kept.grow(size)
        return groups

    def add(self, batch: KeyedBatch) -> Ints:
        """Returns the row of each of the batch's keys."""
        rows = batch.rows
        self.hints |= rows.hints
        self.source = self.source or (rows.origin.name if rows.origin else "")
        kind = self.sketches.kind
        with rows.blamed():
            groups = self.groups(batch.keys)
            self._add(groups, rows.values)
        if not kind and self.sketches.kind == "bytes" and rows.origin is None:
            warn_of_sketches(rows.values)  # for files, the reader does
        if self.sketches.wide:
            self.hints |= Hints(wide=True)
        return groups

    def _add(self, groups: Ints, values: Any) -> None:
        shared = len(groups) == 1
        if isinstance(values, codec.StoredRun):
            chosen = None if len(self) == 1 else np.resize(groups, len(values.stored))
            codec.decode(self.sketches, values, chosen)
        elif isinstance(values, SetRows):
            self.partial |= any(isinstance(b, Formulas) and b.shares > 1 for b in values)
            owners = (np.full(len(b), groups[0]) if shared else groups[b.owner] for b in values)
            self._add_sets([b.owned_by(owner) for b, owner in zip(values, owners, strict=True)])
        elif self.kept:
            one = isinstance(values, StructuredSet | SetBatch)
            for part in [[values]] if one else elements.chunks(values):
                batches, nulls = lower(part, self.kept.universe)
                self.sketches.nulls += nulls
                self._add(groups if shared else groups[: len(part)], SetRows(batches))
                groups = groups if shared else groups[len(part) :]
        elif len(self) == 1:
            self.sketches.update(values)
        elif len(groups):
            self.sketches.update(values, np.broadcast_to(groups, 1 << 40) if shared else groups)

    def _add_sets(self, batches: Sequence[SetBatch], spill: Ints | None = None) -> None:
        self._hash(self.kept.add(batches, spill) if self.kept else batches)

    def _hash(self, batches: Sequence[SetBatch]) -> None:
        if batches and isinstance(self.recipe.parameters.universe, Reals):
            raise TooCostly("there are too many real-valued boxes to keep: use the sampling sketch")
        defer = len(self) > 1
        self.sketches.add_sets([batch for batch in batches if len(batch) <= _SEARCHED], defer)
        for batch in (batch for batch in batches if len(batch) > _SEARCHED):
            step = -(-len(batch) // _SEARCHED)  # every so-manyth, so that the first sets a limit
            for first in range(step):
                self.sketches.add_sets([batch.take(np.arange(first, len(batch), step))], defer)

    def merge(self, other: "SketchTable", groups: Ints | None = None) -> None:
        """Merge the other's rows into those with their keys, or into `groups`."""
        try:
            if groups is None:
                groups = self.groups(columns(other.keys))[: len(other)]
            self.sketches.merge(other.sketches, groups)
        except IncompatibleSketches as error:
            raise _between(self.source, other.source, error) from None
        self.hints, self.source = self.hints | other.hints, self.source or other.source
        self.partial |= other.partial
        if other.kept:
            sets = [batch.owned_by(groups[batch.owner]) for batch in other.kept.batches()]
            self._add_sets(sets, groups[other.kept.spilled])
        elif self.kept:
            self._add_sets([], groups)

    def take(self, groups: Ints, keys: Keys | None = None) -> "SketchTable":
        """These rows, each named once; under other `keys`, if any are given."""
        taken = self._with(
            self.sketches.take(groups), self.keys.take(groups) if self._key_kinds else None
        )
        taken.kept = self.kept and self.kept.take(groups)
        if self.known is not None:
            taken.known = [self.known[group] for group in groups.tolist()]
        if keys is not None:
            index = KeyIndex()
            if keys:
                index.number(keys)
            taken._keys, taken._key_kinds = pa.table(keys) if keys else None, index.kinds
        return taken

    def without_keys(self) -> "SketchTable":
        """The union of all the rows."""
        if not self._key_kinds:
            return self
        whole = SketchTable(self.recipe)
        whole.groups({})
        whole.merge(self, np.zeros(len(self), np.int64))
        return whole

    def _with(self, sketches: SketchArray, keys: pa.Table | None) -> "SketchTable":
        table = object.__new__(SketchTable)
        vars(table).update(vars(self), sketches=sketches, kept=None, known=None, _index=None)
        table._keys, table._key_kinds = keys, dict(self._key_kinds)
        return table

    def empty_rows(self) -> np.ndarray:
        """Which rows are sure to stand for the empty set."""
        lists, algorithm = self.sketches.values.settle(), self.sketches.algorithm
        untouched = (lists.sizes == 0) & (lists.limits[:, 0] == algorithm.new_limit)
        empty = untouched.reshape(-1, algorithm.list_count).all(axis=1)
        for batch in [*self.sketches.deferred, *(self.kept.batches() if self.kept else ())]:
            empty[batch.owner] = False
        return np.asarray(empty & (not self.partial))

    def encoded(self) -> pa.Array:
        """The bytes of each sketch. The lane in which an empty one ends up depends on how the input
        was split, so it is stored without a kind."""
        stored = codec.encode_all(self.sketches)
        if not self.lane:
            return stored
        blank = codec.encode_all(SketchArray(self.sketches.algorithm))[0]
        return pc.if_else(self.empty_rows(), blank, stored)

    def settle(self) -> None:
        """Bring the kept unions to their smallest form."""
        if self.kept:
            self._hash(self.kept.settle())

    def shards(
        self, count: int, ignoring: Sequence[str] = ()
    ) -> Iterator[tuple[int, "SketchTable"]]:
        """The rows dealt out by their keys, but for the key columns `ignoring`."""
        self.settle()
        keys = {name: key for name, key in columns(self.keys).items() if name not in ignoring}
        if not keys or not len(self):
            yield 0, self
            return
        numbers = shard_numbers(keys, count)
        order = np.argsort(numbers, kind="stable")
        for groups in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            yield int(numbers[groups[0]]), self.take(groups)

    def split(self, most: int) -> Iterator["SketchTable"]:
        """The rows in tables of about `most` bytes."""
        count = min(-(-self.nbytes // most), len(self))
        if count <= 1:
            yield self
        else:
            yield from map(self.take, np.array_split(np.arange(len(self)), count))

    def finished(self, sketches: bool, exact: bool = True) -> Iterator["SketchTable"]:
        """The rows in order, in tables of a bounded size with no work left in them. Unless the
        `sketches` are wanted, a union whose size is `known` is never hashed. Without
        `exact`, none is known."""
        self.settle()
        known = self._known() if exact else None
        if self.kept and not exact:
            known = [None for _ in range(len(self))]
        array, keys, first = self.sketches, self.keys, 0
        if self.kept and known is not None and not isinstance(self.kept.universe, Reals):
            wanted = np.array([sketches or size is None for size in known], bool)
            hashed = self._with(array.take(np.arange(len(self))), None)
            hashed._hash([batch.where(wanted[batch.owner]) for batch in self.kept.batches()])
            array = hashed.sketches
        for chunk in array.chunks():
            for part in chunk.parts(_CHUNK_ROWS, _CHUNK_BYTES):
                rows = np.arange(first, first + part.size)
                table = self._with(part, keys.take(rows) if self._key_kinds else None)
                table.known = known and known[first : first + part.size]
                first += part.size
                yield table

    def _known(self) -> list[Estimate | None] | None:
        if not self.kept:
            return self.known
        parameters, known = self.parameters, list[Estimate | None]()
        for group, size in enumerate(self.kept.sizes()):
            if size is not None:
                known.append(Estimate.exactly(real(Fraction(size)) if parameters.real else size))
            elif isinstance(parameters.universe, Reals):
                known.append(sample_volume(self.kept.sets(group) or [], parameters))
            else:
                known.append(None)
        return known

    def estimates(self) -> tuple[Ints, dict[int, Estimate]]:
        """Of a finished table: each exact count or -1, and the estimates of the rows with -1."""
        counts = self.sketches.exact_counts()
        others = {group: size for group, size in enumerate(self.known or ()) if size is not None}
        unknown = counts < 0
        unknown[list(others)] = False
        counts[list(others)] = -1
        rest = np.flatnonzero(unknown)
        computed = self.sketches.algorithm.compute_ests(self.sketches.lists(), rest)
        others.update(zip(rest.tolist(), computed, strict=True))
        return counts, dict(sorted(others.items()))

    def estimate(self) -> Estimate:
        """Of the first row."""
        counts, others = next(self.finished(sketches=False)).estimates()
        return others[0] if others else Estimate.exactly(int(counts[0]))


def one_row_a_key(tables: Sequence[SketchTable], ignoring: Sequence[str] = ()) -> list[SketchTable]:
    """Tables of different parameters, with each key in just one: the coarsest of those that had
    it. A key whose sketches differ in more than epsilon is refused, but an empty set lies in any
    universe. Keys that differ only in the columns `ignoring` go together."""
    if len(tables) < 2:
        return list(tables)
    # A table without a lane would take that of the first rows to move in, and refuse the others.
    ordered = sorted(tables, key=lambda table: (not table.lane, -table.parameters.epsilon))
    if len({table.parameters.universe for table in tables}) > 1:
        ordered = _empty_rows_last(ordered)
    index, homes, settled = KeyIndex(), np.zeros(0, np.int64), list[SketchTable]()
    for table in ordered:
        keys = {name: key for name, key in columns(table.keys).items() if name not in ignoring}
        try:
            numbers = index.number(keys) if keys else np.zeros(len(table), np.int64)
        except IncompatibleSketches as error:
            raise _between(ordered[0].source, table.source, error) from None
        new = numbers >= len(homes)
        for home in np.unique(homes[numbers[~new]]).tolist():
            rows = np.flatnonzero(~new)[homes[numbers[~new]] == home]
            _move_in(settled[home], table.take(rows))
        if new.any() or not len(numbers):
            homes = np.append(homes, np.full(len(np.unique(numbers[new])), len(settled)))
            settled.append(table if new.all() else table.take(np.flatnonzero(new)))
    return _one_table_a_recipe(settled)


def _one_table_a_recipe(tables: Sequence[SketchTable]) -> list[SketchTable]:
    found: dict[tuple[Recipe, str], SketchTable] = {}
    for table in tables:
        home = found.setdefault((table.recipe, table.lane), table)
        if home is not table:
            home.merge(table)
    return list(found.values())


def _empty_rows_last(tables: Sequence[SketchTable]) -> list[SketchTable]:
    """The same rows, with the empty ones in tables of their own, in an order that does not depend
    on the order in which they came."""
    filled, empty = [], []
    for table in tables:
        rows = table.empty_rows()
        if not rows.any():
            filled.append(table)
            continue
        empty.append(table.take(np.flatnonzero(rows)))
        if not rows.all():
            filled.append(table.take(np.flatnonzero(~rows)))
    return filled + sorted(empty, key=lambda table: repr(table.parameters.universe))


def _move_in(home: SketchTable, table: SketchTable) -> None:
    if home.parameters.universe != table.parameters.universe and table.empty_rows().all():
        home.groups(columns(table.keys))
    else:
        home.merge(table)
