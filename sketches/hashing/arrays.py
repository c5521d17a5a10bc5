"""Arrow arrays without the layouts that most of Arrow's own functions do not take."""

import datetime
import numbers
import uuid
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.sketches.errors import F0Error, IncompatibleSketches

_KINDS = (bool, numbers.Integral, numbers.Real, str, bytes, datetime.datetime, datetime.date)
WIDE_INTEGER = pa.decimal256(76)  # holds the integer keys that no type of 64 bits does
_VIEWS = {pa.string_view(): pa.string(), pa.binary_view(): pa.binary()}


def without_views(array: pa.Array) -> pa.Array:
    """The same values with no extension type, no run-end encoding and no string views."""
    if isinstance(array, pa.ExtensionArray):
        boolean = array.type.extension_name == "arrow.bool8"
        return array.storage.cast(pa.bool_()) if boolean else without_views(array.storage)
    if isinstance(array, pa.RunEndEncodedArray):
        rows = np.arange(array.offset, array.offset + len(array))
        return without_views(array.values).take(np.searchsorted(array.run_ends, rows, "right"))
    if isinstance(array, pa.StructArray) and array.type.num_fields:
        fields = list(map(without_views, array.flatten()))
        names = [field.name for field in array.type]
        return pa.StructArray.from_arrays(fields, names, mask=array.is_null())
    if isinstance(array, pa.DictionaryArray):
        entries = without_views(array.dictionary)
        same = entries.type == array.dictionary.type
        return array if same else pa.DictionaryArray.from_arrays(array.indices, entries, safe=False)
    try:
        return array.cast(_VIEWS[array.type]) if array.type in _VIEWS else array
    except pa.ArrowNotImplementedError:  # before pyarrow 18
        return pa.array(array.to_pylist(), _VIEWS[array.type])


def text_buffers(texts: pa.StringArray) -> tuple[np.ndarray, np.ndarray]:
    """Its bytes, and where among them each text starts and the last one ends."""
    _, offsets, data = texts.buffers()
    edges = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    return np.frombuffer(data or b"", np.uint8), edges


def arrow_column(values: list[Any]) -> pa.Array:
    """Python's values of one kind. Arrow alone would turn integers beside floats into floats."""
    classes = {type(value) for value in values if value is not None}
    kinds = {next((k for k in _KINDS if issubclass(cls, k)), cls) for cls in classes}
    if len(kinds) > 1:
        names = " and ".join(sorted(cls.__name__ for cls in classes))
        raise IncompatibleSketches(f"a key column holds one kind of value, not {names}")
    if kinds == {uuid.UUID}:
        values = [value and str(value) for value in values]
    try:
        return pa.array(values)
    except OverflowError:
        return pa.array(
            values,
            WIDE_INTEGER
            if min(filter(None, values)) < 0 or max(filter(None, values)) >> 64
            else pa.uint64(),
        )
    except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
        raise F0Error(f"these values cannot be a key column: {error}") from None
