"""Stripes of ORC whose times lie beyond the years 1678 to 2261, which pyorc reads row by row."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyorc

from f0beam.pipelines.formats.file import File

_ROWS = 1 << 14
_TIMES = (pyorc.TypeKind.TIMESTAMP, pyorc.TypeKind.TIMESTAMP_INSTANT)
_NEAR_YEARS = 9 * 10**18  # in nanoseconds from 1970, short of 2**63 by more than any zone


class _Nanoseconds(pyorc.converters.ORCConverter):
    @staticmethod
    def from_orc(seconds: int, nanoseconds: int, timezone: Any) -> int:
        return seconds * 10**9 + nanoseconds


class _Days(pyorc.converters.ORCConverter):
    @staticmethod
    def from_orc(days: int) -> int:
        return days


class Stripes:
    """Reads the columns `tops` of a file."""

    def __init__(self, stream: Any, tops: Sequence[pa.Field]) -> None:
        converters: Any = dict.fromkeys(_TIMES, _Nanoseconds) | {pyorc.TypeKind.DATE: _Days}
        self._tops = tops
        self._reader: Any = pyorc.Reader(
            stream,
            column_names=[top.name for top in tops],
            struct_repr=pyorc.StructRepr.DICT,
            converters=converters,
        )
        self._times = list(_time_columns(self._reader.schema, [top.name for top in tops]))

    def rows_in(self, stripe: int) -> int:
        return len(self._reader.read_stripe(stripe))

    def may_be_far(self, stripe: int) -> bool:
        """Unless the stripe's statistics show that none of its times is."""
        for column in self._times:
            try:
                statistics = self._reader.read_stripe(stripe)[column].statistics
            except (RuntimeError, IndexError):  # the writer kept none
                return True
            ends = [statistics.get(end, _NEAR_YEARS) for end in ("minimum", "maximum")]
            if statistics["number_of_values"] and max(map(abs, ends)) >= _NEAR_YEARS:
                return True
        return False

    def read(self, stripe: int) -> Iterator[tuple[pa.RecordBatch, pa.RecordBatch]]:
        """Some rows at a time: in nanoseconds, which wrap round, and in microseconds."""
        reader = self._reader.read_stripe(stripe)
        while rows := reader.read(_ROWS):
            yield self._batch(rows, "ns"), self._batch(rows, "us")

    def _batch(self, rows: list[Any], unit: str) -> pa.RecordBatch:
        arrays = {}
        for top in self._tops:
            values = [_in_unit(row[top.name], top.type, unit) for row in rows]
            arrays[top.name] = pa.array(values, _with_unit(top.type, unit))
        return pa.record_batch(arrays)


@contextlib.contextmanager
def opened(file: File, tops: Sequence[pa.Field]) -> Iterator[Stripes]:
    with file.open() as stream:
        try:
            yield Stripes(stream, tops)
        except (pyorc.errors.ParseError, RuntimeError) as error:
            raise OSError(str(error)) from None


def _time_columns(of: Any, names: Sequence[str] | None = None) -> Iterator[int]:
    """The numbers of the columns of times, in this type of pyorc's or in those of its fields."""
    if of.kind in _TIMES:
        yield of.column_id
    elif of.kind == pyorc.TypeKind.STRUCT:
        for name in of.fields if names is None else names:
            yield from _time_columns(of.fields[name])
    elif of.kind == pyorc.TypeKind.LIST:
        yield from _time_columns(of.type)


def _with_unit(of: pa.DataType, unit: str) -> pa.DataType:
    """Maps and unions cannot be counted, so they are left out as nulls."""
    if pa.types.is_timestamp(of):
        return pa.timestamp(unit, of.tz)
    if pa.types.is_struct(of):
        return pa.struct([field.with_type(_with_unit(field.type, unit)) for field in of])
    if pa.types.is_list(of):
        return pa.list_(_with_unit(of.value_type, unit))
    return pa.null() if pa.types.is_nested(of) else of


def _in_unit(value: Any, of: pa.DataType, unit: str) -> Any:
    if value is None:
        return None
    if pa.types.is_timestamp(of):
        return value // 1000 if unit == "us" else (value + 2**63) % 2**64 - 2**63
    if pa.types.is_struct(of):
        return {field.name: _in_unit(value[field.name], field.type, unit) for field in of}
    if pa.types.is_list(of):
        return [_in_unit(member, of.value_type, unit) for member in value]
    return None if pa.types.is_nested(of) else value
