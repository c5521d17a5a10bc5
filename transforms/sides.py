"""What CompareSketches and Funnel share: bringing each key's sketches from several collections
together."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa

from f0beam.sketches import F0Error, Sketch
from f0beam.sketches.algebra import Operand
from f0beam.sketches.kernels.jit import Ints2
from f0beam.sketches.sketch import empty_like
from f0beam.sketches.state.keys import KeyIndex, columns
from f0beam.sketches.table import SketchTable
from f0beam.transforms.base import Step, check_windows
from f0beam.transforms.bulk import CombineTables, PartialTables, as_results
from f0beam.transforms.combiners import MergeCombineFn
from f0beam.transforms.grain import Mark, is_bulk, marked, may_be_bulk, split_grains
from f0beam.transforms.keys import with_key_coder
from f0beam.transforms.results import ResultTable

_SIDE = "\0side"


class Aligned(NamedTuple):
    """For each of the `keys`, its row of the `table` on each side, or -1."""

    table: SketchTable
    keys: pa.Table
    rows: Ints2

    @property
    def on_every_side(self) -> np.ndarray:
        return np.asarray((self.rows >= 0).all(axis=1))

    def operands(self) -> Iterator[list[Operand]]:
        """Of each key. A side that lacks the key is empty."""
        for rows in self.rows.tolist():
            yield [self._operand(row) for row in rows]

    def _operand(self, row: int) -> Operand:
        if row >= 0:
            return Operand(self.table.take(np.array([row]), {}))
        nothing = SketchTable(self.table.recipe)
        nothing.groups({})
        return Operand(nothing)


class Question(NamedTuple):
    """What is asked of one key's sketches, and of those of many keys."""

    of_sketches: Callable[[list[Sketch]], Any]
    of_table: Callable[[Aligned], ResultTable]
    usage: str


def _answered(
    group: tuple[Any, Sequence[Iterable[Any]]], ask: Callable[[list[Sketch]], Any]
) -> tuple[Any, Any]:
    key, sides = group
    merged = [MergeCombineFn().apply(side) for side in sides]
    some = next(sketch for sketch in merged if sketch is not None)
    return key, ask([empty_like(some) if sketch is None else sketch for sketch in merged])


def _on_side(table: SketchTable, side: int) -> SketchTable:
    keys = {**columns(table.keys), _SIDE: pa.repeat(side, len(table))}
    return table.take(np.arange(len(table)), keys)


def _all_answered(
    ask: Callable[[Aligned], ResultTable], sides: int, tables: list[SketchTable]
) -> Iterator[ResultTable]:
    for table in filter(len, tables):
        keys, index = table.keys.drop_columns(_SIDE), KeyIndex()
        numbers = index.number(columns(keys)) if keys.num_columns else np.zeros(len(table), int)
        rows = np.full((numbers.max() + 1, sides), -1)
        rows[numbers, np.asarray(table.keys[_SIDE])] = np.arange(len(table))
        yield ask(Aligned(table, index.table(), rows))


class SideBySide(Step):
    """Asks a question of each key, over collections of (key, sketch) pairs or of tables."""

    def __init__(self, label: str | None, shards: int, question: Question) -> None:
        super().__init__(label)
        self._shards = shards
        self._question = question

    def _of_sides(self, sides: dict[str, beam.PCollection]) -> beam.PCollection:
        """Each side's name goes into the labels of its steps."""
        for side in sides.values():
            check_windows(side)
        if all(map(is_bulk, sides.values())):
            return self._of_tables(sides)
        if all(map(may_be_bulk, sides.values())):
            tables, pairs = {}, {}
            for name, side in sides.items():
                tables[name], pairs[name] = split_grains(side, name)
            return (self._of_tables(tables), self._of_pairs(pairs)) | "Either" >> beam.Flatten()
        if any(map(is_bulk, sides.values())):
            raise F0Error(self._question.usage)
        return self._of_pairs(sides)

    def _of_pairs(self, sides: dict[str, beam.PCollection]) -> beam.PCollection:
        keyed = tuple(with_key_coder(side, f"Keys{name}") for name, side in sides.items())
        answer = beam.Map(_answered, self._question.of_sketches).with_input_types(Any, Any)
        return marked(keyed | beam.CoGroupByKey() | answer, Mark())

    def _of_tables(self, sides: dict[str, beam.PCollection]) -> beam.PCollection:
        tagged = []
        for side, (name, tables) in enumerate(sides.items()):
            if tables.element_type is not SketchTable:
                add = PartialTables(MergeCombineFn()).over(tables)
                tables |= f"Add{name}" >> add.with_output_types(SketchTable)
            tag = beam.Map(_on_side, side).with_input_types(Any, Any)
            tagged.append(tables | name >> tag.with_output_types(SketchTable))
        every = tagged | beam.Flatten()
        every.element_type = SketchTable
        finish = functools.partial(_all_answered, self._question.of_table, len(sides))
        return as_results(every | CombineTables(MergeCombineFn(), finish, self._shards, (_SIDE,)))
