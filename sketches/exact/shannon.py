"""The probability of a DNF, by independent components and Shannon's expansion, with a cache."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from fractions import Fraction

from f0beam.sketches.exact.budget import MOST_DEPTH, Budget, OverBudget

Term = frozenset[int]
Terms = frozenset[Term]
_HALF = Fraction(1, 2)


def probability(
    terms: Iterable[Iterable[int]], weights: Mapping[int, Fraction], budget: Budget
) -> Fraction:
    """That a term holds, where each variable is true with its weight, or 1/2. No term may hold a
    literal and its negation."""
    known: dict[Terms, Fraction] = {}

    def of_term(term: Term) -> Fraction:
        weighted = [v for v in term if abs(v) in weights] if weights else ()
        budget.spend(20 + 10 * len(weighted))
        chances = (weights[v] if v > 0 else 1 - weights[-v] for v in weighted)
        return math.prod(chances, start=Fraction(1, 1 << len(term) - len(weighted)))

    def of(formula: Terms, depth: int) -> Fraction:
        if len(formula) <= 1 or frozenset() in formula:
            return of_term(min(formula, key=len)) if formula else Fraction(0)
        if formula not in known:
            if depth > MOST_DEPTH:
                raise OverBudget
            known[formula] = expand(formula, depth + 1)
            budget.spend(known[formula].denominator.bit_length() ** 2 >> 17)
        return known[formula]

    def expand(formula: Terms, depth: int) -> Fraction:
        counts = Counter(itertools.chain.from_iterable(formula))
        budget.spend(100 + counts.total() + 4 * len(formula))
        if shared := frozenset(v for v, count in counts.items() if count == len(formula)):
            return of_term(shared) * of(frozenset(term - shared for term in formula), depth)
        if len(parts := _components(formula, budget)) > 1:
            return 1 - math.prod((1 - of(part, depth) for part in parts), start=Fraction(1))
        variable = max(map(abs, counts), key=lambda v: (counts[v] + counts[-v], -v))
        true, false = (of(_given(formula, v, budget), depth) for v in (variable, -variable))
        return false + weights.get(variable, _HALF) * (true - false)

    return of(frozenset(map(frozenset, terms)), 0)


def _components(formula: Terms, budget: Budget) -> list[Terms]:
    """Groups of terms that share no variable with another group."""
    holding: dict[int, list[Term]] = {}
    for term in formula:
        for literal in term:
            holding.setdefault(abs(literal), []).append(term)
    parts = []
    while holding:
        found, waiting = set[Term](), [next(iter(holding))]
        while waiting:
            if news := set(holding.pop(waiting.pop(), ())) - found:
                found |= news
                waiting += set(map(abs, frozenset().union(*news)))
        parts.append(frozenset(found))
    budget.spend(10 * len(parts))
    return parts


def _given(formula: Terms, literal: int, budget: Budget) -> Terms:
    """What is left once the literal is true, without the terms that a shortened one implies."""
    shortened = [term - {literal} for term in formula if literal in term]
    others = [term for term in formula if literal not in term and -literal not in term]
    budget.spend(len(shortened) * len(others) // 6)
    return frozenset(shortened + [t for t in others if not any(map(t.issuperset, shortened))])
