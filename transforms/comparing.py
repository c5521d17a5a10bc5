"""CompareSketches: how two collections' unions overlap, key by key."""

import operator
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from f0beam.sketches import Comparison, F0Error, compare
from f0beam.sketches.algebra import Operand, Regions
from f0beam.sketches.sketch import empty_like
from f0beam.sketches.state.keys import KeyIndex, columns
from f0beam.sketches.table import SketchTable
from f0beam.transforms import results
from f0beam.transforms.base import Step, check_windows
from f0beam.transforms.bulk import SHARDS, CombineTables, PartialTables, as_results
from f0beam.transforms.combiners import MergeCombineFn
from f0beam.transforms.grain import Mark, is_bulk, marked, may_be_bulk, split_grains
from f0beam.transforms.keys import with_key_coder

_SIDE = "\0side"
_USAGE = "write (a, b) | CompareSketches(), with two collections of (key, sketch), or two of tables"


def _compare(key: Any, sides: tuple[Iterable[Any], Iterable[Any]]) -> tuple[Any, Comparison]:
    a, b = (MergeCombineFn().apply(side) for side in sides)
    return key, compare(a or empty_like(b), b or empty_like(a))


def _on_side(table: SketchTable, side: int) -> SketchTable:
    keys = {**columns(table.keys), _SIDE: pa.repeat(side, len(table))}
    return table.take(np.arange(len(table)), keys)


def _operand(table: SketchTable, row: int) -> Operand:
    if row >= 0:
        return Operand(table.take(np.array([row]), {}))
    nothing = SketchTable(table.recipe)
    nothing.groups({})
    return Operand(nothing)


def _compared(tables: list[SketchTable]) -> Iterator[results.ResultTable]:
    for table in filter(len, tables):
        keys, index = table.keys.drop_columns(_SIDE), KeyIndex()
        numbers = index.number(columns(keys)) if keys.num_columns else np.zeros(len(table), int)
        rows = np.full((numbers.max() + 1, 2), -1)
        rows[numbers, np.asarray(table.keys[_SIDE])] = np.arange(len(table))
        comparisons, needs = [], []
        for pair in rows.tolist():
            regions = Regions([_operand(table, row) for row in pair])
            comparisons.append(regions.comparison())
            needs.append(regions.needs_epsilon(operator.and_) if min(pair) >= 0 else None)
        values = results.of_comparisons(comparisons, needs, table)
        values["in_both"] = (rows >= 0).all(axis=1)
        yield results.ResultTable(index.table(), pa.table(values), table.traits)


class CompareSketches(Step):
    """Estimate how two collections of sketches overlap, key by key.

    Apply it to a tuple of two collections of (key, sketch) pairs. It emits (key, `Comparison`)
    pairs. A key that one side lacks is an empty set there, and one that it repeats is merged. From
    two collections of tables it emits tables of results, and the unions that
    `FindMin(sketch="auto")` keeps are compared exactly.

    Args:
        label: The name of the step in the pipeline.
        shards: The number of groups that the keys are split into. A worker holds one at a time.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.sketches import Minimum
        >>> from f0beam.transforms import CompareSketches
        >>> monday, tuesday = Minimum(), Minimum()
        >>> monday.update(["ada", "bo"])
        >>> tuesday.update(["bo", "cy"])
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     a = pipeline | "Monday" >> beam.Create([("NO", monday)])
        ...     b = pipeline | "Tuesday" >> beam.Create([("NO", tuesday)])
        ...     overlaps = (a, b) | CompareSketches()
        ...     _ = overlaps | beam.MapTuple(lambda key, parts: print(key, parts.intersection))
        NO Estimate(1, exact)
    """

    def __init__(self, label: str | None = None, *, shards: int = SHARDS) -> None:
        super().__init__(label)
        self._shards = shards

    def expand(self, sides: tuple[beam.PCollection, beam.PCollection]) -> beam.PCollection:
        if not isinstance(sides, tuple | list) or len(sides) != 2:
            raise F0Error(_USAGE)
        check_windows(sides[0])
        a, b = sides
        if is_bulk(a) and is_bulk(b):
            return self._of_tables(a, b)
        if may_be_bulk(a) and may_be_bulk(b):
            tables, pairs = zip(split_grains(a, "A"), split_grains(b, "B"), strict=True)
            return (self._of_tables(*tables), self._of_pairs(*pairs)) | "Either" >> beam.Flatten()
        if is_bulk(a) or is_bulk(b):
            raise F0Error(_USAGE)
        return self._of_pairs(a, b)

    def _of_pairs(self, a: beam.PCollection, b: beam.PCollection) -> beam.PCollection:
        keyed = with_key_coder(a, "KeysA"), with_key_coder(b, "KeysB")
        return marked(keyed | beam.CoGroupByKey() | beam.MapTuple(_compare), Mark())

    def _of_tables(self, a: beam.PCollection, b: beam.PCollection) -> beam.PCollection:
        tagged = []
        for side, (name, tables) in enumerate((("A", a), ("B", b))):
            if tables.element_type is not SketchTable:
                add = PartialTables(MergeCombineFn()).over(tables)
                tables |= f"Add{name}" >> add.with_output_types(SketchTable)
            tag = beam.Map(_on_side, side).with_input_types(Any, Any)
            tagged.append(tables | name >> tag.with_output_types(SketchTable))
        both = tagged | beam.Flatten()
        both.element_type = SketchTable
        return as_results(both | CombineTables(MergeCombineFn(), _compared, self._shards, (_SIDE,)))
