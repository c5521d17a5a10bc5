"""The paper's constants, its properties P1 to P3, and the independence of each hash family."""

import collections
import itertools
import math
import random

import numpy as np
import pytest
from truth import SKETCHES, dnf_points, filled, permutation, random_terms, state, within

from f0beam.sketches import Bits, Bucketing, Dnf, Estimation, Minimum
from f0beam.sketches.hashing import affine, polynomial
from f0beam.sketches.hashing.elements import hash_column, murmur_seed
from f0beam.sketches.kernels import polynomials
from f0beam.sketches.sketch import array_of

N = 10
TERMS = random_terms(random.Random(0), N, 8, 4)
POINTS = dnf_points(TERMS, N)


def apply(columns, offset, x, n):
    """Ax + b, where variable 1 is the highest bit of x."""
    for v, column in enumerate(columns):
        offset ^= column * (x >> (n - 1 - v) & 1)
    return offset


def drawn(family, repetition, m):
    key = affine.stream_keys(family, 0, repetition, 1)[0]
    make, bits = (
        (affine.toeplitz, N + 2 * m - 1)
        if family == "toeplitz"
        else (affine.dense_xor, (N + 1) * m)
    )
    columns, offset = make(affine.random_bits(key, bits), N, m)
    return lambda x: apply(columns, offset, x, N)


def paper(method, family=None):
    return filled(method(1, 0.5, universe=Bits(N), profile="paper", family=family), [Dnf(TERMS)])


@pytest.mark.parametrize("method", SKETCHES)
def test_constants(method):
    sketch = method(0.1, 0.05, profile="paper")
    assert (sketch.threshold, sketch.repetitions) == (9600, 152)


@pytest.mark.parametrize("family", ["toeplitz", "xor"])
def test_p1_bucketing_holds_the_first_small_cell(family):
    sketch, estimates = paper(Bucketing, family), []
    for repetition, (values, _) in enumerate(state(sketch)):
        hashes = list(map(drawn(family, repetition, N), POINTS))
        cells = ([h for h in hashes if h >> (N - level) == 0] for level in range(N + 1))
        level, cell = next(
            (m, cell) for m, cell in enumerate(cells) if len(cell) < sketch.threshold
        )
        estimates.append(len(cell) << level)
        hashed = array_of(sketch).algorithm.choose_hash_functions()
        assert sorted(hashed.hash_value(repetition, z) for z in values) == sorted(cell) or not cell
    assert sketch.estimate().value == sorted(estimates)[len(estimates) // 2]


@pytest.mark.parametrize("family", ["toeplitz", "xor"])
def test_p2_minimum_holds_the_smallest_hashes(family):
    sketch, estimates = paper(Minimum, family), []
    hashed = array_of(sketch).algorithm.choose_hash_functions()
    for repetition, (values, limit) in enumerate(state(sketch)):
        smallest = sorted(map(drawn(family, repetition, 3 * N), POINTS))[: sketch.threshold]
        assert [hashed.hash_value(repetition, z) for z in (*values, limit)] == smallest
        estimates.append(sketch.threshold * 2 ** (3 * N) / smallest[-1])
    assert sketch.estimate().value == round(sorted(estimates)[len(estimates) // 2])


def test_p3_estimation_holds_the_most_zeros_on_sets():
    sketch = paper(Estimation)
    ((codes, _),) = state(sketch)
    assert len(codes) == (sketch.threshold + 1) * sketch.repetitions
    for register in range(0, len(codes), 17):
        assert (
            codes[register]
            == register << 39 | min(map(drawn("xor", register, N + 12), POINTS)).bit_length()
        )
    assert within(sketch.estimate().value, len(POINTS), 1)


def multiply(a, b, width, modulus):
    product = 0
    for _ in range(width):
        product ^= a * (b & 1)
        a, b = (a << 1) ^ (a >> width - 1) * (1 << width | modulus), b >> 1
    return product


def test_p3_estimation_holds_the_most_trailing_zeros_on_elements():
    sketch = filled(Estimation(0.8, 0.9, profile="paper"), range(300))
    ((codes, _),) = state(sketch)
    table = polynomial.coefficients(0, len(codes), math.ceil(10 * math.log2(1 / 0.8)))
    for register in range(0, len(codes), 100):
        zeros = []
        for x in hash_column(list(range(300)), murmur_seed(0)).hashes.tolist():
            value = 0
            for coefficient in table[:, register].tolist():
                value = multiply(value, x, 64, 0b11011) ^ coefficient
            zeros.append((value & -value).bit_length() - 1)
        assert codes[register] == register << 39 | 64 - max(zeros)
    assert within(sketch.estimate().value, 300, 0.8)


def assert_uniform(functions, points, size, outcomes):
    """Every `size` distinct points get each of so many joint values equally often."""
    for chosen in itertools.combinations(range(points), size):
        counts = collections.Counter(tuple(values[x] for x in chosen) for values in functions)
        assert (len(counts), len(set(counts.values()))) == (outcomes, 1)


def tables(make, bits, n, m):
    return [[apply(*make(seed, n, m), x, n) for x in range(1 << n)] for seed in range(1 << bits)]


@pytest.mark.parametrize(("n", "m"), [(3, 3), (2, 6)])
def test_toeplitz_hashes_are_pairwise_independent(n, m):
    assert_uniform(tables(affine.toeplitz, n + 2 * m - 1, n, m), 1 << n, 2, 4**m)


def test_dense_xor_hashes_are_3_wise_independent():
    assert_uniform(tables(affine.dense_xor, 12, 3, 3), 8, 3, 8**3)


def test_affine_permutations_are_3_wise_independent():
    invertible = [table for table in tables(affine.dense_xor, 12, 3, 3) if len(set(table)) == 8]
    assert_uniform(invertible, 8, 3, 8 * 7 * 6)


def test_the_default_family_draws_every_permutation_alike():
    rows = affine.HashFamily("permutation", 0, 3, 3).matrices(range(67_200), True).rows
    counts = np.array(list(collections.Counter(map(bytes, rows)).values()))
    assert len(counts) == 168 * 8
    assert ((counts - 50) ** 2 / 50).sum() < 1343 + 4 * math.sqrt(2 * 1343)  # chi-squared
    assert sorted(map(permutation(0, 5, 3), range(8))) == list(range(8))


@pytest.mark.parametrize("independence", [2, 3, 4])
def test_polynomials_are_s_wise_independent(independence):
    coefficients = np.array(
        list(itertools.product(range(8), repeat=independence)), np.uint64
    ).T.copy()
    values = np.empty((8, coefficients.shape[1]), np.uint64)
    for x in range(8):
        polynomials.evaluate(
            coefficients, np.uint64(x), 3, np.uint64(0b11), np.empty((8, 256), np.uint64), values[x]
        )
    assert_uniform(values.T.tolist(), 8, independence, 8**independence)
