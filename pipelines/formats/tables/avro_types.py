"""An Avro schema as Arrow's types, and decoded values as Arrow's arrays.

fastavro is given a `raw` schema with the same encoding, in which nothing can fail to convert: no
logical type, no enum and no string. Only the columns that are wanted are then converted, here.
"""

import decimal
import io
import struct
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import fastavro
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells, convert
from f0beam.pipelines.formats.tables.columnar import FIELD_ID, UNCOUNTABLE
from f0beam.sketches.errors import F0Error
from f0beam.sketches.limits import MAX_COLUMNS

_PLAIN = {
    "null": pa.null(),
    "boolean": pa.bool_(),
    "int": pa.int64(),
    "long": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "bytes": pa.binary(),
    "fixed": pa.binary(),
}
_UNITS = {"millis": "ms", "micros": "us", "nanos": "ns"}
# By logical type and the type beneath it. On any other, the specification has it ignored.
_TEMPORAL = {
    ("date", "int"): pa.date32(),
    ("time-millis", "int"): pa.time32("ms"),
    ("time-micros", "long"): pa.time64("us"),
    **{(f"timestamp-{name}", "long"): pa.timestamp(u, "UTC") for name, u in _UNITS.items()},
    **{(f"local-timestamp-{name}", "long"): pa.timestamp(u) for name, u in _UNITS.items()},
}
_MOST_DIGITS = 76  # of Arrow's decimals
_BIG_DECIMAL = {
    "type": "record",
    "name": "parts",
    "fields": [{"name": "digits", "type": "bytes"}, {"name": "scale", "type": "int"}],
}


class Node:
    """A type of the schema. It is `mixed` if its values are of several kinds, and so are text."""

    type: pa.DataType
    mixed = False
    size = 1  # the columns that it gives

    def array(self, values: list[Any]) -> pa.Array:
        """Raises `ValueError` or an error of Arrow's, if a value is none of the type."""
        raise NotImplementedError


@dataclass
class Scalar(Node):
    """Arrow builds the values as `built`, after `read` if there is one, and casts them."""

    type: pa.DataType
    built: pa.DataType | None = None
    read: Callable[[Any], Any] | None = None

    def array(self, values: list[Any]) -> pa.Array:
        if self.read is not None:
            values = [None if value is None else self.read(value) for value in values]
        array = pa.array(values, self.built or self.type)
        return cells.as_uuids(array) if cells.is_uuid(self.type) else array.cast(self.type)


class Opaque(Node):
    """A record inside itself."""

    type = UNCOUNTABLE

    def array(self, values: list[Any]) -> pa.Array:
        return pa.nulls(len(values), self.type)


class List(Node):
    def __init__(self, items: Node) -> None:
        self.items = items
        self.type, self.mixed, self.size = pa.list_(items.type), items.mixed, items.size

    def array(self, values: list[Any]) -> pa.Array:
        offsets, members = [0], list[Any]()
        for value in values:
            members += value or ()
            offsets.append(len(members))
        absent = pa.array([value is None for value in values], pa.bool_())
        return pa.ListArray.from_arrays(
            pa.array(offsets, pa.int32()), self.items.array(members), mask=absent
        )


class Map(Node):
    """A value is a list of records, each with a `key` and a `value`."""

    def __init__(self, items: Node) -> None:
        self.pairs = List(Record({"key": Scalar(pa.string(), pa.binary()), "value": items}))
        self.type, self.mixed = pa.map_(pa.string(), items.type), items.mixed

    def array(self, values: list[Any]) -> pa.Array:
        return cells.as_maps(self.pairs.array(values))


class Record(Node):
    """`ids` are the numbers that Iceberg gives the fields."""

    def __init__(self, fields: dict[str, Node], ids: dict[str, int] | None = None) -> None:
        self.fields, self.ids = fields, ids or {}
        self.mixed = any(node.mixed for node in fields.values())
        self.size = 1 + sum(node.size for node in fields.values())
        if self.size > MAX_COLUMNS:
            raise F0Error(f"its schema has over {MAX_COLUMNS:,} fields, which is the limit")
        self.type = pa.struct([self._field(name) for name in fields])

    def _field(self, name: str) -> pa.Field:
        metadata = {FIELD_ID: str(self.ids[name])} if name in self.ids else None
        return pa.field(name, self.fields[name].type, metadata=metadata)

    def array(self, values: list[Any]) -> pa.Array:
        if not self.fields:
            return pa.array([None if value is None else {} for value in values], self.type)
        arrays = [node.array(inside(values, name)) for name, node in self.fields.items()]
        absent = pa.array([value is None for value in values], pa.bool_())
        return pa.StructArray.from_arrays(arrays, fields=list(self.type), mask=absent)


