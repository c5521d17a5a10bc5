"""Rows on their way from a file to the sketches of their keys."""

import contextlib
import itertools
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from f0beam.sketches.errors import F0Error
from f0beam.sketches.hashing.elements import Caseless, Columns
from f0beam.sketches.kernels.jit import Ints
from f0beam.sketches.kernels.runs import run_of_item, take_runs
from f0beam.sketches.sets.batch import SetBatch
from f0beam.sketches.sets.universe import Bits, Reals
from f0beam.sketches.state.keys import KeyIndex, Keys, key_values
from f0beam.sketches.storage.codec import StoredRun

COLUMN = "column"  # the one key whose values may each have sketches of another kind of value


class SetRows(list[SetBatch]):
    """Batches of sets whose owners are rows."""


class Origin(Protocol):
    """Where some rows were read."""

    @property
    def name(self) -> str:
        """Of the file."""

    @property
    def place(self) -> tuple[int, ...]:
        """Sorts as the input does. It starts with the number of the split, and how many there
        are."""

    def explain(self, error: F0Error) -> F0Error:
        """The error with the file and the line in it."""

    def read_again(self) -> Iterator["KeyedBatch"]:
        """Every batch of the same split."""


@dataclass(frozen=True)
class Hints:
    """What a file of sketches notes beside them. `f0 sample` needs the `names` whose hashes a field
    holds, and whether points were `ranges` of numbers, not assignments. `f0 export` warns of `wide`
    integers, from 2⁶³ up. The sketches of a `pane` are only parts of their window's, which a
    union of hints no longer says."""

    names: frozenset[str] = frozenset()
    ranges: bool = False
    wide: bool = False
    pane: bool = False

    def __or__(self, other: "Hints") -> "Hints":
        return Hints(self.names | other.names, self.ranges or other.ranges, self.wide or other.wide)


@dataclass(frozen=True)
class RowBatch:
    """Many rows: anything that `Sketch.update` takes, sets (`SetRows`) or a `StoredRun`."""

    values: Any
    universe: Bits | Reals | None = None
    origin: Origin | None = None
    hints: Hints = Hints()

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """An error inside says where these rows came from."""
        try:
            yield
        except F0Error as error:
            if self.origin is None:
                raise
            raise self.origin.explain(error) from None


@dataclass(frozen=True)
class KeyedBatch:
    """Rows with their keys: the bulk grain. Key columns of one row serve every row."""

    keys: Keys
    rows: RowBatch

    @property
    def lane(self) -> str:
        """As `SketchTable.lane`. The kind of plain values is not known until they are hashed, so
        each column has a lane of its own, where it is also the only key and so is quickest."""
        names = self.keys.get(COLUMN)
        if names is None:
            return ""
        if isinstance(self.rows.values, StoredRun):
            return self.rows.values.header.kind
        entries = names.dictionary if isinstance(names, pa.DictionaryArray) else names
        return f"{COLUMN} {entries[0]}" if len(entries) == 1 else ""

    @property
    def nbytes(self) -> int:
        """About what a batch of plain elements holds. A slice holds its whole buffers."""
        return sum(map(_bytes_in, [self.rows.values, *self.keys.values()]))

    def by_key(self) -> Iterator[tuple[Any, RowBatch]]:
        """A plain key for one key column, and a tuple for several."""
        index = KeyIndex()
        with self.rows.blamed():
            groups = index.number(self.keys)
        keys, values = key_values(index.table()), self.rows.values
        if len(keys) == 1:
            yield keys[0], self.rows
        elif isinstance(values, SetRows):
            owned = [batch.owned_by(groups[batch.owner]) for batch in values]
            parts = [(batch, _rows_of_each(batch.owner, len(keys))) for batch in owned]
            for key in keys:
                own = SetRows(batch.take(next(rows)) for batch, rows in parts)
                yield key, replace(self.rows, values=own)
        else:
            for key, rows in zip(keys, _rows_of_each(groups, len(keys)), strict=False):
                yield key, replace(self.rows, values=take(values, rows))

    def where(self, keep: np.ndarray) -> "KeyedBatch":
        """The rows whose flag is set. Each key column must have every row."""
        if keep.all():
            return self
        rows, values = np.flatnonzero(keep), self.rows.values
        kept = sets_where(values, keep) if isinstance(values, SetRows) else take(values, rows)
        keys = {name: key.take(rows) for name, key in self.keys.items()}
        return KeyedBatch(keys, replace(self.rows, values=kept))


def _bytes_in(values: pa.Array | Columns | Caseless | list[Any]) -> int:
    if isinstance(values, Columns):
        return sum(map(_bytes_in, values.columns))
    if isinstance(values, Caseless):
        return _bytes_in(values.text)
    if isinstance(values, list):
        return sum(map(sys.getsizeof, values))
    return int(values.get_total_buffer_size())


def sets_where(sets: SetRows, keep: np.ndarray) -> SetRows:
    """The sets of the rows whose flag is set, owned by their places among those."""
    places = np.cumsum(keep) - 1
    kept = (batch.where(keep[batch.owner]) for batch in sets)
    return SetRows(batch.owned_by(places[batch.owner]) for batch in kept)


def sets_of_rows(sets: SetRows, rows: Ints) -> SetRows:
    """The sets of these rows, which may repeat, owned by their places in `rows`."""
    found = SetRows()
    for batch in (each.by_owner() for each in sets):
        starts, items = take_runs(
            np.searchsorted(batch.owner, np.arange(rows.max(initial=0) + 2)), rows
        )
        found.append(batch.take(items).owned_by(run_of_item(starts)))
    return found


def _rows_of_each(groups: Ints, count: int) -> Iterator[Ints]:
    order = np.argsort(groups, kind="stable")
    edges = np.searchsorted(groups[order], np.arange(count + 1)).tolist()
    return (order[first:last] for first, last in itertools.pairwise(edges))


def take(values: Any, rows: Ints) -> Any:
    """These rows of a column, of several, or of stored sketches."""
    if isinstance(values, StoredRun):
        return values._replace(stored=take(values.stored, rows))
    if isinstance(values, Columns):
        return Columns([take(column, rows) for column in values.columns])
    if isinstance(values, Caseless):
        return Caseless(values.text.take(rows))
    if isinstance(values, list):
        return [values[row] for row in rows.tolist()]
    if isinstance(values, pa.DictionaryArray) and len(rows) < len(values.dictionary):
        return values.take(rows).dictionary_decode()
    return values.take(rows)
