"""ORC tables."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
from pyarrow import orc

from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Projection
from f0beam.pipelines.formats.tables.columnar import ColumnarScan, Path, equal_spans, top_columns


class OrcScan(ColumnarScan):
    """Spans count stripes."""

    def schema(self) -> pa.Schema:
        with self.file.open() as stream:
            table = orc.ORCFile(stream)
            self._stripes = table.nstripes
            schema = table.schema
        if schema.names[:3] == ["operation", "originalTransaction", "bucket"]:
            raise self.fail(
                "this is part of a transactional Hive table, whose deletes are not read"
            )
        return schema

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return equal_spans(self._stripes, self.file, size)

    def record_batches(self, span: Span, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        with self.file.open() as stream:
            table = orc.ORCFile(stream)
            names = top_columns(paths) or table.schema.names[:1]
            for stripe in range(span.start, table.nstripes if span.end is None else span.end):
                yield table.read_stripe(stripe, names)
