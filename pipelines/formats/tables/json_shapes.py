"""The shape of all the records of a JSON file: every field that occurs, and the class of each."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.json as pj

from f0beam.pipelines.formats.tables.json_records import ARROW, Path, parse_all
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.sketches.errors import F0Error
from f0beam.sketches.limits import MAX_NESTING

# None for only nulls, a class of `ARROW`, a list of one shape, a dict of shapes, or `MIXED`.
Shape: TypeAlias = Any
MIXED = "mixed"  # values of several shapes, each of which is then its JSON text
MOST_FIELDS = 1000  # an object with more is a dictionary, whose keys are data


def shape_of(blocks: Iterable[Block], bare: bool) -> dict[str, Shape]:
    """Python reads only the blocks in which Arrow finds something new."""
    shape: dict[str, Shape] = {}
    for block in blocks:
        if shape and _fits(block, shape):
            continue
        for _, line in block.lines():
            try:
                records = parse_all(line, bare)
            except F0Error:
                continue  # reading the rows will name it
            for record in records:
                _add_fields(shape, record, 0)
    return shape


def _fits(block: Block, shape: dict[str, Shape]) -> bool:
    try:
        schema = pa.schema([(name, arrow_type(own)) for name, own in shape.items()])
        parsing = pj.ParseOptions(schema, unexpected_field_behavior="error")
        source = pa.BufferReader(pa.py_buffer(block.data[: block.size]))
        pj.read_json(source, pj.ReadOptions(False, block.size + 1), parsing)
    except (pa.ArrowException, UnicodeError):
        return False
    return True


def _add_fields(shape: dict[str, Shape], record: dict[str, Any], depth: int) -> None:
    for name, value in record.items():
        if shape.get(name) is not type(value):
            shape[name] = _with(shape.get(name), value, depth + 1)


def _with(shape: Shape, value: Any, depth: int) -> Shape:
    """The shape that holds this value too."""
    if value is None or shape == MIXED:
        return shape
    if depth > MAX_NESTING:
        return MIXED
    if isinstance(value, dict) and isinstance(shape, dict | None):
        fields = shape or {}
        _add_fields(fields, value, depth)
        return fields if len(fields) <= MOST_FIELDS else MIXED
    if isinstance(value, list) and isinstance(shape, list | None):
        (member,) = shape or [None]
        for each in value:
            member = _with(member, each, depth + 1)
        return [member]
    if type(value) in ARROW and shape in (None, type(value)):
        return type(value)
    return float if type(value) in (int, float) and shape in (int, float) else MIXED


def fields_of(shape: dict[str, Shape], prefix: Path = ()) -> Iterator[tuple[Path, Shape]]:
    """Each field, and each field inside an object."""
    for name, own in shape.items():
        yield (*prefix, name), own
        if isinstance(own, dict):
            yield from fields_of(own, (*prefix, name))


def example(shape: Shape) -> Any:
    """A value of the shape. One of `MIXED` is text."""
    if isinstance(shape, list):
        return [example(shape[0])]
    if isinstance(shape, dict):
        return {}
    if shape == MIXED:
        return ""
    return None if shape is None else shape()


def is_mixed(shape: Shape) -> bool:
    """Whether its values, or the members of its lists, are of several shapes."""
    return is_mixed(shape[0]) if isinstance(shape, list) else bool(shape == MIXED)


def has_text_of_json(shape: Shape) -> bool:
    """Whether some part of it is kept as JSON."""
    if isinstance(shape, list):
        return has_text_of_json(shape[0])
    if isinstance(shape, dict) and shape:
        return any(map(has_text_of_json, shape.values()))
    return shape in (MIXED, {})


def arrow_type(shape: Shape) -> pa.DataType:
    if isinstance(shape, list):
        return pa.list_(arrow_type(shape[0]))
    if isinstance(shape, dict) and shape:
        return pa.struct([(name, arrow_type(own)) for name, own in shape.items()])
    if shape in (MIXED, {}):
        return pa.string()
    return pa.null() if shape is None else ARROW[shape]


def conformed(value: Any, shape: Shape) -> Any:
    """As `arrow_type` holds it. Raises `ValueError` or the like if it cannot."""
    if value is None:
        return None
    if shape in (MIXED, {}) and not isinstance(value, str):
        value, shape = json.dumps(value, ensure_ascii=False, separators=(",", ":")), str
    if isinstance(shape, list) and isinstance(value, list):
        return [conformed(member, shape[0]) for member in value]
    if isinstance(shape, dict) and isinstance(value, dict):
        return {name: conformed(own, shape[name]) for name, own in value.items()}
    if isinstance(value, str) and shape in (str, MIXED):
        return value.encode().decode()
    if shape is float and type(value) in (int, float):
        return float(value)
    if type(value) is not shape or (shape is int and not -(2**63) <= value < 2**63):
        raise ValueError(f"{value!r:.60} does not fit the values above it")
    return value
