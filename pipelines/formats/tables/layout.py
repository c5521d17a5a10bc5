"""Finds the delimiter and the header of delimited text, from its first lines."""

import collections
import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from f0beam.pipelines.columns.names import fold, matches, missing
from f0beam.pipelines.formats.dialect import Dialect, check_delimiter
from f0beam.pipelines.formats.scan import Sought
from f0beam.pipelines.formats.text.decoding import Text
from f0beam.sketches.errors import F0Error
from f0beam.sketches.limits import MAX_COLUMNS

HEADLESS = "for a file without a header, use --no-header and columns 1, 2, …"
_SNIFFED_LINES, _SNIFFED_CHARACTERS, _TITLE_ROWS = 200, 1 << 20, 30
_DATA = re.compile(
    r"[+-]?[\d.:/-]*\d[\d.:/TZ +-]*|\S+@\S+\.\w+|https?://\S+|(?=.*\d)[\da-fA-F:-]{16,}"
)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    skip: int  # lines above the first row
    below: Sequence[list[str]] = ()  # the first rows
    all_quoted: bool = False  # then a null can only have been written as ""
    warning: str = ""


def settled_layout(text: Text, dialect: Dialect, sought: Sought) -> Layout | None:
    """As `find_layout`, once it is settled whether the first row is a header."""
    layout = find_layout(text, dialect, sought)
    if layout is None or dialect.no_header or dialect.header:
        return layout
    asked = sought.among(layout.names)
    unlike_first = not set(map(fold, sought.header)) & set(map(fold, layout.names))
    if sought.header and unlike_first and (asked or len(sought.header) == 1):
        return _of_a_later_part(text, dialect, sought, layout)
    if not _looks_like_data(layout, asked) or not all(matches(n, layout.names) for n in asked):
        return layout
    doubt = (
        f"line {layout.skip} looks like data, not like a header: {HEADLESS}; if it is one, say "
        "--header"
    )
    if not _is_numbered(layout.names) or layout.names == ["1"]:
        raise F0Error(doubt)
    return replace(layout, warning=doubt)


def _of_a_later_part(text: Text, dialect: Dialect, sought: Sought, layout: Layout) -> Layout:
    """A file that shares no name with the first file's header may have none of its own."""
    asked = sought.among(layout.names)
    rows = find_layout(text, replace(dialect, no_header=True), sought)
    as_wide = rows is not None and len(rows.names) == len(sought.header)
    if rows is not None and as_wide and (asked or _looks_like_data(layout, asked)):
        warning = (
            "it has no header, so it is read with that of the first file (--header says that it "
            "has one)"
        )
        return replace(rows, names=list(sought.header), warning=warning)
    if asked:
        raise F0Error(f"{missing(asked[0], layout.names)} ({HEADLESS})")
    return layout


def find_layout(text: Text, dialect: Dialect, sought: Sought) -> Layout | None:
    """The header is the first row that has the columns sought, and as many cells as the rows
    below it; the delimiter is the one for which that holds best."""
    skip, lines = _first_lines(text)
    if not lines:
        return None
    given = dialect.separator
    if declared := re.fullmatch(r'"?sep=(.)"?[ \t,;|]*\n', lines[0], re.IGNORECASE):
        given = given or declared[1]
        check_delimiter(given)
        skip, lines = skip + 1, lines[1:]
    usual = "\t,;|" if re.search(r"\.(tsv|tab)\b", text.file.name.lower()) else ",;\t|"
    if lines and (most := max(map(lines[0].count, given or usual))) >= MAX_COLUMNS:
        raise F0Error(f"its first line has {most + 1:,} columns, and the limit is {MAX_COLUMNS:,}")
    candidates = [c for each in given or usual for c in _candidates(lines, each, dialect, sought)]
    if not candidates:
        return None
    layout = max(candidates, key=lambda candidate: candidate[0])[1]
    quoted = f'"[^"]*+"(?:{re.escape(layout.delimiter)}?"[^"]*+")*+'
    rows = [line.strip() for line in lines[max(layout.skip - 1, 0) :] if line.strip()]
    all_quoted = all(re.fullmatch(quoted, row) for row in rows if row.count('"') % 2 == 0)
    return replace(layout, skip=skip + layout.skip, all_quoted=all_quoted and not dialect.no_quotes)


