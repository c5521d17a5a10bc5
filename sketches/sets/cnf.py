"""Formulas in conjunctive normal form, with XOR clauses."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from f0beam.sketches.errors import F0Error
from f0beam.sketches.hashing.affine import Family
from f0beam.sketches.sets.batch import Batch, StructuredSet
from f0beam.sketches.sets.dnf import Rows
from f0beam.sketches.universe import Bits

if TYPE_CHECKING:
    from f0beam.sketches.counting.sat import CnfOracle

_MOST_SHARES = 32


class Cnf(StructuredSet):
    """The assignments that satisfy every clause: `Cnf([[1, -2], [3]])` is (x1 ∨ ¬x2) ∧ x3.

    In each list of `xors`, an odd number of literals is true. With a `projection`, only those
    variables count, and the universe is `Bits.over(projection)`.
    """

    def __init__(
        self,
        clauses: Iterable[Iterable[int]],
        xors: Iterable[Iterable[int]] = (),
        projection: Iterable[int] | None = None,
    ) -> None:
        self.clauses, self.xors = Rows.of(clauses), Rows.of(xors)
        self.projection = None if projection is None else Bits.over(projection)

    def __repr__(self) -> str:
        return f"Cnf({len(self.clauses)} clauses, {len(self.xors)} xors)"

    @property
    def variables(self) -> int:
        """The highest variable that occurs."""
        shown = self.projection.labels[-1] if self.projection else 0
        return max(self.clauses.variables, self.xors.variables, shown)

    def to_dimacs(self, variables: int | None = None) -> str:
        header = f"p cnf {variables or self.variables} {len(self.clauses) + len(self.xors)}\n"
        shown = Rows.of([self.projection.labels] if self.projection else []).dimacs("c p show ")
        return header + shown + self.clauses.dimacs() + self.xors.dimacs("x ")

    def check(self, universe: Bits) -> None:
        """Raise unless this formula is a set of that universe."""
        if universe.weights is not None:
            raise F0Error("a CNF cannot be weighted")
        if self.projection is None and universe.projection is None:
            universe.positions(np.array([self.variables or 1]))
        elif self.projection and tuple(self.projection.labels) != tuple(universe.labels):
            raise F0Error(f"the CNF is projected on {self.projection!r}, not on {universe!r}")

    def shares(self, universe: Bits, searches: int, deadline: float | None = None) -> list[Batch]:
        """This formula's searches, dealt out into batches that can run side by side."""
        (whole,), count = self.gather([self], universe), min(searches, _MOST_SHARES)
        assert isinstance(whole, Formulas)
        whole = dataclasses.replace(whole, shares=count, deadline=deadline)
        return [dataclasses.replace(whole, share=share) for share in range(count)]

    @classmethod
    def gather(cls, sets: Sequence[Self], universe: Bits) -> list[Batch]:
        formulas = np.empty(len(sets), object)
        for index, formula in enumerate(sets):
            formula.check(universe)
            formulas[index] = formula
        return [Formulas(np.arange(len(sets)), formulas, universe)]


@dataclass(frozen=True, eq=False)
class Formulas(Batch):
    """CNFs, which a SAT solver searches.

    With `shares` above 1 only every so-manyth repetition, from `share`, is searched: the sketches
    of all the shares merge into the whole. `deadline` is a `time.time()`.
    """

    formulas: np.ndarray
    universe: Bits
    share: int = 0
    shares: int = 1
    deadline: float | None = None

    def oracles(
        self, family: Family, repetitions: range
    ) -> Iterator[tuple[int, "CnfOracle", range]]:
        """(owner, oracle, the repetitions to search) for each formula."""
        from f0beam.sketches.counting.sat import CnfOracle

        for owner, formula in zip(self.owner.tolist(), self.formulas, strict=True):
            own = repetitions[(self.share - repetitions.start) % self.shares :: self.shares]
            yield owner, CnfOracle(formula, self.universe, family, self.deadline), own
