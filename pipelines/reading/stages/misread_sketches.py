"""Warns of stored sketches that are counted as if they were plain values."""

from dataclasses import dataclass

from f0beam.pipelines.formats.batch import Batch
from f0beam.sketches.seal import first_value, is_whole_sketch


@dataclass(frozen=True)
class NoteSketches:
    name: str

    def __call__(self, batch: Batch) -> Batch:
        if not is_whole_sketch(first_value(batch.columns[self.name])):
            return batch
        return batch.warning(
            f"{batch.file.name}: {self.name!r} holds sketches, and each is counted as one value: "
            "to count what they hold, use `f0 merge`, or ReadSketches and MergeSketches"
        )
