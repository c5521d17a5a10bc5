"""CountDistinct, and BuildSketches, which stops one step short of it."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar

import apache_beam as beam
import numpy as np

from f0beam.sketches import Bits, Estimate, F0Error, Reals, Sketch
from f0beam.sketches.limits import MAX_SECONDS
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.sampling.sampler import NOT_MERGEABLE, shard_sampler
from f0beam.sketches.sketch import sketch_of
from f0beam.sketches.state.keys import key_values
from f0beam.sketches.table import Recipe, SketchTable
from f0beam.transforms.base import Step, check_windows, combine_globally, display, is_bulk
from f0beam.transforms.bulk import SHARDS, CombineTables, finished_tables, typed
from f0beam.transforms.combiners import combine_fn
from f0beam.transforms.gather import RowLists
from f0beam.transforms.keys import pair_type, with_key_coder
from f0beam.transforms.pairs import CombinePairs
from f0beam.transforms.records import Records
from f0beam.transforms.results import ResultTable, finished_results
from f0beam.transforms.sampling import SampleBatches, SamplePairs


class _Sketching(Step):
    _result: ClassVar[type]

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
        budget: float = MAX_SECONDS,
    ) -> None:
        super().__init__()
        default = "estimation" if profile == "compact" else "minimum"
        self._sketch = sketch or ("sampling" if isinstance(universe, Reals) else default)
        self._parameters = Parameters(epsilon, delta, seed, universe, profile, family)
        if self._result is Sketch and (self._sketch == "sampling" or isinstance(universe, Reals)):
            raise F0Error(NOT_MERGEABLE)
        if self._sketch == "sampling":
            self._nothing = shard_sampler(self._parameters, 0).estimate()
        else:
            recipe = Recipe.named(self._sketch, self._parameters, budget)
            self._fn = combine_fn(recipe, self._result.__name__.lower())

    def display_data(self) -> dict[str, Any]:
        return display(self._sketch, self._parameters)


class _Globally(_Sketching):
    _defaults = True

    def without_defaults(self) -> "_Globally":
        """Emit nothing for an empty input. In any but the global window this is so anyway."""
        self._defaults = False
        return self

    def expand(self, values: beam.PCollection) -> beam.PCollection:
        if is_bulk(values):
            raise F0Error("tables of keys go to PerKey, which gives one row if there is no key")
        if self._sketch != "sampling":
            if values.windowing.is_default():
                values |= "Lists" >> RowLists().over(values).with_output_types(Any)
            return values | combine_globally(self._fn, values, self._defaults)
        estimates = values | beam.WithKeys(None) | SamplePairs(self._parameters) | beam.Values()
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
        shards: int = SHARDS,
        **options: Any,
    ) -> None:
        super().__init__(*arguments, **options)
        if (key is None) != (value is None) or (key is not None and self._sketch == "sampling"):
            raise F0Error(
                "for tables, name both the key and the value columns, and a hashing sketch"
            )
        self._key, self._value, self._shards = key, value, shards

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        if is_bulk(pairs):
            return self._in_bulk(pairs)
        if self._key is not None and self._value is not None:
            records = Records(self._key, self._value).over(pairs).with_output_types(KeyedBatch)
            finish = functools.partial(finished_tables, sketches=self._result is Sketch)
            tables = pairs | "Batches" >> records | CombineTables(self._fn, finish, self._shards)
            by_key = beam.FlatMap(_by_key, not isinstance(self._key, str), self._result is Sketch)
            return tables | "Pairs" >> by_key.with_output_types(pair_type(self._result))
        if self._sketch == "sampling":
            return pairs | SamplePairs(self._parameters)
        check_windows(pairs)
        if pairs.is_bounded and pairs.windowing.is_default():
            return pairs | CombinePairs(self._fn, self._result, self._shards)
        return with_key_coder(pairs) | beam.CombinePerKey(self._fn)

    def _in_bulk(self, batches: beam.PCollection) -> beam.PCollection:
        if self._sketch == "sampling":
            return typed(batches | SampleBatches(self._parameters), ResultTable)
        if self._result is Sketch:
            return typed(
                batches | CombineTables(self._fn, finished_tables, self._shards), SketchTable
            )
        return typed(batches | CombineTables(self._fn, finished_results, self._shards), ResultTable)


def _by_key(table: SketchTable, composite: bool, sketches: bool) -> Iterator[tuple[Any, Any]]:
    keys = key_values(table.keys, composite)
    if sketches:
        arrays = (table.sketches.take(np.array([group])) for group in range(len(table)))
        # Beam's runtime type check would use up any iterator but a generator.
        yield from zip(keys, map(sketch_of, arrays), strict=True)
        return
    counts, others = table.estimates()
    estimates = (others.get(g) or Estimate.exactly(n) for g, n in enumerate(counts.tolist()))
    yield from zip(keys, estimates, strict=True)


class CountDistinct:
    """Estimates the size of a union. The input is elements, points, sets, batches of them (lists,
    NumPy, Arrow, or a Read transform's), or FindMin's partial sketches.

    Both take a sketch's arguments, and `sketch`: minimum, bucketing, estimation, sampling, or auto,
    which is exact where that is cheap. Sets that would take over `budget` seconds to hash, in one
    batch, raise `TooCostly`.
    """

    @beam.typehints.with_input_types(Any)
    @beam.typehints.with_output_types(Estimate)
    class Globally(_Globally):
        """One `Estimate` for each window."""

        _result = Estimate

    class PerKey(_PerKey):
        """(key, value) → (key, `Estimate`).

        With `key` and `value`, which name fields, the input is tables or rows. In the bulk grain
        the output is `ResultTable`s. The keys are dealt out to so many `shards`, and one worker
        holds a shard at a time.
        """

        _result = Estimate


class BuildSketches:
    """As `CountDistinct`, but emits the sketches, to store or to merge later."""

    @beam.typehints.with_input_types(Any)
    @beam.typehints.with_output_types(Sketch)
    class Globally(_Globally):
        _result = Sketch

    class PerKey(_PerKey):
        _result = Sketch
