"""Stored sketches: a Parquet table of keys and a binary column, or one sketch's bytes in a file."""

import base64
import collections
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines import windows
from f0beam.pipelines.readers.base import (
    Log,
    Reader,
    ReadOptions,
    Span,
    Unreadable,
    matches,
    missing,
)
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.parquet import group_spans, open_table
from f0beam.sketches import CorruptSketch, F0Error, Minimum, Sketch, codec, from_bytes
from f0beam.sketches.keys import columns
from f0beam.sketches.limits import MAX_SKETCH_BYTES
from f0beam.sketches.table import Piece, Stored

SKETCH, HINTS = "sketch", b"f0beam.hints"


def _footer_agrees(table: Any) -> bool:
    """No checksum covers a Parquet footer, but Arrow leaves a second copy of the schema in it."""
    copy = (table.metadata.metadata or {}).get(b"ARROW:schema")
    if copy is None:
        return True
    try:
        schemas = table.schema_arrow, pa.ipc.read_schema(pa.py_buffer(base64.b64decode(copy)))
    except ValueError:
        return False
    # Parquet has no timestamps in seconds, so units may differ.
    first, second = ([(f.name, str(f.type).partition("[")[0]) for f in s] for s in schemas)
    return first == second


class StoredReader(Reader):
    """`key_names` are the stored keys; `kept` those that the pieces have."""

    unit = "row"

    def __init__(self, file: File, options: ReadOptions, careful: bool = False) -> None:
        super().__init__(file, options)
        self.key_names: list[str] = []
        self.names: list[str] = []
        self._sizes, self._firsts, self._column = [file.size], [0, 1], SKETCH
        self._bare = file.start(4) != b"PAR1"
        if self._bare and (not file.size or file.size > MAX_SKETCH_BYTES):
            raise self.fail("this is not a file of sketches, such as `f0 count --save` writes")
        if not self._bare:
            with file.reading(), file.open() as stream:
                self._survey(open_table(stream))
        self.kept = self.key_names

    def _survey(self, table: Any) -> None:
        schema, metadata = table.schema_arrow, table.metadata
        binary = [
            f.name for f in schema if pa.types.is_binary(f.type) or pa.types.is_large_binary(f.type)
        ]
        named = list(self.options.column) or ([SKETCH] if SKETCH in binary else binary)
        if len(named) != 1 or named[0] not in binary or len(set(schema.names)) < len(schema.names):
            raise self.fail(
                "there is no one binary column of sketches, such as `f0 count --save` writes"
            )
        self._column = named[0]
        self.key_names = [name for name in schema.names if name != self._column]
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
        self._sizes = [group.total_byte_size for group in groups]
        self._firsts = np.cumsum([0, *(group.num_rows for group in groups)]).tolist()
        try:
            hints = json.loads((schema.metadata or {}).get(HINTS, b"{}"))
            self.names, self.ranges = (
                list(map(str, hints.get("names", ()))),
                bool(hints.get("ranges")),
            )
        except (ValueError, TypeError, AttributeError, RecursionError):
            raise self.fail("its metadata is damaged") from None
        if self._firsts[-1] != metadata.num_rows or not _footer_agrees(table):
            raise self.fail("the table's footer contradicts itself: it is damaged")

    def keep(self, keys: list[str]) -> None:
        """Roll up to these keys. With windows, the stored ones are widened."""
        for key in [*keys, *((windows.START, windows.END) if self.options.windows else ())]:
            if key != "file" and len(matches(key, self.key_names)) != 1:
                raise self.fail(
                    missing(key, self.key_names) if self.key_names else "it has no keys"
                )
        self.kept = keys

    def spans(self, searches: int) -> list[Span]:
        return group_spans(self._sizes, self.options.split_bytes)

    def _batches(self, span: Span) -> Iterator[tuple[int, dict[str, pa.Array], list[bytes]]]:
        """(rows before, keys, sketches)."""
        if self._bare:
            yield 0, {}, [self.file.start(self.file.size)]
            return
        first, end = self._firsts[span.start], len(self._sizes) if span.end is None else span.end
        with self.file.reading(), self.file.open() as stream:
            for batch in open_table(stream).iter_batches(
                1024, range(span.start, end), use_threads=False
            ):
                batch.validate(full=True)
                keys = dict(columns(batch))
                stored = keys.pop(self._column).to_pylist()
                yield first, keys, stored
                first += len(batch)
        if first != self._firsts[end]:
            raise self.fail("some of its rows are missing: it is damaged")

    def sketches(self) -> Iterator[tuple[dict[str, pa.Array], int, Sketch]]:
        """(keys, the sketch's row in them, the sketch), for every row."""
        for first, keys, stored in self._batches(Span(0, None)):
            for row, data in enumerate(stored):
                try:
                    yield keys, row, from_bytes(data)
                except F0Error as error:
                    raise self.fail(str(error), None if self._bare else first + row + 1) from None

    def read(self, span: Span, log: Log) -> Iterator[Piece]:
        log.names.update(self.names)
        for _, stored_keys, stored in self._batches(span):
            start = 0
            for header, run in codec.runs(stored):
                keys = {name: key[start : start + len(run)] for name, key in stored_keys.items()}
                yield from self._pieces(keys, Stored(header, run))
                start += len(run)
            log.rows += len(stored)

    def explain(self, error: F0Error) -> F0Error:
        if isinstance(error, CorruptSketch):  # sketches are read in bulk: find which it was
            try:
                collections.deque(self.sketches(), maxlen=0)
            except F0Error as located:
                return located
        return super().explain(error)

    def _pieces(self, stored: dict[str, pa.Array], values: Stored) -> Iterator[Piece]:
        names, universe = list(stored), values.header.spec.universe
        file = pa.repeat(self.file.name, len(values.run))
        keys = {
            key: stored[names[found[0]]] if (found := matches(key, names)) else file
            for key in self.kept
        }
        if self.options.windows is None:
            yield Piece(keys, values, universe)
            return
        for inside, window in self.options.windows.roll_up(
            stored[windows.START], stored[windows.END]
        ):
            rows = np.arange(len(values.run)) if inside is None else np.flatnonzero(inside)
            if len(rows):
                chosen = {name: key.take(rows) for name, key in (keys | window).items()}
                yield Piece(
                    chosen, Stored(values.header, [values.run[row] for row in rows]), universe
                )


class ThetaReader(StoredReader):
    """DataSketches' compact theta sketches, read as Minimum's. `settings` are `from_theta`'s."""

    def __init__(self, file: File, options: ReadOptions, settings: dict[str, Any]) -> None:
        super().__init__(file, options)
        self.settings = settings

    def _batches(self, span: Span) -> Iterator[tuple[int, dict[str, pa.Array], list[bytes]]]:
        for first, keys, stored in super()._batches(span):
            yield (
                first,
                keys,
                [self._import(data, first + row + 1) for row, data in enumerate(stored)],
            )

    def _import(self, data: bytes | None, row: int) -> bytes:
        try:
            return Minimum.from_theta(data or b"", **self.settings).to_bytes()
        except F0Error as error:
            raise Unreadable(row, str(error)) from None
