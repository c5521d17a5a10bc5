"""Finding a column by its name."""

import difflib
from collections.abc import Sequence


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
