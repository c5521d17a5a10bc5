"""Arrow's own format: files (Feather 2), and streams."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Projection
from f0beam.pipelines.formats.tables.columnar import ColumnarScan, Path, equal_spans, top_columns

MAGIC = b"ARROW1\0\0"


class ArrowScan(ColumnarScan):
    """Spans count a file's record batches. A stream has no index, so one worker reads it."""

    def schema(self) -> pa.Schema:
        self._indexed = self.file.start(len(MAGIC)) == MAGIC
        with self.file.open() as stream:
            table = pa.ipc.open_file(stream) if self._indexed else pa.ipc.open_stream(stream)
            self._count = table.num_record_batches if self._indexed else 1
            self._tops = table.schema.names
            return table.schema

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return equal_spans(self._count, self.file, size)

    def record_batches(self, span: Span, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        places = sorted(map(self._tops.index, top_columns(paths))) or [0]
        options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=places)
        with self.file.open(sequential=not self._indexed) as stream:
            if self._indexed:
                table = pa.ipc.open_file(stream, options=options)
                last = self._count if span.end is None else span.end
                found = map(table.get_batch, range(span.start, last))
            else:
                found = pa.ipc.open_stream(stream, options=options)
            for batch in found:
                batch.validate(full=True)  # nothing else checks the offsets that a file gives
                yield batch
