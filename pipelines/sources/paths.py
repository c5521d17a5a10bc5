"""The ways in which a caller in Python may name files."""

import os
from collections.abc import Sequence

from f0beam.sketches.errors import F0Error

Path = str | os.PathLike[str]
Paths = Path | Sequence[Path]


def patterns_of(paths: Paths) -> list[str]:
    if hasattr(paths, "columns"):
        raise F0Error("expected a path, but found a frame: use f0beam.sketches.count_distinct")
    patterns = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not patterns:
        raise F0Error("no file is named: the list of paths is empty")
    return [os.fspath(each) for each in patterns]
