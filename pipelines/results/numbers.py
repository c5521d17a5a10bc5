"""The numbers of a result, which travel as text, in the Arrow type that holds them."""

import decimal
from typing import Any, Self

import pyarrow as pa

from f0beam.pipelines.results.tables import KEY
from f0beam.sketches.estimate import NUMBERS

_WHOLE = ((18, pa.int64()), (38, pa.decimal128(38)), (76, pa.decimal256(76)))  # by their digits
_DOUBLE_EXPONENT = 307


class _BigScalar(pa.ExtensionScalar):
    def as_py(self, **_: Any) -> decimal.Decimal | None:
        return None if self.value is None else decimal.Decimal(self.value.as_py())


class BigNumber(pa.ExtensionType):
    """A number that no type of Arrow holds. Python gets it as a `Decimal`."""

    def __init__(self) -> None:
        super().__init__(pa.string(), "f0beam.big_number")

    def __arrow_ext_serialize__(self) -> bytes:
        return b""

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type: pa.DataType, serialized: bytes) -> Self:
        return cls()

    def __arrow_ext_scalar_class__(self) -> type:
        return _BigScalar


def is_number(name: str) -> bool:
    return not name.startswith(KEY) and name.rpartition(".")[2] in NUMBERS


def typed(table: pa.Table, widest: pa.DataType) -> pa.Table:
    """The numbers get the first type that holds them all: int64, decimal, double or `widest`."""
    places = [place for place, name in enumerate(table.column_names) if is_number(name)]
    texts = [text for place in places for text in table[place].unique().drop_null().to_pylist()]
    of = _type_of(texts, widest)
    for place in places:
        table = table.set_column(place, table.column_names[place], table[place].cast(of))
    return table


def _type_of(texts: list[str], widest: pa.DataType) -> pa.DataType:
    if all(text.isdecimal() for text in texts):
        longest = max(map(len, texts), default=0)
        for digits, of in _WHOLE:
            if longest <= digits:
                return of
    fits = all(abs(decimal.Decimal(text).adjusted()) < _DOUBLE_EXPONENT for text in texts)
    return pa.float64() if fits else widest
