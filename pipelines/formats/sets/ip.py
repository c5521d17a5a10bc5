"""Lists of IP addresses, CIDR blocks and ranges, as the tools that keep them write them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.addresses import FAMILIES, FAMILY, Addresses
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.batch import SETS, Batch, SetColumn
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.faults import Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Field, Log, Projection, Sought
from f0beam.pipelines.formats.sets import address_lines
from f0beam.pipelines.formats.sets.address_habits import habits_of
from f0beam.pipelines.formats.sets.address_lines import COLUMNS, Entry, Exclusion, Masked
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.scan import TextScan
from f0beam.pipelines.formats.text.tokenisers import addresses
from f0beam.sketches import IPV4, Dnf
from f0beam.sketches.kernels import words
from f0beam.sketches.rows import SetRows
from f0beam.sketches.sets.intervals import Intervals


class IpScan(TextScan):
    """Comments start with `#`, `;` or `//`. A block's host bits are ignored. The two families are
    two universes, under the key `family`."""

    block_size = 1 << 20
    holds_sets = True
    fixed_columns = True
    implied_keys = (FAMILY,)

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        self.universe = IPV4
        # Most lists have none of these, so a folder of the same name comes first.
        own = [name for name in COLUMNS if not matches(name, sought.optional)]
        self.fields = [Field(name) for name in (FAMILY, *own)]

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        for block in self.blocks(span, log, self.size_for(projection)):
            four, four_starts, others = _plain_ipv4(block)
            six, six_starts, others = _plain_ipv6(block, others)
            if len(others):
                yield from self._other_lines(block, others.tolist(), projection, log)
            if len(four_starts):
                yield self._batch(block, "ipv4", SetRows([four]), four_starts, projection)
            if len(six_starts):
                yield self._batch(block, "ipv6", SetRows([six]), six_starts, projection)

    def _other_lines(
        self, block: Block, starts: list[int], projection: Projection, log: Log
    ) -> Iterator[Batch]:
        """Those that the tokenisers left."""
        by_status = any(self.fields[w.place].name == "status" for w in projection.columns)
        entries: dict[str, dict[int, Entry]] = {family: {} for family in FAMILIES}
        bad: Faults = {}
        data, fatal = block.bytes(), None
        habits = habits_of(self.file, self.dialect.encoding, self.dialect.masks)
        for start in starts:
            line = data[start : data.index(b"\n", start)].decode(errors="backslashreplace")
            try:
                entry = address_lines.read_line(line, habits)
            except Exclusion as error:
                fatal = Unreadable(str(error), block.describe(start)[0], line)
                break
            except ValueError as error:
                bad[start] = str(error)
                continue
            if entry.warning and not (by_status and "status" in (entry.columns or ())):
                log.warn(f"{self.file.name}: {entry.warning}")
            for family, own in entries.items():
                if members := tuple(each for each in entry.members if each.family == family):
                    own[start] = entry._replace(members=members)
        if bad:
            yield replace(self._of_entries(block, "ipv4", {}, projection), bad=bad)
        if fatal:
            raise fatal
        for family, own in entries.items():
            if own:
                yield self._of_entries(block, family, own, projection)

    def _of_entries(
        self, block: Block, family: str, entries: dict[int, Entry], projection: Projection
    ) -> Batch:
        sets = _sets_of([entry.members for entry in entries.values()], family)
        batch = self._batch(block, family, sets, np.array(list(entries), np.int64), projection)
        columns = {}
        for wanted in projection.columns:
            name = self.fields[wanted.place].name
            if name != FAMILY:
                texts = [(entry.columns or {}).get(name) or None for entry in entries.values()]
                columns[wanted.name] = pa.array(texts, pa.string())
        return batch.with_columns(columns)

    def _batch(
        self, block: Block, family: str, sets: SetRows, starts: np.ndarray, projection: Projection
    ) -> Batch:
        """Of lines that give no column but their family."""
        columns = {SETS: SetColumn(sets, FAMILIES[family])}
        for wanted in projection.columns:
            value = family if self.fields[wanted.place].name == FAMILY else None
            columns[wanted.name] = cells.constant(pa.array([value], pa.string()), len(starts))
        return Batch(self.file, columns, starts, block)


def _plain_ipv4(block: Block) -> tuple[Intervals, np.ndarray, np.ndarray]:
    """(a range for each plain line, the starts of those lines, the starts of the others)."""
    lo, hi = np.empty((2, block.count, 1), np.uint64)
    starts, others = np.empty((2, block.count), np.int64)
    count, left = addresses.read_ipv4(block.data, block.size, lo, hi, starts, others)
    return Intervals(np.arange(count), lo[:count], hi[:count]), starts[:count], others[:left]


def _plain_ipv6(block: Block, lines: np.ndarray) -> tuple[Intervals, np.ndarray, np.ndarray]:
    """As `_plain_ipv4`, of the lines that start at `lines`."""
    lo, hi = np.empty((2, len(lines), 2), np.uint64)
    starts = np.empty(len(lines), np.int64)
    count, left = addresses.read_ipv6(block.data, lines, lo, hi, starts) if len(lines) else (0, 0)
    return Intervals(np.arange(count), lo[:count], hi[:count]), starts[:count], lines[:left]


def _sets_of(members: Sequence[Sequence[Addresses | Masked]], family: str) -> SetRows:
    """Of rows that have these members."""
    owned = [(row, each) for row, own in enumerate(members) for each in own]
    runs = [(row, each) for row, each in owned if isinstance(each, Addresses)]
    size = words.count(FAMILIES[family].width)
    lo = words.from_ints((run.first for _, run in runs), size)
    hi = words.from_ints((run.last for _, run in runs), size)
    sets = SetRows([Intervals(np.array([row for row, _ in runs], np.int64), lo, hi)])
    masked = {row: each for row, each in owned if isinstance(each, Masked)}
    if masked:
        terms = Dnf(map(_term, masked.values()))
        sets += [batch.owned_by(np.array(list(masked))) for batch in Dnf.gather([terms], IPV4)]
    return sets


def _term(masked: Masked) -> list[int]:
    """Variable 1 is the highest bit of an address."""
    fixed = (variable for variable in range(1, 33) if not masked.free >> (32 - variable) & 1)
    return [variable if masked.value >> (32 - variable) & 1 else -variable for variable in fixed]
