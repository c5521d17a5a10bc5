"""What the formats that Arrow's record batches come out of share: Parquet, ORC, Arrow and Avro."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import convert, shaping
from f0beam.pipelines.formats.faults import Log
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.table import TABLE_FLAGS, Chunk, TableReader
from f0beam.sketches.hashing.arrays import without_views

BATCH = 1 << 17
_POSITIONS = np.arange(BATCH)
Path = tuple[str, ...]


class Rows(NamedTuple):
    """Names a row of a table that has no lines."""

    first: int
    columns: dict[str, pa.Array]

    def describe(self, position: int) -> tuple[int, str]:
        cells = (f"{name}={_shown(column, position)}" for name, column in self.columns.items())
        return self.first + position + 1, ", ".join(cells)


def _shown(column: pa.Array, position: int) -> object:
    cell = column[position : position + 1]
    return convert.as_text(cell, [])[0] if pa.types.is_temporal(cell.type) else cell[0]


def group_spans(sizes: Sequence[int], target: int) -> list[Span]:
    """Runs of row groups of about `target` bytes, and of an eighth of the file if that is less."""
    total = sum(sizes)
    step = max(min(target, total // 8), target // 16, 1)
    places = (np.cumsum(sizes) - np.array(sizes) // 2) // step if sizes else np.zeros(0)
    cuts = np.flatnonzero(np.diff(places, prepend=-1)).tolist()
    return list(map(Span, cuts, [*cuts[1:], len(sizes)]))


def _paths(fields: Iterable[pa.Field], prefix: Path = ()) -> Iterator[tuple[Path, pa.DataType]]:
    """Each column, and each field inside a struct."""
    for field in fields:
        yield (*prefix, field.name), field.type
        if pa.types.is_struct(field.type):
            yield from _paths(field.type, (*prefix, field.name))


def _repeats(of: pa.DataType) -> bool:
    if pa.types.is_struct(of):
        return any(_repeats(field.type) for field in of)
    return bool(pa.types.is_nested(of)) and not pa.types.is_run_end_encoded(of)


class ColumnarReader(TableReader):
    """A struct column is a tuple, and `a.b` names a field of it."""

    unit = "row"
    flags = TABLE_FLAGS | {"explode"}

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.empty = not file.size
        if self.empty:
            return
        with file.reading():
            paths = list(_paths(self.schema()))
            self.choose([".".join(path) for path, _ in paths])
            self.paths = {name: paths[place] for name, place in self.chosen.items()}
            for name, (_, of) in self.paths.items():
                while options.explode and shaping.is_list(of):
                    of = of.value_type
                if _repeats(of):
                    advice = (
                        "--explode counts a list's members"
                        if shaping.is_list(of)
                        else "it cannot be counted"
                    )
                    raise self.fail(f"{name!r} holds {of}: {advice}")
            self.survey()
        self.inspect()

    def schema(self) -> pa.Schema:
        raise NotImplementedError

    def survey(self) -> None:
        """Learn what `spans` needs, once the columns are chosen."""

    def batches(self, span: Span) -> Iterator[pa.RecordBatch]:
        """With at least the top columns of `paths`."""
        raise NotImplementedError

    @property
    def tops(self) -> list[str]:
        return list(dict.fromkeys(path[0] for path, _ in self.paths.values()))

    def lines_before(self, span: Span) -> int:
        with self.file.reading():
            return sum(map(len, self.batches(Span(0, span.start)))) if span.start else 0

    def first_chunks(self) -> Iterator[Chunk]:
        """The schema tells the types, unless they are text."""
        if (
            any("string" in str(of) for _, of in self.paths.values())
            or len(self.paths) < len(self.asked())
            or self.file.partitions
        ):
            return super().first_chunks()
        columns = {name: without_views(pa.nulls(0, of)) for name, (_, of) in self.paths.items()}
        return iter([Chunk(columns, np.arange(0), Rows(0, columns), {})])

    def columns_of(self, batch: pa.RecordBatch) -> dict[str, pa.Array]:
        columns = {}
        for name, ((top, *rest), _) in self.paths.items():
            column = pc.struct_field(batch[top], rest) if rest else batch[top]
            named_uuid = getattr(column.type, "extension_name", "") == "arrow.uuid"
            column = without_views(column)
            if named_uuid and self.types.get(name) == "text":
                column = convert.uuid_texts(column.cast(pa.binary()))
            columns[name] = column
        return columns

    def chunks(self, span: Span, log: Log) -> Iterator[Chunk]:
        with self.file.reading():
            for whole in self.batches(span):
                for batch in (whole.slice(first, BATCH) for first in range(0, len(whole), BATCH)):
                    yield self.chunk(self.columns_of(batch), len(batch), log)

    def chunk(self, columns: dict[str, pa.Array], rows: int, log: Log) -> Chunk:
        """Of the next rows."""
        where = Rows(log.lines, dict(columns))
        log.first, log.lines = log.lines + 1, log.lines + rows
        return Chunk(columns, _POSITIONS[:rows], where, {})
