"""The paper's two steps for structured sets: ExpandToDnf, then FindMin."""

import itertools
from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from f0beam.sketches import Bits, Box, Boxes, Cnf, Dnf, F0Error
from f0beam.sketches.sets.batch import StructuredSet
from f0beam.transforms.accumulator import Accumulator
from f0beam.transforms.base import check_windows, combine_globally
from f0beam.transforms.bundles import GatherFn
from f0beam.transforms.combiners import SketchCombineFn, combine_fn

_CHUNK = 4096
_MOST_KEYS = 10_000


def _is_keyed(element: Any) -> bool:
    return type(element) is tuple and len(element) == 2 and isinstance(element[1], StructuredSet)


@beam.typehints.with_input_types(Any)
@beam.typehints.with_output_types(Any)
class ExpandToDnf(beam.PTransform):
    """Writes each range, box or progression, alone or as (key, set), as `Dnf`s of its terms.

    A box of more than `limit` terms passes unchanged, as other sets do: FindMin's cover and filter
    gives it the same sketch without the (2n)^d terms. `limit=None` expands everything, lazily.
    """

    def __init__(self, universe: Bits, limit: int | None = _CHUNK) -> None:
        super().__init__()
        if not isinstance(universe, Bits):
            raise F0Error(f"ExpandToDnf needs a universe, Bits(...), not {universe!r}")
        self._universe, self._limit = universe, limit

    def expand(self, sets: beam.PCollection) -> beam.PCollection:
        return sets | beam.FlatMap(_expand, self._universe, self._limit).with_output_types(Any)

    def display_data(self) -> dict[str, Any]:
        return {"universe": str(self._universe), "limit": str(self._limit)}


def _expand(element: Any, universe: Bits, limit: int | None) -> Iterator[Any]:
    if _is_keyed(element):
        yield from ((element[0], part) for part in _expand(element[1], universe, limit))
    elif not isinstance(element, Box | Boxes):
        yield element
    elif limit is not None:
        terms = list(itertools.islice(element.terms(universe), limit + 1))
        yield element if len(terms) > limit else Dnf(terms)
    else:
        remaining = element.terms(universe)
        while terms := list(itertools.islice(remaining, _CHUNK)):
            yield Dnf(terms)


class _FindMinFn(GatherFn[dict[Any, tuple[Any, Accumulator]]]):
    def __init__(self, fn: SketchCombineFn, per_key: bool) -> None:
        super().__init__()
        self._fn, self._per_key = fn, per_key
        self._coder = beam.coders.FastPrimitivesCoder()

    def start(self) -> dict[Any, tuple[Any, Accumulator]]:
        return {}

    def add(self, state: dict[Any, tuple[Any, Accumulator]], element: Any) -> bool:
        name, key, value = None, None, element
        if self._per_key or _is_keyed(element):
            key, value = element
            name = self._coder.encode(key)  # to Beam, 1 and True are two keys
        if name not in state:
            state[name] = key, self._fn.create_accumulator()
        self._fn.add_input(state[name][1], value)
        return len(state) >= _MOST_KEYS

    def emit(self, state: dict[Any, tuple[Any, Accumulator]]) -> Iterator[Any]:
        while state:
            name, (key, accumulator) = state.popitem()
            sketch = self._fn.extract_output(accumulator)
            yield sketch if name is None else (key, sketch)

    def display_data(self) -> dict[str, Any]:
        return self._fn.display_data()


@beam.typehints.with_input_types(Any)
@beam.typehints.with_output_types(Any)
class FindMin(beam.PTransform):
    """Turns sets, alone or as (key, set), into partial sketches for a CombineFn or `CountDistinct`.

    A bundle gives one sketch for each key and window, whose bound rejects most later terms. It
    takes a sketch's arguments; `per_key` says that pairs are (key, point), not points.
    """

    def __init__(
        self,
        universe: Bits,
        epsilon: float = 0.05,
        delta: float = 0.05,
        seed: int = 0,
        *,
        sketch: str = "minimum",
        profile: str = "tight",
        family: str | None = None,
        per_key: bool = False,
    ) -> None:
        super().__init__()
        options = {"universe": universe, "profile": profile, "family": family, "output": "sketch"}
        self._fn = _FindMinFn(combine_fn(sketch, epsilon, delta, seed, **options), per_key)

    def expand(self, sets: beam.PCollection) -> beam.PCollection:
        check_windows(sets)
        return sets | beam.ParDo(self._fn).with_output_types(Any)


@beam.typehints.with_input_types(Cnf)
class CountModels(beam.PTransform):
    """The models of a union of CNFs, with each repetition of each formula on a worker of its own.

    It takes a sketch's arguments, and `output="sketch"` for the sketch instead of its estimate.
    """

    def __init__(
        self,
        universe: Bits,
        epsilon: float = 0.8,
        delta: float = 0.2,
        seed: int = 0,
        *,
        sketch: str = "bucketing",
        **options: Any,
    ) -> None:
        super().__init__()
        self._fn = combine_fn(sketch, epsilon, delta, seed, universe=universe, **options)

    def expand(self, formulas: beam.PCollection) -> beam.PCollection:
        spec = self._fn._spec
        shares = formulas | beam.FlatMap(
            Cnf.shares, spec.universe, spec.searches
        ).with_output_types(Any)
        return shares | beam.Reshuffle() | combine_globally(self._fn, formulas)
