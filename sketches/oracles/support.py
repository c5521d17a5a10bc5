"""Independent supports: fewer variables that determine the rest, so that the XORs are shorter."""

import numpy as np

from f0beam.sketches.limits import Limits
from f0beam.sketches.oracles.sat import Solver, renumber
from f0beam.sketches.sets.cnf import Cnf
from f0beam.sketches.sets.universe import Bits

_CONFLICTS = 500  # for one variable; one that needs more simply stays
_MOST_CANDIDATES = 5000


def shrink(formula: Cnf, universe: Bits, limits: Limits) -> tuple[Cnf, Bits, int]:
    """(formula, universe, f): the first count is this formula's over this universe, times 2^f."""
    formula.check(universe)
    occurring = np.abs(np.concatenate([formula.clauses.literals, formula.xors.literals]))
    labels = np.array(universe.labels)
    bound = labels[np.isin(labels, occurring)].tolist() or labels[:1].tolist()
    kept = _padoa(formula, bound, limits) if len(bound) <= _MOST_CANDIDATES else bound
    kept = kept or bound[:1]
    return Cnf(formula.clauses, formula.xors, kept), Bits.over(kept), len(labels) - len(bound)


def _padoa(formula: Cnf, candidates: list[int], limits: Limits) -> list[int]:
    """Drop each variable on which no two models differ that agree on the others still kept."""
    clauses, xors, total = renumber(formula, candidates)
    solver, count = Solver(limits), len(candidates)
    twin_xors = [([variable + total for variable in row], rhs) for row, rhs in xors]
    twins = np.concatenate([clauses, clauses + total * np.sign(clauses)])
    solver.load(twins, xors + twin_xors, 2 * total + count)
    for v in range(1, count + 1):  # variable 2·total + v makes the twins agree on v
        solver.add_clause([-2 * total - v, -v, v + total])
        solver.add_clause([-2 * total - v, v, -v - total])
    kept = []
    # Encoders number a circuit's inputs first, so the last variables are the likeliest to go.
    for v in range(count, 0, -1):
        agreeing = range(2 * total + 1, 2 * total + v)
        if solver.solve([*agreeing, v, -v - total], _CONFLICTS)[0] is not False:
            kept.append(candidates[v - 1])
            solver.add_clause([2 * total + v])
    return kept
