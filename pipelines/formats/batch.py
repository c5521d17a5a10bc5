"""Some rows of a file, as a scan yields them and as each stage passes them on."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.file import File
from f0beam.sketches import Bits, Reals
from f0beam.sketches.hashing.arrays import without_views
from f0beam.sketches.rows import Hints, SetRows, sets_of_rows, sets_where, take

# The columns of what is not a table's cell. No file can have such a name, as no text holds a NUL.
SETS = "\0sets"
SKETCHES = "\0sketches"


class Located(Protocol):
    def describe(self, position: int) -> tuple[int, str]:
        """The line, counted within the span, and the content of the row at this position."""


@dataclass(frozen=True)
class SetColumn:
    """The set that each row holds. A row may own several of the `sets`, or none."""

    sets: SetRows
    universe: Bits | Reals
    sequences: pa.Array | None = None  # in a genome, the name of each row's
    absent: np.ndarray | None = None  # which rows hold a null, as opposed to the empty set
    rows: np.ndarray | None = None  # which rows lie in this universe, where a batch has two

    def where(self, keep: np.ndarray) -> "SetColumn":
        sequences = None if self.sequences is None else cells.kept(self.sequences, keep)
        absent = None if self.absent is None else self.absent[keep]
        rows = None if self.rows is None else self.rows[keep]
        return SetColumn(sets_where(self.sets, keep), self.universe, sequences, absent, rows)

    def take(self, taken: np.ndarray) -> "SetColumn":
        sequences = None if self.sequences is None else self.sequences.take(taken)
        absent = None if self.absent is None else self.absent[taken]
        rows = None if self.rows is None else self.rows[taken]
        return SetColumn(sets_of_rows(self.sets, taken), self.universe, sequences, absent, rows)


@dataclass(frozen=True)
class Remarks:
    """What a format knows of a column's cells, and Arrow cannot say."""

    quoted: tuple[int, ...] = ()  # the positions of cells that are text, whatever `--null` names
    null_words: frozenset[str] = frozenset()  # those of `convert.NULL_WORDS` that occur
    zoneless: bool = False  # instants that the file gives no zone, so a key has none either
    rounded: bool = False  # some numbers have more digits than the format keeps
    several: bool = False  # a line has several values, and has become a row for each


@dataclass(frozen=True)
class Batch:
    """Row i of each column is at `positions[i]` of `origin`. Rows that a stage makes of one row
    share its position. A stage never changes a batch: it returns another, with the same arrays
    wherever it has nothing to change."""

    file: File
    columns: Mapping[str, Any]  # `Cells`, or an object with a method `where(keep)`
    positions: np.ndarray
    origin: Located
    bad: Faults = field(default_factory=dict)  # by position, the rows that are left out as bad
    remarks: Mapping[str, Remarks] = field(default_factory=dict)
    hints: Hints = field(default_factory=Hints)  # what a file of sketches notes beside them
    # By column and position, the cells that could not be read. A condition may yet leave them out.
    doubts: Mapping[str, Faults] = field(default_factory=dict)
    nulls: int = 0  # rows that add nothing, since what they hold is null
    warnings: tuple[str, ...] = ()
    cleared: frozenset[str] = frozenset()  # the plan's suspicions that these rows refute

    def __len__(self) -> int:
        return len(self.positions)

    def with_columns(self, columns: Mapping[str, Any]) -> "Batch":
        return replace(self, columns={**self.columns, **columns})

    def without_columns(self, names: Iterable[str]) -> "Batch":
        gone = set(names)
        return replace(self, columns={n: c for n, c in self.columns.items() if n not in gone})

    def where(self, keep: np.ndarray) -> "Batch":
        """The rows whose flag is set."""
        if keep.all():
            return self
        rows = cells.rows_where(keep)
        columns = {name: _where(column, keep, rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, positions=self.positions.take(rows))

    def take(self, rows: np.ndarray) -> "Batch":
        """These rows, which may repeat. Every column must be `Cells` or sets."""
        columns = {name: take(column, rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, positions=self.positions[rows])

    def exploded(self, abreast: Collection[str] = ()) -> "Batch":
        """With a row for each member of a list. An empty list leaves one row, with a null. Two
        columns of lists give every pair; but those `abreast` give their first members in one row,
        their second in the next, and so on."""
        groups = [[name for name in self.columns if name in abreast]]
        groups += [[name] for name in self.columns if name not in abreast]
        batch = self
        for group in groups:
            while names := [name for name in group if _holds_lists(batch.columns[name])]:
                batch = batch._one_level_less(names)
        return batch

    def _one_level_less(self, names: list[str]) -> "Batch":
        sizes = {name: _list_sizes(self.columns[name]) for name in names}
        counts = np.maximum(np.maximum.reduce(list(sizes.values())), 1)
        parents = np.repeat(np.arange(len(self)), counts)
        places = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
        members = {}
        for name, own in sizes.items():
            absent = places >= own[parents]
            taken = pa.array(np.cumsum(~absent) - 1, mask=absent)
            members[name] = without_views(self.columns[name].flatten()).take(taken)
        return self.without_columns(names).take(parents).with_columns(members)

    def by_position(self, faults: Faults) -> Faults:
        """These faults of rows, by position. The first at each is kept."""
        found: Faults = {}
        for row, fault in faults.items():
            found.setdefault(int(self.positions[row]), fault)
        return found

    def doubting(self, name: str, faults: Faults) -> "Batch":
        """With these faults, by row, as doubts about a column."""
        if not faults:
            return self
        own = self.by_position(faults) | self.doubts.get(name, {})
        return replace(self, doubts={**self.doubts, name: own})

    def rejecting(self, faults: Faults) -> "Batch":
        """Without the rows that have these faults, nor any other at their positions."""
        if not faults:
            return self
        bad = self.by_position(faults)
        sound = ~np.isin(self.positions, list(bad))
        return replace(self.where(sound), bad=bad | self.bad)

    def warning(self, warning: str) -> "Batch":
        return replace(self, warnings=(*self.warnings, warning))


def _holds_lists(column: Any) -> bool:
    return isinstance(column, pa.Array) and cells.is_list(column.type)


def _list_sizes(lists: pa.Array) -> np.ndarray:
    return np.asarray(pc.list_value_length(lists).fill_null(0), np.int64)


def _where(column: Any, keep: np.ndarray, rows: np.ndarray) -> Any:
    if isinstance(column, pa.Array):
        return column.take(rows)
    return cells.kept(column, keep) if isinstance(column, list) else column.where(keep)
