"""count_models and the weighted counters, against brute force."""

import math
import os
import random
import signal
import subprocess
import sys
import time
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import brute_force, random_terms, within

from f0beam.sketches import (
    Bits,
    Cnf,
    F0Error,
    Minimum,
    OutOfMemory,
    Timeout,
    approx_mc2,
    approx_model_count_est,
    approx_model_count_min,
    count_models,
    flajolet_martin,
)
from f0beam.sketches.counting import chains, ganak
from f0beam.sketches.counting.ceiling import ceiling
from f0beam.sketches.limits import Limits
from f0beam.sketches.oracles.polynomial import PolynomialOracle, irreducible, multiply

needs_ganak = pytest.mark.skipif(not ganak.is_installed(), reason="pyganak has no wheel here")


def by_literal(pairs):
    return {sign * v: pair[sign < 0] for v, pair in pairs.items() for sign in (1, -1)}


LITERALS = st.integers(-7, 7).filter(bool)
FORMULAS = st.builds(
    Cnf,
    st.lists(st.lists(LITERALS, min_size=1, max_size=3), max_size=9),
    st.lists(st.lists(LITERALS, min_size=1, max_size=7), max_size=2),
    st.none() | st.sets(st.integers(1, 7)),
    weights=st.none()
    | st.dictionaries(
        st.integers(1, 7), st.tuples(*[st.sampled_from([0, 1, "0.3", "2.5", "1/3"])] * 2)
    ).map(by_literal),
    multiplier=st.sampled_from([1, 1, 12]),
)


def hard(variables, seed=0):
    return random_terms(random.Random(seed), variables, 3 * variables, 3)


MODELS_OF_HARD_40 = 60_666  # as a SAT solver lists them, one by one


EXTREME = [0, 1, -1, "-0.3", "0.30000000000000004441", "1e-300", "-1e300", "1e300", "-1/3"]
SIGNED = st.builds(
    Cnf,
    st.lists(st.lists(LITERALS, min_size=1, max_size=3), max_size=9),
    projection=st.none() | st.sets(st.integers(1, 7), min_size=1),
    weights=st.dictionaries(st.integers(1, 7), st.tuples(*[st.sampled_from(EXTREME)] * 2)).map(
        by_literal
    ),
)


def shown_of(formula):
    return formula.projection.labels if formula.projection else range(1, 8)


def is_close(found, truth):
    return abs(Fraction(found) - truth) <= abs(truth) / 10**14


def by_ganak(formula, shown):
    counter = ganak.Ganak(formula, shown)
    try:
        return counter.result(60)
    finally:
        counter.stop()


@given(FORMULAS)
def test_small_formulas_are_exact(formula):
    estimate = count_models(formula, 7).estimate
    assert estimate.exact and math.isclose(estimate.value, brute_force(formula), rel_tol=1e-12)


@pytest.mark.long
@needs_ganak
@given(FORMULAS | SIGNED)
def test_ganak_gets_the_task_right(formula):
    assert is_close(by_ganak(formula, shown_of(formula)), brute_force(formula))


@needs_ganak
@given(SIGNED)
def test_negative_and_extreme_weights_are_exact(formula):
    estimate = count_models(formula, 7).estimate
    assert estimate.exact and is_close(estimate.value, brute_force(formula))


@needs_ganak
@pytest.mark.parametrize("rest", [0, Fraction(1, 10**25), Fraction(-1, 10**700)])
def test_ganak_keeps_what_is_left_when_weights_cancel(rest):
    """Variable 41 is free, and its two weights differ by less than a double shows."""
    formula = Cnf(hard(40), weights={41: Fraction(1, 3) + rest, -41: Fraction(-1, 3)})
    assert is_close(by_ganak(formula, range(1, 42)), MODELS_OF_HARD_40 * rest)


@pytest.mark.long
@needs_ganak
@pytest.mark.parametrize("free", [1020, 1030, 2100, 3100, 9000])
def test_ganak_counts_more_models_than_a_double_holds(free):
    found = by_ganak(Cnf([[1, 2]], weights={1: "0.3"}), range(1, free + 3))
    assert is_close(found, Fraction(13, 10) * 2**free)


@needs_ganak
@pytest.mark.parametrize("forced", [1, 2, 3, 9, 40])
def test_ganak_finds_an_answer_far_below_the_weights_total(forced):
    formula = Cnf(
        [[v] for v in range(1, forced + 1)], weights=dict.fromkeys(range(1, 41), "3e-300")
    )
    assert is_close(by_ganak(formula, range(1, 41)), Fraction("3e-300") ** forced)


