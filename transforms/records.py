"""Tables and rows whose named columns are keys and values, as batches of the bulk grain."""

from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from f0beam.sketches.errors import F0Error
from f0beam.sketches.frames import KeyedRows, Names, frame_of, listed
from f0beam.sketches.hashing.arrays import arrow_column
from f0beam.sketches.hashing.elements import Columns, as_arrow, is_many, is_pandas
from f0beam.sketches.rows import KeyedBatch, RowBatch
from f0beam.transforms.accumulator import BUFFER
from f0beam.transforms.gather import Gatherer
from f0beam.transforms.metrics import count


class Records(Gatherer[list[Any]]):
    """Takes Arrow tables, data frames, dicts, `beam.Row`s and named tuples, or lists of rows."""

    def __init__(self, key: Names, value: Names) -> None:
        self._keys, self._values = listed(key), listed(value)

    def start(self) -> list[Any]:
        return []

    def add(self, state: list[Any], element: Any) -> bool:
        state += element if isinstance(element, list) else [element]
        return len(state) >= BUFFER or bool(state and self._is_table(state[-1]))

    def _is_table(self, element: Any) -> bool:
        if isinstance(element, Mapping):  # a dict of columns, or one row
            return all(is_many(element.get(name)) for name in self._keys + self._values)
        return is_many(element)

    def emit(self, state: list[Any]) -> Iterator[KeyedBatch]:
        rows = []
        for element in state:
            if self._is_table(element):
                yield from self._batches(element)
            else:
                rows.append(element)
        if rows:
            count(rows=len(rows))
            keys = {
                name: arrow_column([field_of(row, name) for row in rows]) for name in self._keys
            }
            values = [[field_of(row, name) for row in rows] for name in self._values]
            yield KeyedBatch(keys, RowBatch(values[0] if len(values) == 1 else Columns(values)))

    def _batches(self, element: Any) -> Iterator[KeyedBatch]:
        if not is_pandas(element):
            element = pa.table(element if isinstance(element, Mapping) else as_arrow(element))
        frame = frame_of(element, self._keys + self._values)
        count(rows=len(frame))
        for _, batch in KeyedRows(frame, self._keys, self._values).batches(0, len(frame)):
            yield batch


def field_of(row: Any, name: str) -> Any:
    try:
        return row[name] if isinstance(row, Mapping) else getattr(row, name)
    except (KeyError, AttributeError):
        raise F0Error(f"the row {str(row)[:80]} has no field {name!r}") from None
