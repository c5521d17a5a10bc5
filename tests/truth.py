"""Slow, obvious twins of the fast paths, written from docs/format.md alone."""

import functools
import itertools
import math
from fractions import Fraction
from pathlib import Path

import pyarrow.parquet as pq

from f0beam.sketches import Bucketing, Estimation, Minimum
from f0beam.sketches.kernels import words
from f0beam.sketches.sketch import array_of

ROOT = Path(__file__).parent.parent
SKETCHES = (Minimum, Bucketing, Estimation)
MASK = 2**64 - 1


def draw(key, index):
    word = (key + (index + 1) * 0x9E3779B97F4A7C15) & MASK
    word = ((word ^ word >> 30) * 0xBF58476D1CE4E5B9) & MASK
    word = ((word ^ word >> 27) * 0x94D049BB133111EB) & MASK
    return word ^ word >> 31


class Permutation:
    """x = Gz + c, on integers whose highest bit is variable 1."""

    def __init__(self, seed, repetition, n):
        self.n, self.key = n, draw(draw(seed, 0), repetition)

    def variable(self, v, z):
        """Variable v of the z-th point, in a universe so large that no column is drawn again."""
        row = sum(
            draw(draw(self.key, 1 + w), v - 1) << 64 * w for w in range(z.bit_length() // 64 + 1)
        )
        return ((row & z).bit_count() ^ draw(draw(self.key, 0), v - 1)) & 1

    def _column(self, bit_of):
        return sum((bit_of(v) & 1) << (self.n - 1 - v) for v in range(self.n))

    @functools.cached_property
    def _basis(self):
        basis = {}
        for j in range(self.n):
            for attempt in itertools.count():
                slot, shift = ((attempt << 32) + j, 0) if attempt else (1 + j // 64, j % 64)
                key = draw(self.key, slot)
                column = self._column(lambda v, key=key, shift=shift: draw(key, v) >> shift)
                rest, z = self._reduce(basis, column, 1 << j)
                if rest:
                    basis[rest.bit_length()] = rest, z
                    break
        return basis, self._column(lambda v: draw(draw(self.key, 0), v))

    @staticmethod
    def _reduce(basis, x, z):
        while x.bit_length() in basis:
            column, combination = basis[x.bit_length()]
            x, z = x ^ column, z ^ combination
        return x, z

    def __call__(self, x):
        basis, offset = self._basis
        return self._reduce(basis, x ^ offset, 0)[1]


permutation = functools.cache(Permutation)


def state(sketch):
    """(values, limit) of each of a sketch's lists."""
    lists = array_of(sketch).lists()
    return [(words.to_ints(lists.at(i)), lists.limit(i)) for i in range(len(lists))]


def trimmed(sketch, hashes):
    """What a Minimum or Bucketing list holds of these hash values."""
    ordered = sorted(set(hashes))
    if len(ordered) < sketch.threshold:
        return ordered, None
    limit = ordered[sketch.threshold - 1]
    limit = 1 << limit.bit_length() - 1 if isinstance(sketch, Bucketing) else limit
    return [z for z in ordered if z < limit], limit


def expected_state(sketch, points):
    n, seed = sketch.universe.width, sketch.seed
    if isinstance(sketch, Estimation):
        depths = (
            min(map(permutation(seed, r, n), points)).bit_length() for r in range(sketch.threshold)
        )
        return [
            ([r << 39 | d for r, d in enumerate(depths)] if points else [], sketch.threshold << 39)
        ]
    return [
        trimmed(sketch, map(permutation(seed, r, n), points)) for r in range(sketch.repetitions)
    ]


def is_true(literal, point, n):
    return bool(point >> (n - abs(literal)) & 1) == (literal > 0)


def dnf_points(terms, n):
    return [x for x in range(1 << n) if any(all(is_true(v, x, n) for v in term) for term in terms)]


def cnf_points(clauses, n, xors=()):
    return [
        x
        for x in range(1 << n)
        if all(any(is_true(v, x, n) for v in clause) for clause in clauses)
        and all(sum(is_true(v, x, n) for v in row) % 2 for row in xors)
    ]


def dnf_probability(terms, weights):
    """By Shannon's expansion."""
    if not terms or not all(terms):
        return Fraction(bool(terms))
    v = abs(terms[0][0])
    p = Fraction(weights.get(v, "1/2"))
    given = [
        [[x for x in term if x != literal] for term in terms if -literal not in term]
        for literal in (v, -v)
    ]
    return p * dnf_probability(given[0], weights) + (1 - p) * dnf_probability(given[1], weights)


def covered(ranges):
    """The integers in a union of inclusive ranges."""
    total, reached = 0, None
    for lo, hi in sorted(ranges):
        lo = lo if reached is None else max(lo, reached + 1)
        if hi >= lo:
            total, reached = total + hi - lo + 1, hi
    return total


def random_terms(rng, n, count, width):
    return [
        [v * rng.choice((1, -1)) for v in rng.sample(range(1, n + 1), width)] for _ in range(count)
    ]


def pigeonhole(holes):
    """Clauses that put one pigeon too many in the holes, which no solver refutes soon."""
    pigeons = [[p * holes + h + 1 for h in range(holes)] for p in range(holes + 1)]
    pairs = itertools.combinations(pigeons, 2)
    return pigeons + [[-a[h], -b[h]] for a, b in pairs for h in range(holes)]


def within(value, truth, epsilon=0.05):
    factor = 1 + Fraction(epsilon)
    return Fraction(truth) / factor <= Fraction(value) <= Fraction(truth) * factor


def filled(sketch, values):
    sketch.update(values)
    return sketch


def stored(path):
    return pq.read_table(path).to_pylist()


def brute_force(formula, variables=7):
    count = max(variables, formula.variables)
    shown = formula.projection.labels if formula.projection else range(1, count + 1)
    clauses, xors, weights = list(formula.clauses), list(formula.xors), formula.weights or {}
    points = map(set, itertools.product(*((v, -v) for v in range(1, count + 1))))
    models = {
        tuple(v in point for v in shown)
        for point in points
        if not any(map(point.isdisjoint, clauses))
        and all(sum(v in point for v in x) % 2 for x in xors)
    }
    each = (
        math.prod(weights.get(v, (1, 1))[not true] for v, true in zip(shown, m, strict=True))
        for m in models
    )
    return formula.multiplier * sum(each)
