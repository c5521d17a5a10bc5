"""The parts of a file of sketches: how workers gather them, and how they are joined."""

import datetime
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.stored import SKETCH
from f0beam.pipelines.io.folder import Folder, packed, unpacked
from f0beam.pipelines.io.sketch_file import GROUP_BYTES, Contents, check_keys
from f0beam.sketches import F0Error, Sketch
from f0beam.sketches.hashing.arrays import arrow_column
from f0beam.sketches.rows import Hints, KeyedBatch
from f0beam.sketches.state.keys import concatenate, sort_order
from f0beam.sketches.storage import codec
from f0beam.sketches.table import SketchTable, Traits, check_alike
from f0beam.sketches.windows import END, START
from f0beam.transforms.gather import Gatherer

_SORT_UP_TO = 256 << 20
_ROW_OVERHEAD = 100
_INLINE_BYTES = 1 << 19  # a larger part waits in a file, so that no runner has to hold them all


class Part(NamedTuple):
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
class Held:
    """What a worker has gathered: (key, bytes) `pairs` of about `size` bytes, or a bulk element."""

    pairs: list[tuple[Any, bytes]] = field(default_factory=list)
    size: int = 0
    bulk: SketchTable | KeyedBatch | None = None


class Parts(Gatherer[Held]):
    """`keys` are the argument of `WriteSketches`. Large parts wait in the `folder`, if there is
    one."""

    def __init__(self, keys: list[str] | None, folder: Folder | None) -> None:
        self._keys, self._folder = keys, folder

    def start(self) -> Held:
        return Held()

    def add(self, state: Held, element: Any) -> bool:
        if isinstance(element, KeyedBatch) and not isinstance(element.rows.values, codec.StoredRun):
            raise F0Error("WriteSketches takes sketches, not rows: put BuildSketches before it")
        if isinstance(element, SketchTable | KeyedBatch):
            state.bulk = element
            return True
        key, sketch = self._pair(element)
        if not isinstance(sketch, Sketch | bytes):
            raise F0Error(
                f"WriteSketches takes sketches, not {type(sketch).__name__}: give the CombineFn "
                "output='sketch'"
            )
        data = sketch.to_bytes() if isinstance(sketch, Sketch) else sketch
        state.pairs.append((key, data))
        state.size += len(data) + _ROW_OVERHEAD
        return state.size > GROUP_BYTES

    def _pair(self, element: Any) -> tuple[Any, Any]:
        if isinstance(element, Sketch | bytes) and not self._keys:
            return (), element
        is_pair = isinstance(element, tuple | list) and len(element) == 2
        if is_pair and self._keys:
            return element[0], element[1]
        advice = _advice([], element[0]) if is_pair else ""
        raise F0Error(
            f"WriteSketches takes (key, sketch) pairs with keys=[...], and sketches without{advice}"
        )

    def emit(self, state: Held) -> Iterator[Part]:
        if state.pairs:
            keys = self._key_columns([key for key, _ in state.pairs])
            yield self._part(keys, [data for _, data in state.pairs], None, Hints())
        if isinstance(state.bulk, KeyedBatch):
            rows = state.bulk.rows
            yield self._part(pa.table(state.bulk.keys), rows.values.stored, None, rows.hints)
        elif state.bulk is not None:
            for part in state.bulk.finished(sketches=True, exact=False):
                yield self._part(part.keys, part.encoded(), part.traits, part.hints)

    def _key_columns(self, keys: list[Any]) -> pa.Table:
        names = self._keys or []
        rows = [key if isinstance(key, tuple) else (key,) for key in keys]
        for key, row in zip(keys, rows, strict=True):
            if len(row) != len(names):
                raise F0Error(
                    f"each key needs a value for each of {names}, and one is {key!r}"
                    + _advice(names, key)
                )
        return pa.table(
            {name: arrow_column([row[at] for row in rows]) for at, name in enumerate(names)}
        )

    def _part(self, keys: pa.Table, stored: Any, traits: Traits | None, hints: Hints) -> Part:
        if self._keys is not None and len(self._keys) != keys.num_columns:
            lacking = [name for name in self._keys if name not in keys.column_names]
            raise F0Error(
                f"the sketches have the keys {keys.column_names}, not {self._keys}"
                + (f": they have no {lacking[0]}" if lacking else "")
            )
        names = keys.column_names if self._keys is None else self._keys
        if sorted(names) == sorted(keys.column_names):  # so they are put in order, not renamed
            keys = keys.select(names)
        check_keys(names)
        sketches = stored if isinstance(stored, pa.Array) else pa.array(stored, pa.large_binary())
        table = pa.table([*keys.columns, sketches], [*names, SKETCH])
        name, data = uuid.uuid4().hex, packed(table)
        if self._folder is None or len(data) <= _INLINE_BYTES:
            return Part(name, data.to_pybytes(), len(data), _example(table), traits, hints)
        return Part(name, self._folder.put(name, data), len(data), _example(table), traits, hints)


def _advice(names: list[str], key: Any) -> str:
    """For a key that does not fit its names, where the edges of a window are the likely cause."""
    values = key if isinstance(key, tuple) else (key,)
    edges = [name for name in (START, END) if name in names]
    if edges and len(values) < len(names):
        return (
            f": it has no {edges[-1] if len(names) - len(values) == 1 else START}. In Beam's "
            f"windows, WriteSketches adds {START} and {END} itself, so leave them out of keys"
        )
    timed = len(values) >= 2 and all(isinstance(each, datetime.datetime) for each in values[-2:])
    if timed and len(values) > len(names) and len(edges) < 2:
        return f": end keys with {START!r} and {END!r}, which window= adds to each key"
    return ""


def _example(table: pa.Table) -> bytes:
    """Nulls, but for a -1 where integers are negative: they cannot join unsigned ones."""
    cells = []
    for column in table.columns:
        negative = column.type == pa.int64() and (pc.min(column).as_py() or 0) < 0
        cells.append(pa.array([-1]) if negative else pa.nulls(1, column.type))
    return bytes(packed(pa.table(cells, table.column_names)))


def joined(every_part: Iterable[Part], keys: list[str] | None) -> Contents:
    """Each part once. The rows are sorted, unless they are very many."""
    parts = list({part.name: part for part in every_part}.values())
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
    return Contents(schema, tables, hints)
