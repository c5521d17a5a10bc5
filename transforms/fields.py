"""Schema rows on their way to (key, value) pairs, and estimates on their way back to rows."""

import typing
from collections.abc import Sequence
from types import UnionType
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.typehints.row_type import RowTypeConstraint
from apache_beam.typehints.schemas import named_fields_from_element_type
from apache_beam.typehints.typehints import normalize
from apache_beam.utils.timestamp import Timestamp

from f0beam.sketches.errors import F0Error
from f0beam.sketches.estimate import Estimate, result_name
from f0beam.sketches.frames import check_names
from f0beam.sketches.hashing.elements import is_many
from f0beam.transforms.records import field_of

_RESULTS = {"estimate": int, "lower": int, "upper": int, "exact": bool}
_SIMPLE = frozenset((int, str, bytes, float, type(None)))


class Fields:
    """The fields whose `values` are counted, and those that are `keys`."""

    def __init__(self, values: Sequence[str], keys: Sequence[str]) -> None:
        if not values:
            raise F0Error("name the field whose values are to be counted")
        self.values, self.keys = list(values), list(dict.fromkeys(keys))
        self._names = [result_name(key, _RESULTS, self.keys) for key in self.keys]

    def value(self, row: Any) -> Any:
        if len(self.values) == 1:
            return _counted(field_of(row, self.values[0]), self.values[0])
        return tuple([_counted(field_of(row, name), name) for name in self.values])

    def pair(self, row: Any) -> tuple[Any, Any]:
        """A key of one field is plain, since texts and integers are grouped fastest."""
        if len(self.keys) == 1:
            return field_of(row, self.keys[0]), self.value(row)
        return tuple([field_of(row, name) for name in self.keys]), self.value(row)

    def keyed_row(self, pair: tuple[Any, Estimate]) -> beam.Row:
        key, estimate = pair
        parts = [key] if len(self.keys) == 1 else key
        return beam.Row(**dict(zip(self._names, parts, strict=True)), **_numbers(estimate))

    def row(self, estimate: Estimate) -> beam.Row:
        return beam.Row(**_numbers(estimate))

    def row_type(self, element_type: Any) -> RowTypeConstraint:
        """The schema of the output. It refuses a field that the input's schema lacks."""
        schemas = _schemas(element_type)
        for schema in schemas:
            check_names([*self.keys, *self.values], list(schema), "field")
        fields = []
        for key, name in zip(self.keys, self._names, strict=True):
            types = [schema[key] for schema in schemas]
            fields.append((name, _common_type(types)))
        return RowTypeConstraint.from_fields([*fields, *_RESULTS.items()])


def _numbers(estimate: Estimate) -> dict[str, Any]:
    values = estimate.value, estimate.lower, estimate.upper, estimate.exact
    return dict(zip(_RESULTS, values, strict=True))


def _counted(value: Any, name: str) -> Any:
    """A field's value, as the element that the same cell of a file would be."""
    if type(value) in _SIMPLE:
        return value
    if isinstance(value, Timestamp):
        nanoseconds = value.to_proto().ToNanoseconds()
        in_range = abs(nanoseconds) < 2**63
        return np.datetime64(nanoseconds, "ns") if in_range else value.to_utc_datetime()
    if isinstance(value, beam.Row | tuple):
        return tuple([_counted(part, name) for part in value])
    if is_many(value):
        raise F0Error(
            f"the field {name!r} holds a list: to count its members, first make a row of each"
        )
    return value


def _schemas(element_type: Any) -> list[dict[str, Any]]:
    """The type of each field, for each kind of row that may come. Nothing if that is unknown."""
    schemas = []
    for each in getattr(element_type, "union_types", [element_type]):
        row = (
            each if isinstance(each, RowTypeConstraint) else RowTypeConstraint.from_user_type(each)
        )
        if row is None:
            return []
        names = [name for name, _ in named_fields_from_element_type(row)]
        schemas.append({name: _known_to_beam(row.get_type_for(name)) for name in names})
    return schemas


def _known_to_beam(hint: Any) -> Any:
    """Beam's schemas take `Optional[str]`, but make `str | None` a pickled object."""
    return beam.typehints.Union[typing.get_args(hint)] if isinstance(hint, UnionType) else hint


def _common_type(types: Sequence[Any]) -> Any:
    """`Flatten` joins rows whose fields may differ in type, or only in being optional."""
    if not types:
        return Any
    if all(each == types[0] for each in types):
        return types[0]
    union = beam.typehints.Union[tuple(normalize(each) for each in types)]
    kinds = set(getattr(union, "union_types", [union])) - {type(None)}
    return union if len(kinds) == 1 else Any
