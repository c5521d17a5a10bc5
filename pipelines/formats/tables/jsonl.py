"""JSON Lines: a record on each line."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.faults import Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Field, Log, Projection, Sought
from f0beam.pipelines.formats.tables import json_shapes
from f0beam.pipelines.formats.tables.columnar import UNCOUNTABLE
from f0beam.pipelines.formats.tables.json_columns import JsonColumns, JsonField
from f0beam.pipelines.formats.tables.json_records import (
    ARROW,
    WORDS,
    Path,
    leaves,
    members,
    parse_all,
)
from f0beam.pipelines.formats.text.scan import LARGE_BLOCK, SMALL_BLOCK, TextScan
from f0beam.sketches.errors import F0Error

_SNIFFED_LINES = 1000
Samples = dict[Path, list[Any]]  # the values that each field was seen with, but for nulls
_SHAPE_BLOCK = 1 << 20
_SHAPES: dict[tuple[Any, ...], dict[Path, json_shapes.Shape]] = {}
_MOST_REMEMBERED = 256


class JsonScan(TextScan):
    """`a.b` names a field inside an object, and one that is missing is null. A field keeps the type
    that it first has, but 2 and 2.0 are one number.

    For an expression, an object is its JSON text, and a list of objects is one of structs, with
    every field that they have anywhere in the file."""

    typed = True
    large_block_size = LARGE_BLOCK
    bare = False  # whether a record may be a single value

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        self._fields: list[JsonField] = []
        samples = self._samples(sought)
        self.empty = samples is None
        for path, values in (samples or {}).items():
            self._add_field(path, values)
        if sought.every and samples is not None:
            self._add_all_fields(samples)
        for place in {p for name in sought.operands for p in matches(name, self.names)}:
            if self._fields[place].cls is dict:
                self._read_whole(place)

    def _shapes(self) -> dict[Path, json_shapes.Shape]:
        """It takes a pass over the file, so those of the latest files are remembered."""
        key = self.file, self.dialect.records, self.dialect.encoding
        shapes = _SHAPES.get(key)
        if shapes is None:
            blocks = self.blocks(Span(0, None), Log(), _SHAPE_BLOCK)
            shapes = dict(json_shapes.fields_of(json_shapes.shape_of(blocks, self.bare)))
            if len(_SHAPES) >= _MOST_REMEMBERED:
                _SHAPES.clear()
            _SHAPES[key] = shapes
        return shapes

    def _add_all_fields(self, samples: Samples) -> None:
        """In place of those so far. The keys of a dictionary are no fields."""
        self._fields, self.fields = [], []
        for path, shape in self._shapes().items():
            values = samples.get(path, [])
            if shape is not None and not members(values)[0]:
                values = [json_shapes.example(shape)]
            self._add_field(path, values)
            if json_shapes.is_mixed(shape):
                self.fields[-1] = replace(self.fields[-1], mixed=True)

    def _read_whole(self, place: int) -> None:
        field, shape = self._fields[place], json_shapes.MIXED
        if field.lists:
            shape = self._shapes().get(field.path, shape)
        self._fields[place] = replace(field, shape=shape)
        self.fields[place] = replace(self.fields[place], whole=self._fields[place].type)

    def _add_field(self, path: Path, samples: list[Any]) -> None:
        values, lists = members(samples)
        field = JsonField(path, _class_of(values), lists)
        of = ARROW.get(field.cls, UNCOUNTABLE) if values else pa.null()
        holds = WORDS.get(list if lists else field.cls, "too long a number")
        self._fields.append(field)
        self.fields.append(Field(".".join(path), field.around(of), holds))

    def _samples(self, sought: Sought) -> Samples | None:
        """Of the first lines, and further on for any field that is sought and has no value there.
        None if there is no line."""
        samples: Samples = {}
        lines = self._lines()
        first = list(itertools.islice(lines, _SNIFFED_LINES))
        if not first:
            return None
        problems = [self._learn(line, samples) for _, line in first]
        if all(problems):
            raise self.fail(
                f"{problems[0]}; JSON Lines has an object on each line, and --records PATH names "
                "an array inside a document",
                first[0][0],
            )
        unmet = _unmet(sought, samples)
        while unmet and (found := next(lines, None)):
            if any(name in found[1].casefold() for name in unmet):
                self._learn(found[1], samples)
                unmet = _unmet(sought, samples)
        return samples

    def _lines(self) -> Iterator[tuple[int, str]]:
        for block in self.blocks(Span(0, None), Log(), SMALL_BLOCK):
            for start, line in block.lines():
                yield block.describe(start)[0], line.decode(errors="surrogateescape")

    def _learn(self, line: str, samples: Samples) -> F0Error | None:
        """Add a record's values, or return what is wrong with it."""
        try:
            records = parse_all(line, self.bare)
        except F0Error as error:
            return error
        for path, value in itertools.chain(*map(leaves, records)):
            values = samples.setdefault(path, [])
            if value is not None:
                values.append({} if isinstance(value, dict) else value)
        return None

    def columns_for(self, projection: Projection) -> JsonColumns:
        fields = {}
        for wanted in projection.columns:
            field = self._fields[wanted.place]
            cls = float if wanted.fractions and field.cls is int else field.cls
            fields[wanted.name] = replace(field, cls=cls, mixed=wanted.converted)
        return JsonColumns(self.file, fields, self.bare)

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        columns = self.columns_for(projection)
        for block in self.blocks(span, log, self.size_for(projection)):
            yield from columns.batches(block)

    def fractions(self, projection: Projection) -> Iterator[tuple[int, set[str]]]:
        fields = self.columns_for(projection).fields
        yield 0, {name for name, field in fields.items() if field.cls is float}
        whole = {name: field for name, field in fields.items() if field.cls is int}
        if not whole:
            return
        keys = "|".join(re.escape(field.path[-1]) for field in whole.values())
        member = r"[\[\d,\s.-]*" if any(field.lists for field in whole.values()) else "-?"
        sign = rf'"({keys})"\s*:\s*{member}\d+(\.\d*[1-9]|[\d.]*[eE]-)'
        integers = JsonColumns(self.file, whole, self.bare)
        try:
            for block in self.blocks(Span(0, None), Log(), self.block_size):
                found: set[str] = set()
                odd = integers.by_tokeniser(block) is None
                if odd and pc.match_substring_regex(pa.array([block.bytes()]), sign)[0].as_py():
                    for _, line in block.lines():
                        found.update(self._fractional(line, whole))
                yield block.size, found
        except Unreadable:
            return  # reading the rows will name it

    def _fractional(self, line: bytes, fields: Mapping[str, JsonField]) -> Iterator[str]:
        try:
            records = [dict(leaves(record)) for record in parse_all(line, self.bare)]
        except F0Error:
            return
        for record, (name, field) in itertools.product(records, fields.items()):
            values, _ = members([record.get(field.path)])
            if any(type(value) is float and not value.is_integer() for value in values):
                yield name


def _class_of(values: list[Any]) -> type:
    """That of the first value. Numbers are floats if one is, unless that would round another."""
    cls = type(values[0]) if values else str
    if cls not in (int, float):
        return cls
    floats = [value for value in values if type(value) is float]
    large = any(type(value) is int and abs(value) > 2**53 for value in values)
    return int if not floats or (large and all(map(float.is_integer, floats))) else float


def _unmet(sought: Sought, samples: Samples) -> list[str]:
    """For each field that is sought and has no value yet, a word that its lines must hold."""
    names, seen = [".".join(path) for path in samples], list(samples.values())
    asked = sought.among(names)
    if not sought.table and len(names) == 1:  # then that one is counted
        asked += names
    return [
        name.rpartition(".")[2].casefold()
        for name in asked
        if not any(members(seen[place])[0] for place in matches(name, names))
    ]
