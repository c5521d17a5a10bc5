"""The sketches of all that has been counted so far, to which each job's are added."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from f0beam.pipelines.io.parts import Held, Parts, joined
from f0beam.pipelines.io.sketch_file import Contents
from f0beam.pipelines.jobs.graphs import Summary
from f0beam.pipelines.results.tables import of_results
from f0beam.sketches import F0Error, series
from f0beam.sketches.state.keys import KeyIndex, columns
from f0beam.sketches.table import SketchTable, check_alike, one_row_a_key
from f0beam.sketches.windows import END, START, Windows
from f0beam.transforms.accumulator import Accumulator


class Totals:
    """With the windows to `fill`, or if `cumulative`, the sketches are those of the series. To
    make a series again of itself and of new rows gives the series of all the rows.

    It takes over the `stored` tables, which must be merged already."""

    def __init__(
        self, fill: Windows | None, cumulative: bool, stored: Sequence[SketchTable] = ()
    ) -> None:
        self._fill, self._cumulative = fill, cumulative
        self._tables = list(stored)
        self._spoilt = False
        self._touched: KeyIndex | None = None  # the keys whose sketches may have changed, or all

    @property
    def usable(self) -> bool:
        """False before the first table, and after a merge has failed half way."""
        return bool(self._tables) and not self._spoilt

    @property
    def sequences(self) -> set[str]:
        """The names of those in a genome."""
        return {name for table in self._tables for name in table.hints.names}

    def check(self, tables: Sequence[SketchTable]) -> None:
        """Raises, and changes nothing, if these are of other kinds than the totals."""
        check_alike([table.traits for table in (*self._tables, *tables)])

    def add(self, tables: Sequence[SketchTable]) -> None:
        if self._spoilt:
            raise F0Error("an earlier merge has failed")
        self._spoilt = True
        merged = _merged(self._tables, tables)
        if self._fill is not None or self._cumulative:  # each series must lie in one table
            merged = one_row_a_key(merged, ignoring=(START, END))
        if self._fill is not None:
            seen = list(map(series.windows_of, merged))
            for table in merged:
                series.fill(table, seen, self._fill)
        if self._cumulative and any(map(len, merged)):
            merged = _merged([], [rows for table in merged for rows in series.cumulative(table)])
        self._tables, self._spoilt = merged, False
        self._touch(tables)

    def _touch(self, tables: Sequence[SketchTable]) -> None:
        keyless = not all(table.keys.num_columns for table in tables)
        if keyless or self._fill is not None or self._cumulative:
            self._touched = None
        for table in tables:
            if self._touched is not None:
                self._touched.number(columns(table.keys))

    def answers(self, summary: Summary, each_column: Sequence[str]) -> pa.Table | None:
        """For every key, as `f0 count` gives them."""
        return of_results(summary.of(self._tables), each_column)

    def new_answers(self, summary: Summary, each_column: Sequence[str]) -> pa.Table | None:
        """For the keys that were added to since this was last asked; with a summary, for all."""
        touched, self._touched = self._touched, KeyIndex()
        if touched is None or (summary and touched.count):
            return self.answers(summary, each_column)
        count, taken = touched.count, []
        for table in self._tables if count else ():
            rows = np.flatnonzero(touched.number(columns(table.keys)) < count)
            if len(rows):
                taken.append(table.take(rows))
        return of_results(summary.of(taken), each_column)

    def copy(self) -> "Totals":
        tables = [table.take(np.arange(len(table))) for table in self._tables]
        return Totals(self._fill, self._cumulative, tables)

    def contents(self) -> Contents:
        """As `WriteSketches` would store them."""
        parts = Parts(None, None)
        return joined(
            (part for table in self._tables for part in parts.emit(Held(bulk=table))), None
        )


def _merged(own: Sequence[SketchTable], others: Sequence[SketchTable]) -> list[SketchTable]:
    """The first are added to in place."""
    accumulator = Accumulator.holding(*own)
    for table in others:
        accumulator.add(None, table)
    return accumulator.settled(None)
