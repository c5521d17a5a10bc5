"""Cells that hold several values, as GFF and VCF write them: apart by a sign, with escapes."""

import re
import urllib.parse

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells

ANY_ESCAPE = "(?:%[0-9A-Fa-f]{2})+"


def unescaped(texts: pa.Array, escapes: str = ANY_ESCAPE) -> pa.Array:
    """With each match of `escapes`, such as %2C, decoded."""
    escaped = cells.matching(texts, escapes)
    if not escaped.any():
        return texts
    pattern = re.compile(escapes)

    def decode(text: str) -> str:
        return pattern.sub(lambda found: urllib.parse.unquote(found[0]), text)

    decoded, places = cells.each_distinct(texts.filter(pa.array(escaped)), decode)
    return pc.replace_with_mask(texts, pa.array(escaped), pa.array(decoded).take(places))


def split(texts: pa.Array, sign: str) -> tuple[np.ndarray, pa.Array]:
    """(the row of each part, the parts). A null has none."""
    lists = pc.split_pattern(texts, sign)
    return pc.list_parent_indices(lists).to_numpy(), lists.flatten()


def gathered(rows: np.ndarray, values: pa.Array, count: int) -> pa.Array:
    """A column of so many rows, which has each value in its row. It holds lists, if any row has
    several. The `rows` ascend, and values that are null are left out."""
    rows, values = rows[cells.mask(values.is_valid())], values.drop_null()
    starts = np.searchsorted(rows, np.arange(count + 1))
    sizes = np.diff(starts)
    if sizes.max(initial=0) > 1:
        return pa.ListArray.from_arrays(starts.astype(np.int32), values)
    return values.take(pa.array(starts[:-1], mask=sizes == 0))


def without_dots(texts: pa.Array) -> pa.Array:
    """A dot stands for no value."""
    return pc.if_else(pc.equal(texts, "."), None, texts)
