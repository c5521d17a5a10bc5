"""JSON: a record on each line, or an array of records.

Arrow parses a block if it can; Python says what is wrong with one that it cannot. Both give the
same columns.
"""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json as pj

from f0beam.pipelines.columns import convert
from f0beam.pipelines.columns.cells import Cells, narrowest
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.faults import Faults, Log, Surprise, Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.table import TABLE_FLAGS, Chunk, TableReader
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.decoding import ENCODING_ADVICE
from f0beam.pipelines.formats.text.reader import TextReader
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
_INFINITE = re.compile(r'("(?:[^"\\]|\\.)*+")|\bInf\b|-NaN\b')  # Arrow reads these spellings too
_TOO_LONG = object()


class _Field(NamedTuple):
    """`lists` says how many lists lie around each value."""

    path: Path
    cls: type
    lists: int = 0

    @property
    def arrow(self) -> pa.DataType:
        of = _ARROW[self.cls]
        for _ in range(self.lists):
            of = pa.list_(of)
        return of


def parse(line: bytes | str, bare: bool = False) -> dict[str, Any]:
    """A record. With `bare`, any other value is a record with the one field `value`."""
    text = line if isinstance(line, str) else line.decode(errors="surrogateescape")
    try:
        try:
            record = json.loads(text)
        except ValueError:
            usual = _INFINITE.sub(lambda m: m[1] or ("Infinity" if m[0] == "Inf" else "NaN"), text)
            record = json.loads(
                usual, parse_int=lambda digits: int(digits) if len(digits) < 4000 else _TOO_LONG
            )
    except RecursionError:
        raise F0Error("the JSON is nested too deeply") from None
    except json.JSONDecodeError as error:
        raise F0Error(f"this is not one JSON object: {error.msg}") from None
    if not isinstance(record, dict) and not bare:
        raise F0Error(f"a line must be one JSON object, not {_NAMES.get(type(record), 'null')}")
    return record if isinstance(record, dict) else {"value": record}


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


def _members(values: list[Any]) -> tuple[list[Any], int]:
    """The values inside lists, if the first is one; and how deep they lie."""
    lists = 0
    while values and isinstance(values[0], list) and lists < MAX_NESTING:
        inner = (member for value in values if isinstance(value, list) for member in value)
        values, lists = [member for member in inner if member is not None], lists + 1
    return values, lists


