"""What can be settled before any counter runs: units, free variables and independent parts."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from f0beam.sketches.limits import Limits
from f0beam.sketches.oracles.sat import Solver, renumber
from f0beam.sketches.sets.cnf import Cnf, WeightPair

_CONFLICTS = 200  # for one variable of the backbone
_MOST_PROBED = 4000


class Part(NamedTuple):
    """Clauses that share no variable with any other part. Only the variables `shown` count."""

    clauses: list[list[int]]
    xors: list[list[int]]
    shown: list[int]
    projected: bool

    def formula(self, weights: Mapping[int, WeightPair] | None = None) -> Cnf:
        own = weights and {v: weights[v] for v in self.shown if v in weights}
        literals = {sign * v: pair[sign < 0] for v, pair in (own or {}).items() for sign in (1, -1)}
        return Cnf(self.clauses, self.xors, self.shown, weights=literals or None)


def product(factors: Iterable[Fraction]) -> Fraction:
    """Reduced once, at the end, which is far quicker than at each factor."""
    ratios = [factor.as_integer_ratio() for factor in factors]
    return Fraction(math.prod(top for top, _ in ratios), math.prod(bottom for _, bottom in ratios))


def total(variables: Iterable[int], weights: Mapping[int, WeightPair]) -> Fraction:
    """The weight of all assignments to these variables."""
    variables = list(variables)
    weighted = [weights[v][0] + weights[v][1] for v in variables if v in weights]
    return product(weighted) * (1 << len(variables) - len(weighted))


def weight_of(literals: Iterable[int], weights: Mapping[int, WeightPair]) -> Fraction:
    return product(weights[abs(v)][v < 0] for v in literals if abs(v) in weights)


def is_satisfiable(formula: Cnf, limits: Limits) -> bool:
    solver = Solver(limits)
    solver.load(*renumber(formula, []))
    return bool(solver.solve([])[0])


def simplify(formula: Cnf, shown: Sequence[int], limits: Limits) -> tuple[Fraction, list[Part]]:
    """(f, parts): the count over `shown` is f times the parts' counts. Each part has a model.

    The parts come smallest first.
    """
    weights, counted = formula.weights or {}, set(shown)
    units = [
        [sign * v] for v in counted & weights.keys() for sign in (1, -1) if not weights[v][sign > 0]
    ]
    xors, clauses = list(formula.xors), [c for c in map(_tidy, formula.clauses) if c is not None]
    limits.check()
    true = _backbone(Cnf(clauses + units, xors), limits)
    if true is None:
        return Fraction(0), []
    clauses = _propagate(clauses + units, true)
    xors = [row for row in (_xor_given(row, true) for row in xors) if row]
    clauses = _without_pure(clauses, counted | {abs(v) for row in xors for v in row})
    limits.check()
    parts = _components(clauses, xors, counted)
    free = counted - {abs(literal) for literal in true} - {v for part in parts for v in part.shown}
    factor = weight_of((v for v in true if abs(v) in counted), weights) * total(free, weights)
    return formula.multiplier * factor, parts


def _tidy(clause: list[int]) -> list[int] | None:
    """Without repeats; None for a tautology."""
    literals = dict.fromkeys(clause)
    return list(literals) if len(set(map(abs, literals))) == len(literals) else None


def _backbone(formula: Cnf, limits: Limits) -> set[int] | None:
    """Literals that are quickly shown to hold in every model, or None if there is no model."""
    variables = sorted(
        set(map(abs, [*formula.clauses.literals.tolist(), *formula.xors.literals.tolist()]))
    )
    solver = Solver(limits)
    solver.load(*renumber(formula, variables))
    satisfiable, first = solver.solve([])
    if not satisfiable:
        return None
    open_ = set(range(1, len(variables) + 1)) if len(variables) <= _MOST_PROBED else set()
    true, patience = set(), 3
    while open_ and patience:
        place = min(open_)
        open_.remove(place)
        sign = 1 if first[place] else -1
        satisfiable, model = solver.solve([-sign * place], _CONFLICTS)
        patience -= satisfiable is None
        if satisfiable:
            open_ = {other for other in open_ if model[other] == first[other]}
        elif satisfiable is False:
            true.add(sign * variables[place - 1])
    return true


def _propagate(clauses: list[list[int]], true: set[int]) -> list[list[int]]:
    """Adds to `true` what units imply, in a formula that has a model; returns what is left."""
    holding = defaultdict(list)
    for clause in clauses:
        for literal in clause:
            holding[literal].append(clause)
    true.update(clause[0] for clause in clauses if len(clause) == 1)
    waiting = list(true)
    while waiting:
        for clause in holding[-waiting.pop()]:
            left = [literal for literal in clause if -literal not in true]
            if len(left) == 1 and left[0] not in true:
                true.add(left[0])
                waiting += left
    return [[v for v in clause if -v not in true] for clause in clauses if true.isdisjoint(clause)]


def _xor_given(row: list[int], true: set[int]) -> list[int]:
    left = [literal for literal in row if literal not in true and -literal not in true]
    if left and sum(literal in true for literal in row) % 2:
        left[0] = -left[0]
    return left


def _without_pure(clauses: list[list[int]], kept: set[int]) -> list[list[int]]:
    """A hidden variable that has one sign throughout can always satisfy its clauses."""
    for _ in range(8):
        literals = {literal for clause in clauses for literal in clause}
        if not (pure := {v for v in literals if -v not in literals and abs(v) not in kept}):
            break
        clauses = [clause for clause in clauses if pure.isdisjoint(clause)]
    return clauses


def _components(clauses: list[list[int]], xors: list[list[int]], shown: set[int]) -> list[Part]:
    """Those with no shown variable have a model, so they count 1, and are left out."""
    group: dict[int, list[int]] = {}
    for row in clauses + xors:
        own = None
        for variable in map(abs, row):
            other = group.get(variable) or group.setdefault(variable, [variable])
            if own is not None and own is not other:
                own, other = (own, other) if len(own) >= len(other) else (other, own)
                own += other
                group.update(dict.fromkeys(other, own))
            own = own or other
    parts = {}
    for variables in {id(each): each for each in group.values()}.values():
        counted = sorted(shown.intersection(variables))
        parts[id(variables)] = Part([], [], counted, len(counted) < len(variables))
    for row in clauses:
        parts[id(group[abs(row[0])])].clauses.append(row)
    for row in xors:
        parts[id(group[abs(row[0])])].xors.append(row)
    return sorted((p for p in parts.values() if p.shown), key=lambda p: (len(p.shown), p.shown))
