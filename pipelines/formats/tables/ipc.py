"""Arrow's own format: files (Feather 2), and streams."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Projection
from f0beam.pipelines.formats.tables import joined
from f0beam.pipelines.formats.tables.columnar import ColumnarScan, Path, equal_spans, top_columns

MAGIC = b"ARROW1\0\0"
_CONTINUATION = b"\xff" * 4


def is_stream(file: File, start: bytes) -> bool:
    """Whether a file that has this `start` is a stream. Before Arrow 0.15, one began with no mark,
    but with the length of its schema."""
    if start[:4] == _CONTINUATION:
        return True
    length = int.from_bytes(start[:4], "little")
    if len(start) < 8 or start[5:8] != bytes(3) or not 8 <= length <= min(file.size - 4, 1 << 24):
        return False
    schema = file.start(4 + length)
    try:
        pa.ipc.open_stream(schema)
    except (pa.ArrowException, OSError):
        return False
    return True


class ArrowScan(ColumnarScan):
    """Spans count a file's record batches. A stream has no index, so one worker reads it, and any
    others that follow it."""

    def schema(self) -> pa.Schema:
        self._indexed = self.file.start(len(MAGIC)) == MAGIC
        with self.file.open() as stream:
            table = pa.ipc.open_file(stream) if self._indexed else pa.ipc.open_stream(stream)
            self._count = table.num_record_batches if self._indexed else 1
            if self._indexed:
                joined.check_arrow(self.file)
            return table.schema

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return equal_spans(self._count, self.file, size)

    def record_batches(self, span: Span, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        names = top_columns(paths)
        with self.file.open(sequential=not self._indexed) as stream:
            if self._indexed:
                table = pa.ipc.open_file(stream, options=_only(names, pa.schema(self.tops)))
                last = self._count if span.end is None else span.end
                found: Iterator[pa.RecordBatch] = map(table.get_batch, range(span.start, last))
            else:
                found = self._of_streams(stream, names)
            for batch in found:
                batch.select(names).validate(full=True)  # nothing else checks a file's offsets
                yield batch

    def _of_streams(self, stream: pa.NativeFile, names: list[str]) -> Iterator[pa.RecordBatch]:
        first = pa.schema(self.tops)
        while (start := stream.tell()) < self.file.size:
            if stream.read(8) in (_CONTINUATION + bytes(4), bytes(8), bytes(4)):
                continue  # the end of a stream again, or padding
            stream.seek(start)
            schema = pa.ipc.open_stream(stream).schema
            for name in names:
                if name not in schema.names or not _alike(schema.field(name), first.field(name)):
                    problem = f"a second stream follows at byte {start:,}, with another {name!r}"
                    raise self.fail(f"{problem} than the first, or none: save them apart")
            stream.seek(start)
            yield from pa.ipc.open_stream(stream, options=_only(names, schema))


def _only(names: list[str], schema: pa.Schema) -> pa.ipc.IpcReadOptions:
    places = sorted(map(schema.names.index, names)) or [0]
    return pa.ipc.IpcReadOptions(use_threads=False, included_fields=places)


def _alike(field: pa.Field, other: pa.Field) -> bool:
    """Whether they hold one kind of value, whatever its width or encoding."""
    kind = cells.kind_of(field.type)
    return bool(field.type == other.type if kind == "nested" else kind == cells.kind_of(other.type))
