"""The private state of the CombineFns, and how it is encoded between workers."""

import pickle
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.metrics import Metrics

from f0beam.sketches import codec
from f0beam.sketches.column import Column
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing.elements import ARRAYS
from f0beam.sketches.parameters import Spec
from f0beam.sketches.sets.batch import Batch, StructuredSet
from f0beam.sketches.sets.cnf import Formulas
from f0beam.sketches.sketch import Sketch, from_bytes

PLAIN = frozenset((int, str, bytes, float, tuple))  # the usual classes of single elements
BUFFER = 4096
FEW_ROWS = 64  # so few travel as they are, which is smaller and quicker than their sketch
_FIRST = np.zeros(1, np.int64)
_COUNTERS = {
    name: Metrics.counter("f0beam", name)
    for name in ("rows", "nulls", "sets", "terms", "terms_pruned")
}


def count(**amounts: int) -> None:
    """Add to Beam's counters in the namespace "f0beam"."""
    for name, amount in amounts.items():
        if amount:
            _COUNTERS[name].inc(amount)


def count_work(column: Column) -> None:
    """Move a column's tallies to Beam's counters."""
    count(nulls=column.nulls, terms=column.sets, terms_pruned=column.pruned)
    column.nulls = column.sets = column.pruned = 0


class Accumulator:
    """Rows that wait to be hashed in bulk, and the sketch of the others, once there are any.

    The first `counted` rows are in Beam's counters. A `partial` sketch lacks some repetitions,
    which another worker is searching.
    """

    __slots__ = ("column", "counted", "partial", "rows")

    def __init__(
        self, rows: list[Any], column: Column | None = None, partial: bool = False
    ) -> None:
        self.rows, self.counted, self.column, self.partial = rows, len(rows), column, partial

    def __reduce__(self) -> tuple[Any, ...]:
        if self.column is None or self.partial:
            return Accumulator, (self.rows, self.column, self.partial)
        return _restore, (self.rows, next(codec.encode(self.column)))

    def _column(self, spec: Spec) -> Column:
        if self.column is None:
            self.column = Column(spec)
        return self.column

    def count_rows(self) -> None:
        if len(self.rows) > self.counted:
            count(rows=len(self.rows) - self.counted)
            self.counted = len(self.rows)

    def flush(self, spec: Spec) -> Column:
        column = self._column(spec)
        if self.rows:
            self.count_rows()
            column.update(self.rows)
            self.rows, self.counted = [], 0
            count_work(column)
        return column

    def add(self, spec: Spec, value: Any) -> None:
        """Take anything but a plain element."""
        if value is None:
            count(rows=1, nulls=1)
        elif isinstance(value, Sketch):
            self._column(spec).merge(value._column, _FIRST)
        elif isinstance(value, Formulas):
            self.partial |= value.shares > 1
            self._column(spec).add_sets([value])
        elif isinstance(value, (list, *ARRAYS)) or type(value).__name__ in ("Series", "DataFrame"):
            count(rows=len(value))
            self._column(spec).update(value)
            count_work(self._column(spec))
        else:
            self.rows.append(value)
            if isinstance(value, StructuredSet | Batch):
                count(sets=1)
                if hasattr(value, "__len__") and len(value) > FEW_ROWS:
                    self.flush(spec)

    def merge(self, spec: Spec, other: "Accumulator") -> None:
        """Copy the other's content, which sliding windows may need again."""
        self.count_rows()
        self.rows += other.rows
        self.counted += other.counted
        if other.column is not None:
            self.partial |= other.partial
            self._column(spec).merge(other.column, _FIRST)
        if len(self.rows) >= BUFFER:
            self.flush(spec)

    def estimate(self, spec: Spec) -> Estimate:
        if self.column is None and spec.family == "ideal" and len(self.rows) < spec.rule.threshold:
            classes = set(map(type, self.rows))
            if classes == {int} or classes == {bytes} or (classes == {str} and _ascii(self.rows)):
                self.count_rows()
                return Estimate.exactly(len(set(self.rows)))
        return self.flush(spec).estimate(0)


def _ascii(texts: list[str]) -> bool:
    return all(map(str.isascii, texts))


def _restore(rows: list[Any], stored: bytes) -> Accumulator:
    return Accumulator(rows, from_bytes(stored)._column)


class AccumulatorCoder(beam.coders.Coder):
    """A few rows as Beam encodes them, or the sketch's bytes. No hash function travels."""

    def encode(self, accumulator: Accumulator) -> bytes:
        if accumulator.column is None:
            return b"R" + _ROWS.encode(accumulator.rows)
        if accumulator.rows or accumulator.partial:
            return b"P" + pickle.dumps(accumulator, pickle.HIGHEST_PROTOCOL)
        return next(codec.encode(accumulator.column))

    def decode(self, encoded: bytes) -> Accumulator:
        if encoded[:1] == b"R":
            return Accumulator(_ROWS.decode(encoded[1:]))
        # Only this pipeline's own workers write these bytes; stored sketches never come this way.
        return pickle.loads(encoded[1:]) if encoded[:1] == b"P" else _restore([], encoded)

    def is_deterministic(self) -> bool:
        return False

    def to_type_hint(self) -> type:
        return Accumulator


_ROWS = beam.coders.FastPrimitivesCoder()
