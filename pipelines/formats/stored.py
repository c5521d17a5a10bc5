"""Stored sketches: a table of keys and a column of sketches, or one sketch's bytes in a file."""

import base64
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.batch import SKETCHES, Batch
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Log, Projection, Scan, Sought, Wanted
from f0beam.pipelines.formats.stored_parquet import SketchParquet, family_of, group_sizes
from f0beam.pipelines.formats.tables import parquet
from f0beam.pipelines.formats.tables.columnar import Rows
from f0beam.pipelines.formats.tables.delimited import CsvScan
from f0beam.pipelines.formats.tables.json_array import open_json
from f0beam.pipelines.formats.tables.lake_file import LakeScan
from f0beam.pipelines.formats.text.decoding import Text
from f0beam.sketches.limits import MAX_SKETCH_BYTES, Expansion
from f0beam.sketches.rows import Hints
from f0beam.sketches.seal import is_sketch

SKETCH, THETA = "sketch", "theta"  # the names of columns
HINTS, PANE = b"f0beam.hints", b"f0beam.pane"  # the names of notes in a footer
_TEXT_ENDINGS = {"csv", "tsv", "json", "jsonl", "ndjson", "txt"}
_HEXADECIMAL = re.compile(r"([\da-fA-F]{2} ?){2}")


def open_stored(
    file: File, dialect: Dialect, column: str | None, expansion: Expansion
) -> "StoredScan":
    """`column` names the sketches, where several columns could hold them."""
    if file.start(4) == parquet.MAGIC:
        with file.reading():
            expansion.check(max(group_sizes(file), default=0), file.size)
        return _ParquetTable(file, dialect, column)
    if file.size and (dialect.format or _TEXT_ENDINGS & set(file.name.lower().split(".")[1:])):
        return _TextTable(file, dialect, column)
    if not 0 < file.size <= MAX_SKETCH_BYTES:
        problem = "this is not a file of sketches, such as `f0 count --save` writes"
        raise BadInput.of(file.name, problem)
    return StoredScan(file, dialect, Sought())


def holds_sketches(file: File) -> bool:
    """Whether it is one sketch's bytes, or a Parquet file with a column of them."""
    if file.start(4) != parquet.MAGIC or file.part(file.size - 4, 4) != parquet.MAGIC:
        return is_sketch(file.start(8))
    with file.reading(), file.open() as stream:
        table = parquet.open_table(file, stream)
        binary = [field.name for field in table.schema_arrow if family_of(field.type) == "binary"]
        if not binary or HINTS in (table.schema_arrow.metadata or {}):
            return bool(binary)
        if not Expansion().allows(max(group_sizes(file), default=0), file.size):
            return SKETCH in binary  # too much to decode for a look
        first = next(table.iter_batches(1, columns=binary), None)
    if not first:
        return SKETCH in binary
    return any(is_sketch(cell or b"") for cell in first.to_pylist()[0].values())


def from_text(cell: str) -> bytes | None:
    """Base64, or hexadecimal as databases write it. Raises ValueError for anything else. No sketch
    starts, in base64, with four letters that are all hexadecimal."""
    if not cell:
        return None
    if cell[:2] in ("\\x", "0x", "0X"):
        return bytes.fromhex(cell[2:])
    if _HEXADECIMAL.match(cell):
        return bytes.fromhex(cell)
    letters = "".join(cell.split()).replace("-", "+").replace("_", "/").rstrip("=")
    return base64.b64decode(letters + "=" * (-len(letters) % 4), validate=True)


class StoredScan(Scan):
    """Its fields are the keys, and each batch has a column `SKETCHES` too: their bytes, or those as
    text. This class itself reads a file that is one sketch."""

    unit = "row"
    hints = Hints()

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        data = pa.array([self.file.start(self.file.size)], pa.large_binary())
        yield Batch(self.file, {SKETCHES: data}, np.arange(1), Rows(0, {}))

    def fail(self, problem: str, line: int | None = None) -> BadInput:
        return super().fail(problem)


class _Table(StoredScan):
    """Sketches in the field number `sketches` of a table, whose fields `keys` are the keys."""

    def __init__(self, table: Scan, sketches: int, keys: list[int]) -> None:
        super().__init__(table.file, table.dialect, Sought())
        self._table, self._sketches, self._keys = table, sketches, keys
        self.fields = [table.fields[place] for place in keys]
        self.textual = table.textual

    def _inner(self, projection: Projection) -> Projection:
        """No checksum covers a table's statistics, so they never rule a sketch out."""
        keys = (replace(wanted, place=self._keys[wanted.place]) for wanted in projection.columns)
        columns = (*keys, Wanted(SKETCHES, self._sketches))
        return replace(projection, columns=columns, may_match=None)

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return self._table.spans(self._inner(projection), size)

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        return self._table.batches(span, self._inner(projection), log)

    def fractions(self, projection: Projection) -> Iterator[tuple[int, set[str]]]:
        return self._table.fractions(self._inner(projection))

    def lines_before(self, span: Span) -> int:
        return self._table.lines_before(span)

    def fail(self, problem: str, line: int | None = None) -> BadInput:
        return self._table.fail(problem, line)


