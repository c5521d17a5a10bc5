"""ORC tables."""

from collections.abc import Iterator

import pyarrow as pa

from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.tables.columnar import ColumnarReader, group_spans


class OrcReader(ColumnarReader):
    """Spans count stripes."""

    def schema(self) -> pa.Schema:
        from pyarrow import orc

        with self.file.open() as stream:
            table = orc.ORCFile(stream)
            self._stripes = table.nstripes
            schema = table.schema
        if schema.names[:3] == ["operation", "originalTransaction", "bucket"]:
            raise self.fail(
                "this is part of a transactional Hive table, whose deletes are not read"
            )
        return schema

    def spans(self) -> list[Span]:
        stripes = 0 if self.empty else self._stripes
        return group_spans([self.file.size // max(stripes, 1)] * stripes, self.options.split_bytes)

    def batches(self, span: Span) -> Iterator[pa.RecordBatch]:
        from pyarrow import orc

        with self.file.open() as stream:
            table = orc.ORCFile(stream)
            for stripe in range(span.start, table.nstripes if span.end is None else span.end):
                yield table.read_stripe(stripe, self.tops or table.schema.names[:1])
