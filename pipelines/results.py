"""Results as Arrow tables. Numbers are held as text, because a count may have 30,000 digits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.sketches import Estimate
from f0beam.sketches.column import Column
from f0beam.sketches.estimate import format_number
from f0beam.sketches.keys import Keys, columns
from f0beam.sketches.parameters import Parameters

KEY = "key:"  # starts the name of each key column, so that no key can clash with another column
NUMBERS = ("estimate", "lower", "upper")


def with_keys(keys: Keys, values: dict[str, Any]) -> pa.Table:
    return pa.table({KEY + name: key for name, key in keys.items()} | values)


def keys_of(table: pa.Table) -> Keys:
    return {n.removeprefix(KEY): key for n, key in columns(table).items() if n.startswith(KEY)}


def by_key(table: pa.Table) -> pa.Table:
    """Sorted, with null keys last."""
    order = [
        (f.name, "ascending")
        for f in table.schema
        if f.name.startswith(KEY) and f.type != pa.null()
    ]
    positions = table.select([name for name, _ in order]).rename_columns(
        list(map(str, range(len(order))))
    )
    return (
        table.take(pc.sort_indices(positions, [(n, "ascending") for n in positions.column_names]))
        if order
        else table
    )


def of_estimates(estimates: Sequence[Estimate]) -> dict[str, Any]:
    parts = {"estimate": "value", "lower": "lower", "upper": "upper"}
    texts = {
        name: pa.array([format_number(getattr(e, part)) for e in estimates], pa.string())
        for name, part in parts.items()
    }
    exact, log2 = (
        np.array([e.exact for e in estimates], bool),
        np.array([e.log2 for e in estimates], float),
    )
    return {**texts, "exact": exact, "log2_estimate": log2}


def of_column(column: Column, free: int = 0) -> dict[str, Any]:
    """The estimates of every sketch, with `free` more variables. Exact counts take no Python."""
    counts = np.full(column.size, -1) if free else column.exact_counts()
    rest = counts < 0
    computed = of_estimates(
        [column.estimate(group).doubled(free) for group in np.flatnonzero(rest).tolist()]
    )
    with np.errstate(divide="ignore"):
        exact, log2 = ~rest, np.log2(np.maximum(counts, 0))
    exact[rest], log2[rest] = computed["exact"], computed["log2_estimate"]
    digits = pa.array(counts).cast(pa.string())
    texts = {name: pc.replace_with_mask(digits, pa.array(rest), computed[name]) for name in NUMBERS}
    return {**texts, "exact": exact, "log2_estimate": log2}


def settings(name: str, parameters: Parameters, rows: int) -> dict[str, Any]:
    values = {"sketch": name, "epsilon": parameters.epsilon, "delta": parameters.delta}
    return {field: pa.repeat(value, rows) for field, value in values.items()}
