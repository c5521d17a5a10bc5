"""Results as one Arrow table, whose key columns are marked."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.sketches.estimate import GROUPING, RANK, result_name
from f0beam.sketches.rows import COLUMN
from f0beam.sketches.state.keys import Keys, columns, concatenate, sort_order

if TYPE_CHECKING:
    from f0beam.transforms.results import ResultTable

KEY = "key:"  # starts the name of each key column, so that no key can clash with another column


def with_keys(keys: Keys, values: Mapping[str, Any]) -> pa.Table:
    return pa.table({KEY + name: key for name, key in keys.items()} | dict(values))


def keys_of(table: pa.Table | pa.RecordBatch) -> Keys:
    return {n.removeprefix(KEY): key for n, key in columns(table).items() if n.startswith(KEY)}


def flat_names(table: pa.Table) -> list[str]:
    """Without the mark. A key is named `key_estimate` if a result is called `estimate`."""
    keys = list(keys_of(table))
    results = [name for name in table.column_names if not name.startswith(KEY)]
    flat = {KEY + key: result_name(key, results, keys) for key in keys}
    return [flat.get(name, name) for name in table.column_names]


def rolled_up(table: pa.Table | pa.RecordBatch, key: str) -> np.ndarray:
    """Which rows are subtotals that have this key rolled up."""
    if GROUPING not in table.column_names:
        return np.zeros(len(table), bool)
    names = list(keys_of(table))
    bit = len(names) - 1 - names.index(key)
    return np.asarray(np.asarray(table[GROUPING]) >> bit & 1, bool)


def by_key(tables: list[pa.Table], each_column: Sequence[str] = ()) -> pa.Table:
    """All their rows, sorted, with null keys last, and after those a subtotal. Ranked rows come
    first, and the columns of `--each-column` in that order. It empties the list, and moves a column
    at a time, so that millions of rows are not held twice."""
    table = concatenate(tables)
    tables.clear()
    if keys := keys_of(table):
        order = sort_order(_sort_columns(table, keys, each_column))
        for place, name in enumerate(table.column_names):
            table = table.set_column(place, name, table[place].take(order))
    return table


def _sort_columns(table: pa.Table, keys: Keys, each_column: Sequence[str]) -> pa.Table:
    found = [table[RANK]] if RANK in table.column_names else []
    if each_column and len(table):
        found.append(pc.index_in(keys[COLUMN], pa.array(each_column, pa.string())))
    for name, key in keys.items():
        if GROUPING in table.column_names:
            found.append(pa.array(rolled_up(table, name)))
        found.append(key)
    return pa.table(found, list(map(str, range(len(found)))))


def of_results(results: list["ResultTable"], each_column: Sequence[str] = ()) -> pa.Table | None:
    """As `by_key` gives them. It empties the list too."""
    parts = [with_keys(columns(part.keys), columns(part.values)) for part in results]
    results.clear()
    return by_key(parts, each_column) if parts else None


def of_rows(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
