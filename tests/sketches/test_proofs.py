"""The corners of docs/guarantees.md: rounding, a large epsilon, two estimators in one call, and a
limit that the data set."""

import collections
import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize, stats
from truth import filled, random_terms, within

from f0beam.sketches import (
    Bits,
    Bucketing,
    Dnf,
    Minimum,
    Range,
    TooCostly,
    compare,
    count_union,
    fallback,
    from_bytes,
    union,
)
from f0beam.sketches.algebra import Operand, Regions
from f0beam.sketches.sizing import tails, urns
from f0beam.sketches.sketch import array_of
from f0beam.sketches.state.smallest import SmallestValues
from f0beam.sketches.table import SketchTable

SETTINGS = list(itertools.product([0.05, 0.2, 0.8, 1, 4, 100], [0.9, 0.5, 0.2, 0.05, 1e-6]))


def cuts(threshold, count, epsilon):
    """The means of the cuts that decide if Minimum's rounded estimate is too low, and too high."""
    low, high = math.ceil(count / (1 + epsilon)) - 0.5, math.floor(count * (1 + epsilon)) + 0.5
    return (threshold - 1) * count / low, (threshold - 1) * count / high


def counts_from(threshold):
    return [*range(threshold, threshold + 150), *np.geomspace(threshold, 1e9, 50).astype(int)]


@pytest.mark.parametrize(("epsilon", "delta"), SETTINGS)
def test_minimum_on_sets_has_room_for_rounding(epsilon, delta):
    sketch = Minimum(epsilon, delta, universe=Bits(40))
    k, sharper = sketch.threshold, fallback.minimum_failure(epsilon, delta)
    sized = array_of(sketch).algorithm.failures(k, epsilon, tails.cantelli)
    for count in counts_from(k):
        far, near = cuts(k, count, epsilon)
        for mean, gap, bound in ((far, far - k + 1, sized[0]), (near + 1, k - near - 1, sized[1])):
            variance = mean * max(1 - mean / count, 0)
            assert gap > 0 and variance / (variance + gap**2) <= bound * (1 + 1e-9)
    assert sharper <= delta


@pytest.mark.parametrize(("epsilon", "delta"), SETTINGS)
def test_minimum_on_elements_has_room_for_rounding(epsilon, delta):
    k = Minimum(epsilon, delta).threshold
    counts = np.array(counts_from(k))
    far, near = np.array([cuts(k, count, epsilon) for count in counts]).T
    low = stats.binom.cdf(k - 1, counts, np.minimum(far / counts, 1))
    assert (low + stats.binom.sf(k - 1, counts, near / counts)).max() <= delta


@pytest.mark.parametrize("epsilon", [0.05, 0.1])
def test_no_law_with_these_variances_fails_more_often_than_the_sharper_bound(epsilon):
    """Linear programming finds the worst law, on a grid, of the counts under the two cuts."""
    k = Minimum(epsilon, universe=Bits(40)).threshold
    near, far = (k - 1) / (1 + epsilon), (k - 1) * (1 + epsilon)
    steps = np.linspace(-0.3, 0.3, 61) * epsilon * 10 * k
    lower, upper = (each.ravel() for each in np.meshgrid(k + steps, k - 1 + steps))
    a, b = lower - near, upper - far
    moments = np.stack([np.ones(len(a)), a, b, a * a, a * b, b * b])
    wrong = ((lower >= k) | (upper < k)).astype(float)
    worst = optimize.linprog(-wrong, A_eq=moments, b_eq=[1, 0, 0, near, near, far])
    assert worst.success and -worst.fun <= fallback._either_side(k, epsilon) < -1.5 * worst.fun


def test_sampling_takes_over_with_only_what_hashing_leaves_of_delta(monkeypatch, f0):
    asked, make = [], union.shard_sampler

    def spy(parameters, shard):
        asked.append(parameters.delta)
        return make(parameters, shard)

    monkeypatch.setattr(union, "shard_sampler", spy)
    monkeypatch.setattr("f0beam.transforms.sampling.shard_sampler", spy)
    terms = random_terms(random.Random(0), 5000, 300, 1500)
    assert within(count_union([Dnf(terms)], universe=Bits(5000)).value, 300 << 3500)
    f0.file(
        "a.dnf", "p dnf 5000 300\n" + "".join(f"{' '.join(map(str, term))} 0\n" for term in terms)
    )
    (row,) = f0.rows("count", "a.dnf")
    assert (row["sketch"], row["delta"]) == ("sampling", 0.05)
    assert len(asked) > 1 and max(asked) + fallback.minimum_failure(0.05, 0.05) <= 0.05
    assert min(asked) > 0.01


