"""VCF: the bases of the reference that each variant covers."""

import itertools
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.sets.genome import GenomeScan, Stretches, attribute
from f0beam.pipelines.formats.text.fields import Fields
from f0beam.sketches.kernels.jit import ONE


class VcfScan(GenomeScan):
    """A variant covers its REF, or reaches its END; without one, a symbolic deletion, duplication
    or inversion covers its SVLEN too. A field of INFO that the header declares is a column."""

    usual = ("chrom", "pos", "id", "ref", "alt", "qual", "filter", "info")
    shape = (
        "a VCF line has eight fields or more, apart by tabs: POS is a whole number, and REF its "
        "bases"
    )

    def has(self, name: str) -> bool:
        header = itertools.takewhile(lambda line: line[1][:1] == "#", self.text.head())
        declared = (line.startswith(f"##INFO=<ID={name},") for _, line in header)
        return super().has(name) or name.lower() in self.usual or any(declared)

    def column(self, fields: Fields, name: str, faults: Faults) -> pa.Array:
        if name.lower() in self.usual or name.isdecimal():
            texts = super().column(fields, name.lower(), faults)
        else:
            texts = attribute(
                fields.column(7, faults), rf"(?:^|;){re.escape(name)}=(?P<value>[^;]*)"
            )
        return pc.if_else(pc.equal(texts, "."), None, texts)

    def stretches(self, fields: Fields, faults: Faults) -> Stretches:
        position, info = self.positions(fields.column(1, faults), faults), fields.column(7, faults)
        bases = pc.binary_length(fields.column(3, faults)).fill_null(0).to_numpy().astype(np.uint64)
        for row in np.flatnonzero((bases == 0) | (fields.counts < 5)).tolist():
            faults.setdefault(row, self.shape)
        stated, length = (
            self.positions(
                attribute(info, rf"(?:^|;){name}=-?(?P<value>\d+)").fill_null("0"), faults
            )
            for name in ("END", "SVLEN")
        )
        symbolic = cells.mask(
            pc.match_substring_regex(fields.column(4, faults), "^<(DEL|DUP|INV|CNV)")
        )
        # The END of a breakend is its mate's.
        elsewhere = cells.mask(pc.match_substring_regex(info, "SVTYPE=(BND|TRA)"))
        end = np.where(symbolic & (length > 0), position + length, position + bases - ONE)
        end = np.where((stated >= position) & (stated > 0) & ~elsewhere, stated, end)
        return Stretches(np.maximum(position, ONE) - ONE, end)  # position 0 is a telomere