class _ParquetTable(_Table):
    """Each field of a struct is a key of its own."""

    def __init__(self, file: File, dialect: Dialect, column: str | None) -> None:
        written = SketchParquet(file, dialect, Sought())
        table: SketchParquet | LakeScan = LakeScan(written, file.lake) if file.lake else written
        with file.reading(), file.open() as stream:
            stored = parquet.open_table(file, stream)
            tops = zip(table.paths, table.fields, strict=True)
            schema = pa.schema([(field.name, field.type) for path, field in tops if len(path) == 1])
            name = _sketch_column(schema, column or _spelled_column(table))
            if name is None:
                raise table.fail(
                    "there is no one binary column of sketches, such as `f0 count --save` writes "
                    "(--column names one, also of text)"
                )
            keys = [
                place
                for place, (path, field) in enumerate(zip(table.paths, table.fields, strict=True))
                if path[0] != name
                and not path[0].startswith("__index_level_")
                and not pa.types.is_struct(field.type)
            ]
            super().__init__(table, table.paths.index((name,)), keys)
            self._check(stored)
            self.hints = self._hints(stored.schema_arrow.metadata or {})
            self._floated = _floated(stored)

    def _check(self, stored: Any) -> None:
        metadata = stored.metadata
        rows = sum(metadata.row_group(group).num_rows for group in range(metadata.num_row_groups))
        if rows != metadata.num_rows or not _footer_agrees(stored):
            raise self.fail("the table's footer contradicts itself: it is damaged")
        for field in self.fields:
            if pa.types.is_nested(field.type):
                raise self.fail(f"{field.name!r} holds {field.type}, which cannot be a key")

    def _hints(self, metadata: dict[bytes, bytes]) -> Hints:
        try:
            hints = json.loads(metadata.get(HINTS, b"{}"))
            names = frozenset(map(str, hints.get("names", ())))
            ranges, wide = bool(hints.get("ranges")), bool(hints.get("wide"))
            return Hints(names, ranges, wide, pane=PANE in metadata)
        except (ValueError, TypeError, AttributeError, RecursionError):
            raise self.fail("its metadata is damaged") from None

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        floated = [w.name for w in projection.columns if self.fields[w.place].name in self._floated]
        for batch in super().batches(span, projection, log):
            with self.file.reading():
                for column in batch.columns.values():
                    column.validate(full=True)
            whole = {name: batch.columns[name].cast(pa.int64(), safe=False) for name in floated}
            yield replace(batch.with_columns(whole), hints=self.hints)


class _TextTable(_Table):
    """CSV or JSON, with the sketches in base64 or hexadecimal."""

    def __init__(self, file: File, dialect: Dialect, column: str | None) -> None:
        if Text(file, dialect.encoding).opening[:1] in ("[", "{"):
            table: Scan = open_json(file, dialect, Sought())
        else:
            table = CsvScan(file, replace(dialect, header=not dialect.no_header), Sought())
        plain = [p for p, field in enumerate(table.fields) if not pa.types.is_nested(field.type)]
        first = _first_cells(table, plain)
        found = [
            place
            for place, cell in first.items()
            if (table.fields[place].name == column if column else _holds_sketch(cell))
        ]
        if first and len(found) != 1:
            raise table.fail("no one column has sketches in base64 or hex: name it with --column")
        keys = [place for place in first if place not in found]
        super().__init__(table, found[0] if found else 0, keys)
        self.empty = not first


def _spelled_column(table: Scan) -> str | None:
    """The one column of sketches as text, in a table that has no binary column. Without a row, it
    is the only column of text, or the one that is named as `f0` names them."""
    if any(family_of(field.type) == "binary" for field in table.fields):
        return None
    texts = [place for place, field in enumerate(table.fields) if family_of(field.type) == "string"]
    if first := _first_cells(table, texts):
        names = [table.fields[place].name for place, cell in first.items() if _holds_sketch(cell)]
    else:
        names = [table.fields[place].name for place in texts]
        names = [name for name in names if name in (SKETCH, THETA)] or names
    return names[0] if len(names) == 1 else None


def _sketch_column(schema: pa.Schema, column: str | None) -> str | None:
    if len(set(schema.names)) < len(schema.names):
        return None
    binary = [field.name for field in schema if family_of(field.type) == "binary"]
    if column:
        texts = [field.name for field in schema if family_of(field.type) == "string"]
        return column if column in binary + texts else None
    if SKETCH in binary:
        return SKETCH
    return binary[0] if len(binary) == 1 else None


def _footer_agrees(table: Any) -> bool:
    """No checksum covers a Parquet footer, but Arrow leaves a second copy of the schema in it."""
    copy = (table.metadata.metadata or {}).get(b"ARROW:schema")
    if copy is None:
        return True
    try:
        schemas = table.schema_arrow, pa.ipc.read_schema(pa.py_buffer(base64.b64decode(copy)))
    except ValueError:
        return False
    first, second = (
        [(field.name, family_of(field.type)) for field in schema] for schema in schemas
    )
    return first == second


def _floated(table: Any) -> set[str]:
    """The columns that were integers, before pandas made floats of them for the sake of a null."""
    if b"pandas" not in (table.schema_arrow.metadata or {}):
        return set()
    floats = table.read([f.name for f in table.schema_arrow if pa.types.is_floating(f.type)])
    return {
        name
        for name, key in zip(floats.column_names, floats.columns, strict=True)
        if key.null_count and pc.all(pc.equal(pc.floor(key), key)).as_py()
    }


def _first_cells(table: Scan, places: list[int]) -> dict[int, Any]:
    """The first value of each of these fields, or nothing if the table has no row."""
    if table.empty:
        return {}
    columns = tuple(Wanted(str(place), place, converted=True) for place in places)
    for batch in table.batches(Span(0, None), Projection(columns, batch_rows=1), Log()):
        if len(batch):
            values = {p: cells.decoded(batch.columns[str(p)]).drop_null() for p in places}
            return {place: own[0].as_py() if len(own) else None for place, own in values.items()}
    return {}


def _holds_sketch(cell: Any) -> bool:
    """One of ours, or a theta sketch."""
    try:
        data = from_text(cell) if isinstance(cell, str) else None
    except ValueError:
        return False
    if data is None or len(data) < 8:
        return False
    return is_sketch(data) or (1 <= data[1] <= 4 and data[2] == 3)
