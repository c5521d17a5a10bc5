"""The bulk grain: each element is a table of many keys, and no Python runs for a row or a key."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import numpy as np

from f0beam.sketches.sketch import Sketch, sketch_of
from f0beam.sketches.state.keys import key_values
from f0beam.sketches.table import SketchTable, one_row_a_key
from f0beam.transforms.accumulator import Accumulator
from f0beam.transforms.base import Step, check_windows
from f0beam.transforms.batch_coder import MostlyBatches
from f0beam.transforms.combiners import MergeCombineFn, recipe_of
from f0beam.transforms.depot import Ticket, depot_of, leave
from f0beam.transforms.gather import Gatherer
from f0beam.transforms.grain import Mark, marked
from f0beam.transforms.metrics import count_work
from f0beam.transforms.results import ResultTable

SHARDS = 32
_MOST_GATHERED = 192 << 20  # bytes that a worker holds before it passes its tables on
ELEMENT_BYTES = 32 << 20

# What becomes of one shard's tables, once each key is in just one of them.
Finish = Callable[..., Iterable[Any]]


@dataclass
class _Gathered:
    accumulator: Accumulator
    unmeasured: int = 0  # the elements that were added since its size was last taken


class PartialTables(Gatherer[_Gathered]):
    """A worker keeps every key's limit from batch to batch, which rejects most later values."""

    def __init__(self, fn: MergeCombineFn) -> None:
        self._fn = fn

    def start(self) -> _Gathered:
        return _Gathered(self._fn.create_accumulator())

    def add(self, state: _Gathered, element: Any) -> bool:
        """An element goes into one table, so all are measured once in as many elements as there are
        tables. One sketch grows no further, so to pass it on would only fill the shuffle."""
        tables = (self._fn.add_input(state.accumulator, element).tables or {}).values()
        state.unmeasured += 1
        if state.unmeasured < len(tables):
            return False
        state.unmeasured = 0
        return state.accumulator.nbytes > _MOST_GATHERED and sum(map(len, tables)) > 1

    def emit(self, state: _Gathered) -> Iterator[Any]:
        for table in state.accumulator.drain(recipe_of(self._fn)):
            table.settle()
            count_work(table.sketches)
            yield table


def _shard(
    table: SketchTable, shards: int, ignoring: Sequence[str], depot: str | None
) -> Iterator[tuple[int, SketchTable | Ticket]]:
    for number, shard in table.shards(shards, ignoring):
        for part in shard.split(ELEMENT_BYTES):
            is_copy = part is not table  # the input itself may go to other steps too
            yield number, leave(depot, part) if depot and is_copy else part


class _MergeFn(beam.DoFn):
    def __init__(self, fn: MergeCombineFn, finish: Finish, ignoring: Sequence[str]) -> None:
        super().__init__()
        self._fn, self._finish, self._ignoring = fn, finish, ignoring

    def process(self, shard: tuple[int, Iterable[Any]], surveyed: Any = None) -> Iterator[Any]:
        fn = self._fn
        merged = fn.create_accumulator()
        for item in shard[1]:
            table = item.redeemed() if isinstance(item, Ticket) else item
            merged = fn.merge_accumulators([merged, Accumulator.holding(table)])
        tables = one_row_a_key(merged.settled(recipe_of(fn)), self._ignoring)
        attempt = uuid.uuid4().hex
        outputs = self._finish(tables) if surveyed is None else self._finish(tables, surveyed)
        for number, output in enumerate(outputs):
            output.name = f"{shard[0]}-{attempt}-{number}"
            yield output
        for table in tables:
            count_work(table.sketches)

    def display_data(self) -> dict[str, Any]:
        return {"combine_fn": type(self._fn), **self._fn.display_data()}


class CombineTables(Step):
    """Beam's CombinePerKey for tables: the CombineFn's own accumulator and merge, by shard.

    A shard's keys meet on one worker, and leave it in tables of a bounded size. Keys that differ
    only in the columns `ignoring` share a shard. With a `survey`, `finish` also gets what that
    made of every worker's tables. It is one straight line of steps, and needs no
    combiner lifting, so it suits every runner.
    """

    def __init__(
        self,
        fn: MergeCombineFn,
        finish: Finish,
        shards: int,
        ignoring: Sequence[str] = (),
        survey: Callable[[SketchTable], Any] | None = None,
    ) -> None:
        super().__init__(type(fn).__name__)
        self._fn, self._finish, self._shards, self._ignoring = fn, finish, shards, ignoring
        self._survey = survey

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        check_windows(batches, "counting tables")
        tables = batches
        if batches.element_type is not SketchTable:
            add = PartialTables(self._fn).over(batches)
            tables = batches | "Add" >> add.with_output_types(MostlyBatches())
        shard = beam.FlatMap(_shard, self._shards, self._ignoring, depot_of(batches.pipeline))
        shard = shard.with_input_types(Any, Any, Any, Any)
        shards = tables | "Shard" >> shard.with_output_types(tuple[int, Any]) | beam.GroupByKey()
        surveyed = []
        if self._survey is not None:
            survey = beam.Map(self._survey).with_input_types(Any).with_output_types(Any)
            surveyed = [beam.pvalue.AsList(tables | "Survey" >> survey)]
        merge = beam.ParDo(_MergeFn(self._fn, self._finish, self._ignoring), *surveyed)
        return shards | "Merge" >> merge.with_output_types(Any)


def as_tables(values: beam.PCollection) -> beam.PCollection:
    """The output of a `CombineTables` that emits sketches."""
    values.element_type = SketchTable
    return marked(values, Mark(bulk=True, merged=True))


def as_results(values: beam.PCollection) -> beam.PCollection:
    values.element_type = ResultTable
    return marked(values, Mark())


def finished_tables(tables: list[SketchTable], sketches: bool = True) -> Iterator[SketchTable]:
    return (part for table in tables for part in table.finished(sketches))


def merged_tables(tables: beam.PCollection, shards: int = SHARDS) -> beam.PCollection:
    """Finished tables, in which each key has one sketch."""
    return as_tables(tables | CombineTables(MergeCombineFn(), finished_tables, shards))


def pairs_of(table: SketchTable, composite: bool = False) -> Iterator[tuple[Any, Sketch]]:
    """A finished table as (key, sketch). A key of one column is plain, unless `composite`."""
    for group, key in enumerate(key_values(table.keys, composite)):
        yield key, sketch_of(table.sketches.take(np.array([group])))
