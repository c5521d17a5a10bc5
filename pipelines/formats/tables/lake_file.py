"""A data file of a Delta or an Iceberg table, read as the table has it now."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.lake import Chain, DeletedValues, LakeEntry
from f0beam.pipelines.formats.scan import Bounds, Field, Log, Projection, Scan, Sought, Wanted
from f0beam.pipelines.formats.tables import evolution
from f0beam.pipelines.formats.tables.columnar import ColumnarScan


@dataclass(frozen=True)
class _Reading:
    """The column `chain` is read under this `name`. The file has the first links of the chain, as
    its fields `stored`."""

    name: str
    chain: Chain
    stored: Sequence[pa.Field]
    converted: bool = False
    instant: bool = False

    @property
    def whole(self) -> bool:
        return len(self.stored) == len(self.chain)

    @property
    def needs_file(self) -> bool:
        """A field that the file lacks has its default only where its struct is not null."""
        has_default = any(column.default is not None for column in self.chain)
        return self.whole or (bool(self.stored) and has_default)


@dataclass(frozen=True)
class _Doomed:
    """The `values` that delete a row, in the columns that `readings` give."""

    readings: Sequence[_Reading]
    values: Sequence[pa.Array]


class LakeScan(Scan):
    """The `stored` scan gives the file as it was written. This one renames, widens and adds
    columns, and leaves out the rows that the table has deleted."""

    unit = "row"

    def __init__(self, stored: ColumnarScan, entry: LakeEntry) -> None:
        super().__init__(stored.file, stored.dialect, Sought())
        self._stored, self._entry = stored, entry
        if stored.empty:
            raise self.fail(f"it is empty, though {entry.table} names it as a data file")
        unnamed = not any(column.stored_as for column in entry.columns)
        if unnamed and not evolution.has_ids(stored.tops):
            raise self.fail(f"its columns have no field ids, and {entry.table} no name mapping")
        in_file = [column for column in entry.columns if column.name not in entry.partitions]
        self._chains = list(evolution.chains(in_file))
        self.paths = [tuple(column.name for column in chain) for chain in self._chains]
        for path, chain in zip(self.paths, self._chains, strict=True):
            self.fields.append(Field(".".join(path), chain[-1].type, chain[-1].holds))

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return self._stored.spans(self._inner(projection, self._readings(projection)), size)

    def lines_before(self, span: Span) -> int:
        return self._stored.lines_before(span)

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        readings, doomed = self._readings(projection), self._doomed()
        compared = [reading for each in doomed for reading in each.readings]
        deleted = [each.positions() for each in self._entry.deleted_rows]
        before = self.lines_before(span) if deleted else 0
        inner = self._inner(projection, [*readings, *compared])
        for stored in self._stored.batches(span, inner, log):
            with self.file.reading():
                columns = {each.name: self._column(stored, each) for each in readings}
                gone = np.zeros(len(stored), bool)
                for each in doomed:
                    gone |= _among([self._column(stored, r) for r in each.readings], each.values)
            first = before + log.first - 1
            bad = dict(stored.bad)
            for positions in deleted:
                gone |= _listed(first + stored.positions, positions)
                bad = {at: bad[at] for at in bad if not _listed(np.array([first + at]), positions)}
            yield replace(stored, columns=columns, bad=bad).where(~gone)

    def _reading(self, name: str, chain: Chain) -> _Reading:
        in_path = chain[0].name in self._entry.partitions
        stored = [] if in_path else evolution.stored_fields(chain, self._stored.tops)
        return _Reading(name, chain, stored)

    def _readings(self, projection: Projection) -> list[_Reading]:
        return [
            replace(
                self._reading(wanted.name, self._chains[wanted.place]),
                converted=wanted.converted,
                instant=wanted.instant,
            )
            for wanted in projection.columns
        ]

    def _doomed(self) -> list[_Doomed]:
        """The values of all the delete files that compare the same columns are taken together."""
        alike: dict[tuple[int | None, ...], list[DeletedValues]] = {}
        for each in self._entry.deleted_values:
            alike.setdefault(tuple(chain[-1].id for chain in each.columns), []).append(each)
        found = []
        for own in alike.values():
            readings = [self._reading(f"\0{chain[-1].id}", chain) for chain in own[0].columns]
            columns = zip(*(each.values() for each in own), strict=True)
            found.append(_Doomed(readings, [pa.concat_arrays(parts) for parts in columns]))
        return found

    def _inner(self, projection: Projection, readings: Sequence[_Reading]) -> Projection:
        """What to read of the file itself. Its statistics are widened as its cells are."""
        wanted = {}
        for each in readings:
            if each.needs_file:
                place = self._stored.paths.index(tuple(field.name for field in each.stored))
                wanted[each.name] = Wanted(each.name, place, instant=each.instant)
        inner = replace(projection, columns=tuple(wanted.values()))
        may_match = projection.may_match
        if may_match is None:
            return inner
        columns = {each.name: each.chain[-1] for each in readings if each.whole}

        def widened(bounds: Mapping[str, Bounds]) -> bool:
            own = {}
            for name in bounds.keys() & columns.keys():
                ends = bounds[name].ends
                own[name] = Bounds(None if ends is None else evolution.widened(ends, columns[name]))
            return may_match(own)

        return replace(inner, may_match=widened)

    def _column(self, stored: Batch, reading: _Reading) -> pa.Array:
        chain, depth = reading.chain, len(reading.stored)
        if chain[0].name in self._entry.partitions:
            return pa.repeat(self._entry.partitions[chain[0].name][0], len(stored))
        if reading.needs_file:
            values = stored.columns[reading.name]
            values = evolution.conformed(values, reading.stored[-1].type, chain[depth - 1])
        else:
            depth = 1 if chain[0].default is not None else len(chain)
            values = evolution.absent(chain[depth - 1], len(stored))
        if depth < len(chain):
            values = pc.struct_field(values, [column.name for column in chain[depth:]])
        if reading.converted and cells.is_uuid(chain[-1].type):
            return cells.as_uuids(values)
        return values


def _listed(numbers: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    """Which of the numbers, which ascend too, are among these."""
    if not len(numbers):
        return np.zeros(0, bool)
    first, last = np.searchsorted(ascending, [numbers[0], numbers[-1] + 1])
    return np.isin(numbers, ascending[first:last])


def _among(columns: Sequence[pa.Array], values: Sequence[pa.Array]) -> np.ndarray:
    """Which rows of the columns equal some row of the values. Each column in turn refines the
    number of a row's prefix among the values' prefixes, which is null if it is not among them."""
    rows = pa.array(np.zeros(len(columns[0]), np.int64))
    listed = pa.array(np.zeros(len(values[0]), np.int64))
    for column, own in zip(columns, values, strict=True):
        distinct = pc.unique(own)
        codes = pc.index_in(cells.decoded(column).cast(own.type), distinct)
        rows = pc.add(pc.multiply(rows, len(distinct)), codes)
        listed = pc.add(pc.multiply(listed, len(distinct)), pc.index_in(own, distinct))
        prefixes = pc.unique(listed)
        rows = pc.index_in(rows, prefixes).cast(pa.int64())
        listed = pc.index_in(listed, prefixes).cast(pa.int64())
    return cells.mask(rows.is_valid())
