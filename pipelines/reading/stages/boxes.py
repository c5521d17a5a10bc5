"""From the sides of boxes to sets in their universe."""

from dataclasses import dataclass, field

import numpy as np

from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.batch import SETS, Batch, SetColumn
from f0beam.pipelines.formats.faults import BOTH_FAMILIES, Surprise
from f0beam.pipelines.reading.space import Space
from f0beam.pipelines.reading.stages.ranges import ROW_FAMILY, SIDES, Sides
from f0beam.pipelines.reading.stages.shapes import Values
from f0beam.sketches.errors import F0Error, FinerThanField, OutsideField
from f0beam.sketches.hashing.elements import Hashed, hash_column, murmur_seed
from f0beam.sketches.rows import SetRows
from f0beam.sketches.sets.boxes import box_batch


@dataclass(frozen=True)
class BuildBoxes:
    """Turns `SIDES` into a `SetColumn` for each universe: one, or one for each family of address.
    The hash of a row's `values` is one more side. Without a key to keep the families apart, all
    addresses must be of the `only_family`."""

    space: Space
    values: Values = field(default_factory=lambda: Values(()))
    only_family: str | None = None

    def __call__(self, batch: Batch) -> Batch:
        if not len(batch):
            return batch
        sides: Sides = batch.columns[SIDES]
        hashed = hash_column(self.values.of(batch), murmur_seed(0)) if self.values.names else None
        faults: Faults = {}
        columns = {}
        for family, rows in self._families(batch).items():
            own = sides if rows is None else sides.take(np.flatnonzero(rows[sides.owner]))
            columns[f"{SETS} {family}"] = self._column(own, family, rows, hashed, faults)
        return batch.without_columns([SIDES]).with_columns(columns).rejecting(faults)

    def _families(self, batch: Batch) -> dict[str, np.ndarray | None]:
        """The rows of each family that has any; None for all rows."""
        if not self.space.has_addresses:
            return {"ipv4": None}
        names = batch.columns[ROW_FAMILY].cast("string").to_numpy(zero_copy_only=False)
        found = sorted(set(names))
        if self.only_family is not None and found != [self.only_family]:
            message = f"{batch.file.name}: it has addresses of both families: use --by family"
            raise Surprise(message, batch.file.name, BOTH_FAMILIES)
        return {family: names == family if len(found) > 1 else None for family in found}

    def _column(
        self,
        sides: Sides,
        family: str,
        rows: np.ndarray | None,
        hashed: Hashed | None,
        faults: Faults,
    ) -> SetColumn:
        universe = self.space.universe(family, hashed.kind if hashed else None)
        if not len(sides.owner):
            return SetColumn(SetRows(), universe, rows=rows)
        lo, hi, step = list(map(_narrow, sides.lo)), list(map(_narrow, sides.hi)), list(sides.step)
        if hashed:
            hashes = hashed.hashes[sides.owner]
            lo.insert(0, hashes)
            hi.insert(0, hashes + np.uint64(1) if self.space.half_open else hashes)
            step.insert(0, None)
        boxes, wrong = box_batch(universe, lo, hi, step, self.space.half_open)
        for box, error in wrong.items():
            faults.setdefault(int(sides.owner[box]), _advised(error))
        return SetColumn(SetRows([boxes.owned_by(sides.owner[boxes.owner])]), universe, rows=rows)


def _advised(error: F0Error) -> str:
    if isinstance(error, FinerThanField):
        return f"{error}: use --resolution ms, us or ns"
    if isinstance(error, OutsideField):
        return f"{error}: use {'a coarser --resolution' if error.unit else 'a wider --bits'}"
    return str(error)


def _narrow(column: np.ndarray) -> np.ndarray:
    """Python's integers as NumPy's, where they fit."""
    try:
        return column.astype(np.int64) if column.dtype == object else column
    except OverflowError:
        return column
