"""From what a user passes to the batches that sketches take."""

from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.sketches.errors import F0Error
from f0beam.sketches.hashing.elements import ARRAYS, Columns
from f0beam.sketches.sets.batch import SetBatch, StructuredSet, join
from f0beam.sketches.sets.boxes import Boxes
from f0beam.sketches.sets.intervals import points
from f0beam.sketches.sets.universe import Bits, Reals


def lower(values: Any, universe: Bits | Reals) -> tuple[list[SetBatch], int]:
    """Batches of these sets and points, each owned by its row; and the count of null rows."""
    if isinstance(values, SetBatch):
        return [values], 0
    if isinstance(values, Boxes):
        return values.rows(universe), 0
    if isinstance(values, Columns):
        values = pa.table({str(place): column for place, column in enumerate(values.columns)})
    if isinstance(values, ARRAYS):
        return _point_columns(values, universe)
    rows: dict[type, list[int]] = {}
    for row, value in enumerate(values):
        if value is not None:
            rows.setdefault(type(value), []).append(row)
    batches = []
    for cls, chosen in rows.items():
        alike, owners = [values[row] for row in chosen], np.array(chosen)
        batches += [batch.owned_by(owners[batch.owner]) for batch in _gather(cls, alike, universe)]
    return join(batches), len(values) - sum(map(len, rows.values()))


def _gather(cls: type, values: list[Any], universe: Bits | Reals) -> list[SetBatch]:
    if issubclass(cls, SetBatch):
        return [batch.owned_by(np.full(len(batch), row)) for row, batch in enumerate(values)]
    if issubclass(cls, StructuredSet):
        if isinstance(universe, Reals):
            return cls.gather_real(values, universe)
        return cls.gather(values, universe)
    if isinstance(universe, Reals) or universe.weights is not None:
        raise F0Error(f"{universe!r} holds sets, not single points such as {values[0]!r}")
    return [points([universe.encode(value) for value in values], universe.width)]


def _point_columns(values: Any, universe: Bits | Reals) -> tuple[list[SetBatch], int]:
    if isinstance(values, np.ndarray):
        plain = values.dtype != object and not isinstance(values, np.ma.MaskedArray)
        return (
            (Boxes(values, values).rows(universe), 0) if plain else lower(values.tolist(), universe)
        )
    table = (
        pa.table([values], ["point"])
        if isinstance(values, pa.Array | pa.ChunkedArray)
        else pa.table(values)
    )
    table = table.flatten()
    table = table.add_column(0, "", pa.array(np.arange(len(table)))).drop_null()
    rows, table = table.column(0).to_numpy(), table.remove_column(0)
    batches = Boxes(table, table).rows(universe)
    return [batch.owned_by(rows[batch.owner]) for batch in batches], len(values) - len(rows)
