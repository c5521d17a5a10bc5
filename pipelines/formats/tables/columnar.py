"""What the formats that Arrow's record batches come out of share: Parquet, ORC, Arrow and Avro."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells, convert
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Field, Log, Projection, Scan, Sought
from f0beam.sketches.hashing.arrays import without_views

_BATCH_ROWS, _LARGE_BATCH_ROWS = 1 << 17, 1 << 20
_BATCH_CELLS = 1 << 23  # so that a batch of very many columns has fewer rows
_FEW_GROUPS = 32
_POSITIONS = np.arange(_LARGE_BATCH_ROWS)
FIELD_ID = b"PARQUET:field_id"  # the key of a field's number, in its metadata
UNCOUNTABLE = pa.map_(pa.string(), pa.null())  # stands for any type whose values cannot be counted
Path = tuple[str, ...]  # a column, and the fields of structs that lead into it


@dataclass(frozen=True)
class Rows:
    """Names a row of a table that has no lines. So many rows of the span come `before` these."""

    before: int
    columns: Mapping[str, pa.Array]

    def describe(self, position: int) -> tuple[int, str]:
        named = {name: column for name, column in self.columns.items() if name[:1] != "\0"}
        shown = (f"{name}={convert.shown(column, position)}" for name, column in named.items())
        return self.before + position + 1, ", ".join(shown)


def rows_in_batch(projection: Projection) -> int:
    if projection.batch_rows:
        return projection.batch_rows
    most = _LARGE_BATCH_ROWS if projection.large_batches else _BATCH_ROWS
    return min(most, max(_BATCH_CELLS // max(len(projection.columns), 1), 1))


def group_spans(sizes: Sequence[int], target: int) -> list[Span]:
    """Runs of row groups of about `target` bytes, and of an eighth of the file if that is less.

    A runner deals spans out by their number, so they should be alike. Of a few groups, runs of one
    and of two would not be: then only small groups are joined. One of size 0 is never a span.
    """
    filled = np.flatnonzero(sizes)
    if not len(filled):
        return [Span(0, len(sizes))] if sizes else []
    total = sum(sizes)
    step = max(min(target // 16, 2 * total), 1)  # a larger step could pass NumPy's 64 bits
    if len(filled) > _FEW_GROUPS:
        step = max(min(target, total // 8), step)
    middles = (np.cumsum(sizes) - np.array(sizes) // 2)[filled]
    cuts = filled[1:][np.diff(middles // step) > 0].tolist()
    return list(map(Span, [0, *cuts], [*cuts, len(sizes)]))


def equal_spans(count: int, file: File, target: int) -> list[Span]:
    """As `group_spans`, for so many parts of a file whose sizes are not known."""
    return group_spans([file.size // max(count, 1)] * count, target)


def _paths(fields: Iterable[pa.Field], prefix: Path = ()) -> Iterator[tuple[Path, pa.DataType]]:
    """Each column, and each field inside a struct."""
    for field in fields:
        yield (*prefix, field.name), field.type
        if pa.types.is_struct(field.type):
            yield from _paths(field.type, (*prefix, field.name))


class ColumnarScan(Scan):
    """A format gives its `schema` and its `record_batches`. A struct column is a tuple, and `a.b`
    names a field of it."""

    unit = "row"

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        self.empty = not file.size
        self.paths: list[Path] = []
        self.tops: list[pa.Field] = []
        if self.empty:
            return
        with file.reading():
            self.tops = list(self.schema())
        for path, of in _paths(self.tops):
            self.paths.append(path)
            self.fields.append(Field(".".join(path), of))

    def schema(self) -> pa.Schema:
        raise NotImplementedError

    def record_batches(self, span: Span, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        """With at least the columns that these paths start at, and every row even without any."""
        raise NotImplementedError

    def paths_of(self, projection: Projection) -> list[Path]:
        return [self.paths[wanted.place] for wanted in projection.columns]

    def lines_before(self, span: Span) -> int:
        if not span.start:
            return 0
        with self.file.reading():
            return sum(map(len, self.record_batches(Span(0, span.start), [])))

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        step = rows_in_batch(projection)
        with self.file.reading():
            for whole in self.record_batches(span, self.paths_of(projection)):
                for first in range(0, len(whole), step):
                    part = whole.slice(first, step)
                    yield self.next_batch(self.columns_of(part, projection), len(part), log)

    def columns_of(self, batch: pa.RecordBatch, projection: Projection) -> dict[str, pa.Array]:
        columns = {}
        for wanted in projection.columns:
            top, *inner = self.paths[wanted.place]
            column = pc.struct_field(batch[top], inner) if inner else batch[top]
            # Only its own type tells a UUID from any 16 bytes, which have another text.
            as_uuid = wanted.converted and cells.is_uuid(column.type)
            columns[wanted.name] = column if as_uuid else without_views(column)
        return columns

    def next_batch(self, columns: dict[str, pa.Array], rows: int, log: Log) -> Batch:
        origin = Rows(log.lines, columns)
        log.first = log.lines + 1
        log.lines += rows
        return Batch(self.file, columns, _POSITIONS[:rows], origin)


def top_columns(paths: Sequence[Path]) -> list[str]:
    return list(dict.fromkeys(path[0] for path in paths))
