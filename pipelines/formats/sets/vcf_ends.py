"""How far a VCF record reaches past its REF: by its END, its SVLEN or its samples' LEN."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.sets import lists
from f0beam.pipelines.formats.sets.genome import whole_numbers
from f0beam.pipelines.formats.text.fields import Fields
from f0beam.sketches.kernels.jit import ONE, Words

_SPANNING = "<(?:DEL|DUP|INV|CNV)"  # the alleles whose length is one of the reference
_STRUCTURAL = re.compile(f"{_SPANNING}|<INS")
_BLOCK = r"<(?:\*|NON_REF)>"
_BREAKEND = r"[\[\]]|<(?:BND|TRA)"
_LONGEST = 2**62


def value_of(info: pa.Array, key: str) -> pa.Array:
    """The text that each INFO gives this key, or null."""
    if not pc.any(pc.match_substring(info, f"{key}=")).as_py():
        return pa.nulls(len(info), pa.string())
    found = pc.extract_regex(info, rf"(?:^|;){re.escape(key)}=(?P<value>[^;]*)")
    return lists.without_dots(found.flatten()[0])


class Records:
    """Some lines, each at its `position`. What is wrong with one goes to `faults`."""

    def __init__(self, fields: Fields, position: Words, faults: Faults) -> None:
        self._fields, self._position, self._faults = fields, position, faults
        self._alleles, self._info = fields.column(4, faults), fields.column(7, faults)
        self._spanning = cells.matching(self._alleles, _SPANNING)
        by_type = cells.matching(self._info, "(?:^|;)SVTYPE=(?:BND|TRA)")
        self.breakends = (cells.matching(self._alleles, _BREAKEND) | by_type) & ~self._spanning
        self.warnings: list[str] = []

    def ends(self, end_decides: bool) -> Words:
        """The last position of each, or 0 where only its REF tells. Before VCF 4.4, SVLEN is how
        much the length changes, so that where there is an END, that `end_decides`."""
        stated = self._stated()
        computed = np.maximum(self._by_svlen(stated > 0), self._by_len())
        if (self._spanning & (stated == 0) & (computed == 0)).any():
            self.warnings.append("a symbolic allele with no SVLEN or END covers only its REF")
        if end_decides:
            computed[stated > 0] = 0
        return np.maximum(stated, computed)

    def _stated(self) -> Words:
        """The END of a breakend is its mate's."""
        texts = value_of(self._info, "END")
        given = cells.mask(texts.is_valid()) & ~self.breakends
        rows = np.flatnonzero(given & ~cells.matching(texts, "^-"))
        ends = np.zeros(len(texts), np.uint64)
        ends[rows] = self._numbers(texts.take(rows), rows, "END")
        backwards = given & (ends < self._position)
        if backwards.any():
            self.warnings.append("an END that lies before its POS is ignored")
        ends[backwards] = 0
        return ends

    def _by_svlen(self, has_end: np.ndarray) -> Words:
        """POS is the base before a structural variant."""
        ends, rows = np.zeros(len(has_end), np.uint64), np.flatnonzero(self._spanning)
        alleles = self._alleles.take(rows).to_pylist()
        lengths = value_of(self._info.take(rows), "SVLEN").to_pylist()
        for row, own, text in zip(rows.tolist(), alleles, lengths, strict=True):
            try:
                longest = _longest(own.split(","), text.split(",")) if text else None
            except ValueError as error:
                if not has_end[row]:
                    self._faults.setdefault(row, str(error))
                continue
            if longest is not None:
                ends[row] = min(int(self._position[row]) + longest, 2**64 - 1)
        return ends

    def _by_len(self) -> Words:
        """A block of the reference includes POS, and is as long as any sample says."""
        ends = np.zeros(len(self._position), np.uint64)
        blocks = np.flatnonzero(cells.matching(self._alleles, _BLOCK))
        if not len(blocks):
            return ends
        formats, samples = self._fields.tails(8, blocks)
        for keys in pc.unique(formats).drop_null().to_pylist():
            if b"LEN" not in keys.split(b":"):
                continue
            own = pc.equal(formats, keys)
            places, texts = _of_samples(samples.filter(own), keys.split(b":").index(b"LEN"))
            rows = blocks[cells.mask(own)][places]
            reach = self._position[rows] + self._numbers(texts, rows, "LEN")
            np.maximum.at(ends, rows, np.maximum(reach, ONE) - ONE)
        return ends

    def _numbers(self, texts: pa.Array, rows: np.ndarray, key: str) -> Words:
        numbers, wrong = whole_numbers(texts)
        for place in wrong:
            self._faults.setdefault(int(rows[place]), f"{key} is a whole number from 0 up")
        return numbers


def _of_samples(samples: pa.Array, place: int) -> tuple[np.ndarray, pa.Array]:
    """(rows, texts) of the samples that have a value at this place. The last may be dropped."""
    pattern = rf"^(?:[^:]*:){{{place}}}(?P<value>[ -9;-~]+)"
    texts = pc.extract_regex(samples.flatten(), pattern).flatten()[0].cast(pa.string())
    texts = lists.without_dots(texts)
    rows = pc.list_parent_indices(samples).to_numpy()
    return rows[cells.mask(texts.is_valid())], texts.drop_null()


def _longest(alleles: list[str], lengths: list[str]) -> int | None:
    """Of the alleles that span the reference. Older files give a length only for those that are
    structural, or one for all."""
    if len(lengths) != len(alleles):
        alleles = list(filter(_STRUCTURAL.match, alleles))
    if len(lengths) == 1:
        lengths = lengths * len(alleles)
    if len(lengths) != len(alleles):
        raise ValueError("SVLEN has one number, or a dot, for each allele of ALT")
    found = []
    for allele, text in zip(alleles, lengths, strict=True):
        if re.match(_SPANNING, allele) and text != ".":
            length = cells.whole_number(text)
            if length is None or abs(length) > _LONGEST:
                raise ValueError("SVLEN holds whole numbers")
            found.append(abs(length))
    return max(found, default=None)
