"""What the Read transforms tell beside their rows: counts, warnings and bad rows."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from f0beam.pipelines.formats.faults import with_content
from f0beam.pipelines.formats.sets.genome import with_prefix


@dataclass(frozen=True)
class Report:
    """Of the split with this `number` in its `run`, which is part of this `file`."""

    run: str
    number: int
    file: str


@dataclass(frozen=True)
class BadRows(Report):
    """Each row is (its line in the split, what is wrong, its content)."""

    index: int
    rows: list[tuple[Any, ...]]


@dataclass(frozen=True)
class SplitReport(Report):
    """`count` is that of all splits. `expected` is what the file's header says of its rows."""

    count: int
    first: bool  # in its file
    unit: str
    lines: int
    rows: int
    nulls: int
    bad: int
    expected: tuple[int, str] | None
    names: list[str]
    warnings: list[str]
    suspicions: dict[str, bool] = field(default_factory=dict)  # and whether each still stands
    omitted: int = 0  # lines that lie before the file's rows, if it is an excerpt


class BadRow(NamedTuple):
    """A row that was skipped. In a format without lines, `line` is its number."""

    file: str
    line: int
    error: str
    content: str

    def describe(self, unit: str = "line") -> str:
        return f"{self.file}, {unit} {self.line}: {with_content(self.error, self.content)}"


def in_order(reports: Iterable[Report]) -> list[SplitReport]:
    """Each split's report once, though a runner may have read it twice."""
    found = {report.number: report for report in reports if isinstance(report, SplitReport)}
    return [found[number] for number in sorted(found)]


def lines_before(reports: Iterable[Report]) -> dict[int, int]:
    """Of each split, in its file."""
    before, lines = {}, 0
    for report in in_order(reports):
        before[report.number] = lines = report.omitted if report.first else lines
        lines += report.lines
    return before


def numbered(bad: BadRows, before: dict[int, int]) -> Iterator[BadRow]:
    return (BadRow(bad.file, before[bad.number] + line, *rest) for line, *rest in bad.rows)


def warnings_of(reports: Iterable[Report]) -> list[str]:
    """The splits' own, and those that only all the splits together show."""
    splits = in_order(reports)
    found = [warning for report in splits for warning in report.warnings]
    for name, alike in itertools.groupby(splits, lambda report: report.file):
        own = list(alike)
        if own[0].expected and own[0].expected[0] != (rows := sum(report.rows for report in own)):
            found.append(
                f"{name}: the header says {' '.join(map(str, own[0].expected))}, but there are "
                f"{rows}"
            )
    for suspicion in splits[0].suspicions if splits else ():
        if all(report.suspicions.get(suspicion) for report in splits):
            found.append(suspicion)
    return list(dict.fromkeys(found + spelt_twice(n for report in splits for n in report.names)))


def spelt_twice(sequences: Iterable[str]) -> list[str]:
    spellings: dict[str, str] = {}
    for name in sorted(set(sequences)):
        if (other := spellings.setdefault(with_prefix(name), name)) != name:
            return [f"{other} and {name} are counted as two sequences; --chr-prefix makes them one"]
    return []
