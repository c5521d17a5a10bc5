"""Columns turned into the types that the user asks for. A cell that does not fit is a bad row.

The result depends on the values alone, never on their width, unit, zone or encoding. So most
conversions go through the one text that a value has.
"""

import ipaddress
import re
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import addresses, cells
from f0beam.pipelines.columns.cells import Cells, Faults
from f0beam.pipelines.columns.spellings import spelled
from f0beam.pipelines.columns.times import UTC, Clock
from f0beam.sketches.hashing.arrays import WIDE_INTEGER
from f0beam.sketches.sets.universe import TICKS

_EXPECTED = {
    "text": "text",
    "integer": "an integer",
    "float": "a float like 1234.5",
    "decimal": "a decimal like 1234.5",
    "boolean": "a boolean (true, false, 1 or 0)",
    "date": "a date like 2024-01-31 (--time-format names another form)",
    "timestamp": "a timestamp like 2024-01-31T23:59:00Z (--time-format names another form)",
    "bytes": "bytes",
    "uuid": "a UUID",
    "ip": "an IP address",
}
TYPES = tuple(_EXPECTED)
NULL_WORDS = ("NULL", "null", "NA", "N/A", "n/a", "#N/A", "None", "NaN", "nan", "<NA>")
_BOOLEANS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


def guess(values: Cells) -> str | None:
    """The narrowest type that most of a column has, "text" if none, or None if all is null."""
    if isinstance(values, list):
        return "integer"
    values = cells.decoded(values)
    own = cells.kind_of(values.type)
    if own == "null":
        return None
    if own == "decimal":
        return "float" if values.type.scale > 0 else "integer"
    if own != "text":
        return own if own in ("integer", "float", "date", "timestamp") else "text"
    kinds = [_kind(cell.strip()) for cell in values.drop_null()[:2000].to_pylist() if cell.strip()]
    if not kinds:
        return None
    fits = {kind: kinds.count(kind) for kind in ("integer", "float", "date", "timestamp", "ip")}
    fits["float"] += fits["integer"]
    fits["timestamp"] += fits["date"]
    best = max(fits, key=fits.__getitem__)
    return best if fits[best] else "text"


def _kind(cell: str) -> str:
    if cells.NUMBER.fullmatch(cell):
        return "integer" if cell.lstrip("+-").isdecimal() else "float"
    if re.fullmatch(r"\d+\.\d+\.\d+\.\d+|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*", cell):
        return "ip"
    moment = spelled(cell)
    return "text" if moment is None else "date" if moment.day_only else "timestamp"


def all_whole(values: Cells) -> bool:
    """Whether the first cells are whole numbers, however they are written."""
    texts = as_text(cells.decoded(values[:2000]), []).drop_null().to_pylist()
    return bool(texts) and all(cells.whole_number(text.strip()) is not None for text in texts)


def convert(values: Cells, kind: str, name: str, faults: Faults, clock: Clock = UTC) -> Cells:
    """An Arrow array of this type, or a list where Arrow's type is too narrow. A cell that does
    not fit is null, and is added to `faults`. A dictionary stays one."""
    if cells.has_few_entries(values):
        assert not isinstance(values, list)
        own: Faults = {}
        entries = convert(values.dictionary, kind, name, own, clock)
        for row, fault in cells.faults_by_entry(values, own).items():
            faults.setdefault(row, fault)
        return cells.with_entries(values, entries)
    if kind == "text" and not isinstance(values, list) and cells.is_uuid(values.type):
        return uuid_texts(values.storage.cast(pa.binary()))
    values = cells.decoded(values)
    if values.null_count == len(values):
        return pa.nulls(len(values))
    wrong: list[int] = []
    if kind == "timestamp":
        result = clock.instants(values, wrong)
    elif kind == "date" and pa.types.is_date(values.type):
        result = values
    elif kind == "date":
        result = clock.dates(clock.instants(values, wrong))
    else:
        result = _CONVERTERS[kind](values, wrong)
    for row in wrong:
        cell = shown(values, row)
        advice = f" (--null {cell} skips it)" if cell in NULL_WORDS else ""
        problem = f"{repr(cell)[:60]} in {name!r} is not {_expected(kind, clock)}{advice}"
        faults.setdefault(row, problem)
    return result


def _expected(kind: str, clock: Clock) -> str:
    if kind in ("date", "timestamp") and clock.format:
        return f"a time of the years 1 to 9999, by --time-format {clock.format}"
    if kind in ("date", "timestamp") and clock.epochs:
        return "a time of the years 1 to 9999: name its unit with --time-format or --resolution"
    return _EXPECTED[kind]


