"""A file of sketches: a Parquet table of key columns and one binary column."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import IO

import numpy as np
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


@dataclass(frozen=True)
class Contents:
    """The last column of each table holds the sketches. The `notes` go into the footer."""

    schema: pa.Schema
    tables: Iterable[pa.Table]
    hints: Hints
    notes: Mapping[bytes, str] = field(default_factory=dict)


def save(path: str, storage: Storage, contents: Contents) -> None:
    with atomic.writing(path, storage) as stream:
        write(stream, contents)


def write(stream: IO[bytes], contents: Contents) -> None:
    *keys, column = contents.schema.names
    check_keys(keys, column)
    schema = contents.schema.set(len(keys), pa.field(column, pa.binary()))
    schema = schema.with_metadata({HINTS: _spelt(contents.hints), **contents.notes})
    layout = {"use_dictionary": keys, "write_statistics": keys, "write_batch_size": 64}
    packing = {"compression": "zstd", "compression_level": 1, "write_page_checksum": True}
    with pq.ParquetWriter(stream, schema, **packing, **layout) as writer:
        for table in contents.tables:
            step = max(1, len(table) * GROUP_BYTES // max(table.nbytes, 1))
            far = table.get_total_buffer_size() >= 1 << 31
            for first in range(0, len(table), step):
                rows = table.slice(first, step)
                if far:  # a slice keeps offsets that are too large to cast
                    rows = table.take(np.arange(first, first + len(rows)))
                writer.write_table(rows.cast(schema))


def _spelt(hints: Hints) -> str:
    fields = {"names": sorted(hints.names), "ranges": hints.ranges}
    if hints.wide:
        fields["wide"] = True
    return json.dumps(fields)
