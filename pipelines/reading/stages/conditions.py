"""`--where`: which rows count."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns import cells, convert
from f0beam.pipelines.columns.cells import Cells, Faults
from f0beam.pipelines.formats.batch import Batch, Remarks
from f0beam.pipelines.formats.scan import Bounds
from f0beam.pipelines.reading.comparisons import Bytes, Comparison, Instants, Numbers, Texts
from f0beam.pipelines.reading.request import Condition

_ORDERS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


@dataclass(frozen=True)
class Verdict:
    """Which rows meet a condition; the `faults` of those that cannot be told; and a cell that
    another reading of the value would judge otherwise."""

    holds: np.ndarray
    faults: Faults = field(default_factory=dict)
    doubtful: str | None = None


@dataclass(frozen=True)
class BoundCondition:
    """A condition whose value has a type. It tests the batch's `column`. A null meets none."""

    column: str
    condition: Condition
    comparison: Comparison
    converted: bool = False  # whether the column has a `--type`, so that a file's own is another

    def verdict(self, column: Cells) -> Verdict:
        if cells.has_few_entries(column):
            return self._by_dictionary(column)
        values = cells.decoded(column)
        if values.null_count == len(values):
            return Verdict(np.zeros(len(values), bool))
        kind, kinds = cells.kind_of(values.type), self.comparison.kinds
        if kinds is not None and kind not in (*kinds, "text"):
            present = cells.mask(values.is_valid())
            return Verdict(np.zeros(len(values), bool), self._faults(values, present))
        if self.condition.orders:
            return self._ordered(values)
        equal = self.comparison.equal(values)
        plain = self.converted or isinstance(column, list)
        doubtful = None if plain else self.comparison.doubtful(values, equal)
        holds = equal if self.condition.sign == "=" else ~equal & cells.mask(values.is_valid())
        return Verdict(holds, doubtful=doubtful)

    def finds(self, column: Cells, verdict: Verdict) -> bool:
        """Whether some cell equals the value, given the `verdict` of `=` or `!=` on them."""
        if self.condition.sign == "=":
            return bool(verdict.holds.any())
        absent = cells.nulls(column)
        return not (verdict.holds if absent is None else verdict.holds | absent).all()

    def _by_dictionary(self, column: pa.DictionaryArray) -> Verdict:
        entries = self.verdict(column.dictionary)
        faults = cells.faults_by_entry(column, entries.faults)
        return Verdict(cells.by_entry(column, entries.holds), faults, entries.doubtful)

    def _ordered(self, values: pa.Array) -> Verdict:
        signs, known = self.comparison.order(values)
        holds = known & _ORDERS[self.condition.sign](signs, 0)
        if known.all() or pa.types.is_floating(values.type):  # NaN is neither above nor below
            return Verdict(holds)
        filled = cells.trimmed(values) if cells.is_text(values.type) else values
        return Verdict(holds, self._faults(values, cells.mask(filled.is_valid()) & ~known))

    def _faults(self, values: pa.Array, wrong: np.ndarray) -> Faults:
        name, value = self.condition.column, self.condition.value
        faults = {}
        for row in np.flatnonzero(wrong).tolist():
            cell = convert.shown(values, row)
            if cell in convert.NULL_WORDS:
                advice = f"--null {cell} skips it"
            elif isinstance(self.comparison, Instants):
                advice = "--time-format names the form of its times"
            else:
                advice = f"--type {name}=text compares text"
            faults[row] = (
                f"{repr(cell)[:60]} in {name!r} cannot be compared with {value} ({advice})"
            )
        return faults

    @property
    def suspicion(self) -> str | None:
        """The warning to give if no cell of the whole input equals the value."""
        condition = self.condition
        if not condition.suspicion or not isinstance(self.comparison, Texts | Bytes):
            return None
        return f"no cell of {condition.column!r} is {condition.value!r}: {condition.suspicion}"

    def warning(self, cell: str) -> str:
        name, value = self.condition.column, self.condition.value
        if isinstance(self.comparison, Numbers) and self.comparison.verbatim:
            return (
                f"{name!r} is compared as text, so {cell!r} is not {value}; --type {name}=decimal "
                f"compares numbers, and --type {name}=text says that it is text"
            )
        return (
            f"{name!r} is compared as numbers, so {cell!r} is {value}; --type {name}=text compares "
            f"text, and --type {name}=decimal says that they are numbers"
        )

    def may_hold(self, bounds: Bounds) -> bool:
        """Whether a part of a file with these bounds could have a row that meets it, or one for
        which that cannot be told."""
        ends, sign = bounds.ends, self.condition.sign
        if ends is None:
            return False
        if sign == "!=" and pa.types.is_floating(ends.type):  # no bound shows a NaN
            return True
        if ends[0].equals(ends[1]):
            verdict = self.verdict(ends)
            return bool(verdict.holds.any() or verdict.faults or verdict.doubtful)
        kinds = self.comparison.kinds
        if sign == "!=" or (kinds and cells.kind_of(ends.type) not in (*kinds, "text")):
            return True
        signs = self.comparison.bound(ends)
        if signs is None:
            return True
        lowest, highest = signs
        if sign == "=":
            return lowest <= 0 <= highest
        return bool(_ORDERS[sign](lowest, 0) or _ORDERS[sign](highest, 0))


@dataclass(frozen=True)
class Conditions:
    """Keeps the rows that no condition rules out. A row that one cannot judge stays, in doubt.
    The columns `spent` serve no later stage, so they are dropped and not copied. Where a line has
    several values in such a column, they are judged together."""

    conditions: tuple[BoundCondition, ...]
    spent: tuple[str, ...] = ()

    def __call__(self, batch: Batch) -> Batch:
        keep = np.ones(len(batch), bool)
        for each in self.conditions:
            verdict = each.verdict(batch.columns[each.column])
            batch = batch.doubting(each.column, verdict.faults)
            if verdict.doubtful is not None:
                batch = batch.warning(each.warning(verdict.doubtful))
            if each.suspicion and each.finds(batch.columns[each.column], verdict):
                batch = replace(batch, cleared=batch.cleared | {each.suspicion})
            holds = verdict.holds
            if each.column in self.spent and batch.remarks.get(each.column, Remarks()).several:
                holds = _by_line(batch, each, holds)
            if each.column in batch.doubts:
                holds = holds | np.isin(batch.positions, list(batch.doubts[each.column]))
            keep &= holds
        return batch.without_columns(self.spent).where(keep)


def _by_line(batch: Batch, bound: BoundCondition, holds: np.ndarray) -> np.ndarray:
    """A line meets a condition if any of its values does; but `!=` only if none is equal."""
    met = np.isin(batch.positions, batch.positions[holds])
    if bound.condition.sign != "!=":
        return met
    absent = cells.nulls(batch.columns[bound.column])
    equal = ~holds if absent is None else ~holds & ~absent
    return met & ~np.isin(batch.positions, batch.positions[equal])
