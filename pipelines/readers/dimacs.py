"""DIMACS: DNF with Pepin's weights, and CNF with projections and XOR clauses."""

import re
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from f0beam.pipelines.readers.base import Faults, Log, NeedsCare, ReadOptions, Span, Unreadable
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.scanners.dimacs import read_literals
from f0beam.pipelines.readers.text import Text
from f0beam.pipelines.readers.textual import TextReader
from f0beam.sketches import Bits, Cnf, Dnf, F0Error
from f0beam.sketches.limits import MAX_VARIABLES
from f0beam.sketches.sets.dnf import Rows
from f0beam.sketches.table import Piece, Sets
from f0beam.sketches.universe import probability

HEADER = re.compile(r"\s*p\s+(dnf|cnf)\b", re.IGNORECASE)
_INTEGER = re.compile(r"-?[0-9]{1,17}")
_PROJECTION = re.compile(r"\s*c\s+(?:ind|p\s+show)((?:\s+-?\d+)*)\s*$|\s*c\s+p\s+show\b(.*)")
_WEIGHT = re.compile(r"\s*(?:w|c\s+p\s+weight)\s+(.*)")


def add_weight(weights: dict[int, Fraction], text: str) -> None:
    """`LITERAL WEIGHT [0]`. A negative literal gives its variable the complement."""
    fields = re.split("#", text)[0].replace(",", " ").split()
    if len(fields) < 2 or fields[2:] not in ([], ["0"]) or not _INTEGER.fullmatch(fields[0]):
        raise F0Error("a weight is a variable and its probability, such as `w 1 2/3` or `w 1 0.75`")
    if re.search(r"\d\s+0,0\s*$", text):
        raise F0Error("write a weight with a decimal point, not a comma")
    literal, weight = int(fields[0]), probability(fields[1])
    weight = weight if literal > 0 else 1 - weight
    if not literal or abs(weights.setdefault(abs(literal), weight) - weight) > 1e-9 * min(
        weight, 1 - weight
    ):
        raise F0Error(f"variable {abs(literal)} has two weights" if literal else "0 is no variable")


def read_weights(file: File, encoding: str | None) -> dict[int, Fraction]:
    """A file of `[w] VARIABLE WEIGHT` lines, with `c` and `#` comments."""
    weights: dict[int, Fraction] = {}
    for number, line in Text(file, encoding).head():
        marked = _WEIGHT.match(line)
        try:
            if marked or (line.strip() and line.split()[0] != "c" and line.lstrip()[0] != "#"):
                add_weight(weights, marked[1] if marked else line)
        except F0Error as error:
            raise F0Error(f"{file.name}, line {number}: {error}") from None
    return weights