class Union(Node):
    """Two or more types beside null. A value is {the number of its branch: the value itself}."""

    def __init__(self, branches: dict[str, Node]) -> None:
        self.branches = branches
        self.size = sum(node.size for node in branches.values())
        types = {node.type for node in branches.values()}
        if any(pa.types.is_nested(of) for of in types):
            self.type = UNCOUNTABLE
        elif any(node.mixed for node in branches.values()) or len(types) > 1:
            floats = all(map(pa.types.is_floating, types))
            self.type, self.mixed = (pa.float64(), False) if floats else (pa.string(), True)
        else:
            self.type = types.pop()

    def array(self, values: list[Any]) -> pa.Array:
        if self.type == UNCOUNTABLE:
            return pa.nulls(len(values), self.type)
        arrays = [node.array(inside(values, key)) for key, node in self.branches.items()]
        if self.mixed:
            return pc.coalesce(*map(_as_text, arrays))
        merged = pc.coalesce(*(cells.decoded(a).cast(cells.plain_type(self.type)) for a in arrays))
        return cells.as_uuids(merged) if cells.is_uuid(self.type) else merged


class Records(Record):
    """A union of records is one record with the fields of them all. As a whole it is mixed."""

    def __init__(self, branches: dict[str, Record]) -> None:
        by_name: dict[str, dict[str, Node]] = {}
        for key, record in branches.items():
            for name, node in record.fields.items():
                by_name.setdefault(name, {})[key] = node
        super().__init__({name: _union_of(own) for name, own in by_name.items()})
        self.mixed = True

    def array(self, values: list[Any]) -> pa.Array:
        return super().array(self.merged(values))

    @staticmethod
    def merged(values: list[Any]) -> list[Any]:
        """Each field of a value is given the branch that the value as a whole had."""
        records = []
        for value in values:
            ((key, record),) = value.items() if value else [("", None)]
            records.append(record and {name: {key: cell} for name, cell in record.items()})
        return records


def inside(values: list[Any], name: str) -> list[Any]:
    return [None if value is None else value.get(name) for value in values]


def _union_of(branches: dict[str, Node]) -> Node:
    records = {key: node for key, node in branches.items() if type(node) is Record}
    return Records(records) if len(records) == len(branches) else Union(branches)


def _as_text(values: pa.Array) -> pa.Array:
    faults: cells.Faults = {}
    texts = convert.convert(values, "text", "the union", faults)
    for fault in faults.values():
        raise ValueError(fault)
    return cells.decoded(texts).cast(pa.string())


@dataclass(frozen=True)
class Typed:
    """A part of a schema: how to convert its values, and what to tell fastavro that it is."""

    node: Node
    raw: Any


