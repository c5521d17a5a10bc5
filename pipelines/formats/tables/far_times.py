"""Times in years that 64 bits of nanoseconds cannot reach: ORC's, and Parquet's int96."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.scan import Projection

_LOSSY = "its time has nanoseconds in a year that Arrow cannot hold them in"


@dataclass(frozen=True)
class _Ticks:
    """Some times read in two units, and the row of each."""

    nanoseconds: np.ndarray
    microseconds: np.ndarray
    rows: np.ndarray


def has_times(of: pa.DataType) -> bool:
    inside = (of.field(place).type for place in range(of.num_fields))
    return bool(pa.types.is_timestamp(of)) or any(map(has_times, inside))


def unwrapped(
    batch: Batch, coarse: Mapping[str, pa.Array], projection: Projection
) -> Iterator[Batch]:
    """`batch` was read in nanoseconds, which wrap round in far years, and `coarse` has the same
    columns in microseconds. Rows with such a year come from those, in a batch of their own."""
    far = np.zeros(len(batch), bool)
    lossy = np.zeros(len(batch), bool)
    fine = batch.columns
    for wanted in projection.columns:
        name = wanted.name
        if fine[name].type == coarse[name].type:
            continue
        for ticks in _ticks(fine[name], coarse[name], np.arange(len(batch))):
            far[ticks.rows[np.abs(ticks.microseconds) >= 2**63 // 1000]] = True
            if not wanted.instant:
                lossy[ticks.rows[ticks.nanoseconds != ticks.microseconds * 1000]] = True
    yield batch.where(~far)
    if far.any():
        rest = replace(batch, columns=coarse).where(far)
        yield rest.rejecting(dict.fromkeys(np.flatnonzero(lossy[far]).tolist(), _LOSSY))


def _ticks(fine: pa.Array, coarse: pa.Array, rows: np.ndarray) -> Iterator[_Ticks]:
    """Of each leaf of times, however it is nested."""
    if pa.types.is_struct(fine.type):
        for ours, theirs in zip(fine.flatten(), coarse.flatten(), strict=True):
            if ours.type != theirs.type:
                yield from _ticks(ours, theirs, rows)
    elif pa.types.is_nested(fine.type):
        parents = fine.value_parent_indices().to_numpy()
        yield from _ticks(fine.flatten(), coarse.flatten(), rows[parents])
    else:
        yield _Ticks(_numbers(fine), _numbers(coarse), rows)


def _numbers(times: pa.Array) -> np.ndarray:
    return np.asarray(times.cast(pa.int64()).fill_null(0))