def shown(values: pa.Array, row: int) -> Any:
    """One cell, for a message. A time is given as text, since Python's may not hold it."""
    cell = cells.decoded(values[row : row + 1])
    return (as_text(cell, []) if pa.types.is_temporal(cell.type) else cell)[0].as_py()


def _by_cell(
    values: pa.Array, read: Callable[[Any], Any], of: pa.DataType, wrong: list[int]
) -> pa.Array:
    results, places = cells.each_distinct(values, read)
    wrong += cells.refused(values, results, places)
    return pa.array(results, of).take(places)


def _none(values: pa.Array, wrong: list[int], of: pa.DataType) -> pa.Array:
    wrong += np.flatnonzero(cells.mask(values.is_valid())).tolist()
    return pa.nulls(len(values), of)


def _utf8(data: bytes) -> str | None:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return None


def as_text(values: pa.Array, wrong: list[int]) -> pa.Array:
    """Whole numbers without a point, no trailing zeros, and instants in UTC."""
    of, types = values.type, pa.types
    if types.is_nested(of):
        return _none(values, wrong, pa.string())
    if cells.is_binary(of):
        try:
            return values.cast(pa.binary()).cast(pa.string())
        except pa.ArrowInvalid:
            return _by_cell(values.cast(pa.binary()), _utf8, pa.string(), wrong)
    if types.is_floating(of):
        doubles = values.cast(pa.float64()) if of.bit_width > 16 else _widened(values)
        whole = pc.and_(pc.equal(pc.floor(doubles), doubles), pc.less(pc.abs(doubles), 2.0**63))
        digits = pc.if_else(whole, doubles, None).cast(pa.int64()).cast(pa.string())
        return pc.coalesce(digits, doubles.cast(pa.string()))
    if types.is_decimal(of):
        texts = pa.array(
            [v if v is None else format(v, "f") for v in values.to_pylist()], pa.string()
        )
        return _without_zeros(texts)
    if types.is_timestamp(of) or types.is_duration(of):
        ticks = values.cast(pa.int64()).fill_null(0).to_numpy()
        if types.is_duration(of):
            texts = [_in_seconds(tick * TICKS[of.unit]) for tick in ticks.tolist()]
        else:
            texts = np.datetime_as_string(ticks.view(f"M8[{of.unit}]")).tolist()
        short = _without_zeros(pa.array(texts, pa.string(), mask=cells.nulls(values)))
        return pc.binary_join_element_wise(short, "s" if types.is_duration(of) else "Z", "")
    texts = values.cast(pa.string())
    return _without_zeros(texts) if types.is_time(of) else texts


def _in_seconds(nanoseconds: int) -> str:
    sign = "-" if nanoseconds < 0 else ""
    seconds, rest = divmod(abs(nanoseconds), 10**9)
    return f"{sign}{seconds}.{rest:09}"


def _widened(halves: pa.Array) -> pa.Array:
    bits = halves.view(pa.uint16()).fill_null(0).to_numpy()
    return pa.array(bits.view(np.float16).astype(np.float64), mask=cells.nulls(halves))


