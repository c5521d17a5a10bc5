"""Results as one Arrow table, whose key columns are marked."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from f0beam.sketches.estimate import result_name
from f0beam.sketches.rows import COLUMN
from f0beam.sketches.state.keys import Keys, columns, concatenate, sort_order

if TYPE_CHECKING:
    from f0beam.transforms.results import ResultTable

KEY = "key:"  # starts the name of each key column, so that no key can clash with another column


def with_keys(keys: Keys, values: Mapping[str, Any]) -> pa.Table:
    return pa.table({KEY + name: key for name, key in keys.items()} | dict(values))


def keys_of(table: pa.Table) -> Keys:
    return {n.removeprefix(KEY): key for n, key in columns(table).items() if n.startswith(KEY)}


def flat_names(table: pa.Table) -> list[str]:
    """Without the mark. A key is named `key_estimate` if a result is called `estimate`."""
    keys = list(keys_of(table))
    results = [name for name in table.column_names if not name.startswith(KEY)]
    flat = {KEY + key: result_name(key, results, keys) for key in keys}
    return [flat.get(name, name) for name in table.column_names]


def by_key(tables: list[pa.Table]) -> pa.Table:
    """All their rows, sorted, with null keys last. It empties the list, and moves a column at a
    time, so that millions of rows are not held twice."""
    table = concatenate(tables)
    tables.clear()
    if keys := keys_of(table):
        order = sort_order(pa.table(keys))
        for place, name in enumerate(table.column_names):
            table = table.set_column(place, name, table[place].take(order))
    return table


def by_column(table: pa.Table, names: Sequence[str]) -> pa.Table:
    """The results of `--each-column`, with the columns in this order, and else as they are."""
    if not names or not len(table):
        return table
    places = pc.index_in(table[KEY + COLUMN], pa.array(names, pa.string()))
    return table.take(pc.sort_indices(places))


def of_results(results: list["ResultTable"]) -> pa.Table | None:
    """As `by_key` gives them. It empties the list too."""
    parts = [with_keys(columns(part.keys), columns(part.values)) for part in results]
    results.clear()
    return by_key(parts) if parts else None


def of_rows(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
