"""Every interval is ordered, lies within what is possible, and agrees with the others of its
answer."""

from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from truth import filled

from f0beam.sketches import (
    Bits,
    Bucketing,
    Cnf,
    Dnf,
    Estimate,
    Minimum,
    Range,
    approx_mc2,
    compare,
    flajolet_martin,
)
from f0beam.sketches.parameters import Parameters

SPANS = st.tuples(st.integers(0, 4095), st.integers(0, 4095) | st.integers(0, 9)).map(
    lambda s: (s[0], min(sum(s), 4095))
)


@given(
    st.sampled_from([Minimum, Bucketing]),
    st.sampled_from([0.2, 1, 3]),
    st.booleans(),
    st.integers(0, 99),
    st.tuples(SPANS, SPANS, SPANS),
)
def test_overlaps(method, epsilon, sets, seed, spans):
    universe = Bits(12) if sets else None
    a, b, c = (
        filled(
            method(epsilon, 0.2, seed, universe=universe),
            [Range(lo, hi)] if sets else np.arange(lo, hi + 1),
        )
        for lo, hi in spans
    )
    union, *parts, jaccard = found = compare(a, b)
    assert all(0 <= e.lower <= e.value <= e.upper for e in found) and jaccard.upper <= 1
    assert all(part.upper <= union.upper and part.lower <= union.lower for part in parts)
    assert not sets or union.upper <= 4096
    for own, inside in ((a, parts[:2]), (b, parts[::2])):
        assert not own.estimate().exact or all(
            part.upper <= own.estimate().value for part in inside
        )
    assert (a | (b & c)).estimate() == ((b & c) | a).estimate()
    mixed = ((a | b) - (c ^ (a | (b & c)))).estimate()
    assert mixed.lower <= mixed.value <= mixed.upper <= (a | b | c).estimate().upper


@given(
    st.lists(st.lists(st.integers(-9, 9).filter(bool), min_size=2, max_size=3), max_size=4),
    st.integers(0, 99),
    st.sampled_from([Cnf, Dnf]),
)
def test_counters(rows, seed, kind):
    for counter in (approx_mc2, flajolet_martin):
        found = counter(kind(rows), 30, seed=seed).estimate
        assert 0 <= found.lower <= found.value <= found.upper <= 2**30
        if counter is approx_mc2 and not found.exact:
            assert found.lower * 1.8 <= found.value * (1 + 1e-9)
            assert found.upper >= min(found.value * 1.8 * (1 - 1e-9), 2**30)


def test_a_collision_of_hashes_is_charged_to_delta():
    likely, strict = (
        filled(Minimum(0.05, delta), np.arange(2000)).estimate() for delta in (0.05, 1e-15)
    )
    assert likely.exact and not strict.exact and strict.lower == 2000 < strict.upper <= 2002


@given(
    st.fractions(0, 2**70),
    st.floats(0.001, 10),
    st.integers(0, 100),
    st.sampled_from([None, Bits(6), Bits(64)]),
)
def test_bounds_on_integers_are_those_of_fractions(size, epsilon, at_least, universe):
    parameters, factor = Parameters(epsilon, universe=universe), 1 + Fraction(epsilon)
    expected = Estimate.between(size, size / factor, size * factor, parameters, at_least)
    assert Estimate.around(size, parameters, at_least) == expected