def test_negative_weights_are_never_hashed(monkeypatch):
    formula = Cnf(hard(40), weights={v: "-0.5" if v < 0 else "1.5" for v in range(-40, 41) if v})
    for counter in (approx_mc2, lambda f: count_models(f, sketch="minimum")):
        with pytest.raises(F0Error, match="only be counted exactly"):
            counter(formula)
    monkeypatch.setattr(ganak, "is_installed", lambda: False)
    with pytest.raises(F0Error, match="needs Ganak, which is not installed"):
        count_models(Cnf(hard(80), weights={1: -1, -1: 2}))
    with pytest.raises(F0Error, match="less than 0, so -1 needs a weight too"):
        Cnf([], weights={1: -1})
    hidden = Cnf([[1, 2]], projection=[1], weights={2: -1, -2: 3})
    assert approx_mc2(hidden).estimate.value == 2


@given(FORMULAS | SIGNED)
def test_no_answer_is_above_the_ceiling(formula):
    assert abs(brute_force(formula)) <= ceiling(formula, shown_of(formula))


@pytest.mark.parametrize("counter", [count_models, approx_mc2])
def test_the_bound_on_a_probability_is_at_most_1(counter):
    """A Markov chain as Cachet encodes it: each state weighs 1 both ways, and follows from the one
    before and two variables of chance."""
    clauses, weights = [], {1: "0.2"}
    for before in range(1, 300, 3):
        stay, turn, state = before + 1, before + 2, before + 3
        clauses += [[-before, -stay, state], [-before, stay, -state]]
        clauses += [[before, -turn, state], [before, turn, -state]]
        weights |= {stay: "0.9", turn: "0.3", state: 1, -state: 1}
    with pytest.raises(Timeout, match=r"to 1\.0$") as stopped:
        counter(Cnf(clauses, weights=weights), timeout=-1)
    assert stopped.value.bounds == (0, 1)


def test_the_bounds_of_negative_weights_lie_on_both_sides():
    with pytest.raises(Timeout) as stopped:
        count_models(Cnf([[1, 2]], weights={1: -3, -1: 1, 2: 0.5}), timeout=-1)
    assert stopped.value.bounds == (-4, 4)


@given(FORMULAS)
def test_chain_formulas_keep_the_weighted_count(formula):
    plain, scale, error = chains.unweighted(formula, shown_of(formula), 0.1)
    found, truth = count_models(plain).estimate, brute_force(formula)
    assert (
        found.exact
        and error <= 0.1
        and truth / (1 + error) <= found.value * scale <= truth * (1 + error)
    )


@pytest.mark.parametrize(
    "counter",
    [approx_mc2, approx_model_count_min, lambda f, **o: count_models(f, sketch="minimum", **o)],
)
def test_weights_by_hashing_keep_the_guarantee(counter):
    rng = random.Random(1)
    formula = Cnf(
        random_terms(rng, 12, 14, 3),
        weights={v: rng.choice(["0.137", "0.5", "0.9"]) for v in range(1, 13)},
    )
    found, truth = (
        [counter(formula, seed=seed).estimate for seed in range(15)],
        brute_force(formula, 12),
    )
    assert (
        sum(not (within(e.value, truth, 0.8) and e.lower <= truth <= e.upper) for e in found) <= 3
    )
    universe = Bits(2, weights={1: "1/4"})
    assert approx_mc2(Cnf([[1, 2]]), universe).estimate.value == 0.625
    with pytest.raises(F0Error, match="no set"):
        Minimum(universe=Bits(12)).add(formula)


def test_independent_parts_share_the_error(monkeypatch):
    monkeypatch.setattr(ganak, "is_installed", lambda: False)
    part = random_terms(random.Random(2), 14, 12, 3)
    truth = brute_force(Cnf(part, [], range(1, 13)), 14) ** 4
    shifted = [[v + 14 * k * (1 if v > 0 else -1) for v in row] for k in range(4) for row in part]
    formula = Cnf(shifted, [], [v + 14 * k for k in range(4) for v in range(1, 13)])
    found = [count_models(formula, seed=seed) for seed in range(5)]
    assert all(a.method == "minimum" and a.estimate.upper <= 1.81 * a.estimate.value for a in found)
    assert sum(not within(a.estimate.value, truth, 0.8) for a in found) <= 1


