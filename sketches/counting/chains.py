"""From weighted counting to plain counting, by chain formulas (docs/guarantees.md)."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from f0beam.sketches.sets.cnf import Cnf
from f0beam.sketches.sets.dnf import LiteralRows


class Unweighted(NamedTuple):
    """The weighted count is this formula's count times `scale`, within a factor 1 + `error`."""

    formula: Cnf
    scale: Fraction
    error: Fraction


def unweighted(formula: Cnf, shown: Sequence[int], allowed: float) -> Unweighted:
    """A variable whose weights are as k to l gets new variables, which spell a number: under k
    where it is true, and under l where it is false. Ratios are rounded, by at most `allowed` in
    all."""
    counted = set(shown)
    weights = {v: pair for v, pair in (formula.weights or {}).items() if v in counted}
    each = Fraction(math.log1p(allowed) / max(sum(a != b for a, b in weights.values()), 1))
    last, shown = max(formula.variables, *shown), list(shown)
    clauses, scale, error = [], formula.multiplier, Fraction(1)
    for variable, pair in weights.items():
        heavy, (low, high) = variable if pair[0] >= pair[1] else -variable, sorted(pair)
        ratio = _simplest(low / high, each) if low else Fraction(0)
        bits = range(last + 1, last + 1 + (ratio.denominator - 1).bit_length())
        clauses += [*_under(ratio.denominator, bits, heavy), *_under(ratio.numerator, bits, -heavy)]
        scale *= high / ratio.denominator
        error *= max(change := ratio * high / low, 1 / change) if low else 1
        shown, last = shown + list(bits) if bits else shown, last + len(bits)
    joined = LiteralRows.join([formula.clauses, LiteralRows.of(clauses)])
    return Unweighted(Cnf(joined, formula.xors, shown), scale, error - 1)


def _simplest(ratio: Fraction, error: Fraction) -> Fraction:
    """A fraction of few bits within a factor 1 + error."""
    bits = max(ratio.denominator.bit_length() - ratio.numerator.bit_length() - 1, 0)
    while (
        not ratio / (1 + error)
        <= (near := ratio.limit_denominator(1 << bits))
        <= ratio * (1 + error)
    ):
        bits += 1
    return near


def _under(count: int, bits: range, guard: int) -> Iterator[list[int]]:
    """Clauses that say: if `guard`, then the number with these bits, highest first, is under
    `count`."""
    if not count:
        yield [-guard]
        return
    ones: list[int] = []
    for place, variable in enumerate(bits, 1):
        if (count - 1) >> (len(bits) - place) & 1:
            ones.append(-variable)
        else:
            yield [-guard, *ones, -variable]
