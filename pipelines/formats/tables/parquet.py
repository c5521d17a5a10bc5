"""Parquet tables."""

import functools
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.batch import Batch, Remarks
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Bounds, Log, Projection
from f0beam.pipelines.formats.tables import far_times, joined
from f0beam.pipelines.formats.tables.columnar import ColumnarScan, group_spans, rows_in_batch
from f0beam.pipelines.formats.tables.parquet_groups import PagedGroups
from f0beam.pipelines.formats.tables.twins import twins

MAGIC = b"PAR1"
_BATCH_BYTES, _COLUMN_BYTES = 128 << 20, 12 << 20
# Most of a page passes a small buffer by, and so is copied once less. A store wants few requests.
_LOCAL_BUFFER, _REMOTE_BUFFER = 64 << 10, 1 << 20
_LEAST_PAGED_ROWS = 1 << 15
_UNITS = {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}


@functools.lru_cache(maxsize=16)
def footer(file: File) -> pq.FileMetaData:
    """Fetched once, and no more than it: every span of a remote file needs it."""
    size = int.from_bytes(file.part(file.size - 8, 4), "little") + 8
    metadata = pq.read_metadata(pa.BufferReader(MAGIC + file.part(file.size - size, size)))
    joined.check_parquet(file, metadata, size)
    return metadata


def open_table(file: File, stream: pa.NativeFile, **options: Any) -> pq.ParquetFile:
    """Streams the pages, and checks their checksums if they have any."""
    buffer = _LOCAL_BUFFER if isinstance(stream, pa.OSFile) else _REMOTE_BUFFER
    layout = {"buffer_size": buffer, "pre_buffer": False, "page_checksum_verification": True}
    return pq.ParquetFile(stream, metadata=footer(file), **layout, **options)


def bounds_of(group: pq.RowGroupMetaData, leaf: int, of: pa.DataType) -> Bounds | None:
    """What a row group's statistics say of a column, or None if they say nothing that is sure."""
    statistics = group.column(leaf).statistics
    if statistics is None:
        return None
    if not statistics.has_min_max:
        all_null = statistics.has_null_count and statistics.null_count == group.num_rows
        return Bounds(None) if all_null else None
    kind, of = cells.kind_of(of), cells.plain_type(of)
    try:
        if kind == "timestamp":  # Python's times would lose the nanoseconds
            unit = _UNITS[json.loads(statistics.logical_type.to_json())["timeUnit"]]
            ends = [statistics.min_raw, statistics.max_raw]
            return Bounds(pa.array(ends, pa.timestamp(unit, of.tz)))
        ends = [statistics.min, statistics.max]
        if kind == "float" and any(map(math.isnan, ends)):
            return None
        if kind in ("text", "integer", "float", "decimal", "boolean", "date"):
            return Bounds(pa.array(ends, pa.string() if kind == "text" else of))
    except (pa.ArrowException, ValueError, TypeError, KeyError, OverflowError):
        return None
    return None


def _bytes_in(group: pq.RowGroupMetaData, leaves: Iterable[int]) -> int:
    return sum(group.column(leaf).total_uncompressed_size for leaf in leaves)


