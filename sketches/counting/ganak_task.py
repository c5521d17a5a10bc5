"""A CNF in the terms that Ganak takes: plain clauses, and weights that are doubles.

Each variable's weights become whole numbers, times a factor that stays outside. A number that no
double holds is spelt out by further variables. docs/guarantees.md bounds the error that is left.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from f0beam.sketches.counting.simplify import product
from f0beam.sketches.sets.cnf import Cnf, WeightPair

_DIGITS = 53  # binary ones, of a double
_MOST_SHIFT = 900  # a double's digits can be moved so many places up, with room to spare


class Task:
    """The formula's answer is `scale` times the weighted count of these clauses."""

    def __init__(self, formula: Cnf, shown: Sequence[int]) -> None:
        self._clauses = list(formula.clauses)
        self._shown = list(shown)
        self._last = max(formula.variables, *shown)
        self._weights: dict[int, float] = {}  # by literal; any other weighs 1
        self._signed = formula.is_signed(shown)
        # log2 of the count: what it cannot exceed, and what it would be for a probability.
        self._most = float(len(shown))
        self._likely = 0.0
        for row in formula.xors:
            self._clauses += self._of_xor(row)
        weights = formula.weights or {}
        factors = [self._weigh(v, weights[v]) for v in shown if weights.get(v, (1, 1)) != (1, 1)]
        self.scale = formula.multiplier * product(factors)

    def message(self) -> dict[str, Any]:
        """What `ganak_child.py` reads."""
        weighted = sorted(set(map(abs, self._weights)))
        return {
            "variables": self._last,
            "clauses": self._clauses,
            "shown": self._shown,
            "weights": [[v, self._weights.get(v, 1), self._weights.get(-v, 1)] for v in weighted],
            "signed": self._signed,
            "most": math.ceil(self._most) + 1,
            "likely": round(self._likely),
        }

    def _of_xor(self, row: list[int]) -> Iterator[list[int]]:
        """In pieces of at most four literals, which new variables join."""
        while len(row) > 4:
            self._last += 1
            yield from _odd([*row[:3], -self._last])
            row = [self._last, *row[3:]]
        yield from _odd(row)

    def _weigh(self, variable: int, pair: WeightPair) -> Fraction:
        """Gives the literals whole weights, and returns the factor that was taken out."""
        denominator = math.lcm(pair[0].denominator, pair[1].denominator)
        true, false = (w.numerator * (denominator // w.denominator) for w in pair)
        common = math.gcd(true, false)
        if not common:
            return Fraction(0)
        size = math.log2((abs(true) + abs(false)) // common)
        self._most += size - 1
        self._likely += size
        for literal, whole in ((variable, true // common), (-variable, false // common)):
            # Where weights may cancel, their last digits can be all of the answer.
            self._give(literal, whole if self._signed else _rounded(whole))
        return Fraction(common, denominator)

    def _give(self, literal: int, whole: int) -> None:
        """By Horner's rule: where the literal holds, a model either takes the lowest digits, or
        goes on to a new variable that stands for the others."""
        if not whole:
            self._clauses.append([-literal])
            return
        factor = 1.0 if whole > 0 else -1.0
        whole = abs(whole)
        while True:
            shift = min(_trailing_zeros(whole), _MOST_SHIFT - _DIGITS)
            whole >>= shift
            factor = math.ldexp(factor, shift)
            if whole.bit_length() <= _DIGITS:
                break
            self._weights[literal] = factor
            whole, digits = divmod(whole, 1 << _DIGITS)
            literal = self._either(literal, digits)
            factor = math.ldexp(1, _DIGITS)
        if factor * whole != 1:
            self._weights[literal] = factor * whole

    def _either(self, literal: int, digits: int) -> int:
        """Two new variables, of which one is true where the literal is, and else neither. The
        first weighs `digits`, and the second is returned."""
        low, high = self._last + 1, self._last + 2
        self._last = high
        self._shown += [low, high]
        self._clauses += [[-literal, low, high], [-low, -high], [literal, -low], [literal, -high]]
        self._give(low, digits)
        return high


def _odd(literals: list[int]) -> Iterator[list[int]]:
    """A clause against each assignment in which an even number of them is true."""
    for signs in range(1 << len(literals)):
        if signs.bit_count() % 2 == 0:
            yield [-literal if signs >> at & 1 else literal for at, literal in enumerate(literals)]


def _rounded(whole: int) -> int:
    """To the digits of a double."""
    extra = max(whole.bit_length() - _DIGITS, 0)
    return round(Fraction(whole, 1 << extra)) << extra if extra else whole


def _trailing_zeros(whole: int) -> int:
    return (whole & -whole).bit_length() - 1
