"""The parts of a file of sketches: how workers gather them, and how they are joined."""

import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.stored import SKETCH
from f0beam.pipelines.io.folder import Folder, packed, unpacked
from f0beam.pipelines.io.sketch_file import GROUP_BYTES, check_keys
from f0beam.sketches import F0Error, Sketch
from f0beam.sketches.hashing.arrays import arrow_column
from f0beam.sketches.rows import Hints, KeyedBatch
from f0beam.sketches.state.keys import concatenate, sort_order
from f0beam.sketches.storage import codec
from f0beam.sketches.table import SketchTable, Traits, check_alike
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
    def __init__(self, keys: list[str] | None, folder: Folder) -> None:
        self._keys, self._folder = keys, folder

    def start(self) -> Held:
        return Held()

    def add(self, state: Held, element: Any) -> bool:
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
        return state.size > GROUP_BYTES

    def emit(self, state: Held) -> Iterator[tuple[int, Part]]:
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
    ) -> tuple[int, Part]:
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
        return 0, Part(name, held, len(data), _example(table), traits, hints)


def _example(table: pa.Table) -> bytes:
    """Nulls, but for a -1 where integers are negative: they cannot join unsigned ones."""
    cells = []
    for column in table.columns:
        negative = column.type == pa.int64() and (pc.min(column).as_py() or 0) < 0
        cells.append(pa.array([-1]) if negative else pa.nulls(1, column.type))
    return bytes(packed(pa.table(cells, table.column_names)))


def joined(
    parts: list[Part], keys: list[str] | None
) -> tuple[pa.Schema, Iterable[pa.Table], Hints]:
    """What a file of these parts holds. Its rows are sorted, unless they are very many."""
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
    return schema, tables, hints