class JsonReader(TextReader, TableReader):
    """`a.b` names a field inside an object, and one that is missing is null. A field keeps the type
    that it first has, but 2 and 2.0 are one number."""

    flags = TABLE_FLAGS | {"explode", "records"}
    bare = False

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        try:
            samples = self._survey()
        except Unreadable as error:
            raise self.fail(error.describe(), error.line) from None
        self.empty = samples is None
        if samples is None:
            return
        paths = list(samples)
        self.choose([".".join(path) for path in paths])
        self._fields = {
            name: self._field(name, paths[at], samples[paths[at]])
            for name, at in self.chosen.items()
        }
        self.inspect()

    def _field(self, name: str, path: Path, values: list[Any]) -> _Field:
        values, lists = _members(values) if self.options.explode else (values, 0)
        cls = type(values[0]) if values else str
        if cls not in _ARROW:
            advice = (
                "--explode counts a list's members"
                if cls is list
                else "name a field of single values"
            )
            raise self.fail(f"{name!r} holds {_NAMES.get(cls, 'too long a number')}: {advice}")
        floats = [value for value in values if type(value) is float]
        if cls in (int, float):
            large = any(type(value) is int and abs(value) > 2**53 for value in values)
            whole = not floats or (large and all(map(float.is_integer, floats)))
            cls = int if whole and name not in self.options.shared.fractions else float
        return _Field(path, cls, lists)

    def numbers(self) -> tuple[set[str], set[str]]:
        """The fields that are read as integers for want of a `--type`, and those read as floats."""
        free = (
            {n: f for n, f in self._fields.items() if n not in self.types} if not self.empty else {}
        )
        ints, floats = ({n for n, f in free.items() if f.cls is cls} for cls in (int, float))
        return ints, floats

    def fractions(self, names: set[str]) -> Iterator[tuple[int, set[str]]]:
        """For each block: its bytes, and which of these fields have a number that is not whole."""
        keys = "|".join(re.escape(self._fields[name].path[-1]) for name in names)
        member = r"[\[\d,\s.-]*" if any(self._fields[name].lists for name in names) else "-?"
        sign = rf'"({keys})"\s*:\s*{member}\d+(\.\d*[1-9]|[\d.]*[eE]-)'
        try:
            for block in self.blocks(Span(0, None), Log()):
                text = pa.array([block.bytes()], pa.binary())
                suspect = pc.match_substring_regex(text, sign)[0].as_py()
                lines = (line for _, line in block.lines()) if suspect else ()
                yield block.size, {n for line in lines for n in self._fractional(line, names)}
        except Unreadable:
            return  # reading the rows will name it

    def _fractional(self, line: bytes, names: set[str]) -> Iterator[str]:
        try:
            leaves = dict(_leaves(parse(line, self.bare)))
        except F0Error:
            return
        for name in names:
            values = _members([leaves.get(self._fields[name].path)])[0]
            if any(type(value) is float and not value.is_integer() for value in values):
                yield name

    def _lines(self) -> Iterator[tuple[int, str]]:
        for block in self.blocks(Span(0, None), Log(), 1 << 16):
            for start, line in block.lines():
                yield block.describe(start)[0], line.decode(errors="surrogateescape")

    def _survey(self) -> dict[Path, list[Any]] | None:
        """The fields and their values in the first lines, and further on for any not met there."""
        samples: dict[Path, list[Any]] = {}
        lines = self._lines()
        first = list(itertools.islice(lines, _SNIFFED_LINES))

        def learn(line: str) -> str | None:
            try:
                for path, value in _leaves(parse(line, self.bare)):
                    own = samples.setdefault(path, [])
                    own += [] if value is None else [{} if isinstance(value, dict) else value]
            except F0Error as error:
                return str(error)
            return None

        def unmet() -> list[str]:
            names, seen = [".".join(path) for path in samples], list(samples.values())
            asked = [
                n
                for n in self.asked(names)
                if not any(_members(seen[p])[0] for p in matches(n, names))
            ]
            return [name.rpartition(".")[2].casefold() for name in asked]

        errors = [learn(line) for _, line in first]
        if first and (all(errors) or first[0][1].strip() == "{"):
            advice = (
                "JSON Lines has an object on each line, and --records PATH names an array inside "
                "a document"
            )
            raise self.fail(f"{errors[0]}; {advice}", first[0][0])
        wanted = unmet()
        for _, line in lines if wanted else ():
            if (
                any(name in line.casefold() for name in wanted)
                and not learn(line)
                and not (wanted := unmet())
            ):
                break
        return samples if first else None

    def first_chunks(self) -> Iterator[Chunk]:
        return map(self.by_python, self.blocks(Span(0, None), Log(), 1 << 16))

    def chunks(self, span: Span, log: Log) -> Iterator[Chunk]:
        return (self.by_arrow(block) or self.by_python(block) for block in self.blocks(span, log))

    def by_arrow(self, block: Block) -> Chunk | None:
        fields = {field.path: field.arrow for field in self._fields.values()}
        parsing = pj.ParseOptions(pa.schema(_schema(fields)), unexpected_field_behavior="ignore")
        starts, ends = block.starts, block.ends
        starts, ends = starts[starts < ends], ends[starts < ends]
        # Lines that each start and end an object, and are as many as the objects, are the objects.
        if (
            not (fields and len(starts))
            or (block.data[starts] != ord("{")).any()
            or (block.data[ends - 1] != ord("}")).any()
        ):
            return None
        try:
            source = pa.BufferReader(pa.py_buffer(block.data[: block.size]))
            table = pj.read_json(source, pj.ReadOptions(False, block.size + 1), parsing)
            table.validate(full=True)
        except pa.ArrowInvalid:
            return None
        columns = {}
        for name, ((top, *rest), cls, lists) in self._fields.items():
            column = table[top].combine_chunks()
            columns[name] = column = pc.struct_field(column, rest) if rest else column
            for _ in range(lists):
                column = column.flatten()
            if cls is float and not (pc.max(pc.abs(column)).as_py() or 0) < 2**53:
                return None  # an integer may have been rounded
        return Chunk(columns, starts, block, {}) if len(table) == len(starts) else None

    def by_python(self, block: Block) -> Chunk:
        rows, starts, faults = [], [], Faults()
        for start, line in block.lines():
            try:
                rows.append(self.cells(parse(line, self.bare)))
                starts.append(start)
            except Surprise:
                raise
            except F0Error as error:
                faults[start] = str(error)
        columns: dict[str, Cells] = {
            name: [row[name] for row in rows] for name in (rows[0] if rows else self._fields)
        }
        for name, field in self._fields.items():
            columns[name] = self._array(columns[name], field)
        return Chunk(columns, np.array(starts, np.int64), block, faults)

    def _array(self, values: list[Any], field: _Field) -> Cells:
        if field.lists:
            sizes = np.cumsum([0, *(len(value or ()) for value in values)])
            inner = self._array(
                [m for value in values for m in value or ()], field._replace(lists=field.lists - 1)
            )
            if isinstance(inner, list):
                raise self.fail(
                    f"{'.'.join(field.path)!r} lists integers of over 64 bits: add --type text"
                )
            return pa.ListArray.from_arrays(pa.array(sizes, pa.int32()), inner)
        if set(map(type, values)) <= {field.cls, type(None)}:
            return narrowest(values) if field.cls is int else pa.array(values, _ARROW[field.cls])
        # A --type joins these kinds, by way of the one text that each value has.
        floats = pa.array(
            [value if type(value) is float else None for value in values], pa.float64()
        )
        others = [
            v if type(v) is str or v is None else None if type(v) is float else json.dumps(v)
            for v in values
        ]
        return pc.coalesce(pa.array(others, pa.string()), convert.as_text(floats, []))

    def cells(self, record: dict[str, Any]) -> dict[str, Any]:
        found = {}
        for name, field in self._fields.items():
            value: Any = record
            for step in field.path:
                if not isinstance(value, dict | None):
                    raise F0Error(
                        f"{name!r} lies inside {_NAMES.get(type(value), 'a number')}, not an object"
                    )
                value = (value or {}).get(step)
            found[name] = self._cell(name, value, field.cls, field.lists)
        return found

    def _cell(self, name: str, value: Any, cls: type, lists: int) -> Any:
        found = type(value)
        if lists and value is not None:
            return [
                self._cell(name, m, cls, lists - 1) for m in (value if found is list else [value])
            ]
        if value is _TOO_LONG:
            raise F0Error(f"a number in {name!r} is too long")
        if found is str and not value.isascii() and value.encode(errors="ignore").decode() != value:
            raise F0Error(
                f"{name!r} holds half of a surrogate pair, or bytes that are not UTF-8: "
                f"{ENCODING_ADVICE}"
            )
        if value is None or found is cls or (name in self.types and found in _ARROW):
            return value
        if found is int and cls is float and abs(value) < 2**1023 and float(value) == value:
            return float(value)
        if found is float and cls is int and abs(value) <= 2**53 and value.is_integer():
            return int(value)
        if found is float and cls is int and not value.is_integer():
            raise Surprise.of(
                self.file.name,
                f"far down, {name!r} holds {value}, and not an integer",
                "type",
                f"{name}=float",
            )
        fix = "decimal" if {found, cls} == {float, int} else "text"
        raise F0Error(
            f"{name!r} is {_NAMES[found]} here and {_NAMES[cls]} above: use --type '{name}={fix}'"
        )