def _without_zeros(texts: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(texts, r"\.0*$|(\.\d*[1-9])0+$", r"\1")


def _number_texts(values: pa.Array, wrong: list[int]) -> pa.Array:
    if pa.types.is_boolean(values.type):
        values = values.cast(pa.int8())
    return cells.trimmed(as_text(values, wrong))


def _integer(values: pa.Array, wrong: list[int]) -> Cells:
    if pa.types.is_integer(values.type):
        return values
    if pa.types.is_floating(values.type):
        doubles = _float(values, wrong)
        try:
            return doubles.cast(pa.int64())
        except pa.ArrowInvalid:
            texts = pa.array(map(_digits, doubles.to_pylist()), pa.string())
    else:
        texts = _number_texts(values, wrong)
    # Arrow would read 0xFFFFFFFFFFFFFFFF as -1.
    if not pc.any(pc.match_substring(texts, "x", ignore_case=True)).as_py():
        for attempt in (lambda: texts, lambda: pc.replace_substring_regex(texts, r"\.0*$", "")):
            try:
                return attempt().cast(pa.int64())
            except pa.ArrowInvalid:
                continue
    numbers, places = cells.each_distinct(texts, cells.whole_number)
    wrong += cells.refused(texts, numbers, places)
    return cells.narrowest([numbers[place] for place in places.tolist()])


def _digits(value: float | None) -> str | None:
    """Every digit of a whole number, where Arrow's text would have an exponent."""
    if value is None:
        return None
    return f"{value:.0f}" if value.is_integer() else repr(value)


def _float(values: pa.Array, wrong: list[int]) -> pa.Array:
    """The nearest double."""
    if pa.types.is_floating(values.type):
        return values.cast(pa.float64()) if values.type.bit_width > 16 else _widened(values)
    if pa.types.is_integer(values.type):
        return values.cast(pa.float64(), safe=False)
    texts = _number_texts(values, wrong)
    try:
        return texts.cast(pa.float64())
    except pa.ArrowInvalid:
        return _by_cell(texts, _one_float, pa.float64(), wrong)


def _one_float(cell: str) -> float | None:
    named = re.fullmatch(r"[+-]?(nan|inf|infinity)", cell, re.IGNORECASE)
    return float(cell) if named or cells.NUMBER.fullmatch(cell) else None


def _decimal(values: pa.Array, wrong: list[int]) -> Cells:
    if pa.types.is_decimal(values.type):
        return values
    texts = _number_texts(values, wrong)
    numbers, places = cells.each_distinct(texts, cells.number)
    wrong += cells.refused(texts, numbers, places)
    return [numbers[place] for place in places.tolist()]


def _boolean(values: pa.Array, wrong: list[int]) -> pa.Array:
    def read(cell: str) -> bool | None:
        whole = cells.whole_number(cell)
        return _BOOLEANS.get(cell.lower() if whole is None else str(whole))

    return _by_cell(_number_texts(values, wrong), read, pa.bool_(), wrong)


def _bytes(values: pa.Array, wrong: list[int]) -> pa.Array:
    plain = cells.is_text(values.type) or cells.is_binary(values.type)
    return (values if plain else as_text(values, wrong)).cast(pa.binary())


def _uuid(values: pa.Array, wrong: list[int]) -> pa.Array:
    """Its 16 bytes, which is how Parquet and Arrow hold one."""

    def read(cell: bytes) -> bytes | None:
        digits = re.sub(rb"^(urn:uuid:|\{)|\}$|-", b"", cell.strip().lower())
        if re.fullmatch(rb"[0-9a-f]{32}", digits):
            return bytes.fromhex(digits.decode())
        return cell if len(cell) == 16 and cells.is_binary(values.type) else None

    data = values if cells.is_binary(values.type) else cells.trimmed(as_text(values, wrong))
    return _by_cell(data.cast(pa.binary()), read, pa.binary(), wrong)


def uuid_texts(data: pa.Array) -> pa.Array:
    return _by_cell(data, lambda cell: str(uuid.UUID(bytes=cell)), pa.string(), [])


def _ip(values: pa.Array, wrong: list[int]) -> pa.Array:
    """Its usual text. A database may hold one as a number, or as 4 or 16 bytes."""
    if pa.types.is_integer(values.type):
        return _by_cell(
            values,
            lambda n: str(ipaddress.IPv4Address(n)) if 0 <= n < 2**32 else None,
            pa.string(),
            wrong,
        )
    if cells.is_binary(values.type):
        return _by_cell(values.cast(pa.binary()), _packed_ip, pa.string(), wrong)
    texts = cells.trimmed(as_text(values, wrong))
    usual = pc.match_substring_regex(texts, addresses.USUAL_IPV4)
    others = _by_cell(pc.if_else(usual, None, texts), addresses.canonical, pa.string(), wrong)
    return pc.if_else(usual, texts, others)


def _packed_ip(cell: bytes) -> str | None:
    written = addresses.canonical(cell.decode(errors="replace"))
    packed = written is None and len(cell) in (4, 16)
    return addresses.canonical(str(ipaddress.ip_address(cell))) if packed else written


_CONVERTERS: dict[str, Callable[[pa.Array, list[int]], Cells]] = {
    "text": as_text,
    "integer": _integer,
    "float": _float,
    "decimal": _decimal,
    "boolean": _boolean,
    "bytes": _bytes,
    "uuid": _uuid,
    "ip": _ip,
}


def as_key(column: Cells, kind: str | None) -> pa.Array:
    """A converted column as Arrow's own type, for keys."""
    if kind == "uuid" and not isinstance(column, list) and not pa.types.is_null(column.type):
        return uuid_texts(cells.decoded(column))
    if not isinstance(column, list):
        return column
    try:
        return pa.array(column, None if kind == "decimal" else WIDE_INTEGER)
    except (pa.ArrowInvalid, OverflowError):
        return cells.decoded(column)
