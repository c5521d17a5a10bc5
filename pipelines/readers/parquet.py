"""Parquet tables."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from f0beam.pipelines.readers.base import ReadOptions, Span
from f0beam.pipelines.readers.convert import is_text
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.tables import TABLE_FLAGS, Chunk, TableReader

_BATCH = 1 << 17


class Rows(NamedTuple):
    """Names a row of a table that has no lines."""

    first: int
    columns: dict[str, Any]

    def describe(self, position: int) -> tuple[int, str]:
        cells = (f"{name}={column[position]}" for name, column in self.columns.items())
        return self.first + position + 1, ", ".join(cells)


def open_table(stream: Any, **options: Any) -> pq.ParquetFile:
    """Streams the pages, and checks their checksums if they have any."""
    return pq.ParquetFile(
        stream, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True, **options
    )


def group_spans(sizes: Sequence[int], target: int) -> list[Span]:
    """Runs of row groups of about `target` bytes, and of an eighth of the file if that is less."""
    total = sum(sizes)
    step = max(min(target, total // 8), target // 16, 1)
    places = (np.cumsum(sizes) - np.array(sizes) // 2) // step if sizes else np.zeros(0)
    cuts = np.flatnonzero(np.diff(places, prepend=-1)).tolist()
    return list(map(Span, cuts, [*cuts[1:], len(sizes)]))


def _paths(
    fields: Any, prefix: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], pa.DataType]]:
    """Each column, and each field inside a struct."""
    for field in fields:
        yield (*prefix, field.name), field.type
        if pa.types.is_struct(field.type):
            yield from _paths(field.type, (*prefix, field.name))


def _repeats(of: pa.DataType) -> bool:
    if pa.types.is_struct(of):
        return any(_repeats(field.type) for field in of)
    return bool(pa.types.is_nested(of))


class ParquetReader(TableReader):
    """A struct column is a tuple, and `a.b` names a field of it. Lists and maps are refused."""

    unit = "row"
    flags = TABLE_FLAGS

    def __init__(self, file: File, options: ReadOptions, careful: bool = False) -> None:
        super().__init__(file, options)
        self._sizes: list[int] = []
        self._firsts = [0]
        self.empty = not file.size
        if self.empty:
            return
        with file.reading(), file.open() as stream:
            table = open_table(stream)
            paths, metadata = list(_paths(table.schema_arrow)), table.metadata
            self.choose([".".join(path) for path, _ in paths])
            self._paths = {name: paths[place] for name, place in self.chosen.items()}
            for name, (_, of) in self._paths.items():
                if _repeats(of):
                    raise self.fail(f"{name!r} holds {of}: lists and maps cannot be counted")
            self._survey(metadata)
        self.inspect()

    def _survey(self, metadata: pq.FileMetaData) -> None:
        """Note the row groups, the int96 columns, and the text best left as dictionaries."""
        wanted = {".".join(path): of for path, of in self._paths.values()}
        leaves = {
            place: leaf
            for place in range(metadata.num_columns)
            if (leaf := metadata.schema.column(place)).path in wanted
            or any(leaf.path.startswith(f"{name}.") for name in wanted)
        }
        self._int96 = any(leaf.physical_type == "INT96" for leaf in leaves.values())
        totals = dict.fromkeys(leaves, 0)
        for group in map(metadata.row_group, range(metadata.num_row_groups)):
            sizes = {place: group.column(place).total_uncompressed_size for place in leaves}
            totals = {place: totals[place] + sizes[place] for place in leaves}
            self._sizes.append(sum(sizes.values()) + 4 * group.num_rows)
            self._firsts.append(self._firsts[-1] + group.num_rows)
        self._dictionaries = [
            leaf.path
            for place, leaf in leaves.items()
            if is_text(wanted.get(leaf.path, pa.null())) and totals[place] < 3 * metadata.num_rows
        ]

    def spans(self, searches: int) -> list[Span]:
        return group_spans(self._sizes, 2 * self.options.split_bytes)

    def first_chunks(self) -> Iterator[Chunk]:
        if any(is_text(of) for _, of in self._paths.values()):
            return self.chunks(Span(0, len(self._sizes)))
        columns = {name: pa.array([], of) for name, (_, of) in self._paths.items()}
        return iter([Chunk(columns, np.arange(0), Rows(0, columns), {})])

    def _batches(self, span: Span, unit: str) -> Iterator[dict[str, pa.Array]]:
        names = list({".".join(path) for path, _ in self._paths.values()})
        with self.file.reading(), self.file.open() as stream:
            table = open_table(
                stream, read_dictionary=self._dictionaries, coerce_int96_timestamp_unit=unit
            )
            groups = range(span.start, span.end or 0)
            for batch in table.iter_batches(_BATCH, groups, names, use_threads=False):
                yield {
                    name: pc.struct_field(batch[top], rest) if rest else batch[top]
                    for name, ((top, *rest), _) in self._paths.items()
                }

    def chunks(self, span: Span) -> Iterator[Chunk]:
        first, coarse = self._firsts[span.start], self._batches(span, "us")
        for columns in self._batches(span, "ns"):
            if self._int96:
                columns = {n: self._unwrapped(n, columns[n], us) for n, us in next(coarse).items()}
            rows = len(next(iter(columns.values())))
            yield Chunk(columns, _POSITIONS[:rows], Rows(first, dict(columns)), {})
            first += rows

    def _unwrapped(self, name: str, fine: pa.Array, coarse: pa.Array) -> pa.Array:
        """int96 has nanoseconds in years that 64 bits of them cannot reach."""
        if fine.type == coarse.type:
            return fine
        if pa.types.is_timestamp(fine.type):
            ns, us = (np.asarray(a.cast(pa.int64()).fill_null(0)) for a in (fine, coarse))
            if (ns // 1000 == us).all() or (ns == us * 1000).all():
                return fine if (ns // 1000 == us).all() else coarse
        raise self.fail(f"the int96 timestamps of {name!r} fit no one Arrow type")


_POSITIONS = np.arange(_BATCH)
