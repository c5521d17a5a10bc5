"""What every reader has: options, spans that workers read apart, and a log of bad rows."""

import difflib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import ClassVar, NamedTuple, Protocol

import pyarrow as pa

from f0beam.pipelines.readers.files import File
from f0beam.pipelines.windows import Windows
from f0beam.sketches.errors import F0Error
from f0beam.sketches.table import Piece
from f0beam.sketches.universe import Bits, Reals

Faults = dict[int, str]


@dataclass(frozen=True)
class ReadOptions:
    """The flags of `f0` that say how to read files (docs/command.md)."""

    format: str | None = None
    column: Sequence[str] = ()
    range: Sequence[str] = ()
    by: Sequence[str] = ()
    type: Sequence[str] = ()
    encoding: str | None = None
    delimiter: str | None = None
    no_header: bool = False
    no_quotes: bool = False
    half_open: bool = False
    bits: Sequence[str] = ()
    resolution: str = "s"
    variables: int | None = None
    weights: Mapping[int, Fraction] | None = None
    time: str | None = None
    windows: Windows | None = None
    split_bytes: int = 32 << 20
    deadline: float | None = None


class Span(NamedTuple):
    """A part of a file, in the reader's own unit. An `end` of None is the end of the file."""

    start: int
    end: int | None


class Unreadable(F0Error):
    """A fault at a line of a span. The job adds the file's name and the span's first line."""

    def __init__(self, line: int, message: str, content: str = "") -> None:
        super().__init__(line, message, content)
        self.line, self.message, self.content = line, message, content

    def describe(self) -> str:
        content = self.content[:200] + "…" * (len(self.content) > 200)
        return f"{self.message}{f': {content!r}' if content else ''}"


class NeedsCare(F0Error):
    """A shortcut did not hold for this file, so the job reads it again without it."""


class Located(Protocol):
    def describe(self, position: int) -> tuple[int, str]:
        """The line, counted within the span, and the content of the row at this position."""


@dataclass
class Log:
    """What a span held. Without `skip`, which is handed each bad row, the first one raises."""

    skip: Callable[[Unreadable], None] | None = None
    rows: int = 0
    nulls: int = 0
    bad: int = 0
    names: set[str] = field(default_factory=set)  # that a "name" field holds as hashes

    def reject(self, where: Located, faults: Faults) -> None:
        for position in sorted(faults):
            line, content = where.describe(position)
            fault = Unreadable(line, faults[position], content)
            if self.skip is None:
                raise fault
            self.bad += 1
            self.skip(fault)


class Reader:
    """One file. It is made on the machine that starts the job, and sent to the workers."""

    unit: ClassVar = "line"
    flags: ClassVar[frozenset[str]] = frozenset()  # the options that only some formats take
    has_cnf = False

    def __init__(self, file: File, options: ReadOptions, careful: bool = False) -> None:
        self.file, self.options = file, options
        self.universe: Bits | Reals | None = None
        self.empty = False  # whether the file is known to hold nothing, and so has no universe
        self.ranges = bool(options.range)  # whether its points were written as numbers
        self.warnings: list[str] = []

    def spans(self, searches: int) -> list[Span]:
        """`searches` is the number of hash functions, which a reader of CNF shares out."""
        return [Span(0, None)]

    def read(self, span: Span, log: Log) -> Iterator[Piece]:
        raise NotImplementedError

    def lines_before(self, spans: Sequence[Span]) -> list[int]:
        return [0] * len(spans)

    def verify(self, rows: int) -> list[str]:
        """Warnings about the whole file, once all its rows are counted."""
        return self.warnings

    def fail(self, message: str, line: int | None = None) -> F0Error:
        return F0Error(f"{self.file.name}{f', {self.unit} {line}' if line else ''}: {message}")

    def explain(self, error: F0Error) -> F0Error:
        """An error that arose from this file's content, with the file's name in it."""
        if isinstance(error, Unreadable | NeedsCare) or str(error).startswith(self.file.name):
            return error
        return type(error)(f"{self.file.name}: {error}")

    def offer_keys(self, *names: str) -> None:
        """Refuse any key but these and `file`."""
        for key in self.options.by:
            if key not in (*names, "file"):
                raise self.fail(
                    f"this format has no key {key!r}, only {', '.join([*names, 'file'])}"
                )

    def keys(self, rows: int, known: Mapping[str, pa.Array]) -> dict[str, pa.Array]:
        """The keys of `--by`, in its order, for so many rows, or in one row if all share them."""
        file = (
            pa.repeat(self.file.name, rows if known else 1) if "file" in self.options.by else None
        )
        return {name: known.get(name, file) for name in self.options.by} | dict(known)


def fold(name: str) -> str:
    return " ".join(name.split()).casefold()


def matches(name: str, names: Sequence[str]) -> list[int]:
    """Where a column is: under exactly this name or, failing that, in another case or padded."""
    exact = [place for place, other in enumerate(names) if other == name]
    return exact or [place for place, other in enumerate(names) if fold(other) == fold(name)]


def missing(name: str, names: Sequence[str]) -> str:
    by_fold = {fold(other): other for other in names}
    near = [by_fold[match] for match in difflib.get_close_matches(fold(name), by_fold, 3)]
    shown = ", ".join(repr(other[:60]) for other in near or names[:20])
    return f"there is no column {name!r}; the {'nearest' if near else 'columns'} are {shown}"
