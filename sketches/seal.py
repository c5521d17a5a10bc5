"""How the bytes of a sketch start and end, which tells them from any other bytes."""

from typing import Any

import pyarrow as pa
from xxhash import xxh3_64_digest as checksum

from f0beam.sketches.errors import warn

MAGIC = b"F0SK"


def is_sketch(start: bytes) -> bool:
    return start[:4] == MAGIC


def is_sealed(data: bytes) -> bool:
    """Whether the bytes end with the checksum of the rest."""
    return data.endswith(checksum(memoryview(data)[:-8]))


def first_value(column: Any) -> Any:
    """The first value of a list or an array that is not null, or None."""
    if isinstance(column, pa.RecordBatch | pa.Table):
        column = column.column(0)
    if isinstance(column, pa.Array | pa.ChunkedArray) and column.null_count:
        first = column.is_valid().index(True).as_py()  # so that Python walks over no nulls
        if first < 0:
            return None
        column = column[first:]
    for cell in column:
        value = cell.as_py() if isinstance(cell, pa.Scalar) else cell
        if value is not None:
            return value
    return None


def is_whole_sketch(value: object) -> bool:
    """Whether a value is the bytes of a sketch. With the checksum, it is not so by chance."""
    if not isinstance(value, bytes | bytearray | memoryview):
        return False
    data = bytes(value)
    return is_sketch(data) and is_sealed(data)


def warn_of_sketches(values: Any) -> None:
    """Warn if these values, which were counted as bytes, are stored sketches."""
    if hasattr(values, "__len__") and is_whole_sketch(first_value(values)):
        warn(
            "the values are the bytes of sketches, and each is counted as one value: to count what "
            "they hold, use MergeSketches and ExtractEstimates, or merge_bytes without Beam"
        )