def _first_lines(text: Text) -> tuple[int, list[str]]:
    """(the blank lines at the top, the first lines after them)."""
    head = itertools.dropwhile(lambda line: not line[1].strip(), text.head())
    numbered: list[tuple[int, str]] = []
    size = 0
    for number, line in itertools.islice(head, _SNIFFED_LINES):
        if size > _SNIFFED_CHARACTERS and len(numbered) > 1:
            break
        numbered.append((number, line))
        size += len(line)
    return numbered[0][0] - 1 if numbered else 0, [f"{line}\n" for _, line in numbered]


def split_lines(
    lines: Sequence[str], delimiter: str, dialect: Dialect
) -> list[tuple[int, list[str]]]:
    """(the line that ends it, its cells) of each row that is not blank."""
    quoting: Any = csv.QUOTE_NONE if dialect.no_quotes else csv.QUOTE_MINIMAL
    # A long cell does not matter to the layout, but it would stop Python's reader.
    long = re.compile(f'([^"{re.escape(delimiter)}\n]{{500}})[^"{re.escape(delimiter)}\n]+')
    short = (long.sub(r"\1", line) if len(line) > 1 << 16 else line for line in lines)
    reader = csv.reader(
        short, delimiter=delimiter, quoting=quoting, skipinitialspace=delimiter != " "
    )
    rows: list[tuple[int, list[str]]] = []
    try:
        rows += (
            (reader.line_num, [c.strip() for c in row]) for row in reader if "".join(row).strip()
        )
    except csv.Error:
        rows = rows or [(1, lines[0].rstrip("\n").split(delimiter))]
    return rows


def _candidates(
    lines: list[str],
    delimiter: str,
    dialect: Dialect,
    sought: Sought,
) -> Iterator[tuple[tuple[int, ...], Layout]]:
    rows = split_lines(
        [line for line in lines if line.count(delimiter) < MAX_COLUMNS], delimiter, dialect
    )
    widths = collections.Counter(len(row) for _, row in rows)
    for place, (line, row) in enumerate(rows[: 1 if dialect.no_header else _TITLE_ROWS]):
        names = [str(n + 1) for n in range(len(row))] if dialect.no_header else row
        found = sum(bool(matches(name, names)) for name in sought.among(names))
        regular = 2 * widths[len(row)] > len(rows) - place
        widths[len(row)] -= 1
        titled = len(row) > 1 and sum(map(bool, row)) == 1 and not found
        score = found, regular and not titled, len(row) > 1, -place, len(row)
        below = [cells for _, cells in rows[place + 1 : place + 50]]
        yield score, Layout(delimiter, names, 0 if dialect.no_header else line, below)


def _looks_like_data(layout: Layout, asked: Sequence[str]) -> bool:
    """Whether the header is plainly a row: its names are asked for by number, or it is the one
    column and has the form of the cells below."""
    names = layout.names
    if asked:
        return all(name.isdecimal() and len(name) < 7 and int(name) <= len(names) for name in asked)
    if len(names) != 1 or not layout.below:
        return len(names) == 1 and bool(_DATA.fullmatch(names[0]))
    cells = [row[0] for row in layout.below]
    if _DATA.fullmatch(names[0]):
        return 2 * sum(bool(_DATA.fullmatch(cell)) for cell in cells) > len(cells)
    shape = re.sub(r"\d+", "0", names[0])
    return "0" in shape and 2 * sum(re.sub(r"\d+", "0", cell) == shape for cell in cells) > len(
        cells
    )


def _is_numbered(names: Sequence[str]) -> bool:
    """Whether these are 0, 1, 2, … or 1, 2, 3, …, as tools name columns that have no names."""
    return any(list(names) == [str(first + n) for n in range(len(names))] for first in (0, 1))
