"""The error over many seeds, against exact answers."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from typing import Any

import numpy as np

from benchmarks import inputs
from benchmarks.harness import Setting, heading, row
from f0beam.sketches import (
    AffineSpace,
    Bits,
    Box,
    Bucketing,
    Cnf,
    Dnf,
    Estimation,
    Minimum,
    Range,
    Sampling,
)

DELTA = 0.05
Case = tuple[Bits | None, Any, Fraction | int]  # universe, what is added, the truth


def satisfied(terms: list[list[int]], variables: int) -> np.ndarray:
    """Which assignments satisfy a DNF, with an axis for each variable."""
    table = np.zeros((2,) * variables, bool)
    for term in terms:
        fixed = {abs(literal): int(literal > 0) for literal in term}
        table[tuple(fixed.get(v + 1, slice(None)) for v in range(variables))] = True
    return table


def _grid(sides: list[list[tuple[int, ...]]]) -> Case:
    table = np.zeros((4096, 4096), bool)
    for box in sides:
        table[tuple(slice(lo, hi + 1, *step) for lo, hi, *step in box)] = True
    return Bits({"x": 12, "y": 12}), list(map(Box, sides)), int(table.sum())


@functools.cache
def set_cases() -> dict[str, Case]:
    rng, terms = np.random.default_rng(0), inputs.terms(22, np.full(200, 9))
    corners = np.sort(rng.integers(0, 4096, (12, 2, 2))).tolist()
    starts = (np.arange(300) * 10**6 + rng.integers(0, 10**5, 300)).tolist()
    weights = {v: Fraction(1, 100 + v) for v in range(1, 13)}
    failing = math.prod(1 - weights[v] * weights[v + 6] for v in range(1, 7))
    clauses = inputs.terms(22, np.full(40, 3))
    return {
        "sequential integers": (Bits(32), [Range(0, 10**7 - 1)], 10**7),
        "one subspace": (
            Bits(64),
            [AffineSpace.from_xors([[v, v + 30] for v in range(1, 30)])],
            2**35,
        ),
        "300 ranges": (Bits(32), [Range(lo, lo + 9999) for lo in starts], 3 * 10**6),
        "12 boxes": _grid([[tuple(side) for side in box] for box in corners]),
        "12 progressions": _grid(
            [[(*side, 3 + n % 4) for side in box] for n, box in enumerate(corners)]
        ),
        "DNF": (Bits(22), [Dnf(terms)], int(satisfied(terms, 22).sum())),
        "weighted DNF": (
            Bits(12, weights=weights),
            [Dnf([[v, v + 6] for v in range(1, 7)])],
            1 - failing,
        ),
        "CNF": (
            Bits(22),
            [Cnf(clauses)],
            int((~satisfied([[-v for v in c] for c in clauses], 22)).sum()),
        ),
    }


@functools.lru_cache(maxsize=1)
def _case(name: str | int) -> Case:
    return set_cases()[name] if isinstance(name, str) else (None, np.arange(name), name)


def _ratio(method: Any, name: str | int, epsilon: float, seed: int) -> float:
    universe, values, truth = _case(name)
    sketch = method(epsilon, DELTA, seed, universe=universe)
    sketch.update(values)
    return float(Fraction(sketch.estimate().value) / truth)


def ratios(run: Callable[[int], float], seeds: int) -> np.ndarray:
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(run, range(seeds), chunksize=10)))


def _cells(
    setting: Setting, name: str | int, epsilon: float, plan: dict[Any, int]
) -> Iterator[str]:
    for method, seeds in plan.items():
        if not seeds:
            yield ""
            continue
        _ratio(method, name, epsilon, 0)  # before the fork, so that kernels load once
        errors = ratios(functools.partial(_ratio, method, name, epsilon), setting.size(seeds)) - 1
        outside = np.mean((errors > epsilon) | (errors < 1 / (1 + epsilon) - 1))
        bias, spread = errors.mean(), math.sqrt(np.mean(errors**2))
        figures = f"{100 * bias:+.2f} / {100 * spread:.2f} / {100 * outside:.1f}"
        yield figures if len(errors) >= 1000 else f"{figures} ({len(errors)} seeds)"


def accuracy(setting: Setting) -> None:
    legend = "bias / root-mean-square error / runs outside 1 + ε, in %, over 1,000 seeds"
    heading(
        f"Elements at ε = δ = 0.05: {legend}",
        "integers from 0",
        "Minimum",
        "Bucketing",
        "Estimation",
    )
    for size in itertools.takewhile(
        lambda n: n <= setting.size(10**7), (10**power for power in range(8))
    ):
        row(
            f"{size:,}",
            *_cells(setting, size, 0.05, dict.fromkeys((Minimum, Bucketing, Estimation), 1000)),
        )
    heading(
        f"Sets at ε = 0.1 (CNF: 0.8), δ = 0.05: {legend}",
        "set",
        "Minimum",
        "Bucketing",
        "Estimation",
        "Sampling",
    )
    for name in set_cases():
        if name == "CNF":
            plan, epsilon = {Minimum: 200, Bucketing: 200, Estimation: 20, Sampling: 0}, 0.8
        else:
            plan, epsilon = {Minimum: 1000, Bucketing: 1000, Estimation: 40, Sampling: 1000}, 0.1
        row(name, *_cells(setting, name, epsilon, plan))
