"""What the formats of genome intervals share: tab-separated lines, and one universe."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells, convert
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.batch import SETS, Batch, Remarks, SetColumn
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Field, Log, Projection, Sought
from f0beam.pipelines.formats.sets import lists
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.fields import Fields, lines_of
from f0beam.pipelines.formats.text.scan import TextScan
from f0beam.sketches.kernels.jit import ONE, Words
from f0beam.sketches.rows import SetRows
from f0beam.sketches.sets.intervals import Intervals
from f0beam.sketches.sets.universe import GENOME, name_codes


class Stretches(NamedTuple):
    """The bases from `start` up to `end`, counted from 0. Stretch i is from row `rows[i]`, or i."""

    start: Words
    end: Words
    rows: np.ndarray | None = None


class GenomeScan(TextScan):
    """A base is the hash of its sequence's name, then its position: no list of names is needed.

    `usual` names the columns, which may also be asked for by number.
    """

    holds_sets = True
    fixed_columns = True
    usual: tuple[str, ...]
    dotted: ClassVar[tuple[str, ...]] = ()  # the columns in which a dot stands for no value
    shape: ClassVar[str]  # what a line must be
    ignored: ClassVar = r"^\s*(#|$)"

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        self.universe = GENOME
        others = [name for name in sought.names if name not in self.usual and self.has(name)]
        self.fields = [Field(name) for name in (*self.usual, *others)]

    def has(self, name: str) -> bool:
        """Whether `column` knows this name, though it is none of the usual."""
        return is_number(name)

    def place_of(self, name: str) -> int:
        return self.usual.index(name) if name in self.usual else int(name) - 1

    def column(self, fields: Fields, name: str, faults: Faults) -> pa.Array:
        """Where a line has several values, it holds lists."""
        place = self.place_of(name)
        texts = fields.column(place, faults)
        dotted = place < len(self.usual) and self.usual[place] in self.dotted
        return lists.without_dots(texts) if dotted else texts

    def sequence_names(self, fields: Fields, faults: Faults) -> pa.Array:
        return fields.column(0, faults)

    def stretches(self, fields: Fields, faults: Faults, log: Log) -> Stretches:
        raise NotImplementedError

    def split(self, lines: pa.Array) -> pa.Array:
        numbers = [int(name) for name in self.names if is_number(name)]
        return pc.split_pattern(lines, "\t", max_splits=max([len(self.usual), *numbers]))

    def spelling(self, place: int, value: str) -> str:
        return with_prefix(value) if place == 0 and self.dialect.chr_prefix else value

    def positions(self, texts: pa.Array, faults: Faults) -> Words:
        numbers, wrong = whole_numbers(texts)
        for row in wrong:
            faults.setdefault(row, self.shape)
        return numbers

    def closed(self, fields: Fields, first: int, faults: Faults) -> Stretches:
        """From the columns `first` and the next, which count from 1 and include both ends."""
        start, end = (
            self.positions(fields.column(place, faults), faults) for place in (first, first + 1)
        )
        for row in np.flatnonzero((start == 0) | (start - ONE > end)).tolist():
            zero = "positions count from 1 in this format"
            faults.setdefault(row, reversed_range(start[row], end[row]) if start[row] else zero)
        return Stretches(start - ONE, end)

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        for block in self.blocks(span, log, self.size_for(projection)):
            yield from self.of_lines(block, lines_of(block), block.starts, projection, log)

    def of_lines(
        self, block: Block, lines: pa.Array, starts: np.ndarray, projection: Projection, log: Log
    ) -> Iterator[Batch]:
        """Of these lines of a block, which begin at `starts`."""
        rows = ~cells.matching(lines, self.ignored)
        if not rows.any():
            return
        fields = Fields(self.split(lines.filter(pa.array(rows))), starts[rows], block.ascii)
        faults: Faults = {}
        sequences = self.sequences(self.sequence_names(fields, faults))
        for row in np.flatnonzero(cells.mask(sequences.is_null())).tolist():
            faults.setdefault(row, self.shape)
        columns = {SETS: set_column(sequences, self.stretches(fields, faults, log))}
        for wanted in projection.columns:
            name = self.fields[wanted.place].name
            columns[wanted.name] = self.column(fields, name, faults) if wanted.place else sequences
        self.check(fields, projection, log)
        batch = Batch(self.file, columns, fields.positions, block).rejecting(faults)
        yield _with_a_row_for_each_value(batch)

    def check(self, fields: Fields, projection: Projection, log: Log) -> None:
        """Warn of rows that count, but perhaps should not."""

    def sequences(self, names: pa.Array) -> pa.Array:
        """As a dictionary; and with `--chr-prefix`, as UCSC writes them."""
        coded = names.dictionary_encode()
        if not self.dialect.chr_prefix:
            return coded
        prefixed = pa.array(map(with_prefix, coded.dictionary.to_pylist()), pa.string())
        return pa.DictionaryArray.from_arrays(coded.indices, prefixed)


def whole_numbers(texts: pa.Array) -> tuple[Words, list[int]]:
    """(the numbers, the rows that hold none from 0 to 2⁶⁴ − 1). Those rows get 0."""
    numbers = convert.convert(texts, "integer", "", {})
    if not isinstance(numbers, list):
        if not numbers.null_count and not (len(numbers) and pc.min(numbers).as_py() < 0):
            return np.asarray(numbers.to_numpy(zero_copy_only=False), np.uint64), []
        numbers = numbers.to_pylist()
    wrong = [row for row, value in enumerate(numbers) if value is None or not 0 <= value < 2**64]
    for row in wrong:
        numbers[row] = 0
    return np.array(numbers, np.uint64), wrong


def _with_a_row_for_each_value(batch: Batch) -> Batch:
    several = [n for n, c in batch.columns.items() if n != SETS and cells.is_list(c.type)]
    return replace(batch.exploded(), remarks=dict.fromkeys(several, Remarks(several=True)))


def set_column(sequences: pa.Array, stretches: Stretches) -> SetColumn:
    start, end, rows = stretches
    codes = name_codes(sequences)
    lo, hi = np.empty((2, len(start), 2), np.uint64)
    lo[:, 0], hi[:, 0] = start, end - ONE
    lo[:, 1] = hi[:, 1] = codes if rows is None else codes[rows]
    intervals = Intervals(np.arange(len(start)) if rows is None else rows, lo, hi)
    return SetColumn(SetRows([intervals.where(start < end)]), GENOME, sequences)


def is_number(name: str) -> bool:
    return name.isascii() and name.isdecimal() and 0 < len(name) < 6 and int(name) > 0


def reversed_range(start: object, end: object) -> str:
    return f"the range from {start} to {end} is reversed"


def with_prefix(name: str) -> str:
    bare = name[3:] if name[:3].lower() == "chr" else name
    return "chr" + ("M" if bare == "MT" else bare)
