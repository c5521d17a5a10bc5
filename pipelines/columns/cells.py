"""A column of cells: an Arrow array, or a list where Arrow's types are too narrow."""

import decimal
import itertools
import re
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

Cells: TypeAlias = pa.Array | list[Any]
Faults = dict[int, str]  # what is wrong, by row or by position
T = TypeVar("T")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def is_text(of: pa.DataType) -> bool:
    return bool(
        pa.types.is_string(of) or pa.types.is_large_string(of) or pa.types.is_string_view(of)
    )


def is_binary(of: pa.DataType) -> bool:
    return "binary" in str(of) and not pa.types.is_nested(of)


def decoded(values: Cells) -> pa.Array:
    """Without a dictionary; and a list's numbers as their digits."""
    if isinstance(values, list):
        return pa.array(
            [None if v is None else format(decimal.Decimal(v), "f") for v in values], pa.string()
        )
    return values.dictionary_decode() if isinstance(values, pa.DictionaryArray) else values


def trimmed(texts: pa.Array) -> pa.Array:
    """Without blanks around each cell; one of nothing else is null."""
    texts = pc.utf8_trim_whitespace(texts.cast(pa.string()))
    return pc.if_else(pc.equal(texts, ""), None, texts)


def mask(flags: pa.Array) -> np.ndarray:
    """Arrow's booleans as NumPy's, with a null as False."""
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False), bool)


def nulls(column: Cells) -> np.ndarray | None:
    """Which cells are null, or None if none is."""
    if isinstance(column, list):
        return np.array([value is None for value in column], bool)
    return mask(column.is_null()) if column.null_count else None


def kept(column: Cells, keep: np.ndarray) -> Cells:
    if keep.all():
        return column
    return (
        list(itertools.compress(column, keep))
        if isinstance(column, list)
        else column.filter(pa.array(keep))
    )


def each_distinct(values: pa.Array, read: Callable[[Any], T]) -> tuple[list[T | None], np.ndarray]:
    """What `read` makes of each distinct value, with None for null; and each row's place in
    that."""
    coded = values if isinstance(values, pa.DictionaryArray) else values.dictionary_encode()
    results = [None if value is None else read(value) for value in coded.dictionary.to_pylist()]
    places = coded.indices.cast(pa.int64()).fill_null(len(results)).to_numpy()
    return [*results, None], places


def refused(values: pa.Array, results: list[Any], places: np.ndarray) -> list[int]:
    """The rows with a value, of which `each_distinct` made None."""
    failed = np.array([result is None for result in results])[places]
    return np.flatnonzero(failed & mask(values.is_valid())).tolist()


def number(cell: str) -> decimal.Decimal | None:
    if len(cell) > 4000 or len(cell.lower().partition("e")[2]) > 4:
        return None
    return decimal.Decimal(cell) if NUMBER.fullmatch(cell) else None


def whole_number(cell: str) -> int | None:
    value = number(cell)
    return int(value) if value is not None and value == value.to_integral_value() else None


def narrowest(integers: list[int | None]) -> Cells:
    for of in (pa.int64(), pa.uint64()):
        try:
            return pa.array(integers, of)
        except (OverflowError, pa.ArrowInvalid):
            continue
    return integers
