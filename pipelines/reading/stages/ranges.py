"""`--range`: from the cells of a row to the sides of its boxes."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import addresses, cells, convert
from f0beam.pipelines.columns.cells import Cells, Faults
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.reading import whole_ranges
from f0beam.pipelines.reading.schema import Families
from f0beam.pipelines.reading.space import Dimension, End, Space
from f0beam.pipelines.reading.stages.shapes import Values
from f0beam.sketches.windows import seconds_of

SIDES = "\0sides"
ROW_FAMILY = "\0family"
_MIXED = "both"  # as the family of a box that has sides of both


@dataclass(frozen=True)
class Sides:
    """Boxes, each from the row that is its `owner`. The tuples have an array for each dimension."""

    owner: np.ndarray
    lo: tuple[np.ndarray, ...] = ()
    hi: tuple[np.ndarray, ...] = ()
    step: tuple[np.ndarray | None, ...] = ()
    family: np.ndarray | None = None  # "" for `any` address

    def take(self, boxes: np.ndarray) -> "Sides":
        return Sides(
            self.owner[boxes],
            tuple(lo[boxes] for lo in self.lo),
            tuple(hi[boxes] for hi in self.hi),
            tuple(None if step is None else step[boxes] for step in self.step),
            None if self.family is None else self.family[boxes],
        )

    def where(self, keep: np.ndarray) -> "Sides":
        """The boxes of the rows whose flag is set, as a `Batch` keeps its rows."""
        kept = self.take(np.flatnonzero(keep[self.owner]))
        return replace(kept, owner=(np.cumsum(keep) - 1)[kept.owner])


@dataclass(frozen=True)
class _Cells:
    """One dimension's cells, in its type. Whole ranges are in `lo` and in `hi` alike. An end or a
    step that is a number has none."""

    lo: Cells | None
    hi: Cells | None
    step: Cells | None


@dataclass(frozen=True)
class ExpandRanges:
    """Adds the column `SIDES`. A row whose ranges are all null stays, with no box, so that its key
    counts 0. One without a value of `values`, which the boxes are paired with, is dropped.

    Where a range holds addresses, each box gets a row of its own, and the column `ROW_FAMILY`.
    """

    space: Space
    values: Values = field(default_factory=lambda: Values(()))
    families: Families = field(default_factory=Families)
    keyed_by_family: bool = False

    def __call__(self, batch: Batch) -> Batch:
        faults: Faults = {}
        found = [_cells_of(dimension, batch, faults) for dimension in self.space.dimensions]
        absent = self._absent(batch, found, faults)
        usable = ~absent
        usable[list(faults)] = False
        sides = Sides(np.flatnonzero(usable))
        for dimension, own in zip(self.space.dimensions, found, strict=True):
            sides = _joined(sides, self._ranges(dimension, own, usable, faults))
        if sides.family is not None:
            for row in sides.owner[sides.family == _MIXED].tolist():
                faults.setdefault(row, "the row mixes IPv4 and IPv6")
        absent[list(faults)] = False
        batch = replace(batch.with_columns({SIDES: sides}), nulls=batch.nulls + int(absent.sum()))
        batch = batch.rejecting(faults)
        if self.values.names and (unpaired := self.values.absent(batch)) is not None:
            batch = batch.where(~unpaired)
        return self._by_family(batch) if self.space.has_addresses else batch

    def _absent(self, batch: Batch, found: list[_Cells], faults: Faults) -> np.ndarray:
        """Which rows hold nothing, for a null. A row with only some of its ends is a fault."""
        ends = [
            _nulls(column) for own in found for column in (own.lo, own.hi) if column is not None
        ]
        steps = [_nulls(own.step) for own in found if own.step is not None]
        blank = np.logical_and.reduce(ends)
        for row in np.flatnonzero(np.logical_or.reduce([*ends, *steps]) & ~blank).tolist():
            faults.setdefault(row, "a range lacks one of its ends, or its step")
        unpaired = self.values.absent(batch)
        return np.asarray(blank if unpaired is None else blank | unpaired)

    def _ranges(
        self, dimension: Dimension, own: _Cells, usable: np.ndarray, faults: Faults
    ) -> Sides:
        """The ranges of one dimension, of which a row may have several, in the order of rows."""
        rows = np.flatnonzero(usable)
        step = None if dimension.step is None else _array(own.step, dimension.step, usable)
        if not dimension.is_written_out:
            lo, hi = _array(own.lo, dimension.lo, usable), _array(own.hi, dimension.hi, usable)
            sides = Sides(rows, (lo,), (hi,), (step,))
            if own.lo is None or own.hi is None:  # a point past a fixed end adds nothing
                return sides.take(np.flatnonzero(~(lo > hi)))
            return sides
        places, ends, wrong = _read(dimension, own, usable)
        for place, fault in wrong.items():
            faults.setdefault(int(rows[place]), fault)
        lo = np.array([end.first for end in ends], object)
        hi = np.array([end.last for end in ends], object)
        family = np.array([end.family for end in ends], "U4") if dimension.kind == "ip" else None
        if dimension.whole and self.space.half_open:  # a block includes its last address
            hi[family != ""] += 1
        return Sides(rows[places], (lo,), (hi,), (None if step is None else step[places],), family)

    def _by_family(self, batch: Batch) -> Batch:
        sides: Sides = batch.columns[SIDES]
        assert sides.family is not None
        if (sides.family == "").any() and not self.families.complete:
            batch = batch.warning(
                f"{batch.file.name}: `any` stands for the addresses of {self.families.present[0]} "
                "alone, since the first rows have no others; write 0.0.0.0/0,::/0 for both families"
            )
        sides = self._without_any(sides)
        assert sides.family is not None
        empty = np.setdiff1d(np.arange(len(batch)), sides.owner)
        if self.keyed_by_family:  # a row without a box has no family to be keyed by
            empty = np.empty(0, np.int64)
        family = np.concatenate([sides.family, np.repeat(self.families.present[0], len(empty))])
        batch = batch.without_columns([SIDES]).take(np.concatenate([sides.owner, empty]))
        names = pa.DictionaryArray.from_arrays(
            (family == "ipv6").astype(np.int8), pa.array(["ipv4", "ipv6"])
        )
        boxes = replace(sides, owner=np.arange(len(sides.owner)))
        return batch.with_columns({SIDES: boxes, ROW_FAMILY: names})

    def _without_any(self, sides: Sides) -> Sides:
        """`any` is every address of its row's family or, alone, of each family in the input."""
        assert sides.family is not None
        known, unknown = np.flatnonzero(sides.family != ""), np.flatnonzero(sides.family == "")
        present = self.families.present
        family = np.concatenate([sides.family[known], np.repeat(present, len(unknown))])
        sides = sides.take(np.concatenate([known, np.tile(unknown, len(present))]))
        for dimension, hi in zip(self.space.dimensions, sides.hi, strict=True):
            for name, universe in addresses.FAMILIES.items() if dimension.kind == "ip" else ():
                end = 1 << universe.width
                hi[(hi < 0) & (family == name)] = end if self.space.half_open else end - 1
        return replace(sides, family=family)


