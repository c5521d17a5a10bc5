"""The guarantee, over many seeds, and the sizes behind it. benchmarks/ has the long version."""

import random

import numpy as np
import pytest
from scipy import stats
from truth import SKETCHES, covered, dnf_points, filled, random_terms, within

from f0beam.sketches import (
    AffineSpace,
    Bits,
    Bucketing,
    Dnf,
    Estimation,
    Minimum,
    Range,
    Sampling,
)
from f0beam.sketches.sizing import tails

TERMS = random_terms(random.Random(0), 15, 30, 6)
RANGES = [(0, 99_999), (50_000, 3 * 10**6), (2**31 - 999, 2**31 + 10**5)]
SETS = {
    "sequential": (Bits(32), [Range(0, 2**20 + 2**18 - 1)], 2**20 + 2**18),
    "subspace": (Bits(40), [AffineSpace.from_xors([[v, v + 20] for v in range(1, 16)])], 2**25),
    "ranges": (Bits(32), [Range(*r) for r in RANGES], covered(RANGES)),
    "dnf": (Bits(15), [Dnf(TERMS)], len(dnf_points(TERMS, 15))),
    "dense": (Bits(12), [Dnf([[1], [2]])], 3 * 2**10),
}


@pytest.mark.parametrize("method", SKETCHES)
@pytest.mark.parametrize("size", [1, 300, 1500, 20_000])
def test_elements(method, size):
    values = np.array(
        [filled(method(0.2, 0.1, seed), np.arange(size)).estimate().value for seed in range(300)]
    )
    assert sum(not within(int(value), size, 0.2) for value in values) <= 30
    assert abs(values.mean() / size - 1) < 0.025


@pytest.mark.parametrize("method", [*SKETCHES, Sampling])
@pytest.mark.parametrize("name", SETS)
def test_sets(method, name):
    universe, sets, truth = SETS[name]
    seeds = range(20 if method in (Estimation, Sampling) else 200)
    estimates = [
        filled(method(0.3, 0.1, seed, universe=universe), sets).estimate() for seed in seeds
    ]
    assert sum(not within(e.value, truth, 0.3) for e in estimates) <= len(seeds) / 10
    assert sum(not e.lower <= truth <= e.upper for e in estimates) <= len(seeds) / 10


@pytest.mark.parametrize(("epsilon", "delta"), [(0.05, 0.05), (0.5, 0.2), (0.01, 1e-6)])
def test_minimum_is_sized_for_half_of_delta_by_the_exact_law(epsilon, delta):
    def failure(k):
        return stats.gamma.cdf((k - 1) / (1 + epsilon), k) + stats.gamma.sf(
            (k - 1) * (1 + epsilon), k
        )

    k = Minimum(epsilon, delta).threshold
    assert failure(k) <= delta / 2 < failure(k - 1)


@pytest.mark.parametrize(("mean", "count"), [(10, 3), (10, 19), (1000, 940), (1000, 1100), (3, 0)])
def test_the_poisson_tail(mean, count):
    exact = stats.poisson.cdf(count, mean) if count < mean else stats.poisson.sf(count - 1, mean)
    assert tails.poisson(mean, count) == pytest.approx(exact)


@pytest.mark.parametrize("count", [0, 1, 2, 7, 200, 2111, 10**6])
@pytest.mark.parametrize("chance", [0.49, 0.2, 0.006, 1e-9, 1e-100])
@pytest.mark.parametrize("tail", [tails.poisson, tails.cantelli])
def test_the_bounds_of_a_mean_are_where_its_tail_falls_to_the_chance(tail, chance, count):
    lower, upper = tails.mean_bounds(tail, count, chance)
    assert tail(upper, count) <= chance
    assert lower == 0 or tail(lower, count) <= chance
    for bound in (lower, upper):
        assert tail(bound + 1e-4 * (count - bound), count) > chance


@pytest.mark.parametrize("count", [3, 40, 2111])
@pytest.mark.parametrize("chance", [0.025, 1e-6])
def test_the_bounds_of_a_poisson_mean_are_garwood_s(count, chance):
    exact = stats.gamma.ppf(chance, count), stats.gamma.isf(chance, count + 1)
    assert tails.mean_bounds(tails.poisson, count, chance) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(("epsilon", "delta"), [(0.3, 0.05), (0.8, 0.2)])
def test_bucketing_keeps_its_promise_in_every_phase(epsilon, delta):
    threshold, rng = Bucketing(epsilon, delta).threshold, np.random.default_rng(0)
    for size in (2 ** (20 + np.arange(16) / 16)).astype(int):
        counts, scale = np.full(4000, size), np.ones(4000)
        while (full := counts >= threshold).any():
            counts[full], scale[full] = rng.binomial(counts[full], 0.5), 2 * scale[full]
        assert (
            np.abs(np.log(np.maximum(counts * scale, 1) / size)) > np.log1p(epsilon)
        ).mean() <= delta
