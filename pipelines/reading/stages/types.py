"""`--type`: columns in the types that the call gives them."""

from dataclasses import dataclass, replace

import numpy as np

from f0beam.pipelines.columns import convert
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.columns.times import UTC, Clock
from f0beam.pipelines.formats.batch import Batch


@dataclass(frozen=True)
class Conversion:
    column: str
    kind: str
    clock: Clock = UTC


@dataclass(frozen=True)
class Types:
    """A cell that does not fit its type becomes null, and a doubt about its row."""

    conversions: tuple[Conversion, ...]

    def __call__(self, batch: Batch) -> Batch:
        for each in self.conversions:
            faults: Faults = {}
            values = batch.columns[each.column]
            values = convert.convert(values, each.kind, each.column, faults, each.clock)
            batch = batch.with_columns({each.column: values}).doubting(each.column, faults)
        return batch


def reject_doubts(batch: Batch) -> Batch:
    """The rows in doubt that no condition has left out are bad rows."""
    if not batch.doubts:
        return batch
    doubts: Faults = {}
    for own in batch.doubts.values():
        doubts = own | doubts
    rows = np.flatnonzero(np.isin(batch.positions, list(doubts))).tolist()
    faults = {row: doubts[int(batch.positions[row])] for row in rows}
    return replace(batch, doubts={}).rejecting(faults)
