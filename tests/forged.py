"""Stored sketches that are valid, and as large in memory as can be for their bytes."""

import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from f0beam.sketches import Estimation, Minimum
from f0beam.sketches.storage import codec


def _sealed(sketch, body):
    data = codec.read_header(sketch.to_bytes()).data + body
    return data + xxhash.xxh3_64_digest(data)


def full_compact(epsilon, step=120):
    """Its first ten levels are full, so it has nothing to code."""
    code = (1 << 23).to_bytes(4, "big")
    return _sealed(Estimation(epsilon, profile="compact"), bytes([0, 0, step, 10, 10]) + code)


def level_registers(epsilon):
    sketch = Estimation(epsilon)
    return _sealed(sketch, bytes(2) + bytes([20]) * sketch.threshold)


def full_minimum(epsilon):
    sketch = Minimum(epsilon)
    values = np.arange(1, sketch.threshold + 1, dtype="<u8") << np.uint64(32)
    return _sealed(sketch, struct.pack("<HI", 8, 2 * sketch.threshold - 1) + values.tobytes())


def dense_theta(count):
    """Of serial version 4, with the hashes from 1 to `count`."""
    seed_hash = Minimum().to_theta()[6:8]
    head = bytes([1, 4, 3, 1, 4, 0x1A]) + seed_hash + count.to_bytes(4, "little")
    return head + b"\xff" * -(-count // 8)


def repeated(path, data, rows, first=None, **options):
    """A table with this sketch under so many keys, or with another `first`."""
    entries = [first, data] if first else [data]
    indices = np.minimum(np.arange(rows, dtype=np.int32), len(entries) - 1)
    sketches = pa.DictionaryArray.from_arrays(indices, entries)
    if options.get("use_dictionary") is False:
        sketches = sketches.cast(pa.binary())
    table = pa.table({"k": np.arange(rows), "sketch": sketches})
    pq.write_table(table, path, compression="zstd", store_schema=False, **options)
    return path
