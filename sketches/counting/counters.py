"""The paper's model counters, for CNF and DNF. Each builds the sketch that streaming would."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from f0beam.sketches.bucketing import Bucketing
from f0beam.sketches.column import Column
from f0beam.sketches.counting.dnf import DnfOracle
from f0beam.sketches.counting.oracle import Oracle
from f0beam.sketches.errors import F0Error
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.estimation import Estimation, register_codes
from f0beam.sketches.minimum import Minimum
from f0beam.sketches.parameters import Parameters, Spec
from f0beam.sketches.sets.cnf import Cnf
from f0beam.sketches.sets.dnf import Dnf
from f0beam.sketches.sketch import Sketch
from f0beam.sketches.universe import Bits


@dataclass(frozen=True)
class ModelCount:
    """An estimate, and the calls to the SAT solver (for a DNF, to the affine search) it took."""

    estimate: Estimate
    oracle_calls: int


class _Run:
    """One count: a sketch to fill, and the oracle that fills it."""

    def __init__(
        self,
        method: type[Sketch],
        formula: Cnf | Dnf,
        variables: int | Bits | None,
        *,
        epsilon: float = 0.8,
        delta: float = 0.2,
        seed: int = 0,
        profile: str = "tight",
        family: str | None = None,
        timeout: float | None = None,
    ) -> None:
        if not isinstance(formula, Cnf | Dnf):
            raise F0Error(f"a counter takes a Cnf or a Dnf, not {type(formula).__name__}")
        if isinstance(variables, Bits):
            universe = variables
        else:
            projection = formula.projection if isinstance(formula, Cnf) else None
            universe = projection or Bits(formula.variables if variables is None else variables)
        parameters, self.free = Parameters(epsilon, delta, seed, universe, profile, family), 0
        if isinstance(formula, Cnf):
            from f0beam.sketches.counting.sat import CnfOracle
            from f0beam.sketches.counting.support import shrink

            deadline = None if timeout is None else time.time() + timeout
            formula, universe, self.free = shrink(formula, universe, deadline)
            spec = Spec.of(method, replace(parameters, universe=universe))
            self.oracle: Oracle = CnfOracle(formula, universe, method._family(spec), deadline)
        else:
            spec = Spec.of(method, parameters)
            self.oracle = DnfOracle(Dnf.gather([formula], universe), method._family(spec))
        self.column, (self.threshold, self.repetitions) = Column(spec), spec.sizes
        self.oracle.expect(self.threshold * self.repetitions)

    def by_cells(self, search: Callable[[int, int], int]) -> ModelCount:
        def members(repetition: int) -> tuple[list[int], int | None]:
            return self.oracle.last_cell(
                repetition, search(repetition, self.threshold), self.threshold
            )

        return self.by_lists(members)

    def by_lists(self, find: Callable[[int], tuple[list[int], int | None]]) -> ModelCount:
        for repetition in range(self.repetitions):
            values, limit = find(repetition)
            self.column.pile.add_ints(repetition, values, limit)
            if limit is None and len(values) < self.threshold:
                break  # these are all the models, and the first list says so
        return self.result()

    def result(self) -> ModelCount:
        return ModelCount(self.column.estimate(0).doubled(self.free), self.oracle.calls)


def approx_mc(
    formula: Cnf | Dnf, variables: int | Bits | None = None, **options: Any
) -> ModelCount:
    """ApproxMC: Bucketing, with a linear search for the level.

    `variables` is their number, or a universe; by default, the formula's projection or its highest
    variable. The options are a sketch's (`epsilon=0.8`, `delta=0.2`, `seed`, `profile`, `family`)
    and `timeout`, in seconds, for the SAT solver. All the counters take the same arguments.
    """
    run = _Run(Bucketing, formula, variables, **options)
    return run.by_cells(run.oracle.linear_depth)


def approx_mc2(
    formula: Cnf | Dnf, variables: int | Bits | None = None, **options: Any
) -> ModelCount:
    """ApproxMC2: the estimate of `approx_mc`, by a galloping search."""
    run = _Run(Bucketing, formula, variables, **options)
    return run.by_cells(run.oracle.galloping_depth)


def approx_model_count_min(
    formula: Cnf | Dnf, variables: int | Bits | None = None, **options: Any
) -> ModelCount:
    """ApproxModelCountMin: Minimum, by FindMin."""
    run = _Run(Minimum, formula, variables, **options)
    return run.by_lists(lambda repetition: (run.oracle.find_min(repetition, run.threshold), None))


def approx_model_count_est(
    formula: Cnf | Dnf, variables: int | Bits | None = None, **options: Any
) -> ModelCount:
    """ApproxModelCountEst: Estimation, by FindMaxRange."""
    run = _Run(Estimation, formula, variables, **options)
    depths = []
    for register in range(Estimation._count(run.column.spec)):
        zeros = run.oracle.find_max_range(register)
        if zeros is None:
            return run.result()
        depths.append(run.oracle.family.output - zeros)
    codes = register_codes(np.arange(len(depths)), np.array(depths))
    run.column.pile.add(np.zeros(len(depths), np.int64), codes)
    return run.result()


def flajolet_martin(
    formula: Cnf | Dnf, variables: int | Bits | None = None, **options: Any
) -> ModelCount:
    """FlajoletMartin: 2^r, for the most zeros r that start a model's hash, under one hash.

    The bounds are a factor of 5 to each side, and hold 3 times in 5, whatever epsilon and delta.
    """
    run = _Run(Bucketing, formula, variables, **{**options, "epsilon": 1, "delta": 0.5})
    zeros = run.oracle.find_max_range(0)
    if zeros is None:
        return run.result()
    if run.column.spec.parameters.weighted:
        raise F0Error("FlajoletMartin counts models, and takes no weights")
    rough = Estimate(1 << zeros, max((1 << zeros) // 5, 1), 5 << zeros)
    return ModelCount(rough.doubled(run.free), run.oracle.calls)
