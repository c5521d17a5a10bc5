"""DIMACS CNF, with the model counting competition's tasks, projections and weights, and XORs."""

import dataclasses
import re
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.formulas.dimacs import MAXSAT, PROJECTION, WEIGHT, DimacsScan
from f0beam.pipelines.formats.formulas.literal_weights import (
    IN_TURN,
    BadWeight,
    read_literal_weights,
)
from f0beam.pipelines.formats.formulas.probabilities import unweighted
from f0beam.pipelines.formats.scan import Log, Projection, Sought
from f0beam.pipelines.formats.tables.columnar import Rows
from f0beam.sketches import Bits, Cnf, F0Error
from f0beam.sketches.rows import SetRows
from f0beam.sketches.sets.dnf import LiteralRows
from f0beam.sketches.sets.universe import weight

_TASK = re.compile(r"\s*c\s+t\s+(mc|pmc|wmc|pwmc|wpmc|amc\S*)\b")
_MULTIPLIER = re.compile(r"\s*c\s+(?:o\s+)?MUST MULTIPLY BY\s+(\S+)")


@dataclasses.dataclass
class _Notes:
    """What the lines that are not clauses say. Weights stay text until a task needs them."""

    xors: list[list[int]] = dataclasses.field(default_factory=list)
    shown: list[int] | None = None
    weights: list[str] = dataclasses.field(default_factory=list)
    task: str | None = None
    multiplier: Fraction = Fraction(1)


