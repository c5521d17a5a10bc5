"""Writes stored sketches: a Parquet table of key columns and one binary column."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from f0beam.pipelines import atomic, results
from f0beam.pipelines.readers.stored import HINTS
from f0beam.sketches.errors import F0Error
from f0beam.sketches.keys import concatenate

if TYPE_CHECKING:
    from f0beam.pipelines.scratch import Scratch

_SORT_UP_TO = 256 << 20
_GROUP_BYTES = 16 << 20


def check_keys(names: Iterable[str], column: str) -> None:
    if column in names:
        raise F0Error(
            f"a key cannot be named {column!r}: that is the column of the stored sketches"
        )


def parts(scratch: "Scratch") -> Iterator[pa.Table]:
    """A job's sketches: in the order of their keys, unless they are too many to hold at once."""
    sizes = scratch.sizes("sketches")
    tables = (scratch.get_table("sketches", name) for name in sizes)
    if sizes and sum(sizes.values()) <= _SORT_UP_TO:
        return iter([results.by_key(concatenate(list(tables)))])
    return tables


def save(
    path: str,
    keys: pa.Schema,
    tables: Iterable[pa.Table],
    names: Sequence[str],
    ranges: bool,
    column: str = "sketch",
) -> None:
    """`names` and `ranges` only help `f0 sample` to print points as they were written."""
    check_keys(keys.names, column)
    hints = {HINTS: json.dumps({"names": list(names), "ranges": ranges})}
    schema = keys.append(pa.field(column, pa.binary())).with_metadata(hints)
    layout = {"use_dictionary": keys.names, "write_statistics": keys.names, "write_batch_size": 64}
    with (
        atomic.writing(path) as stream,
        pq.ParquetWriter(
            stream,
            schema,
            compression="zstd",
            compression_level=1,
            write_page_checksum=True,
            **layout,
        ) as writer,
    ):
        for table in tables:
            step = max(1, len(table) * _GROUP_BYTES // max(table.nbytes, 1))
            for first in range(0, len(table), step):
                rows = table.slice(first, step).take(list(range(min(step, len(table) - first))))
                writer.write_table(rows.rename_columns(schema.names).cast(schema))
