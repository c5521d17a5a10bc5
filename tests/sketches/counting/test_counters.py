import random

import pytest
from truth import cnf_points, dnf_points, filled, pigeonhole, random_terms, within

from f0beam.sketches import (
    Bits,
    Bucketing,
    Cnf,
    Dnf,
    Estimation,
    Minimum,
    Timeout,
    TooCostly,
    approx_mc,
    approx_mc2,
    approx_model_count_est,
    approx_model_count_min,
    flajolet_martin,
)
from f0beam.sketches.limits import Limits
from f0beam.sketches.oracles.support import shrink

COUNTERS = {
    approx_mc: Bucketing,
    approx_mc2: Bucketing,
    approx_model_count_min: Minimum,
    approx_model_count_est: Estimation,
}
PROFILES = [{}, {"profile": "paper"}, {"profile": "paper", "family": "xor"}]
TERMS = random_terms(random.Random(0), 12, 12, 3)


@pytest.mark.long
@pytest.mark.parametrize("counter", COUNTERS)
@pytest.mark.parametrize("profile", PROFILES, ids=str)
def test_a_counter_builds_the_sketch_that_streaming_would(counter, profile):
    options = {
        "epsilon": 1,
        "delta": 0.9 if profile or counter is approx_model_count_est else 0.05,
        **profile,
    }
    for formula, points in (
        (Dnf(TERMS), dnf_points(TERMS, 12)),
        (Cnf(TERMS), cnf_points(TERMS, 12)),
    ):
        count, universe, free = counter(formula, 12, **options), Bits(12), 0
        assert within(count.estimate.value, len(points), 1)
        assert count.oracle_calls > 0
        if isinstance(formula, Cnf):  # only its independent support is hashed
            _, universe, free = shrink(formula, universe, Limits())
            points = [int("".join(f"{x:012b}"[v - 1] for v in universe.labels), 2) for x in points]
        sketch = filled(COUNTERS[counter](universe=universe, **options), points)
        assert count.estimate == sketch.estimate().doubled(free)


def test_galloping_asks_less_than_a_linear_search():
    formula = Cnf(random_terms(random.Random(1), 40, 40, 3))
    linear, galloping = approx_mc(formula), approx_mc2(formula)
    assert linear.estimate == galloping.estimate
    assert 3 * galloping.oracle_calls < linear.oracle_calls


@pytest.mark.parametrize("counter", [*COUNTERS, flajolet_martin])
def test_no_model(counter):
    for formula in (Cnf([[1], [-1]]), Cnf([[1], []]), Dnf([[1, -1]])):
        assert counter(formula, 3).estimate.value == 0


@pytest.mark.parametrize("formula", [Cnf, Dnf])
def test_flajolet_martin_is_within_5_three_times_in_five(formula):
    truth = len((cnf_points if formula is Cnf else dnf_points)(TERMS, 12))
    estimates = [flajolet_martin(formula(TERMS), 12, seed=seed).estimate for seed in range(100)]
    assert sum(within(e.value, truth, 4) for e in estimates) >= 60


def test_free_variables_are_counted():
    assert approx_mc2(Cnf([[1], [1, 2]])).estimate.value == 2
    estimate = approx_mc2(Cnf([[1], [1, 2]]), 500).estimate
    assert (estimate.value, estimate.exact) == (2**499, True)


@pytest.mark.parametrize("seed", range(20))
def test_an_independent_support_keeps_the_count(seed):
    rng = random.Random(seed)
    clauses, xors = random_terms(rng, 9, rng.randrange(25), 3), random_terms(rng, 9, 3, 3)
    formula, universe, free = shrink(Cnf(clauses, xors), Bits(11), Limits())
    assert universe.variables <= 7
    assert filled(Minimum(universe=universe), [formula]).estimate().value << free == len(
        cnf_points(clauses, 11, xors)
    )


def test_a_hard_formula_times_out():
    with pytest.raises(Timeout):
        approx_mc2(Cnf(pigeonhole(12)), timeout=0.3)


def test_a_paper_sized_request_that_cannot_finish_is_refused_with_its_cost():
    with pytest.raises(TooCostly, match="would take about"):
        filled(Estimation(profile="paper"), range(100_000))
