"""Intersections, differences and Jaccard similarity from sketches (docs/guarantees.md)."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from f0beam.sketches import tails, words
from f0beam.sketches.errors import F0Error
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.kernels.lists import REGISTERS
from f0beam.sketches.lists import Lists
from f0beam.sketches.parameters import Spec
from f0beam.sketches.sketch import Sketch

_SYMBOLS: dict[str, Callable[[set[int], set[int]], set[int]]] = {
    "&": operator.and_,
    "|": operator.or_,
    "-": operator.sub,
    "^": operator.xor,
}


@dataclass(frozen=True, repr=False, eq=False)
class Expression:
    """Sketches joined by `&`, `-`, `|` and `^`, as they were when it was written.

    The error is a share of the largest operand, not of the result, so the interval of `estimate()`
    is wide for a small overlap.
    """

    _spec: Spec
    _operands: tuple[Sketch, ...]
    _tree: Any  # an operand's number, or (symbol, left, right)

    @staticmethod
    def of(value: "Sketch | Expression") -> "Expression":
        if isinstance(value, Expression):
            return value
        if not isinstance(value, Sketch) or value._column.spec.rule.kind == REGISTERS:
            raise F0Error(
                "set algebra needs Minimum or Bucketing sketches, which hold a sample of their "
                f"members; this is {type(value).__name__}"
            )
        return Expression(value._column.spec, (value.copy(),), 0)

    def _join(self, symbol: str, other: "Sketch | Expression") -> "Expression":
        right = Expression.of(other)
        operands = self._operands + right._operands
        spec = functools.reduce(operator.or_, operands)._column.spec  # refuses a mismatch

        def shifted(tree: Any) -> Any:
            if isinstance(tree, int):
                return tree + len(self._operands)
            return tree[0], shifted(tree[1]), shifted(tree[2])

        return Expression(spec, operands, (symbol, self._tree, shifted(right._tree)))

    def __and__(self, other: "Sketch | Expression") -> "Expression":
        return self._join("&", other)

    def __sub__(self, other: "Sketch | Expression") -> "Expression":
        return self._join("-", other)

    def __or__(self, other: "Sketch | Expression") -> "Expression":
        return self._join("|", other)

    def __xor__(self, other: "Sketch | Expression") -> "Expression":
        return self._join("^", other)

    def __repr__(self) -> str:
        return f"<Expression of {len(self._operands)} sketches: {self.estimate()!r}>"

    def estimate(self) -> Estimate:
        return self._estimate(self._spec.parameters.delta)

    def _lists(self) -> list[Lists]:
        columns = [operand.copy()._column for operand in self._operands]
        for column in columns:
            column.adopt(self._spec, "")
        return [column.lists() for column in columns]

    def _estimate(self, delta: float) -> Estimate:
        spec, lists = self._spec, self._lists()
        parameters, family = spec.parameters, spec.method._family(spec)
        scale = Fraction(1, 1 << spec.width) if parameters.weighted else Fraction(1)
        tail = tails.poisson if spec.family == "ideal" else tails.cantelli
        chance = _chance(tail, spec.sizes.threshold, spec.lists, len(lists), delta)
        triples, seen = [], 0
        for repetition in range(spec.lists):
            limits = [limit for each in lists if (limit := each.limit(repetition)) is not None]
            values = _evaluate(self._tree, [set(words.to_ints(e.at(repetition))) for e in lists])
            if not limits:
                size = len(values) * scale
                if not (parameters.weighted and values):
                    return Estimate.exactly(0.0 if parameters.weighted else len(values))
                return Estimate.around(size, parameters)
            limit = min(limits)
            level, cell = family.cell(repetition, limit)
            held, inside = (sum(z < bound for z in values) for bound in (limit, cell))
            lower, upper = _mean_bounds(tail, inside, chance)
            size = (
                Fraction(held << spec.width, limit)
                if family.bijective
                else Fraction(inside << level)
            )
            most = Fraction(upper) * (1 << level) if chance else Fraction(1 << spec.width)
            triples.append((size, Fraction(lower) * (1 << level), most))
            seen = max(seen, held)
        size, low, high = (sorted(part)[len(part) // 2] for part in zip(*triples, strict=True))
        slack = Fraction(math.exp(spec.universe.rounding)) if spec.universe else 1
        low, high = min(low, size) / slack, max(high, size) * slack
        return Estimate.between(size * scale, low * scale, high * scale, parameters, seen)


def _evaluate(tree: Any, sets: Sequence[set[int]]) -> set[int]:
    if isinstance(tree, int):
        return sets[tree]
    return _SYMBOLS[tree[0]](_evaluate(tree[1], sets), _evaluate(tree[2], sets))


@functools.lru_cache(maxsize=64)
def _chance(
    tail: tails.Tail, threshold: int, repetitions: int, operands: int, delta: float
) -> float:
    """What one side of one cell's count may fail with, once the choice of the cell is paid for."""
    allowed, best = tails.allowed_failure(repetitions, delta / 2), 0.0
    for spread in range(64):
        astray = tail(1.5 * threshold * 2**spread, threshold - 1)
        astray += operands * tail(0.75 * threshold / 2**spread, threshold)
        best = max(best, (allowed - astray) / (2 + 2 * spread))
    return best


@functools.lru_cache(maxsize=1 << 14)
def _mean_bounds(tail: tails.Tail, count: int, chance: float) -> tuple[float, float]:
    """Outside these, a mean makes this count less likely than `chance`."""
    if not chance:
        return 0.0, 0.0

    def unlikely(mean: float) -> bool:
        return tail(mean, count) <= chance

    far = count + 2.0
    while not unlikely(far):
        far *= 2
    return tails.boundary(unlikely, 0.0, count) if count else 0.0, tails.boundary(
        unlikely, far, count
    )


class Comparison(NamedTuple):
    """How two unions overlap. Each interval holds the truth but for a chance of delta."""

    union: Estimate
    intersection: Estimate
    only_a: Estimate
    only_b: Estimate
    jaccard: Estimate


def compare(a: Sketch, b: Sketch) -> Comparison:
    """The overlap of two Minimum, or two Bucketing, sketches. Two empty sets have Jaccard 1."""
    first, second = Expression.of(a), Expression.of(b)
    both, half = first & second, (first & second)._spec.parameters.delta / 2
    shared, apart = both._estimate(half), (first ^ second)._estimate(half)

    def share(part: Any, rest: Any, if_empty: float) -> float:
        total = Fraction(part) + Fraction(rest)
        return float(Fraction(part) / total) if total else if_empty

    value = share(shared.value, apart.value, 1.0)
    jaccard = Estimate.exactly(value)
    if not (shared.exact and apart.exact):
        bounds = share(shared.lower, apart.upper, 0.0), share(shared.upper, apart.lower, 1.0)
        jaccard = Estimate(value, *np.clip(bounds, 0, 1).tolist())
    parts = (part.estimate() for part in (both, first - second, second - first))
    return Comparison((a | b).estimate(), next(parts), next(parts), next(parts), jaccard)
