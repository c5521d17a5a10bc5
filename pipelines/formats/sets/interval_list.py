"""Picard's interval_list: a SAM header, then intervals that count from 1, with both ends."""

from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.scan import Log
from f0beam.pipelines.formats.sets.genome import GenomeScan, Stretches
from f0beam.pipelines.formats.text.fields import Fields


class IntervalListScan(GenomeScan):
    usual = ("chrom", "start", "end", "strand", "name")
    shape = "an interval is a name, a start and an end, apart by tabs; both are whole numbers"
    ignored = r"^\s*(#|$|@)"

    def stretches(self, fields: Fields, faults: Faults, log: Log) -> Stretches:
        return self.closed(fields, 1, faults)
