"""CountDistinct, and BuildSketches, which stops one step short of it."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar

import apache_beam as beam
import numpy as np

from f0beam.sketches import Bits, Estimate, F0Error, Reals, Sketch
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sampling.sampler import NOT_MERGEABLE, shard_sampler
from f0beam.sketches.sketch import wrap
from f0beam.sketches.table import Shard
from f0beam.transforms.base import Step, check_windows, combine_globally
from f0beam.transforms.bundles import ListRowsFn
from f0beam.transforms.combiners import combine_fn, display
from f0beam.transforms.sampling import SHARDS, DealFn, PairSource, SampleUnions
from f0beam.transforms.tables import ArrowSource, SketchTables


class _Sketching(Step):
    _output: ClassVar[str]

    def __init__(
        self,
        epsilon: float = 0.05,
        delta: float = 0.05,
        seed: int = 0,
        *,
        sketch: str | None = None,
        universe: Bits | Reals | None = None,
        profile: str = "tight",
        family: str | None = None,
    ) -> None:
        super().__init__()
        self._sketch = sketch or ("sampling" if isinstance(universe, Reals) else "minimum")
        self._parameters = Parameters(epsilon, delta, seed, universe, profile, family)
        if self._sketch != "sampling":
            options = {"universe": universe, "profile": profile, "family": family}
            self._fn = combine_fn(
                self._sketch, epsilon, delta, seed, output=self._output, **options
            )
        elif self._output == "sketch":
            raise F0Error(NOT_MERGEABLE)
        else:
            self._nothing = shard_sampler(self._parameters, 0).estimate()

    def _sample(self, pairs: beam.PCollection) -> beam.PCollection:
        check_windows(pairs, "sampling")
        numbered = pairs | beam.ParDo(DealFn(SHARDS)).with_output_types(tuple[int, Any])
        return numbered | SampleUnions(PairSource(self._parameters)) | beam.FlatMap(iter)

    def display_data(self) -> dict[str, Any]:
        return display(self._sketch, self._parameters)


class _Globally(_Sketching):
    _defaults = True

    def without_defaults(self) -> "_Globally":
        """Emit nothing for an empty input. In any but the global window this is so anyway."""
        self._defaults = False
        return self

    def expand(self, values: beam.PCollection) -> beam.PCollection:
        if self._sketch != "sampling":
            if values.windowing.is_default():
                values |= beam.ParDo(ListRowsFn()).with_output_types(Any)
            return values | combine_globally(self._fn, values, self._defaults)
        estimates = self._sample(values | beam.WithKeys(None)) | beam.Values()
        only = functools.partial(max, key=_value, default=self._nothing)
        return estimates | combine_globally(lambda found: only(found), values, self._defaults)


def _value(estimate: Estimate) -> Any:
    return estimate.value


class _PerKey(_Sketching):
    def __init__(
        self,
        *arguments: Any,
        key: str | list[str] | None = None,
        value: str | list[str] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(*arguments, **options)
        if (key is None) != (value is None) or (key is not None and self._sketch == "sampling"):
            raise F0Error(
                "for tables, name both the key and the value columns, and a hashing sketch"
            )
        self._source = (
            None if key is None or value is None else ArrowSource(self._fn._spec, key, value)
        )

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        if self._sketch == "sampling":
            return self._sample(pairs)
        check_windows(pairs, "counting tables" if self._source else "")
        if self._source is None:
            return pairs | beam.CombinePerKey(self._fn)
        shards = pairs | SketchTables(self._source) | beam.Values()
        result = Estimate if self._output == "estimate" else Sketch
        by_key = beam.FlatMap(_by_key, self._source, self._output)
        return shards | by_key.with_output_types(beam.typehints.Tuple[Any, result])


def _by_key(shard: Shard, source: ArrowSource, output: str) -> Iterator[tuple[Any, Any]]:
    column = shard.column
    for group, (key, exact) in enumerate(
        zip(source.keys(shard), column.exact_counts().tolist(), strict=True)
    ):
        if output == "sketch":
            yield key, wrap(column.take(np.array([group])))
        else:
            yield key, Estimate.exactly(exact) if exact >= 0 else column.estimate(group)


class CountDistinct:
    """Estimates the size of a union. The input is elements, points, sets, batches of them (lists,
    NumPy or Arrow), or FindMin's partial sketches.

    Both take a sketch's arguments, and `sketch`: minimum, bucketing, estimation or sampling.
    """

    @beam.typehints.with_input_types(Any)
    @beam.typehints.with_output_types(Estimate)
    class Globally(_Globally):
        """One `Estimate` for each window."""

        _output = "estimate"

    class PerKey(_PerKey):
        """(key, value) → (key, `Estimate`).

        With `key` and `value`, which name columns, the input is Arrow tables, and they are grouped
        and sketched in compiled code.
        """

        _output = "estimate"


class BuildSketches:
    """As `CountDistinct`, but emits the sketches, to store with `to_bytes()` or to merge later."""

    @beam.typehints.with_input_types(Any)
    @beam.typehints.with_output_types(Sketch)
    class Globally(_Globally):
        _output = "sketch"

    class PerKey(_PerKey):
        _output = "sketch"
