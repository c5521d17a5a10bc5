"""What is done to cells before they are counted: named nulls, lists and case."""

import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Cells
from f0beam.sketches.hashing.arrays import without_views
from f0beam.sketches.hashing.elements import Caseless
from f0beam.sketches.rows import take


def is_list(of: pa.DataType) -> bool:
    return "list" in str(of).partition("<")[0]


def with_nulls(column: Cells, texts: Sequence[str]) -> Cells:
    """Cells that are one of these texts are null. In a column of numbers, -1 is such a text."""
    if isinstance(column, list):
        return [None if str(value) in texts else value for value in column]
    values = cells.decoded(column)
    if not (
        cells.is_text(values.type)
        or pa.types.is_integer(values.type)
        or pa.types.is_floating(values.type)
    ):
        return column
    named = pc.is_in(values.cast(pa.string()), pa.array(texts, pa.string()))
    if pa.types.is_floating(values.type):
        numbers = [float(text) for text in texts if cells.NUMBER.fullmatch(text) or text == "NaN"]
        named = pc.is_in(values.cast(pa.float64()), pa.array(numbers, pa.float64()))
    return pc.if_else(named, None, values)


def exploded(columns: dict[str, Cells], rows: np.ndarray) -> tuple[dict[str, Cells], np.ndarray]:
    """A row for each member of each list. An empty list leaves one row, with a null."""
    for name in columns:
        while not isinstance(lists := columns[name], list) and is_list(lists.type):
            sizes = pc.list_value_length(lists).fill_null(0).to_numpy().astype(np.int64)
            parents = np.repeat(np.arange(len(lists)), np.maximum(sizes, 1))
            empty = sizes[parents] == 0
            places = pa.array(np.cumsum(~empty) - 1, mask=empty)
            columns = {
                other: take(column, parents) for other, column in columns.items() if other != name
            }
            columns[name], rows = without_views(lists.flatten()).take(places), rows[parents]
    return columns, rows


def caseless(column: Cells) -> Cells | Caseless:
    """Unicode's canonical caseless form of text; any other column as it is."""
    if isinstance(column, list) or not cells.is_text((values := cells.decoded(column)).type):
        return column
    plain = pc.string_is_ascii(values)
    lowered = pc.ascii_lower(values)
    if pc.all(plain).as_py() is not False:
        return Caseless(lowered)
    folded, places = cells.each_distinct(pc.if_else(plain, None, values), _fold)
    return Caseless(pc.if_else(plain, lowered, pa.array(folded, values.type).take(places)))


def _fold(text: str) -> str:
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", text).casefold())
