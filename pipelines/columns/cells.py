"""A column of cells: an Arrow array, or a list where Arrow's types are too narrow."""

import decimal
import itertools
import re
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.sketches.hashing.arrays import text_buffers
from f0beam.sketches.kernels.keys import code_runs, flagged_rows, flags_of_codes

Cells: TypeAlias = pa.Array | list[Any]
Faults = dict[int, str]  # what is wrong, by row or by position
T = TypeVar("T")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class _Uuid(pa.ExtensionType):
    """Arrow's own type of UUIDs, for pyarrow before 18."""

    def __init__(self) -> None:
        super().__init__(pa.binary(16), "arrow.uuid")

    def __arrow_ext_serialize__(self) -> bytes:
        return b""

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type: pa.DataType, serialized: bytes) -> "_Uuid":
        return cls()

    def __hash__(self) -> int:
        return hash(self.extension_name)


UUID = pa.uuid() if hasattr(pa, "uuid") else _Uuid()


def is_text(of: pa.DataType) -> bool:
    return bool(
        pa.types.is_string(of) or pa.types.is_large_string(of) or pa.types.is_string_view(of)
    )


def is_binary(of: pa.DataType) -> bool:
    return "binary" in str(of) and not pa.types.is_nested(of)


def is_list(of: pa.DataType) -> bool:
    return "list" in str(of).partition("<")[0]


def member_type(of: pa.DataType) -> pa.DataType:
    while is_list(of):
        of = of.value_type
    return of


def repeats(of: pa.DataType) -> bool:
    """Whether a value of this type holds any number of others, as a list or a map does."""
    if pa.types.is_struct(of):
        return any(repeats(field.type) for field in of)
    return bool(pa.types.is_nested(of)) and not pa.types.is_run_end_encoded(of)


def is_uuid(of: pa.DataType) -> bool:
    return getattr(of, "extension_name", "") == "arrow.uuid"


def as_uuids(data: pa.Array) -> pa.Array:
    """Values of 16 bytes, in the type that tells them from any others."""
    return pa.ExtensionArray.from_storage(UUID, decoded(data).cast(pa.binary(16)))


def as_maps(pairs: pa.ListArray) -> pa.Array:
    """Lists of structs of a key and a value, as maps."""
    keys, items = pairs.values.flatten()
    absent = np.append(mask(pairs.is_null()), False)
    offsets = pa.array(np.asarray(pairs.offsets), pa.int32(), mask=absent)
    if keys.null_count:
        raise ValueError("a key of a map is null")
    # Arrow aborts if the keys so much as have a bitmap of nulls, which joining them drops.
    return pa.MapArray.from_arrays(offsets, pa.concat_arrays([keys]), items)


def as_pairs(maps: pa.MapArray) -> pa.Array:
    """Maps, as lists of structs of a key and a value."""
    of, buffers = pa.list_(maps.values.type), maps.buffers()[:2]
    return pa.Array.from_buffers(of, len(maps), buffers, offset=maps.offset, children=[maps.values])


def plain_type(of: pa.DataType) -> pa.DataType:
    """The type of the values themselves, however they are encoded."""
    if pa.types.is_dictionary(of) or pa.types.is_run_end_encoded(of):
        return plain_type(of.value_type)
    if isinstance(of, pa.BaseExtensionType):
        return pa.bool_() if of.extension_name == "arrow.bool8" else plain_type(of.storage_type)
    return of


def kind_of(of: pa.DataType) -> str:
    """What the values of a type are, whatever their width, unit or encoding."""
    of = plain_type(of)
    tests = {
        "null": pa.types.is_null,
        "text": is_text,
        "integer": pa.types.is_integer,
        "float": pa.types.is_floating,
        "decimal": pa.types.is_decimal,
        "boolean": pa.types.is_boolean,
        "date": pa.types.is_date,
        "timestamp": pa.types.is_timestamp,
        "time": pa.types.is_time,
        "duration": pa.types.is_duration,
        "bytes": is_binary,
    }
    return next((kind for kind, test in tests.items() if test(of)), "nested")


def constant(value: pa.Array, rows: int) -> pa.Array:
    """The one value of this array, for so many rows. It is held once, in a dictionary."""
    if value.null_count:
        return pa.nulls(rows)
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), value, safe=False)


def is_constant(column: pa.Array) -> bool:
    """Whether its encoding alone shows that every row has the same value."""
    if isinstance(column, pa.DictionaryArray):
        return len(column.dictionary) == 1 and not column.indices.null_count
    return bool(pa.types.is_null(column.type))


def has_few_entries(column: Cells) -> bool:
    """Whether it has a dictionary, and work on that is less than work on its rows."""
    return isinstance(column, pa.DictionaryArray) and len(column.dictionary) <= len(column)


