"""Avro's container files, decoded by fastavro."""

import contextlib
import io
import itertools
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Projection
from f0beam.pipelines.formats.tables.columnar import ColumnarScan, Path, top_columns

MAGIC = b"Obj\x01"
_SYNC, _ROWS = 16, 1 << 14
_PLAIN = {
    "null": pa.null(),
    "boolean": pa.bool_(),
    "int": pa.int64(),
    "long": pa.int64(),
    "float": pa.float64(),
    "double": pa.float64(),
    "bytes": pa.binary(),
    "fixed": pa.binary(),
    "string": pa.string(),
    "enum": pa.string(),
}
_UNITS = {"millis": "ms", "micros": "us", "nanos": "ns"}
_UNCOUNTABLE = pa.map_(pa.string(), pa.null())  # stands for maps, unions and recursive records


def _arrow_type(schema: Any, named: dict[str, pa.DataType]) -> pa.DataType:
    if isinstance(schema, list):
        choices = {_arrow_type(choice, named) for choice in schema} - {pa.null()}
        return _UNCOUNTABLE if len(choices) > 1 else next(iter(choices), pa.null())
    if isinstance(schema, str):
        return _PLAIN.get(schema) or named.get(schema.rpartition(".")[2], _UNCOUNTABLE)
    kind, logical = schema["type"], schema.get("logicalType", "")
    unit = _UNITS.get(logical.rpartition("-")[2])
    if kind == "record":
        of = pa.struct([(f["name"], _arrow_type(f["type"], named)) for f in schema["fields"]])
    elif kind == "array":
        of = pa.list_(_arrow_type(schema["items"], named))
    elif logical == "decimal":
        of = pa.decimal256(schema["precision"], schema.get("scale", 0))
    elif unit and "timestamp" in logical:
        of = pa.timestamp(unit, None if logical.startswith("local") else "UTC")
    elif unit or logical == "date":
        of = pa.time64("us") if unit else pa.date32()
    elif logical == "uuid" and kind == "string":
        of = pa.binary(16)
    else:
        of = _arrow_type(kind, named)
    named[schema.get("name", "").rpartition(".")[2]] = of
    return of


class _Blocks(io.RawIOBase):
    """The header, and then the blocks from one byte to another: an Avro file of its own."""

    def __init__(self, header: bytes, stream: pa.NativeFile, size: int) -> None:
        self._header, self._stream, self._left = io.BytesIO(header), stream, size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if size := self._header.readinto(buffer):
            return size
        data = self._stream.read(min(len(buffer), self._left))
        buffer[: len(data)], self._left = data, self._left - len(data)
        return len(data)


class AvroScan(ColumnarScan):
    """Spans count bytes, and start after the next sync marker."""

    @contextlib.contextmanager
    def _decoding(self) -> Iterator[None]:
        """fastavro raises whatever the damage leads to."""
        try:
            yield
        except (
            ValueError,
            LookupError,
            OverflowError,
            StopIteration,
            TypeError,
            zlib.error,
        ) as error:
            raise self.fail(f"it is not Avro, or is damaged: {error!r}") from None

    def schema(self) -> pa.Schema:
        import fastavro

        with self._decoding(), self.file.open(sequential=True) as stream:
            of = _arrow_type(fastavro.reader(stream).writer_schema, {})
            self._header_size = stream.tell()
        self._bare = not pa.types.is_struct(of)
        self._schema = pa.schema([("value", of)] if self._bare else list(of))
        return self._schema

    def spans(self, projection: Projection, size: int) -> list[Span]:
        step = max(min(size // 4, self.file.size // 8), size // 16, 1)
        cuts = list(range(0, self.file.size, step))
        return list(map(Span, cuts, [*cuts[1:], None]))

    def _boundary(self, offset: int | None, sync: bytes) -> int:
        at = self.file.size if offset is None else max(offset, self._header_size) - _SYNC
        while at < self.file.size:
            if (found := self.file.part(at, (1 << 18) + _SYNC).find(sync)) >= 0:
                return at + found + _SYNC
            at += 1 << 18
        return self.file.size

    def record_batches(self, span: Span, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        import fastavro

        header = self.file.start(self._header_size)
        start, end = (self._boundary(offset, header[-_SYNC:]) for offset in span)
        with self.file.open() as stream:
            stream.seek(start)
            with self._decoding():
                records = fastavro.reader(
                    io.BufferedReader(_Blocks(header, stream, end - start), 1 << 20)
                )
            while batch := self._decoded(records, paths):
                yield batch

    def _decoded(self, records: Iterator[Any], paths: Sequence[Path]) -> pa.RecordBatch:
        with self._decoding():
            tops = top_columns(paths)
            if self._bare:
                rows = [(record,) for record in itertools.islice(records, _ROWS)]
            else:
                rows = [tuple(map(record.get, tops)) for record in itertools.islice(records, _ROWS)]
            fields = [_pruned(self._schema.field(top), (), paths) for top in tops]
            arrays = [
                _array([row[place] for row in rows], f.type) for place, f in enumerate(fields)
            ]
        return pa.record_batch([*arrays, pa.nulls(len(rows))], [*tops, "\0"])


def _pruned(field: pa.Field, prefix: Path, paths: Sequence[Path]) -> pa.Field:
    """With only the fields inside it that lie on one of these paths."""
    path = (*prefix, field.name)
    if path in paths or not pa.types.is_struct(field.type):
        return field
    steps = {other[len(path)] for other in paths if other[: len(path)] == path}
    inner = [_pruned(each, path, paths) for each in field.type if each.name in steps]
    return field.with_type(pa.struct(inner))


def _array(values: list[Any], of: pa.DataType) -> pa.Array:
    uuids = of == pa.binary(16)
    return pa.array([value and value.bytes for value in values] if uuids else values, of)