@dataclass
class Translator:
    """Knows the named types so far, by their full names. Each gets a plain name in the raw one."""

    named: dict[str, Typed] = field(default_factory=dict)
    count: int = 0

    def translate(self, schema: Any, namespace: str = "") -> Typed:
        if isinstance(schema, list):
            return self._union(schema, namespace)
        if isinstance(schema, str):
            schema = {"type": schema}
        kind = schema["type"]
        if not isinstance(kind, str):
            return self.translate(kind, namespace)
        if kind in ("record", "error", "enum", "fixed"):
            return self._define(schema, namespace)
        if kind == "array":
            items = self.translate(schema["items"], namespace)
            return Typed(List(items.node), {"type": "array", "items": items.raw})
        if kind == "map":  # its encoding is that of an array of pairs, whose keys need no decoding
            values = self.translate(schema["values"], namespace)
            pair = self._raw_record({"key": "bytes", "value": values.raw})
            return Typed(Map(values.node), {"type": "array", "items": pair})
        if kind in _PLAIN or kind == "string":
            return Typed(_scalar(schema), "bytes" if kind == "string" else kind)
        return self.named.get(f"{namespace}.{kind}") or self.named[kind]

    def _raw_name(self) -> str:
        self.count += 1
        return f"type{self.count}"

    def _raw_record(self, fields: dict[str, Any], name: str | None = None) -> dict[str, Any]:
        listed = [{"name": own, "type": raw} for own, raw in fields.items()]
        return {"type": "record", "name": name or self._raw_name(), "fields": listed}

    def _define(self, schema: dict[str, Any], namespace: str) -> Typed:
        own, _, short = schema["name"].rpartition(".")
        namespace = own or schema.get("namespace", namespace) or ""
        name, raw_name = f"{namespace}.{short}".removeprefix("."), self._raw_name()
        if schema["type"] == "enum":
            symbols = dict(enumerate(schema["symbols"]))
            self.named[name] = Typed(Scalar(pa.string(), read=symbols.__getitem__), "int")
            return self.named[name]
        if schema["type"] == "fixed":
            raw = {"type": "fixed", "name": raw_name, "size": schema["size"]}
            typed = Typed(_scalar(schema), raw)
        else:
            self.named[name] = Typed(Opaque(), raw_name)
            typed = self._record(schema["fields"], namespace, raw_name)
        self.named[name] = replace(typed, raw=raw_name)
        return typed

    def _record(self, fields: Sequence[dict[str, Any]], namespace: str, raw_name: str) -> Typed:
        typed = {each["name"]: self.translate(each["type"], namespace) for each in fields}
        if len(typed) < len(fields):
            raise ValueError("a record has two fields of one name")
        ids = {each["name"]: each["field-id"] for each in fields if "field-id" in each}
        node = Record({name: each.node for name, each in typed.items()}, ids)
        return Typed(node, self._raw_record({name: t.raw for name, t in typed.items()}, raw_name))

    def _union(self, schemas: list[Any], namespace: str) -> Typed:
        """A record of one field is encoded as that field, and shows which branch a value took."""
        typed = [self.translate(schema, namespace) for schema in schemas]
        branches = {str(n): each.node for n, each in enumerate(typed) if each.raw != "null"}
        if len(branches) < 2:
            node = next(iter(branches.values()), Scalar(pa.null()))
            return Typed(node, [each.raw for each in typed])
        raw = [
            self._raw_record({str(n): each.raw}) if str(n) in branches else "null"
            for n, each in enumerate(typed)
        ]
        return Typed(_union_of(branches), raw)


def _scalar(schema: dict[str, Any]) -> Scalar:
    kind, logical, size = schema["type"], schema.get("logicalType"), schema.get("size")
    if of := _TEMPORAL.get((str(logical), kind)):
        return Scalar(of, pa.int32() if kind == "int" else pa.int64())
    if logical == "uuid" and kind == "string":
        return Scalar(cells.UUID, pa.binary(16), lambda text: uuid.UUID(text.decode()).bytes)
    if logical == "uuid" and size == 16:
        return Scalar(cells.UUID, pa.binary(16))
    if logical == "duration" and size == 12:
        return Scalar(pa.string(), read=_duration)
    if logical == "big-decimal" and kind == "bytes":
        return Scalar(pa.string(), read=_big_decimal)
    if logical == "decimal" and kind in ("bytes", "fixed"):
        precision, scale = schema.get("precision", 0), schema.get("scale", 0)
        whole = isinstance(precision, int) and isinstance(scale, int)
        if whole and precision > 0 and 0 <= scale <= precision:
            of = pa.decimal256(min(precision, _MOST_DIGITS), min(scale, _MOST_DIGITS))
            return Scalar(of, read=lambda data: _decimal(data, scale))
    return Scalar(pa.string(), pa.binary()) if kind == "string" else Scalar(_PLAIN[kind])


def _decimal(data: bytes, scale: int) -> decimal.Decimal:
    return decimal.Decimal(f"{int.from_bytes(data, 'big', signed=True)}e{-scale}")


def _big_decimal(data: bytes) -> str:
    """Each value has a scale of its own, which no type of Arrow's has. So it is its one text."""
    parts: Any = fastavro.schemaless_reader(io.BytesIO(data), _BIG_DECIMAL, None)
    if abs(parts["scale"]) > 1000:
        raise ValueError("its scale is over 1,000")
    text = format(_decimal(parts["digits"], parts["scale"]), "f")
    return text.rstrip("0").rstrip(".") if "." in text else text


def _duration(data: bytes) -> str:
    """As ISO 8601 writes it, since a month is no number of days, nor a day of seconds."""
    months, days, milliseconds = struct.unpack("<III", data)
    return f"P{months}M{days}DT{decimal.Decimal(milliseconds) / 1000}S"
