"""Avro's container files, decoded by fastavro."""

import functools
import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Log, Projection, Sought, Wanted
from f0beam.pipelines.formats.tables import avro_blocks, avro_types
from f0beam.pipelines.formats.tables.avro_types import Node, Record, Records
from f0beam.pipelines.formats.tables.columnar import ColumnarScan, Path
from f0beam.sketches.errors import F0Error
from f0beam.sketches.hashing.arrays import without_views

_ROWS = 1 << 14
_MISFITS = (ValueError, LookupError, OverflowError, EOFError, pa.ArrowException)


@dataclass(frozen=True)
class _Schema:
    """A file whose values are not records is `bare`: each is the one column, `value`."""

    root: Record
    raw: Any
    bare: bool

    def node_at(self, path: Path) -> Node:
        node: Node = self.root
        for name in path:
            assert isinstance(node, Record)
            node = node.fields[name]
        return node

    def values_at(self, path: Path, records: list[Any]) -> list[Any]:
        values = [{"value": record} for record in records] if self.bare else records
        for depth, name in enumerate(path):
            if isinstance(self.node_at(path[:depth]), Records):
                values = Records.merged(values)
            values = avro_types.inside(values, name)
        return values


@functools.lru_cache(maxsize=16)
def _schema_of(text: bytes) -> _Schema:
    try:
        typed = avro_types.Translator().translate(json.loads(text))
    except F0Error:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise F0Error(f"its schema is not one of Avro's: {error!r}") from None
    if isinstance(typed.node, Record):
        return _Schema(typed.node, typed.raw, bare=False)
    return _Schema(Record({"value": typed.node}), typed.raw, bare=True)


class AvroScan(ColumnarScan):
    """Spans count bytes, and start after the next sync marker."""

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        for place, path in enumerate(self.paths):
            if self._schema.node_at(path).mixed:
                self.fields[place] = replace(self.fields[place], holds="a union", mixed=True)

    @property
    def _schema(self) -> _Schema:
        return _schema_of(self._header.schema)

    def schema(self) -> pa.Schema:
        self._header = avro_blocks.header_of(self.file)
        return pa.schema(list(self._schema.root.type))

    def spans(self, projection: Projection, size: int) -> list[Span]:
        step = max(min(size // 4, self.file.size // 8), size // 16, 1)
        cuts = list(range(0, self.file.size, step))
        return list(map(Span, cuts, [*cuts[1:], None]))

    def lines_before(self, span: Span) -> int:
        return avro_blocks.count_records(self.file, Span(0, span.start)) if span.start else 0

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        decoded = avro_blocks.records(self.file, self._header, span, self._schema.raw)
        while records := list(
            itertools.islice(decoded, min(projection.batch_rows or _ROWS, _ROWS))
        ):
            faults: Faults = {}
            columns = {w.name: self._column(w, records, faults) for w in projection.columns}
            yield self.next_batch(columns, len(records), log).rejecting(faults)

    def _column(self, wanted: Wanted, records: list[Any], faults: Faults) -> pa.Array:
        path = self.paths[wanted.place]
        node, values = self._schema.node_at(path), self._schema.values_at(path, records)
        try:
            column = node.array(values)
        except _MISFITS:
            for row, value in enumerate(values):
                try:
                    node.array([value])
                except _MISFITS as error:
                    problem = f"{repr(value)[:60]} in {wanted.name!r} is not {node.type} ({error})"
                    faults.setdefault(row, problem)
            column = node.array([None if row in faults else v for row, v in enumerate(values)])
        return column if wanted.converted and cells.is_uuid(column.type) else without_views(column)
