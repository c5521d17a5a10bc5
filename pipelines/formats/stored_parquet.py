"""The Parquet scan under a table of sketches, whose cells may be far longer than they look."""

import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Projection
from f0beam.pipelines.formats.tables import parquet
from f0beam.pipelines.formats.tables.columnar import group_spans
from f0beam.sketches.hashing.arrays import without_views

_BATCH_ROWS = 1024
_BATCH_BYTES = 32 << 20


def group_sizes(file: File) -> list[int]:
    """The bytes of each row group's pages, unpacked."""
    metadata = parquet.footer(file)
    return [metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups)]


def family_of(of: pa.DataType) -> str:
    """What Parquet is sure to keep of a type: not its unit, its dictionary or its offsets."""
    if pa.types.is_dictionary(of):
        return family_of(of.value_type)
    name = str(of).partition("[")[0].partition("<")[0]
    return "date" if name.startswith("date") else name.removeprefix("large_").removesuffix("_view")


class SketchParquet(parquet.ParquetScan):
    """It never asks the footer about a column's chunks: where those are damaged, Arrow ends the
    process, and a file of sketches must be refused in words."""

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return group_spans(group_sizes(self.file), size)

    def repetitive(self, groups: list[int], projection: Projection) -> list[str]:
        return []

    def may_decode_pages(self, stream: pa.NativeFile, groups: list[int], rows: int) -> bool:
        return False

    def batch_rows(self, stream: pa.NativeFile, groups: list[int], projection: Projection) -> int:
        """Fewer where the cells are long, however few bytes they are stored in."""
        rows = projection.batch_rows or _BATCH_ROWS
        if rows == 1:
            return rows
        fields = (self.fields[wanted.place] for wanted in projection.columns)
        names = [field.name for field in fields if _is_long(field.type)]
        longest = max((self._row_bytes(stream, group, names) for group in groups), default=0)
        return max(min(rows, _BATCH_BYTES // max(longest, 1)), 1)

    def _row_bytes(self, stream: pa.NativeFile, number: int, names: list[str]) -> int:
        """Of a row group: its average row, or the longest cell of its dictionaries, which come
        with its first row. Arrow reads some encodings only without a dictionary."""
        group = parquet.footer(self.file).row_group(number)
        if group.total_byte_size * min(group.num_rows, _BATCH_ROWS) <= _BATCH_BYTES:
            return 0
        longest = group.total_byte_size // group.num_rows

        def first_row(encoded: list[str]) -> pa.RecordBatch | None:
            table = parquet.open_table(self.file, stream, read_dictionary=encoded)
            return next(table.iter_batches(1, [number], names, use_threads=False), None)

        try:
            first = first_row(names)
        except OSError:
            first = first_row([])
        for column in first.columns if first else ():
            entries = getattr(column, "dictionary", column)
            if _is_long(entries.type):
                lengths = pc.binary_length(without_views(entries))
                longest = max(longest, pc.max(lengths).as_py() or 0)
        return int(longest)


def _is_long(of: pa.DataType) -> bool:
    """Whether a cell of this type may be."""
    return family_of(of) in ("binary", "string", "fixed_size_binary")
