"""Steps on sketches that exist already: `Sketch` objects, their bytes, or tables of them."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from f0beam.sketches import Estimate, Sketch, from_bytes
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.table import SketchTable
from f0beam.transforms.base import Step, check_windows, combine_globally, is_bulk
from f0beam.transforms.bulk import SHARDS, CombineTables, finished_tables, typed
from f0beam.transforms.combiners import MergeCombineFn
from f0beam.transforms.keys import pair_type, with_key_coder
from f0beam.transforms.results import ResultTable, finished_results, of_table


def _estimate(stored: Sketch | bytes) -> Estimate:
    return (stored if isinstance(stored, Sketch) else from_bytes(stored)).estimate()


def _estimate_pair(pair: tuple[Any, Any]) -> tuple[Any, Estimate]:
    return pair[0], _estimate(pair[1])


class MergeSketches:
    """Unions of sketches. Any that differ in more than epsilon raise `IncompatibleSketches`."""

    @beam.typehints.with_output_types(Sketch)
    class Globally(Step):
        """One sketch for each window that has any."""

        def expand(self, sketches: beam.PCollection) -> beam.PCollection:
            merge = combine_globally(MergeCombineFn(), sketches, defaults=False)
            return sketches | merge.with_output_types(Sketch)

    class PerKey(Step):
        """One sketch for each key, as pairs or in the bulk grain, which has so many `shards`."""

        def __init__(self, label: str | None = None, *, shards: int = SHARDS) -> None:
            super().__init__(label)
            self._shards = shards

        def expand(self, pairs: beam.PCollection) -> beam.PCollection:
            check_windows(pairs)
            if is_bulk(pairs):
                merge = CombineTables(MergeCombineFn(), finished_tables, self._shards)
                return typed(pairs | merge, SketchTable)
            fn = MergeCombineFn().with_input_types(Any).with_output_types(Sketch)
            return with_key_coder(pairs) | beam.CombinePerKey(fn)


def _results(table: SketchTable) -> Iterator[ResultTable]:
    for number, part in enumerate(table.finished(sketches=False)):
        part.name = f"{table.name}-{number}"
        yield of_table(part)


class ExtractEstimates:
    """The estimate of each sketch. In the bulk grain the output is `ResultTable`s."""

    @beam.typehints.with_output_types(Estimate)
    class Globally(Step):
        def expand(self, sketches: beam.PCollection) -> beam.PCollection:
            return sketches | beam.Map(_estimate).with_input_types(Any)

    class PerKey(Step):
        def expand(self, pairs: beam.PCollection) -> beam.PCollection:
            if pairs.element_type is KeyedBatch:
                merge = CombineTables(MergeCombineFn(), finished_results, SHARDS)
                return typed(pairs | merge, ResultTable)
            if is_bulk(pairs):
                return pairs | "Estimates" >> beam.FlatMap(_results)
            estimate = beam.Map(_estimate_pair).with_output_types(pair_type(Estimate, pairs))
            return pairs | "Estimates" >> estimate
