"""DIMACS DNF, with Pepin's weights."""

import re
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.formulas.dimacs import (
    HEADER,
    PROJECTION,
    WEIGHT,
    DimacsScan,
)
from f0beam.pipelines.formats.formulas.probabilities import add_weight, unweighted
from f0beam.pipelines.formats.scan import Log, Projection, Sought
from f0beam.sketches import Bits, Dnf, F0Error
from f0beam.sketches.kernels.runs import offsets
from f0beam.sketches.rows import SetRows
from f0beam.sketches.sets.dnf import LiteralRows

_TERM_END = re.compile(rb"^[ \t]*(?:[+-]?\d+[ \t]+)*0[ \t\r]*\n", re.MULTILINE)


class DnfScan(DimacsScan):
    """`w VARIABLE WEIGHT` lines make the answer a probability. Other variables weigh 1/2."""

    kind, rows_are = "dnf", "terms"
    block_size = 8 << 20

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        weights: dict[int, Fraction] = {}
        self._whole = False  # whether one worker must read it, to see where it ends
        for number, line in self.text.lines_with(b"w", b"%", b"p"):
            self._whole |= line.lstrip()[:1] == "%" or bool(
                HEADER.match(line) and number != self.header
            )
            if line.lstrip()[:1] == "%":
                break
            if marked := WEIGHT.match(line):
                try:
                    add_weight(weights, marked[1])
                    self.literals(marked[1].replace(",", " ").split()[:1])
                except F0Error as error:
                    raise self.fail(f"{error}: {line[:60]!r}", number) from None
        if dialect.task in ("pmc", "pwmc"):
            raise self.fail("a DNF cannot be projected: its --task is mc or wmc")
        given = dialect.weights
        if given is None and weights:
            given = weights
        if dialect.task == "mc":
            given = None
        self.task = "mc" if given is None else "wmc"
        self._weighted = frozenset(given or ())
        if dialect.task == "wmc" and given is None and not self.empty:
            self.warn("--task wmc does not apply, since it has no weights: its models are counted")
        if dialect.task == "mc" and dialect.weights is not None:
            self.warn("--weights does not apply with --task mc: its models are counted")
        if not self.empty:
            self.universe = Bits(self.variables or 1, weights=given)

    def directive(self, line: str) -> bool:
        if PROJECTION.match(line):
            raise F0Error("a DNF cannot be projected: remove the other variables' literals instead")
        return bool(WEIGHT.match(line))

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return [Span(0, None)] if self._whole else super().spans(projection, size)

    def boundary(self, offset: int) -> int:
        """After the next line that ends a term, since a term may run over several."""
        start, size = self.text.line_start(offset), 1 << 14
        while not (found := _TERM_END.search(self.file.part(start, size))):
            if start + size >= self.file.size:
                return self.file.size
            size *= 8
        return start + found.end()

    def _formula(self, rows: LiteralRows, log: Log) -> Dnf:
        if self._weighted and (warning := unweighted(np.abs(rows.literals), self._weighted)):
            log.warn(f"{self.file.name}: {warning}")
        if self.variables:
            return Dnf(rows)
        # Without variables, one that is true stands for the one empty assignment.
        ones = np.ones(len(rows), np.int64)
        return Dnf(LiteralRows(ones, offsets(ones)))

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        assert self.universe is not None
        for parsed in self.parsed(span, log):
            sets = SetRows(Dnf.gather([self._formula(parsed.rows, log)], self.universe))
            yield self.one_row(sets, parsed.block, parsed.bad)

    def whole(self, log: Log) -> Dnf:
        return self._formula(self.sound_rows(log), log)
