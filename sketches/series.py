"""Questions about a table whose keys end in windows: running totals, gaps and cohorts."""

import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from f0beam.sketches.algebra import Newcomers, Operand, Split
from f0beam.sketches.errors import F0Error, TooCostly
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.kernels.jit import Ints, Ints2
from f0beam.sketches.state.array import FIRST
from f0beam.sketches.state.keys import KeyIndex, Keys, columns
from f0beam.sketches.table import SketchTable
from f0beam.sketches.windows import END, START, Windows, seconds_of

MOST_WINDOWS, MOST_FILLED = 1_000_000, 20_000_000
MOST_COHORTS = 1000
NO_WINDOWS = (
    f"a series needs windows, which are the keys {START} and {END}: give --window, and --time for "
    "rows"
)


class _Series(NamedTuple):
    """The `rows` of a table that have a window, by its start. `number` is that of each row's
    series: of its `other` keys."""

    rows: Ints
    starts: Ints
    ends: Ints
    number: Ints
    other: Keys

    @staticmethod
    def of(table: SketchTable) -> "_Series":
        keys = {name: key.combine_chunks() for name, key in columns(table.keys).items()}
        if START not in keys or END not in keys:
            raise F0Error(NO_WINDOWS)
        start, end = keys.pop(START), keys.pop(END)
        if not (pa.types.is_timestamp(start.type) or start.type == pa.null()):
            raise F0Error(f"{START} holds {start.type}, not times: give --window")
        starts, dated = seconds_of(start), np.flatnonzero(start.is_valid())
        rows = dated[np.argsort(starts[dated], kind="stable")]
        number = KeyIndex().number(keys) if keys else np.zeros(len(table), np.int64)
        return _Series(rows, starts, seconds_of(end), number, keys)


def _runs(rows: Ints, values: Ints) -> list[Ints]:
    return np.split(rows, np.flatnonzero(np.diff(values[rows])) + 1) if len(rows) else []


def cumulative(table: SketchTable) -> Iterator[SketchTable]:
    """Each window's row, with all the earlier ones of its series in it, in one pass."""
    series, keys = _Series.of(table), columns(table.keys)
    running = SketchTable(table.recipe)
    running.groups({"series": pa.array(np.arange(series.number.max(initial=0) + 1))})
    for rows in _runs(series.rows, series.starts):
        groups = series.number[rows]
        if len(np.unique(groups)) < len(groups):
            raise F0Error("two windows start together and end apart: roll them up with --window")
        running.merge(table.take(rows), groups)
        running.settle()
        yield running.take(groups, {name: key.take(rows) for name, key in keys.items()})
    if len(series.rows) < len(table):
        yield table.take(np.setdiff1d(np.arange(len(table)), series.rows))


def windows_of(table: SketchTable) -> Ints2:
    """The distinct (start, end), in seconds."""
    series = _Series.of(table)
    starts, ends = series.starts[series.rows], series.ends[series.rows]
    new = (np.diff(starts, prepend=np.inf) != 0) | (np.diff(ends, prepend=np.inf) != 0)
    return np.stack([starts[new], ends[new]], axis=1)


def fill(
    table: SketchTable, seen: Sequence[Ints2], windows: Windows | None, zone: str | None = None
) -> None:
    """Give each series a row for every window from the first that was `seen` to the last. Without
    `windows`, those that were seen show their size and step, by the clocks of `zone` or of UTC."""
    edges = np.unique(np.concatenate([*seen, np.empty((0, 2), np.int64)]), axis=0)
    if not len(edges) or not len(table):
        return
    windows = windows or Windows.inferred(edges, zone)
    if windows is None:
        raise F0Error(
            "--fill cannot tell these windows' step: give --window, and --every or --timezone if "
            "they have one"
        )
    series = _Series.of(table)
    first, last = windows.last(edges[[0, -1], 0]).tolist()
    count, examples = last - first + 1, np.unique(series.number, return_index=True)[1]
    if count > MOST_WINDOWS or count * len(examples) > MOST_FILLED:
        since, until = edges[[0, -1], 0].astype("M8[s]")
        raise TooCostly(
            f"--fill would make {count:,} windows for each key, from {since} to {until}: choose a "
            "longer --window, or leave stray times out with --where"
        )
    numbers = np.arange(first, last + 1)
    starts, ends = windows.edges(numbers)
    numbers = numbers[starts < ends]  # a change of the clocks can skip a whole window
    keys = {name: key.take(examples.repeat(len(numbers))) for name, key in series.other.items()}
    keys |= windows.keys(np.tile(numbers, len(examples)))
    table.groups({name: keys[name] for name in table.keys.column_names})


class Cell(NamedTuple):
    """Of those first seen in the row `cohort`, the ones in the row `window`."""

    cohort: int
    window: int
    size: Estimate
    share: Estimate | None  # None for a cohort in which no member is known
    needs_epsilon: float | None


def cohorts(table: SketchTable) -> Iterator[Cell]:
    """Each cell is the members of two windows, less those of all before the first."""
    series = _Series.of(table)
    by_series = series.rows[np.argsort(series.number[series.rows], kind="stable")]
    for rows in _runs(by_series, series.number):
        if len(rows) > MOST_COHORTS:
            raise TooCostly(
                f"{len(rows):,} windows make too many cohorts (the limit is {MOST_COHORTS:,}): "
                "choose a longer --window"
            )
        if (series.ends[rows[:-1]] > series.starts[rows[1:]]).any():
            raise F0Error("cohorts need windows that do not overlap")
        windows = [(row, Operand(table.take(np.array([row]), {}))) for row in rows.tolist()]
        running = SketchTable(table.recipe)
        running.groups({})
        for place, (cohort, first) in enumerate(windows):
            earlier = [operand for _, operand in windows[:place]]
            newcomers = Newcomers(first, earlier, Operand(running.take(FIRST)))
            for window, later in itertools.islice(windows, place, None):
                regions = Split(newcomers, later)
                size = regions.estimate(operator.and_)
                share = regions.ratio(operator.and_, operator.gt, math.nan)
                share = Estimate.exactly(1.0) if window == cohort and size.value else share
                known = None if math.isnan(share.value) else share
                yield Cell(cohort, window, size, known, regions.needs_epsilon(operator.and_))
            running.merge(first.table, FIRST)