def _cells_of(dimension: Dimension, batch: Batch, faults: Faults) -> _Cells:
    def typed(end: End | None) -> Cells | None:
        return in_type(dimension, end, batch.columns[end], faults) if isinstance(end, str) else None

    step = None
    if isinstance(dimension.step, str):
        step = convert.convert(batch.columns[dimension.step], "integer", dimension.step, faults)
    if not dimension.whole:
        return _Cells(typed(dimension.lo), typed(dimension.hi), step)
    first, *others = (cells.decoded(typed(name)) for name in dimension.whole)
    for other in others:
        first = _coalesced(first, other)
    return _Cells(first, first, None)


def in_type(dimension: Dimension, name: str, values: Cells, faults: Faults) -> Cells:
    """A column of a range's ends. Addresses and whole ranges are left as text."""
    if dimension.kind == "ip":
        return address_texts(values, name, faults)
    kind = "text" if dimension.is_written_out else dimension.kind
    converted = convert.convert(values, kind, name, faults, dimension.clock)
    if kind == "date" and dimension.inferred:
        _check_whole_days(values, converted, name, dimension, faults)
    return converted


def address_texts(values: Cells, name: str, faults: Faults) -> pa.Array:
    """Text stays as it is written, which may be a block. A database may hold numbers or bytes."""
    packed = not isinstance(values, list) and cells.kind_of(values.type) in ("integer", "bytes")
    return cells.decoded(convert.convert(values, "ip" if packed else "text", name, faults))


