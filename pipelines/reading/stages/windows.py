"""`--window`: the time of each row, and the windows that hold it.

A row may be in thousands of sliding windows, so they are given out last, a batch for each layer.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns import cells, convert, times
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.columns.times import Clock
from f0beam.pipelines.formats.batch import Batch
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.windows import END, START, Windows

INSTANT = "\0instant"
_NUMERIC = ("integer", "float", "decimal")


@dataclass(frozen=True)
class RowTimes:
    """Adds the column `INSTANT`, from the column of `--time`, which stays as it is."""

    column: str
    clock: Clock

    def __call__(self, batch: Batch) -> Batch:
        faults: Faults = {}
        values = batch.columns[self.column]
        instants = _instants(values, self.column, faults, self.clock)
        if warning := self._warning(batch.file.name, values, instants):
            batch = batch.warning(warning)
        return batch.with_columns({INSTANT: instants}).doubting(self.column, faults)

    def warning(self, file: str, values: cells.Cells) -> str | None:
        """If these are numbers that are taken as seconds, and look like something else."""
        return self._warning(file, values, _instants(values, self.column, {}, self.clock))

    def _warning(self, file: str, values: cells.Cells, instants: pa.Array) -> str | None:
        if self.clock.epochs != "s":
            return None
        if not isinstance(values, list) and pa.types.is_temporal(cells.plain_type(values.type)):
            return None
        lookalike = times.lookalike(instants)
        return f"{file}: {self.column!r} {lookalike}" if lookalike else None


@dataclass(frozen=True)
class StoredEdges:
    """Makes stored windows instants again, however another tool wrote them. Unless they are
    `needed` as such, numbers and other texts stay as they are."""

    names: tuple[str, ...]
    format: str | None
    needed: bool

    def __call__(self, batch: Batch) -> Batch:
        for name in self.names:
            values = cells.decoded(batch.columns[name])
            numeric = cells.kind_of(values.type) in _NUMERIC
            if numeric and not self.needed:
                continue
            faults: Faults = {}
            clock = Clock(self.format or ("s" if numeric else None))
            instants = _instants(values, name, faults, clock)
            if self.needed or not faults:
                batch = batch.with_columns({name: instants}).doubting(name, faults)
        return batch


@dataclass(frozen=True)
class AssignWindows:
    """Turns the key `INSTANT` into the keys of each window that holds it."""

    windows: Windows

    def __call__(self, batch: KeyedBatch) -> Iterator[KeyedBatch]:
        keys = dict(batch.keys)
        for inside, window in self.windows.assign(keys.pop(INSTANT)):
            yield from _inside(KeyedBatch(keys | window, batch.rows), inside)


@dataclass(frozen=True)
class RollUpWindows:
    """Turns the keys of stored windows, which may be `sliding`, into those of wider ones."""

    windows: Windows
    sliding: Windows | None = None

    def __call__(self, batch: KeyedBatch) -> Iterator[KeyedBatch]:
        start, end = batch.keys[START], batch.keys[END]
        for inside, window in self.windows.roll_up(start, end, self.sliding):
            yield from _inside(KeyedBatch({**batch.keys, **window}, batch.rows), inside)


def _instants(values: cells.Cells, name: str, faults: Faults, clock: Clock) -> pa.Array:
    return cells.decoded(convert.convert(cells.by_runs(values), "timestamp", name, faults, clock))


def _inside(batch: KeyedBatch, inside: np.ndarray | None) -> Iterator[KeyedBatch]:
    if inside is None:
        yield batch
    elif inside.any():
        yield batch.where(inside)
