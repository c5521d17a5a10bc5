"""BED and its kin: half-open intervals on named sequences."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells, convert
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.batch import SETS, Batch
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Log, Projection, Sought
from f0beam.pipelines.formats.sets.genome import GenomeScan, Stretches, reversed_range, set_column
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.decoding import Text
from f0beam.pipelines.formats.text.fields import Fields, lines_of
from f0beam.pipelines.formats.text.tokenisers import bed

_BED = (
    "chrom start end name score strand thickStart thickEnd itemRgb blockCount blockSizes "
    "blockStarts"
)
_PEAKS = "signalValue pValue qValue"
_FIELDS = {
    "bedgraph": "chrom start end value",
    "narrowpeak": f"chrom start end name score strand {_PEAKS} peak",
    "broadpeak": f"chrom start end name score strand {_PEAKS}",
    "gappedpeak": f"{_BED} {_PEAKS}",
}
_NUMBER = r"[ ]*[\d.][\d.eE+]*[ ]*"


class BedScan(GenomeScan):
    """Fields are apart by tabs, so that a name may hold a space; or else by any blanks."""

    shape = "a BED line is a name, a start and an end, both whole numbers (a header needs a #)"
    dotted = ("score",)
    ignored = r"^\s*(#|$|(track|browser)(\s|$))"

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        kind, self._header = _kind_by_name(file.name), ""
        for _, line in itertools.islice(Text(file, dialect.encoding).head(), 10_000):
            if found := re.match(r"\s*track\s.*\btype=(\w+)", line):
                kind = found[1].lower()
            elif not re.match(self.ignored, line):
                self._header = line if _is_header(line) else ""
                break
        self.usual = tuple(_FIELDS.get(kind, _BED).split())
        self._columns = self._header.replace('"', "").split("\t" if "\t" in self._header else None)
        super().__init__(file, dialect, sought)

    def has(self, name: str) -> bool:
        return name in self._columns or super().has(name)

    def column(self, fields: Fields, name: str, faults: Faults) -> pa.Array:
        if name in self._columns:
            return fields.column(self._columns.index(name), faults)
        return super().column(fields, name, faults)

    def split(self, lines: pa.Array) -> pa.Array:
        lines = pc.replace_substring(lines, '"', "")  # as R writes a name
        tabbed = pc.match_substring_regex(lines, rf"^[^\t]+\t{_NUMBER}\t{_NUMBER}(\t|$)")
        if not pc.all(tabbed).as_py():
            blanks = pc.replace_substring_regex(
                pc.replace_substring_regex(lines, r"^[ \t]+", ""), r"[ \t]+", "\t"
            )
            lines = pc.if_else(tabbed, lines, blanks)
        return pc.split_pattern(lines, "\t")

    def stretches(self, fields: Fields, faults: Faults, log: Log) -> Stretches:
        start, end = (self.positions(fields.column(place, faults), faults) for place in (1, 2))
        for row in np.flatnonzero(start > end).tolist():
            faults.setdefault(row, reversed_range(start[row], end[row]))
        return (
            self._exons(fields, start, end, faults)
            if self.dialect.blocks
            else Stretches(start, end)
        )

    def _exons(
        self, fields: Fields, start: np.ndarray, end: np.ndarray, faults: Faults
    ) -> Stretches:
        """A line without the columns of BED12 is one block."""
        plain = fields.counts < 10
        lists = [
            pc.split_pattern(pc.utf8_rtrim(fields.column(place, faults), ","), ",")
            for place in (10, 11)
        ]
        counts = [pc.list_value_length(each).fill_null(0).to_numpy() for each in lists]
        declared = cells.decoded(convert.convert(fields.column(9, faults), "float", "", {})).cast(
            pa.float64()
        )
        sound = (counts[0] == counts[1]) & (counts[0] == declared.to_numpy(zero_copy_only=False))
        rows = np.repeat(np.arange(len(fields)), np.where(sound, counts[0], 0))
        wrong: Faults = {}
        sizes, offsets = (
            self.positions(each.filter(pa.array(sound)).flatten(), wrong) for each in lists
        )
        length = (end - start)[rows]
        outside = (offsets > length) | (sizes > length - offsets)
        for row in [*np.flatnonzero(~sound & ~plain), *rows[list(wrong)], *rows[outside]]:
            faults.setdefault(
                int(row),
                "--blocks needs BED12's count, sizes and starts of blocks, which lie inside the "
                "interval",
            )
        first = start[rows] + offsets
        parts = zip(
            (first, first + sizes, rows),
            (start[plain], end[plain], np.flatnonzero(plain)),
            strict=True,
        )
        starts, ends, owners = map(np.concatenate, parts)
        return Stretches(starts.astype(np.uint64), ends.astype(np.uint64), owners)

    def check(self, fields: Fields, projection: Projection, log: Log) -> None:
        asked = {self.fields[wanted.place].name for wanted in projection.columns}
        if self.usual[3] == "value" and not asked & {"value", "4"}:
            zeros = pc.match_substring_regex(fields.column(3, {}), r"^[+-]?0*\.?0*$")
            if pc.any(zeros).as_py():
                log.warn(
                    f"{self.file.name}: rows whose value is 0 are counted too; --where 'value>0' "
                    "leaves them out"
                )

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        """The tokeniser reads only the first three fields, and leaves the lines that are odd."""
        more = any(wanted.place for wanted in projection.columns)
        three_fields = not (more or self.dialect.blocks or self.usual[3] == "value")
        for block in self.blocks(span, log, self.size_for(projection)):
            plain, others = self._plain(block, projection) if three_fields else (None, block.starts)
            if len(others):
                lines = lines_of(block).take(np.searchsorted(block.ends, others))
                rows = ~cells.mask(pc.equal(lines, self._header.encode(errors="surrogateescape")))
                lines = lines.filter(pa.array(rows))
                yield from self.of_lines(block, lines, others[rows], projection, log)
            if plain:
                yield plain

    def _plain(self, block: Block, projection: Projection) -> tuple[Batch, np.ndarray]:
        """(the lines that the tokeniser reads, the starts of the others)."""
        text, offsets = np.empty(block.size, np.uint8), np.empty(block.count + 1, np.int32)
        ends = np.empty((block.count, 2), np.uint64)
        starts, others = np.empty((2, block.count), np.int64)
        count, left = bed.read_intervals(
            block.data, block.size, text, offsets, ends, starts, others
        )
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
        sequences = self.sequences(pa.Array.from_buffers(pa.string(), count, buffers))
        columns = {wanted.name: sequences for wanted in projection.columns}
        columns[SETS] = set_column(sequences, Stretches(ends[:count, 0], ends[:count, 1]))
        return Batch(self.file, columns, starts[:count], block), others[:left]


def _kind_by_name(name: str) -> str:
    if name.lower().endswith((".bg", ".bdg")):
        return "bedgraph"
    return next((kind for kind in _FIELDS if kind in name.lower().split(".")), "bed")


def _is_header(line: str) -> bool:
    words = line.replace('"', "").split()
    return len(words) > 2 and all(word[0].isalpha() for word in words[:3])
