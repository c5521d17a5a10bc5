"""Series of windows, in the bulk grain: Cumulative, FillWindows and Retention.

Each takes tables whose keys hold `window_start` and `window_end`: those of
`ReadSketches(bulk=True)`, `BuildSketches.PerKey` or `FindMin`, whose unions stay exact under
`sketch="auto"`.
"""

import functools
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from f0beam.sketches import F0Error, series
from f0beam.sketches.errors import warn
from f0beam.sketches.table import SketchTable
from f0beam.sketches.windows import COHORT, END, START, Windows
from f0beam.transforms import results
from f0beam.transforms.base import Step
from f0beam.transforms.bulk import (
    ELEMENT_BYTES,
    SHARDS,
    CombineTables,
    Finish,
    as_results,
    as_tables,
)
from f0beam.transforms.combiners import MergeCombineFn
from f0beam.transforms.grain import may_be_bulk


class _OverSeries(Step):
    def __init__(self, *, shards: int = SHARDS) -> None:
        super().__init__()
        self._shards = shards

    def _combined(self, sketches: beam.PCollection, finish: Finish, survey: Any = None) -> Any:
        if not may_be_bulk(sketches):
            raise F0Error(f"{type(self).__name__} takes tables of keys: read with bulk=True")
        return sketches | CombineTables(
            MergeCombineFn(), finish, self._shards, (START, END), survey
        )


def _cumulative(tables: list[SketchTable]) -> Iterator[SketchTable]:
    for table in tables:
        for window in series.cumulative(table):
            yield from window.split(ELEMENT_BYTES)


class Cumulative(_OverSeries):
    """Each window's sketch becomes that of it and all the earlier windows of its key."""

    def expand(self, sketches: beam.PCollection) -> beam.PCollection:
        return as_tables(self._combined(sketches, _cumulative))


def _filled(
    windows: Windows | None, zone: str | None, tables: list[SketchTable], seen: list[Any]
) -> Iterator[SketchTable]:
    for table in tables:
        series.fill(table, seen, windows, zone)
        yield from table.split(ELEMENT_BYTES)


class FillWindows(_OverSeries):
    """Gives each key an empty sketch for the windows that it lacks, from the input's first to its
    last. The arguments are those of the Read transforms. Without `window`, the windows' edges tell
    their size and step."""

    def __init__(
        self,
        window: str | None = None,
        *,
        every: str | None = None,
        timezone: str | None = None,
        week_start: str | None = None,
        shards: int = SHARDS,
    ) -> None:
        super().__init__(shards=shards)
        if not window and (every or week_start):
            warn("FillWindows takes every= and week_start= only together with window=")
        self._windows = Windows.parse(window, every, timezone, week_start) if window else None
        self._zone = timezone

    def expand(self, sketches: beam.PCollection) -> beam.PCollection:
        finish = functools.partial(_filled, self._windows, self._zone)
        return as_tables(self._combined(sketches, finish, series.windows_of))


def _retention(tables: list[SketchTable]) -> Iterator[results.ResultTable]:
    for table in tables:
        if COHORT in table.keys.column_names:
            raise F0Error(f"a key cannot be named {COHORT!r} here: that is a key of the result")
        if not (cells := list(series.cohorts(table))):
            continue
        cohort, window = np.array([cell[:2] for cell in cells]).T
        starts = table.keys[START]
        keys = table.keys.take(window).drop_columns([START, END])
        keys = keys.append_column(COHORT, starts.take(cohort)).append_column(
            START, starts.take(window)
        )
        values = results.of_estimates([cell.size for cell in cells])
        for name, part in (("share", "value"), ("share_lower", "lower"), ("share_upper", "upper")):
            shares = [cell.share and float(f"{getattr(cell.share, part):.6g}") for cell in cells]
            values[name] = pa.array(shares, pa.float64())
        values["needs_epsilon"] = pa.array([cell.needs_epsilon for cell in cells], pa.float64())
        values |= results.settings(table.recipe.sketch, table.parameters, len(cells))
        yield results.ResultTable(keys, pa.table(values), table.traits)


class Retention(_OverSeries):
    """For each cohort (those first seen in a window) and each window from then on, how many were
    there, as `ResultTable`s whose last keys are `cohort` and `window_start`."""

    def expand(self, sketches: beam.PCollection) -> beam.PCollection:
        return as_results(self._combined(sketches, _retention))
