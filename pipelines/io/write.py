"""WriteSketches: a Parquet table of key columns and one binary column."""

import json
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.stored import HINTS, SKETCH
from f0beam.pipelines.io import atomic
from f0beam.pipelines.io.folder import Folder, packed, unpacked
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.sketches import F0Error, Sketch
from f0beam.sketches.frames import listed
from f0beam.sketches.hashing.arrays import arrow_column
from f0beam.sketches.rows import Hints, KeyedBatch
from f0beam.sketches.state.keys import concatenate, sort_order
from f0beam.sketches.storage import codec
from f0beam.sketches.table import SketchTable, Traits, check_alike
from f0beam.transforms import MergeSketches
from f0beam.transforms.base import Step
from f0beam.transforms.gather import Gatherer
from f0beam.transforms.grain import is_bulk, is_partial

_SORT_UP_TO = 256 << 20
_GROUP_BYTES = 16 << 20
_ROW_OVERHEAD = 100
_INLINE_BYTES = 1 << 19  # a larger part waits in a file, so that no runner has to hold them all


def check_keys(names: Iterable[str], column: str = SKETCH) -> None:
    if column in names:
        raise F0Error(
            f"a key cannot be named {column!r}: that is the column of the stored sketches"
        )


def save(
    path: str, storage: Storage, schema: pa.Schema, tables: Iterable[pa.Table], hints: Hints
) -> None:
    """The last column of each table holds the sketches."""
    keys = schema.names[:-1]
    check_keys(keys, schema.names[-1])
    notes = {"names": sorted(hints.names), "ranges": hints.ranges} | (
        {"wide": True} if hints.wide else {}
    )
    schema = schema.set(len(keys), pa.field(schema.names[-1], pa.binary())).with_metadata(
        {HINTS: json.dumps(notes)}
    )
    layout = {"use_dictionary": keys, "write_statistics": keys, "write_batch_size": 64}
    packing = {"compression": "zstd", "compression_level": 1, "write_page_checksum": True}
    with (
        atomic.writing(path, storage) as stream,
        pq.ParquetWriter(stream, schema, **packing, **layout) as writer,
    ):
        for table in tables:
            step = max(1, len(table) * _GROUP_BYTES // max(table.nbytes, 1))
            for first in range(0, len(table), step):
                rows = table.take(pa.array(range(first, min(first + step, len(table)))))
                writer.write_table(rows.cast(schema))


class _Part(NamedTuple):
    """Some of the file's rows: the bytes of an Arrow table, or a file that holds them."""

    name: str
    data: bytes | File
    size: int
    example: bytes  # a table of one row, which shows what type its columns need
    traits: Traits | None
    hints: Hints

    def table(self) -> pa.Table:
        return unpacked(self.data.start(self.size) if isinstance(self.data, File) else self.data)


@dataclass
class _Held:
    """What a worker has gathered: (key, bytes) `pairs` of about `size` bytes, or a bulk element."""

    pairs: list[tuple[Any, bytes]] = field(default_factory=list)
    size: int = 0
    bulk: SketchTable | KeyedBatch | None = None


class _Parts(Gatherer[_Held]):
    def __init__(self, keys: list[str] | None, folder: Folder) -> None:
        self._keys, self._folder = keys, folder

    def start(self) -> _Held:
        return _Held()

    def add(self, state: _Held, element: Any) -> bool:
        if isinstance(element, SketchTable | KeyedBatch):
            state.bulk = element
            return True
        keyed = not isinstance(element, Sketch | bytes)
        if keyed != bool(self._keys) or (keyed and len(element) != 2):
            raise F0Error(
                "WriteSketches takes (key, sketch) pairs with keys=[...], and sketches without"
            )
        key, sketch = element if keyed else ((), element)
        if not isinstance(sketch, Sketch | bytes):
            raise F0Error(
                f"WriteSketches takes sketches, not {type(sketch).__name__}: give the CombineFn "
                "output='sketch'"
            )
        data = sketch.to_bytes() if isinstance(sketch, Sketch) else sketch
        state.pairs.append((key, data))
        state.size += len(data) + _ROW_OVERHEAD
        return state.size > _GROUP_BYTES

    def emit(self, state: _Held) -> Iterator[tuple[int, _Part]]:
        if state.pairs:
            keys = self._key_columns([key for key, _ in state.pairs])
            yield self._part(keys, [data for _, data in state.pairs], None, Hints())
        if isinstance(state.bulk, KeyedBatch):
            rows = state.bulk.rows
            yield self._part(pa.table(state.bulk.keys), rows.values.stored, None, rows.hints)
        elif state.bulk is not None:
            for part in state.bulk.finished(sketches=True, exact=False):
                yield self._part(
                    part.keys, codec.encode_all(part.sketches), part.traits, part.hints
                )

    def _key_columns(self, keys: list[Any]) -> pa.Table:
        names = self._keys or []
        rows = (
            [(key,) for key in keys] if len(names) == 1 and not isinstance(keys[0], tuple) else keys
        )
        if any(not isinstance(row, tuple) or len(row) != len(names) for row in rows):
            raise F0Error(f"each key needs a value for each of {names}, and one is {keys[0]!r}")
        return pa.table(
            {name: arrow_column([row[at] for row in rows]) for at, name in enumerate(names)}
        )

    def _part(
        self, keys: pa.Table, stored: Any, traits: Traits | None, hints: Hints
    ) -> tuple[int, _Part]:
        if self._keys is not None and len(self._keys) != keys.num_columns:
            raise F0Error(f"the sketches have the keys {keys.column_names}, not {self._keys}")
        names = keys.column_names if self._keys is None else self._keys
        if sorted(names) == sorted(keys.column_names):  # so they are put in order, not renamed
            keys = keys.select(names)
        check_keys(names)
        sketches = stored if isinstance(stored, pa.Array) else pa.array(stored, pa.large_binary())
        table = pa.table([*keys.columns, sketches], [*names, SKETCH])
        name, data = uuid.uuid4().hex, packed(table)
        held = data.to_pybytes() if len(data) <= _INLINE_BYTES else self._folder.put(name, data)
        return 0, _Part(name, held, len(data), _example(table), traits, hints)


def _example(table: pa.Table) -> bytes:
    """Nulls, but for a -1 where integers are negative: they cannot join unsigned ones."""
    cells = []
    for column in table.columns:
        negative = column.type == pa.int64() and (pc.min(column).as_py() or 0) < 0
        cells.append(pa.array([-1]) if negative else pa.nulls(1, column.type))
    return bytes(packed(pa.table(cells, table.column_names)))


def _write(
    group: tuple[int, Iterable[_Part | None]], path: str, keys: list[str] | None, folder: Folder
) -> Iterator[tuple[int, str]]:
    parts = list({part.name: part for part in group[1] if part}.values())
    if not parts and keys is None:
        return
    check_alike([part.traits for part in parts if part.traits])
    examples = [unpacked(each) for each in {part.example for part in parts}]
    nothing = pa.schema([*((name, pa.null()) for name in keys or ()), (SKETCH, pa.large_binary())])
    schema = concatenate(examples or [nothing.empty_table()]).schema
    tables: Iterable[pa.Table] = (part.table() for part in parts)
    if parts and sum(part.size for part in parts) <= _SORT_UP_TO:
        whole = concatenate(list(tables))
        tables = [
            whole.take(sort_order(whole.drop_columns(SKETCH))) if whole.num_columns > 1 else whole
        ]
    hints = Hints()
    for each in {part.hints for part in parts}:
        hints |= each
    save(path, folder.storage, schema, tables, hints)
    yield 0, path


def _tidy(group: tuple[int, Iterable[str]], folder: Folder) -> str:
    folder.remove()
    return next(iter(group[1]))


class WriteSketches(Step):
    """Store sketches in one Parquet file, as `f0 count --save` does, and emit its path.

    It takes (key, sketch) pairs, sketches without keys, or tables of sketches, in the global
    window. The file appears whole or not at all. Large parts wait in the pipeline's
    `temp_location`, or else in a hidden folder beside the file.

    Args:
        path: The file to write, on any of Beam's file systems.
        keys: The name of the key column, or a name for each part of a tuple. Tables know the names
            of their keys, and need none.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.pipelines import WriteSketches
        >>> from f0beam.transforms import BuildSketches
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     sketches = pipeline | beam.Create([("NO", "ada")]) | BuildSketches.PerKey()
        ...     _ = sketches | WriteSketches("users.parquet", keys="country") | beam.Map(print)
        /.../users.parquet
    """

    def __init__(
        self, path: str | os.PathLike[str], keys: str | Sequence[str] | None = None
    ) -> None:
        super().__init__()
        self._path = os.fspath(path)
        self._keys = None if keys is None else listed(keys)
        check_keys(self._keys or ())

    def expand(self, sketches: beam.PCollection) -> beam.PCollection:
        if not sketches.windowing.is_default():
            raise F0Error(
                "WriteSketches writes one file, so it needs the global window: put the window in "
                "the key"
            )
        if is_partial(sketches):
            sketches = self._merged(sketches)
        options = sketches.pipeline.options
        storage, path = (
            Storage.of(options),
            self._path if is_remote(self._path) else os.path.abspath(self._path),
        )
        beside = tempfile.gettempdir() if atomic.is_stream(path) else path.rpartition("/")[0] or "/"
        folder = Folder.inside(
            options.get_all_options().get("temp_location") or beside, storage, ".f0-"
        )
        parts = sketches | "Parts" >> _Parts(self._keys, folder).over(sketches).with_output_types(
            tuple[int, Any]
        )
        if self._keys is not None:  # so that no sketch at all still gives a file
            none = sketches.pipeline | "None" >> beam.Create(
                [(0, None)], reshuffle=False
            ).with_output_types(tuple[int, Any])
            parts = (parts, none) | beam.Flatten()
        write = beam.FlatMap(_write, path, self._keys, folder).with_input_types(Any, Any, Any, Any)
        written = parts | beam.GroupByKey() | "Write" >> write.with_output_types(tuple[int, str])
        # A runner may try the writing again until this shuffle has its output, so the parts stay.
        return written | "Written" >> beam.GroupByKey() | "Tidy" >> beam.Map(_tidy, folder)

    def _merged(self, parts: beam.PCollection) -> beam.PCollection:
        keyed = is_bulk(parts) or self._keys
        return parts | (MergeSketches.PerKey() if keyed else MergeSketches.Globally())

    def display_data(self) -> dict[str, Any]:
        return {"path": self._path, "keys": str(self._keys)}
