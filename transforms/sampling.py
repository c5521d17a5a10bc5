"""Delphic sampling on Beam, in two passes over the same shards."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np

from f0beam.sketches import Estimate, Sampling
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sampling.sampler import Pool, shard_sampler

SHARDS = 8  # the second pass checks each shard against the samples of all the earlier ones
_RUN = 4096


class SetSource:
    """Turns the elements of one shard into sets, once for each pass, on the workers."""

    def feed(self, elements: Iterable[Any], take: Callable[[Any, Parameters, Any], None]) -> None:
        """Call `take(key, parameters, sets)`, where the key is hashable."""
        raise NotImplementedError

    def guard(self, step: Callable[[], Any]) -> Any:
        return step()


class PairSource(SetSource):
    """Elements are (key, set or batch)."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters

    def feed(self, elements: Iterable[Any], take: Callable[[Any, Parameters, Any], None]) -> None:
        waiting: dict[Any, list[Any]] = {}
        for key, value in elements:
            run = waiting.setdefault(key, [])
            run += value if isinstance(value, list) else [value]
            if len(run) >= _RUN:
                take(key, self._parameters, waiting.pop(key))
        for key, run in waiting.items():
            take(key, self._parameters, run)


def _sample(shard: tuple[int, Iterable[Any]], source: SetSource) -> tuple[int, dict[Any, Sampling]]:
    number, samplers = shard[0], {}

    def take(key: Any, parameters: Parameters, sets: Any) -> None:
        if key not in samplers:
            samplers[key] = shard_sampler(parameters, number)
        samplers[key].update(sets)

    source.guard(lambda: source.feed(shard[1], take))
    return number, samplers


def _pools(samples: list[tuple[int, dict[Any, Sampling]]]) -> dict[Any, Pool]:
    by_key: dict[Any, list[tuple[int, Sampling]]] = {}
    for number, samplers in samples:
        for key, sampler in samplers.items():
            by_key.setdefault(key, []).append((number, sampler))
    return {key: Pool(samplers) for key, samplers in by_key.items()}


def _strike(
    shard: tuple[int, Iterable[Any]], source: SetSource, samples: list[Any]
) -> tuple[int, Any]:
    number, pools = shard[0], _pools(samples)
    struck: dict[Any, np.ndarray] = {}

    def take(key: Any, _: Parameters, sets: Any) -> None:
        struck[key] = pools[key].strike(number, sets, struck.get(key))

    if number > min(first for first, _ in samples):
        source.guard(lambda: source.feed(shard[1], take))
    return 0, struck


def _estimate(
    marks: tuple[int, Iterable[Any]], samples: list[Any]
) -> Iterator[list[tuple[Any, Estimate]]]:
    shards = list(marks[1])
    pools = _pools(samples).items()
    yield [(key, pool.estimate([s[key] for s in shards if key in s])) for key, pool in pools]


class SampleUnions(beam.PTransform):
    """(shard number, element) → one list of (key, estimate), for each window.

    Each shard samples its own union; then it strikes out the earlier shards' samples that its
    sets contain. What remains is a sample of the whole union.
    """

    def __init__(self, source: SetSource) -> None:
        super().__init__()
        self._source = source

    def expand(self, numbered: beam.PCollection) -> beam.PCollection:
        shards = numbered | "Shard" >> beam.GroupByKey()
        first = shards | "Sample" >> beam.Map(_sample, self._source).with_output_types(Any)
        samples = beam.pvalue.AsList(first)
        strike = beam.Map(_strike, self._source, samples).with_output_types(tuple[int, Any])
        marks = shards | "Strike" >> strike | "Gather" >> beam.GroupByKey()
        return marks | "Estimate" >> beam.FlatMap(_estimate, samples).with_output_types(Any)


class DealFn(beam.DoFn):
    """Deals elements out to the shards in turn."""

    def __init__(self, shards: int) -> None:
        super().__init__()
        self._shards, self._next = shards, -1

    def process(self, element: Any) -> Iterator[tuple[int, Any]]:
        self._next = (self._next + 1) % self._shards
        yield self._next, element
