"""FindMaxRange for a CNF under the paper's s-wise independent hashes: polynomials over GF(2^m)."""

import functools
import itertools
import operator
from collections.abc import Sequence

from f0beam.sketches.limits import Limits
from f0beam.sketches.oracles.sat import Solver, renumber
from f0beam.sketches.sets.cnf import Cnf
from f0beam.sketches.sets.universe import Bits

# An element of the field as a circuit computes it: each true variable adds its constant.
Linear = dict[int, int]


def remainder(value: int, modulus: int) -> int:
    while (shift := value.bit_length() - modulus.bit_length()) >= 0:
        value ^= modulus << shift
    return value


def multiply(a: int, b: int, modulus: int) -> int:
    shifted = (a << place for place in range(b.bit_length()) if b >> place & 1)
    return remainder(functools.reduce(operator.xor, shifted, 0), modulus)


@functools.cache
def irreducible(degree: int) -> int:
    """The first polynomial of this degree that has no factor."""
    factors = range(2, 2 << degree // 2)
    return next(m for m in itertools.count(1 << degree) if all(remainder(m, f) for f in factors))


class PolynomialOracle:
    """The powers of x are a circuit, which all polynomials share. Each bit of a hash is then an XOR
    of that circuit's wires. Variable i of the universe is bit i − 1 of x."""

    def __init__(
        self, formula: Cnf, universe: Bits, degree: int, independence: int, limits: Limits
    ) -> None:
        self._formula, self._limits = renumber(formula, universe.labels), limits
        self._degree, self._modulus, self.calls = degree, irreducible(degree), 0
        self._last, self._gates = self._formula[2], dict[tuple[int, int], int]()
        self._sums: list[list[int]] = []
        self._powers = [{v + 1: 1 << v for v in range(universe.width)}]
        for power in range(2, independence):
            half = self._powers[power // 2 - 1]
            square = {wire: multiply(c, c, self._modulus) for wire, c in half.items()}
            self._powers.append(self._times_x(square) if power % 2 else square)

    def _new(self) -> int:
        self._last += 1
        return self._last

    def _times_x(self, element: Linear) -> Linear:
        if len(element) > self._degree:  # a wire for each bit keeps the next product small
            bits = {self._new(): 1 << place for place in range(self._degree)}
            self._sums += [[wire, *_wires(element, bit)] for wire, bit in bits.items()]
            element = bits
        product: Linear = {}
        for (a, left), (b, right) in itertools.product(element.items(), self._powers[0].items()):
            pair = min(a, b), max(a, b)
            wire = (
                a if a == b else self._gates.get(pair) or self._gates.setdefault(pair, self._new())
            )
            product[wire] = product.get(wire, 0) ^ multiply(left, right, self._modulus)
        return product

    def find_max_range(self, coefficients: Sequence[int]) -> int:
        """The most trailing zeros of a model's hash, for a formula that has a model. The
        coefficients start with the constant."""
        solver, value = Solver(self._limits), Linear()
        solver.load(*self._formula[:2], self._last + self._degree)
        for (a, b), gate in self._gates.items():
            for clause in ([-gate, a], [-gate, b], [gate, -a, -b]):
                solver.add_clause(clause)
        for wires in self._sums:
            solver.add_xor(wires, False)
        for coefficient, power in zip(coefficients[1:], self._powers, strict=True):
            for wire, constant in power.items():
                value[wire] = value.get(wire, 0) ^ multiply(coefficient, constant, self._modulus)
        bits = range(self._last + 1, self._last + 1 + self._degree)
        for place, bit in enumerate(bits):
            solver.add_xor([bit, *_wires(value, 1 << place)], bool(coefficients[0] >> place & 1))
        low, high = 0, self._degree
        while low < high:  # the paper's binary search
            middle, self.calls = (low + high + 1) // 2, self.calls + 1
            satisfiable = solver.solve([-bit for bit in bits[:middle]])[0]
            low, high = (middle, high) if satisfiable else (low, middle - 1)
        return low


def _wires(element: Linear, bit: int) -> list[int]:
    return [wire for wire, constant in element.items() if constant & bit]
