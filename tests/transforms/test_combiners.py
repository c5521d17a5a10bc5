import pickle

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.transforms.display import DisplayData
from beams import collect, windowed
from truth import filled

from f0beam.sketches import Bits, Dnf, Estimate, Minimum, Range
from f0beam.transforms import BucketingCombineFn, EstimationCombineFn, MinimumCombineFn

FNS = pytest.mark.parametrize("fn", [MinimumCombineFn, BucketingCombineFn, EstimationCombineFn])


def accumulate(fn, values):
    accumulator = fn.create_accumulator()
    for value in values:
        accumulator = fn.add_input(accumulator, value)
    return accumulator


@FNS
@pytest.mark.parametrize("workers", [1, 2])
def test_rows_batches_and_sketches_give_the_local_sketch(fn, workers):
    part = filled(fn.method(), range(30_000, 40_000))
    values = [
        *range(9000),
        None,
        np.arange(8000, 20_000),
        pa.array(range(20_000, 29_000)),
        list(range(29_000, 30_000)),
        part,
    ]
    (sketch,) = collect(
        values, beam.CombineGlobally(fn(output="sketch")), f"--direct_num_workers={workers}"
    )
    assert sketch == filled(fn.method(), np.arange(40_000))


@FNS
@pytest.mark.long
def test_fanout_and_tuple_combiners(fn):
    expected = filled(fn.method(), range(9000)).estimate()
    assert collect(range(9000), beam.CombineGlobally(fn()).with_fanout(3)) == [expected]
    both = beam.combiners.SingleInputTupleCombineFn(fn(), beam.combiners.CountCombineFn())
    assert collect(range(9000), beam.CombineGlobally(both)) == [(expected, 9000)]


@FNS
@pytest.mark.parametrize("size", [0, 3, 100, 9000])
def test_the_coder_and_the_pickle_are_compact_and_lose_nothing(fn, size):
    combine = fn(output="sketch")
    accumulator, coder = (
        combine.compact(accumulate(combine, range(size))),
        combine.get_accumulator_coder(),
    )
    expected = filled(fn.method(), range(size))
    encoded, pickled = coder.encode(accumulator), pickle.dumps(accumulator)
    assert len(encoded) <= (24 if size < 10 else len(expected.to_bytes()))
    assert len(pickled) < len(encoded) + 120
    assert (
        combine.extract_output(coder.decode(encoded))
        == combine.extract_output(pickle.loads(pickled))
        == expected
    )


def test_no_hash_function_travels():
    combine = MinimumCombineFn(1, 0.2, universe=Bits(100_000))
    accumulator = combine.compact(
        accumulate(combine, [Dnf([[v, v + 1] for v in range(1, 999, 2)])])
    )
    assert len(combine.get_accumulator_coder().encode(accumulator)) < 200


@FNS
def test_merging_and_extracting_alias_nothing(fn):
    combine = fn(output="sketch")
    assert combine.extract_output(combine.merge_accumulators([])) == fn.method()
    shared = accumulate(combine, range(5000))
    merged = combine.merge_accumulators([combine.create_accumulator(), shared])
    before = combine.extract_output(merged)
    combine.extract_output(combine.add_input(merged, np.arange(5000, 9000)))
    assert before == combine.extract_output(shared) == filled(fn.method(), range(5000))


@pytest.mark.parametrize(
    "values",
    [[1, 2, 1], ["a", "é", "a"], [b"a", b"a", b""], [0.0, -0.0, 1.0], [(1, None), (1, 2), (2, 2)]],
)
def test_a_few_rows_are_counted_exactly(values):
    combine = MinimumCombineFn()
    assert combine.extract_output(accumulate(combine, values)) == Estimate.exactly(2)


def counters(values, fn):
    _, result = windowed(lambda pipeline: pipeline | beam.Create(values) | beam.CombineGlobally(fn))
    totals = {}
    for counter in result.metrics().query()["counters"]:
        if counter.key.metric.namespace == "f0beam":
            totals[counter.key.metric.name] = (
                totals.get(counter.key.metric.name, 0) + counter.result
            )
    return totals


def test_metrics():
    assert counters([*range(5000), None, pa.array([1, None])], MinimumCombineFn()) == {
        "rows": 5003,
        "nulls": 2,
    }
    sets = [Range(0, 2**31), Dnf([[1, *range(2 + v % 3, 31)] for v in range(99)])]
    found = counters(sets, MinimumCombineFn(universe=Bits(32)))
    assert (found["rows"], found["sets"], found["terms"]) == (2, 2, 100)
    assert 90 <= found["terms_pruned"] <= 100


def test_display_data():
    shown = {item.key: item.value for item in DisplayData.create_from(MinimumCombineFn(0.1)).items}
    assert (shown["sketch"], shown["epsilon"], shown["threshold"]) == (
        "minimum",
        0.1,
        Minimum(0.1).threshold,
    )
