"""Our cells in types that DuckDB takes, and its values in types that we count."""

import decimal
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Cells, Faults
from f0beam.pipelines.reading.sql.tree import Path, folded
from f0beam.sketches.errors import F0Error

DECIMAL = pa.decimal128(38, 9)
# By the `--type` or the kind of a column.
TYPES = {
    "text": pa.string(),
    "ip": pa.string(),
    "integer": pa.int64(),
    "float": pa.float64(),
    "decimal": DECIMAL,
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "bytes": pa.binary(),
    "uuid": cells.UUID,
}
# DuckDB's types whose values Arrow would get only as their inner bytes.
OPAQUE = ("bignum", "bit", "variant", "union", "geometry")
_PLACE = decimal.Decimal(1).scaleb(-DECIMAL.scale)
_EXACTLY = decimal.Context(DECIMAL.precision, traps=[decimal.Inexact, decimal.InvalidOperation])
_DAY = 86_400_000_000  # microseconds
_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])


class _HugeInteger(pa.ExtensionType):
    """DuckDB's integers of 128 bits."""

    def __init__(self) -> None:
        super().__init__(pa.binary(16), "arrow.opaque")

    def __arrow_ext_serialize__(self) -> bytes:
        return b'{"type_name": "hugeint", "vendor_name": "DuckDB"}'

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type: pa.DataType, serialized: bytes) -> Self:
        return cls()

    def __hash__(self) -> int:
        return hash(self.extension_name)


def converted_type(of: pa.DataType, kind: str) -> pa.DataType:
    """That of a column with this `--type`. SQL sees a list as it is, and a number keeps its
    width."""
    same = kind in ("integer", "decimal") and cells.kind_of(of) == kind
    return of if same or cells.is_list(of) else TYPES[kind]


def for_sql(column: Cells, usual: pa.DataType, name: str, faults: Faults) -> pa.Array:
    """`usual` is the column's type. A batch's own can differ, as when all its cells are null, and
    the value of an expression must not depend on which rows share a batch."""
    if isinstance(column, list):
        wide = _decimals if pa.types.is_decimal(usual) else _huge_integers
        return wide(column, name, faults)
    if column.null_count == len(column) and not pa.types.is_null(usual):
        return _nulls(_readable(usual), len(column))
    if cells.is_list(column.type) and not len(column.flatten()) and cells.is_list(usual):
        return pa.array(column.to_pylist(), _readable(usual))
    if cells.is_uuid(usual) and cells.is_binary(cells.plain_type(column.type)):
        return cells.as_uuids(column)
    if cells.plain_type(column.type) == pa.uint64() and usual == pa.int64():
        return _huge_integers(column.to_pylist(), name, faults)
    readable = _readable(column.type)
    try:
        return column if readable == column.type else column.cast(readable)
    except pa.ArrowException as error:
        raise F0Error(f"{name!r} holds {column.type}, which SQL cannot take ({error})") from None


def _nulls(of: pa.DataType, rows: int) -> pa.Array:
    if cells.is_uuid(of):
        return cells.as_uuids(pa.nulls(rows, pa.binary(16)))
    return pa.nulls(rows, cells.plain_type(of))


def _readable(of: pa.DataType) -> pa.DataType:
    """DuckDB has no decimals of 256 bits, and no floats of 16."""
    if pa.types.is_decimal256(of):
        return pa.decimal128(min(of.precision, 38), min(of.scale, 38))
    if pa.types.is_float16(of):
        return pa.float32()
    if pa.types.is_dictionary(of) and _readable(of.value_type) != of.value_type:
        return _readable(of.value_type)
    if pa.types.is_struct(of):
        return pa.struct([field.with_type(_readable(field.type)) for field in of])
    if pa.types.is_map(of) and _readable(of.item_type) != of.item_type:
        return pa.map_(of.key_type, _readable(of.item_type))
    if cells.is_list(of) and _readable(of.value_type) != of.value_type:
        return pa.list_(_readable(of.value_type))
    return of


def _decimals(numbers: list[Any], name: str, faults: Faults) -> pa.Array:
    fitting: list[decimal.Decimal | None] = [None] * len(numbers)
    for row, number in enumerate(numbers):
        try:
            fitting[row] = None if number is None else _EXACTLY.quantize(number, _PLACE)
        except decimal.DecimalException:
            faults[row] = (
                f"{str(number)[:60]} in {name!r} does not fit the DECIMAL(38, 9) that SQL gets: "
                "leave out its --type, and cast it in the expression"
            )
    return pa.array(fitting, DECIMAL)


def _huge_integers(numbers: list[Any], name: str, faults: Faults) -> pa.Array:
    data: list[bytes | None] = [None] * len(numbers)
    for row, number in enumerate(numbers):
        try:
            data[row] = None if number is None else number.to_bytes(16, "little", signed=True)
        except OverflowError:
            faults[row] = f"a number in {name!r} has more than the 128 bits that SQL takes"
    return pa.ExtensionArray.from_storage(_HugeInteger(), pa.array(data, pa.binary(16)))


def table_of(columns: Mapping[Path, pa.Array], rows: int) -> pa.Table:
    """The columns under the names that an expression has for them, so that `a.b` is a field of a
    struct. DuckDB needs at least one."""
    return pa.table(_nested(columns) or {"nothing": pa.nulls(rows)})


def _nested(columns: Mapping[Path, pa.Array]) -> dict[str, pa.Array]:
    by_top: dict[str, dict[Path, pa.Array]] = {}
    for path, column in columns.items():
        by_top.setdefault(folded(path)[0], {})[path[1:]] = column
    found = {}
    for top, inside in by_top.items():
        if () in inside:
            found[top] = inside[()]
        else:
            fields = _nested(inside)
            found[top] = pa.StructArray.from_arrays(list(fields.values()), list(fields))
    return found


def from_sql(values: pa.Array, sql_type: str, faults: Faults) -> Cells:
    """`sql_type` is DuckDB's name for their type."""
    if sql_type in ("hugeint", "uhugeint"):
        return _integers(values, signed=sql_type == "hugeint")
    if sql_type == "interval":
        return _durations(values, faults)
    return cells.decoded(values)


def _integers(values: pa.Array, signed: bool) -> Cells:
    """They come as decimals, which would be another kind of value."""
    data = values.view(pa.binary(16)).to_pylist()
    return cells.narrowest(
        [None if own is None else int.from_bytes(own, "little", signed=signed) for own in data]
    )


def _durations(values: pa.Array, faults: Faults) -> pa.Array:
    """A day is 24 hours, as it is when one timestamp is subtracted from another."""
    start = values.offset * _INTERVAL.itemsize
    parts = np.frombuffer(values.buffers()[1] or b"", _INTERVAL, len(values), start)
    valid = cells.mask(values.is_valid())
    unmeasured = valid & ((parts["months"] != 0) | (np.abs(parts["days"]) > 10**8))
    for row in np.flatnonzero(unmeasured).tolist():
        faults[row] = "the interval has months, which are no length of time: cast it to VARCHAR"
    lengths = parts["days"].astype(np.int64) * _DAY + parts["nanoseconds"] // 1000
    return pa.array(lengths, pa.duration("us"), mask=~valid | unmeasured)
