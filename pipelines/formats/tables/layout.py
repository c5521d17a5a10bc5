"""Finds the delimiter and the header of delimited text, from its first lines."""

import collections
import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.text.decoding import Text
from f0beam.sketches.errors import F0Error
from f0beam.sketches.limits import MAX_COLUMNS

_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "space": " "}
_SNIFFED_LINES, _SNIFFED_CHARACTERS, _TITLE_ROWS = 200, 1 << 20, 30
_DATA = re.compile(
    r"[+-]?[\d.:/-]*\d[\d.:/TZ +-]*|\S+@\S+\.\w+|https?://\S+|(?=.*\d)[\da-fA-F:-]{16,}"
)


class Layout(NamedTuple):
    delimiter: str
    names: list[str]
    skip: int  # lines above the first row
    below: Sequence[list[str]] = ()  # the first rows
    all_quoted: bool = False  # then a null can only have been written as ""


def find_layout(
    text: Text, options: ReadOptions, asked: Callable[[Sequence[str]], list[str]]
) -> Layout | None:
    """The header is the first row that has the columns asked for, and as many cells as the rows
    below it; the delimiter is the one for which that holds best."""
    head = itertools.dropwhile(lambda line: not line[1].strip(), text.head())
    numbered, size = list[tuple[int, str]](), 0
    for number, line in itertools.islice(head, _SNIFFED_LINES):
        if size > _SNIFFED_CHARACTERS and len(numbered) > 1:
            break
        numbered.append((number, line))
        size += len(line)
    if not numbered:
        return None
    skip, lines = numbered[0][0] - 1, [f"{line}\n" for _, line in numbered]
    given = options.delimiter and _NAMED.get(options.delimiter, options.delimiter)
    if declared := re.fullmatch(r'"?sep=(.)"?[ \t,;|]*\n', lines[0], re.IGNORECASE):
        given, skip, lines = given or declared[1], skip + 1, lines[1:]
    if given and (len(given) != 1 or not given.isascii() or given in '"\r\n'):
        raise F0Error(f"a delimiter is one ASCII character, or 'tab'; not {given!r}")
    usual = "\t,;|" if re.search(r"\.(tsv|tab)\b", text.file.name.lower()) else ",;\t|"
    if lines and (most := max(map(lines[0].count, given or usual))) >= MAX_COLUMNS:
        raise F0Error(f"its first line has {most + 1:,} columns, and the limit is {MAX_COLUMNS:,}")
    candidates = [c for each in given or usual for c in _candidates(lines, each, options, asked)]
    if not candidates:
        return None
    layout = max(candidates, key=lambda candidate: candidate[0])[1]
    quoted = f'"[^"]*+"(?:{re.escape(layout.delimiter)}?"[^"]*+")*+'
    rows = [line.strip() for line in lines[max(layout.skip - 1, 0) :] if line.strip()]
    all_quoted = all(re.fullmatch(quoted, row) for row in rows if row.count('"') % 2 == 0)
    return layout._replace(skip=skip + layout.skip, all_quoted=all_quoted and not options.no_quotes)


def split_lines(
    lines: Sequence[str], delimiter: str, options: ReadOptions
) -> list[tuple[int, list[str]]]:
    """(the line that ends it, its cells) of each row that is not blank."""
    quoting: Any = csv.QUOTE_NONE if options.no_quotes else csv.QUOTE_MINIMAL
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
    options: ReadOptions,
    asked: Callable[[Sequence[str]], list[str]],
) -> Iterator[tuple[tuple[int, ...], Layout]]:
    rows = split_lines(
        [line for line in lines if line.count(delimiter) < MAX_COLUMNS], delimiter, options
    )
    widths = collections.Counter(len(row) for _, row in rows)
    for place, (line, row) in enumerate(rows[: 1 if options.no_header else _TITLE_ROWS]):
        names = [str(n + 1) for n in range(len(row))] if options.no_header else row
        found = sum(bool(matches(name, names)) for name in asked(names))
        regular = 2 * widths[len(row)] > len(rows) - place
        widths[len(row)] -= 1
        titled = len(row) > 1 and sum(map(bool, row)) == 1 and not found
        score = found, regular and not titled, len(row) > 1, -place, len(row)
        below = [cells for _, cells in rows[place + 1 : place + 50]]
        yield score, Layout(delimiter, names, 0 if options.no_header else line, below)


def looks_like_data(layout: Layout, asked: Sequence[str]) -> bool:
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


def is_numbered(names: Sequence[str]) -> bool:
    """Whether these are 0, 1, 2, … or 1, 2, 3, …, as tools name columns that have no names."""
    return any(list(names) == [str(first + n) for n in range(len(names))] for first in (0, 1))
