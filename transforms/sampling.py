"""Delphic sampling on Beam, in two passes over the same shards.

Each shard samples its own union; then it strikes out the earlier shards' samples that its sets
contain. What remains is a sample of the whole union.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from f0beam.sketches import Estimate, ModelCount, Sampling
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.rows import KeyedBatch, Origin, RowBatch
from f0beam.sketches.sampling.sampler import Pool, shard_sampler
from f0beam.sketches.sets.batch import between
from f0beam.sketches.state.keys import KeyIndex, concatenate
from f0beam.transforms import results
from f0beam.transforms.accumulator import common_universe
from f0beam.transforms.base import Step, check_windows
from f0beam.transforms.keys import checked_pair, pair_type

SHARDS = 8  # the second pass checks each shard against the samples of all the earlier ones
_RUN = 4096

# From a shard's elements to (key, parameters, sets), the same in both passes. The steps take it as
# `Any`, since Beam's runtime check knows no callables.
Feed = Callable[[Iterable[Any], Parameters], Iterator[tuple[Any, Parameters, Any]]]


def _sample(shard: tuple[int, Iterable[Any]], feed: Any, given: Parameters) -> tuple[int, Any]:
    number, samplers = shard[0], {}
    for key, parameters, sets in feed(shard[1], given):
        if key not in samplers:
            samplers[key] = shard_sampler(parameters, number)
        samplers[key].update(sets)
    return number, _Samplers(samplers)


@dataclass
class _Samplers:
    """Beam pickles it whole, whatever the keys are."""

    by_key: dict[Any, Any]


def _pools(samples: Iterable[tuple[int, _Samplers]]) -> dict[Any, Pool]:
    by_key: dict[Any, dict[int, Sampling]] = {}
    for number, samplers in samples:
        for key, sampler in samplers.by_key.items():
            by_key.setdefault(key, {})[number] = sampler
    return {key: Pool(list(samplers.items())) for key, samplers in by_key.items()}


def _strike(
    shard: tuple[int, Iterable[Any]], feed: Any, given: Parameters, samples: list[Any]
) -> tuple[int, _Samplers]:
    number, pools = shard[0], _pools(samples)
    struck: dict[Any, np.ndarray] = {}
    if number > min(first for first, _ in samples):
        for key, _, sets in feed(shard[1], given):
            struck[key] = pools[key].strike(number, sets, struck.get(key))
    return 0, _Samplers(struck)


def _estimate(marks: tuple[int, Iterable[Any]], samples: list[Any]) -> list[tuple[Any, Estimate]]:
    shards = [each.by_key for each in marks[1]]
    pools = _pools(samples).items()
    return [(key, pool.estimate([s[key] for s in shards if key in s])) for key, pool in pools]


def _two_passes(numbered: beam.PCollection, feed: Feed, given: Parameters) -> beam.PCollection:
    """(shard number, element) → one list of (key, estimate), for each window."""
    shards = numbered | "Shard" >> beam.GroupByKey()
    first = shards | "Sample" >> beam.Map(_sample, feed, given).with_output_types(Any)
    samples = beam.pvalue.AsList(first)
    strike = beam.Map(_strike, feed, given, samples).with_output_types(tuple[int, Any])
    marks = shards | "Strike" >> strike | "Gather" >> beam.GroupByKey()
    return marks | "Estimate" >> beam.Map(_estimate, samples).with_output_types(Any)


class _DealFn(beam.DoFn):
    """Deals elements out to the shards in turn."""

    def __init__(self) -> None:
        super().__init__()
        self._next = -1

    def process(self, element: Any) -> Iterator[tuple[int, Any]]:
        self._next = (self._next + 1) % SHARDS
        yield self._next, checked_pair(element)


def _pairs(pairs: Iterable[Any], given: Parameters) -> Iterator[tuple[Any, Parameters, Any]]:
    waiting: dict[Any, list[Any]] = {}
    for key, value in pairs:
        if isinstance(value, RowBatch):
            yield key, _parameters(given, value), list(value.values)
            continue
        run = waiting.setdefault(key, [])
        run += value if isinstance(value, list) else [value]
        if len(run) >= _RUN:
            yield key, given, waiting.pop(key)
    yield from ((key, given, run) for key, run in waiting.items())


def _parameters(given: Parameters, rows: RowBatch) -> Parameters:
    with rows.blamed():
        return replace(given, universe=common_universe(given.universe, rows.universe))


class SamplePairs(Step):
    """(key, set or batch) → (key, `Estimate`)."""

    def __init__(self, parameters: Parameters) -> None:
        super().__init__()
        self._parameters = parameters

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        check_windows(pairs, "sampling")
        numbered = pairs | "Deal" >> beam.ParDo(_DealFn()).with_output_types(tuple[int, Any])
        estimates = _two_passes(numbered, _pairs, self._parameters)
        return estimates | beam.FlatMap(list).with_output_types(pair_type(Estimate, pairs))


@dataclass(frozen=True)
class _Key:
    fingerprint: tuple[int, ...]
    row: pa.Table = field(compare=False)


def _origin(batch: KeyedBatch) -> tuple[int, Origin]:
    origin = batch.rows.origin
    assert origin is not None, "the bulk grain comes from a Read transform"
    return origin.place[0] * SHARDS // origin.place[1], origin


def _batches(origins: Iterable[Origin], given: Parameters) -> Iterator[tuple[Any, Parameters, Any]]:
    ordered = sorted(origins, key=lambda origin: origin.place)
    for _, alike in itertools.groupby(ordered, lambda origin: origin.place[:-1]):
        wanted = {origin.place: origin for origin in alike}
        for batch in next(iter(wanted.values())).read_again():
            if batch.rows.origin is not None and batch.rows.origin.place in wanted:
                yield from _by_key(batch, _parameters(given, batch.rows))


def _by_key(batch: KeyedBatch, parameters: Parameters) -> Iterator[tuple[_Key, Parameters, Any]]:
    if not batch.keys:
        yield _Key((), pa.table({})), parameters, list(batch.rows.values)
        return
    index = KeyIndex()
    groups, table = index.number(batch.keys), index.table()
    owned = [b.owned_by(groups[b.owner % len(groups)]).by_owner() for b in batch.rows.values]
    halves = (half.tolist() for half in index.fingerprints())
    for group, fingerprint in enumerate(zip(*halves, strict=True)):
        yield _Key(fingerprint, table.take([group])), parameters, between(owned, group, group + 1)


def _results(
    estimates: list[tuple[_Key, Estimate]], parameters: Parameters
) -> Iterator[results.ResultTable]:
    if estimates:
        values = results.of_estimates([estimate for _, estimate in estimates])
        values |= results.settings("sampling", parameters, len(estimates))
        keys, only = concatenate([key.row for key, _ in estimates]), ModelCount(estimates[0][1], 0)
        yield results.ResultTable(keys, pa.table(values), only=None if estimates[1:] else only)


class SampleBatches(Step):
    """The bulk grain. Only each batch's origin is shuffled, and both passes read it again, so
    memory does not grow with the rows, and the answer is the same on every runner."""

    def __init__(self, parameters: Parameters) -> None:
        super().__init__()
        self._parameters = parameters

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        check_windows(batches, "sampling")
        numbered = batches | "Origins" >> beam.Map(_origin).with_output_types(tuple[int, Any])
        estimates = _two_passes(numbered, _batches, self._parameters)
        return estimates | "Results" >> beam.FlatMap(_results, self._parameters).with_output_types(
            Any
        )
