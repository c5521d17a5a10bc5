"""Columns turned into the types that the user asks for. A cell that does not fit is a bad row."""

import decimal
import re
from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.readers.base import Faults

TYPES = ("text", "integer", "float", "decimal", "boolean", "date", "timestamp", "bytes")
_DATE = r"\d{4}-\d\d-\d\d"
_FORMS = {
    "integer": r"[+-]?\d+",
    "float": r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?",
    "date": _DATE,
    "timestamp": _DATE + r"([T ]\d\d.*)?",
    "ipv4": r"\d+\.\d+\.\d+\.\d+",
    "ipv6": r"[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*",
}
_EXAMPLES = {
    "date": " like 2024-01-31",
    "timestamp": " like 2024-01-31T23:59:00Z",
    "float": " like 1234.5",
    "decimal": " like 1234.5",
    "boolean": " (true, false, 1 or 0)",
}
_TARGETS = {
    "text": pa.string(),
    "bytes": pa.binary(),
    "integer": pa.int64(),
    "float": pa.float64(),
    "boolean": pa.bool_(),
    "date": pa.date32(),
}


def is_text(of: pa.DataType) -> bool:
    return bool(
        pa.types.is_string(of) or pa.types.is_large_string(of) or pa.types.is_string_view(of)
    )


def guess(values: Any) -> str | None:
    """The narrowest type that most of a column has, "text" if none, or None if all is null."""
    if isinstance(values, list):
        return "integer"
    values = decoded(values)
    of, types = values.type, pa.types
    if not is_text(of):
        if types.is_decimal(of):
            return "float" if of.scale > 0 else "integer"
        tests = {"integer": types.is_integer, "float": types.is_floating, "date": types.is_date}
        tests["timestamp"] = types.is_timestamp
        return next(
            (n for n, test in tests.items() if test(of)), None if types.is_null(of) else "text"
        )
    cells = [cell.strip() for cell in values.drop_null()[:2000].to_pylist() if cell.strip()]
    fits = {name: sum(bool(re.fullmatch(form, c)) for c in cells) for name, form in _FORMS.items()}
    best = max(fits, key=fits.__getitem__)
    return (best if fits[best] else "text") if cells else None


def decoded(values: pa.Array) -> pa.Array:
    return values.dictionary_decode() if isinstance(values, pa.DictionaryArray) else values


def convert(values: Any, kind: str, name: str, faults: Faults) -> Any:
    """An Arrow array of this type, or a list where Arrow's type is too narrow."""
    if isinstance(values, list):
        values = pa.array([None if value is None else str(value) for value in values], pa.string())
    values = decoded(values)
    if values.null_count == len(values) or kind in ("ipv4", "ipv6"):
        return values
    if kind == "decimal" and not pa.types.is_decimal(values.type):
        values = values.cast(pa.string())
    wrong: list[int] = []
    if is_text(values.type) and kind not in ("text", "bytes"):
        values = pc.utf8_trim_whitespace(values.cast(pa.string()))
        values = pc.if_else(pc.equal(values, ""), None, values)
        result = _parse(values, kind, wrong)
    elif kind == "decimal" or (kind == "integer" and pa.types.is_integer(values.type)):
        return values
    elif kind == "timestamp":
        if pa.types.is_timestamp(values.type):
            return values
        result = (
            _cast(values, lambda part: part.cast(pa.date32()).cast(pa.timestamp("s")), wrong)
            if pa.types.is_date(values.type)
            else _cast(values, _refuse, wrong)
        )
    elif kind == "integer" and pa.types.is_decimal(values.type) and values.type.scale == 0:
        return convert(values.cast(pa.string()), kind, name, faults)
    else:
        result = _cast(values, lambda part: part.cast(_TARGETS[kind]), wrong)
    article = "an" if kind == "integer" else "a"
    for row in wrong:
        shown = repr(values[row].as_py())[:60]
        faults.setdefault(
            row, f"{shown} in {name!r} is not {article} {kind}{_EXAMPLES.get(kind, '')}"
        )
    return result


def _refuse(values: pa.Array) -> pa.Array:
    if values.null_count < len(values):
        raise pa.ArrowInvalid
    return pa.nulls(len(values))


def _cast(
    values: pa.Array, cast: Callable[[pa.Array], pa.Array], wrong: list[int], first: int = 0
) -> pa.Array:
    """Arrow does not say which cell it refused, so halve until it is alone."""
    try:
        return cast(values)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if len(values) == 1:
            wrong += [first] * (1 - values.null_count)
            return pa.nulls(1)
    half = len(values) // 2
    parts = (
        _cast(values[:half], cast, wrong, first),
        _cast(values[half:], cast, wrong, first + half),
    )
    types = [part.type for part in parts if not pa.types.is_null(part.type)]
    # Timestamps that need nanoseconds cannot share an array with years that overflow them.
    of = max(types, key=lambda t: getattr(t, "unit", "") == "us", default=pa.null())
    starts = first, first + half
    same = [_cast(p, lambda x: x.cast(of), wrong, s) for p, s in zip(parts, starts, strict=True)]
    return pa.concat_arrays([part.cast(of) for part in same])


def _timestamps(values: pa.Array) -> pa.Array:
    """A time without a zone is taken as UTC."""
    for unit in ("us", "ns"):
        for zone in (None, "UTC"):
            try:
                return values.cast(pa.timestamp(unit, zone)).cast(pa.timestamp(unit, "UTC"))
            except pa.ArrowInvalid:
                continue
    raise pa.ArrowInvalid


def _parse(values: pa.Array, kind: str, wrong: list[int]) -> Any:
    if kind == "timestamp":
        return _cast(values, _timestamps, wrong)
    if kind not in ("integer", "decimal"):
        return _cast(values, lambda part: part.cast(_TARGETS[kind]), wrong)
    # Arrow would read 0xFFFFFFFFFFFFFFFF as -1.
    if kind == "integer" and not pc.any(pc.match_substring(values, "x", ignore_case=True)).as_py():
        try:
            return values.cast(pa.int64())
        except pa.ArrowInvalid:
            pass
    numbers: list[Any] = []
    for row, cell in enumerate(values.to_pylist()):
        number: Any = _decimal(cell)
        if kind == "integer" and number is not None:
            number = int(number) if _is_whole(number) else None
        numbers.append(number)
        wrong += [row] * (cell is not None and number is None)
    return narrowest(numbers) if kind == "integer" else numbers


def _decimal(cell: str | None) -> decimal.Decimal | None:
    if cell is None or len(cell) > 4000 or len(cell.lower().partition("e")[2]) > 4:
        return None
    return decimal.Decimal(cell) if re.fullmatch(_FORMS["float"], cell, re.ASCII) else None


def _is_whole(number: decimal.Decimal) -> bool:
    return number == number.to_integral_value()


def all_whole(values: Any) -> bool:
    """Whether the first cells are whole numbers, however they are written."""
    cells = values[:2000] if isinstance(values, list) else values[:2000].to_pylist()
    numbers = [_decimal(str(cell).strip()) for cell in cells if cell is not None]
    return bool(numbers) and all(number is not None and _is_whole(number) for number in numbers)


def narrowest(integers: list[int | None]) -> Any:
    for of in (pa.int64(), pa.uint64()):
        try:
            return pa.array(integers, of)
        except (OverflowError, pa.ArrowInvalid):
            continue
    return integers
