"""One suite for every sketch: its bytes are a function of the union and the parameters."""

import functools
import operator
import pickle
import random

import numpy as np
import pytest
from truth import SKETCHES, filled, random_terms

from f0beam.sketches import (
    AffineSpace,
    Bits,
    Box,
    Bucketing,
    Dnf,
    Estimation,
    F0Error,
    IncompatibleSketches,
    Minimum,
    Range,
    from_bytes,
    merge_bytes,
)


def mixed(rng):
    boxes = [
        Box([(lo, lo + rng.randrange(900)), (3, 60000, rng.randrange(1, 9))])
        for lo in rng.sample(range(60000), 12)
    ]
    spaces = [AffineSpace.from_xors(random_terms(rng, 32, 9, 5)) for _ in range(6)]
    return [*boxes, *spaces, *(Dnf([term]) for term in random_terms(rng, 32, 12, 9)), (7, 9)]


CASES = {
    "integers": ({"epsilon": 0.2}, lambda rng: [rng.randrange(10**9) for _ in range(9000)]),
    "few": ({}, lambda rng: [f"user{rng.randrange(40)}" for _ in range(60)]),
    "tuples": (
        {"epsilon": 0.3},
        lambda rng: [(rng.randrange(90), str(rng.randrange(90))) for _ in range(3000)],
    ),
    "points": (
        {"epsilon": 1, "universe": Bits(20)},
        lambda rng: [rng.randrange(2**20) for _ in range(600)],
    ),
    "ranges": (
        {"epsilon": 1, "universe": Bits(70)},
        lambda rng: [
            Range(lo, lo + rng.randrange(500))
            for lo in (2**69 + rng.randrange(10**4) for _ in range(30))
        ],
    ),
    "mixed": ({"epsilon": 1, "universe": Bits({"x": 16, "y": 16})}, mixed),
    "weighted": (
        {"epsilon": 1, "universe": Bits(9, weights={1: 0.1, 4: "2/3"})},
        lambda rng: [Dnf([t]) for t in random_terms(rng, 9, 10, 4)],
    ),
    "paper": (
        {"epsilon": 1, "delta": 0.9, "profile": "paper"},
        lambda rng: [rng.randrange(900) for _ in range(500)],
    ),
    "paper sets": (
        {"epsilon": 1, "delta": 0.9, "profile": "paper", "universe": Bits(14)},
        lambda rng: [Dnf([t]) for t in random_terms(rng, 14, 10, 5)],
    ),
}


@pytest.fixture(
    params=[(m, c) for m in SKETCHES for c in CASES], ids=lambda p: f"{p[0].name}-{p[1]}"
)
def case(request):
    method, name = request.param
    options, make = CASES[name]
    return (lambda values=(): filled(method(**options), list(values))), make(random.Random(1))


def test_order_and_duplicates_change_nothing(case):
    new, values = case
    repeated = values * 2
    random.Random(2).shuffle(repeated)
    assert new(repeated).to_bytes() == new(values).to_bytes()


def test_batching_changes_nothing(case):
    new, values = case
    sketch, third = new(), len(values) // 3
    for value in values[:third]:
        sketch.add(value)
    sketch.estimate()
    sketch.update(iter(values[third : 2 * third]))
    sketch = from_bytes(sketch.to_bytes())
    sketch.update(values[2 * third :])
    assert sketch.to_bytes() == new(values).to_bytes()


@pytest.mark.parametrize("workers", [2, 7])
def test_sharding_changes_nothing(case, workers):
    new, values = case
    shards, whole = [new(values[i::workers]) for i in range(workers)], new(values).to_bytes()
    assert functools.reduce(operator.or_, shards).to_bytes() == whole
    assert merge_bytes(shard.to_bytes() for shard in shards).to_bytes() == whole


