import random

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from beams import collect, windowed
from truth import SKETCHES, cnf_points, covered, filled, random_terms, within

from f0beam.pipelines.jobs.engine import EMBEDDED
from f0beam.sketches import (
    Bits,
    Box,
    Bucketing,
    Cnf,
    Dnf,
    Estimate,
    F0Error,
    IncompatibleSketches,
    Minimum,
    Range,
    Reals,
    compare,
    funnel,
)
from f0beam.transforms import (
    BuildSketches,
    CompareSketches,
    CountDistinct,
    CountDistributed,
    CountModels,
    ExpandToDnf,
    ExtractEstimates,
    FindMin,
    Funnel,
    MergeSketches,
    MinimumCombineFn,
)

PAIRS = [
    (key, value) for key, size in (("a", 3), (None, 70), (("b", 1), 6000)) for value in range(size)
]
EXPECTED = {
    key: filled(Minimum(), [v for k, v in PAIRS if k == key]) for key in ("a", None, ("b", 1))
}
UNIVERSE = Bits({"x": 12, "y": 12})
BOXES = [Box([(lo, lo + 700), (lo // 2, lo + 90)]) for lo in range(1, 3000, 211)]


def test_globally_and_per_key():
    assert collect(["a", "b", "a"], CountDistinct.Globally()) == [Estimate.exactly(2)]
    assert collect([], CountDistinct.Globally()) == [Estimate.exactly(0)]
    assert collect([], CountDistinct.Globally().without_defaults()) == []
    assert dict(collect(PAIRS * 2, CountDistinct.PerKey())) == {
        k: s.estimate() for k, s in EXPECTED.items()
    }


def test_type_hints_pass_on_and_refuse_a_wrong_input():
    pipeline = beam.Pipeline(EMBEDDED)
    counts = pipeline | beam.Create([("a", 1)]) | CountDistinct.PerKey()
    assert counts.element_type == beam.typehints.Tuple[str, Estimate]
    with pytest.raises(beam.typehints.TypeCheckError):
        _ = pipeline | "Ints" >> beam.Create([1]) | "Wrong" >> CountDistinct.PerKey()


def test_the_direct_runner_works():
    flags = "--runner=DirectRunner", "--prism_location=/no/such/prism"
    assert collect([1, 2, 2], CountDistinct.Globally(), *flags) == [Estimate.exactly(2)]


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.long
def test_keyed_arrow_tables(workers):
    rng = np.random.default_rng(0)
    table = pa.table(
        {
            "a": rng.zipf(1.5, 30_000) % 50,
            "b": rng.choice(["x", None], 30_000),
            "v": rng.integers(0, 9000, 30_000),
        }
    )
    groups = table.group_by(["a", "b"]).aggregate([("v", "list")]).to_pylist()
    expected = {(g["a"], g["b"]): filled(Minimum(), g["v_list"]) for g in groups}
    flag, batches = f"--direct_num_workers={workers}", table.to_batches(4000)
    assert dict(collect(batches, BuildSketches.PerKey(key=["a", "b"], value="v"), flag)) == expected
    counts = collect(batches, CountDistinct.PerKey(key=["a", "b"], value="v"), flag)
    assert dict(counts) == {key: sketch.estimate() for key, sketch in expected.items()}


def test_build_merge_and_extract():
    halves = [collect(PAIRS[half::2], BuildSketches.PerKey()) for half in (0, 1)]
    stored = [*halves[0], *((key, sketch.to_bytes()) for key, sketch in halves[1])]
    assert dict(collect(stored, MergeSketches.PerKey())) == EXPECTED
    assert dict(collect(stored, MergeSketches.PerKey() | ExtractEstimates.PerKey())) == {
        k: s.estimate() for k, s in EXPECTED.items()
    }
    assert collect(
        stored, beam.Values() | MergeSketches.Globally() | ExtractEstimates.Globally()
    ) == [EXPECTED["b", 1].estimate()]
    with pytest.raises(IncompatibleSketches, match="seed"):
        collect([Minimum(), Minimum(seed=1)], MergeSketches.Globally())


@pytest.mark.parametrize("limit", [None, 100])
def test_expand_to_dnf_then_find_min(limit):
    expected = filled(Minimum(universe=UNIVERSE), BOXES)
    expanded = collect(BOXES, ExpandToDnf(UNIVERSE, limit))
    assert {type(each) for each in expanded} == ({Dnf} if limit is None else {Dnf, Box})
    steps = (
        ExpandToDnf(UNIVERSE, limit)
        | FindMin(UNIVERSE)
        | beam.CombineGlobally(MinimumCombineFn(universe=UNIVERSE, output="sketch"))
    )
    assert collect(BOXES, steps, "--direct_num_workers=2") == [expected]


def test_find_min_takes_plain_values():
    assert dict(collect(PAIRS, FindMin(per_key=True) | BuildSketches.PerKey())) == EXPECTED
    values = [value for _, value in PAIRS]
    assert collect(values, FindMin() | BuildSketches.Globally()) == [filled(Minimum(), values)]


def test_find_min_keeps_keys_apart():
    pairs = [("all", Box({})), *(("some", box) for box in BOXES), ("one", Box([1, 1]))]
    found = collect(
        pairs, ExpandToDnf(UNIVERSE) | FindMin(UNIVERSE) | BuildSketches.PerKey(universe=UNIVERSE)
    )
    assert dict(found) == {
        key: filled(Minimum(universe=UNIVERSE), [s for k, s in pairs if k == key])
        for key, _ in pairs
    }


@pytest.mark.parametrize("method", SKETCHES)
def test_the_repetitions_of_formulas_run_apart_and_merge(method):
    formulas = [random_terms(random.Random(seed), 11, 12, 3) for seed in (0, 1)]
    delta = 0.9 if method.name == "estimation" else 0.02
    count = CountModels(Bits(11), 1, delta, sketch=method.name, output="sketch")
    expected = filled(
        method(1, delta, universe=Bits(11)), [x for f in formulas for x in cnf_points(f, 11)]
    )
    assert collect(list(map(Cnf, formulas)), count, "--direct_num_workers=2") == [expected]


def test_sampling_in_two_passes():
    ranges = [(lo, lo + 5000) for lo in range(0, 200_000, 1700)]
    count = CountDistinct.Globally(delta=0.001, sketch="sampling", universe=Bits(32))
    (estimate,) = collect([Range(*r) for r in ranges], count)
    assert within(estimate.value, covered(ranges))
    pairs = [
        (key, Box([(0.0, size), (shift, shift + 1.0)]))
        for key, size in (("a", 1.0), ("b", 9.0))
        for shift in np.arange(20) / 19
    ]
    volumes = dict(collect(pairs, CountDistinct.PerKey(delta=0.001, universe=Reals(2))))
    assert within(volumes["a"].value, 2) and within(volumes["b"].value, 18)
    assert collect([], CountDistinct.Globally(universe=Reals(2))) == [Estimate.exactly(0.0)]
    with pytest.raises(F0Error, match="cannot be saved"):
        BuildSketches.Globally(sketch="sampling")


def test_compare_per_key():
    a, b = filled(Minimum(), range(9000)), filled(Minimum(), range(5000, 20_000))

    def build(pipeline):
        left, right = (
            pipeline | "A" >> beam.Create([("k", a), ("left", a)]),
            pipeline | "B" >> beam.Create([("k", b.to_bytes())]),
        )
        return (left, right) | CompareSketches() | beam.Reshuffle()

    found = dict(element for element, _ in windowed(build)[0])
    assert found == {"k": compare(a, b), "left": compare(a, Minimum())}
    assert found["k"].rate_b == compare(a, b).rate_b is not None


def test_a_funnel_per_key():
    a, b, c = (filled(Minimum(), range(lo, 20_000)) for lo in (0, 5000, 19_000))

    def build(pipeline):
        steps = [("k", a), ("lost", a)], [("k", b.to_bytes()), ("k", c)], [("k", c), ("lost", c)]
        sides = tuple(pipeline | str(n) >> beam.Create(pairs) for n, pairs in enumerate(steps))
        return sides | Funnel() | beam.Reshuffle()

    found = dict(element for element, _ in windowed(build)[0])
    assert found == {"k": funnel([a, b, c]), "lost": funnel([a, Minimum(), c])}
    with pytest.raises(F0Error, match="two or more collections"):
        windowed(lambda pipeline: pipeline | beam.Create([("k", a)]) | Funnel())


def test_distributed_counting_reports_its_bytes():
    pairs, universe = (
        [(i % 3, Dnf([t])) for i, t in enumerate(random_terms(random.Random(0), 300, 30, 150))],
        Bits(300),
    )
    (short,), (whole,) = (
        collect(pairs, CountDistributed(universe, 3, 0.3, 0.1, short=s)) for s in (True, False)
    )
    sites = [
        filled(Bucketing(0.3, 0.1, universe=universe), [s for k, s in pairs if k == site])
        for site in range(3)
    ]
    assert whole.bytes_sent == sum(len(site.to_bytes()) for site in sites) > 2 * short.bytes_sent
    assert within(short.estimate.value, 30 << 150, 0.3)
