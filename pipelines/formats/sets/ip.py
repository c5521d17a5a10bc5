"""Lists of IP addresses, CIDR blocks and ranges, as the tools that keep them write them."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns.addresses import FAMILIES, Addresses
from f0beam.pipelines.formats.faults import Faults, Log, Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.sets import address_lines
from f0beam.pipelines.formats.sets.address_lines import COLUMNS, Entry, Exclusion, Masked
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.reader import TextReader
from f0beam.pipelines.formats.text.tokenisers import addresses
from f0beam.sketches import IPV4, Dnf
from f0beam.sketches.kernels import words
from f0beam.sketches.rows import KeyedBatch, RowBatch, SetRows
from f0beam.sketches.sets.intervals import Intervals


class IpReader(TextReader):
    """Comments start with `#`, `;` or `//`. A block's host bits are ignored. The two families are
    two universes, under the key `family`."""

    flags = frozenset({"masks", "type"})
    block_size = 1 << 20

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.offer("family", *COLUMNS)
        self.universe = IPV4

    @property
    def key_names(self) -> list[str]:
        return list(dict.fromkeys([*self.options.by, "family"]))

    def read(self, span: Span, log: Log) -> Iterator[KeyedBatch]:
        for block in self.blocks(span, log):
            four, others = np.empty((2, block.count, 1), np.uint64), np.empty(block.count, np.int64)
            count, left = addresses.read_ipv4(block.data, block.size, four[0], four[1], others)
            six = np.empty((2, left, 2), np.uint64)
            plain = {"ipv4": four[:, :count], "ipv6": six[:, :0]}
            if left:
                count, left = addresses.read_ipv6(block.data, others[:left], *six)
                plain["ipv6"] = six[:, :count]
            entries = self._entries(block, others[:left].tolist(), log)
            for family, ends in plain.items():
                known = dict.fromkeys(set(self.used) & set(COLUMNS), pa.nulls(1))
                keys = self.path_keys(family=pa.array([family]), **known) if ends.size else None
                if keys is not None:
                    log.rows += ends.shape[1]
                    sets = SetRows([Intervals(np.zeros(ends.shape[1], np.int64), *ends)])
                    yield KeyedBatch(
                        {n: keys[n] for n in self.key_names}, RowBatch(sets, FAMILIES[family])
                    )
                own = {
                    at: e
                    for at, e in entries.items()
                    if getattr(e.members, "family", "ipv4") == family
                }
                yield from self._batch(block, family, own, log) if own else ()

    def _entries(self, block: Block, starts: list[int], log: Log) -> dict[int, Entry]:
        """Of the lines that the tokenisers left, by their starts."""
        entries, faults, data = {}, Faults(), block.bytes() if starts else b""
        for start in starts:
            line = data[start : data.index(b"\n", start)].decode(errors="backslashreplace")
            try:
                entry = address_lines.read_line(line, self.options.masks)
            except Exclusion as error:
                log.reject(block, faults)
                raise Unreadable(block.describe(start)[0], str(error), line) from None
            except ValueError as error:
                faults[start] = str(error)
                continue
            if entry.warning and not (entry.columns and "status" in self.used):
                log.warn(f"{self.file.name}: {entry.warning}")
            if entry.members is not None:
                entries[start] = entry
        log.reject(block, faults)
        return entries

    def _batch(
        self, block: Block, family: str, entries: dict[int, Entry], log: Log
    ) -> Iterator[KeyedBatch]:
        starts, faults = list(entries), Faults()
        columns = {
            name: pa.array(
                [(e.columns or {}).get(name) or None for e in entries.values()], pa.string()
            )
            for name in set(self.used) & set(COLUMNS)
        }
        columns = self.with_constants(
            columns | {"family": pa.repeat(family, len(starts))}, len(starts)
        )
        keep = self.selected(columns, len(starts), faults)
        keys = self.keys(columns, faults) | {"family": columns["family"]}
        log.reject(block, {starts[row]: fault for row, fault in faults.items()})
        keep[list(faults)] = False
        members = [
            entry.members for entry, kept in zip(entries.values(), keep, strict=True) if kept
        ]
        runs = {row: m for row, m in enumerate(members) if isinstance(m, Addresses)}
        size = words.count(FAMILIES[family].width)
        lo, hi = (
            words.from_ints((getattr(run, end) for run in runs.values()), size)
            for end in ("first", "last")
        )
        sets = SetRows([Intervals(np.array(list(runs), np.int64), lo, hi)])
        if masked := {row: m for row, m in enumerate(members) if isinstance(m, Masked)}:
            terms = (
                [
                    v if m.value >> 32 - v & 1 else -v
                    for v in range(1, 33)
                    if not m.free >> 32 - v & 1
                ]
                for m in masked.values()
            )
            sets += [
                batch.owned_by(np.array(list(masked))) for batch in Dnf.gather([Dnf(terms)], IPV4)
            ]
        log.rows += len(members)
        if members:
            yield KeyedBatch(
                {name: key.filter(pa.array(keep)) for name, key in keys.items()},
                RowBatch(sets, FAMILIES[family]),
            )
