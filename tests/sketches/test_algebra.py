import collections
import copy
import pickle

import numpy as np
import pytest
from truth import filled, is_true

from f0beam.sketches import (
    IPV4,
    Bits,
    Box,
    Bucketing,
    Comparison,
    Dnf,
    Estimate,
    Estimation,
    F0Error,
    IncompatibleSketches,
    Minimum,
    Range,
    compare,
)

SIZE = 20_000


def pair(method, universe, seed, shared, **options):
    ends = (0, SIZE - 1), (SIZE - shared, 2 * SIZE - shared - 1)
    members = [[Range(lo, hi)] if universe else np.arange(lo, hi + 1) for lo, hi in ends]
    return [
        filled(method(**{"epsilon": 0.2, "delta": 0.1, **options}, seed=seed, universe=universe), m)
        for m in members
    ]


@pytest.mark.parametrize("method", [Minimum, Bucketing])
@pytest.mark.parametrize("universe", [None, Bits(32)], ids=["elements", "ranges"])
@pytest.mark.parametrize("shared", [0, 200, 4000, 10_000, 19_800, SIZE])
@pytest.mark.long
def test_intervals_cover_the_truth_at_the_stated_rate(method, universe, shared):
    truths = 2 * SIZE - shared, shared, SIZE - shared, SIZE - shared, shared / (2 * SIZE - shared)
    misses = np.zeros(5)
    for seed in range(100):
        parts = compare(*pair(method, universe, seed, shared))
        assert all(part.lower <= part.value <= part.upper for part in parts)
        misses += [
            not part.lower <= truth <= part.upper for part, truth in zip(parts, truths, strict=True)
        ]
    assert misses.max() <= 10


def test_a_small_overlap_gets_a_wide_interval_and_a_large_one_a_narrow():
    small, large = (
        (a & b).estimate()
        for a, b in (pair(Minimum, None, 0, n, epsilon=0.05) for n in (100, 19_000))
    )
    assert small.upper > 3 * small.lower
    assert large.upper < 1.2 * large.lower


@pytest.mark.parametrize("method", [Minimum, Bucketing])
def test_the_papers_profile(method):
    a, b = pair(method, Bits(20), 0, 5000, epsilon=0.5, delta=0.5, profile="paper")
    estimate = (a & b).estimate()
    assert 2000 < estimate.lower <= 5000 <= estimate.upper < 12_000


def test_small_sets_are_exact_and_expressions_chain():
    a, b, c = (filled(Minimum(), values) for values in (range(10), range(5, 20), range(8, 30)))
    assert [part.value for part in compare(a, b)] == [20, 5, 5, 10, 0.25]
    assert all(part.exact for part in compare(a, b))
    assert [e.estimate().value for e in ((a & b) - c, (a - b) | (c - b), a ^ b)] == [3, 15, 15]
    assert compare(Minimum(), Minimum()).jaccard.value == 1


def test_a_comparison_is_a_tuple_of_five_with_two_rates_beside_them():
    found = compare(filled(Minimum(), range(10)), filled(Minimum(), range(5, 25)))
    assert len(found) == len(found._asdict()) == 5 and Comparison(*found) == found
    for each in (found, copy.copy(found), pickle.loads(pickle.dumps(found))):
        assert (each.rate_a, each.rate_b) == (Estimate.exactly(0.5), Estimate.exactly(0.25))
    assert repr(found).endswith("rate_a=Estimate(0.5, exact), rate_b=Estimate(0.25, exact))")


@pytest.mark.parametrize("method", [Minimum, Bucketing])
@pytest.mark.parametrize("universe", [None, Bits(32), Bits(2, weights={1: 0.2})], ids=str)
def test_an_empty_side_has_no_rate(method, universe):
    members = [Dnf([[1]])] if universe else np.arange(SIZE)
    large, empty = filled(method(universe=universe), members), method(universe=universe)
    found = compare(large, empty)
    assert found.intersection == Estimate.exactly(0)
    assert found.rate_a.upper == 0 and found.rate_b is None
    assert compare(empty, large).rate_a is compare(empty, empty).rate_b is None


def test_a_side_that_the_sample_misses_may_have_any_rate():
    found = compare(filled(Minimum(), np.arange(10**6)), filled(Minimum(), [1, 2]))
    assert (found.rate_b.lower, found.rate_b.upper, found.rate_b.exact) == (0, 1, False)
    assert 2e-6 <= found.rate_a.upper < 2.2e-6


def test_probabilities_intersect():
    universe = Bits(3, weights={1: 0.2, 2: 0.3})
    both = (
        filled(Minimum(universe=universe), [Dnf([[1]])])
        & filled(Minimum(universe=universe), [Dnf([[2]])])
    ).estimate()
    assert 0.04 < both.lower <= 0.06 <= both.upper < 0.09


def test_what_cannot_be_compared_is_refused():
    with pytest.raises(F0Error, match="Minimum or Bucketing"):
        compare(Estimation(), Estimation())
    with pytest.raises(IncompatibleSketches, match="integer and text"):
        filled(Minimum(), [1]) & filled(Minimum(), ["1"])


@pytest.mark.parametrize("method", [Minimum, Bucketing])
def test_every_sample_is_a_member(method):
    addresses = filled(method(universe=IPV4), [Range("10.0.0.0", "10.0.255.255")]).sample(500)
    assert len(set(addresses)) == 500
    assert all(str(address).startswith("10.0.") for address in addresses)
    points = filled(
        method(universe=Bits({"x": 70, "y": 9})), [Box([(5, 2**69, 7), (3, 4)])]
    ).sample(200)
    assert all(x % 7 == 5 and x <= 2**69 and y in (3, 4) for x, y in points)
    for universe in (Bits(5000), Bits(4, weights={1: 0.01})):
        n = universe.variables
        points = filled(method(universe=universe), [Dnf([[1, -2], [3, n]])]).sample(50)
        assert len(points) == 50
        assert all(
            any(all(is_true(v, x, n) for v in term) for term in ([1, -2], [3, n])) for x in points
        )


def test_each_member_is_as_likely_as_any_other():
    drawn = collections.Counter(
        filled(Minimum(1, 0.5, seed, universe=Bits(8)), [Range(0, 6), 200]).sample(1)[0]
        for seed in range(800)
    )
    assert set(drawn) == {*range(7), 200}
    assert max(drawn.values()) < 140