@needs_ganak
def test_ganak_keeps_the_digits_of_tiny_weights():
    skewed = Cnf([[v, v + 1] for v in range(1, 40)], weights=dict.fromkeys(range(1, 41), "1e-40"))
    assert abs(by_ganak(skewed, range(1, 41)) * 10**800 / 21 - 1) < 1e-12  # the least covers


def with_tiny_weights(clauses):
    """Each model of the 40 variables weighs 1e-1200."""
    weights = {s * v: Fraction(1, 10**30) for v in range(1, 41) for s in (1, -1)}
    return Cnf(clauses, weights=weights)


@needs_ganak
def test_ganak_in_time_replaces_an_estimate(monkeypatch):
    monkeypatch.setattr("f0beam.sketches.counting.models._GRACE", 60)  # however slow the machine
    count = count_models(Cnf(hard(40)), 40)
    found = count_models(with_tiny_weights(hard(40)))
    assert count.method == found.method == "ganak"
    assert count.estimate.exact and found.estimate.exact
    assert count.estimate.value == MODELS_OF_HARD_40
    assert abs(found.estimate.value * 10**1200 / MODELS_OF_HARD_40 - 1) < 1e-12


@needs_ganak
def test_ganak_too_late_leaves_an_estimate(monkeypatch):
    monkeypatch.setattr(ganak.Ganak, "result", lambda counter, seconds=0: None)
    found = count_models(with_tiny_weights(hard(40)))
    assert found.method == "minimum" and not found.estimate.exact
    assert found.estimate.lower * 10**1200 <= MODELS_OF_HARD_40 <= found.estimate.upper * 10**1200


def test_limits_stop_every_solver_with_bounds():
    formula, started = Cnf(hard(300)), time.time()
    with pytest.raises(Timeout, match="known to lie from") as stopped:
        count_models(formula, timeout=1)
    assert (
        1 <= stopped.value.bounds[0] < stopped.value.bounds[1] <= 2**300
        and time.time() - started < 30
    )
    with pytest.raises(OutOfMemory, match="memory limit"):
        count_models(formula, memory_limit=1 << 20)


@needs_ganak
def test_ganak_ends_when_its_parent_is_killed():
    code = f"""
import time
from f0beam.sketches import Cnf
from f0beam.sketches.counting.ganak import Ganak
counter = Ganak(Cnf({hard(300)}), range(1, 301))
print(counter._child.pid, flush=True)
time.sleep(100)"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        child = int(parent.stdout.readline())
        os.kill(parent.pid, signal.SIGKILL)
    for _ in range(300):
        if not ganak.resident(child):
            break
        time.sleep(0.1)
    assert not ganak.resident(child)


def test_find_max_range_under_polynomials():
    rng, formula, modulus = random.Random(0), Cnf([[1, -2, 3], [4, 5], [-1, -6]]), irreducible(9)
    models = [
        x
        for x in range(64)
        if all(any((x >> abs(v) - 1 & 1) == (v > 0) for v in c) for c in formula.clauses)
    ]
    oracle = PolynomialOracle(formula, Bits(6), 9, 8, Limits())
    for _ in range(20):
        coefficients, zeros = [rng.randrange(512) for _ in range(8)], []
        for x in models:
            value = 0
            for coefficient in reversed(coefficients):
                value = multiply(value, x, modulus) ^ coefficient
            zeros.append(((value | 512) & -(value | 512)).bit_length() - 1)
        assert oracle.find_max_range(coefficients) == max(zeros)
    answer = approx_model_count_est(formula, profile="paper", epsilon=1, delta=0.9)
    assert within(answer.estimate.value, len(models), 0.5)


def test_flajolet_martin_stays_within_the_universe_and_epsilon_may_pass_1():
    rough = [
        flajolet_martin(Cnf([[1, 2]]), 2, seed=s, profile=p).estimate
        for s in range(20)
        for p in ("tight", "paper")
    ]
    assert all(1 <= e.lower <= e.value <= e.upper <= 4 for e in rough)
    formula = Cnf(random_terms(random.Random(2), 14, 12, 3))
    loose = [approx_model_count_min(formula, 14, epsilon=4, seed=seed) for seed in range(20)]
    assert (
        sum(
            not within(a.estimate.value, brute, 4)
            for brute in [brute_force(formula, 14)]
            for a in loose
        )
        <= 4
    )
    assert loose[0].oracle_calls < approx_model_count_min(formula, 14).oracle_calls
