"""`--explode`: a row for each member of a list."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.batch import Batch
from f0beam.sketches.hashing.arrays import without_views


def explode(batch: Batch) -> Batch:
    """An empty list leaves one row, with a null. Two columns of lists give every pair."""
    for name in list(batch.columns):
        while not isinstance(lists := batch.columns[name], list) and cells.is_list(lists.type):
            sizes = pc.list_value_length(lists).fill_null(0).to_numpy().astype(np.int64)
            parents = np.repeat(np.arange(len(lists)), np.maximum(sizes, 1))
            empty = sizes[parents] == 0
            places = pa.array(np.cumsum(~empty) - 1, mask=empty)
            members = without_views(lists.flatten()).take(places)
            batch = batch.without_columns([name]).take(parents).with_columns({name: members})
    return batch
