"""Blocks of JSON records into columns.

The tokeniser picks out single values, and Arrow parses lists and objects. Python says what is wrong
with a block that neither can read. All three give the same columns.
"""

import functools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json as pj

from f0beam.pipelines.columns import convert
from f0beam.pipelines.columns.cells import Cells, Faults, narrowest
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.faults import FRACTIONS, BadInput, Surprise
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.tables import json_shapes
from f0beam.pipelines.formats.tables.json_picking import Picker
from f0beam.pipelines.formats.tables.json_records import ARROW, TOO_LONG, WORDS, Path, parse_all
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.decoding import ENCODING_ADVICE
from f0beam.sketches.errors import F0Error

_PART = 1 << 20


@dataclass(frozen=True)
class JsonField:
    """The values at a path are of the class `cls`, inside so many `lists`. If they are `mixed`,
    another class of single value is no fault. Objects are read whole, in a `shape`."""

    path: Path
    cls: type
    lists: int = 0
    mixed: bool = False
    shape: json_shapes.Shape = None

    @property
    def type(self) -> pa.DataType:
        if self.shape is not None:
            return json_shapes.arrow_type(self.shape)
        return self.around(ARROW[self.cls])

    def around(self, of: pa.DataType) -> pa.DataType:
        for _ in range(self.lists):
            of = pa.list_(of)
        return of


@dataclass(frozen=True)
class JsonColumns:
    """Reads these fields. With `bare`, a record may be a single value."""

    file: File
    fields: Mapping[str, JsonField]
    bare: bool = False

    def batches(self, block: Block) -> Iterator[Batch]:
        """One odd line leaves only a part of the block to a slower reader."""
        if (batch := self.by_tokeniser(block)) is not None:
            yield batch
            return
        for part in block.parts(_PART):
            batches = (read(part) for read in (self.by_tokeniser, self.by_arrow, self.by_python))
            yield next(batch for batch in batches if batch is not None)

    @functools.cached_property
    def _picker(self) -> Picker | None:
        fields = self.fields.values()
        classes = {field.path: field.cls for field in fields}
        single = all(
            field.cls in ARROW and not field.lists and field.shape is None for field in fields
        )
        agreed = all(classes[field.path] is field.cls for field in fields)
        return Picker.of(classes) if single and agreed else None

    def by_tokeniser(self, block: Block) -> Batch | None:
        picked = self._picker.pick(block) if self._picker else None
        if picked is None:
            return None
        columns = {name: picked.columns[field.path] for name, field in self.fields.items()}
        floats = [name for name, field in self.fields.items() if field.cls is float]
        if any(_may_be_rounded(columns[name], 0) for name in floats):
            return None
        return Batch(self.file, columns, picked.starts, block)

    def by_arrow(self, block: Block) -> Batch | None:
        """None unless the block is plain enough for Arrow to read it as Python would."""
        filled = block.starts < block.ends
        starts, ends = block.starts[filled], block.ends[filled]
        as_text = any(json_shapes.has_text_of_json(own.shape) for own in self.fields.values())
        if not self.fields or not len(starts) or as_text:
            return None
        # Lines that each start and end an object, and are as many as the objects, are the objects.
        if (block.data[starts] != ord("{")).any() or (block.data[ends - 1] != ord("}")).any():
            return None
        table = self._parsed(block)
        if table is None or len(table) != len(starts):
            return None
        columns = {}
        for name, field in self.fields.items():
            top, *inner = field.path
            column = table[top].combine_chunks()
            columns[name] = pc.struct_field(column, inner) if inner else column
            if field.cls is float and _may_be_rounded(columns[name], field.lists):
                return None
        return Batch(self.file, columns, starts, block)

    def _parsed(self, block: Block) -> pa.Table | None:
        types = {field.path: field.type for field in self.fields.values()}
        parsing = pj.ParseOptions(pa.schema(_nested(types)), unexpected_field_behavior="ignore")
        try:
            source = pa.BufferReader(pa.py_buffer(block.data[: block.size]))
            table = pj.read_json(source, pj.ReadOptions(False, block.size + 1), parsing)
            table.validate(full=True)
        except pa.ArrowInvalid:
            return None
        return table

    def by_python(self, block: Block) -> Batch:
        rows, starts, bad = [], [], Faults()
        for start, line in block.lines():
            try:
                own = [self.cells(record) for record in parse_all(line, self.bare)]
                rows += own
                starts += [start] * len(own)
            except Surprise:
                raise
            except F0Error as error:
                bad[start] = str(error)
        return Batch(self.file, self.columns(rows), np.array(starts, np.int64), block, bad)

    def cells(self, record: dict[str, Any]) -> dict[str, Any]:
        """The value of each field. Raises if one is not of its field's class."""
        found = {}
        for name, field in self.fields.items():
            value: Any = record
            for step in field.path:
                if not isinstance(value, dict | None):
                    outer = WORDS.get(type(value), "a number")
                    raise F0Error(f"{name!r} lies inside {outer}, not an object")
                value = (value or {}).get(step)
            if field.shape is None:
                found[name] = self._cell(name, value, field, field.lists)
            else:
                found[name] = _whole(name, value, field.shape)
        return found

    def columns(self, rows: list[dict[str, Any]]) -> dict[str, Cells]:
        """Of what `cells` gave for each record."""
        return {
            name: self._array([row[name] for row in rows], field)
            for name, field in self.fields.items()
        }

    def _cell(self, name: str, value: Any, field: JsonField, lists: int) -> Any:
        found, cls = type(value), field.cls
        if value is None:
            return None
        if lists:
            inner = value if found is list else [value]
            return [self._cell(name, member, field, lists - 1) for member in inner]
        if value is TOO_LONG:
            raise F0Error(f"a number in {name!r} is too long")
        if found is str and not value.isascii() and value.encode(errors="ignore").decode() != value:
            raise F0Error(
                f"{name!r} holds half of a surrogate pair, or bytes that are not UTF-8: "
                f"{ENCODING_ADVICE}"
            )
        if found is cls or (field.mixed and found in ARROW):
            return value
        if found is int and cls is float and abs(value) < 2**1023 and float(value) == value:
            return float(value)
        if found is float and cls is int and abs(value) <= 2**53 and value.is_integer():
            return int(value)
        if found is float and cls is int and not value.is_integer():
            problem = f"far down, {name!r} holds {value}, and not an integer"
            message = f"{self.file.name}: {problem}: use --type {name}=float"
            raise Surprise(message, self.file.name, FRACTIONS, name)
        fix = "decimal" if {found, cls} == {float, int} else "text"
        raise F0Error(
            f"{name!r} is {WORDS[found]} here and {WORDS[cls]} above: use --type '{name}={fix}'"
        )

    def _array(self, values: list[Any], field: JsonField) -> Cells:
        if field.shape is not None:
            return pa.array(values, field.type)
        if field.lists:
            offsets = np.cumsum([0, *(len(value or ()) for value in values)])
            members = [member for value in values for member in value or ()]
            inner = self._array(members, replace(field, lists=field.lists - 1))
            if isinstance(inner, list) and not field.mixed:
                problem = f"{'.'.join(field.path)!r} lists integers of over 64 bits"
                raise BadInput.of(self.file.name, f"{problem}: add --type text")
            inner = _as_text(inner) if isinstance(inner, list) else inner
            absent = pa.array([value is None for value in values], pa.bool_())
            return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), inner, mask=absent)
        if not set(map(type, values)) <= {field.cls, type(None)}:
            return _as_text(values)
        return narrowest(values) if field.cls is int else pa.array(values, ARROW[field.cls])


