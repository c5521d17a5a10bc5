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
from f0beam.pipelines.formats.tables import headers
from f0beam.pipelines.formats.tables.headers import TextRows
from f0beam.pipelines.formats.text.decoding import Text
from f0beam.sketches.errors import F0Error
from f0beam.sketches.limits import MAX_COLUMNS

TITLE_ROWS = 30  # among which a header is sought
_SNIFFED_LINES, _SNIFFED_CHARACTERS = 200, 1 << 20
_CTRL_A = "\x01"
_USUAL_DELIMITER = re.compile("[,;|\t]")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    skip: int  # lines above the first row
    below: Sequence[list[str]] = ()  # the first rows
    all_quoted: bool = False  # then a null can only have been written as ""
    warning: str = ""
    quotes: bool = True  # False if a quote is ordinary text
    aligned: bool = False  # whether a run of spaces is one delimiter
    titled: bool = False  # whether some line above the header is not blank


def settled_layout(text: Text, dialect: Dialect, sought: Sought) -> Layout | None:
    """As `find_layout`, once it is settled whether the first row is a header."""
    layout = find_layout(text, dialect, sought)
    if layout is None or dialect.no_header or dialect.header:
        return layout
    asked = sought.among(layout.names)
    unlike_first = not set(map(fold, sought.header)) & set(map(fold, layout.names))
    if sought.header and unlike_first and (asked or sought.every or len(sought.header) == 1):
        return _of_a_later_part(text, dialect, sought, layout)
    like_data = headers.looks_like_data(layout.names, layout.below, asked)
    if not like_data or not all(matches(name, layout.names) for name in asked):
        return _with_doubt(layout, sought)
    doubt = f"line {layout.skip} {headers.LIKE_DATA}"
    if not headers.is_numbered(layout.names) or layout.names == ["1"]:
        raise F0Error(doubt)
    return replace(layout, warning=doubt)


def _of_a_later_part(text: Text, dialect: Dialect, sought: Sought, layout: Layout) -> Layout:
    """A file that shares no name with the first file's header may have none of its own."""
    asked = sought.among(layout.names)
    rows = find_layout(text, replace(dialect, no_header=True), sought)
    as_wide = rows is not None and len(rows.names) == len(sought.header)
    like_data = headers.looks_like_data(layout.names, layout.below, asked)
    doubtful = sought.every and not headers.is_plainly_one(layout.names, layout.below)
    if rows is not None and as_wide and (asked or like_data or doubtful):
        warning = (
            "it has no header, so it is read with that of the first file (--header says that it "
            "has one)"
        )
        return replace(rows, names=list(sought.header), warning=warning)
    if asked:
        raise F0Error(f"{missing(asked[0], layout.names)} ({headers.HEADLESS})")
    return _with_doubt(layout, sought)


def _with_doubt(layout: Layout, sought: Sought) -> Layout:
    doubt = headers.doubt(layout.names, layout.below, layout.titled, sought)
    return replace(layout, warning=f"line {layout.skip} {doubt}") if doubt else layout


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
    name = text.file.name.lower()
    delimiters = given or _likely_delimiters(name, lines)
    if lines and (most := max(map(lines[0].count, delimiters))) >= MAX_COLUMNS:
        raise F0Error(f"its first line has {most + 1:,} columns, and the limit is {MAX_COLUMNS:,}")
    by_hive = not given and delimiters == _CTRL_A
    if by_hive and not dialect.escape and not _all_quoted(lines, _CTRL_A):  # Hive never quotes
        dialect = replace(dialect, no_quotes=True)
    layout = _best(lines, delimiters, dialect, sought)
    if layout is None:
        return None
    if given == " ":
        layout = _aligned(lines, dialect, sought, unless=layout) or layout
    elif not given and _may_be_spaced(layout, dialect, sought):
        fewest = 3 if re.search(r"\.(csv|tsv|psv)\b", name) else 2
        layout = _by_spaces(lines, dialect, sought, layout, fewest)
    return _in_file(layout, lines, skip, quotes=not dialect.no_quotes)


def _likely_delimiters(name: str, lines: list[str]) -> str:
    """For a file of this name. Of two that fit as well, the first is taken."""
    if 2 * sum(_CTRL_A in line for line in lines) > len(lines):
        return _CTRL_A
    return "\t,;|" if re.search(r"\.(tsv|tab)\b", name) else ",;\t|"


def _in_file(layout: Layout, lines: list[str], above: int, quotes: bool) -> Layout:
    """The layout of these `lines` as that of their file, which has so many others `above` them."""
    rows = lines[max(layout.skip - 1, 0) :]
    ruled = layout.skip and layout.below and _is_rule(layout.below[0], rows[1])
    return replace(
        layout,
        skip=above + layout.skip + bool(ruled),
        all_quoted=quotes and _all_quoted(rows, layout.delimiter),
        quotes=quotes,
    )


