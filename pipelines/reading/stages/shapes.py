"""The last step: a batch's rows as what a sketch takes, elements or sets, with their keys."""

import dataclasses
import functools
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Cells
from f0beam.pipelines.formats.batch import SETS, Batch, SetColumn
from f0beam.sketches.hashing.elements import Caseless, Columns
from f0beam.sketches.limits import NEVER, Deadline
from f0beam.sketches.rows import COLUMN, Hints, KeyedBatch, RowBatch, SetRows
from f0beam.sketches.sets.cnf import Formulas
from f0beam.sketches.state.keys import Keys


@dataclass(frozen=True)
class Values:
    """The columns of `--column`: one value in each row, or with several a tuple."""

    names: tuple[str, ...]
    ignore_case: bool = False

    def of(self, batch: Batch) -> Cells | Caseless | Columns:
        parts = [batch.columns[name] for name in self.names]
        if self.ignore_case:
            parts = list(map(caseless, parts))
        return parts[0] if len(parts) == 1 else Columns(parts)

    def absent(self, batch: Batch) -> np.ndarray | None:
        """Which rows have a null among them, or None if no row has."""
        masks = [cells.nulls(batch.columns[name]) for name in self.names]
        found = [mask for mask in masks if mask is not None]
        return np.logical_or.reduce(found) if found else None


@dataclass(frozen=True)
class NoteNulls:
    """A stage that counts the rows which add nothing, and warns of values that look like nulls."""

    values: Values

    def __call__(self, batch: Batch) -> Batch:
        if nulls := self._null_rows(batch):
            batch = replace(batch, nulls=batch.nulls + nulls)
        for name in self.values.names:
            for word in _null_words(batch, name):
                batch = batch.warning(
                    f"{batch.file.name}: {word} in {name!r} is counted as a value; --null "
                    f"'{word}' skips it"
                )
        return batch

    def _null_rows(self, batch: Batch) -> int:
        sets, names = batch.columns.get(SETS), self.values.names
        if sets is None and len(names) == 1:
            return cells.null_count(batch.columns[names[0]])
        absent = self.values.absent(batch) if sets is None else sets.absent
        return 0 if absent is None else int(np.count_nonzero(absent))


def _null_words(batch: Batch, name: str) -> list[str]:
    """Those that the scan saw, and that are still there."""
    column = batch.columns[name]
    if name not in batch.remarks or isinstance(column, list) or not cells.is_text(column.type):
        return []
    words = sorted(batch.remarks[name].null_words)
    return [word for word in words if pc.index(column, word).as_py() >= 0]


@dataclass(frozen=True)
class Members:
    """The sets in a batch if it has any, and else its `values`. `ranges` says that the sets are
    boxes, and a solver gives up on a CNF at the `deadline`."""

    values: Values
    ranges: bool = False
    deadline: Deadline = NEVER

    def __call__(self, batch: Batch, keys: Keys) -> Iterator[KeyedBatch]:
        columns = [column for column in batch.columns.values() if isinstance(column, SetColumn)]
        if not columns:
            yield KeyedBatch(keys, RowBatch(self.values.of(batch)))
        for column in columns:
            hints = Hints(_sequence_names(column), self.ranges)
            keyed = KeyedBatch(
                keys, RowBatch(self._timed(column.sets), column.universe, None, hints)
            )
            if column.rows is None:
                yield keyed
            elif column.rows.any():
                yield keyed.where(column.rows)

    def _timed(self, sets: SetRows) -> SetRows:
        return SetRows(
            dataclasses.replace(each, deadline=self.deadline)
            if isinstance(each, Formulas)
            else each
            for each in sets
        )


@dataclass(frozen=True)
class EachColumn:
    """Each of the `values` by itself, with its name as the key `COLUMN`."""

    values: tuple[Values, ...]

    @functools.cached_property
    def _names(self) -> list[pa.Array]:
        return [pa.array(each.names, pa.string()) for each in self.values]

    def __call__(self, batch: Batch, keys: Keys) -> Iterator[KeyedBatch]:
        rows = np.zeros(len(batch), np.int8)
        for name, each in zip(self._names, self.values, strict=True):
            key = pa.DictionaryArray.from_arrays(rows, name, safe=False) if keys else name
            yield KeyedBatch({COLUMN: key, **keys}, RowBatch(each.of(batch)))


def _sequence_names(column: SetColumn) -> frozenset[str]:
    if column.sequences is None:
        return frozenset()
    return frozenset(
        column.sequences.dictionary.take(column.sequences.indices.unique()).to_pylist()
    )


def caseless(column: Cells) -> Cells | Caseless:
    """Unicode's canonical caseless form of text; any other column as it is."""
    if isinstance(column, list) or cells.kind_of(column.type) != "text":
        return column
    values = cells.decoded(column)
    plain = pc.string_is_ascii(values)
    lowered = pc.ascii_lower(values)
    if pc.all(plain).as_py() is not False:
        return Caseless(lowered)
    folded, places = cells.each_distinct(pc.if_else(plain, None, values), _fold)
    return Caseless(pc.if_else(plain, lowered, pa.array(folded, values.type).take(places)))


def _fold(text: str) -> str:
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", text).casefold())
