"""A CombineFn for each sketch, and one that merges stored sketches."""

from collections.abc import Iterable
from typing import Any, ClassVar

import apache_beam as beam

from f0beam.sketches import Bits, Bucketing, Estimate, Estimation, F0Error, Minimum, Sketch
from f0beam.sketches.codec import method_named
from f0beam.sketches.parameters import Parameters, Spec
from f0beam.sketches.sketch import from_bytes, merge_bytes, wrap
from f0beam.transforms.accumulator import BUFFER, FEW_ROWS, PLAIN, Accumulator, AccumulatorCoder


def display(name: str, parameters: Parameters) -> dict[str, Any]:
    """What a runner's user interface shows of a step."""
    shown = {field: getattr(parameters, field) for field in ("epsilon", "delta", "seed", "profile")}
    return {"sketch": name, **shown, "universe": str(parameters.universe or "elements")}


class SketchCombineFn(beam.CombineFn):
    """Combines elements, points, sets, whole batches (lists, NumPy or Arrow) and partial sketches.

    It takes a sketch's arguments. `output` is "estimate" for an `Estimate`, or "sketch".
    """

    method: ClassVar[type[Sketch]]

    def __init__(
        self,
        epsilon: float = 0.05,
        delta: float = 0.05,
        seed: int = 0,
        *,
        universe: Bits | None = None,
        profile: str = "tight",
        family: str | None = None,
        output: str = "estimate",
    ) -> None:
        super().__init__()
        if output not in ("estimate", "sketch"):
            raise F0Error(f"the output is 'estimate' or 'sketch', not {output!r}")
        self._spec = Spec.of(
            self.method, Parameters(epsilon, delta, seed, universe, profile, family)
        )
        self._output = output
        self.with_input_types(Any).with_output_types(
            Estimate if output == "estimate" else self.method
        )

    def create_accumulator(self) -> Accumulator:
        return Accumulator([])

    def add_input(self, accumulator: Accumulator, element: Any) -> Accumulator:
        if type(element) in PLAIN:
            accumulator.rows.append(element)
        else:
            accumulator.add(self._spec, element)
        if len(accumulator.rows) >= BUFFER:
            accumulator.flush(self._spec)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Accumulator]) -> Accumulator:
        remaining = iter(accumulators)
        merged = next(remaining, None) or Accumulator([])
        for accumulator in remaining:
            merged.merge(self._spec, accumulator)
        return merged

    def compact(self, accumulator: Accumulator) -> Accumulator:
        if accumulator.column is not None or len(accumulator.rows) > FEW_ROWS:
            accumulator.flush(self._spec)
        accumulator.count_rows()
        return accumulator

    def extract_output(self, accumulator: Accumulator) -> Estimate | Sketch:
        if self._output == "estimate":
            return accumulator.estimate(self._spec)
        return wrap(accumulator.flush(self._spec)).copy()

    def get_accumulator_coder(self) -> AccumulatorCoder:
        return AccumulatorCoder()

    def display_data(self) -> dict[str, Any]:
        return {**display(self.method.name, self._spec.parameters), **self._spec.sizes._asdict()}


class MinimumCombineFn(SketchCombineFn):
    """`values | beam.CombineGlobally(MinimumCombineFn(epsilon=0.02))`"""

    method = Minimum


class BucketingCombineFn(SketchCombineFn):
    """`formulas | beam.CombineGlobally(BucketingCombineFn(0.8, 0.2, universe=Bits(50)))`"""

    method = Bucketing


class EstimationCombineFn(SketchCombineFn):
    """`pairs | beam.CombinePerKey(EstimationCombineFn())`"""

    method = Estimation


def combine_fn(sketch: str, *arguments: Any, **options: Any) -> SketchCombineFn:
    classes = {
        c.method.name: c for c in (MinimumCombineFn, BucketingCombineFn, EstimationCombineFn)
    }
    return classes[method_named(sketch).name](*arguments, **options)


def as_sketch(value: Sketch | bytes) -> Sketch:
    return value if isinstance(value, Sketch) else from_bytes(value)


class MergeCombineFn(beam.CombineFn):
    """The union of sketches or of their bytes, or None if there are none. It holds only bytes."""

    def create_accumulator(self) -> list[bytes]:
        return []

    def add_input(self, stored: list[bytes], element: Sketch | bytes | None) -> list[bytes]:
        if element is not None:
            stored.append(element.to_bytes() if isinstance(element, Sketch) else element)
        return self.compact(stored) if len(stored) >= 256 else stored

    def merge_accumulators(self, accumulators: Iterable[list[bytes]]) -> list[bytes]:
        merged: list[bytes] = []
        for stored in accumulators:
            for data in stored:
                merged = self.add_input(merged, data)
        return merged

    def compact(self, stored: list[bytes]) -> list[bytes]:
        return [merge_bytes(stored).to_bytes()] if len(stored) > 1 else stored

    def extract_output(self, stored: list[bytes]) -> Sketch | None:
        return merge_bytes(stored) if stored else None

    def get_accumulator_coder(self) -> beam.coders.Coder:
        return beam.coders.ListCoder(beam.coders.BytesCoder())
