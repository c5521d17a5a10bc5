"""Stored sketches: a table of keys and a column of sketches, or one sketch's bytes in a file."""

import base64
import binascii
import contextlib
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells, convert
from f0beam.pipelines.columns.names import matches, missing
from f0beam.pipelines.columns.times import Clock
from f0beam.pipelines.formats.faults import Faults, Log, Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.reader import Reader
from f0beam.pipelines.formats.table import Chunk, TableReader
from f0beam.pipelines.formats.tables import parquet
from f0beam.pipelines.formats.tables.columnar import Rows, group_spans
from f0beam.pipelines.formats.tables.delimited import CsvReader
from f0beam.pipelines.formats.tables.json_array import JsonArrayReader
from f0beam.pipelines.formats.tables.jsonl import JsonReader
from f0beam.pipelines.formats.text.decoding import Text
from f0beam.sketches import CorruptSketch, F0Error, Minimum, Sketch, from_bytes
from f0beam.sketches.hashing.arrays import without_views
from f0beam.sketches.limits import MAX_SKETCH_BYTES
from f0beam.sketches.rows import Hints, KeyedBatch, RowBatch, take
from f0beam.sketches.storage import codec
from f0beam.sketches.windows import END, START

SKETCH, HINTS = "sketch", b"f0beam.hints"
_NOT_SKETCHES = "there is no one binary column of sketches, such as `f0 count --save` writes"
_TEXT_ENDINGS = {"csv", "tsv", "json", "jsonl", "ndjson", "txt"}
_EMPTY_THETA = bytes([1, 3, 3, 0, 0, 0x1E, 0, 0])


def _footer_agrees(table: Any) -> bool:
    """No checksum covers a Parquet footer, but Arrow leaves a second copy of the schema in it."""
    copy = (table.metadata.metadata or {}).get(b"ARROW:schema")
    if copy is None:
        return True
    try:
        schemas = table.schema_arrow, pa.ipc.read_schema(pa.py_buffer(base64.b64decode(copy)))
    except ValueError:
        return False
    first, second = ([(field.name, _family(field.type)) for field in schema] for schema in schemas)
    return first == second


def _family(of: pa.DataType) -> str:
    """What Parquet is sure to keep of a type: not its unit, its dictionary or its offsets."""
    if pa.types.is_dictionary(of):
        return _family(of.value_type)
    name = str(of).partition("[")[0].partition("<")[0]
    return "date" if name.startswith("date") else name.removeprefix("large_").removesuffix("_view")


def _from_text(cell: str | None) -> bytes | None:
    """Base64, or the hexadecimal of PostgreSQL and others."""
    if not cell:
        return None
    if cell[:2] in ("\\x", "0x"):
        return bytes.fromhex(cell[2:])
    letters = "".join(cell.split()).replace("-", "+").replace("_", "/").rstrip("=")
    return base64.b64decode(letters + "=" * (-len(letters) % 4), validate=True)


def _is_sketch(cell: Any) -> bool:
    with contextlib.suppress(ValueError, TypeError, AttributeError):
        data = _from_text(cell) or b""
        return len(data) >= 8 and (codec.is_sketch(data) or (1 <= data[1] <= 4 and data[2] == 3))
    return False


def holds_sketches(file: File) -> bool:
    """Whether it is one sketch's bytes, or a Parquet file with a column of them."""
    if file.start(4) != parquet.MAGIC or file.part(file.size - 4, 4) != parquet.MAGIC:
        return codec.is_sketch(file.start(8))
    with file.reading(), file.open() as stream:
        table = parquet.open_table(file, stream)
        binary = [field.name for field in table.schema_arrow if _family(field.type) == "binary"]
        if not binary or HINTS in (table.schema_arrow.metadata or {}):
            return bool(binary)
        first = next(table.iter_batches(1, columns=binary), None)
    cells = first.to_pylist()[0].values() if first else ()
    return any(codec.is_sketch(cell or b"") for cell in cells) if first else SKETCH in binary


