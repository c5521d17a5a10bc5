"""Tells a header from a row of data, by its cells and those of the first rows below it."""

import re
from collections.abc import Sequence

from f0beam.pipelines.columns.convert import NULL_WORDS
from f0beam.pipelines.formats.scan import Sought

HEADLESS = "for a file without a header, use --no-header and columns 1, 2, …"
LIKE_DATA = f"looks like data, not like a header: {HEADLESS}; if it is one, say --header"
_DATA = re.compile(
    r"[+-]?[\d.:/-]*\d[\d.:/TZ +-]*|\S+@\S+\.\w+|https?://\S+|(?=.*\d)[\da-fA-F:-]{16,}"
)

TextRows = Sequence[Sequence[str]]


def looks_like_data(names: Sequence[str], below: TextRows, asked: Sequence[str]) -> bool:
    """Whether the header is plainly a row: its names are asked for by number, or it is the one
    column and has the form of the cells below."""
    if asked:
        return all(name.isdecimal() and len(name) < 7 and int(name) <= len(names) for name in asked)
    if len(names) != 1 or not below:
        return len(names) == 1 and bool(_DATA.fullmatch(names[0]))
    cells = [row[0] for row in below]
    if _DATA.fullmatch(names[0]):
        return 2 * sum(bool(_DATA.fullmatch(cell)) for cell in cells) > len(cells)
    shape = re.sub(r"\d+", "0", names[0])
    alike = sum(re.sub(r"\d+", "0", cell) == shape for cell in cells)
    return "0" in shape and 2 * alike > len(cells)


def is_plainly_one(names: Sequence[str], below: TextRows) -> bool:
    """Whether none of its names has the form of data, and a word stands above a column that has."""
    if any(_DATA.fullmatch(name) for name in names):
        return False
    for place, name in enumerate(names):
        data = sum(place < len(row) and bool(_DATA.fullmatch(row[place])) for row in below)
        if name[:1].isalpha() and name not in NULL_WORDS and 2 * data > len(below):
            return True
    return False


def is_numbered(names: Sequence[str]) -> bool:
    """Whether these are 0, 1, 2, … or 1, 2, 3, …, as tools name columns that have no names."""
    return any(list(names) == [str(first + n) for n in range(len(names))] for first in (0, 1))


def is_likely(names: Sequence[str], above: TextRows, below: TextRows, affirmed: bool) -> bool:
    """Whether this row may be the header, where there is no name to seek. It may look like data
    only if no row above could be the header, or if `--header` has `affirmed` that."""
    if above and (len(names) == 1 or not below):
        return False
    rivalled = not affirmed and any(sum(map(bool, row)) > 1 for row in above)
    if rivalled and _may_be_data(names, below):
        return False
    return _fits(names, below)


def _fits(names: Sequence[str], below: TextRows) -> bool:
    """Whether half the rows have a cell for each name, and only empty ones after those."""
    named = max((place + 1 for place, name in enumerate(names) if name), default=0)
    return 2 * sum(len(row) >= named and not any(row[named:]) for row in below) >= len(below)


def _may_be_data(names: Sequence[str], below: TextRows) -> bool:
    """Whether some name has the form of the cells below it, or is one of them."""
    rows = [row for row in below if row != names]
    for place, name in enumerate(names):
        column = [[row[place]] for row in rows if place < len(row) and row[place]]
        if [name] in column or looks_like_data([name], column, ()):
            return True
    return False


def doubt(names: Sequence[str], below: TextRows, titled: bool, sought: Sought) -> str:
    """What to say of the header's row, if anything. A call for every column may name none, which
    leaves the header a guess."""
    if not sought.every or sought.found_in(names):
        return ""
    if titled:
        return "is taken as the header, and all above it left out: if it is, say --header"
    return LIKE_DATA if _may_be_data(names, below) else ""
