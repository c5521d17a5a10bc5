"""However a set is written, its sketch has the same bytes."""

import datetime as dt
import itertools
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import SKETCHES, cnf_points, dnf_points, dnf_probability, filled, random_terms, within

from f0beam.sketches import (
    AffineSpace,
    Bits,
    Box,
    Boxes,
    Bucketing,
    Cnf,
    Dnf,
    Estimation,
    F0Error,
    Field,
    Minimum,
    Progression,
    Range,
    Sampling,
)


def sketch_of(method, universe, sets):
    return filled(
        method(1, 0.9 if method is Estimation else 0.1, universe=universe), sets
    ).to_bytes()


@st.composite
def boxes(draw, steps):
    shapes = draw(st.lists(st.tuples(st.integers(1, 5), st.booleans()), min_size=1, max_size=3))
    fields = [Field(str(place), *shape) for place, shape in enumerate(shapes)]
    sides = []
    for field in fields:
        value = st.integers(-field.bias, 2**field.width - 1 - field.bias)
        sides.append((*sorted((draw(value), draw(value))), draw(st.sampled_from(steps))))
    points = list(itertools.product(*(range(lo, hi + 1, step) for lo, hi, step in sides)))
    return Bits(fields), sides, points


@pytest.mark.parametrize("method", SKETCHES)
@given(case=boxes([1]))
def test_a_box_its_dnf_and_its_points(method, case):
    universe, sides, points = case
    box = Box(sides)
    assert len(box.to_dnf(universe)) <= np.prod([2 * field.width for field in universe.fields])
    assert (
        sketch_of(method, universe, [box])
        == sketch_of(method, universe, [box.to_dnf(universe)])
        == sketch_of(method, universe, points)
    )


@pytest.mark.parametrize("method", SKETCHES)
@given(case=boxes([1, 2, 3, 4, 5, 6, 7, 12, 40]))
def test_a_progression_its_dnf_and_its_points(method, case):
    universe, sides, points = case
    steps = Progression(sides)
    assert (
        sketch_of(method, universe, [steps])
        == sketch_of(method, universe, [steps.to_dnf(universe)])
        == sketch_of(method, universe, points)
    )


@pytest.mark.parametrize("method", SKETCHES)
@given(seed=st.integers(0, 999), equations=st.integers(0, 9))
def test_an_affine_space_its_dnf_and_its_points(method, seed, equations):
    rng, universe = np.random.default_rng(seed), Bits(8)
    a, b = rng.integers(0, 2, (equations, 8)), rng.integers(0, 2, equations)
    points = [x for x in range(256) if (a @ np.unpackbits(np.uint8([x])) % 2 == b).all()]
    space = AffineSpace(np.vstack([a, a[:2]]), np.concatenate([b, b[:2]]))
    assert (
        sketch_of(method, universe, [space])
        == sketch_of(method, universe, [Dnf(space.terms(universe))])
        == sketch_of(method, universe, points)
    )


@given(case=boxes([1, 2, 4]))
def test_a_box_as_a_short_cnf(case):
    universe, sides, points = case
    formula = Box(sides).to_cnf(universe)
    assert len(formula.clauses) <= 3 * universe.width
    assert cnf_points(list(formula.clauses), universe.width) == sorted(map(universe.encode, points))


@pytest.mark.parametrize("method", SKETCHES)
@settings(max_examples=8)
@given(seed=st.integers(0, 999), clauses=st.integers(0, 30), xors=st.integers(0, 2))
def test_a_cnf_its_dnf_and_its_points(method, seed, clauses, xors):
    rng, universe = random.Random(seed), Bits(9)
    formula = random_terms(rng, 8, clauses, 3), random_terms(rng, 8, xors, 4)
    points = cnf_points(formula[0], 9, formula[1])
    as_dnf = Dnf(map(universe.assignment, points))
    assert (
        sketch_of(method, universe, [Cnf(*formula)])
        == sketch_of(method, universe, [as_dnf])
        == sketch_of(method, universe, points)
    )


@pytest.mark.parametrize("method", [Minimum, Bucketing])
def test_cnfs_join_other_sets_in_one_union(method):
    rng, universe = random.Random(3), Bits(11)
    formulas, terms = [random_terms(rng, 11, 14, 3) for _ in range(3)], random_terms(rng, 11, 4, 5)
    points = {
        *dnf_points(terms, 11),
        *range(100, 300),
        *(x for f in formulas for x in cnf_points(f, 11)),
    }
    assert sketch_of(
        method, universe, [Dnf(terms), *map(Cnf, formulas), Range(100, 299)]
    ) == sketch_of(method, universe, points)


def test_a_projection_counts_only_its_variables():
    clauses = random_terms(random.Random(4), 10, 22, 3)
    shown = {(x >> 8 & 1, x >> 5 & 1, x >> 3 & 1, x & 1) for x in cnf_points(clauses, 10)}
    sketch = filled(
        Minimum(universe=Bits.over([2, 5, 7, 10])), [Cnf(clauses, projection=[10, 2, 5, 7])]
    )
    assert sketch.estimate().value == len(shown)


