"""How batches of rows are encoded, on the rare occasion that one leaves its worker."""

import pickle
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.typehints import typehints

from f0beam.sketches.hashing.elements import Columns
from f0beam.sketches.rows import KeyedBatch, SetRows


class BatchCoder(beam.coders.Coder):
    """For its counters, Beam measures a sample of every step's elements, by default by encoding
    them. To pickle a batch, with its plan, takes longer than to count it."""

    def encode(self, value: Any) -> bytes:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)

    def decode(self, encoded: bytes) -> Any:
        # Only this pipeline's own workers write these bytes.
        return pickle.loads(encoded)

    def estimate_size(self, value: Any) -> int:
        """A batch of plain values or of sets is taken to be as large as its buffers."""
        values = value.rows.values if isinstance(value, KeyedBatch) else None
        if isinstance(values, SetRows):
            return sum(batch.nbytes for batch in values)
        columns = values.columns if isinstance(values, Columns) else [values]
        if all(isinstance(column, pa.Array) for column in columns):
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
beam.coders.registry.register_coder(MostlyBatches, BatchCoder)
