"""Estimates in the bulk grain. Numbers are held as text, because a count may have 30,000 digits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.sketches.algebra import RATES, Comparison
from f0beam.sketches.counting.counters import ModelCount
from f0beam.sketches.estimate import GROUPING, NUMBERS, STEP, Estimate, format_number
from f0beam.sketches.funnels import FunnelStep
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sets.universe import Reals
from f0beam.sketches.state.keys import Keys, columns
from f0beam.sketches.subtotals import GROUPING_KEY
from f0beam.sketches.table import SketchTable, Traits

Columns = dict[str, pa.Array | np.ndarray]
_STEP_KEY = "\0step"  # no key has this name


@dataclass
class ResultTable:
    """The answers for many keys: row i of `values` belongs to row i of `keys`.

    `values` has the fields of `f0 --json`. `name` is its shard, the runner's attempt at that shard,
    and its number there.
    """

    keys: pa.Table
    values: pa.Table
    traits: Traits | None = None
    name: str = "0-0-0"
    only: ModelCount | None = None  # the answer with all its digits, if there is just one

    def rows(self) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        """(keys, values) as dicts."""
        keys = self.keys.to_pylist() if self.keys.num_columns else [{}] * len(self.values)
        return zip(keys, self.values.to_pylist(), strict=True)

    @property
    def identities(self) -> Keys:
        """What tells the rows apart: their keys, a subtotal from a null key, and a funnel's
        steps."""
        found = columns(self.keys)
        for name, key in ((GROUPING, GROUPING_KEY), (STEP, _STEP_KEY)):
            if name in self.values.column_names:
                found = {**found, key: self.values[name]}
        return found

    def take(self, rows: np.ndarray) -> "ResultTable":
        keys = self.keys.take(rows) if self.keys.num_columns else self.keys
        return ResultTable(keys, self.values.take(rows), self.traits, self.name)


def of_estimates(estimates: Sequence[Estimate], prefix: str = "") -> Columns:
    """With a `prefix`, such as "union.", they are one part of a row, and have no logarithm."""
    values = pa.array([format_number(e.value, e.exact) for e in estimates], pa.string())
    exact = np.array([e.exact for e in estimates], bool)
    found: Columns = {"estimate": values, "lower": values, "upper": values, "exact": exact}
    for name in () if exact.all() else ("lower", "upper"):
        found[name] = pa.array(
            [format_number(getattr(e, name), e.exact) for e in estimates], pa.string()
        )
    if prefix:
        return {prefix + name: column for name, column in found.items()}
    return found | {"log2_estimate": np.array([e.log2 for e in estimates], float)}


def of_rates(rates: Sequence[Estimate | None], prefix: str) -> Columns:
    """As one part of a row. A rate that is None has nulls."""
    found = of_estimates([rate or Estimate.exactly(0) for rate in rates], prefix)
    known = pa.array([rate is not None for rate in rates], pa.bool_())
    return {name: pc.if_else(known, column, None) for name, column in found.items()}


def of_comparisons(
    comparisons: Sequence[Comparison], needs: Sequence[float | None], table: SketchTable
) -> Columns:
    """Of keys of this `table`. Each of `needs` is the epsilon that an intersection needs."""
    values = Columns()
    for name in Comparison._fields:
        values |= of_estimates([getattr(each, name) for each in comparisons], f"{name}.")
    values |= settings(table.recipe.sketch, table.parameters, len(comparisons))
    values["needs_epsilon"] = pa.array(needs, pa.float64())
    for name in RATES:
        values |= of_rates([getattr(each, name) for each in comparisons], f"{name}.")
    return values


def of_shares(shares: Sequence[Estimate | None], name: str) -> Columns:
    """As three columns of floats with six digits, beside a row's own estimate."""
    found = Columns()
    for ending, field in (("", "value"), ("_lower", "lower"), ("_upper", "upper")):
        numbers = [share and float(f"{getattr(share, field):.6g}") for share in shares]
        found[name + ending] = pa.array(numbers, pa.float64())
    return found


def of_funnels(funnels: Sequence[Sequence[FunnelStep]], table: SketchTable) -> Columns:
    """Of keys of this `table`, with a row for each step of each."""
    steps = [step for own in funnels for step in own]
    values: Columns = {STEP: np.array([n + 1 for own in funnels for n in range(len(own))], int)}
    values |= of_estimates([step.size for step in steps])
    values |= of_shares([step.rate for step in steps], "rate")
    values["needs_epsilon"] = pa.array([step.needs_epsilon for step in steps], pa.float64())
    return values | settings(table.recipe.sketch, table.parameters, len(steps))


def settings(name: str, parameters: Parameters, rows: int) -> Columns:
    name = "sampling" if isinstance(parameters.universe, Reals) else name
    values = {"sketch": name, "epsilon": parameters.epsilon, "delta": parameters.delta}
    return {field: pa.repeat(value, rows) for field, value in values.items()}


def of_table(table: SketchTable) -> ResultTable:
    """The estimates of a finished table. Exact counts take no Python."""
    counts, others = table.estimates()
    rest, computed = counts < 0, of_estimates(list(others.values()))
    with np.errstate(divide="ignore"):
        exact, log2 = ~rest, np.log2(np.maximum(counts, 0))
    exact[rest], log2[rest] = computed["exact"], computed["log2_estimate"]
    digits = pa.array(counts).cast(pa.string())
    texts = {name: pc.replace_with_mask(digits, pa.array(rest), computed[name]) for name in NUMBERS}
    values = {**texts, "exact": exact, "log2_estimate": log2}
    values |= settings(table.recipe.sketch, table.parameters, len(table))
    only = (
        ModelCount(others.get(0) or Estimate.exactly(int(counts[0])), 0)
        if len(table) == 1
        else None
    )
    return ResultTable(table.keys, pa.table(values), table.traits, table.name, only)


def finished_results(tables: list[SketchTable]) -> Iterator[ResultTable]:
    return (of_table(part) for table in tables for part in table.finished(sketches=False))
