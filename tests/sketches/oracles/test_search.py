"""Each kernel against brute force: one word and several, from the hash's side and the set's."""

import itertools
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import (
    Permutation,
    cnf_points,
    dnf_points,
    expected_state,
    filled,
    random_terms,
    state,
    within,
)

from f0beam.sketches import (
    IPV6,
    AffineSpace,
    Bits,
    Box,
    Bucketing,
    Dnf,
    Estimation,
    Minimum,
    Range,
    TooCostly,
)

LISTS = st.sampled_from([Minimum, Bucketing])


def rows(n, most, width):
    literal = st.integers(-n, n).filter(bool)
    return st.lists(st.lists(literal, max_size=width), max_size=most)


@given(st.data(), LISTS, st.integers(1, 11), st.integers(0, 3))
def test_terms(data, method, n, seed):
    terms = data.draw(rows(n, 12, n))
    sketch = filled(method(1, 0.1, seed, universe=Bits(n)), [Dnf(terms)])
    assert state(sketch) == expected_state(sketch, dnf_points(terms, n))


@given(st.data(), LISTS, st.integers(1, 11))
def test_affine_spaces(data, method, n):
    systems = data.draw(st.lists(rows(n, n + 1, 5), max_size=6))
    sketch = filled(method(1, 0.1, universe=Bits(n)), [AffineSpace.from_xors(s) for s in systems])
    assert state(sketch) == expected_state(
        sketch, {x for s in systems for x in cnf_points([], n, s)}
    )


@given(st.data(), LISTS, st.sampled_from([1, 7, 32, 63, 64, 65, 128, 130, 1000]))
def test_ranges(data, method, n):
    edges = [0, 2**n - 1, 2 ** (n - 1), 2**64 % 2**n, 3**700 % 2**n]
    starts = st.builds(
        lambda edge, back: max(edge - back, 0), st.sampled_from(edges), st.integers(0, 99)
    )
    drawn = data.draw(
        st.lists(
            st.tuples(starts, st.integers(0, 150), st.sampled_from([1, 1, 1, 2, 3, 12])), max_size=5
        )
    )
    ranges = [(lo, min(lo + size, 2**n - 1), step) for lo, size, step in drawn]
    sketch = filled(method(1, 0.2, universe=Bits(n)), [Range(*r) for r in ranges])
    assert state(sketch) == expected_state(
        sketch, {x for lo, hi, s in ranges for x in range(lo, hi + 1, s)}
    )


@pytest.mark.parametrize("method", [Minimum, Bucketing])
@pytest.mark.parametrize("n", [40, 63, 64, 65, 129, 200, 1100])
def test_wide_terms_take_several_words(method, n):
    rng, points = random.Random(n), set()
    terms = [term for free in range(7) for term in random_terms(rng, n, 2, n - free)]
    for term in terms:
        fixed = sum(1 << n - v for v in term if v > 0)
        free = [(0, 1 << n - v) for v in set(range(1, n + 1)) - set(map(abs, term))]
        points |= {fixed + sum(choice) for choice in itertools.product(*free)}
    sketch = filled(method(1, 0.2, universe=Bits(n)), [Dnf(terms)])
    assert state(sketch) == expected_state(sketch, points)
    as_xors = [
        AffineSpace.from_xors([[a, -b] for a, b in itertools.pairwise(term)] + [term[:1]])
        for term in terms
    ]
    assert filled(method(1, 0.2, universe=Bits(n)), as_xors) == sketch


def test_100000_variables():
    terms = random_terms(random.Random(0), 100_000, 70, 9)
    sketch, hashed = (
        filled(Minimum(1, 0.2, universe=Bits(100_000)), [Dnf(terms)]),
        Permutation(0, 0, 100_000),
    )
    ((values, limit),) = state(sketch)
    inside = [
        z
        for z in range(limit + 1)
        if any(all(hashed.variable(abs(v), z) == (v > 0) for v in t) for t in terms)
    ]
    assert [*values, limit] == inside


def test_terms_of_width_200():
    terms = random_terms(random.Random(0), 100_000, 300, 200)
    sketch, hashed = (
        filled(Minimum(universe=Bits(100_000)), [Dnf(terms)]),
        Permutation(0, 0, 100_000),
    )
    assert within(sketch.estimate().value, 300 << 99_800)  # they overlap by 2^-190 or less
    for z in state(sketch)[0][0][::200]:
        assert any(all(hashed.variable(abs(v), z) == (v > 0) for v in term) for term in terms)


def test_single_ipv6_addresses():
    sketch = filled(Minimum(universe=IPV6), ["::1", "2001:db8::1", "0::1"])
    assert state(sketch) == expected_state(sketch, {1, 0x20010DB8 << 96 | 1})


@pytest.mark.parametrize("n", [1, 9, 66])
def test_find_max_range(n):
    sets = [Range(0, min(5, 2**n - 1)), 2**n - 1]
    sketch = filled(Estimation(1, 0.9, universe=Bits(n)), sets)
    assert state(sketch) == expected_state(sketch, {*range(min(6, 2**n)), 2**n - 1})


def test_a_search_that_cannot_finish_is_refused_at_once():
    with pytest.raises(TooCostly, match="sampling"):
        Minimum(universe=Bits({str(d): 32 for d in range(120)})).add(Box([(1, 5 << 28)] * 120))
    with pytest.raises(TooCostly, match="bits"):
        Minimum(universe=Bits(20_000)).add(Dnf([range(1, 19_000)]))


@pytest.mark.parametrize("equations", [70, 200, 330])
def test_wide_systems_with_far_more_equations_than_unknown_bits(equations):
    """A few points, as terms and as dense systems, have the sketch of the points themselves."""
    rng, universe = random.Random(equations), Bits(equations + 3)
    point = [rng.choice((v, -v)) for v in range(1, equations + 1)]
    code = sum(1 << equations + 3 - v for v in point if v > 0)
    triangle = [[v, *rng.sample(range(1, v), (v - 1) // 2)] for v in range(1, equations + 1)]
    xors = [
        [row[0] * (1 if sum(point[v - 1] > 0 for v in row) % 2 else -1), *row[1:]]
        for row in triangle
    ]
    for large in ([], [Range(0, 2 ** (equations - 66))]):
        truth = filled(Minimum(1, 0.9, universe=universe), [*large, *range(code, code + 8)])
        for own in (Dnf([point]), AffineSpace.from_xors(xors)):
            assert filled(Minimum(1, 0.9, universe=universe), [*large, own]) == truth
