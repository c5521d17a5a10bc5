"""How batches of rows and tables of sketches are encoded, where one leaves its worker."""

import pickle
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.typehints import typehints

from f0beam.sketches.hashing.elements import Caseless, Columns
from f0beam.sketches.rows import KeyedBatch, SetRows
from f0beam.sketches.storage.codec import StoredRun
from f0beam.sketches.table import SketchTable


class BatchCoder(beam.coders.Coder):
    """For its counters, Beam measures a sample of every step's elements, by default by encoding
    them. To pickle a batch, with its plan, takes longer than to count it, and to pickle a table
    takes as much memory again."""

    def encode(self, value: Any) -> bytes:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)

    def decode(self, encoded: bytes) -> Any:
        # Only this pipeline's own workers write these bytes.
        return pickle.loads(encoded)

    def estimate_size(self, value: Any) -> int:
        """A table, or a batch of columns, sets or stored sketches, is as large as its buffers."""
        if isinstance(value, SketchTable):
            return value.nbytes
        values = value.rows.values if isinstance(value, KeyedBatch) else None
        if isinstance(values, SetRows):
            return sum(batch.nbytes for batch in values)
        if isinstance(values, StoredRun):
            return sum(map(len, values.stored))
        columns = values.columns if isinstance(values, Columns) else [values]
        if all(isinstance(column, pa.Array | Caseless) for column in columns):
            return int(value.nbytes)
        return len(self.encode(value))

    def is_deterministic(self) -> bool:
        return False

    @classmethod
    def from_type_hint(cls, *_: Any) -> "BatchCoder":
        return cls()


class MostlyBatches(typehints.AnyTypeConstraint):
    """To Beam's type checks it is `Any`; it only chooses the coder."""


beam.coders.registry.register_coder(KeyedBatch, BatchCoder)
beam.coders.registry.register_coder(SketchTable, BatchCoder)
beam.coders.registry.register_coder(MostlyBatches, BatchCoder)
