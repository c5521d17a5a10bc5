"""Finding a column by its name."""

import difflib
from collections.abc import Sequence


def fold(name: str) -> str:
    return " ".join(name.split()).casefold()


def matches(name: str, names: Sequence[str]) -> list[int]:
    """Where a column is: under exactly this name or, failing that, in another case or padded."""
    exact = [place for place, other in enumerate(names) if other == name]
    return exact or [place for place, other in enumerate(names) if fold(other) == fold(name)]


class NameIndex:
    """Gives what `matches` does, without a pass over all the names for each."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact: dict[str, list[int]] = {}
        self._folded: dict[str, list[int]] = {}
        for place, name in enumerate(names):
            self._exact.setdefault(name, []).append(place)
            self._folded.setdefault(fold(name), []).append(place)

    def matches(self, name: str) -> list[int]:
        return self._exact.get(name) or self._folded.get(fold(name), [])


def missing(name: str, names: Sequence[str]) -> str:
    by_fold = {fold(other): other for other in names}
    near = [by_fold[match] for match in difflib.get_close_matches(fold(name), by_fold, 3)]
    shown = ", ".join(repr(other[:60]) for other in near or names[:20])
    return f"there is no column {name!r}; the {'nearest' if near else 'columns'} are {shown}"
