"""The paper's two steps for structured sets: ExpandToDnf, then FindMin."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import apache_beam as beam

from f0beam.sketches import Bits, Box, Boxes, Dnf, F0Error
from f0beam.sketches.errors import warn
from f0beam.sketches.limits import MAX_SECONDS
from f0beam.sketches.parameters import Family, HashingOrAuto, Parameters, Profile
from f0beam.sketches.rows import KeyedBatch, RowBatch, SetRows
from f0beam.sketches.sets.batch import StructuredSet
from f0beam.sketches.sets.cnf import Formulas
from f0beam.sketches.sets.expansion import BoxTerms, expanded
from f0beam.sketches.table import Recipe, SketchTable
from f0beam.transforms.accumulator import common_universe
from f0beam.transforms.base import Spread, check_windows, display
from f0beam.transforms.bulk import PartialTables
from f0beam.transforms.combiners import SketchCombineFn, combine_fn, recipe_of
from f0beam.transforms.gather import Gatherer
from f0beam.transforms.grain import Mark, by_grain, is_bulk, marked, may_be_bulk
from f0beam.transforms.keys import checked_pair, pair_type
from f0beam.transforms.metrics import count
from f0beam.transforms.pairs import ByKey

_CHUNK = 4096
_MOST_STRETCHES = 1024
_MOST_KEYS = 10_000


def _is_keyed(element: Any) -> bool:
    pair = type(element) is tuple and len(element) == 2
    return pair and isinstance(element[1], StructuredSet | RowBatch)


def _second_of_pair(values: beam.PCollection) -> Any:
    """If the elements are known to be pairs, the type hint of their second part; else None."""
    parts: Any = getattr(values.element_type, "tuple_types", ())
    return parts[1] if len(parts) == 2 else None


class ExpandToDnf(beam.PTransform):
    """Rewrite ranges, boxes and progressions as `Dnf`s, for `FindMin`.

    It takes sets, or (key, set) pairs. Other kinds of set pass unchanged. The sketch is the same
    with or without this step, since `FindMin` can search a box without its (2n)^d terms. That is
    far faster for the batches of `ReadSets`, so they pass unchanged too, unless `limit` is None.

    Args:
        universe: The `Bits` whose variables the terms are written in. It is no filter. What
            `ReadSets` emits knows its own, and needs none.
        limit: A box of more terms than this passes unchanged. None expands every box, and spreads
            the terms of a large one over the workers.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.sketches import Bits, Range
        >>> from f0beam.transforms import ExpandToDnf
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     ranges = pipeline | beam.Create([Range(2, 7)])
        ...     _ = ranges | ExpandToDnf(Bits(3)) | beam.Map(print)
        Dnf([[-1, 2], [1]])
    """

    def __init__(self, universe: Bits | None = None, limit: int | None = _CHUNK) -> None:
        super().__init__()
        if not isinstance(universe, Bits | None):
            raise F0Error(f"ExpandToDnf needs a universe, Bits(...), not {universe!r}")
        self._universe, self._limit = universe, limit

    def expand(self, sets: beam.PCollection) -> beam.PCollection:
        terms = self._expanded(sets)
        return marked(terms, Mark(bulk=True)) if is_bulk(sets) else terms

    def _expanded(self, sets: beam.PCollection) -> beam.PCollection:
        result = KeyedBatch if is_bulk(sets) else Any
        second = _second_of_pair(sets)
        if second in (RowBatch, beam.typehints.Any):
            result = pair_type(second, sets)
        expand = beam.FlatMap(_expand, self._universe, self._limit).with_input_types(Any, Any, Any)
        if self._limit is not None or is_bulk(sets):
            return sets | "Expand" >> expand.with_output_types(result)
        cut = beam.FlatMap(_stretches, self._universe).with_output_types(tuple[int, Any])
        return sets | "Cut" >> cut | Spread() | "Expand" >> expand.with_output_types(result)

    def display_data(self) -> dict[str, Any]:
        return {"universe": str(self._universe), "limit": str(self._limit)}


class _Stretch(NamedTuple):
    """Some of the terms of a box."""

    box: Box
    first: int
    last: int


def _needed(universe: Bits | None) -> Bits:
    if universe is None:
        raise F0Error(
            "ExpandToDnf needs a universe, Bits(...), for sets that no Read transform gave"
        )
    return universe


def _stretches(element: Any, universe: Bits | None) -> Iterator[tuple[int, Any]]:
    keyed, start = _is_keyed(element), id(element) >> 4
    parts = [box] if not isinstance(box := element[1] if keyed else element, Box) else []
    if not parts:
        total = BoxTerms.of(box, _needed(universe)).count
        step = max(16 * _CHUNK, -(-total // _MOST_STRETCHES))
        parts = [_Stretch(box, first, min(first + step, total)) for first in range(0, total, step)]
    for number, part in enumerate(parts, start):
        yield number % _MOST_STRETCHES, (element[0], part) if keyed else part


def _expand(element: Any, universe: Bits | None, limit: int | None) -> Iterator[Any]:
    if _is_keyed(element) or (type(element) is tuple and isinstance(element[-1], _Stretch)):
        yield from ((element[0], part) for part in _expand(element[1], universe, limit))
    elif isinstance(element, KeyedBatch):
        yield from (KeyedBatch(element.keys, r) for r in _expand(element.rows, universe, limit))
    elif isinstance(element, RowBatch):
        yield from _expand_batch(element, universe, limit)
    elif isinstance(element, _Stretch):
        terms = BoxTerms.of(element.box, _needed(universe))
        for first in range(element.first, element.last, _CHUNK):
            yield Dnf(map(terms.term, range(first, min(first + _CHUNK, element.last))))
    elif not isinstance(element, Box | Boxes):
        yield element
    elif limit is not None:
        few = list(itertools.islice(element.terms(_needed(universe)), limit + 1))
        yield element if len(few) > limit else Dnf(few)
    else:
        remaining = element.terms(_needed(universe))
        while few := list(itertools.islice(remaining, _CHUNK)):
            yield Dnf(few)


def _expand_batch(rows: RowBatch, given: Bits | None, limit: int | None) -> Iterator[RowBatch]:
    with rows.blamed():
        universe = common_universe(given, rows.universe)
    if isinstance(rows.values, SetRows):
        count(sets=sum(map(len, rows.values)))
        if limit is None and isinstance(universe, Bits) and rows.values:
            for batch in rows.values:
                parts = expanded(batch, universe, _CHUNK)
                yield from (replace(rows, values=SetRows([part])) for part in parts)
            return
    yield rows


class _PartialSketches(Gatherer[ByKey]):
    _NO_KEY = b""

    def __init__(self, fn: SketchCombineFn, per_key: bool) -> None:
        self._fn, self._per_key = fn, per_key

    def start(self) -> ByKey:
        return ByKey(self._fn)

    def add(self, state: ByKey, element: Any) -> bool:
        if self._per_key or _is_keyed(element):
            state.add(*checked_pair(element))
        else:
            held = state.accumulator(state.held.get(self._NO_KEY, ()))
            state.held[self._NO_KEY] = self._fn.add_input(held, element)
        return len(state.held) >= _MOST_KEYS

    def emit(self, state: ByKey) -> Iterator[Any]:
        recipe = recipe_of(self._fn)
        for name, held in state.drain():
            accumulator = state.accumulator(held)
            exact = recipe is not None and recipe.exact  # a sketch would lose the union itself
            partial = accumulator.one(recipe) if exact else self._fn.extract_output(accumulator)
            yield partial if name == self._NO_KEY else (state.key(name), partial)


def _shares(batch: KeyedBatch, recipe: Recipe) -> Iterator[tuple[int, KeyedBatch]]:
    rows = batch.rows
    number = rows.origin.place[0] if rows.origin else 0
    if not any(isinstance(sets, Formulas) for sets in rows.values):
        yield number, batch
        return
    with rows.blamed():
        searches = recipe.in_universe(rows.universe).algorithm.searches
    for sets in rows.values:
        parts = sets.shared(searches) if isinstance(sets, Formulas) else [sets]
        for share, part in enumerate(parts, number * len(parts)):
            yield share, KeyedBatch(batch.keys, replace(rows, values=SetRows([part])))


class FindMin(beam.PTransform):
    """Hash sets into partial sketches, for `CountDistinct`, `BuildSketches` or a CombineFn.

    It takes sets, or (key, set) pairs. Each bundle gives one sketch for each key and window, whose
    smallest hash values so far rule out most later terms. Give the step after it the same
    parameters. Without a universe it takes plain values, each of which is a set of one.

    Args:
        universe: The `Bits` that the sets lie in. It is no filter. What `ReadSets` emits knows its
            own, and needs none.
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        sketch: The kind of sketch. "auto" also keeps small unions whole, for an exact answer.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.
        per_key: Take each tuple of two as (key, point), and not as a point.
        budget: The seconds that one batch of sets may take to hash. One that is predicted to take
            longer raises `TooCostly`.
        spread: Share the repetitions of each CNF out between the workers. It applies to what is
            read with `bulk=True`.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.sketches import Bits, Range
        >>> from f0beam.transforms import CountDistinct, FindMin
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     ranges = pipeline | beam.Create([Range(0, 99), Range(50, 149)])
        ...     _ = ranges | FindMin(Bits(32)) | CountDistinct.Globally() | beam.Map(print)
        Estimate(150, exact)
    """

    def __init__(
        self,
        universe: Bits | None = None,
        epsilon: float = 0.05,
        delta: float = 0.05,
        seed: int = 0,
        *,
        sketch: HashingOrAuto = "minimum",
        profile: Profile = "tight",
        family: Family | None = None,
        per_key: bool = False,
        budget: float = MAX_SECONDS,
        spread: bool = False,
    ) -> None:
        super().__init__()
        parameters = Parameters(epsilon, delta, seed, universe, profile, family)
        self._recipe = Recipe.named(sketch, parameters, budget)
        self._per_key, self._spread = per_key, spread

    def expand(self, sets: beam.PCollection) -> beam.PCollection:
        check_windows(sets)
        if self._spread and not may_be_bulk(sets):
            warn(
                "FindMin's spread=True has no effect unless ReadSets has bulk=True: for Cnf "
                "objects, use CountModels"
            )
        return by_grain(sets, self._of_tables, self._of_others)

    def _mark(self, bulk: bool) -> Mark:
        return Mark(bulk, partial=True, epsilon=self._recipe.parameters.epsilon)

    def _of_tables(self, sets: beam.PCollection) -> beam.PCollection:
        if self._spread:
            shares = beam.FlatMap(_shares, self._recipe).with_output_types(tuple[int, Any])
            sets = sets | "Shares" >> shares | Spread()
        search = PartialTables(combine_fn(self._recipe, "sketch")).over(sets)
        tables = sets | "SearchTables" >> search.with_output_types(SketchTable)
        return marked(tables, self._mark(bulk=True))

    def _of_others(self, sets: beam.PCollection) -> beam.PCollection:
        search = _PartialSketches(combine_fn(self._recipe, "sketch"), self._per_key).over(sets)
        result = pair_type(Any, sets) if self._emits_pairs(sets) else Any
        return marked(sets | "Search" >> search.with_output_types(result), self._mark(bulk=False))

    def _emits_pairs(self, sets: beam.PCollection) -> bool:
        """Whether the output is sure to be pairs. Pairs of unknown type may be points, too."""
        second, universe = _second_of_pair(sets), self._recipe.parameters.universe
        if self._per_key or second is RowBatch:
            return True
        no_points = isinstance(universe, Bits) and len(universe.fields) != 2
        return second is beam.typehints.Any and no_points

    def display_data(self) -> dict[str, Any]:
        return display(self._recipe.sketch, self._recipe.parameters)