class _DimacsReader(TextReader):
    kind: str
    rows_are: str

    def __init__(self, file: File, options: ReadOptions, careful: bool = False) -> None:
        super().__init__(file, options, careful)
        self.offer_keys()
        self._declared, self._variables, self._header = 0, 0, 0
        for number, line in self.text.head():
            if line.strip() and line.lstrip()[0] not in "cC#w":
                self._read_header(number, line)
                break
        self.empty = not self._header

    def _read_header(self, number: int, line: str) -> None:
        found, fields = HEADER.match(line), line.split()[2:]
        if not found or found[1].lower() != self.kind:
            raise self.fail(
                f"expected `p {self.kind} VARIABLES {self.rows_are.upper()}`: {line[:60]!r}", number
            )
        if len(fields) < 2 or not all(
            field.isascii() and field.isdecimal() and len(field) < 30 for field in fields
        ):
            raise self.fail(
                f"the header needs the numbers of variables and {self.rows_are}", number
            )
        self._header, self._declared = number, int(fields[1])
        self._variables = self.options.variables or int(fields[0])
        if not 1 <= self._variables <= MAX_VARIABLES:
            raise self.fail(
                f"there may be 1 to {MAX_VARIABLES:,} variables, not {self._variables:,}", number
            )

    def _directive(self, line: str, number: int | None) -> bool:
        """Take in a line that is more than a comment to this format. `number` is None where the
        line's place in the file is not known."""
        raise NotImplementedError

    def _rows(self, span: Span, log: Log) -> Iterator[Rows]:
        pending, opened = np.empty(0, np.int64), (0, "")
        for block in self.blocks(span):
            literals = np.empty(len(pending) + block.size // 2 + 1, np.int64)
            literals[: len(pending)] = pending
            starts, others = (
                np.empty(block.size // 2 + 2, np.int64),
                np.empty((block.count, 2), np.int64),
            )
            used, rows, skipped, ended = read_literals(
                block.data, block.size, self._variables, literals, len(pending), starts, others
            )
            faults: Faults = {}
            for start, inside in others[:skipped].tolist():
                number, line = block.describe(start)
                if fault := self._other(line, None if span.start else number):
                    fields = line.split()
                    # Skipping part of a row that runs over several lines would join two rows.
                    if log.skip and (inside or (_INTEGER.match(fields[0]) and fields[-1] != "0")):
                        raise Unreadable(number, fault, line)
                    faults[start] = fault
            log.reject(block, faults)
            log.rows += rows
            pending = literals[starts[rows] : used].copy()
            if len(pending) > 2 * MAX_VARIABLES:
                raise Unreadable(
                    block.line + 1, f"no 0 has ended the last {len(pending):,} literals"
                )
            if len(pending):
                lines = block.data[: block.size].tobytes().partition(b"\n%")[0].rstrip()
                opened = block.describe(lines.rfind(b"\n") + 1)
            yield Rows(literals[: starts[rows]], starts[: rows + 1])
            if ended:
                break
        else:
            ended = False
        if span.end is not None and (ended or len(pending)):
            raise NeedsCare
        if len(pending):
            raise Unreadable(
                opened[0],
                f"the last {self.rows_are[:-1]} has no 0: is the file cut short?",
                opened[1],
            )

    def _other(self, line: str, number: int | None) -> str | None:
        """What is wrong with a line that is not plain literals."""
        try:
            if (
                not line.strip()
                or self._directive(line, number)
                or line.lstrip()[0] in "cC#"
                or number == self._header
            ):
                return None
            if HEADER.match(line):
                return "a file has one header; pass several formulas as several files"
            self._literals(line.split())
        except NeedsCare:
            raise
        except F0Error as error:
            return str(error)
        return "the line holds a control character"

    def _literals(self, fields: list[str]) -> list[int]:
        for field in fields:
            if not _INTEGER.fullmatch(field) or (field[0] == "-" and not int(field)):
                raise F0Error(f"{field[:30]!r} is not a literal, such as 3 or -3")
            if abs(int(field)) > self._variables:
                raise F0Error(
                    f"variable {abs(int(field))} is beyond the {self._variables} declared"
                )
        return list(map(int, fields))

    def verify(self, rows: int) -> list[str]:
        declared = f"{self._declared} {self.rows_are}"
        wrong = f"{self.file.name}: the header says {declared}, but there are {rows}"
        return [*self.warnings, *[wrong] * (rows != self._declared)]


class DnfReader(_DimacsReader):
    """`w VARIABLE WEIGHT` lines make the answer a probability. Other variables weigh 1/2."""

    kind, rows_are = "dnf", "terms"
    flags = frozenset({"variables", "weights"})
    block_size = 8 << 20

    def __init__(self, file: File, options: ReadOptions, careful: bool = False) -> None:
        super().__init__(file, options, careful)
        weights: dict[int, Fraction] = {}
        self._first_term = 1 << 62
        for number, line in self.text.head():
            if line.lstrip()[:1] == "%":
                break
            if marked := _WEIGHT.match(line):
                try:
                    add_weight(weights, marked[1])
                    self._literals(marked[1].replace(",", " ").split()[:1])
                except F0Error as error:
                    raise self.fail(f"{error}: {line[:60]!r}", number) from None
            elif not careful and _INTEGER.match(line.lstrip()):
                self._first_term = number
                break
        if not self.empty:
            self.universe = Bits(
                self._variables,
                weights=weights or None if options.weights is None else options.weights,
            )

    def _directive(self, line: str, number: int | None) -> bool:
        if _PROJECTION.match(line):
            raise F0Error("a DNF cannot be projected: remove the other variables' literals instead")
        weight = bool(_WEIGHT.match(line))
        if (weight and not (number and number < self._first_term)) or (
            number is None and HEADER.match(line)
        ):
            raise NeedsCare
        return weight

    def spans(self, searches: int) -> list[Span]:
        return [] if self.empty else super().spans(searches)

    def read(self, span: Span, log: Log) -> Iterator[Piece]:
        assert isinstance(self.universe, Bits)
        for rows in self._rows(span, log):
            yield Piece(
                self.keys(1, {}), Sets(Dnf.gather([Dnf(rows)], self.universe)), self.universe
            )

    def whole(self, log: Log) -> Dnf:
        return Dnf(Rows.join(list(self._rows(Span(0, None), log))))


class CnfReader(_DimacsReader):
    """The formula is read whole, at once, and its spans are shares of the repetitions."""

    kind, rows_are = "cnf", "clauses"
    flags = frozenset({"variables"})
    has_cnf = True

    def __init__(self, file: File, options: ReadOptions, careful: bool = False) -> None:
        super().__init__(file, options, careful=True)
        self._xors: list[list[int]] = []
        self._shown: list[int] | None = None
        if self.empty:
            return
        try:  # a clause that is skipped would add models, so none is
            clauses = Rows.join(list(self._rows(Span(0, None), Log())))
        except Unreadable as error:
            raise self.fail(error.describe(), error.line) from None
        if self._shown == []:
            raise self.fail("the projection names no variable")
        self.formula = Cnf(clauses, self._xors, self._shown)
        self.universe = self.formula.projection or Bits(self._variables)
        rows = len(clauses) + len(self._xors)
        self.warnings = super().verify(len(clauses) if len(clauses) == self._declared else rows)
        self._xors, self._searches = [], 1

    def _directive(self, line: str, number: int | None) -> bool:
        if shown := _PROJECTION.match(line):
            variables = self._literals((shown[1] or shown[2] or "").split())
            variables = variables[:-1] if variables[-1:] == [0] else variables
            if min(variables, default=1) < 1:
                raise F0Error("a projection lists variables, which are positive")
            self._shown = [*(self._shown or []), *variables]
        elif _WEIGHT.match(line):
            self.warnings = [f"{self.file.name}: its weights are ignored; the models are counted"]
        elif line.lstrip()[0] == "x":
            literals = self._literals(line.lstrip()[1:].split())
            if literals[-1:] != [0] or 0 in literals[:-1]:
                raise F0Error("an XOR clause is one line, ended by 0")
            self._xors.append(literals[:-1])
        else:
            return False
        return True

    def shrink(self) -> int:
        """Hash only an independent support; return how many free variables that leaves out."""
        from f0beam.sketches.counting.support import shrink

        assert isinstance(self.universe, Bits)
        self.formula, self.universe, free = shrink(
            self.formula, self.universe, self.options.deadline
        )
        return free

    def verify(self, rows: int) -> list[str]:
        return self.warnings

    def spans(self, searches: int) -> list[Span]:
        self._searches = searches
        return [] if self.empty else [Span(share, None) for share in range(len(self._shares()))]

    def _shares(self) -> list[Sets]:
        assert isinstance(self.universe, Bits)
        shares = self.formula.shares(self.universe, self._searches, self.options.deadline)
        return [Sets([share]) for share in shares]

    def read(self, span: Span, log: Log) -> Iterator[Piece]:
        yield Piece(self.keys(1, {}), self._shares()[span.start], self.universe)
