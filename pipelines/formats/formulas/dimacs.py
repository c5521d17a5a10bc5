"""What DIMACS formulas share: a header, and rows of literals that each end with 0."""

import re
from collections.abc import Iterator

import numpy as np

from f0beam.pipelines.formats.faults import Faults, Log, Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.text.reader import TextReader
from f0beam.pipelines.formats.text.tokenisers.dimacs import read_literals
from f0beam.sketches import Cnf, Dnf, F0Error
from f0beam.sketches.limits import MAX_VARIABLES
from f0beam.sketches.sets.dnf import LiteralRows

HEADER = re.compile(r"\s*p\s+(dnf|cnf)\b", re.IGNORECASE)
INTEGER = re.compile(r"[+-]?[0-9]{1,17}")
# The variables, and what follows them. `c ind` without any may be the start of a remark.
PROJECTION = re.compile(
    r"\s*c\s+(?:ind(?=\s+[+-]?\d+(?:\s|$)|\s*$)|p\s+show\b)((?:\s+[+-]?\d+(?=\s|$))*+)(.*)"
)
WEIGHT = re.compile(r"\s*(?:w|c\s+p\s+weight)\s+(.*)")


class DimacsReader(TextReader):
    kind: str
    rows_are: str
    task = "mc"  # of the model counting competition

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.offer()
        self.declared, self.variables, self.header = 0, 0, 0
        for number, line in self.text.head():
            if line.strip() and line.lstrip()[0] not in "cC#w":
                self._read_header(number, line)
                break
        self.empty = not self.header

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
        self.header, self.declared = number, int(fields[1])
        self.variables = self.options.variables or int(fields[0])
        self.expected = self.declared, self.rows_are
        if self.variables > MAX_VARIABLES:
            raise self.fail(
                f"there may be 1 to {MAX_VARIABLES:,} variables, not {self.variables:,}", number
            )

    def directive(self, line: str) -> bool:
        """Take in a line that is more than a comment to this format."""
        raise NotImplementedError

    def rows(self, span: Span, log: Log) -> Iterator[LiteralRows]:
        pending, opened = np.empty(0, np.int64), (0, "")
        for block in self.blocks(span, log):
            literals = np.empty(len(pending) + block.size // 2 + 1, np.int64)
            literals[: len(pending)] = pending
            starts, others = (
                np.empty(block.size // 2 + 2, np.int64),
                np.empty((block.count, 2), np.int64),
            )
            used, rows, skipped, ended = read_literals(
                block.data, block.size, self.variables, literals, len(pending), starts, others
            )
            faults: Faults = {}
            for start, inside in others[:skipped].tolist():
                number, line = block.describe(start)
                if fault := self._other(line, None if span.start else number):
                    fields = line.split()
                    # Skipping part of a row that runs over several lines would join two rows.
                    if log.skip and (inside or (INTEGER.match(fields[0]) and fields[-1] != "0")):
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
            yield LiteralRows(literals[: starts[rows]], starts[: rows + 1])
            if ended:
                break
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
                or self.directive(line)
                or line.lstrip()[0] in "cC#"
                or number == self.header
            ):
                return None
            if HEADER.match(line) and number is None:  # a file with a second one is not split
                return None
            if HEADER.match(line):
                return "a file has one header; pass several formulas as several files"
            self.literals(line.split())
        except F0Error as error:
            return str(error)
        return "the line holds a control character"

    def literals(self, fields: list[str]) -> list[int]:
        for field in fields:
            if not INTEGER.fullmatch(field) or (field[0] == "-" and not int(field)):
                raise F0Error(f"{field[:30]!r} is not a literal, such as 3 or -3")
            if abs(int(field)) > self.variables:
                raise F0Error(f"variable {abs(int(field))} is beyond the {self.variables} declared")
        return list(map(int, fields))

    def whole(self, log: Log) -> Cnf | Dnf:
        raise NotImplementedError
