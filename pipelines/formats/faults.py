"""What can be wrong with a file's content. Each error has fields, beside its message."""

from typing import Self

from f0beam.sketches.errors import F0Error

# What a `Surprise` asks to change, and the meaning of its value.
FRACTIONS = "fractions"  # the column of JSON numbers that is to be read as floats
BOTH_FAMILIES = "both_families"  # no value: the addresses are to be keyed by their family
SPLIT_BYTES = "split_bytes"  # the size of a split in which the file stays whole


class BadInput(F0Error):
    """A file cannot be read as it is. It is a kind of `F0Error`.

    Args:
        message: What is wrong, and where.
        file: The name of the file.
        line: The line or row at fault, counted from 1, if there is one.

    Example:
        >>> from f0beam.pipelines import BadInput, count
        >>> try:
        ...     count("examples/visits.csv", column="user", type="integer")
        ... except BadInput as error:
        ...     print(error.file, error.line)
        examples/visits.csv 2
    """

    def __init__(self, message: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(message, file, line)
        self.file = file
        self.line = line

    @classmethod
    def of(cls, file: str, problem: str, line: int | None = None, unit: str = "line") -> Self:
        place = f"{file}, {unit} {line}" if line else file
        return cls(f"{place}: {problem}", file, line)


class WrongColumn(BadInput):
    """The file is sound, but the call names a column that it lacks, or names none."""


class Surprise(BadInput):
    """What the survey learnt from a part of the input does not hold for the rest.

    `f0` binds the call again with this `change`. The message names a flag that does the like.
    """

    def __init__(
        self, message: str, file: str | None = None, change: str = "", value: str = ""
    ) -> None:
        super().__init__(message, file)
        self.args = message, file, change, value
        self.change = change
        self.value = value


class Unreadable(F0Error):
    """A fault at a line of a span. Whoever reads the span adds the file and the lines before it."""

    def __init__(self, problem: str, line: int, content: str = "") -> None:
        super().__init__(problem, line, content)
        self.problem = problem
        self.line = line
        self.content = content

    def __str__(self) -> str:
        return with_content(self.problem, self.content)


def with_content(problem: str, content: str) -> str:
    if not content:
        return problem
    shown = content if len(content) <= 200 else f"{content[:200]}…"
    return f"{problem}: {shown!r}"
