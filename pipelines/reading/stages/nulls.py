"""`--null`: cells that stand for no value."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells, convert
from f0beam.pipelines.columns.cells import Cells
from f0beam.pipelines.columns.times import Clock
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.reading import literals
from f0beam.pipelines.reading.request import Condition


@dataclass(frozen=True)
class Nulls:
    """In the columns `names`, a cell that is one of the `words` becomes null. In a column of
    numbers, -1 is such a word; in one of times, 1970-01-01 is, by this `clock`."""

    names: tuple[str, ...]
    words: tuple[str, ...]
    clock: Clock = field(default_factory=Clock)

    def __call__(self, batch: Batch) -> Batch:
        changed = {}
        for name in self.names:
            column = batch.columns[name]
            named = self._named(column)
            if name in batch.remarks and batch.remarks[name].quoted:
                named &= ~np.isin(batch.positions, batch.remarks[name].quoted)
            if named.any():
                changed[name] = _without(column, named)
        return batch.with_columns(changed) if changed else batch

    def _named(self, column: Cells) -> np.ndarray:
        if isinstance(column, list):
            return np.array([str(value) in self.words for value in column], bool)
        if cells.has_few_entries(column):
            return cells.by_entry(column, self._named(column.dictionary))
        values = cells.decoded(column)
        kind = cells.kind_of(values.type)
        if kind in ("null", "nested"):
            return np.zeros(len(values), bool)
        texts = values if kind == "text" else convert.as_text(values, [])
        named = cells.mask(pc.is_in(texts, pa.array(self.words, texts.type)))
        for word in _other_spellings(self.words, kind):
            if comparison := literals.of_kind(kind, Condition("", "=", word), self.clock):
                named |= comparison.equal(values)
        if kind == "float" and "NaN" in self.words:
            named |= cells.mask(pc.equal(texts, "nan"))
        return named


def _other_spellings(words: Sequence[str], kind: str) -> list[str]:
    """The words that a cell of this kind may equal without having their text, as 1.5 does 1.50."""
    if kind in ("float", "decimal"):
        return list(words)
    if kind in ("date", "timestamp"):
        return [word for word in words if cells.number(word) is None]
    return []


def _without(column: Cells, named: np.ndarray) -> Cells:
    if isinstance(column, list):
        return [None if gone else value for value, gone in zip(column, named, strict=True)]
    if named.all():
        return pa.nulls(len(column))
    return column.take(pa.array(np.arange(len(column)), mask=named))
