"""JSON Lines. Arrow parses a block if it can; Python says what is wrong with one that it cannot."""

import itertools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json as pj

from f0beam.pipelines.readers.base import Faults, ReadOptions, Span, Unreadable, matches
from f0beam.pipelines.readers.convert import narrowest
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.tables import TABLE_FLAGS, Chunk, TableReader
from f0beam.pipelines.readers.text import ENCODING_ADVICE, Block
from f0beam.pipelines.readers.textual import TextReader
from f0beam.sketches.errors import F0Error
from f0beam.sketches.limits import MAX_NESTING

Path = tuple[str, ...]
_ARROW = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
_NAMES = {
    str: "text",
    int: "an integer",
    float: "a float",
    bool: "a boolean",
    list: "a list",
    dict: "an object",
}
_SNIFFED_LINES = 1000


def parse(line: bytes | str) -> dict[str, Any]:
    try:
        record = json.loads(line if isinstance(line, str) else line.decode())
    except UnicodeDecodeError:
        raise F0Error(f"the text is not UTF-8: {ENCODING_ADVICE}") from None
    except RecursionError:
        raise F0Error("the JSON is nested too deeply") from None
    except ValueError as error:
        raise F0Error(
            f"this is not one JSON object: {getattr(error, 'msg', 'a number is too long')}"
        ) from None
    if not isinstance(record, dict):
        raise F0Error(f"a line must be one JSON object, not {_NAMES.get(type(record), 'null')}")
    return record


def _leaves(record: dict[str, Any], prefix: Path = ()) -> Iterator[tuple[Path, Any]]:
    for name, value in record.items():
        yield (*prefix, name), value
        if isinstance(value, dict) and len(prefix) < MAX_NESTING:
            yield from _leaves(value, (*prefix, name))


def _schema(fields: dict[Path, pa.DataType]) -> list[pa.Field]:
    def type_of(top: str) -> pa.DataType:
        inner = {path[1:]: of for path, of in fields.items() if path[0] == top}
        return inner[()] if () in inner else pa.struct(_schema(inner))

    return [pa.field(top, type_of(top)) for top in {path[0] for path in fields}]


class JsonReader(TextReader, TableReader):
    """`a.b` names a field inside an object. A field keeps the type that it first has, but that
    integers count as floats beside them; one that is missing is null."""

    flags = TABLE_FLAGS

    def __init__(self, file: File, options: ReadOptions, careful: bool = False) -> None:
        super().__init__(file, options, careful)
        classes = self._survey()
        self.empty = classes is None
        if classes is None:
            return
        paths = list(classes)
        self.choose([".".join(path) for path in paths])
        self._paths = {name: paths[place] for name, place in self.chosen.items()}
        self._classes = {}
        for name, path in self._paths.items():
            first = next(iter(classes[path]), str)
            if first in (list, dict):
                raise self.fail(f"{name!r} holds {_NAMES[first]}: name a field of single values")
            self._classes[name] = float if first is int and float in classes[path] else first
        self.inspect()

    def _survey(self) -> dict[Path, dict[type, None]] | None:
        """The fields and their classes in the first lines, and further on for any not met there."""
        classes: dict[Path, dict[type, None]] = {}
        lines = ((number, line) for number, line in self.text.head() if line.strip())
        first = list(itertools.islice(lines, _SNIFFED_LINES))

        def learn(line: str) -> str | None:
            try:
                for path, value in _leaves(parse(line)):
                    classes.setdefault(path, {}).update(
                        {} if value is None else {type(value): None}
                    )
            except F0Error as error:
                return str(error)
            return None

        def unmet() -> list[str]:
            names, seen = [".".join(path) for path in classes], list(classes.values())
            asked = [
                name for name in self.asked() if not any(seen[p] for p in matches(name, names))
            ]
            return [name.rpartition(".")[2].casefold() for name in asked]

        errors = [learn(line) for _, line in first]
        if first and all(errors):
            raise self.fail(f"{errors[0]}; JSON Lines has an object on each line", first[0][0])
        wanted = unmet()
        for _, line in lines if wanted else ():
            if (
                any(name in line.casefold() for name in wanted)
                and not learn(line)
                and not (wanted := unmet())
            ):
                break
        return classes if first else None

    def spans(self, searches: int) -> list[Span]:
        return [] if self.empty else super().spans(searches)

    def first_chunks(self) -> Iterator[Chunk]:
        try:
            yield from map(self._by_python, self.text.blocks(Span(0, None), 1 << 16))
        except Unreadable as error:
            raise self.fail(error.message, error.line) from None

    def chunks(self, span: Span) -> Iterator[Chunk]:
        return (self._by_arrow(block) or self._by_python(block) for block in self.blocks(span))

    def _by_arrow(self, block: Block) -> Chunk | None:
        fields = {path: _ARROW[self._classes[name]] for name, path in self._paths.items()}
        parsing = pj.ParseOptions(pa.schema(_schema(fields)), unexpected_field_behavior="ignore")
        starts = np.concatenate([[0], block.ends[:-1] + 1])
        starts = starts[starts < block.ends]
        if not len(starts) or (block.data[starts] != ord("{")).any():
            return None
        try:
            source = pa.BufferReader(pa.py_buffer(block.data[: block.size]))
            table = pj.read_json(source, pj.ReadOptions(False, block.size + 1), parsing)
            table.validate(full=not block.ascii)
        except pa.ArrowInvalid:
            return None
        columns = {}
        for name, (top, *rest) in self._paths.items():
            column = table[top].combine_chunks()
            columns[name] = column = pc.struct_field(column, rest) if rest else column
            if self._classes[name] is float and not (pc.max(pc.abs(column)).as_py() or 0) < 2**53:
                return None  # an integer may have been rounded
        return Chunk(columns, starts, block, {}) if len(table) == len(starts) else None

    def _by_python(self, block: Block) -> Chunk:
        rows, starts, faults = [], [], Faults()
        for start, line in block.lines():
            try:
                rows.append(self.cells(parse(line)))
                starts.append(start)
            except F0Error as error:
                faults[start] = str(error)
        columns = {name: [row[name] for row in rows] for name in (rows[0] if rows else self._paths)}
        for name, cls in self._classes.items():
            if name in self.types:
                cls = str
            columns[name] = (
                narrowest(columns[name]) if cls is int else pa.array(columns[name], _ARROW[cls])
            )
        return Chunk(columns, np.array(starts, np.int64), block, faults)

    def cells(self, record: dict[str, Any]) -> dict[str, Any]:
        return {name: self._cell(name, record) for name in self._paths}

    def _cell(self, name: str, value: Any) -> Any:
        for step in self._paths[name]:
            if not isinstance(value, dict | None):
                raise F0Error(f"{name!r} lies inside {_NAMES[type(value)]}, not an object")
            value = (value or {}).get(step)
        cls, found = self._classes[name], type(value)
        if found is str and not value.isascii() and value.encode(errors="ignore").decode() != value:
            raise F0Error(f"{name!r} holds half of a surrogate pair, which is not text")
        if name in self.types and found in (int, float, bool):
            return json.dumps(value).removesuffix(".0")  # as Arrow writes it; then it is converted
        if value is None or found is cls or (found is str and name in self.types):
            return value
        if found is int and cls is float and abs(value) < 2**1023 and float(value) == value:
            return float(value)
        fix = "float" if (found, cls) == (float, int) else "text"
        raise F0Error(
            f"{name!r} is {_NAMES[found]} here and {_NAMES[cls]} above: use --type '{name}={fix}'"
        )