def by_runs(column: Cells) -> Cells:
    """Text whose cells mostly repeat the one before, as times do, with an entry for each run."""
    if (
        isinstance(column, list)
        or column.type != pa.string()
        or column.null_count
        or not len(column)
    ):
        return column
    firsts, codes = np.empty(len(column) // 2, np.int64), np.empty(len(column), np.int32)
    count = code_runs(*text_buffers(column), firsts, codes)
    if count < 0:
        return column
    return pa.DictionaryArray.from_arrays(codes, column.take(firsts[:count]), safe=False)


def by_entry(column: pa.DictionaryArray, flags: np.ndarray) -> np.ndarray:
    """Each row's flag, given one for each entry of the dictionary. That of a null is False."""
    if column.indices.null_count:
        return mask(pa.array(flags).take(column.indices))
    indices = np.require(column.indices.to_numpy(), np.int32, ("C", "A"))
    found = np.empty(len(column), bool)
    flags_of_codes(indices, np.require(flags, bool, "C").view(np.uint8), found.view(np.uint8))
    return found


def rows_where(flags: np.ndarray) -> np.ndarray:
    """The numbers of the rows whose flag is set."""
    rows = np.empty(np.count_nonzero(flags), np.int64)
    flagged_rows(np.require(flags, bool, "C").view(np.uint8), rows)
    return rows


def faults_by_entry(column: pa.DictionaryArray, faults: Faults) -> Faults:
    """Each row's fault, given those of the entries of the dictionary."""
    if not faults:
        return {}
    entries = column.indices.cast(pa.int64()).fill_null(-1).to_numpy()
    rows = np.flatnonzero(np.isin(entries, list(faults)))
    return {row: faults[entries[row]] for row in rows.tolist()}


def with_entries(column: pa.DictionaryArray, entries: Cells) -> Cells:
    """The same rows, with other values in the dictionary."""
    if isinstance(entries, list):
        return [None if index is None else entries[index] for index in column.indices.to_pylist()]
    if entries.null_count == len(entries):
        return pa.nulls(len(column))
    indices = column.indices
    if entries.null_count:
        indices = pc.if_else(by_entry(column, mask(entries.is_valid())), indices, None)
    return pa.DictionaryArray.from_arrays(indices, entries, safe=False)


def decoded(values: Cells) -> pa.Array:
    """Without a dictionary or an extension type; and a list's numbers as their digits."""
    if isinstance(values, list):
        return pa.array(
            [None if v is None else format(decimal.Decimal(v), "f") for v in values], pa.string()
        )
    if isinstance(values, pa.DictionaryArray):
        values = values.dictionary_decode()
    return values.storage if isinstance(values, pa.ExtensionArray) else values


def trimmed(texts: pa.Array) -> pa.Array:
    """Without blanks around each cell; one of nothing else is null."""
    texts = texts.cast(pa.string())
    if _ends_are_visible(texts):
        return texts
    texts = pc.utf8_trim_whitespace(texts)
    return pc.if_else(pc.equal(texts, ""), None, texts)


def _ends_are_visible(texts: pa.StringArray) -> bool:
    """Whether every cell starts and ends with an ASCII character that is no blank."""
    if not len(texts):
        return True
    data, edges = text_buffers(texts)
    starts, ends = edges[:-1], edges[1:]
    if (starts == ends).any():
        return False
    signed = data.view(np.int8)  # so a byte that is not ASCII is negative
    return bool(min(signed.take(starts).min(), signed.take(ends - 1).min()) > ord(" "))


def mask(flags: pa.Array) -> np.ndarray:
    """Arrow's booleans as NumPy's, with a null as False."""
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False), bool)


def matching(texts: pa.Array, pattern: str) -> np.ndarray:
    """Which texts have a match of this regular expression. A null has none."""
    return mask(pc.match_substring_regex(texts, pattern))


def nulls(column: Cells) -> np.ndarray | None:
    """Which cells are null, or None if none is."""
    if isinstance(column, list):
        return np.array([value is None for value in column], bool)
    if isinstance(column, pa.DictionaryArray) and column.dictionary.null_count:
        return ~by_entry(column, mask(column.dictionary.is_valid()))
    return mask(column.is_null()) if column.null_count else None


def null_count(column: Cells) -> int:
    if isinstance(column, list):
        return sum(value is None for value in column)
    if isinstance(column, pa.DictionaryArray) and column.dictionary.null_count:
        return len(column) - int(by_entry(column, mask(column.dictionary.is_valid())).sum())
    return int(column.null_count)


def kept(column: Cells, keep: np.ndarray) -> Cells:
    if keep.all():
        return column
    return (
        list(itertools.compress(column, keep))
        if isinstance(column, list)
        else column.filter(pa.array(keep))
    )


def each_distinct(values: pa.Array, read: Callable[[Any], T]) -> tuple[list[T | None], np.ndarray]:
    """What `read` makes of each distinct value, with None for null; and each row's place in
    that."""
    coded = values if isinstance(values, pa.DictionaryArray) else values.dictionary_encode()
    results = [None if value is None else read(value) for value in coded.dictionary.to_pylist()]
    places = coded.indices.cast(pa.int64()).fill_null(len(results)).to_numpy()
    return [*results, None], places


def refused(values: pa.Array, results: list[Any], places: np.ndarray) -> list[int]:
    """The rows with a value, of which `each_distinct` made None."""
    failed = np.array([result is None for result in results])[places]
    return np.flatnonzero(failed & mask(values.is_valid())).tolist()


def number(cell: str) -> decimal.Decimal | None:
    if len(cell) > 4000 or len(cell.lower().partition("e")[2]) > 4:
        return None
    return decimal.Decimal(cell) if NUMBER.fullmatch(cell) else None


def whole_number(cell: str) -> int | None:
    value = number(cell)
    return int(value) if value is not None and value == value.to_integral_value() else None


def narrowest(integers: list[int | None]) -> Cells:
    for of in (pa.int64(), pa.uint64()):
        try:
            return pa.array(integers, of)
        except (OverflowError, pa.ArrowInvalid):
            continue
    return integers
