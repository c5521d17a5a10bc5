"""One JSON record, as Python reads it."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from f0beam.sketches.errors import F0Error
from f0beam.sketches.limits import MAX_NESTING

Path = tuple[str, ...]
TOO_LONG = object()  # stands for an integer of more digits than Python reads
ARROW = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
WORDS = {
    str: "text",
    int: "an integer",
    float: "a float",
    bool: "a boolean",
    list: "a list",
    dict: "an object",
}
_STRING_OR_BRACE = re.compile(r'"(?:[^"\\]|\\.)*+"?|[{}]')
_INFINITE = re.compile(r'("(?:[^"\\]|\\.)*+")|\bInf\b|-NaN\b')  # Arrow reads these spellings too


def parse(line: bytes | str, bare: bool = False) -> dict[str, Any]:
    """A record. With `bare`, any other value is a record with the one field `value`."""
    text = line if isinstance(line, str) else line.decode(errors="surrogateescape")
    try:
        record = _loads(text)
    except RecursionError:
        raise F0Error("the JSON is nested too deeply") from None
    except json.JSONDecodeError as error:
        raise F0Error(f"this is not one JSON object: {error.msg}") from None
    if isinstance(record, dict):
        return record
    if not bare:
        raise F0Error(f"a line must be one JSON object, not {WORDS.get(type(record), 'null')}")
    return {"value": record}


def parse_all(line: bytes | str, bare: bool = False) -> list[dict[str, Any]]:
    """As `parse`, for a line that may hold several objects, as where files were joined."""
    try:
        return [parse(line, bare)]
    except F0Error:
        text = line if isinstance(line, str) else line.decode(errors="surrogateescape")
        pieces = _objects_in(text)
        if len(pieces) < 2:
            raise
        return list(map(parse, pieces))


def _objects_in(text: str) -> list[str]:
    """Cut before each brace that opens an object at the top, but for the first."""
    cuts, depth = [], 0
    for found in _STRING_OR_BRACE.finditer(text):
        if found[0] == "{":
            cuts += [] if depth else [found.start()]
            depth += 1
        elif found[0] == "}":
            depth -= 1
    return [text[start:end] for start, end in itertools.pairwise([0, *cuts[1:], len(text)])]


def _loads(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        usual = _INFINITE.sub(lambda m: m[1] or ("Infinity" if m[0] == "Inf" else "NaN"), text)
        return json.loads(usual, parse_int=lambda d: int(d) if len(d) < 4000 else TOO_LONG)


def leaves(record: dict[str, Any], prefix: Path = ()) -> Iterator[tuple[Path, Any]]:
    """Each field, and each field inside an object."""
    for name, value in record.items():
        yield (*prefix, name), value
        if isinstance(value, dict) and len(prefix) < MAX_NESTING:
            yield from leaves(value, (*prefix, name))


def members(values: list[Any]) -> tuple[list[Any], int]:
    """The values inside lists, if the first is one; and how deep they lie."""
    lists = 0
    while values and isinstance(values[0], list) and lists < MAX_NESTING:
        inner = (member for value in values if isinstance(value, list) for member in value)
        values = [member for member in inner if member is not None]
        lists += 1
    return values, lists