class StoredReader(Reader):
    """`stored` are the file's keys; `key_names` are those that its batches have. With
    `options.theta` the sketches are DataSketches', and are read as Minimum's."""

    unit = "row"

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.stored: list[str] = []
        self.hints, self._column = Hints(), SKETCH
        self._table: TableReader | None = None  # of CSV or JSON
        self._floated: set[str] = set()
        self._bare = file.start(4) != parquet.MAGIC
        if not self._bare:
            with file.reading(), file.open() as stream:
                self._survey(parquet.open_table(file, stream))
        elif file.size and (
            options.format or _TEXT_ENDINGS & set(file.name.lower().split(".")[1:])
        ):
            self._survey_text()
        elif not file.size or file.size > MAX_SKETCH_BYTES:
            raise self.fail("this is not a file of sketches, such as `f0 count --save` writes")
        self.types = {name: kind for name, kind in self.asked_types() if name}
        for key in [*self.used, *((START, END) if options.windows else ())]:
            if len(matches(key, self.stored)) != 1 and self.constant(key) is None:
                raise self.fail(missing(key, self.stored) if self.stored else "it has no keys")

    def _survey(self, table: Any) -> None:
        schema, metadata = table.schema_arrow, table.metadata
        binary = [f.name for f in schema if _family(f.type) == "binary"]
        texts = (
            [f.name for f in schema if _family(f.type) == "string"] if self.options.column else []
        )
        named = list(self.options.column) or ([SKETCH] if SKETCH in binary else binary)
        if (
            len(named) != 1
            or named[0] not in binary + texts
            or len(set(schema.names)) < len(schema.names)
        ):
            raise self.fail(_NOT_SKETCHES)
        self._column = named[0]
        keys = [
            f for f in schema if f.name != self._column and not f.name.startswith("__index_level_")
        ]
        self.stored = list(_flat(pa.schema(keys).empty_table()))
        try:
            hints = json.loads((schema.metadata or {}).get(HINTS, b"{}"))
            self.hints = Hints(
                frozenset(map(str, hints.get("names", ()))),
                bool(hints.get("ranges")),
                bool(hints.get("wide")),
            )
        except (ValueError, TypeError, AttributeError, RecursionError):
            raise self.fail("its metadata is damaged") from None
        groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
        if sum(group.num_rows for group in groups) != metadata.num_rows or not _footer_agrees(
            table
        ):
            raise self.fail("the table's footer contradicts itself: it is damaged")
        for field in keys:
            if pa.types.is_nested(field.type) and not pa.types.is_struct(field.type):
                raise self.fail(f"{field.name!r} holds {field.type}, which cannot be a key")
        if b"pandas" in (schema.metadata or {}):  # it turns integers beside a null into floats
            floats = table.read([f.name for f in keys if pa.types.is_floating(f.type)])
            self._floated = {
                name for name, key in zip(floats.column_names, floats.columns, strict=True)
                if key.null_count and pc.all(pc.equal(pc.floor(key), key)).as_py()
            }  # fmt: skip

    def _survey_text(self) -> None:
        opening = Text(self.file, self.options.encoding).opening[:1]
        cls = {"[": JsonArrayReader, "{": JsonReader}.get(opening, CsvReader)
        self._table = table = cls(
            replace(self.file, partitions={}), ReadOptions(total=True, header=cls is CsvReader)
        )
        self.empty, self._bare = table.empty, False
        chunk = (
            next((c for c in table.first_chunks() if len(c.positions)), None)
            if not self.empty
            else None
        )
        found = (
            {n: cells.decoded(c).drop_null()[:1].to_pylist() for n, c in chunk.columns.items()}
            if chunk
            else {}
        )
        named = list(self.options.column) or [
            name for name, first in found.items() if any(map(_is_sketch, first))
        ]
        if chunk and (len(named) != 1 or named[0] not in table.names):
            raise self.fail("there is no one column of sketches in base64: name it with --column")
        self._column = named[0] if named else SKETCH
        self.stored = [name for name in table.names if name != self._column]

    def fail(self, message: str, line: int | None = None) -> Any:
        return (
            super().fail(message, None if self._bare else line)
            if self._table is None
            else self._table.fail(message, line)
        )

    @property
    def key_names(self) -> list[str]:
        """Folders such as `day=…` are keys too."""
        if self.options.total or self.options.by:
            return list(self.options.by)
        folders = [n for n in self.options.shared.folders if not matches(n, self.stored)]
        return [*folders, *self.stored]

    def spans(self) -> list[Span]:
        if self._table is not None:
            return self._table.spans()
        if self._bare:
            return [Span(0, None)]
        metadata = parquet.footer(self.file)
        sizes = [
            metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups)
        ]
        return group_spans(sizes, self.options.split_bytes)

    def lines_before(self, span: Span) -> int:
        if self._table is not None:
            return self._table.lines_before(span)
        return sum(
            parquet.footer(self.file).row_group(group).num_rows for group in range(span.start)
        )

    def _chunks(self, span: Span, log: Log) -> Iterator[Chunk]:
        if self._table is not None:
            yield from self._table.chunks(span, log)
            return
        if self._bare:
            yield Chunk({SKETCH: [self.file.start(self.file.size)]}, np.arange(1), Rows(0, {}), {})
            return
        with self.file.reading(), self.file.open() as stream:
            table = parquet.open_table(self.file, stream)
            groups = range(span.start, table.num_row_groups if span.end is None else span.end)
            for batch in table.iter_batches(1024, groups, use_threads=False):
                batch.validate(full=True)
                where, log.first, log.lines = (
                    Rows(log.lines, {}),
                    log.lines + 1,
                    log.lines + len(batch),
                )
                yield Chunk(_flat(batch), np.arange(len(batch)), where, {})
        if log.lines != sum(table.metadata.row_group(group).num_rows for group in groups):
            raise self.fail("some of its rows are missing: it is damaged")

    def _rows(
        self, span: Span, log: Log
    ) -> Iterator[tuple[dict[str, pa.Array], list[Any], list[int]]]:
        """(keys, sketches, their rows in the span), of the rows that meet the conditions."""
        for columns, positions, where, earlier in self._chunks(span, log):
            faults, column = Faults(), columns[self._column]
            stored = {name: self._key(name, columns[name], faults) for name in self.stored}
            names = dict.fromkeys(
                [*self.key_names, *self.used, *((START, END) if self.options.windows else ())]
            )
            keys = {name: self._named(name, stored, len(positions)) for name in names}
            keep = self.selected(keys, len(positions), faults)
            for name in self.types.keys() & keys.keys():
                keys[name] = convert.as_key(
                    convert.convert(
                        keys[name], self.types[name], name, faults, self.clock_of(name)
                    ),
                    self.types[name],
                )
            Log().reject(
                where, earlier | {int(positions[row]): fault for row, fault in faults.items()}
            )
            column = cells.kept(column, keep)
            rows = [where.describe(position)[0] for position in positions[keep].tolist()]
            data = column if isinstance(column, list) else column.to_pylist()
            if self.options.theta is not None or (
                not isinstance(column, list) and cells.is_text(column.type)
            ):
                data = [self._import(cell, row, log) for cell, row in zip(data, rows, strict=True)]
            yield {name: cells.kept(key, keep) for name, key in keys.items()}, data, rows

    def _named(self, name: str, stored: dict[str, pa.Array], rows: int) -> pa.Array:
        if found := matches(name, self.stored):
            return stored[self.stored[found[0]]]
        constant = self.constant(name)
        return pa.nulls(rows) if constant is None else constant.take(np.zeros(rows, np.int64))

    def _key(self, name: str, column: Any, faults: Faults) -> pa.Array:
        """Windows are instants again, however another tool wrote them."""
        column = cells.decoded(column)
        numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        if name in (START, END) and (self.options.windows or not numeric):
            wrong: Faults = {}
            times = convert.convert(
                column,
                "timestamp",
                name,
                wrong,
                Clock(self.options.time_format or ("s" if numeric else None)),
            )
            if not wrong or self.options.windows:
                faults |= wrong
                return times
        return column.cast(pa.int64(), safe=False) if name in self._floated else column

    def _import(self, cell: Any, row: int, log: Log) -> bytes | None:
        theta = self.options.theta
        try:
            data = _from_text(cell) if isinstance(cell, str) else cell
            if theta is None:
                return data
            log.nulls += data is None
            sketch = Minimum.from_theta(_EMPTY_THETA if data is None else data, **theta)
        except F0Error as error:
            raise Unreadable(row, str(error)) from None
        except (ValueError, binascii.Error):
            raise Unreadable(
                row, "the sketch is neither base64 nor hexadecimal", str(cell)
            ) from None
        if sketch.epsilon > (theta.get("epsilon") or 0.05):
            log.warn(
                f"{self.file.name}: some sketches are too small for epsilon 0.05, so their keys "
                "get the epsilon that they support"
            )
        return sketch.to_bytes()

    def sketches(
        self, span: Span = Span(0, None)
    ) -> Iterator[tuple[dict[str, pa.Array], int, Sketch]]:
        """(keys, the sketch's row in them, the sketch), for every row."""
        try:
            for keys, stored, rows in self._rows(span, Log()):
                for place, (data, row) in enumerate(zip(stored, rows, strict=True)):
                    try:
                        yield keys, place, from_bytes(data)
                    except F0Error as error:
                        raise Unreadable(row, str(error)) from None
        except Unreadable as error:
            raise super().explain(error, span) from None

    def finest(self) -> float | None:
        """The smallest epsilon among its first sketches."""
        for _, stored, _ in self._rows(Span(0, None), Log()) if self.options.theta is None else ():
            with contextlib.suppress(F0Error):
                return min(
                    (run.header.algorithm.parameters.epsilon for run in codec.runs(stored)),
                    default=None,
                )
            break
        return None

    def read(self, span: Span, log: Log) -> Iterator[KeyedBatch]:
        for stored_keys, stored, _ in self._rows(span, log):
            start = 0
            for run in codec.runs(stored):
                keys = {
                    name: key[start : start + len(run.stored)] for name, key in stored_keys.items()
                }
                yield from self._batches(keys, run)
                start += len(run.stored)
            log.rows += len(stored)

    def explain(self, error: F0Error, span: Span, line: int | None = None) -> F0Error:
        if isinstance(error, CorruptSketch):  # sketches are read in bulk: find which it was
            try:
                for _ in self.sketches(span):
                    pass
            except F0Error as located:
                return located
        return super().explain(error, span, line)

    def _batches(self, stored: dict[str, pa.Array], run: codec.StoredRun) -> Iterator[KeyedBatch]:
        keys = {name: stored[name] for name in self.key_names}
        run = run._replace(epsilon=self.options.epsilon)
        rows = RowBatch(run, run.header.algorithm.universe, hints=self.hints)
        if self.options.windows is None:
            yield KeyedBatch(keys, rows)
            return
        for inside, window in self.options.windows.roll_up(stored[START], stored[END]):
            chosen = np.arange(len(run.stored)) if inside is None else np.flatnonzero(inside)
            if len(chosen):
                own = {name: key.take(chosen) for name, key in (keys | window).items()}
                yield KeyedBatch(own, replace(rows, values=take(run, chosen)))


def _flat(table: pa.Table | pa.RecordBatch) -> dict[str, pa.Array]:
    """Each field of a struct is a column of its own."""
    flat = pa.table(table)
    while any(pa.types.is_struct(field.type) and field.type.num_fields for field in flat.schema):
        flat = flat.flatten()
    arrays = (
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        for column in flat.columns
    )
    return dict(zip(flat.column_names, map(without_views, arrays), strict=True))
