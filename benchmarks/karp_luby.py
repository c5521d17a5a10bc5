"""The Karp–Luby estimator, with the stopping rule of Dagum, Karp, Luby and Ross.

A trial picks a term by its size and a model of it, and succeeds if no earlier term has that model.
Variables are drawn only when a term looks at them.
"""

import math

import numba
import numpy as np


@numba.njit(cache=True)
def _trials(
    literals: np.ndarray,
    starts: np.ndarray,
    shares: np.ndarray,
    variables: int,
    wanted: int,
    most: int,
) -> int:
    np.random.seed(0)
    drawn, values = np.zeros(variables + 1, np.int64), np.zeros(variables + 1, np.bool_)
    trials = successes = work = 0
    while successes < wanted:
        if work > most:
            return -1
        trials += 1
        chosen = np.searchsorted(shares, np.random.random() * shares[-1])
        for literal in literals[starts[chosen] : starts[chosen + 1]]:
            drawn[abs(literal)], values[abs(literal)] = trials, literal > 0
        first = 0
        while first < chosen:
            at = starts[first]
            while at < starts[first + 1]:
                variable = abs(literals[at])
                if drawn[variable] != trials:
                    drawn[variable], values[variable] = trials, np.random.random() < 0.5
                if values[variable] != (literals[at] > 0):
                    break
                at += 1
            if at == starts[first + 1]:
                break
            first += 1
        successes += first == chosen
        work += first + 1
    return trials


def log2_count(terms: list[list[int]], variables: int, epsilon: float, delta: float) -> float:
    """Of terms that repeat no variable; NaN if it gives up."""
    widths = np.array([len(term) for term in terms])
    shares = np.cumsum(np.exp2(widths.min() - widths))
    relative = epsilon / (1 + epsilon)
    wanted = math.ceil(1 + (1 + relative) * 4 * (math.e - 2) * math.log(2 / delta) / relative**2)
    starts = np.concatenate([[0], np.cumsum(widths)])
    trials = _trials(np.concatenate(terms), starts, shares, variables, wanted, 10**10)
    return (
        math.log2(shares[-1] * wanted / trials) + variables - widths.min()
        if trials > 0
        else math.nan
    )
