"""A CombineFn for each sketch, and one that merges sketches as they are."""

from collections.abc import Iterable
from typing import Any, ClassVar

import apache_beam as beam

from f0beam.sketches import Bits, Bucketing, Estimate, Estimation, F0Error, Minimum, Sketch
from f0beam.sketches.parameters import Family, Output, Parameters, Profile
from f0beam.sketches.table import Recipe
from f0beam.transforms.accumulator import BUFFER, FEW_ROWS, PLAIN, Accumulator, AccumulatorCoder
from f0beam.transforms.base import display


class MergeCombineFn(beam.CombineFn):
    """The union of sketches or of their bytes, or None if there are none."""

    _recipe: Recipe | None = None
    _buffer = 256

    def create_accumulator(self) -> Accumulator:
        return Accumulator([])

    def add_input(self, accumulator: Accumulator, element: Any) -> Accumulator:
        if type(element) in PLAIN:
            accumulator.rows.append(element)
        else:
            accumulator.add(self._recipe, element)
        if len(accumulator.rows) >= self._buffer:
            accumulator.flush(self._recipe)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Accumulator]) -> Accumulator:
        remaining = iter(accumulators)
        merged = next(remaining, None) or Accumulator([])
        for accumulator in remaining:
            merged.merge(self._recipe, accumulator)
        return merged

    def compact(self, accumulator: Accumulator) -> Accumulator:
        few = FEW_ROWS if self._recipe else 1
        if accumulator.tables is not None or len(accumulator.rows) > few:
            accumulator.flush(self._recipe)
        accumulator.count_rows()
        return accumulator

    def extract_output(self, accumulator: Accumulator) -> Estimate | Sketch | None:
        return accumulator.sketch(self._recipe)

    def get_accumulator_coder(self) -> AccumulatorCoder:
        return AccumulatorCoder()


class SketchCombineFn(MergeCombineFn):
    """Combines elements, points, sets, whole batches (lists, NumPy, Arrow, or a Read transform's)
    and sketches.

    It takes a sketch's arguments. `output` is "estimate" for an `Estimate`, or "sketch".
    """

    method: ClassVar[type[Sketch]]
    _recipe: Recipe
    _buffer = BUFFER

    def __init__(
        self,
        epsilon: float = 0.05,
        delta: float = 0.05,
        seed: int = 0,
        *,
        universe: Bits | None = None,
        profile: Profile = "tight",
        family: Family | None = None,
        output: Output = "estimate",
    ) -> None:
        super().__init__()
        parameters = Parameters(epsilon, delta, seed, universe, profile, family)
        self._follow(Recipe(self.method.name, parameters), output)

    def _follow(self, recipe: Recipe, output: str) -> None:
        if output not in ("estimate", "sketch"):
            raise F0Error(f"the output is 'estimate' or 'sketch', not {output!r}")
        self._recipe, self._output = recipe.checked(), output
        result = Estimate if output == "estimate" else self.method
        self.with_input_types(Any).with_output_types(result)

    def extract_output(self, accumulator: Accumulator) -> Estimate | Sketch | None:
        if self._output == "estimate":
            return accumulator.estimate(self._recipe)
        return accumulator.sketch(self._recipe)

    def display_data(self) -> dict[str, Any]:
        sizes = self._recipe.algorithm.sizes._asdict()
        return {**display(self.method.name, self._recipe.parameters), **sizes}


class MinimumCombineFn(SketchCombineFn):
    """`values | beam.CombineGlobally(MinimumCombineFn(epsilon=0.02))`"""

    method = Minimum


class BucketingCombineFn(SketchCombineFn):
    """`formulas | beam.CombineGlobally(BucketingCombineFn(0.8, 0.2, universe=Bits(50)))`"""

    method = Bucketing


class EstimationCombineFn(SketchCombineFn):
    """`pairs | beam.CombinePerKey(EstimationCombineFn())`"""

    method = Estimation


_CLASSES = {c.method.name: c for c in (MinimumCombineFn, BucketingCombineFn, EstimationCombineFn)}


def combine_fn(recipe: Recipe, output: str) -> SketchCombineFn:
    fn = _CLASSES[recipe.sketch]()
    fn._follow(recipe, output)
    return fn


def recipe_of(fn: MergeCombineFn) -> Recipe | None:
    return fn._recipe
