"""ORC tables."""

import itertools
from collections.abc import Iterator, Sequence

import pyarrow as pa
from pyarrow import orc

from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Log, Projection
from f0beam.pipelines.formats.tables import far_times, joined, orc_times
from f0beam.pipelines.formats.tables.columnar import ColumnarScan, Path, equal_spans, top_columns


class OrcScan(ColumnarScan):
    """Spans count stripes."""

    def schema(self) -> pa.Schema:
        with self.file.open() as stream:
            table = orc.ORCFile(stream)
            joined.check_orc(self.file, table)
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
        if not paths:  # Arrow would give no row
            with orc_times.opened(self.file, []) as stripes:
                for stripe in self._stripes_in(span):
                    yield pa.record_batch({"": pa.nulls(stripes.rows_in(stripe))})
            return
        with self.file.open() as stream:
            table = orc.ORCFile(stream)
            for stripe in self._stripes_in(span):
                yield table.read_stripe(stripe, top_columns(paths))

    def _stripes_in(self, span: Span) -> range:
        return range(span.start, self._stripes if span.end is None else span.end)

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        """Arrow reads times only in nanoseconds, so a stripe with far years is read another way."""
        names = top_columns(self.paths_of(projection))
        tops = [top for top in self.tops if top.name in names]
        if not any(far_times.has_times(top.type) for top in tops):
            yield from super().batches(span, projection, log)
            return
        with self.file.reading(), orc_times.opened(self.file, tops) as stripes:
            for far, alike in itertools.groupby(self._stripes_in(span), stripes.may_be_far):
                run = list(alike)
                if far:
                    yield from self._far_batches(stripes, run, projection, log)
                else:
                    yield from super().batches(Span(run[0], run[-1] + 1), projection, log)

    def _far_batches(
        self, stripes: orc_times.Stripes, numbers: list[int], projection: Projection, log: Log
    ) -> Iterator[Batch]:
        for number in numbers:
            for fine, coarse in stripes.read(number):
                batch = self.next_batch(self.columns_of(fine, projection), len(fine), log)
                columns = self.columns_of(coarse, projection)
                yield from far_times.unwrapped(batch, columns, projection)
