"""Frames of pandas, Polars and Arrow: reading their columns, and making one of the same kind."""

import difflib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.sketches.errors import F0Error
from f0beam.sketches.hashing import objects
from f0beam.sketches.hashing.arrays import without_views
from f0beam.sketches.hashing.elements import CHUNK, Columns, as_arrow, is_pandas
from f0beam.sketches.kernels.jit import Ints
from f0beam.sketches.rows import KeyedBatch, RowBatch
from f0beam.sketches.seal import first_value, is_whole_sketch
from f0beam.sketches.state.keys import KeyIndex, Keys, sort_order

Names = str | Sequence[str]  # of one column, or of several
_PEEK = 1024  # rows


def listed(names: Names | None) -> list[str]:
    if names is None:
        return []
    several = hasattr(names, "__iter__") and not isinstance(names, str)
    return list(names) if several else [names]  # type: ignore[list-item]


def check_names(wanted: Sequence[str], present: Sequence[str], what: str = "column") -> None:
    for name in wanted:
        if present.count(name) > 1:
            raise F0Error(f"several {what}s are named {name!r}: rename all but one")
        if name not in present:
            near = difflib.get_close_matches(str(name), list(map(str, present)), 1)
            advice = f"try {near[0]!r}" if near else f"the {what}s are {list(present)}"
            raise F0Error(f"there is no {what} {name!r}; {advice}")


class Frame:
    """Some `columns` of a frame, as its own library holds them."""

    def __init__(self, frame: Any, names: Sequence[str]) -> None:
        self.columns = self._select(frame, names)
        self._original = frame

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def _select(self, frame: Any, names: Sequence[str]) -> dict[str, Any]:
        raise NotImplementedError

    def take(self, name: str, rows: Ints) -> Any:
        """These rows of a column, in the type that it has."""
        raise NotImplementedError

    def build(self, keys: Mapping[str, Any], values: pa.Table) -> Any:
        """A frame of the same kind, with `keys` that were taken from it and then the `values`.
        Its rows are sorted by key, as its library sorts, with missing keys last."""
        raise NotImplementedError


class _PandasFrame(Frame):
    def _select(self, frame: Any, names: Sequence[str]) -> dict[str, Any]:
        """As in pandas' own `groupby`, a level of the index serves as a column."""
        levels = [name for name in frame.index.names if name not in (None, *frame.columns)]
        check_names(names, [*frame.columns, *levels])
        columns = {}
        for name in names:
            in_index = name in levels
            columns[name] = (
                frame.index.get_level_values(name).to_series() if in_index else frame[name]
            )
        return columns

    def take(self, name: str, rows: Ints) -> Any:
        return self.columns[name].iloc[rows].reset_index(drop=True)

    def build(self, keys: Mapping[str, Any], values: pa.Table) -> Any:
        answers = {name: values[name].to_numpy() for name in values.column_names}
        frame = sys.modules["pandas"].DataFrame({**keys, **answers})
        return frame.sort_values(list(keys), ignore_index=True)


class _PolarsFrame(Frame):
    def _select(self, frame: Any, names: Sequence[str]) -> dict[str, Any]:
        polars = sys.modules["polars"]
        check_names(names, frame.collect_schema().names())
        if isinstance(frame, polars.LazyFrame):
            frame = frame.select(list(dict.fromkeys(names))).collect()
        for name in names:
            if frame.schema[name] == polars.Object:  # Arrow would be given the objects' addresses
                raise F0Error(f"the column {name!r} holds Python objects: give it a Polars type")
        return {name: frame[name] for name in names}

    def take(self, name: str, rows: Ints) -> Any:
        return self.columns[name].gather(rows)

    def build(self, keys: Mapping[str, Any], values: pa.Table) -> Any:
        polars = sys.modules["polars"]
        frame = polars.DataFrame({**keys, **polars.from_arrow(values).to_dict()})
        if keys:
            frame = frame.sort(list(keys), nulls_last=True)
        return frame.lazy() if isinstance(self._original, polars.LazyFrame) else frame