def test_a_large_epsilon_is_not_spent_twice_on_weights(monkeypatch):
    """The weight is rounded up by two thirds."""
    weight = Fraction(3, 5 << 64)
    universe, sets = Bits(2, weights={1: weight}), [Dnf([[1]])]
    with pytest.raises(TooCostly, match="rounding the weights"):
        filled(Minimum(3, universe=universe), sets).estimate()
    assert within(filled(Bucketing(3, universe=universe), sets).estimate().value, weight, 3)
    with monkeypatch.context() as earlier:  # such a sketch may have been stored
        earlier.setattr(SmallestValues, "_overspent", property(lambda algorithm: 1.0))
        stored = filled(Minimum(3, universe=universe), sets).to_bytes()
    found = (from_bytes(stored) | from_bytes(stored)).estimate()
    assert found.upper / found.value == pytest.approx((1 + 0.99 * 3) * 5 / 3)


@pytest.mark.parametrize("method", [Minimum, Bucketing])
@pytest.mark.parametrize("universe", [None, Bits(32)])
@pytest.mark.parametrize("epsilon", [1, 2, 50])
def test_the_epsilon_that_is_needed_resolves_the_overlap(method, universe, epsilon):
    def regions(accuracy):
        ends = (0, 99_999), (70_000, 169_999)
        members = ([Range(lo, hi)] if universe else np.arange(lo, hi + 1) for lo, hi in ends)
        sketches = (filled(method(accuracy, universe=universe), each) for each in members)
        return Regions([Operand(SketchTable.of(array_of(sketch))) for sketch in sketches])

    needed = regions(epsilon).needs_epsilon(np.logical_and)
    assert regions(needed).needs_epsilon(np.logical_and) is None


@pytest.mark.parametrize("method", [Minimum, Bucketing])
@pytest.mark.parametrize("universe", [None, Bits(32)])
def test_exact_parts_have_an_exact_union(method, universe):
    size = method(universe=universe).threshold - 1
    a, b = (filled(method(universe=universe), np.arange(at, at + size)) for at in (0, size - 5))
    found = compare(a, b)
    assert not (a | b).estimate().exact and all(part.exact for part in found)
    assert found.union.value == 2 * size - 5


def hashings(sizes, values):
    """Every way to give hash values to regions of these sizes, as a tuple of values for each."""
    if not sizes:
        yield ()
        return
    for own in itertools.combinations(values, sizes[0]):
        for others in hashings(sizes[1:], [value for value in values if value not in own]):
            yield own, *others


@pytest.mark.parametrize("sizes", [(3, 3, 1), (1, 4, 2), (4, 1, 3), (0, 6, 0)])
@pytest.mark.parametrize("k", [2, 4])
def test_exact_tails_hold_under_minimum_s_own_limit(sizes, k):
    """By brute force, over ten hash values. The regions are A − B, A ∩ B and B − A."""
    outcomes = collections.Counter()
    for only_a, both, only_b in hashings(sizes, range(10)):
        operands = sorted(only_a + both), sorted(only_b + both)
        limit = min(each[k - 1] for each in operands if len(each) >= k)
        outcomes[limit, *(sum(v < limit for v in own) for own in (only_a, both, only_b))] += 1

    def check(part, whole, chance):
        """Without a `whole`, the part is among all the hash values."""
        truth, high, low = sum(sizes[r] for r in part), 0, 0
        total = sum(sizes[r] for r in whole) if whole else 10
        for (limit, *counts), ways in outcomes.items():
            drawn = sum(counts[r] for r in whole) if whole else limit
            lower, upper = urns.marked_bounds(total, drawn, sum(counts[r] for r in part), chance)
            high += ways * (lower > truth)
            low += ways * (upper < truth)
        assert max(high, low) <= chance * outcomes.total(), (part, whole, chance)

    for chance in np.arange(0.01, 0.5, 0.02):
        for part in ((0,), (1,), (2,), (0, 2), (0, 1, 2)):
            check(part, (), chance)
        for whole in ((0, 1), (1, 2), (0, 1, 2)):
            check((1,), whole, chance)
