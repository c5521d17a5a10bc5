"""Leaves out the rows at the top of an excerpt, which an earlier one has counted."""

import bisect
from dataclasses import replace

import numpy as np

from f0beam.pipelines.formats.batch import Batch


def after_line(batch: Batch, last: int) -> Batch:
    """The rows, and the bad rows, that lie below this line of their span."""
    positions = np.sort(np.append(batch.positions, np.array(list(batch.bad), np.int64)))
    above = bisect.bisect_right(positions, last, key=lambda at: batch.origin.describe(int(at))[0])
    if not above:
        return batch
    edge = positions[above - 1]
    bad = {position: fault for position, fault in batch.bad.items() if position > edge}
    return replace(batch.where(batch.positions > edge), bad=bad)
