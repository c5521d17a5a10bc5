"""The columns that a file's path gives: its folders such as `day=…`, and `file`."""

import datetime
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pyarrow as pa

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.file import File

FILE = "file"
_INTEGER = re.compile(r"-?\d{1,18}", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)


def path_names(file: File) -> list[str]:
    return list(dict.fromkeys([*file.folders, *file.partitions, FILE]))


def folder_kind(texts: Iterable[str]) -> str:
    """Integers or dates, if every value is one and no two would then be the same; else text."""
    distinct = set(texts)
    for kind in ("integer", "date"):
        values = {_typed(text, kind) for text in distinct}
        if len(values) == len(distinct) and not any(isinstance(value, str) for value in values):
            return kind
    return "text"


def _typed(text: str, kind: str) -> int | datetime.date | str:
    """A text that is not of the kind stays as it is."""
    if kind == "integer" and _INTEGER.fullmatch(text):
        return int(text)
    if kind == "date" and _DATE.fullmatch(text):
        try:
            return datetime.date.fromisoformat(text)
        except ValueError:
            return text
    return text


@dataclass(frozen=True)
class PathColumns:
    """Adds each of the `names` that the file itself lacks: from its path, or else as nulls.

    A folder's value is of the kind that `kinds` gives for the name, and by default text. One of the
    `null_words` stays text, so that the next stage knows it.
    """

    names: tuple[str, ...]
    kinds: Mapping[str, str] = field(default_factory=dict)
    null_words: tuple[str, ...] = ()

    def __call__(self, batch: Batch) -> Batch:
        lacking = [name for name in self.names if name not in batch.columns]
        if not lacking:
            return batch
        values = {name: self.value(batch.file, name) for name in lacking}
        return batch.with_columns({n: cells.constant(v, len(batch)) for n, v in values.items()})

    def value(self, file: File, name: str) -> pa.Array:
        """As an array of one."""
        names = path_names(file)
        found = [names[place] for place in matches(name, names)]
        if not found:
            return pa.nulls(1)
        if found[0] in file.partitions:
            return file.partitions[found[0]]
        text = file.folders.get(found[0], file.name)
        if text is None or text in self.null_words:
            return pa.array([text])
        return pa.array([_typed(text, self.kinds.get(name, "text"))])
