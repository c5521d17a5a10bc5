"""Keys that Beam's own coder refuses to group by: dates, times, decimals, UUIDs and NumPy's."""

import datetime
import decimal
import uuid
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.typehints import typehints
from apache_beam.utils.timestamp import Timestamp
from google.protobuf import timestamp_pb2

from f0beam.sketches.errors import F0Error

_MARK = "\0f0beam"
_PLAIN = (str, int, bytes, float, bool, type(None))
# As a key, each of these equals Python's own value.
NUMPY_SCALARS = (np.integer, np.floating, np.bool_, np.character)
_READ = {
    "datetime": datetime.datetime.fromisoformat,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "timedelta": lambda parts: datetime.timedelta(*parts),
    "decimal": decimal.Decimal,
    "uuid": uuid.UUID,
    "Timestamp": lambda data: Timestamp.from_proto(timestamp_pb2.Timestamp.FromString(data)),
}
_OTHERS = beam.coders.FastPrimitivesCoder().as_deterministic_coder("a key")


def _written(key: Any) -> Any:
    """Equal keys are written alike, whatever their zone or their trailing zeros."""
    if type(key) is tuple:
        return tuple(map(_written, key))
    if isinstance(key, NUMPY_SCALARS):
        return key.item()
    if isinstance(key, Timestamp):
        return _MARK, "Timestamp", key.to_proto().SerializeToString(deterministic=True)
    if isinstance(key, datetime.datetime) and not getattr(key, "nanosecond", 0):
        return _MARK, "datetime", (key.astimezone(datetime.UTC) if key.tzinfo else key).isoformat()
    if type(key) in (datetime.date, datetime.time):
        return _MARK, type(key).__name__, key.isoformat()
    if type(key) is datetime.timedelta:
        return _MARK, "timedelta", (key.days, key.seconds, key.microseconds)
    if isinstance(key, decimal.Decimal):
        return _MARK, "decimal", format(key.normalize(decimal.Context(decimal.MAX_PREC)), "f")
    return (_MARK, "uuid", key.hex) if isinstance(key, uuid.UUID) else key


def _read(key: Any) -> Any:
    if type(key) is not tuple:
        return key
    return _READ[key[1]](key[2]) if len(key) == 3 and key[0] == _MARK else tuple(map(_read, key))


class KeyCoder(beam.coders.Coder):
    def encode(self, key: Any) -> bytes:
        return bytes(_OTHERS.encode(_written(key)))

    def decode(self, encoded: bytes) -> Any:
        return _read(_OTHERS.decode(encoded))

    def is_deterministic(self) -> bool:
        return True

    @classmethod
    def from_type_hint(cls, *_: Any) -> "KeyCoder":
        return cls()


class _AnyKey(typehints.AnyTypeConstraint):
    """To Beam's type checks it is `Any`; it only chooses the coder."""


beam.coders.registry.register_coder(_AnyKey, KeyCoder)


def pair_type(value: Any, pairs: beam.PCollection | None = None) -> Any:
    """The type hint of (key, value), with the key of these pairs if Beam can group by it."""
    given: Any = getattr(pairs and pairs.element_type, "tuple_types", ())
    key = given[0] if len(given) == 2 else typehints.Any
    return typehints.Tuple[key if is_groupable(key) else _AnyKey(), value]


def is_groupable(hint: Any) -> bool:
    if parts := getattr(hint, "tuple_types", None) or getattr(hint, "union_types", None):
        return all(map(is_groupable, parts))
    vague = isinstance(hint, typehints.AnyTypeConstraint | typehints.TupleSequenceConstraint)
    module = getattr(hint, "__module__", "")
    refused = module in ("datetime", "decimal", "uuid", "numpy") or hint is Timestamp
    return hint in _PLAIN or not (vague or refused)


def with_key_coder(pairs: beam.PCollection, label: str = "Keys") -> beam.PCollection:
    """The same pairs, which Beam can group whatever their keys."""
    given: Any = getattr(pairs.element_type, "tuple_types", ())
    if len(given) == 2 and (isinstance(given[0], _AnyKey) or is_groupable(given[0])):
        return pairs
    typed = beam.Map(checked_pair).with_input_types(typehints.Tuple[Any, Any])
    return pairs | label >> typed.with_output_types(pair_type(given[1] if given else Any))


def checked_pair(element: Any) -> tuple[Any, Any]:
    """A dict or a text of two items would unpack too, and be counted wrongly."""
    if not isinstance(element, tuple | list) or len(element) != 2:
        raise F0Error(
            f"expected (key, value), but found {type(element).__name__} {str(element)[:60]}: "
            "for rows, name their fields with key= and value="
        )
    return element[0], element[1]
