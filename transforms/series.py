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
    """Replace each window's sketch by that of it and all the earlier windows of its key.

    It takes tables of sketches whose keys include `window_start` and `window_end`: those of
    `ReadSketches`, or of `BuildSketches.PerKey` or `FindMin`, from a read with `bulk=True`.

    Args:
        shards: The number of groups that the keys are split into. A worker holds one at a time.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.pipelines import ReadElements
        >>> from f0beam.transforms import BuildSketches, Cumulative, ExtractEstimates
        >>> daily = {"column": "user", "time": "time", "window": "1d", "bulk": True}
        >>> def show(tables):
        ...     print(sorted(int(row["estimate"]) for table in tables for _, row in table.rows()))
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     days = pipeline | ReadElements("examples/orders.csv", **daily)
        ...     so_far = days | BuildSketches.PerKey() | Cumulative() | ExtractEstimates.PerKey()
        ...     _ = so_far | beam.combiners.ToList() | beam.Map(show)
        [2, 3, 4]
    """

    def expand(self, sketches: beam.PCollection) -> beam.PCollection:
        return as_tables(self._combined(sketches, _cumulative))


def _filled(
    windows: Windows | None, zone: str | None, tables: list[SketchTable], seen: list[Any]
) -> Iterator[SketchTable]:
    for table in tables:
        series.fill(table, seen, windows, zone)
        yield from table.split(ELEMENT_BYTES)


class FillWindows(_OverSeries):
    """Give each key an empty sketch for every window that it lacks.

    The windows run from the input's first to its last. It takes tables of sketches whose keys
    include `window_start` and `window_end`: those of `ReadSketches`, or of `BuildSketches.PerKey`
    or `FindMin`, from a read with `bulk=True`.

    Args:
        window: The length of the windows, such as "1d". By default their edges tell it.
        every: How often a window starts, if windows overlap. It goes with `window`.
        timezone: The zone that the windows were made in. The default is UTC.
        week_start: The first day of a week. It goes with `window`.
        shards: The number of groups that the keys are split into. A worker holds one at a time.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.pipelines import ReadElements
        >>> from f0beam.transforms import BuildSketches, ExtractEstimates, FillWindows
        >>> daily = {"column": "user", "time": "time", "window": "1d", "bulk": True}
        >>> def show(tables):
        ...     print(sorted(int(row["estimate"]) for table in tables for _, row in table.rows()))
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     days = pipeline | ReadElements("examples/orders.csv", **daily)
        ...     filled = days | BuildSketches.PerKey() | FillWindows() | ExtractEstimates.PerKey()
        ...     _ = filled | beam.combiners.ToList() | beam.Map(show)
        [0, 2, 2, 2]
    """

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
        values |= results.of_shares([cell.share for cell in cells], "share")
        values["needs_epsilon"] = pa.array([cell.needs_epsilon for cell in cells], pa.float64())
        values |= results.settings(table.recipe.sketch, table.parameters, len(cells))
        yield results.ResultTable(keys, pa.table(values), table.traits)


class Retention(_OverSeries):
    """Count how many of those first seen in each window are there in each later one.

    It takes tables of sketches whose keys include `window_start` and `window_end`: those of
    `ReadSketches`, or of `BuildSketches.PerKey` or `FindMin`, from a read with `bulk=True`. It
    emits tables of results, whose last keys are `cohort` and `window_start`.

    Args:
        shards: The number of groups that the keys are split into. A worker holds one at a time.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.pipelines import ReadElements
        >>> from f0beam.transforms import BuildSketches, Retention
        >>> daily = {"column": "user", "time": "time", "window": "1d", "bulk": True}
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     days = pipeline | ReadElements("examples/orders.csv", **daily)
        ...     cohorts = days | BuildSketches.PerKey() | Retention()
        ...     _ = cohorts | beam.Map(lambda table: print(table.values["share"].to_pylist()))
        [1.0, 0.5, 0.5, 1.0, 0.0, 1.0]
    """

    def expand(self, sketches: beam.PCollection) -> beam.PCollection:
        return as_results(self._combined(sketches, _retention))
