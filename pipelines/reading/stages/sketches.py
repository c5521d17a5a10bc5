"""Stored sketches: from their cells to their bytes, and from those to what a merge takes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.batch import SKETCHES, Batch
from f0beam.pipelines.formats.faults import Unreadable
from f0beam.pipelines.formats.stored import from_text
from f0beam.sketches import F0Error, Minimum
from f0beam.sketches.rows import KeyedBatch, RowBatch
from f0beam.sketches.state.keys import Keys
from f0beam.sketches.storage import codec

_EMPTY_THETA = bytes([1, 3, 3, 0, 0, 0x1E, 0, 0])


@dataclass(frozen=True)
class DecodeSketches:
    """Makes the column of sketches a list of their bytes. With `theta`, the arguments of
    `Minimum.from_theta`, the cells are DataSketches' sketches, and a null is an empty one."""

    theta: Mapping[str, Any] | None = None

    def __call__(self, batch: Batch) -> Batch:
        column = cells.decoded(batch.columns[SKETCHES])
        stored = column.to_pylist()
        if cells.is_text(column.type):
            stored = [_from_text(batch, row, cell) for row, cell in enumerate(stored)]
        if self.theta is not None:
            return _imported(batch, stored, self.theta)
        return batch.with_columns({SKETCHES: stored})


def _from_text(batch: Batch, row: int, cell: str | None) -> bytes | None:
    try:
        return None if cell is None else from_text(cell)
    except ValueError:
        problem = "the sketch is neither base64 nor hexadecimal"
        raise Unreadable(problem, line_of(batch, row), cell or "") from None


def _imported(batch: Batch, stored: list[bytes | None], theta: Mapping[str, Any]) -> Batch:
    sketches, coarsest = [], 0.0
    for row, data in enumerate(stored):
        try:
            sketch = Minimum.from_theta(_EMPTY_THETA if data is None else data, **theta)
        except F0Error as error:
            raise Unreadable(str(error), line_of(batch, row)) from None
        sketches.append(sketch.to_bytes())
        coarsest = max(coarsest, sketch.epsilon)
    epsilon = theta.get("epsilon") or 0.05
    if coarsest > epsilon:
        batch = batch.warning(
            f"{batch.file.name}: some sketches are too small for epsilon {epsilon:g}, so their "
            "keys get the epsilon that they support"
        )
    batch = replace(batch, nulls=batch.nulls + stored.count(None))
    return batch.with_columns({SKETCHES: sketches})


def line_of(batch: Batch, row: int) -> int:
    return batch.origin.describe(int(batch.positions[row]))[0]


@dataclass(frozen=True)
class SketchRuns:
    """A batch for each run of sketches that are alike. Those with an ε below `epsilon` are to be
    coarsened to it."""

    epsilon: float | None = None

    def __call__(self, batch: Batch, keys: Keys) -> Iterator[KeyedBatch]:
        start = 0
        for run in codec.runs(batch.columns[SKETCHES]):
            end = start + len(run.stored)
            universe = run.header.algorithm.universe
            rows = RowBatch(run._replace(epsilon=self.epsilon), universe, hints=batch.hints)
            yield KeyedBatch(
                {name: cells.decoded(key[start:end]) for name, key in keys.items()}, rows
            )
            start = end
