"""A file of sketches: a Parquet table of key columns and one binary column."""

import json
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.parquet as pq

from f0beam.pipelines.formats.stored import HINTS, SKETCH
from f0beam.pipelines.io import atomic
from f0beam.pipelines.sources.remote import Storage
from f0beam.sketches import F0Error
from f0beam.sketches.rows import Hints

GROUP_BYTES = 16 << 20


def check_keys(names: Iterable[str], column: str = SKETCH) -> None:
    if column in names:
        raise F0Error(
            f"a key cannot be named {column!r}: that is the column of the stored sketches"
        )


def save(
    path: str, storage: Storage, schema: pa.Schema, tables: Iterable[pa.Table], hints: Hints
) -> None:
    """The last column of each table holds the sketches."""
    keys = schema.names[:-1]
    check_keys(keys, schema.names[-1])
    notes = {"names": sorted(hints.names), "ranges": hints.ranges} | (
        {"wide": True} if hints.wide else {}
    )
    schema = schema.set(len(keys), pa.field(schema.names[-1], pa.binary())).with_metadata(
        {HINTS: json.dumps(notes)}
    )
    layout = {"use_dictionary": keys, "write_statistics": keys, "write_batch_size": 64}
    packing = {"compression": "zstd", "compression_level": 1, "write_page_checksum": True}
    with (
        atomic.writing(path, storage) as stream,
        pq.ParquetWriter(stream, schema, **packing, **layout) as writer,
    ):
        for table in tables:
            step = max(1, len(table) * GROUP_BYTES // max(table.nbytes, 1))
            for first in range(0, len(table), step):
                rows = table.take(pa.array(range(first, min(first + step, len(table)))))
                writer.write_table(rows.cast(schema))
