"""Parquet tables."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.faults import Log
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.table import Chunk
from f0beam.pipelines.formats.tables.columnar import BATCH, ColumnarReader, group_spans
from f0beam.pipelines.formats.where import Condition

MAGIC = b"PAR1"


@functools.lru_cache(maxsize=16)
def footer(file: File) -> pq.FileMetaData:
    """Fetched once, and no more than it: every span of a remote file needs it."""
    size = int.from_bytes(file.part(file.size - 8, 4), "little") + 8
    return pq.read_metadata(pa.BufferReader(MAGIC + file.part(file.size - size, size)))


def open_table(file: File, stream: pa.NativeFile, **options: Any) -> pq.ParquetFile:
    """Streams the pages, and checks their checksums if they have any."""
    layout = {"buffer_size": 1 << 20, "pre_buffer": False, "page_checksum_verification": True}
    return pq.ParquetFile(stream, metadata=footer(file), **layout, **options)


def may_match(
    group: pq.RowGroupMetaData, place: int, of: pa.DataType, test: Condition, clock: Any
) -> bool:
    """Whether a row group's statistics leave room for a row that meets the condition."""
    statistics = group.column(place).statistics
    if statistics is None or not statistics.has_min_max:
        return (
            statistics is None
            or not statistics.has_null_count
            or statistics.null_count < group.num_rows
        )
    of = getattr(of, "value_type", of)
    try:
        if pa.types.is_timestamp(of):
            unit = statistics.logical_type.to_json().partition("timeUnit")[2]
            of = pa.timestamp("ms" if "milli" in unit else "us" if "micro" in unit else "ns", of.tz)
            ends = statistics.min_raw, statistics.max_raw
        else:
            ends, of = (statistics.min, statistics.max), pa.string() if cells.is_text(of) else of
        least, most = (pa.array([end], of) for end in ends)
    except (pa.ArrowException, ValueError, TypeError, OverflowError):
        return True
    return cells.is_binary(of) or test.may_hold(least, most, clock)