class ParquetScan(ColumnarScan):
    """Spans count row groups. Those whose statistics rule out a match are never fetched."""

    def schema(self) -> pa.Schema:
        with self.file.open() as stream:
            return open_table(self.file, stream).schema_arrow

    def spans(self, projection: Projection, size: int) -> list[Span]:
        metadata, leaves = footer(self.file), self._leaves(projection)
        sizes = []
        for number, needed in enumerate(self._needed(range(metadata.num_row_groups), projection)):
            group = metadata.row_group(number)
            data = _bytes_in(group, leaves.values())
            sizes.append(data + 4 * group.num_rows if needed else 0)
        return group_spans(sizes, size)

    def lines_before(self, span: Span) -> int:
        return self._rows_in(range(span.start))

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        with self.file.reading():
            end = footer(self.file).num_row_groups if span.end is None else span.end
            groups = range(span.start, end)
            flagged = zip(groups, self._needed(groups, projection), strict=True)
            for needed, alike in itertools.groupby(flagged, lambda pair: pair[1]):
                run = [group for group, _ in alike]
                if not needed:
                    log.lines += self._rows_in(run)
                    continue
                yield from self._read(run, projection, log)

    def _rows_in(self, groups: Sequence[int]) -> int:
        metadata = footer(self.file)
        return sum(metadata.row_group(group).num_rows for group in groups)

    def _leaves(self, projection: Projection) -> dict[str, int]:
        """The number of each of Parquet's own columns that is wanted, by its path."""
        metadata = footer(self.file)
        names = {self.fields[wanted.place].name for wanted in projection.columns}
        inside = tuple(f"{name}." for name in names)
        paths = (metadata.schema.column(leaf).path for leaf in range(metadata.num_columns))
        return {p: leaf for leaf, p in enumerate(paths) if p in names or p.startswith(inside)}

    def _needed(self, groups: range, projection: Projection) -> list[bool]:
        """Whether each of these row groups may hold a row that is asked for."""
        if projection.may_match is None:
            return [True] * len(groups)
        metadata, leaves = footer(self.file), self._leaves(projection)
        needed = []
        for group in map(metadata.row_group, groups):
            bounds = {}
            for wanted in projection.columns:
                field = self.fields[wanted.place]
                if field.name in leaves and (
                    found := bounds_of(group, leaves[field.name], field.type)
                ):
                    bounds[wanted.name] = found
            needed.append(projection.may_match(bounds))
        return needed

    def _read(self, groups: list[int], projection: Projection, log: Log) -> Iterator[Batch]:
        end = log.lines + self._rows_in(groups)
        if not projection.columns:
            while log.lines < end:
                yield self.next_batch({}, min(rows_in_batch(projection), end - log.lines), log)
            return
        schema, leaves = footer(self.file).schema, self._leaves(projection).values()
        has_int96 = any(schema.column(leaf).physical_type == "INT96" for leaf in leaves)
        with self.file.open() as stream:
            if has_int96:
                yield from self._read_twice(stream, groups, projection, log)
            else:
                for decoded in self._decoded(stream, groups, projection, "ns"):
                    yield self.next_batch(self.columns_of(decoded, projection), len(decoded), log)
        if log.lines != end:
            raise self.fail("some of its rows are missing: it is damaged")

    def _read_twice(
        self, stream: pa.NativeFile, groups: list[int], projection: Projection, log: Log
    ) -> Iterator[Batch]:
        """In both units that an int96 may need. Each byte is still fetched once."""
        fine, coarse = (pa.PythonFile(twin, "r") for twin in twins(stream))
        in_microseconds = self._decoded(coarse, groups, projection, "us")
        for decoded in self._decoded(fine, groups, projection, "ns"):
            batch = self.next_batch(self.columns_of(decoded, projection), len(decoded), log)
            columns = self.columns_of(next(in_microseconds), projection)
            int96 = [name for name, own in columns.items() if own.type != batch.columns[name].type]
            for part in far_times.unwrapped(batch, columns, projection):
                yield _as_instants(part, int96)

    def _decoded(
        self, stream: pa.NativeFile, groups: list[int], projection: Projection, int96_unit: str
    ) -> Iterator[pa.RecordBatch]:
        names = list({self.fields[wanted.place].name for wanted in projection.columns})
        options = {
            "read_dictionary": self.repetitive(groups, projection),
            "coerce_int96_timestamp_unit": int96_unit,
        }
        rows = self.batch_rows(stream, groups, projection)
        table = open_table(self.file, stream, **options)
        if not self.may_decode_pages(stream, groups, rows):
            yield from table.iter_batches(rows, groups, names, use_threads=False)
            return
        by_pages = PagedGroups(table, stream, names)
        for group in groups:
            yield from by_pages.batches(group, rows)

    def may_decode_pages(self, stream: pa.NativeFile, groups: list[int], rows: int) -> bool:
        """It pays on large batches, and none can reach beyond its row group. A store's bytes are
        fetched only once, so Arrow could not take over from a first try."""
        large = min(rows, self._rows_in(groups) // len(groups)) >= _LEAST_PAGED_ROWS
        return large and isinstance(stream, pa.OSFile)

    def batch_rows(self, stream: pa.NativeFile, groups: list[int], projection: Projection) -> int:
        """Fewer where the rows are long."""
        metadata, leaves = footer(self.file), self._leaves(projection).values()
        described, rows = list(map(metadata.row_group, groups)), self._rows_in(groups)
        sizes = [sum(_bytes_in(group, [leaf]) for group in described) for leaf in leaves]
        fitting = min(
            _BATCH_BYTES * rows // max(sum(sizes), 1), _COLUMN_BYTES * rows // max([1, *sizes])
        )
        return max(min(rows_in_batch(projection), fitting), 1)

    def repetitive(self, groups: list[int], projection: Projection) -> list[str]:
        """The columns of text that take so few bytes a row that they are best left encoded."""
        metadata, leaves, found = footer(self.file), self._leaves(projection), []
        for wanted in projection.columns:
            field = self.fields[wanted.place]
            if len(self.paths[wanted.place]) == 1 and cells.is_text(field.type):
                chunks = (metadata.row_group(g).column(leaves[field.name]) for g in groups)
                if sum(c.total_uncompressed_size for c in chunks) < 3 * self._rows_in(groups):
                    found.append(field.name)
        return found


def _as_instants(batch: Batch, int96: Sequence[str]) -> Batch:
    """An int96 is an instant, though no zone is named."""
    times = {n: batch.columns[n] for n in int96 if pa.types.is_timestamp(batch.columns[n].type)}
    zoned = {name: own.cast(pa.timestamp(own.type.unit, "UTC")) for name, own in times.items()}
    return replace(batch.with_columns(zoned), remarks=dict.fromkeys(zoned, Remarks(zoneless=True)))