def test_merge_is_associative_commutative_and_idempotent(case):
    new, values = case
    a, b, c = new(values[:3]), new(values[2::2]), new(values[len(values) // 2 :])
    before = a.to_bytes(), b.to_bytes()
    assert (a | b) | c == a | (b | c)
    assert a | b == b | a
    assert b | b == b == b | new()
    assert (a.to_bytes(), b.to_bytes()) == before


def test_a_sketch_survives_bytes_and_pickle(case):
    new, values = case
    for sketch in (new(), new(values)):
        for twin in (from_bytes(sketch.to_bytes()), pickle.loads(pickle.dumps(sketch))):
            assert (type(twin), twin.estimate()) == (type(sketch), sketch.estimate())
    assert (new().estimate().value, new().estimate().exact) == (0, True)


@pytest.mark.parametrize("method", [Minimum, Bucketing])
@pytest.mark.parametrize("universe", [None, Bits(40)])
def test_exact_below_the_threshold(method, universe):
    sketch = method(0.2, universe=universe)
    sketch.update(np.arange(sketch.threshold - 1))
    assert (sketch.estimate().value, sketch.estimate().exact) == (sketch.threshold - 1, True)
    sketch.add(10**9)
    assert not sketch.estimate().exact
    assert sketch.estimate().lower >= sketch.threshold


@pytest.mark.parametrize(
    ("other", "named"),
    [
        (lambda: Bucketing(), "kind: minimum and bucketing"),
        (lambda: Minimum(seed=1), "seed: 0 and 1"),
        (lambda: Minimum(universe=Bits(8)), r"universe: elements and Bits\(8\)"),
        (lambda: Minimum(delta=0.01), "delta"),
        (lambda: filled(Minimum(), ["123"]), "integer and text"),
    ],
)
def test_a_mismatch_is_named_and_changes_nothing(other, named):
    sketch = filled(Minimum(), [123])
    with pytest.raises(IncompatibleSketches, match=named):
        sketch.merge(other())
    assert sketch == filled(Minimum(), [123])


@pytest.mark.parametrize("method", SKETCHES)
@pytest.mark.parametrize("size", [50, 700, 50_000])
def test_merging_across_epsilon_gives_the_coarser_sketch(method, size):
    values = np.arange(size)
    fine, coarse = filled(method(0.05), values[::2]), filled(method(0.2), values[1::2])
    assert fine | coarse == coarse | fine == filled(method(0.2), values)
    assert merge_bytes([fine.to_bytes(), coarse.to_bytes()]) == fine | coarse


@pytest.mark.parametrize("method", SKETCHES)
def test_sets_merge_across_epsilon_too(method):
    a, b, universe = Range(0, 70_000), Range(50_000, 90_000), Bits(24)
    merged = filled(method(0.5, universe=universe), [a]) | filled(
        method(0.9, universe=universe), [b]
    )
    assert merged == filled(method(0.9, universe=universe), [a, b])


def test_the_papers_polynomials_do_not_merge_across_epsilon():
    with pytest.raises(IncompatibleSketches, match="degree"):
        Estimation(0.5, 0.9, profile="paper").merge(Estimation(1, 0.9, profile="paper"))


@pytest.mark.parametrize(
    "options",
    [
        {"epsilon": 0},
        {"epsilon": 1e-9},
        {"epsilon": float("nan")},
        {"delta": 1},
        {"seed": -1},
        {"seed": 1.5},
        {"profile": "x"},
        {"family": "xor"},
        {"universe": 5},
    ],
)
def test_wrong_parameters_are_refused(options):
    with pytest.raises(F0Error):
        Minimum(**options)


def test_repr_says_what_is_held():
    text = repr(filled(Minimum(), ["a", "b"]))
    assert text == "<Minimum of text, epsilon=0.05, delta=0.05, seed=0: Estimate(2, exact)>"


@pytest.mark.parametrize("method", SKETCHES)
def test_merging_thousands_of_stored_sketches(method):
    rng = np.random.default_rng(0)
    shards = [
        rng.integers(0, 10**7, rng.choice([0, 3, 90, 900, 9000], p=[0.1, 0.2, 0.3, 0.39, 0.01]))
        for _ in range(2500)
    ]
    stored = [filled(method(0.2), shard).to_bytes() for shard in shards if len(shard)]
    assert merge_bytes(stored) == filled(method(0.2), np.concatenate(shards).astype(np.int32))
    with pytest.raises(F0Error, match="checksum"):
        merge_bytes([*stored, stored[-1][:-1] + b"?"])


@pytest.mark.parametrize("method", SKETCHES)
def test_the_fused_path_for_int64_equals_the_general_one(method):
    values = np.random.default_rng(0).integers(0, 2**31, 3_000_001)
    assert filled(method(), values) == filled(method(), values.astype(np.int32))
