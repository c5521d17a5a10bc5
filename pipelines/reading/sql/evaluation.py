"""The value of an expression for each row of a batch, and the rows on which it fails."""

import contextlib
import threading
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Cells, Faults
from f0beam.pipelines.reading.sql import database, values
from f0beam.pipelines.reading.sql.database import Query, SqlError
from f0beam.pipelines.reading.sql.expression import Expression
from f0beam.pipelines.reading.sql.tree import Path

Operands = Mapping[Path, pa.Array]
_REASONS = 16  # the failures in a batch whose reason is asked for, since each takes a query
_MOST_ENTRIES = 1 << 16  # of a dictionary whose values are remembered
_MOST_REMEMBERED = 16


@dataclass(frozen=True)
class Evaluated:
    """Row i has `values[i]` or, where the operands were dictionaries, `values[places[i]]`. The
    `faults` go by the same index, and their values are null."""

    values: Cells
    faults: Faults
    places: pa.Array | None = None

    def column(self) -> Cells:
        if self.places is None:
            return self.values
        if isinstance(self.values, list):
            return [self.values[place] for place in self.places.to_pylist()]
        if self.values.null_count == len(self.values) or pa.types.is_nested(self.values.type):
            return self.values.take(self.places)
        coded = pa.DictionaryArray.from_arrays(self.places, self.values, safe=False)
        return cells.with_entries(coded, self.values)

    def holds(self) -> np.ndarray:
        """Of a filter: which rows it keeps."""
        assert not isinstance(self.values, list)
        ones = self.values.fill_null(0) if self.values.null_count else self.values
        flags = np.asarray(ones).view(bool)
        return flags if self.places is None else flags.take(self.places.to_numpy())

    def faults_by_row(self) -> Faults:
        if self.places is None or not self.faults:
            return self.faults
        places = self.places.to_numpy()
        rows = np.flatnonzero(np.isin(places, list(self.faults)))
        return {row: self.faults[places[row]] for row in rows.tolist()}


class _Remembered(threading.local):
    """For each expression, the last dictionary and its values. The batches of a row group share
    theirs, and so do the files of a folder."""

    def __init__(self) -> None:
        self.last: dict[tuple[Expression, str | None], tuple[pa.Table, Evaluated]] = {}


_REMEMBERED = _Remembered()


def evaluate(expression: Expression, operands: Operands, rows: int, zone: str | None) -> Evaluated:
    """Raises if the expression does not fit the types of its operands."""
    coded = _by_entry(operands, rows)
    if coded is None:
        return _evaluate(expression, operands, rows, zone)
    entries, count, places = coded
    table = values.table_of(entries, count)
    last, key = _REMEMBERED.last, (expression, zone)
    if key in last and _same_texts(last[key][0], table):
        evaluated = last[key][1]
    else:
        evaluated = _evaluate(expression, entries, count, zone)
        if len(last) >= _MOST_REMEMBERED:
            last.clear()
        if count <= _MOST_ENTRIES:
            last[key] = table, evaluated
    return Evaluated(evaluated.values, evaluated.faults, places)


def _same_texts(first: pa.Table, second: pa.Table) -> bool:
    """Floats are never taken as the same, since 0.0 equals -0.0."""
    plain = not any(cells.kind_of(of) in ("float", "nested") for of in first.schema.types)
    return plain and bool(first.equals(second))


def _by_entry(operands: Operands, rows: int) -> tuple[Operands, int, pa.Array] | None:
    """Where all operands are constant, but for at most one dictionary: the operands for each of
    its entries, how many those are, and each row's place among them."""
    varying = [path for path, column in operands.items() if not cells.is_constant(column)]
    if not rows or len(varying) > 1:
        return None
    entries, count, places = {}, 1, pa.array(np.zeros(rows, np.int8))
    if varying:
        column = operands[varying[0]]
        if not cells.has_few_entries(column):
            return None
        dictionary, places = column.dictionary, column.indices
        if places.null_count:  # the expression may give a value for a null
            places = places.cast(pa.int64()).fill_null(len(dictionary))
            dictionary = pa.concat_arrays([dictionary, pa.nulls(1, dictionary.type)])
        entries[varying[0]], count = dictionary, len(dictionary)
    for path, column in operands.items():
        if path not in entries:
            one = column.dictionary if isinstance(column, pa.DictionaryArray) else column[:1]
            entries[path] = one.take(np.zeros(count, np.int64))
    return entries, count, places


