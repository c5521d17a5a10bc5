"""Each command's pipeline, from the output of its Read transforms to what it hands back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import apache_beam as beam

from f0beam.pipelines.io.write import WriteSketches
from f0beam.pipelines.reading.request import Request
from f0beam.sketches.limits import MAX_SECONDS
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.table import SketchTable
from f0beam.transforms import (
    BuildSketches,
    CompareSketches,
    CountDistinct,
    CountDistributed,
    CountEachFormula,
    Cumulative,
    ExpandToDnf,
    ExtractEstimates,
    FillWindows,
    FindMin,
    Funnel,
    MergeSketches,
    Retention,
    Subtotals,
    TopKeys,
)
from f0beam.transforms.results import ResultTable, finished_results
from f0beam.transforms.subtotals import subtotals_of
from f0beam.transforms.top import top_of

Rows: TypeAlias = beam.PCollection
Graph = Callable[..., list[Rows]]  # from the rows of each input


@dataclass(frozen=True)
class Plan:
    """How an input becomes sketches. It `holds` elements, sets, formulas or sketches."""

    holds: str
    sketch: str
    parameters: Parameters
    shards: int
    budget: float = MAX_SECONDS

    @property
    def arguments(self) -> dict[str, Any]:
        return {**vars(self.parameters), "sketch": self.sketch}


@dataclass(frozen=True)
class Series:
    """What becomes of the windows that this request made."""

    request: Request
    fill: bool = False
    cumulative: bool = False

    def __bool__(self) -> bool:
        return self.fill or self.cumulative

    def over(self, sketches: Rows, shards: int) -> Rows:
        if self.fill:
            asked = self.request.windowing
            sketches |= FillWindows(
                asked.window,
                every=asked.every,
                timezone=self.request.typing.clock.zone,
                week_start=asked.week_start,
                shards=shards,
            )
        return sketches | Cumulative(shards=shards) if self.cumulative else sketches


@dataclass(frozen=True)
class Summary:
    """Which rows the results have: `subtotals` too, which `keep` some keys; or only the `top`."""

    subtotals: bool = False
    keep: tuple[str, ...] = ()
    top: int | None = None

    def __bool__(self) -> bool:
        return self.subtotals or self.top is not None

    def ranked(self, results: Rows) -> Rows:
        return results if self.top is None else results | TopKeys(self.top)

    def of(self, tables: Sequence[SketchTable]) -> list[ResultTable]:
        """The same results, of merged tables that the launcher holds."""
        if self.subtotals:
            results = list(subtotals_of(tables, self.keep))
        else:
            results = list(finished_results(list(tables)))
        return results if self.top is None or not results else [top_of(results, self.top)]


def _searched(rows: Rows, plan: Plan, side: str = "") -> Rows:
    """Sets become partial sketches. Anything else is ready for a combine as it is."""
    if plan.holds not in ("sets", "formulas") or plan.sketch == "sampling":
        return rows
    search = FindMin(**plan.arguments, budget=plan.budget, spread=plan.holds == "formulas")
    return rows | f"ExpandToDnf{side}" >> ExpandToDnf() | f"FindMin{side}" >> search


def _sketched(rows: Rows, plan: Plan, side: str = "") -> Rows:
    """Sketches of any input, of which several may still share a key."""
    if plan.holds != "elements":
        return _searched(rows, plan, side)
    return rows | f"BuildSketches.PerKey{side}" >> BuildSketches.PerKey(
        **plan.arguments, shards=plan.shards
    )


def count(rows: Rows, plan: Plan, series: Series, summary: Summary, save: str | None) -> list[Rows]:
    """`f0 count`, and with stored sketches `f0 merge` and `f0 import`. Only the keys' own sketches
    are saved. Subtotals are made before sketches of sets are finished, so that they stay exact."""
    arguments: dict[str, Any] = {**plan.arguments, "budget": plan.budget, "shards": plan.shards}
    if series:
        parts = sketches = series.over(_sketched(rows, plan), plan.shards)
    elif plan.holds == "sketches":
        parts = sketches = rows | MergeSketches.PerKey(shards=plan.shards)
    elif not (save or summary.subtotals):
        return [summary.ranked(_searched(rows, plan) | CountDistinct.PerKey(**arguments))]
    elif plan.holds == "elements":
        parts = sketches = rows | BuildSketches.PerKey(**arguments)
    else:
        parts = _searched(rows, plan)
        sketches = parts | BuildSketches.PerKey(**arguments) if save else parts
    if summary.subtotals:
        estimates = parts | Subtotals(keep=summary.keep, shards=plan.shards)
    else:
        estimates = sketches | ExtractEstimates.PerKey()
    results = summary.ranked(estimates)
    return [results, sketches | WriteSketches(save)] if save else [results]


def update(rows: Rows, plan: Plan, small: bool) -> list[Rows]:
    """The sketches of new rows, which the launcher merges with its own. So a `small` job over
    elements needs no shuffle. Under "auto" the sketches of sets are left unfinished too, so that
    they bring their unions along."""
    if plan.holds == "elements" and small:
        return [rows | FindMin(**plan.arguments)]
    sketches = _searched(rows, plan)
    if plan.holds == "sets" and plan.sketch == "auto":
        return [sketches]
    return [sketches | BuildSketches.PerKey(**plan.arguments, shards=plan.shards)]


def count_formulas(
    rows: Rows, plan: Plan, summary: Summary, memory_limit: int | None
) -> list[Rows]:
    arguments = {name: value for name, value in plan.arguments.items() if name != "universe"}
    return [summary.ranked(rows | CountEachFormula(**arguments, memory_limit=memory_limit))]


def _each_sketched(inputs: Sequence[Rows], plans: Sequence[Plan]) -> tuple[Rows, ...]:
    sides = enumerate(zip(inputs, plans, strict=True), 1)
    return tuple(_sketched(rows, plan, f" {number}") for number, (rows, plan) in sides)


def compare(*sides: Rows, plans: Sequence[Plan]) -> list[Rows]:
    return [_each_sketched(sides, plans) | CompareSketches(shards=plans[0].shards)]


def funnel(*steps: Rows, plans: Sequence[Plan]) -> list[Rows]:
    return [_each_sketched(steps, plans) | Funnel(shards=plans[0].shards)]


def retention(rows: Rows, plan: Plan, series: Series) -> list[Rows]:
    return [series.over(_sketched(rows, plan), plan.shards) | Retention(shards=plan.shards)]


def distribute(rows: Rows, plan: Plan, sites: int, short: bool) -> list[Rows]:
    return [rows | CountDistributed(sites=sites, short=short, **plan.arguments)]
