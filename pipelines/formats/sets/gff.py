"""GFF3 and GTF: features that count from 1, with both ends."""

import functools
import itertools
import re
import urllib.parse

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Log, Projection
from f0beam.pipelines.formats.sets import gff_attributes, lists
from f0beam.pipelines.formats.sets.genome import GenomeScan, Stretches, is_number
from f0beam.pipelines.formats.text.fields import Fields

_CIRCULAR = re.compile(
    r"([^#\t][^\t]*)\t(?:[^\t]*\t){2}1\t(\d{1,18})\t(?:[^\t]*\t){3}(?:.*;)? *Is_circular=(?i:true)"
)
_REGION = re.compile(r"##sequence-region\s+(\S+)\s+1\s+(\d{1,18})\s*$")


class GffScan(GenomeScan):
    """An attribute, such as `gene_id`, is a column too. The sequences after `##FASTA` are
    skipped."""

    usual = ("chrom", "source", "type", "start", "end", "score", "strand", "phase", "attributes")
    dotted = ("score", "phase")
    shape = "a GFF line has nine fields apart by tabs; the fourth and fifth are whole numbers"
    ignored = r"^\s*(#|$|>|(track|browser) |[A-Za-z*.-]+\s*$)"

    @functools.cached_property
    def _is_gtf(self) -> bool:
        """By its first feature. GTF has no escapes, and no circular sequence."""
        lines = (line for _, line in itertools.islice(self.text.head(), 100_000))
        first = next((line for line in lines if not re.match(self.ignored, line)), "")
        return bool(re.match(r'(?:[^\t]*\t){8} *\w+ +"', first))

    @functools.cached_property
    def _circles(self) -> dict[str, int]:
        """The length of each circular sequence: that of its `##sequence-region`, or else of the
        feature that says it is circular. Either may be anywhere in the file."""
        if self._is_gtf:
            return {}
        landmarks: dict[str, int] = {}
        regions: dict[str, int] = {}
        for _, line in self.text.lines_with(b"Is_circular=", b"##sequence-region"):
            if found := _CIRCULAR.match(line):
                landmarks[found[1]] = max(int(found[2]), landmarks.get(found[1], 0))
            elif found := _REGION.match(line):
                regions[found[1]] = int(found[2])
        return {
            urllib.parse.unquote(name): regions.get(name, end) for name, end in landmarks.items()
        }

    def spans(self, projection: Projection, size: int) -> list[Span]:
        _ = self._circles  # found once, and then sent with each span
        return super().spans(projection, size)

    def has(self, name: str) -> bool:
        if super().has(name):
            return True
        tag = gff_attributes.written(name)
        mention = re.compile(rf"[\t;] *{re.escape(tag)}[= ]")
        lines = self.text.lines_with(tag.encode(errors="surrogateescape"))
        return any(mention.search(line) for _, line in lines)

    def column(self, fields: Fields, name: str, faults: Faults) -> pa.Array:
        if name not in self.usual and not is_number(name):
            return gff_attributes.values_of(fields.column(8, faults), name)
        texts = super().column(fields, name, faults)
        return texts if self._is_gtf or self.place_of(name) > 2 else lists.unescaped(texts)

    def sequence_names(self, fields: Fields, faults: Faults) -> pa.Array:
        return self.column(fields, "chrom", faults)

    def stretches(self, fields: Fields, faults: Faults, log: Log) -> Stretches:
        plain = self.closed(fields, 3, faults)
        if not self._circles:
            return plain
        lengths, places = cells.each_distinct(self.sequence_names(fields, {}), self._circles.get)
        return _wrapped(plain, np.array([length or 0 for length in lengths], np.uint64)[places])


def _wrapped(plain: Stretches, lengths: np.ndarray) -> Stretches:
    """What lies past the end of a circle goes on from its origin. A length of 0 is no circle's."""
    start, end = plain.start.copy(), plain.end.copy()
    rows = np.flatnonzero((lengths > 0) & (end > lengths) & (start < end))
    length = lengths[rows]
    size = np.minimum(end[rows] - start[rows], length)
    start[rows] %= length
    end[rows] = np.minimum(start[rows] + size, length)
    beyond = size - (end[rows] - start[rows])
    return Stretches(
        np.concatenate([start, np.zeros_like(beyond)]),
        np.concatenate([end, beyond]),
        np.concatenate([np.arange(len(start)), rows]),
    )
