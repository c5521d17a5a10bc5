"""Steps on sketches that exist already, given as `Sketch` objects or as their bytes."""

from collections.abc import Iterable
from typing import Any

import apache_beam as beam

from f0beam.sketches import Comparison, Estimate, F0Error, Sketch, compare
from f0beam.sketches.sketch import empty_like
from f0beam.transforms.base import Step, check_windows, combine_globally
from f0beam.transforms.combiners import MergeCombineFn, as_sketch

K = beam.typehints.TypeVariable("K")
Stored = Sketch | bytes


def _estimate(stored: Stored) -> Estimate:
    return as_sketch(stored).estimate()


class MergeSketches:
    """Unions of sketches. Any that differ in more than epsilon raise `IncompatibleSketches`."""

    @beam.typehints.with_output_types(Sketch)
    class Globally(Step):
        """One sketch for each window that has any."""

        def expand(self, sketches: beam.PCollection) -> beam.PCollection:
            merge = combine_globally(MergeCombineFn(), sketches, defaults=False)
            return sketches | merge.with_output_types(Sketch)

    @beam.typehints.with_input_types(beam.typehints.Tuple[K, Any])
    @beam.typehints.with_output_types(beam.typehints.Tuple[K, Sketch])
    class PerKey(Step):
        def expand(self, pairs: beam.PCollection) -> beam.PCollection:
            check_windows(pairs)
            return pairs | beam.CombinePerKey(
                MergeCombineFn().with_input_types(Any).with_output_types(Sketch)
            )


class ExtractEstimates:
    """The estimate of each sketch."""

    @beam.typehints.with_output_types(Estimate)
    class Globally(Step):
        def expand(self, sketches: beam.PCollection) -> beam.PCollection:
            return sketches | beam.Map(_estimate).with_input_types(Any)

    @beam.typehints.with_input_types(beam.typehints.Tuple[K, Any])
    @beam.typehints.with_output_types(beam.typehints.Tuple[K, Estimate])
    class PerKey(Step):
        def expand(self, pairs: beam.PCollection) -> beam.PCollection:
            return pairs | beam.MapTuple(lambda key, stored: (key, _estimate(stored)))


class CompareSketches(Step):
    """`(a, b) | CompareSketches()`: two collections of (key, sketch) → (key, `Comparison`).

    A key that one side lacks is an empty set there; one that it repeats is the union.
    """

    def expand(self, sides: tuple[beam.PCollection, beam.PCollection]) -> beam.PCollection:
        if not isinstance(sides, tuple | list) or len(sides) != 2:
            raise F0Error("write (a, b) | CompareSketches(), with two collections of (key, sketch)")
        check_windows(sides[0])
        return tuple(sides) | beam.CoGroupByKey() | beam.MapTuple(_compare)


def _compare(key: Any, sides: tuple[Iterable[Any], Iterable[Any]]) -> tuple[Any, Comparison]:
    a, b = (MergeCombineFn().apply(side) for side in sides)
    return key, compare(a or empty_like(b), b or empty_like(a))