class _ArrowFrame(Frame):
    def _select(self, frame: Any, names: Sequence[str]) -> dict[str, Any]:
        table = frame if isinstance(frame, pa.Table) else pa.table(frame)
        check_names(names, table.column_names)
        return {name: table[name] for name in names}

    def take(self, name: str, rows: Ints) -> Any:
        column = self.columns[name]
        try:
            return column.take(rows).combine_chunks()
        except pa.ArrowNotImplementedError:  # of string views, and of run-end encoding
            return without_views(column.combine_chunks()).take(rows)

    def build(self, keys: Mapping[str, Any], values: pa.Table) -> Any:
        answers = {name: values[name].combine_chunks() for name in values.column_names}
        frame = pa.record_batch({**keys, **answers})
        if keys:
            index = KeyIndex()  # whose table has only types that Arrow can sort
            index.number(keys)
            frame = frame.take(sort_order(index.table()))
        return frame if isinstance(self._original, pa.RecordBatch) else pa.table(frame)


def frame_of(frame: Any, names: Sequence[str]) -> Frame:
    """The named columns of a frame. One of another library is read through Arrow's interface."""
    polars = sys.modules.get("polars")
    if is_pandas(frame) and frame.ndim == 2:
        return _PandasFrame(frame, names)
    if polars and isinstance(frame, polars.DataFrame | polars.LazyFrame):
        return _PolarsFrame(frame, names)
    if not is_pandas(frame) and hasattr(frame, "__arrow_c_stream__"):
        try:
            return _ArrowFrame(frame, names)
        except pa.ArrowInvalid:  # it is one column
            pass
    raise F0Error(
        f"expected a frame of pandas, Polars or Arrow, but found {type(frame).__name__}: for one "
        "column or a list of values, use count_union"
    )


class KeyedRows:
    """The rows of a frame, as batches of the columns `values` with the columns `keys`."""

    def __init__(self, frame: Frame, keys: Sequence[str], values: Sequence[str]) -> None:
        self.keys, self._values = keys, values
        self._columns = {name: _converted(name, frame.columns[name]) for name in (*keys, *values)}
        # A dictionary is hashed anew for each batch, so no batch is shorter than its dictionary.
        self._step = max(CHUNK, *map(_entries, self._columns.values()))

    def batches(self, first: int, last: int) -> Iterator[tuple[int, KeyedBatch]]:
        """Of the rows from `first` up to `last`. Each comes with the number of its first row."""
        for start in range(first, last, self._step):
            end = min(start + self._step, last)
            yield (
                start,
                KeyedBatch(self._keys_of(start, end), RowBatch(self._values_of(start, end))),
            )

    def _keys_of(self, start: int, end: int) -> Keys:
        parts = {}
        for name in self.keys:
            text = name if isinstance(name, str) else f"<{name!r}>"  # pandas allows any name
            parts[text] = _part(self._columns[name], start, end, objects.as_keys)
        return parts

    def _values_of(self, start: int, end: int) -> Any:
        parts = [_part(self._columns[name], start, end, objects.as_values) for name in self._values]
        return parts[0] if len(parts) == 1 else Columns(parts)

    def holds_sketches(self) -> bool:
        """Whether the first value that is not missing is the bytes of a sketch."""
        column = self._columns[self._values[0]]
        may_be_bytes = isinstance(column, np.ndarray) or "binary" in str(column.type)
        if len(self._values) > 1 or not may_be_bytes:
            return False
        for start in range(0, len(column), _PEEK):
            found = first_value(self._values_of(start, start + _PEEK))
            if found is not None:
                return is_whole_sketch(found)
        return False


def _converted(name: str, column: Any) -> Any:
    """As Arrow's. Python's objects have to be copied, so they are left until a part is wanted."""
    if is_pandas(column) and _holds_objects(column.dtype):
        return np.asarray(column, object)
    try:
        converted = as_arrow(column) if is_pandas(column) else pa.chunked_array(column)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
        raise F0Error(f"the column {name!r} has a type that cannot be read: {error}") from None
    return converted if isinstance(converted, pa.ChunkedArray) else pa.chunked_array([converted])


def _holds_objects(dtype: Any) -> bool:
    return dtype.name == "object" or getattr(dtype, "storage", "") == "python"


def _entries(column: Any) -> int:
    if isinstance(column, pa.ChunkedArray) and pa.types.is_dictionary(column.type):
        return max((len(chunk.dictionary) for chunk in column.chunks), default=0)
    return 0


def _part(column: Any, start: int, end: int, convert: Callable[[np.ndarray], Any]) -> Any:
    if isinstance(column, np.ndarray):
        return convert(column[start:end])
    part = column.slice(start, end - start)
    return part.chunk(0) if part.num_chunks == 1 else part.combine_chunks()
