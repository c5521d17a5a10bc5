"""Subtotals: an estimate for each key, for each prefix of the keys, and for the whole."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam

from f0beam.sketches import F0Error
from f0beam.sketches.estimate import GROUPING
from f0beam.sketches.frames import Names, listed
from f0beam.sketches.subtotals import GROUPING_KEY, with_subtotals
from f0beam.sketches.table import SketchTable
from f0beam.transforms import results
from f0beam.transforms.accumulator import Accumulator
from f0beam.transforms.base import Step
from f0beam.transforms.bulk import SHARDS, CombineTables, PartialTables, as_results
from f0beam.transforms.combiners import MergeCombineFn
from f0beam.transforms.grain import may_be_bulk
from f0beam.transforms.results import ResultTable


def _finished(tables: list[SketchTable]) -> Iterator[ResultTable]:
    for result in results.finished_results(tables):
        values = result.values.append_column(GROUPING, result.keys[GROUPING_KEY])
        yield replace(result, keys=result.keys.drop_columns(GROUPING_KEY), values=values)


def subtotals_of(tables: Iterable[SketchTable], keep: Collection[str]) -> Iterator[ResultTable]:
    """What `Subtotals` makes of tables that one process holds."""
    merged = Accumulator([])
    for table in tables:
        for level in with_subtotals(table, keep):
            merged.add(None, level)
    return _finished(merged.settled(None))


class Subtotals(Step):
    """Estimate the union of each key, of each prefix of the keys, and of all, as SQL's ROLLUP does.

    It takes tables of sketches: those of `ReadSketches`, or of `BuildSketches.PerKey` or `FindMin`,
    from a read with `bulk=True`. It emits tables of results, in which a key that is rolled up is
    null. Their `grouping` tells that from a null key: as in SQL, it has a bit for each key, the
    last one's lowest, which is set if the key is rolled up. The two edges of a window are rolled up
    together, and the `family` of addresses never is.

    Args:
        keep: A key that is never rolled up, or several. With `each_column=True`, name "column".
        shards: The number of groups that the keys are split into. A worker holds one at a time.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.pipelines import ReadElements
        >>> from f0beam.transforms import BuildSketches, Subtotals
        >>> def show(tables):
        ...     rows = [row for table in tables for row in table.rows()]
        ...     print(sorted((own["grouping"], key["event"], own["estimate"]) for key, own in rows))
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     read = ReadElements("examples/orders.csv", column="user", by="event", bulk=True)
        ...     totals = pipeline | read | BuildSketches.PerKey() | Subtotals()
        ...     _ = totals | beam.combiners.ToList() | beam.Map(show)
        [(0, 'buy', '2'), (0, 'view', '3'), (1, None, '4')]
    """

    def __init__(self, *, keep: Names | None = None, shards: int = SHARDS) -> None:
        super().__init__()
        self._keep, self._shards = listed(keep), shards

    def expand(self, sketches: beam.PCollection) -> beam.PCollection:
        if not may_be_bulk(sketches):
            raise F0Error("Subtotals takes tables of keys: read with bulk=True")
        if sketches.element_type is not SketchTable:
            add = PartialTables(MergeCombineFn()).over(sketches)
            sketches |= "Add" >> add.with_output_types(SketchTable)
        roll_up = beam.FlatMap(with_subtotals, self._keep).with_input_types(Any, Any)
        levels = sketches | "Levels" >> roll_up.with_output_types(SketchTable)
        return as_results(levels | CombineTables(MergeCombineFn(), _finished, self._shards))