def _evaluate(expression: Expression, operands: Operands, rows: int, zone: str | None) -> Evaluated:
    table = values.table_of(operands, rows)
    query = _bound(expression, operands, table.schema, zone)
    reasons: Faults = {}
    try:
        found = query.run(table)
    except SqlError:
        found = _around_failures(expression, query, table, zone, reasons)
    column = values.from_sql(found, query.type, reasons)
    faults = {row: f"{expression}: {reason}" for row, reason in reasons.items()}
    return Evaluated(column, faults)


def _bound(
    expression: Expression, operands: Operands, schema: pa.Schema, zone: str | None
) -> Query:
    try:
        query = database.query(expression.sql, schema, zone)
    except SqlError as error:
        raise expression.fail(f"{error}{_advice(expression, operands, zone)}") from None
    if query.type in values.OPAQUE:
        raise expression.fail(f"a {query.type.upper()} cannot be a column: cast it to VARCHAR")
    return query


def _advice(expression: Expression, operands: Operands, zone: str | None) -> str:
    """For an expression that does not fit: a `--type` with which it would, if there is one."""
    kinds = {path: cells.kind_of(column.type) for path, column in operands.items()}
    untyped = [path for path, kind in kinds.items() if kind in ("text", "null")]
    choices = [[path] for path in untyped] + [untyped]
    for kind in ("decimal", "integer", "timestamp"):
        for chosen in filter(None, choices):
            nothing = {path: column[:0] for path, column in operands.items()}
            nothing |= dict.fromkeys(chosen, pa.array([], values.TYPES[kind]))
            with contextlib.suppress(SqlError):
                database.query(expression.sql, values.table_of(nothing, 0).schema, zone)
                flags = " ".join(f"--type {'.'.join(path)}={kind}" for path in chosen)
                return f" (add a cast, or a type: {flags})"
    return ""


def _around_failures(
    expression: Expression, query: Query, table: pa.Table, zone: str | None, reasons: Faults
) -> pa.Array:
    """The values of a table that has rows on which the query fails. Those are null, and are added
    to the `reasons`."""
    failing = _known_to_fail(expression, table, zone)
    rows = np.flatnonzero(failing)
    _explain(query, table.take(rows), rows, reasons)
    others = np.flatnonzero(~failing)
    found = pa.concat_arrays(_by_halves(query, table.take(others), others, reasons))
    failing[list(reasons)] = True
    return found.take(pa.array(np.cumsum(~failing) - 1, mask=failing))


def _known_to_fail(expression: Expression, table: pa.Table, zone: str | None) -> np.ndarray:
    """TRY finds nearly all such rows in one pass. It does not go with the function `error`."""
    try:
        trial = database.query(f"TRY({{'value': {expression.sql}}})", table.schema, zone)
        return np.array(pc.is_null(trial.run(table)))
    except SqlError:
        return np.zeros(len(table), bool)


def _explain(query: Query, table: pa.Table, rows: np.ndarray, reasons: Faults) -> None:
    """The table holds these `rows`, which all fail."""
    reasons |= dict.fromkeys(rows.tolist(), "it fails on this row")
    for place, row in enumerate(rows[:_REASONS].tolist()):
        try:
            query.run(table.slice(place, 1))
        except SqlError as error:
            reasons[row] = str(error)


def _by_halves(query: Query, table: pa.Table, rows: np.ndarray, reasons: Faults) -> list[pa.Array]:
    """The values of those of these `rows` that do not fail."""
    try:
        return [query.run(table)]
    except SqlError as error:
        if len(table) <= 1:
            reasons[int(rows[0])] = str(error)
            return [query.no_values]
    half = len(table) // 2
    first = _by_halves(query, table.slice(0, half), rows[:half], reasons)
    return first + _by_halves(query, table.slice(half), rows[half:], reasons)
