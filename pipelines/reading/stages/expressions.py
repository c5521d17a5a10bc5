"""`--define` and `--filter`: columns and conditions in SQL."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.reading.derived import Operand, Resolved
from f0beam.pipelines.reading.sql import tree, values
from f0beam.pipelines.reading.sql.evaluation import Evaluated, evaluate


@dataclass(frozen=True)
class Offer:
    """Puts a column in its operand's slot, as SQL is to see it: after these `stages`, which give
    it its nulls and its type, and with its lists whole. `usual` is the type of a batch of nulls.

    The column itself stays as it is for the other flags, or is dropped if it is `spent`."""

    operand: Operand
    stages: tuple[Callable[[Batch], Batch], ...]
    usual: pa.DataType
    spent: bool = False

    def __call__(self, batch: Batch) -> Batch:
        name, slot = self.operand.column, self.operand.slot
        own, column = batch, batch.columns[name]
        if isinstance(column, list) or not cells.is_list(column.type):
            for stage in self.stages:
                own = stage(own)
        faults: Faults = {}
        offered = values.for_sql(own.columns[name], self.usual, name, faults)
        batch = _with_doubts(batch, slot, own.doubts.get(name, {})).doubting(slot, faults)
        return batch.without_columns([name] if self.spent else []).with_columns({slot: offered})


@dataclass(frozen=True)
class Define:
    """Adds the expression's values under each of the `names` that the call has for them. A row on
    which it fails gets a null, and a doubt. The slots `spent` serve no later stage."""

    resolved: Resolved
    names: tuple[str, ...]
    zone: str | None = None
    spent: tuple[str, ...] = ()

    def __call__(self, batch: Batch) -> Batch:
        evaluated, doubts = _evaluated(batch, self.resolved, self.zone)
        batch = batch.without_columns(self.spent)
        for name in self.names:
            batch = _with_doubts(batch, name, doubts)
        remarks = {name: own for name, own in batch.remarks.items() if name not in self.names}
        columns = dict.fromkeys(self.names, evaluated.column())
        return replace(batch, remarks=remarks).with_columns(columns)


@dataclass(frozen=True)
class Filter:
    """Keeps the rows for which the expression is true. One on which it fails stays, in doubt."""

    resolved: Resolved
    zone: str | None = None
    spent: tuple[str, ...] = ()

    def __call__(self, batch: Batch) -> Batch:
        evaluated, doubts = _evaluated(batch, self.resolved, self.zone)
        keep = evaluated.holds()
        if doubts:
            keep = keep | np.isin(batch.positions, list(doubts))
            batch = _with_doubts(batch, f"\0{self.resolved.expression.text}", doubts)
        return batch.without_columns(self.spent).where(keep)


def _evaluated(batch: Batch, resolved: Resolved, zone: str | None) -> tuple[Evaluated, Faults]:
    """With the doubts, by position, about the expression or any of its operands."""
    operands = {path: batch.columns[own.slot] for path, own in resolved.operands.items()}
    evaluated = evaluate(resolved.expression, operands, len(batch), zone)
    _check_not_rounded(resolved, operands)
    doubts = batch.by_position(evaluated.faults_by_row())
    for operand in resolved.operands.values():
        doubts |= batch.doubts.get(operand.slot, {})
    return evaluated, doubts


def _with_doubts(batch: Batch, name: str, doubts: Faults) -> Batch:
    if not doubts:
        return batch
    return replace(batch, doubts={**batch.doubts, name: doubts | batch.doubts.get(name, {})})


def _check_not_rounded(resolved: Resolved, operands: Mapping[tree.Path, pa.Array]) -> None:
    """DuckDB casts text to the type of the number that it is compared with, so that '2.5' = 3."""
    fewest: dict[tree.Path, tuple[int, str]] = {}
    for path, number in resolved.expression.numbers:
        own = len(number.partition(".")[2]), number
        if "e" not in number.lower():  # else it is a double
            fewest[tree.folded(path)] = min(own, fewest.get(tree.folded(path), own))
    for path, (digits, number) in fewest.items():
        cell = _finer_than(operands[path], digits) if path in operands else None
        if cell is not None:
            name = resolved.operands[path].column
            raise resolved.expression.fail(
                f"{name!r} is text, and SQL would round {cell!r} to compare it with {number}: add "
                f"--type {name}=decimal, or write '{number}' to compare text"
            )


def _finer_than(column: pa.Array, digits: int) -> str | None:
    """A cell of text that is a number with more than so many digits after its point."""
    if cells.kind_of(column.type) != "text":
        return None
    texts = column.dictionary if isinstance(column, pa.DictionaryArray) else column
    data = bytes(texts.buffers()[2] or b"")
    if b"." not in data and b"-" not in data:  # far quicker than a look at each cell
        return None
    pattern = rf"^\s*[+-]?(\d*\.\d{{{digits}}}\d*[1-9]|[\d.]+[eE]-)[\deE+-]*\s*$"
    finer = cells.matching(texts, pattern)
    if isinstance(column, pa.DictionaryArray) and finer.any():
        texts, finer = cells.decoded(column), cells.by_entry(column, finer)
    return texts[int(finer.argmax())].as_py() if finer.any() else None
