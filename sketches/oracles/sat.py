"""The NP oracle for CNF: CryptoMiniSat, with native XOR clauses, solving incrementally."""

import _thread
import os
from collections.abc import Sequence

import numpy as np

from f0beam.sketches.errors import F0Error
from f0beam.sketches.hashing.affine import HashFamily
from f0beam.sketches.kernels import words
from f0beam.sketches.limits import MAX_SECONDS, Limits, check_time
from f0beam.sketches.oracles.oracle import Oracle
from f0beam.sketches.oracles.sigint import KEEP_SIGINT
from f0beam.sketches.sets.affine import parity
from f0beam.sketches.sets.cnf import Cnf
from f0beam.sketches.sets.universe import Bits

_SLICE = 0.5  # seconds; Python handles Ctrl-C and deadlines between slices
_OPTIONS = {"sls": "0"}  # local search costs each new solver milliseconds, and cannot handle XORs
_CALL_SECONDS = 2e-5  # the least that a call to the solver takes


def _solvers_clock() -> float:
    """The solver holds its time limit against the user time of all threads together, so a slice
    may be over when its own thread has hardly run."""
    return os.times().user


class Solver:
    """One incremental solver, whose calls can be interrupted and heed the limits."""

    def __init__(self, limits: Limits) -> None:
        try:
            import pycryptosat
        except ImportError:
            raise F0Error(
                "a CNF needs the SAT solver pycryptosat, which is not installed: "
                "install f0beam with its extra, [sat]"
            ) from None
        self._solver, self._limits = pycryptosat.Solver(options=_OPTIONS), limits
        self.add_clause, self.add_xor = self._solver.add_clause, self._solver.add_xor_clause

    def load(
        self, clauses: np.ndarray, xors: Sequence[tuple[list[int], int]], variables: int
    ) -> None:
        """`clauses` is flat, with a 0 after each."""
        self.add_clause([variables, -variables])
        if len(clauses):
            ends = np.flatnonzero(clauses == 0)
            if ends[0] == 0 or (np.diff(ends) == 1).any():
                self.add_clause([])
            else:
                self._solver.add_clauses(clauses)
        for row, rhs in xors:
            self.add_xor(row, bool(rhs))

    def solve(
        self, assumptions: list[int], conflicts: int | None = None
    ) -> tuple[bool | None, Sequence[bool]]:
        """(satisfiable, model); the first is None only when the conflicts ran out."""
        while True:
            self._limits.check()
            with KEEP_SIGINT:
                if conflicts is not None:
                    return self._solver.solve(assumptions, confl_limit=conflicts)
                started = _solvers_clock()
                satisfiable, model = self._solver.solve(assumptions, time_limit=_SLICE)
            if satisfiable is not None:
                return satisfiable, model
            if _solvers_clock() - started < 0.9 * _SLICE:  # the solver took a Ctrl-C for itself
                _thread.interrupt_main()


def renumber(
    formula: Cnf, first: Sequence[int]
) -> tuple[np.ndarray, list[tuple[list[int], int]], int]:
    """The arguments of `Solver.load`, with the variables `first` renamed 1, 2, … and no gaps."""
    leading = np.array(first, np.int64)
    occurring = np.abs(np.concatenate([formula.clauses.literals, formula.xors.literals]))
    order = np.concatenate([leading, np.setdiff1d(occurring, leading)])
    names = np.zeros(order.max(initial=0) + 1, np.int64)
    names[order] = np.arange(1, len(order) + 1)
    literals = names[np.abs(formula.clauses.literals)] * np.sign(formula.clauses.literals)
    xors = [
        (names[np.array(row, np.int64)].tolist(), rhs) for row, rhs in map(parity, formula.xors)
    ]
    return np.insert(literals, formula.clauses.starts[1:], 0), xors, max(len(order), 1)


class CnfOracle(Oracle):
    """Bit j of the hash value is an XOR of the universe's variables, tied to a new variable, so a
    cell is a list of assumptions. Each model found is blocked for good and remembered here, so no
    model is found twice in a repetition.
    """

    def __init__(self, formula: Cnf, universe: Bits, family: HashFamily, limits: Limits) -> None:
        super().__init__(family)
        if not formula.is_set:
            raise F0Error(
                "a CNF with weights or a multiplier is no set, so it has no sketch and no union: "
                "count it alone, without --save, or drop its weights with --task mc"
            )
        self._formula, self._limits = renumber(formula, universe.labels), limits
        self._repetition = -1

    def _begin(self, repetition: int) -> None:
        n = self.family.width
        check_time(
            self.family.table_seconds(),
            MAX_SECONDS,
            f"hashing {n:,} variables",
            "project the formula on fewer",
        )
        columns = self.family.matrices(range(repetition, repetition + 1), True).columns[0]
        self._columns, self._rows = columns, words.to_bits(columns, n).T
        self._solver = Solver(self._limits)
        self._solver.load(*self._formula)
        self._repetition, self._tied = repetition, 0
        self._found: list[int] = []
        self._done: list[tuple[int, int]] = []  # (prefix, depth) of the cells found whole

    def expect(self, calls: float) -> None:
        check_time(
            calls * _CALL_SECONDS,
            MAX_SECONDS,
            f"{calls:.2g} calls to the SAT solver",
            "raise epsilon",
        )

    def cell(self, repetition: int, prefix: int, depth: int, most: int) -> list[int]:
        if repetition != self._repetition:
            self._begin(repetition)
        n, base = self.family.width, self._formula[2]
        inside = [z for z in self._found if z >> depth == prefix]
        if len(inside) >= most or any(
            d >= depth and prefix >> (d - depth) == p for p, d in self._done
        ):
            return inside
        while self._tied < n - depth:
            row = self._rows[n - 1 - self._tied]
            self._tied += 1
            self._solver.add_xor(
                [*(np.flatnonzero(row[:n]) + 1).tolist(), base + self._tied], bool(row[n])
            )
        level = n - depth
        assumptions = [
            (base + i) * (1 if prefix >> (level - i) & 1 else -1) for i in range(1, level + 1)
        ]
        variables = np.arange(1, n + 1)
        while len(inside) < most:
            self.calls += 1
            satisfiable, model = self._solver.solve(assumptions)
            if not satisfiable:
                self._done.append((prefix, depth))
                break
            point = np.array((*model[1 : n + 1], True), bool)
            self._solver.add_clause(np.where(point[:n], -variables, variables).tolist())
            inside.append(
                int.from_bytes(np.bitwise_xor.reduce(self._columns[point]).tobytes(), "little")
            )
            self._found.append(inside[-1])
            self.seen = max(self.seen, len(self._found))
            if self.family.bijective and not prefix:
                self.evidence = max(self.evidence, len(inside) << level)
        return inside
