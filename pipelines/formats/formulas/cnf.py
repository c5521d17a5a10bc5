"""DIMACS CNF, with the model counting competition's tasks, projections and weights, and XORs."""

import dataclasses
import re
from collections.abc import Iterator
from fractions import Fraction

from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.formulas.dimacs import INTEGER, PROJECTION, WEIGHT, DimacsScan
from f0beam.pipelines.formats.scan import Log, Projection, Sought
from f0beam.pipelines.formats.tables.columnar import Rows
from f0beam.sketches import Bits, Cnf, F0Error
from f0beam.sketches.rows import SetRows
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
            log = Log()
            formula, self.task = self._read(log)
            self.universe = formula.projection or Bits(self.variables)
            self.warnings += log.warnings
            self.expected = None

    def spans(self, projection: Projection, size: int) -> list[Span]:
        return [Span(0, None)]

    def whole(self, log: Log) -> Cnf:
        return self._read(Log())[0]

    def _read(self, log: Log) -> tuple[Cnf, str]:
        self._notes = notes = _Notes()
        try:
            clauses = self.sound_rows(Log())
        finally:
            del self._notes
        if self.declared not in (len(clauses), rows := len(clauses) + len(notes.xors)):
            log.warn(
                f"{self.file.name}: the header says {self.declared} clauses, but there are {rows}"
            )
        declared = self.dialect.task or notes.task
        task = declared or ("mc" if notes.shown is None else "pmc")
        if notes.weights and not declared:
            log.warn(
                f"{self.file.name}: it declares no task, so its weights are ignored, and the "
                "models are counted; --task wmc or pwmc uses them"
            )
        if notes.shown is not None and "p" not in task and not self.dialect.task:
            log.warn(
                f"{self.file.name}: its task is {task}, so its projection is ignored; --task "
                f"p{task} uses it"
            )
        shown = notes.shown if "p" in task else None
        weights = self._weights(notes.weights, log) if "w" in task else None
        try:
            return Cnf(
                clauses,
                notes.xors,
                shown if self.variables else [],
                weights=weights,
                multiplier=notes.multiplier,
            ), task
        except F0Error as error:
            raise self.fail(str(error)) from None

    def _weights(self, lines: list[str], log: Log) -> dict[int, Fraction]:
        """Cachet's lines have no closing 0 and no negative literal; there -1 means 1 for both
        literals, and a variable without a line weighs 1/2."""
        weights: dict[int, Fraction] = {}
        cachet = bool(lines) and all(
            len(words := line.split()) == 3 and words[0] == "w" and words[1][0] != "-"
            for line in lines
        )
        for line in lines:
            fields = re.split(r"\s(?:#|//|c\s)", WEIGHT.match(line)[1])[0].split()  # type: ignore[index]
            try:
                if (
                    len(fields) < 2
                    or fields[2:] not in ([], ["0"])
                    or not INTEGER.fullmatch(fields[0])
                    or not int(fields[0])
                ):
                    raise F0Error(
                        "a weight is a literal and its number, such as `c p weight -1 0.75 0`"
                    )
                (literal,) = self.literals(fields[:1])
                both = line.split()[0] == "w" and re.fullmatch(r"-1(\.0*)?", fields[1])
                for each in (literal, -literal) if both else (literal,):
                    value = weight(1 if both else fields[1])
                    if weights.setdefault(each, value) != value:
                        raise F0Error(f"literal {each} has two weights")
            except F0Error as error:
                number = next(n for n, text in self.text.lines_with(b"w") if text == line)
                raise self.fail(f"{error}: {line[:60]!r}", number) from None
        if cachet and (bare := [v for v in range(1, self.variables + 1) if v not in weights]):
            log.warn(
                f"{self.file.name}: variable {bare[0]} has no weight, so it is taken as 1/2, as "
                "in Cachet; so is any other such"
            )
            weights |= dict.fromkeys(bare, Fraction(1, 2))
        return weights

    def directive(self, line: str) -> bool:
        notes = self._notes
        if shown := PROJECTION.match(line):
            variables = self.literals(shown[1].split())
            rest, ended = shown[2].strip(), 0 in variables
            if rest and not ended and not rest.startswith(("#", "//", "c ", ";", "%")):
                self.literals(rest.split())
            if (
                min(variables := variables[: variables.index(0)] if ended else variables, default=1)
                < 1
            ):
                raise F0Error("a projection lists variables, which are positive")
            notes.shown = notes.shown or []
            notes.shown += variables
        elif WEIGHT.match(line):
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

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        assert self.universe is not None
        sets = SetRows(self.whole(log).shares(self.universe, 1))
        yield self.one_row(sets, Rows(0, {}), {})