def _whole(name: str, value: Any, shape: json_shapes.Shape) -> Any:
    try:
        return json_shapes.conformed(value, shape)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise F0Error(f"{name!r} cannot be read whole: {error}") from None


def _as_text(values: list[Any]) -> pa.Array:
    """Values of several classes, each as the one text that it has."""
    floats = pa.array([value if type(value) is float else None for value in values], pa.float64())
    others = pa.array(map(_unless_float, values), pa.string())
    return pc.coalesce(others, convert.as_text(floats, []))


def _unless_float(value: Any) -> str | None:
    if value is None or type(value) is float:
        return None
    return value if type(value) is str else json.dumps(value)


def _nested(types: dict[Path, pa.DataType]) -> list[pa.Field]:
    """The fields of a struct that has these types at these paths."""
    by_top: dict[str, dict[Path, pa.DataType]] = {}
    for path, of in types.items():
        by_top.setdefault(path[0], {})[path[1:]] = of
    fields = []
    for top, inner in by_top.items():
        fields.append(pa.field(top, inner[()] if () in inner else pa.struct(_nested(inner))))
    return fields


def _may_be_rounded(floats: pa.Array, lists: int) -> bool:
    """Whether one is so large that it may have been an integer which a double cannot hold."""
    for _ in range(lists):
        floats = floats.flatten()
    return not (pc.max(pc.abs(floats)).as_py() or 0) < 2**53
