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
    """What the three sketches' CombineFns share."""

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
    """A CombineFn that estimates the size of a union with the `Minimum` sketch.

    It takes values, points, sets, whole batches of them (lists, NumPy, Arrow, or what a Read
    transform emits), and sketches with the same parameters.

    Args:
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        universe: The `Bits` that points and sets lie in, or None for plain values.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        output: "estimate" for an `Estimate`, or "sketch" for the sketch itself.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.transforms import MinimumCombineFn
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     values = pipeline | beam.Create(["ada", "bo", "ada"])
        ...     _ = values | beam.CombineGlobally(MinimumCombineFn(epsilon=0.02)) | beam.Map(print)
        Estimate(2, exact)
    """

    method = Minimum


class BucketingCombineFn(SketchCombineFn):
    """A CombineFn that estimates the size of a union with the `Bucketing` sketch.

    It takes values, points, sets, whole batches of them (lists, NumPy, Arrow, or what a Read
    transform emits), and sketches with the same parameters.

    Args:
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        universe: The `Bits` that points and sets lie in, or None for plain values.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        output: "estimate" for an `Estimate`, or "sketch" for the sketch itself.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.sketches import Bits, Dnf
        >>> from f0beam.transforms import BucketingCombineFn
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     formulas = pipeline | beam.Create([Dnf([[1, 2]]), Dnf([[3]])])
        ...     size = formulas | beam.CombineGlobally(BucketingCombineFn(universe=Bits(4)))
        ...     _ = size | beam.Map(print)
        Estimate(10, exact)
    """

    method = Bucketing


class EstimationCombineFn(SketchCombineFn):
    """A CombineFn that estimates the size of a union with the `Estimation` sketch.

    It takes values, points, sets, whole batches of them (lists, NumPy, Arrow, or what a Read
    transform emits), and sketches with the same parameters.

    Args:
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        universe: The `Bits` that points and sets lie in, or None for plain values.
        profile: "tight" for the smallest proven sizes, "compact" for the fewest stored bytes, or
            "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        output: "estimate" for an `Estimate`, or "sketch" for the sketch itself.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.transforms import EstimationCombineFn
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     visits = pipeline | beam.Create([("NO", "ada"), ("NO", "bo")])
        ...     _ = visits | beam.CombinePerKey(EstimationCombineFn()) | beam.Map(print)
        ('NO', Estimate(2, exact))
    """

    method = Estimation


_CLASSES = {c.method.name: c for c in (MinimumCombineFn, BucketingCombineFn, EstimationCombineFn)}


def combine_fn(recipe: Recipe, output: str) -> SketchCombineFn:
    fn = _CLASSES[recipe.sketch]()
    fn._follow(recipe, output)
    return fn


def recipe_of(fn: MergeCombineFn) -> Recipe | None:
    return fn._recipe