class ParquetReader(ColumnarReader):
    """Spans count row groups. Those that no condition can match are never fetched."""

    def schema(self) -> pa.Schema:
        with self.file.open() as stream:
            return open_table(self.file, stream).schema_arrow

    def survey(self) -> None:
        """Note the int96 columns, and the text best left as dictionaries."""
        metadata, leaves = footer(self.file), self._leaves()
        self._int96 = {leaf.path for leaf in leaves.values() if leaf.physical_type == "INT96"}
        flat = {path[0] for path, of in self.paths.values() if len(path) == 1 and cells.is_text(of)}
        groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
        self._dictionaries = [
            leaf.path
            for place, leaf in leaves.items()
            if leaf.path in flat
            and sum(g.column(place).total_uncompressed_size for g in groups) < 3 * metadata.num_rows
        ]

    def _leaves(self) -> dict[int, Any]:
        metadata, wanted = footer(self.file), [".".join(path) for path, _ in self.paths.values()]
        return {
            place: leaf
            for place in range(metadata.num_columns)
            if (leaf := metadata.schema.column(place)).path in wanted
            or any(leaf.path.startswith(f"{name}.") for name in wanted)
        }

    def _wanted(self, groups: range) -> list[bool]:
        metadata, places = footer(self.file), {leaf.path: p for p, leaf in self._leaves().items()}
        tests = [
            (places[path], self.paths[test.column][1], test, self.clock_of(test.column))
            for test in self.options.conditions
            if test.column in self.paths and test.column not in self.types
            and (path := ".".join(self.paths[test.column][0])) in places and path not in self._int96
            and not self.compares_as_time(test)
        ]  # fmt: skip
        return [
            all(may_match(metadata.row_group(group), *test) for test in tests) for group in groups
        ]

    def spans(self) -> list[Span]:
        if self.empty:
            return []
        metadata, leaves = footer(self.file), self._leaves()
        groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
        sizes = [
            wanted
            * (sum(g.column(place).total_uncompressed_size for place in leaves) + 4 * g.num_rows)
            for g, wanted in zip(groups, self._wanted(range(len(groups))), strict=True)
        ]
        return group_spans(sizes, 2 * self.options.split_bytes)

    def lines_before(self, span: Span) -> int:
        return sum(footer(self.file).row_group(group).num_rows for group in range(span.start))

    def _batches(self, groups: list[int], unit: str) -> Iterator[pa.RecordBatch]:
        names = list({".".join(path) for path, _ in self.paths.values()})
        with self.file.open() as stream:
            options = {"read_dictionary": self._dictionaries, "coerce_int96_timestamp_unit": unit}
            yield from open_table(self.file, stream, **options).iter_batches(
                BATCH, groups, names, use_threads=False
            )

    def chunks(self, span: Span, log: Log) -> Iterator[Chunk]:
        with self.file.reading():
            metadata = footer(self.file)
            groups = range(span.start, metadata.num_row_groups if span.end is None else span.end)
            before = self.lines_before(span) if self.file.deleted is not None else 0
            pairs = zip(groups, self._wanted(groups), strict=True)
            for wanted, alike in itertools.groupby(pairs, lambda pair: pair[1]):
                run = [group for group, _ in alike]
                end = log.lines + sum(metadata.row_group(group).num_rows for group in run)
                for chunk in self._chunks(run, end, log) if wanted else ():
                    yield self._undeleted(chunk, before + log.first - 1)
                log.lines = end

    def _chunks(self, groups: list[int], end: int, log: Log) -> Iterator[Chunk]:
        if not self.paths:  # only the path gives columns
            while log.lines < end:
                yield self.chunk({}, min(BATCH, end - log.lines), log)
            return
        coarse = self._batches(groups, "us")
        for batch in self._batches(groups, "ns"):
            chunk = self.chunk(self.columns_of(batch), len(batch), log)
            yield from (
                self._unwrapped(chunk, self.columns_of(next(coarse))) if self._int96 else [chunk]
            )

    def _undeleted(self, chunk: Chunk, first: int) -> Chunk:
        if self.file.deleted is None:
            return chunk
        return _part(chunk, chunk.columns, ~np.isin(chunk.positions + first, self.file.deleted))

    def _unwrapped(self, chunk: Chunk, coarse: dict[str, pa.Array]) -> Iterator[Chunk]:
        """int96 has nanoseconds in years that 64 bits of them cannot reach, so rows with such a
        year come in microseconds. It is an instant; only as a key is it left without a zone."""
        fine: dict[str, pa.Array] = dict(chunk.columns)
        far = np.zeros(len(chunk.positions), bool)
        lossy = far.copy()
        for name in (name for name, column in fine.items() if column.type != coarse[name].type):
            for ns, us, rows in _ticks(fine[name], coarse[name], np.arange(len(far))):
                far[rows[np.abs(us) >= 2**63 // 1000]] = True
                lossy[rows[(ns != us * 1000) & (name != self.options.time)]] = True
            if pa.types.is_timestamp(fine[name].type) and (
                name not in self.options.by or name in self.types
            ):
                fine[name] = fine[name].cast(pa.timestamp("ns", "UTC"))
                coarse[name] = coarse[name].cast(pa.timestamp("us", "UTC"))
        faults = dict.fromkeys(
            chunk.positions[far & lossy].tolist(),
            "its int96 time has nanoseconds in a year that Arrow cannot hold them in",
        )
        yield _part(chunk, fine, ~far)._replace(faults=faults)
        if far.any():
            yield _part(chunk, coarse, far & ~lossy)


def _part(chunk: Chunk, columns: dict[str, Any], keep: np.ndarray) -> Chunk:
    kept = {name: cells.kept(column, keep) for name, column in columns.items()}
    return Chunk(kept, chunk.positions[keep], chunk.where, dict(chunk.faults))


def _ticks(fine: pa.Array, coarse: pa.Array, rows: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """(nanoseconds, microseconds, rows) of each int96 leaf, however it is nested."""
    if pa.types.is_struct(fine.type):
        for ours, theirs in zip(fine.flatten(), coarse.flatten(), strict=True):
            yield from _ticks(ours, theirs, rows) if ours.type != theirs.type else ()
    elif pa.types.is_nested(fine.type):
        parents = fine.value_parent_indices().to_numpy()
        yield from _ticks(fine.flatten(), coarse.flatten(), rows[parents])
    else:
        yield *(a.cast(pa.int64()).fill_null(0).to_numpy() for a in (fine, coarse)), rows
