"""What can be wrong with a file's content, and the log of what a span held."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from f0beam.pipelines.columns.cells import Faults
from f0beam.sketches.errors import F0Error


class Unreadable(F0Error):
    """A fault at a line of a span. Whoever reads the span adds the file and the lines before it."""

    def __init__(self, line: int, message: str, content: str = "") -> None:
        super().__init__(line, message, content)
        self.line, self.message, self.content = line, message, content

    def describe(self) -> str:
        content = self.content[:200] + "…" * (len(self.content) > 200)
        return f"{self.message}{f': {content!r}' if content else ''}"


class BadInput(F0Error):
    """A fault of a file, which its message names."""


class Surprise(BadInput):
    """What was learnt from a part of the input does not hold for the rest. The message ends with
    the flag that settles it, and `f0` starts again with that flag."""

    @staticmethod
    def of(name: str, found: str, option: str, value: object) -> "Surprise":
        return Surprise(f"{name}: {found}: use --{option.replace('_', '-')} {value}")

    @property
    def option(self) -> tuple[str, str]:
        flag, _, value = str(self).rpartition(": use --")[2].partition(" ")
        return flag.replace("-", "_"), value


class Located(Protocol):
    def describe(self, position: int) -> tuple[int, str]:
        """The line, counted within the span, and the content of the row at this position."""


@dataclass
class Log:
    """Without `skip`, which is handed each bad row, the first one raises.

    `lines` counts the span's lines, or rows, so far, and `first` is the line of the latest batch.
    """

    skip: Callable[[Unreadable], None] | None = None
    rows: int = 0
    nulls: int = 0
    bad: int = 0
    lines: int = 0
    first: int = 1
    names: set[str] = field(default_factory=set)  # of a genome's sequences
    warnings: dict[str, None] = field(default_factory=dict)

    def warn(self, warning: str) -> None:
        self.warnings[warning] = None

    def reject(self, where: Located, faults: Faults) -> None:
        for position in sorted(faults):
            line, content = where.describe(position)
            fault = Unreadable(line, faults[position], content)
            if self.skip is None:
                raise fault
            self.bad += 1
            self.skip(fault)
