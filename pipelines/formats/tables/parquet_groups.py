"""Batches of a row group, whose usual columns `parquet_pages` decodes, and the others Arrow."""

import collections
import contextlib
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from f0beam.pipelines.formats.tables.parquet_pages import Chunk, Unusual, may_be_usual

_MOST_HELD = 128 << 20  # compressed bytes of one row group; Arrow streams the columns beyond them


class PagedGroups:
    """Reads the columns with these `names`, of a `table` that is open on the `stream`."""

    def __init__(self, table: pq.ParquetFile, stream: pa.NativeFile, names: list[str]) -> None:
        self._table, self._stream, self._names = table, stream, names
        schema, arrow = table.metadata.schema, table.schema_arrow
        paths = [schema.column(leaf).path for leaf in range(len(schema))]
        uses = collections.Counter([*paths, *arrow.names])
        flat = {name for name in names if uses[name] == 2} & set(paths) & set(arrow.names)
        self._leaves = {path: leaf for leaf, path in enumerate(paths) if path in flat}
        self._types = {name: _stored_type(arrow.field(name).type) for name in flat}

    def batches(self, group: int, rows: int) -> Iterator[pa.RecordBatch]:
        """Of at most so many rows. Arrow goes on from a page that turns out to be unusual."""
        done = 0
        with contextlib.suppress(Unusual):
            for batch in self._mixed(group, rows):
                done += len(batch)
                yield batch
            return
        for batch in self._by_arrow(group, rows, self._names):
            if done < len(batch):
                yield batch.slice(done)
            done = max(done - len(batch), 0)

    def _by_arrow(self, group: int, rows: int, names: list[str]) -> Iterator[pa.RecordBatch]:
        yield from self._table.iter_batches(rows, [group], names, use_threads=False)

    def _mixed(self, group: int, rows: int) -> Iterator[pa.RecordBatch]:
        chunks, total = self._chunks(group), self._table.metadata.row_group(group).num_rows
        others = [name for name in self._names if name not in chunks]
        if not others:
            step = -(-total // -(-total // rows))  # so that the batches are alike
            for first in range(0, total, step):
                yield _joined(chunks, first, min(step, total - first), {})
            return
        first = 0
        for rest in self._by_arrow(group, rows, others):
            columns = dict(zip(rest.schema.names, rest.columns, strict=True))
            if len(columns) < rest.num_columns or first + len(rest) > total:
                raise Unusual
            yield _joined(chunks, first, len(rest), columns)
            first += len(rest)

    def _chunks(self, group: int) -> dict[str, Chunk]:
        metadata, chunks, held = self._table.metadata, {}, 0
        described = metadata.row_group(group)
        for name, number in self._leaves.items():
            chunk, leaf = described.column(number), metadata.schema.column(number)
            fits = held + chunk.total_compressed_size <= _MOST_HELD
            whole = 0 < chunk.num_values == described.num_rows
            if fits and whole and may_be_usual(chunk, leaf, self._types[name]):
                with contextlib.suppress(Unusual):
                    optional = bool(leaf.max_definition_level)
                    chunks[name] = Chunk(self._stream, chunk, optional, self._types[name])
                    held += chunk.total_compressed_size
        return chunks


def _joined(
    chunks: dict[str, Chunk], first: int, count: int, others: dict[str, pa.Array]
) -> pa.RecordBatch:
    own = {name: chunk.rows(first, count) for name, chunk in chunks.items()}
    return pa.record_batch(own | others)


def _stored_type(of: pa.DataType) -> pa.DataType:
    """Text is left in its dictionary anyway, where the file has one."""
    return of.value_type if pa.types.is_dictionary(of) else of
