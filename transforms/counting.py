"""CountDistinct, and BuildSketches, which stops one step short of it."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import apache_beam as beam

from f0beam.sketches import Bits, Estimate, F0Error, Reals, Sketch
from f0beam.sketches.errors import warn
from f0beam.sketches.frames import Names, listed
from f0beam.sketches.limits import MAX_SECONDS
from f0beam.sketches.parameters import AnySketch, Family, HashingOrAuto, Parameters, Profile
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.sampling.sampler import NOT_MERGEABLE, shard_sampler
from f0beam.sketches.state.keys import key_values
from f0beam.sketches.table import Recipe, SketchTable
from f0beam.transforms.base import Step, Variants, check_windows, combine_globally, display
from f0beam.transforms.bulk import (
    SHARDS,
    CombineTables,
    as_results,
    as_tables,
    finished_tables,
    pairs_of,
)
from f0beam.transforms.combiners import combine_fn
from f0beam.transforms.fields import Fields
from f0beam.transforms.gather import RowLists
from f0beam.transforms.grain import Mark, by_grain, is_bulk, mark_of, marked
from f0beam.transforms.keys import pair_type, with_key_coder
from f0beam.transforms.pairs import CombinePairs
from f0beam.transforms.records import Records
from f0beam.transforms.results import finished_results
from f0beam.transforms.sampling import SampleBatches, SamplePairs


class _Sketching(Step):
    _result: ClassVar[type]

    def __init__(
        self,
        epsilon: float = 0.05,
        delta: float = 0.05,
        seed: int = 0,
        *,
        sketch: AnySketch | None = None,
        universe: Bits | Reals | None = None,
        profile: Profile = "tight",
        family: Family | None = None,
        budget: float = MAX_SECONDS,
    ) -> None:
        super().__init__()
        default = "estimation" if profile == "compact" else "minimum"
        self._sketch: str = sketch or ("sampling" if isinstance(universe, Reals) else default)
        self._parameters = Parameters(epsilon, delta, seed, universe, profile, family)
        if self._result is Sketch and (self._sketch == "sampling" or isinstance(universe, Reals)):
            raise F0Error(NOT_MERGEABLE)
        if self._sketch == "sampling":
            self._nothing = shard_sampler(self._parameters, 0).estimate()
        else:
            recipe = Recipe.named(self._sketch, self._parameters, budget)
            self._fn = combine_fn(recipe, self._result.__name__.lower())

    def _check_finer(self, values: beam.PCollection) -> None:
        mark, epsilon = mark_of(values), self._parameters.epsilon
        if mark and mark.epsilon is not None and mark.epsilon < epsilon:
            warn(
                f"FindMin's epsilon={mark.epsilon} is lost, since {self.default_label()} has "
                f"epsilon={epsilon}: give both the same"
            )

    def display_data(self) -> dict[str, Any]:
        return display(self._sketch, self._parameters)


class _Globally(_Sketching):
    _defaults = True

    def without_defaults(self) -> Self:
        """Emit nothing for an empty input, instead of the result for an empty set.

        In any but the global window this is so anyway.

        Example:
            >>> import apache_beam as beam
            >>> from f0beam.transforms import CountDistinct
            >>> with beam.Pipeline("FnApiRunner") as pipeline:
            ...     nothing = pipeline | beam.Create([])
            ...     _ = nothing | CountDistinct.Globally().without_defaults() | beam.Map(print)
        """
        self._defaults = False
        return self

    def expand(self, values: beam.PCollection) -> beam.PCollection:
        self._check_finer(values)
        return marked(self._combined(values), Mark(merged=True))

    def _combined(self, values: beam.PCollection) -> beam.PCollection:
        if self._sketch != "sampling":
            if values.windowing.is_default():
                values |= "Lists" >> RowLists().over(values).with_output_types(Any)
            return values | combine_globally(self._fn, values, self._defaults)
        if is_bulk(values):
            raise F0Error("to sample tables, use PerKey, which gives one row if there is no key")
        estimates = values | beam.WithKeys(None) | SamplePairs(self._parameters) | beam.Values()
        only = functools.partial(max, key=_value, default=self._nothing)
        return estimates | combine_globally(lambda found: only(found), values, self._defaults)


def _value(estimate: Estimate) -> Any:
    return estimate.value


class _PerKey(_Sketching):
    def __init__(
        self,
        epsilon: float = 0.05,
        delta: float = 0.05,
        seed: int = 0,
        *,
        sketch: AnySketch | None = None,
        universe: Bits | Reals | None = None,
        profile: Profile = "tight",
        family: Family | None = None,
        budget: float = MAX_SECONDS,
        key: Names | None = None,
        value: Names | None = None,
        shards: int = SHARDS,
    ) -> None:
        super().__init__(
            epsilon,
            delta,
            seed,
            sketch=sketch,
            universe=universe,
            profile=profile,
            family=family,
            budget=budget,
        )
        if (key is None) != (value is None) or (key is not None and self._sketch == "sampling"):
            raise F0Error(
                "for tables, name both the key and the value columns, and a hashing sketch"
            )
        self._key, self._value, self._shards = key, value, shards

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        self._check_finer(pairs)
        if self._key is not None and is_bulk(pairs):
            warn(
                f"key= and value= of {self.default_label()} have no effect on what is read with "
                "bulk=True: give ReadElements by= and column= instead"
            )
        return by_grain(pairs, self._of_tables, self._of_others)

    def _of_tables(self, batches: beam.PCollection) -> beam.PCollection:
        if self._sketch == "sampling":
            return as_results(batches | SampleBatches(self._parameters))
        if self._result is Sketch:
            return as_tables(batches | CombineTables(self._fn, finished_tables, self._shards))
        return as_results(batches | CombineTables(self._fn, finished_results, self._shards))

    def _of_others(self, values: beam.PCollection) -> beam.PCollection:
        if self._key is not None and self._value is not None:
            return marked(self._of_records(values, self._key, self._value), Mark(merged=True))
        return marked(self._of_pairs(values), Mark(merged=True))

    def _of_records(self, rows: beam.PCollection, key: Names, value: Names) -> beam.PCollection:
        sketches = self._result is Sketch
        records = Records(key, value).over(rows).with_output_types(KeyedBatch)
        finish = functools.partial(finished_tables, sketches=sketches)
        combine = CombineTables(self._fn, finish, self._shards)
        by_key = beam.FlatMap(pairs_of if sketches else _estimates_of, not isinstance(key, str))
        tables = rows | "Batches" >> records | "Records" >> combine
        return tables | "Pairs" >> by_key.with_output_types(pair_type(self._result))

    def _of_pairs(self, pairs: beam.PCollection) -> beam.PCollection:
        if self._sketch == "sampling":
            return pairs | SamplePairs(self._parameters)
        check_windows(pairs)
        if pairs.is_bounded and pairs.windowing.is_default():
            return pairs | CombinePairs(self._fn, self._result, self._shards)
        return with_key_coder(pairs) | beam.CombinePerKey(self._fn)


def _estimates_of(table: SketchTable, composite: bool) -> Iterator[tuple[Any, Estimate]]:
    counts, others = table.estimates()
    estimates = (others.get(g) or Estimate.exactly(n) for g, n in enumerate(counts.tolist()))
    yield from zip(key_values(table.keys, composite), estimates, strict=True)


class CountDistinct(Variants):
    """Count distinct values, or the members of a union of sets.

    Use `CountDistinct.Globally` for one count, `CountDistinct.PerKey` for (key, value) pairs, and
    `CountDistinct.ByFields` for schema rows.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.transforms import CountDistinct
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     _ = pipeline | beam.Create([1, 2, 2]) | CountDistinct.Globally() | beam.Map(print)
        Estimate(2, exact)
    """

    @beam.typehints.with_input_types(Any)
    @beam.typehints.with_output_types(Estimate)
    class Globally(_Globally):
        """Count the distinct values of a collection, and emit one `Estimate` for each window.

        It takes values, points, sets, whole batches of them (lists, NumPy, Arrow, or what a Read
        transform emits), and `Sketch` objects, such as those of `FindMin`. For sketches that are
        stored as bytes, use `MergeSketches`.

        Args:
            epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true
                count.
            delta: The probability that an estimate is outside that factor.
            seed: Chooses the hash functions. Only sketches with the same seed merge.
            sketch: The kind of sketch. The default is Minimum, or Estimation for the compact
                profile, or sampling for `Reals`. "auto" is exact on sets where that is cheap.
            universe: The `Bits` or `Reals` that points and sets lie in. Plain values need none, nor
                does what `ReadSets` or `FindMin` emits.
            profile: "tight" for the smallest proven sizes, "compact" for the fewest stored bytes,
                or "paper" for those of the paper.
            family: The hash functions of the "paper" profile.
            budget: The seconds that one batch of sets may take to hash. One that is predicted to
                take longer raises `TooCostly`.

        Example:
            >>> import apache_beam as beam
            >>> from f0beam.transforms import CountDistinct
            >>> with beam.Pipeline("FnApiRunner") as pipeline:
            ...     users = pipeline | beam.Create(["ada", "bo", "ada"])
            ...     _ = users | CountDistinct.Globally(epsilon=0.02) | beam.Map(print)
            Estimate(2, exact)
        """

        _result = Estimate

    class PerKey(_PerKey):
        """Count the distinct values of each key, and emit (key, `Estimate`) pairs.

        The input is (key, value) pairs, where a value is anything that `CountDistinct.Globally`
        takes. With `key` and `value` it is frames, Arrow tables, dicts or rows. From what is read
        with `bulk=True`, it emits tables of results.

        Args:
            epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true
                count.
            delta: The probability that an estimate is outside that factor.
            seed: Chooses the hash functions. Only sketches with the same seed merge.
            sketch: The kind of sketch. The default is Minimum, or Estimation for the compact
                profile, or sampling for `Reals`. "auto" is exact on sets where that is cheap.
            universe: The `Bits` or `Reals` that points and sets lie in. Plain values need none, nor
                does what `ReadSets` or `FindMin` emits.
            profile: "tight" for the smallest proven sizes, "compact" for the fewest stored bytes,
                or "paper" for those of the paper.
            family: The hash functions of the "paper" profile.
            budget: The seconds that one batch of sets may take to hash. One that is predicted to
                take longer raises `TooCostly`.
            key: The key field, or several, if the input is rows or frames instead of pairs.
            value: The field to count, or several. It goes with `key`.
            shards: The number of groups that the keys are split into. A worker holds one at a time.

        Example:
            >>> import apache_beam as beam
            >>> from f0beam.transforms import CountDistinct
            >>> with beam.Pipeline("FnApiRunner") as pipeline:
            ...     visits = pipeline | beam.Create([("NO", "ada"), ("NO", "bo"), ("NO", "ada")])
            ...     _ = visits | CountDistinct.PerKey() | beam.Map(print)
            ('NO', Estimate(2, exact))
        """

        _result = Estimate

    class ByFields(Step):
        """Count the distinct values of a field of schema rows, and emit a row for each key.

        Each row has the key fields, in their own types, and then `estimate`, `lower` and `upper`,
        which are 64-bit integers, and `exact`. A key with one of those names becomes `key_NAME`.
        Null values are not counted, and a null key gets a row of its own. Each window is counted
        apart. It also takes dicts, but Beam then knows no type for the keys.

        Args:
            column: The field whose values are counted. With several, their combinations are.
            by: The key field, or several. Without one, there is one row for each window.
            epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true
                count.
            delta: The probability that an estimate is outside that factor.
            seed: Chooses the hash functions. Only sketches with the same seed merge.
            sketch: The kind of sketch. "auto" is Minimum, or Estimation for the compact profile.
            profile: "tight" for the smallest proven sizes, "compact" for the fewest stored bytes,
                or "paper" for those of the paper.
            family: The hash functions of the "paper" profile.

        Example:
            >>> import apache_beam as beam
            >>> from f0beam.transforms import CountDistinct
            >>> visits = [beam.Row(country="NO", user="ada"), beam.Row(country="NO", user="bo")]
            >>> with beam.Pipeline("FnApiRunner") as pipeline:
            ...     rows = pipeline | beam.Create(visits)
            ...     counts = rows | CountDistinct.ByFields(column="user", by=["country"])
            ...     _ = counts | beam.Map(print)
            Row(country='NO', estimate=2, lower=2, upper=2, exact=True)
        """

        def __init__(
            self,
            column: Names,
            by: Names | None = None,
            *,
            epsilon: float = 0.05,
            delta: float = 0.05,
            seed: int = 0,
            sketch: HashingOrAuto = "auto",
            profile: Profile = "tight",
            family: Family | None = None,
        ) -> None:
            super().__init__()
            self._fields = Fields(listed(column), listed(by))
            step = CountDistinct.PerKey if self._fields.keys else CountDistinct.Globally
            self._count = step(epsilon, delta, seed, sketch=sketch, profile=profile, family=family)

        def expand(self, rows: beam.PCollection) -> beam.PCollection:
            fields = self._fields
            row_type = fields.row_type(rows.element_type)
            if fields.keys:
                select = beam.Map(fields.pair).with_output_types(pair_type(Any))
                to_rows = beam.Map(fields.keyed_row)
            else:
                select = beam.Map(fields.value).with_output_types(Any)
                to_rows = beam.Map(fields.row)
            counts = marked(rows | "Select" >> select, Mark()) | self._count
            return marked(counts | "Rows" >> to_rows.with_output_types(row_type), Mark())

        def display_data(self) -> dict[str, Any]:
            fields = {"column": str(self._fields.values), "by": str(self._fields.keys)}
            return fields | self._count.display_data()


class BuildSketches(Variants):
    """Make sketches of values or sets, to be stored or merged later.

    `BuildSketches.Globally` and `BuildSketches.PerKey` take what those of `CountDistinct` do, and
    emit a `Sketch` in place of each `Estimate`.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.transforms import BuildSketches
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     _ = pipeline | beam.Create([1, 2, 2]) | BuildSketches.Globally() | beam.Map(print)
        <Minimum of integer, epsilon=0.05, delta=0.05, seed=0: Estimate(2, exact)>
    """

    @beam.typehints.with_input_types(Any)
    @beam.typehints.with_output_types(Sketch)
    class Globally(_Globally):
        """Make one `Sketch` of a collection for each window.

        It takes values, points, sets, whole batches of them (lists, NumPy, Arrow, or what a Read
        transform emits), and `Sketch` objects, such as those of `FindMin`. For sketches that are
        stored as bytes, use `MergeSketches`.

        Args:
            epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true
                count.
            delta: The probability that an estimate is outside that factor.
            seed: Chooses the hash functions. Only sketches with the same seed merge.
            sketch: The kind of sketch. The default is Minimum, or Estimation for the compact
                profile. Sampling gives no sketch.
            universe: The `Bits` that points and sets lie in. Plain values need none, nor does what
                `ReadSets` or `FindMin` emits.
            profile: "tight" for the smallest proven sizes, "compact" for the fewest stored bytes,
                or "paper" for those of the paper.
            family: The hash functions of the "paper" profile.
            budget: The seconds that one batch of sets may take to hash. One that is predicted to
                take longer raises `TooCostly`.

        Example:
            >>> import apache_beam as beam
            >>> from f0beam.transforms import BuildSketches
            >>> with beam.Pipeline("FnApiRunner") as pipeline:
            ...     sketch = pipeline | beam.Create(["ada", "bo"]) | BuildSketches.Globally(0.02)
            ...     _ = sketch | beam.Map(print)
            <Minimum of text, epsilon=0.02, delta=0.05, seed=0: Estimate(2, exact)>
        """

        _result = Sketch

    class PerKey(_PerKey):
        """Make a sketch of the values of each key, and emit (key, `Sketch`) pairs.

        It takes what `CountDistinct.PerKey` does. From what is read with `bulk=True`, it emits
        tables of sketches.

        Args:
            epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true
                count.
            delta: The probability that an estimate is outside that factor.
            seed: Chooses the hash functions. Only sketches with the same seed merge.
            sketch: The kind of sketch. The default is Minimum, or Estimation for the compact
                profile. Sampling gives no sketch.
            universe: The `Bits` that points and sets lie in. Plain values need none, nor does what
                `ReadSets` or `FindMin` emits.
            profile: "tight" for the smallest proven sizes, "compact" for the fewest stored bytes,
                or "paper" for those of the paper.
            family: The hash functions of the "paper" profile.
            budget: The seconds that one batch of sets may take to hash. One that is predicted to
                take longer raises `TooCostly`.
            key: The key field, or several, if the input is rows or frames instead of pairs.
            value: The field to count, or several. It goes with `key`.
            shards: The number of groups that the keys are split into. A worker holds one at a time.

        Example:
            >>> import apache_beam as beam
            >>> from f0beam.transforms import BuildSketches
            >>> with beam.Pipeline("FnApiRunner") as pipeline:
            ...     visits = pipeline | beam.Create([("NO", "ada"), ("NO", "bo")])
            ...     _ = visits | BuildSketches.PerKey() | beam.Map(print)
            ('NO', <Minimum of text, epsilon=0.05, delta=0.05, seed=0: Estimate(2, exact)>)
        """

        _result = Sketch
