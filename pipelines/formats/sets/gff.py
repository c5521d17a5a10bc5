"""GFF3 and GTF: features that count from 1, with both ends."""

import itertools
import re

import pyarrow as pa

from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.sets.genome import GenomeScan, Stretches, attribute
from f0beam.pipelines.formats.text.fields import Fields


class GffScan(GenomeScan):
    """An attribute, such as `gene_id`, is a column too. The sequences after `##FASTA` are
    skipped."""

    usual = ("chrom", "source", "type", "start", "end", "score", "strand", "phase", "attributes")
    shape = "a GFF line has nine fields apart by tabs; the fourth and fifth are whole numbers"
    ignored = r"^\s*(#|$|>|(track|browser) |[A-Za-z*.-]+\s*$)"

    def has(self, name: str) -> bool:
        if super().has(name):
            return True
        mention = re.compile(rf"[\t;] *{re.escape(name)}[= ]")
        return any(mention.search(line) for _, line in itertools.islice(self.text.head(), 100_000))

    def column(self, fields: Fields, name: str, faults: Faults) -> pa.Array:
        if name in self.usual or name.isdecimal():
            return super().column(fields, name, faults)
        return attribute(
            fields.column(8, faults), rf'(?:^|;) *{re.escape(name)}(?:=| +"?)(?P<value>[^;"]*)'
        )

    def stretches(self, fields: Fields, faults: Faults) -> Stretches:
        return self.closed(fields, 3, faults)
