"""An upper bound on a weighted count, from the variables that others determine.

In the encoding of a Bayesian network, the variables of chance determine all the rest. The bound is
then 1, though each of the rest weighs 1 both ways.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction

from f0beam.sketches.counting.simplify import product
from f0beam.sketches.exact.budget import MOST_DEPTH, Budget, OverBudget
from f0beam.sketches.sets.cnf import Cnf

_UNWEIGHTED = Fraction(1), Fraction(1)


def ceiling(formula: Cnf, shown: Sequence[int]) -> Fraction:
    """No answer is larger in size. A variable that is free adds the sum of its weights as a factor,
    and one that earlier variables determine adds only the larger."""
    weights = formula.weights or {}
    sizes = {v: [abs(w) for w in weights.get(v, _UNWEIGHTED)] for v in shown}
    determined: set[int] = set()
    with contextlib.suppress(OverBudget):
        definitions = _Definitions(formula, determined)
        definitions.set_free([v for v in shown if sum(sizes[v]) <= 1])
        for variable in shown:
            definitions.set_free([variable])
    factors = (max(sizes[v]) if v in determined else sum(sizes[v], Fraction(0)) for v in shown)
    return formula.multiplier * product(factors)


class _Definitions:
    """A variable is known once it is set free, or is `determined` by those that are known."""

    def __init__(self, formula: Cnf, determined: set[int]) -> None:
        self._budget = Budget()
        self._budget.spend(2 * len(formula.clauses.literals))
        self._determined = determined
        self._known: set[int] = set()
        self._clauses = [frozenset(clause) for clause in formula.clauses]
        self._unknown = [set(map(abs, clause)) for clause in self._clauses]
        self._holding = defaultdict[int, list[int]](list)
        self._ready = defaultdict[int, list[frozenset[int]]](list)  # in which it alone is unknown
        for place, variables in enumerate(self._unknown):
            for variable in variables:
                self._holding[variable].append(place)
                if len(variables) == 1:
                    self._ready[variable].append(self._clauses[place])

    def set_free(self, variables: Iterable[int]) -> None:
        news = [v for v in variables if v not in self._known]
        while news:
            self._known.update(news)
            touched = {other for variable in news for other in self._learn(variable)}
            news = [v for v in sorted(touched - self._known) if self._is_determined(v)]
            self._determined.update(news)

    def _learn(self, variable: int) -> Iterable[int]:
        """Yields each variable that is now the only unknown one of some clause."""
        for place in self._holding[variable]:
            self._unknown[place].remove(variable)
            if len(self._unknown[place]) == 1:
                (other,) = self._unknown[place]
                self._ready[other].append(self._clauses[place])
                yield other

    def _is_determined(self, variable: int) -> bool:
        """If both its values did, its clauses would hold without it."""
        both = {variable, -variable}
        rests = [clause - both for clause in self._ready[variable] if not both <= clause]
        return not self._is_satisfiable(rests, 0)

    def _is_satisfiable(self, clauses: list[frozenset[int]], depth: int) -> bool:
        self._budget.spend(len(clauses))
        if not clauses or depth > MOST_DEPTH:
            return True
        for literal in min(clauses, key=len):
            left = [clause - {-literal} for clause in clauses if literal not in clause]
            if self._is_satisfiable(left, depth + 1):
                return True
        return False