def _best(lines: list[str], delimiters: str, dialect: Dialect, sought: Sought) -> Layout | None:
    candidates = [c for each in delimiters for c in _candidates(lines, each, dialect, sought)]
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _all_quoted(lines: Sequence[str], delimiter: str) -> bool:
    quoted = f'"[^"]*+"(?:{re.escape(delimiter)}?"[^"]*+")*+'
    rows = [line.strip() for line in lines if line.strip()]
    return all(re.fullmatch(quoted, row) for row in rows if row.count('"') % 2 == 0)


def _is_rule(cells: Sequence[str], line: str) -> bool:
    """Whether the first row, on the line below the header, underlines it as SQL Server does."""
    dashes = all(re.fullmatch("-+", cell) for cell in cells) and max(map(len, cells)) >= 3
    return len(cells) > 1 and dashes and line.lstrip().startswith("-")


def _is_even(layout: Layout, share: float = 1) -> bool:
    """Whether it has several columns, and at least this share of the first rows have as many."""
    even = sum(len(row) == len(layout.names) for row in layout.below)
    return len(layout.names) > 1 and even >= share * len(layout.below)


def _may_be_spaced(usual: Layout, dialect: Dialect, sought: Sought) -> bool:
    """Whether the layout by the `usual` delimiters leaves room for doubt."""
    if not sought.table:
        return False
    return len(usual.names) == 1 if dialect.no_header else not sought.found_in(usual.names)


def _by_spaces(
    lines: list[str], dialect: Dialect, sought: Sought, usual: Layout, fewest: int
) -> Layout:
    """Values and names have spaces too. So they part the columns only where the `usual` layout
    would not do for the call, and they give at least the `fewest` columns."""
    spaced = _aligned(lines, dialect, sought) or _best(lines, " ", dialect, sought)
    if spaced is None or not _is_even(spaced, 0.5) or len([*filter(None, spaced.names)]) < fewest:
        return usual
    if _USUAL_DELIMITER.search("".join(spaced.names)):
        return usual
    if len(sought.found_in(spaced.names)) > len(sought.found_in(usual.names)):
        return spaced
    if not dialect.no_header:
        # It has no column that is sought. It may be a part, without a header, of a single column.
        described = spaced.skip == 1 and _is_even(spaced) and len(sought.header) != 1
        return spaced if described else usual
    if spaced.below and _is_even(spaced):
        warning = "each line is taken as one cell; --delimiter space cuts it at its spaces"
        return replace(usual, warning=f"{warning}, and --delimiter , says that it is one")
    return usual


def _aligned(
    lines: list[str], dialect: Dialect, sought: Sought, unless: Layout | None = None
) -> Layout | None:
    """The layout in which runs of spaces part the columns, if there are runs and that fits; but
    not if the layout `unless`, in which they are empty cells, fits too."""
    pattern = "( ) +" if dialect.no_quotes else r'("[^"]*+")|( ) +'
    squeezed = [re.sub(pattern, lambda m: m[m.lastindex or 0], line.strip(" \n")) for line in lines]
    if squeezed == [line.rstrip(" \n") for line in lines] or (unless and _is_even(unless)):
        return None
    layout = _best([f"{line}\n" for line in squeezed], " ", dialect, sought)
    return replace(layout, aligned=True) if layout and _is_even(layout) else None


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
    for place, (line, row) in enumerate(rows[: 1 if dialect.no_header else TITLE_ROWS]):
        names = [str(n + 1) for n in range(len(row))] if dialect.no_header else row
        found = len(sought.found_in(names))
        below = [cells for _, cells in rows[place + 1 : place + 50]]
        layout = Layout(delimiter, names, 0 if dialect.no_header else line, below, titled=place > 0)
        if sought.every and not dialect.no_header:
            regular = _is_likely(row, [cells for _, cells in rows[:place]], below, dialect)
        else:
            regular = 2 * widths[len(row)] > len(rows) - place
        widths[len(row)] -= 1
        is_title = len(row) > 1 and sum(map(bool, row)) == 1 and not found
        yield (found, regular and not is_title, len(row) > 1, -place, len(row)), layout


def _is_likely(names: list[str], above: TextRows, below: TextRows, dialect: Dialect) -> bool:
    """As `headers.is_likely`. Uneven rows must not make the file a single column either: they are
    bad rows, as when a column is named."""
    if len(names) == 1 and not dialect.separator:
        parted = [bool(_USUAL_DELIMITER.search(row[0])) for row in (names, *below)]
        if parted[0] or 2 * sum(parted) > len(below):
            return False
    return headers.is_likely(names, above, below, dialect.header)