class CnfScan(DimacsScan):
    """The formula is read whole, by whoever needs it: the scan itself holds none of it."""

    kind, rows_are = "cnf", "clauses"
    skippable = False  # a clause that is skipped would add models
    has_cnf = True

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        if not self.empty:
            self._refuse_maxsat()
            log = Log()
            formula, self.task = self._read(log)
            self.universe = formula.projection or Bits(self.variables)
            self.warnings += log.warnings
            self.expected = None

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return [Span(0, None)]

    def whole(self, log: Log) -> Cnf:
        return self._read(Log())[0]

    def _refuse_maxsat(self) -> None:
        """Its header is `p wcnf` too, and may end in the weight of a hard clause."""
        if "w" not in self.letters:
            return
        beyond = self.extra[1:] if "p" in self.letters else self.extra
        if beyond:
            raise self.fail(f"{MAXSAT}: its header has a top weight", self.header)
        for _, line in self.text.head():
            if WEIGHT.match(line) or IN_TURN.match(line) or line.lstrip().startswith(("-", "vp")):
                return
        if self.declared:
            advice = "no line gives a literal's weight; if they are plain clauses, write `p cnf`"
            raise self.fail(f"{MAXSAT}: {advice}", self.header)

    def _read(self, log: Log) -> tuple[Cnf, str]:
        self._notes = notes = _Notes()
        try:
            clauses = self.sound_rows(log)
        finally:
            del self._notes
        self._check_header(len(clauses), notes, log)
        task = self._task(notes, log)
        shown = notes.shown if "p" in task else None
        weights = None
        if "w" in task and self.dialect.weights is not None:
            weights = self._probabilities(clauses, notes, shown, log)
        elif "w" in task:
            weights = self._own_weights(notes.weights, log)
        try:
            formula = Cnf(
                clauses,
                notes.xors,
                shown if self.variables else [],
                weights=weights,
                multiplier=notes.multiplier,
            )
        except F0Error as error:
            raise self.fail(str(error)) from None
        return formula, task

    def _check_header(self, clauses: int, notes: _Notes, log: Log) -> None:
        name, rows = self.file.name, clauses + len(notes.xors)
        if self.declared not in (clauses, rows):
            log.warn(f"{name}: the header says {self.declared} clauses, but there are {rows}")
        if "p" not in self.letters:
            return
        if notes.shown is None and self.extra != [0]:
            raise self.fail("it is projected, but has no line like `vp 1 2 0`", self.header)
        notes.shown = notes.shown or []
        if self.extra and self.extra[0] != (shown := len(set(notes.shown))):
            log.warn(f"{name}: the header says {self.extra[0]} projected variables, not {shown}")

    def _task(self, notes: _Notes, log: Log) -> str:
        """That of `--task`; else the file's own, which `--weights` makes a weighted one."""
        name, weighed = self.file.name, self.dialect.weights is not None
        if task := self.dialect.task:
            if weighed and "w" not in task:
                log.warn(f"{name}: --weights does not apply with --task {task}")
            return task
        projected = "p" in notes.task if notes.task else notes.shown is not None
        weighted = weighed or "w" in (notes.task or self.letters)
        task = ("p" if projected else "") + ("wmc" if weighted else "mc")
        if notes.weights and not weighted:
            why = f"its task is {task}" if notes.task else "it declares no task"
            log.warn(
                f"{name}: {why}, so its weights are ignored, and the models are counted; --task "
                "wmc or pwmc uses them"
            )
        if notes.shown is not None and not projected:
            log.warn(
                f"{name}: its task is {task}, so its projection is ignored; --task p{task} uses it"
            )
        return task

    def _own_weights(self, lines: list[str], log: Log) -> dict[int, Fraction]:
        try:
            weights = read_literal_weights(lines, self.variables, of_2020="w" in self.letters)
        except BadWeight as error:
            number = next(n for n, text in self.text.lines_with(b"w", b"W") if text == error.text)
            raise self.fail(str(error), number) from None
        if weights.warning:
            log.warn(f"{self.file.name}: {weights.warning}")
        return weights.by_literal

    def _probabilities(
        self, clauses: LiteralRows, notes: _Notes, shown: list[int] | None, log: Log
    ) -> dict[int, Fraction]:
        """Those of `--weights`, in place of the file's own. Any other variable has 1/2."""
        given = Bits(self.variables or 1, weights=self.dialect.weights).weights or {}
        counted = range(1, self.variables + 1) if shown is None else shown
        used = np.abs(np.concatenate([clauses.literals, LiteralRows.of(notes.xors).literals]))
        if warning := unweighted(
            used[np.isin(used, counted)], frozenset(self.dialect.weights or ())
        ):
            log.warn(f"{self.file.name}: {warning}")
        return dict.fromkeys(counted, Fraction(1, 2)) | given

    def directive(self, line: str) -> bool:
        notes = self._notes
        if shown := PROJECTION.match(line):
            notes.shown = notes.shown or []
            notes.shown += self._shown(shown[1], shown[2].strip())
        elif WEIGHT.match(line) or IN_TURN.match(line):
            notes.weights.append(line)
        elif task := _TASK.match(line):
            if task[1].startswith("amc"):
                raise F0Error("algebraic model counting is not a task of f0")
            notes.task = task[1].replace("wp", "pw")
        elif factor := _MULTIPLIER.match(line):
            power = re.fullmatch(r"2(?:\*\*|\^)(\d{1,7})", factor[1])
            notes.multiplier *= 1 << int(power[1]) if power else weight(factor[1])
        elif line.lstrip()[0] == "x":
            literals = self.literals(line.lstrip()[1:].split())
            if literals[-1:] != [0] or 0 in literals[:-1]:
                raise F0Error("an XOR clause is one line, ended by 0")
            notes.xors.append(literals[:-1])
        else:
            return False
        return True

    def _shown(self, numbers: str, rest: str) -> list[int]:
        """The variables of a projection's line, up to any 0. Without one, `rest` must be a
        remark."""
        variables = self.literals(numbers.split())
        if 0 in variables:
            variables = variables[: variables.index(0)]
        elif not rest.startswith(("#", "//", "c ", ";", "%")):
            self.literals(rest.split())
        if min(variables, default=1) < 1:
            raise F0Error("a projection lists variables, which are positive")
        return variables

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        assert self.universe is not None
        sets = SetRows(self.whole(log).shares(self.universe, 1))
        yield self.one_row(sets, Rows(0, {}), {})
