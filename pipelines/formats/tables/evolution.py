"""From the columns that a data file was written with to those that its table has now."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.lake import Chain, LakeColumn
from f0beam.pipelines.formats.tables.columnar import FIELD_ID, UNCOUNTABLE
from f0beam.sketches.errors import F0Error
from f0beam.sketches.hashing.arrays import without_views

_ID_KEYS = (FIELD_ID, b"iceberg.id")  # the second is ORC's
_WIDER = {("integer", "float"), ("integer", "decimal"), ("date", "timestamp"), ("bytes", "text")}


def chains(columns: Sequence[LakeColumn], prefix: Chain = ()) -> Iterator[Chain]:
    """Each column, and each field inside a struct."""
    for column in columns:
        yield (*prefix, column)
        if pa.types.is_struct(column.type):
            yield from chains(column.inside, (*prefix, column))


def stored_fields(chain: Chain, fields: Sequence[pa.Field]) -> list[pa.Field]:
    """The file's field for each link of the chain, as far as the file has them."""
    found = []
    for column in chain:
        place = _place_of(column, fields)
        if place is None:
            break
        found.append(fields[place])
        fields = list(found[-1].type) if pa.types.is_struct(found[-1].type) else []
    return found


def has_ids(fields: Sequence[pa.Field]) -> bool:
    return any(_id_of(field) is not None for field in fields)


def _id_of(field: pa.Field) -> int | None:
    metadata = field.metadata or {}
    return next((int(metadata[key]) for key in _ID_KEYS if key in metadata), None)


def _place_of(column: LakeColumn, fields: Sequence[pa.Field]) -> int | None:
    if column.id is not None and has_ids(fields):
        return next((p for p, field in enumerate(fields) if _id_of(field) == column.id), None)
    names = [field.name for field in fields]
    exact = [names.index(name) for name in column.stored_as if name in names]
    if exact:
        return exact[0]
    folded = {name.casefold() for name in column.stored_as}
    return next((place for place, name in enumerate(names) if name.casefold() in folded), None)


def absent(column: LakeColumn, rows: int) -> pa.Array:
    """A column that the file does not have."""
    if column.default is None:
        return pa.nulls(rows, cells.plain_type(column.type))
    return pa.repeat(without_views(column.default)[0], rows)


def conformed(values: pa.Array, stored: pa.DataType, column: LakeColumn) -> pa.Array:
    """Values that the file declares as `stored`, with the type and the fields of the column."""
    if pa.types.is_struct(column.type) and pa.types.is_struct(values.type):
        return _conformed_struct(values, stored, column)
    if cells.is_list(column.type) and cells.is_list(values.type):
        members = conformed(without_views(values.flatten()), stored.value_type, column.inside[0])
        return _in_lists(members, values)
    if column.inside and pa.types.is_map(column.type) and pa.types.is_nested(values.type):
        return _conformed_map(values, stored, column)
    return widened(values, column)


def _conformed_map(values: pa.Array, stored: pa.DataType, column: LakeColumn) -> pa.Array:
    """Avro has only maps of text, so Iceberg writes the others there as lists of pairs."""
    pairs = cells.as_pairs(values) if pa.types.is_map(values.type) else values
    parts = zip(pairs.flatten().flatten(), stored.field(0).type, column.inside, strict=True)
    arrays = [conformed(without_views(own), field.type, inner) for own, field, inner in parts]
    return cells.as_maps(_in_lists(pa.StructArray.from_arrays(arrays, ["key", "value"]), pairs))


def _in_lists(members: pa.Array, lists: pa.Array) -> pa.Array:
    """In place of the members of these lists."""
    sizes = pc.list_value_length(lists).fill_null(0).cast(pa.int32())
    offsets = pa.concat_arrays([pa.array([0], pa.int32()), pc.cumulative_sum(sizes)])
    return pa.ListArray.from_arrays(offsets, members, mask=lists.is_null())


def _conformed_struct(values: pa.Array, stored: pa.DataType, column: LakeColumn) -> pa.Array:
    fields, children, arrays = list(stored), values.flatten(), []
    for inner in column.inside:
        place = _place_of(inner, fields)
        if place is None or inner.type == UNCOUNTABLE:
            arrays.append(absent(inner, len(values)))
        else:
            arrays.append(conformed(children[place], fields[place].type, inner))
    names = [inner.name for inner in column.inside]
    return pa.StructArray.from_arrays(arrays, names, mask=values.is_null())


def widened(values: pa.Array, column: LakeColumn) -> pa.Array:
    """Single values in the column's type. Text and bytes keep their encoding."""
    of = cells.plain_type(column.type)
    found, kind = cells.kind_of(values.type), cells.kind_of(of)
    if found == kind and kind in ("text", "bytes"):
        return values
    if found == "null":
        return pa.nulls(len(values), of)
    if (found, kind) == ("integer", "time"):  # Iceberg's ORC files hold one as a number
        return values.cast(pa.int64()).cast(of)
    if found != kind and (found, kind) not in _WIDER:
        raise F0Error(f"it holds {column.name!r} as {values.type}, and its table as {of}")
    if (found, kind) == ("integer", "decimal"):  # Arrow asks for room for any integer of the type
        values = values.cast(pa.decimal256(76, of.scale))
    # Readers of a table drop the nanoseconds of an old int96 time.
    return cells.decoded(values).cast(of, safe=found != "timestamp")
