"""The columns of an Iceberg table, from pyiceberg's schema."""

import uuid
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
from pyiceberg import types
from pyiceberg.schema import Schema
from pyiceberg.table.metadata import TableMetadata
from pyiceberg.table.name_mapping import MappedField

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.lake import Chain, LakeColumn
from f0beam.pipelines.formats.tables import evolution
from f0beam.pipelines.formats.tables.columnar import UNCOUNTABLE

_SIMPLE: dict[type, pa.DataType] = {
    types.BooleanType: pa.bool_(),
    types.IntegerType: pa.int32(),
    types.LongType: pa.int64(),
    types.FloatType: pa.float32(),
    types.DoubleType: pa.float64(),
    types.DateType: pa.date32(),
    types.TimeType: pa.time64("us"),
    types.TimestampType: pa.timestamp("us"),
    types.TimestamptzType: pa.timestamp("us", "UTC"),
    types.TimestampNanoType: pa.timestamp("ns"),
    types.TimestamptzNanoType: pa.timestamp("ns", "UTC"),
    types.StringType: pa.string(),
    types.UUIDType: cells.UUID,
    types.BinaryType: pa.binary(),
    types.FixedType: pa.binary(),
    types.UnknownType: pa.null(),
}


def columns_of(metadata: TableMetadata, schema: Schema | None = None) -> tuple[LakeColumn, ...]:
    """Of this schema of the table, or of its current one."""
    mapping = metadata.name_mapping()
    fields = (metadata.schema() if schema is None else schema).fields
    return tuple(_column(field, mapping.root if mapping else ()) for field in fields)


def chains_by_id(metadata: TableMetadata) -> dict[int | None, Chain]:
    """Each field as the latest schema that has it has it: it may have been dropped since."""
    found: dict[int | None, Chain] = {}
    for schema in (metadata.schema(), *reversed(metadata.schemas)):
        for chain in evolution.chains(columns_of(metadata, schema)):
            found.setdefault(chain[-1].id, chain)
    return found


def _column(field: types.NestedField, mapping: Sequence[MappedField]) -> LakeColumn:
    """The `mapping` has the names of the fields at this depth, in files without field ids."""
    mapped = next((each for each in mapping if each.field_id == field.field_id), None)
    deeper = () if mapped is None else mapped.fields
    declared, inside = field.field_type, tuple[LakeColumn, ...]()
    if isinstance(declared, types.StructType):
        inside = tuple(_column(inner, deeper) for inner in declared.fields)
        of = pa.struct([(column.name, column.type) for column in inside])
    elif isinstance(declared, types.ListType):
        inside = (_column(declared.element_field, deeper),)
        of = pa.list_(inside[0].type)
    elif isinstance(declared, types.MapType):
        inside = _column(declared.key_field, deeper), _column(declared.value_field, deeper)
        of = pa.map_(inside[0].type, inside[1].type)
    elif isinstance(declared, types.DecimalType):
        of = pa.decimal128(declared.precision, declared.scale)
    else:
        of = _SIMPLE.get(type(declared), UNCOUNTABLE)
    default = None if field.initial_default is None else array_of(field.initial_default, of)
    names = () if mapped is None else tuple(mapped.names)
    holds = str(declared) if of == UNCOUNTABLE else ""
    return LakeColumn(field.name, of, names, field.field_id, inside, default, holds)


def array_of(value: Any, of: pa.DataType) -> pa.Array:
    """An array of one value, as pyiceberg gives a partition's or a default."""
    if isinstance(value, uuid.UUID):
        value = value.bytes
    if cells.is_uuid(of):
        return cells.as_uuids(pa.array([value], pa.binary(16)))
    return pa.array([value], of)
