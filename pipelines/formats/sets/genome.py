"""What the formats of genome intervals share: tab-separated lines, and one universe."""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells, convert
from f0beam.pipelines.formats.faults import Faults, Log
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.fields import Fields, lines_of
from f0beam.pipelines.formats.text.reader import TextReader
from f0beam.sketches.kernels.jit import ONE, Words
from f0beam.sketches.rows import Hints, KeyedBatch, RowBatch, SetRows
from f0beam.sketches.sets.intervals import Intervals
from f0beam.sketches.sets.universe import GENOME, name_codes


class Stretches(NamedTuple):
    """The bases from `start` up to `end`, counted from 0. Stretch i is from row `rows[i]`, or i."""

    start: Words
    end: Words
    rows: np.ndarray | None = None


class GenomeReader(TextReader):
    """A base is the hash of its sequence's name, then its position: no list of names is needed.

    `fields` names the columns, which may also be asked for by number.
    """

    flags: ClassVar = frozenset({"chr_prefix", "type"})
    fields: tuple[str, ...]
    shape: ClassVar[str]  # what a line must be
    ignored: ClassVar = r"^\s*(#|$)"

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.offer(*self.fields, *filter(self.has, self.used))
        self.universe = GENOME

    def has(self, name: str) -> bool:
        """Whether `column` knows this name, though it is none of `fields`."""
        return name.isascii() and name.isdecimal() and 0 < len(name) < 6 and int(name) > 0

    def column(self, fields: Fields, name: str, faults: Faults) -> pa.Array:
        return fields.column(
            self.fields.index(name) if name in self.fields else int(name) - 1, faults
        )

    def stretches(self, fields: Fields, faults: Faults) -> Stretches:
        raise NotImplementedError

    def split(self, lines: pa.Array) -> pa.Array:
        numbers = [int(name) for name in self.used if name.isdecimal()]
        return pc.split_pattern(lines, "\t", max_splits=max([len(self.fields), *numbers]))

    def positions(self, texts: pa.Array, faults: Faults) -> Words:
        wrong: Faults = {}
        numbers = convert.convert(texts, "integer", "", wrong)
        if (
            not isinstance(numbers, list)
            and not numbers.null_count
            and not (len(numbers) and pc.min(numbers).as_py() < 0)
        ):
            return np.asarray(numbers.to_numpy(zero_copy_only=False), np.uint64)
        values = numbers if isinstance(numbers, list) else numbers.to_pylist()
        for row in (
            row for row, value in enumerate(values) if value is None or not 0 <= value < 2**64
        ):
            faults.setdefault(row, self.shape)
            values[row] = 0
        return np.array(values, np.uint64)

    def closed(self, fields: Fields, first: int, faults: Faults) -> Stretches:
        """From the columns `first` and the next, which count from 1 and include both ends."""
        start, end = (
            self.positions(fields.column(place, faults), faults) for place in (first, first + 1)
        )
        for row in np.flatnonzero((start == 0) | (start - ONE > end)).tolist():
            zero = "positions count from 1 in this format"
            faults.setdefault(row, reversed_range(start[row], end[row]) if start[row] else zero)
        return Stretches(start - ONE, end)

    def read(self, span: Span, log: Log) -> Iterator[KeyedBatch]:
        for block in self.blocks(span, log):
            yield from self.read_lines(block, lines_of(block), block.starts, log)

    def read_lines(
        self, block: Block, lines: pa.Array, starts: np.ndarray, log: Log
    ) -> Iterator[KeyedBatch]:
        wanted = ~cells.mask(pc.match_substring_regex(lines, self.ignored))
        fields, faults = (
            Fields(self.split(lines.filter(pa.array(wanted))), starts[wanted], block.ascii),
            Faults(),
        )
        if not len(fields):
            return
        names = self.named(fields.column(0, faults))
        for row in np.flatnonzero(cells.mask(names.is_null())).tolist():
            faults.setdefault(row, self.shape)
        start, end, rows = self.stretches(fields, faults)
        own = [name for name in self.used if name in self.fields or self.has(name)]
        columns = {
            name: names if name == "chrom" else self.column(fields, name, faults) for name in own
        }
        columns = self.with_constants(columns, len(fields))
        keep = self.selected(columns, len(fields), faults)
        keys = self.keys(columns, faults)
        log.reject(block, {int(fields.positions[row]): fault for row, fault in faults.items()})
        keep[list(faults)] = False
        rows = np.arange(len(fields)) if rows is None else rows
        chosen = keep[rows]
        if keep.any():
            log.rows += int(keep.sum())
            self.check(fields.where(keep), log)
            stretches = Stretches(start[chosen], end[chosen], (np.cumsum(keep) - 1)[rows[chosen]])
            yield self.batch(
                names.filter(pa.array(keep)),
                stretches,
                {name: key.filter(pa.array(keep)) for name, key in keys.items()},
                log,
            )

    def check(self, fields: Fields, log: Log) -> None:
        """Warn of rows that count, but perhaps should not."""

    def named(self, names: pa.Array) -> pa.Array:
        """With `--chr-prefix`, as UCSC writes them."""
        coded = names.dictionary_encode()
        if not self.options.chr_prefix:
            return coded
        prefixed = pa.array(map(with_prefix, coded.dictionary.to_pylist()), pa.string())
        return pa.DictionaryArray.from_arrays(coded.indices, prefixed)

    def batch(
        self, names: pa.Array, stretches: Stretches, keys: dict[str, pa.Array], log: Log
    ) -> KeyedBatch:
        start, end, rows = stretches
        used = frozenset(names.dictionary.take(names.indices.unique()).to_pylist())
        log.names |= used
        lo, hi = np.empty((2, len(start), 2), np.uint64)
        lo[:, 0], hi[:, 0] = start, end - ONE
        lo[:, 1] = hi[:, 1] = name_codes(names) if rows is None else name_codes(names)[rows]
        intervals = Intervals(np.arange(len(start)) if rows is None else rows, lo, hi).where(
            start < end
        )
        return KeyedBatch(keys, RowBatch(SetRows([intervals]), GENOME, hints=Hints(used)))


def reversed_range(start: object, end: object) -> str:
    return f"the range from {start} to {end} is reversed"


def with_prefix(name: str) -> str:
    bare = name[3:] if name[:3].lower() == "chr" else name
    return "chr" + ("M" if bare == "MT" else bare)


def attribute(texts: pa.Array, pattern: str) -> pa.Array:
    """What the group `value` of a pattern matches in each text, or null."""
    return pc.extract_regex(texts, pattern).flatten()[0]