def _check_whole_days(
    values: Cells, dates: Cells, name: str, dimension: Dimension, faults: Faults
) -> None:
    """The first rows held dates. A later time of day must not be dropped in silence."""
    if isinstance(values, list) or cells.kind_of(values.type) in ("date", "null"):
        return
    exact, midnights = (
        seconds_of(cells.decoded(convert.convert(each, "timestamp", name, {}, dimension.clock)))
        for each in (values, dates)
    )
    for row in np.flatnonzero(exact != midnights).tolist():
        faults.setdefault(
            row,
            f"{convert.shown(values, row)!r} in {name!r} has a time of day, and the first rows "
            "have dates: use --type timestamp, or --type date to drop it",
        )


def _coalesced(first: pa.Array, other: pa.Array) -> pa.Array:
    if pa.types.is_null(first.type):
        return other
    return pc.coalesce(first, other.cast(first.type))


def _nulls(column: Cells) -> np.ndarray:
    mask = cells.nulls(column)
    return np.zeros(len(column), bool) if mask is None else mask


def _array(column: Cells | None, end: End, usable: np.ndarray) -> np.ndarray:
    """The usable cells of a column or, if there is none, the number `end` for each."""
    if column is None:
        return np.array([end]).repeat(usable.sum())
    kept = cells.kept(column, usable)
    if isinstance(kept, list) or not len(kept):
        return np.array(kept if len(kept) else [], object)
    return np.asarray(cells.decoded(kept).to_numpy(zero_copy_only=False))


def _read(
    dimension: Dimension, own: _Cells, usable: np.ndarray
) -> tuple[np.ndarray, list[whole_ranges.Ends], Faults]:
    """As `whole_ranges.read_cells`, of the usable rows."""
    lo = cells.decoded(cells.kept(own.lo, usable)).cast(pa.string())
    if not dimension.whole:
        return whole_ranges.read_pairs(
            lo, cells.decoded(cells.kept(own.hi, usable)).cast(pa.string())
        )
    if dimension.kind == "ip":
        return whole_ranges.read_cells(lo, whole_ranges.address_ends)
    read = functools.partial(
        whole_ranges.integer_ends, field=dimension.field, sized=dimension.sized
    )
    return whole_ranges.read_cells(lo, read)


def _joined(boxes: Sides, ranges: Sides) -> Sides:
    """Each box so far, with each of the ranges that its row has in one more dimension."""
    if not np.array_equal(boxes.owner, ranges.owner) or (np.diff(boxes.owner) == 0).any():
        first = np.searchsorted(ranges.owner, boxes.owner, "left")
        counts = np.searchsorted(ranges.owner, boxes.owner, "right") - first
        boxes = boxes.take(np.repeat(np.arange(len(counts)), counts))
        ranges = ranges.take(runs_from(first, counts))
    family = _common_family(boxes.family, ranges.family)
    lo, hi, step = boxes.lo + ranges.lo, boxes.hi + ranges.hi, boxes.step + ranges.step
    return Sides(boxes.owner, lo, hi, step, family)


def runs_from(first: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """From each `first`, so many numbers in a row; end to end."""
    starts = np.cumsum(counts) - counts
    return np.asarray(np.arange(counts.sum()) + np.repeat(first - starts, counts))


def _common_family(ours: np.ndarray | None, theirs: np.ndarray | None) -> np.ndarray | None:
    if ours is None or theirs is None:
        return theirs if ours is None else ours
    agreed = np.where((theirs == "") | (theirs == ours), ours, _MIXED)
    return np.where(ours == "", theirs, agreed)
