"""What DIMACS formulas share: a header, and rows of literals that each end with 0."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.batch import SETS, Batch, Located, SetColumn
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.faults import Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Log, Sought
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.scan import TextScan
from f0beam.pipelines.formats.text.tokenisers.dimacs import read_literals
from f0beam.sketches import Cnf, Dnf, F0Error
from f0beam.sketches.limits import MAX_VARIABLES
from f0beam.sketches.rows import SetRows
from f0beam.sketches.sets.dnf import LiteralRows

# The letters before `cnf` say, as in the competition of 2020, that it is projected or weighted.
HEADER = re.compile(r"\s*p\s+(?P<letters>(?:p|w|pw|wp)(?=cnf)|)(?P<kind>dnf|cnf)\b", re.IGNORECASE)
INTEGER = re.compile(r"[+-]?[0-9]{1,17}")
# The variables, and what follows them. `c ind` without any may be the start of a remark.
PROJECTION = re.compile(
    r"\s*(?:c\s+p\s+show\b|vp\b|(?:c\s+ind|cr)(?=\s+[+-]?\d+(?:\s|$))|c\s+ind(?=\s*$))"
    r"((?:\s+[+-]?\d+(?=\s|$))*+)(.*)"
)
WEIGHT = re.compile(r"\s*(?:w|c\s+p\s+weight)\s+(.*)")
# Comments that look like a line which some other tool obeys: a list of variables, or weights.
_DIRECTIVE = re.compile(
    r"""\s*c\s*(?:
        (?!p\s+(?:optshow|no-touch)\b)  # hints, which change no count
        (?:[a-z][\w-]*:?\s+){1,2}(?:[+-]?[1-9]\d*\s+)++0\s*$
      | (?:p\s+)?(?:w|weights?):?(?:\s+[+-]?\.?\d\S*){2}
      | (?:ind|p\s+show)(?:\s+\d+)++\s*$
      | (?:o\s+)?MUST\s+MULTIPLY\s+BY\b
    )""",
    re.IGNORECASE | re.VERBOSE,
)
MAXSAT = "this looks like MaxSAT, whose clauses start with their weights, and has no count"


def check_declared(literal: int, variables: int) -> None:
    if abs(literal) > variables:
        raise F0Error(f"variable {abs(literal)} is beyond the {variables} declared")


@dataclass(frozen=True)
class Parsed:
    """The terms or clauses that end in a block, and its `bad` lines by their starts."""

    rows: LiteralRows
    block: Block
    bad: Faults


class DimacsScan(TextScan):
    """A formula is one value. It has no columns, so each part of it is a batch of one row."""

    holds_sets = True
    fixed_columns = True
    kind: str
    rows_are: str
    task = "mc"  # of the model counting competition

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        self.declared, self.variables, self.header = 0, 0, 0
        self.letters = ""  # of the header, before its kind
        self.extra: list[int] = []  # the header's numbers after the first two
        for number, line in self.text.head():
            if line.strip() and not line.lstrip().startswith(("c", "C", "#", "w", "vp")):
                self._read_header(number, line)
                break
        self.empty = not self.header

    def _read_header(self, number: int, line: str) -> None:
        found, fields = HEADER.match(line), line.split()[2:]
        if not found or found["kind"].lower() != self.kind:
            expected = f"expected `p {self.kind} VARIABLES {self.rows_are.upper()}`"
            if line.split()[0] == "h" or (not found and ".wcnf" in self.file.name.lower()):
                expected = f"{MAXSAT}; {expected}"
            raise self.fail(f"{expected}: {line[:60]!r}", number)
        if len(fields) < 2 or not all(
            field.isascii() and field.isdecimal() and len(field) < 30 for field in fields
        ):
            raise self.fail(
                f"the header needs the numbers of variables and {self.rows_are}", number
            )
        self.header, self.declared = number, int(fields[1])
        self.letters, self.extra = found["letters"].lower(), list(map(int, fields[2:]))
        self.variables = self.dialect.variables or int(fields[0])
        self.expected = self.declared, self.rows_are
        if self.variables > MAX_VARIABLES:
            raise self.fail(
                f"there may be 1 to {MAX_VARIABLES:,} variables, not {self.variables:,}", number
            )

    def directive(self, line: str) -> bool:
        """Take in a line that is more than a comment to this format."""
        raise NotImplementedError

    def parsed(self, span: Span, log: Log) -> Iterator[Parsed]:
        pending = np.empty(0, np.int64)  # the literals of a row that the last block did not end
        last_line = 0, ""
        for block in self.blocks(span, log, self.block_size):
            literals = np.empty(len(pending) + block.size // 2 + 1, np.int64)
            literals[: len(pending)] = pending
            starts = np.empty(block.size // 2 + 2, np.int64)
            others = np.empty((block.count, 2), np.int64)
            used, rows, skipped, ended = read_literals(
                block.data, block.size, self.variables, literals, len(pending), starts, others
            )
            bad, fatal = self._faults(block, others[:skipped], not span.start, log)
            log.records += rows
            yield Parsed(LiteralRows(literals[: starts[rows]], starts[: rows + 1]), block, bad)
            if fatal:
                raise fatal
            pending = literals[starts[rows] : used].copy()
            if len(pending) > 2 * MAX_VARIABLES:
                problem = f"no 0 has ended the last {len(pending):,} literals"
                raise Unreadable(problem, block.line + 1)
            if len(pending):
                lines = block.bytes().partition(b"\n%")[0].rstrip()
                last_line = block.describe(lines.rfind(b"\n") + 1)
            if ended:
                break
        if len(pending):
            problem = f"the last {self.rows_are[:-1]} has no 0: is the file cut short?"
            raise Unreadable(problem, *last_line)

    def _faults(
        self, block: Block, others: np.ndarray, numbered: bool, log: Log
    ) -> tuple[Faults, Unreadable | None]:
        """Of the lines that are not plain literals, each given by its start and whether it lies
        inside a row: the bad ones, up to the first that cannot be skipped; and that one."""
        bad: Faults = {}
        lines = block.describe_all(others[:, 0])
        for (start, inside), (number, line) in zip(others.tolist(), lines, strict=True):
            if fault := self._other(line, number if numbered else None, log):
                words = line.split()
                # Skipping part of a row that runs over several lines would join two rows.
                if inside or (INTEGER.match(words[0]) and words[-1] != "0"):
                    return bad, Unreadable(fault, number, line)
                bad[start] = fault
        return bad, None

    def sound_rows(self, log: Log) -> LiteralRows:
        """Of the whole file, which must have no bad line."""
        found = []
        try:
            for parsed in self.parsed(Span(0, None), log):
                if parsed.bad:
                    start = min(parsed.bad)
                    raise Unreadable(parsed.bad[start], *parsed.block.describe(start))
                found.append(parsed.rows)
        except Unreadable as error:
            raise self.fail(str(error), error.line) from None
        return LiteralRows.join(found)

    def one_row(self, sets: SetRows, origin: Located, bad: Faults) -> Batch:
        assert self.universe is not None
        columns = {SETS: SetColumn(sets, self.universe)}
        return Batch(self.file, columns, np.zeros(1, np.int64), origin, bad)

    def _other(self, line: str, number: int | None, log: Log) -> str | None:
        """What is wrong with a line that is not plain literals."""
        try:
            if not line.strip() or self.directive(line) or number == self.header:
                return None
            if line.lstrip()[0] in "cC#":
                self._note_comment(line, log)
                return None
            if HEADER.match(line) and number is None:  # a file with a second one is not split
                return None
            if HEADER.match(line):
                return "a file has one header; pass several formulas as several files"
            self.literals(line.split())
        except F0Error as error:
            return str(error)
        return "the line holds a control character"

    def _note_comment(self, line: str, log: Log) -> None:
        """Only the first that looks like more gets a warning."""
        start = f"{self.file.name}: a line that another tool may obey is skipped as a comment: "
        if _DIRECTIVE.match(line) and not any(each.startswith(start) for each in log.warnings):
            log.warn(f"{start}{line.strip()[:60]!r}")

    def literals(self, fields: list[str]) -> list[int]:
        for field in fields:
            if not INTEGER.fullmatch(field) or (field[0] == "-" and not int(field)):
                raise F0Error(f"{field[:30]!r} is not a literal, such as 3 or -3")
            check_declared(int(field), self.variables)
        return list(map(int, fields))

    def whole(self, log: Log) -> Cnf | Dnf:
        raise NotImplementedError
