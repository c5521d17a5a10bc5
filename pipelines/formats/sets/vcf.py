"""VCF: the bases of the reference that each variant covers."""

import functools
import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.scan import Field, Log, Sought
from f0beam.pipelines.formats.sets import lists, vcf_ends
from f0beam.pipelines.formats.sets.genome import GenomeScan, Stretches, is_number
from f0beam.pipelines.formats.text.fields import Fields
from f0beam.sketches.kernels.jit import ONE

_FLAG, _SINGLE = "0", "1"  # of a key's `Number`
_RESERVED_FLAGS = ("DB", "H2", "H3", "SOMATIC", "VALIDATED", "1000G", "IMPRECISE", "NOVEL")
_SIGNS = {"id": ";", "alt": ",", "filter": ";"}  # between the values of a column
_ESCAPES = "%(?:3[ABD]|25|2C|0[9AD])"
_PAIR = re.compile(r'(\w+)=("(?:\\.|[^"\\])*"|[^,>]*)')
_BEFORE_4_4 = re.compile(r"##fileformat=VCFv(?:3|4\.[0-3]\b)")


class VcfScan(GenomeScan):
    """A variant covers its REF, and as far on as `vcf_ends` says. A key of INFO is a column."""

    usual = ("chrom", "pos", "id", "ref", "alt", "qual", "filter", "info")
    dotted = usual[1:]
    shape = (
        "a VCF line has eight fields or more, apart by tabs: POS is a whole number, and REF its "
        "bases"
    )

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        self._numbers: dict[str, str] = {}  # of the keys that the call names
        super().__init__(file, dialect, sought)
        flags = [name for name, number in self._numbers.items() if number == _FLAG]
        self.fields = [Field(f.name, pa.bool_()) if f.name in flags else f for f in self.fields]
        self._end_decides = bool(_BEFORE_4_4.match(self.text.opening))

    def _declared(self, kind: str) -> Iterator[dict[str, str]]:
        """The header's lines like `##INFO=<ID=DP,Number=1>`, whose fields may have any order."""
        lines = (line for _, line in self.text.head())
        for line in itertools.takewhile(lambda line: line[:1] in ("#", ""), lines):
            if line.startswith(f"##{kind}=<"):
                yield dict(_PAIR.findall(line.partition("<")[2]))

    @functools.cached_property
    def _lengths(self) -> dict[str, str | None]:
        """Of the sequences. Only a breakend at a telomere needs them."""
        return {each.get("ID", ""): each.get("length") for each in self._declared("contig")}

    def has(self, name: str) -> bool:
        if super().has(name) or name.lower() in self.usual:
            return True
        if (number := self._number_of(name)) is not None:
            self._numbers[name] = number
        return number is not None

    def _number_of(self, key: str) -> str | None:
        """How many values a key of INFO has. A header need not declare it."""
        for each in self._declared("INFO"):
            if each.get("ID") == key:
                return _FLAG if each.get("Type") == "Flag" else each.get("Number", ".")
        if key in _RESERVED_FLAGS:
            return _FLAG
        mention = re.compile(rf"(?:[^\t]*\t){{7}}(?:[^\t]*;)?{re.escape(key)}(=|;|\t|$)")
        for _, line in self.text.lines_with(key.encode(errors="surrogateescape")):
            if line[:1] != "#" and (found := mention.match(line)):
                return "." if found[1] == "=" else _FLAG
        return None

    def column(self, fields: Fields, name: str, faults: Faults) -> pa.Array:
        if name in self._numbers:
            return _of_info(fields.column(7, faults), name, self._numbers[name])
        texts = super().column(fields, name.lower(), faults)
        if is_number(name) or name.lower() not in _SIGNS:
            return texts
        rows, values = lists.split(texts, _SIGNS[name.lower()])
        return lists.gathered(rows, lists.without_dots(values), len(texts))

    def stretches(self, fields: Fields, faults: Faults, log: Log) -> Stretches:
        position = self.positions(fields.column(1, faults), faults)
        bases = pc.binary_length(fields.column(3, faults)).fill_null(0).to_numpy().astype(np.uint64)
        for row in np.flatnonzero((bases == 0) | (fields.counts < 5)).tolist():
            faults.setdefault(row, self.shape)
        records = vcf_ends.Records(fields, position, faults)
        end = np.maximum(position + bases - ONE, records.ends(self._end_decides))
        for warning in records.warnings:
            log.warn(f"{self.file.name}: {warning}")
        start = np.maximum(position, ONE) - ONE  # position 0 is a telomere
        telomeres = self._past_the_end(fields, position, records.breakends)
        end[telomeres] = start[telomeres]
        return Stretches(start, end)

    def _past_the_end(
        self, fields: Fields, position: np.ndarray, breakends: np.ndarray
    ) -> list[int]:
        """The breakends at the other telomere, which is written as the base after the last."""
        if not breakends.any():
            return []
        rows = np.flatnonzero(breakends & cells.mask(pc.equal(fields.column(3, {}), "N")))
        names = fields.column(0, {}).take(rows).to_pylist()
        return [
            row
            for row, name in zip(rows.tolist(), names, strict=True)
            if self._lengths.get(name) == str(int(position[row]) - 1)
        ]


def _of_info(info: pa.Array, key: str, number: str) -> pa.Array:
    """A Flag is true where it is present, unless it is given as 0."""
    if number == _FLAG:
        present = rf"(?:^|;){re.escape(key)}(?:;|$|=[^0]|=0[^;])"
        return pc.match_substring_regex(info, present).fill_null(False)
    texts = vcf_ends.value_of(info, key)
    if number == _SINGLE:
        return lists.unescaped(texts, _ESCAPES)
    rows, values = lists.split(texts, ",")
    return lists.gathered(rows, lists.unescaped(lists.without_dots(values), _ESCAPES), len(info))
