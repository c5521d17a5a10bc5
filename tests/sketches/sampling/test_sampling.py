import random
from fractions import Fraction

import moocore
import numpy as np
import pytest
from truth import cnf_points, covered, dnf_points, filled, random_terms, within

from f0beam.sketches import (
    GENOME,
    IPV6,
    AffineSpace,
    Bits,
    Box,
    Boxes,
    Cnf,
    Dnf,
    F0Error,
    Minimum,
    Range,
    Reals,
    Sampling,
)
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sampling.sampler import Pool, shard_sampler
from f0beam.sketches.sets.intervals import Intervals


@pytest.mark.parametrize("dimensions", range(3, 10))
def test_volumes_agree_with_the_exact_hypervolume(dimensions):
    points = np.abs(np.random.default_rng(dimensions).normal(size=(40, dimensions)))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    reference = np.full(dimensions, 1.1)
    sketch = filled(
        Sampling(0.05, 0.001, universe=Reals(dimensions)),
        Boxes(points, np.tile(reference, (40, 1))),
    )
    assert within(sketch.estimate().value, moocore.hypervolume(points, ref=reference))


def test_volumes_beyond_a_float():
    sketch = filled(Sampling(universe=Reals(400)), [Box([(0.0, 2.0**-10)] * 400)])
    assert within(sketch.estimate().value, Fraction(1, 2**4000))


def test_every_kind_of_set_in_one_sampler():
    rng = random.Random(0)
    terms, xors = random_terms(rng, 14, 9, 5), random_terms(rng, 14, 3, 6)
    points = {
        *dnf_points(terms, 14),
        *cnf_points([], 14, xors),
        *(a << 6 | b for a in range(9, 200, 3) for b in range(5, 51)),
    }
    sets = [
        Dnf(terms[:4]),
        AffineSpace.from_xors(xors),
        Box([(9, 199, 3), (5, 50)]),
        Dnf(terms[4:]),
    ]
    sketch = Sampling(0.05, 0.001, universe=Bits({"a": 8, "b": 6}))
    for each in sets:
        sketch.add(each)
    assert within(sketch.estimate().value, len(points))


def test_wide_fields():
    ranges = [(2**100 - 5 * 2**62, 2**100 + 2**64), (2**100, 2**100 + 2**66)]
    sketch = filled(Sampling(0.1, 0.001, universe=IPV6), [Range(*r) for r in ranges])
    assert within(sketch.estimate().value, covered(ranges), 0.1)
    blocks = [(2**100, 2**100 + 2**70 - 1), (2**100 + 2**69, 2**100 + 2**71 - 1)]
    sketch = filled(Sampling(0.1, 0.001, universe=IPV6), [Range(*r) for r in blocks])
    assert within(sketch.estimate().value, 2**71, 0.1)


def test_intervals_of_a_genome_meet_its_boxes():
    code = GENOME.fields[0].encode("chr1")
    sketch = Sampling(0.05, 0.001, universe=GENOME)
    sketch.update(
        Intervals(
            np.zeros(1, np.int64), np.array([[0, code]], "u8"), np.array([[9999, code]], "u8")
        )
    )
    sketch.add(Box(["chr1", (5000, 14999)]))
    assert within(sketch.estimate().value, 15000)


class Multiples:
    def __init__(self, of):
        self.of, self.size = of, 60_000 // of

    def sample(self, rng):
        return self.of * rng.randrange(self.size)

    def __contains__(self, point):
        return point % self.of == 0 and point < 60_000


@pytest.mark.parametrize("universe", [None, Bits(16)])
def test_a_users_own_class(universe):
    sketch = filled(
        Sampling(0.05, 0.001, universe=universe), [Multiples(2), Multiples(3), Multiples(5)]
    )
    assert within(sketch.estimate().value, 44_000)


@pytest.mark.parametrize("count", [1, 12, 19, 20, 39, 100, 300, 500, 1200])
def test_rounding_costs_a_small_count_no_more_than_delta(count):
    sets = [Range(0, count // 2), Range(count // 3, count - 1)]
    found = [filled(Sampling(seed=seed, universe=Bits(32)), sets).estimate() for seed in range(200)]
    assert sum(not within(each.value, count) for each in found) <= 10
    assert sum(not each.lower <= count <= each.upper for each in found) <= 10


@pytest.mark.parametrize(
    ("universe", "sets"),
    [
        (Bits(70), [Dnf([[v if v % 3 else -v for v in range(1, 71) if v not in (2, 69)]])]),
        (Bits({"a": 3, "b": 70}), [Box([(1, 2), (2**65, 2**65 + 1)])]),
        (IPV6, [Range(2**100, 2**100 + 3)]),
        (Bits(3), [AffineSpace.from_xors([[1, 2, 3]])]),
    ],
)
def test_samples_of_one_point_are_alike(universe, sets):
    parameters = Parameters(universe=universe)
    samplers = [(shard, filled(shard_sampler(parameters, shard), sets)) for shard in range(2)]
    pool = Pool(samplers)
    assert samplers[0][1].estimate().value == pool.estimate([pool.strike(1, sets, None)]).value == 4


def test_rounding_costs_a_users_own_sets_no_more_than_delta():
    """At a count of 5 and this epsilon, only 5 will do."""
    found = [
        filled(Sampling(0.19, 0.1, seed), [Multiples(12_000)]).estimate() for seed in range(150)
    ]
    assert sum(each.value != 5 for each in found) <= 15


def test_a_size_that_is_not_whole_is_not_rounded():
    class Strip:
        size = 0.3

        def sample(self, rng):
            return 0.3 * rng.random()

        def __contains__(self, point):
            return point < 0.3

    assert within(filled(Sampling(0.1, 0.001), [Strip(), Strip()]).estimate().value, 0.3, 0.1)


def test_two_passes_fail_no_more_often_than_delta():
    rng, misses = random.Random(1), 0
    ranges = [
        (lo, lo + rng.randrange(10 ** rng.randrange(2, 6))) for lo in rng.sample(range(10**6), 60)
    ]
    shards = [[Range(*r) for r in ranges[shard::3] + ranges[:9]] for shard in range(3)]
    for seed in range(200):
        parameters = Parameters(0.1, 0.1, seed, Bits(32))
        pool = Pool(
            [(n, filled(shard_sampler(parameters, n), sets)) for n, sets in enumerate(shards)]
        )
        estimate = pool.estimate([pool.strike(n, sets, None) for n, sets in enumerate(shards)])
        misses += not within(estimate.value, covered(ranges), 0.1)
    assert misses <= 20


def test_what_sampling_cannot_do_is_refused():
    for wrong in (
        Sampling().to_bytes,
        lambda: Sampling().add(5),
        lambda: Sampling(universe=Bits(3)).add(Cnf([[1]])),
        lambda: Minimum(universe=Reals(2)),
        lambda: Sampling(0.001, 1e-9, universe=Bits(9)),
    ):
        with pytest.raises(F0Error):
            wrong()
    assert Sampling(universe=Reals(1)).estimate().exact
