"""The grain of (key, value) pairs, gathered by key without a Beam element for each key."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam

from f0beam.transforms.accumulator import FEW_ROWS, PLAIN, Accumulator, count_few
from f0beam.transforms.base import Step
from f0beam.transforms.combiners import SketchCombineFn, recipe_of
from f0beam.transforms.gather import Gatherer
from f0beam.transforms.keys import NUMPY_SCALARS, KeyCoder, checked_pair, pair_type
from f0beam.transforms.metrics import count

_MOST_ROWS = 1 << 22
_ELEMENT_KEYS = 2048
_CODER = KeyCoder()
# A tuple of plain values costs the garbage collector nothing, where a million lists cost most.
Held = tuple[Any, ...] | Accumulator


class ByKey:
    """The values of each key: a tuple while they are few and plain, and then an accumulator.

    Keys other than texts and integers are told apart as Beam does, by their bytes, so 1 is not
    True.
    """

    def __init__(self, fn: SketchCombineFn) -> None:
        self._fn, self.rows = fn, 0
        self.held: dict[Any, Held] = {}
        self.keys: dict[bytes, Any] = {}  # those that are held under their bytes

    def add(self, key: Any, value: Any) -> None:
        if type(key) is not str and type(key) is not int:
            key = self._name(key)
        held = self.held.get(key, ())
        if type(held) is tuple and type(value) in PLAIN and len(held) < FEW_ROWS:
            self.held[key] = (*held, value)
        else:
            self.held[key] = self._fn.add_input(self.accumulator(held, counted=False), value)
        self.rows += 1

    def _name(self, key: Any) -> Any:
        """What a key that is not a plain text or integer is held under."""
        if isinstance(key, NUMPY_SCALARS):
            key = key.item()
            if type(key) in (str, int):
                return key
        name = _CODER.encode(key)
        self.keys.setdefault(name, key)
        return name

    def accumulator(self, held: Held, counted: bool = True) -> Accumulator:
        if isinstance(held, Accumulator):
            return held
        accumulator = Accumulator(list(held))
        accumulator.counted *= counted
        return accumulator

    def merge(self, name: Any, other: Held) -> None:
        held = self.held.get(name)
        if held is None and type(other) is tuple:
            self.held[name] = other
        elif type(held) is tuple and type(other) is tuple and len(held) < FEW_ROWS:
            self.held[name] = held + other
        else:
            first = self.accumulator(held or ())
            self.held[name] = self._fn.merge_accumulators([first, self.accumulator(other)])

    def drain(self) -> Iterator[tuple[Any, Held]]:
        """(name, what is held), with its rows counted."""
        count(rows=sum(len(held) for held in self.held.values() if type(held) is tuple))
        for name, held in self.held.items():
            yield name, held if isinstance(held, tuple) else self._fn.compact(held)

    def key(self, name: Any) -> Any:
        return self.keys[name] if type(name) is bytes else name


class _Shards(Gatherer[ByKey]):
    def __init__(self, fn: SketchCombineFn, shards: int) -> None:
        self._fn, self._shards = fn, shards

    def start(self) -> ByKey:
        return ByKey(self._fn)

    def add(self, state: ByKey, element: Any) -> bool:
        key, value = (
            element if type(element) is tuple and len(element) == 2 else checked_pair(element)
        )
        state.add(key, value)
        return state.rows >= _MOST_ROWS

    def emit(self, state: ByKey) -> Iterator[tuple[int, Any]]:
        parts: list[dict[Any, Any]] = [{} for _ in range(self._shards)]
        for name, held in state.drain():
            data = name.encode(errors="surrogatepass") if type(name) is str else name
            number = (name if type(name) is int else zlib.crc32(data)) % self._shards
            parts[number][name] = held
            if len(parts[number]) >= _ELEMENT_KEYS:
                yield number, self._packed(parts[number], state)
                parts[number] = {}
        yield from ((n, self._packed(part, state)) for n, part in enumerate(parts) if part)

    @staticmethod
    def _packed(part: dict[Any, Any], state: ByKey) -> "_Part":
        return _Part(part, {name: state.keys[name] for name in part if type(name) is bytes})


class _Part:
    """Beam pickles it whole, which is quicker than its own coder's walk over a dict."""

    def __init__(self, held: dict[Any, Any], keys: dict[bytes, Any]) -> None:
        self.held, self.keys = held, keys


def _merge(
    shard: tuple[int, Iterable[_Part]], fn: SketchCombineFn, estimates: bool
) -> Iterator[tuple[Any, Any]]:
    merged, recipe = ByKey(fn), recipe_of(fn)
    assert recipe is not None
    for part in shard[1]:
        merged.keys |= part.keys
        for name, held in part.held.items():
            merged.merge(name, held)
    for name, held in merged.held.items():
        few = count_few(held, recipe) if estimates and type(held) is tuple else None
        yield merged.key(name), few or fn.extract_output(merged.accumulator(held))


class CombinePairs(Step):
    """Beam's CombinePerKey for a bounded input in the global window. Keys travel by the
    thousand."""

    def __init__(self, fn: SketchCombineFn, result: type, shards: int) -> None:
        super().__init__(f"{type(fn).__name__} of pairs")
        self._fn, self._result, self._shards = fn, result, shards

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        add = _Shards(self._fn, self._shards).over(pairs).with_input_types(tuple[Any, Any])
        shards = pairs | "Add" >> add.with_output_types(tuple[int, Any]) | beam.GroupByKey()
        merge = beam.FlatMap(_merge, self._fn, self._result.__name__ == "Estimate")
        merge = merge.with_input_types(Any, Any, Any)
        return shards | "Merge" >> merge.with_output_types(pair_type(self._result, pairs))
