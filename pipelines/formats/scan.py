"""What a format does: it names a file's columns, and turns spans of the file into batches.

It knows nothing of keys, windows or conditions. Those are the stages in `pipelines/reading/`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import pyarrow as pa

from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.faults import BadInput, Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.sketches import Bits, F0Error


@dataclass(frozen=True)
class Sought:
    """The columns that a call names. They help to find a header, or a field that is rare."""

    names: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()  # the path gives these too, or they may be numbers
    table: bool = False  # whether the call has `--column`, `--each-column` or `--range`
    header: tuple[str, ...] = ()  # of the input's first file, for a part that has none
    operands: tuple[str, ...] = ()  # those of the names that expressions read, nested or not
    every: bool = False  # whether every column is wanted, however rare

    def among(self, names: Sequence[str]) -> list[str]:
        """Those that a file with these columns is asked for."""
        return [*self.names, *(name for name in self.optional if matches(name, names))]

    def found_in(self, names: Sequence[str]) -> list[str]:
        """Those that a file with these columns has."""
        return [name for name in (*self.names, *self.optional) if matches(name, names)]


@dataclass(frozen=True)
class Field:
    """A column of a file. `holds` is the format's own word for its type, if it has one."""

    name: str
    type: pa.DataType = field(default_factory=pa.string)
    holds: str = ""
    mixed: bool = False  # its values are of several kinds, so it is text, and needs a `--type`
    whole: pa.DataType | None = None  # its type for an expression, if that sees more of it


@dataclass(frozen=True)
class Wanted:
    """A column to read: field number `place`, under the name that the call gives it."""

    name: str
    place: int
    converted: bool = False  # a stage converts it, so its cells may be of several kinds
    fractions: bool = False  # its numbers are to be floats, as they are in another file
    instant: bool = False  # it is the time of each row, which is needed only to the second


@dataclass(frozen=True)
class Bounds:
    """The least and the greatest value in a part of a file, as an array of two. It is None if
    every cell there is null."""

    ends: pa.Array | None


@dataclass(frozen=True)
class Projection:
    """What to read. A scan that keeps statistics may leave out any part of the file for whose
    bounds, by column, `may_match` is false."""

    columns: tuple[Wanted, ...] = ()
    null_words: tuple[str, ...] = ()  # of `--null`, for a format in which quotes set them apart
    may_match: Callable[[Mapping[str, Bounds]], bool] | None = None
    batch_rows: int | None = None  # about so many, where a look at the first rows is enough
    # Each batch takes some Python, for which the workers wait on each other. So batches are large,
    # unless their rows become sets, which take far more memory than cells.
    large_batches: bool = False


@dataclass
class Log:
    """How far a scan has come in its span, and what it has to say."""

    lines: int = 0  # or rows, so far
    first: int = 1  # the line at which the latest batch began
    records: int = 0  # of those that a header declares
    warnings: dict[str, None] = field(default_factory=dict)

    def warn(self, warning: str) -> None:
        self.warnings[warning] = None


class Scan:
    """One file. Making one learns the file's layout, and sets `fields`. It is then sent to the
    workers, so it holds nothing that grows with the file."""

    unit: ClassVar = "line"
    skippable: ClassVar = True  # whether a bad row can be left out without changing the others
    implied_keys: ClassVar[tuple[str, ...]] = ()  # columns whose values each have a universe
    advice = ""  # for a column that is not found
    fixed_columns = False  # whether the format settles them, and not the file
    has_cnf = False
    holds_sets = False  # whether each batch has a column `SETS`
    textual = False  # whether the file is text, and so has an encoding
    from_spreadsheets = False  # whether a spreadsheet may have written the file
    typed = True  # False if every cell is text, for want of any other type

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        self.file = file
        self.dialect = dialect
        self.fields: list[Field] = []
        self.empty = False  # whether the file holds nothing, not even the names of its columns
        self.universe: Bits | None = None  # of its sets
        self.expected: tuple[int, str] | None = None  # the records that a header declares, of what
        self.warnings: list[str] = []

    @property
    def names(self) -> list[str]:
        return [field.name for field in self.fields]

    def spans(self, projection: Projection, size: int) -> list[Span]:
        """Parts of about `size` bytes, which workers read apart."""
        return [Span(0, None)]

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        raise NotImplementedError

    def lines_before(self, span: Span) -> int:
        return 0

    def fractions(self, projection: Projection) -> Iterator[tuple[int, set[str]]]:
        """Where the values alone tell integers from floats: for each stretch of the file, its
        bytes and the columns that have a number there which is not whole."""
        return iter(())

    def spelling(self, place: int, value: str) -> str:
        """A value as this scan would yield it in a column, where it rewrites what the file has."""
        return value

    def warn(self, warning: str) -> None:
        self.warnings.append(f"{self.file.name}: {warning}")

    def fail(self, problem: str, line: int | None = None) -> BadInput:
        return BadInput.of(
            self.file.name, problem, line and self.file.original_line(line), self.unit
        )

    def explain(self, error: F0Error, span: Span, line: int | None = None) -> F0Error:
        """An error that arose from this span's content, with the file's name in it; and the `line`
        at which the rows in hand began."""
        if isinstance(error, Unreadable):
            return self.fail(str(error), self.lines_before(span) + error.line)
        if error.file is not None:
            return error
        message = f"{self.file.name}: {error.args[0]}"
        if line:
            first = self.file.original_line(self.lines_before(span) + line)
            message += f" (in the rows from {self.unit} {first})"
        explained = type(error)(message, *error.args[1:])
        explained.file = self.file.name
        return explained