@pytest.mark.parametrize("method", [Minimum, Bucketing])
def test_large_boxes_equal_their_expansion(method):
    rng, universe = np.random.default_rng(5), Bits({"a": 20, "b": 70})
    corners = np.sort(rng.integers(0, 2**20, (2, 4, 2)), axis=0)
    many = Boxes(*corners)
    assert filled(method(0.3, universe=universe), many) == filled(
        method(0.3, universe=universe), [Dnf(many.terms(universe))]
    )


def test_a_large_step_in_a_large_range():
    assert within(
        filled(Minimum(universe=Bits(64)), [Range(5, 10**15, 1001)]).estimate().value,
        len(range(5, 10**15, 1001)),
    )


@pytest.mark.parametrize("bits", [30, 64, 100])
def test_long_progressions_equal_their_points(bits):
    start, universe = 2 ** (bits - 1) - 10**7, Bits({"a": bits, "b": 5})
    sides = (start, start + 3 * 10**7, 2002), (1, 30, 7)
    points = list(itertools.product(*(range(lo, hi + 1, step) for lo, hi, step in sides)))
    assert filled(Minimum(0.5, universe=universe), [Progression(sides)]) == filled(
        Minimum(0.5, universe=universe), points
    )


@pytest.mark.parametrize("bits", [63, 64, 65, 66])
def test_a_step_across_a_whole_word(bits):
    whole, middle = Range(5, 2**bits - 1, 77), 5 + 77 * (2**bits // 200)
    sketch = filled(Minimum(0.3, universe=Bits(bits)), [whole])
    assert {value % 77 for value in sketch.sample(100)} == {5}
    parts = [Range(5, middle, 77), Range(middle, 2**bits - 1, 77)]
    assert sketch == filled(Minimum(0.3, universe=Bits(bits)), parts)


def test_named_fields_dates_and_free_fields():
    universe = Bits([Field("day", 32, True, "date"), Field("port", 4)])
    sketch = filled(
        Minimum(universe=universe), [Box({"day": (dt.date(1969, 12, 30), dt.date(1970, 1, 2))})]
    )
    assert sketch.estimate().value == 4 * 16


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: Range(5, 4), "reversed"),
        (lambda: Range(0, 256), "outside its field"),
        (lambda: Range(-1, 3), "outside its field"),
        (lambda: Range(0, 2.5), "must be an integer"),
        (lambda: Range(0, 9, 0), "step"),
        (lambda: Dnf([[9]]), "variable 9"),
        (lambda: Dnf([[0]]), "0 is not a literal"),
        (lambda: Cnf([[9]]), "variable 9"),
        (lambda: Box([(0, 1), (0, 1)]), "dimensions"),
        (lambda: AffineSpace([[2]], [0]), "0s and 1s"),
        (lambda: Bits(3, weights={1: 1.5}), r"in \[0, 1\]"),
    ],
)
def test_wrong_sets_are_refused(make, said):
    with pytest.raises(F0Error, match=said):
        Minimum(universe=Bits(8)).add(make())


def test_a_contradictory_term_is_empty_and_no_literal_is_everything():
    assert filled(Minimum(universe=Bits(5)), [Dnf([[1, 2, -1]])]).estimate().value == 0
    assert filled(Minimum(universe=Bits(5)), [Dnf([[]])]).estimate().value == 32


WEIGHTED = [
    ([[1, 2, 3], [1, -5]], {1: "2/3", 2: "3/4"}),
    ([[1, 2], [-3, 4], [5]], {1: 1, 2: "0.3", 3: 0, 4: "0.1", 5: 0}),
    ([[1, 2], [1, 3, 4]], {1: "1e-6", 2: "1e-6", 3: "1e-3", 4: "1e-3"}),
    ([[-1], [2]], {1: "0.999999999999", 2: "1e-12"}),
    ([[1], [-2]], {1: 0, 2: 1}),
]


@pytest.mark.parametrize("method", [Minimum, Bucketing, Sampling])
@pytest.mark.parametrize(("terms", "weights"), WEIGHTED)
def test_weighted_dnf_gives_its_probability(method, terms, weights):
    sketch = filled(method(0.05, 0.001, universe=Bits(6, weights=weights)), [Dnf(terms)])
    assert within(sketch.estimate().value, dnf_probability(terms, weights))


def test_a_weighted_xor_system():
    sketch = filled(
        Minimum(universe=Bits(3, weights={1: 0.1, 2: 0.2})), [AffineSpace.from_xors([[1, 2]])]
    )
    assert within(sketch.estimate().value, Fraction(26, 100))


def test_a_weight_too_small_for_64_bits_is_refused():
    with pytest.raises(F0Error, match="rounding"):
        Minimum(universe=Bits(2, weights={1: "1e-19"}))
