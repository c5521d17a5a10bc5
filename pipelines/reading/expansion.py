"""Holds what stored sketches decode to against the size of their files, before they are decoded.

A few bytes can stand for a full compact sketch, and Parquet packs a repeated one into almost none.
"""

from f0beam.pipelines.formats.file import File
from f0beam.sketches.limits import Expansion
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.storage import codec


class DecodedBytes:
    """Of one of a job's `splits`, which is one of so many `parts` of its file."""

    def __init__(self, limit: Expansion, file: File, parts: int, splits: int) -> None:
        self._limit, self._size, self._parts, self._splits = limit, file.size, parts, splits
        self._total = 0
        self._merged: dict[bytes, int] = {}  # the largest of those that have no key, by header

    def add(self, batch: KeyedBatch) -> None:
        """Raises once the split is over its share. Sketches without keys are not held apart, so
        only their own bytes add up."""
        run = batch.rows.values
        if not isinstance(run, codec.StoredRun):
            return
        sizes = list(codec.decoded_sizes(run))
        if batch.keys:
            self._total += sum(sizes)
        else:
            self._total += sum(map(min, sizes, map(len, run.stored)))
            self._merged[run.header.data] = max(self._merged.get(run.header.data, 0), *sizes)
            self._limit.check(sum(self._merged.values()), self._size)
        self._limit.check(self._total, self._size // self._parts, self._splits)
