"""Formulas in conjunctive normal form, with XOR clauses."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np

from f0beam.sketches.errors import F0Error
from f0beam.sketches.limits import MAX_VARIABLES, NEVER, Deadline
from f0beam.sketches.sets.batch import SetBatch, StructuredSet
from f0beam.sketches.sets.dnf import LiteralRows
from f0beam.sketches.sets.universe import Bits, integer, signed_weight, weight

_MOST_SHARES = 32
WeightPair = tuple[Fraction, Fraction]  # of a variable: true, false


class Cnf(StructuredSet):
    """A formula in conjunctive normal form: the assignments that satisfy every clause.

    Args:
        clauses: Lists of literals. 2 says that variable 2 is true, and -2 that it is false.
        xors: Lists of literals. In each, an odd number must be true.
        projection: The variables that count. The universe is then `Bits.over(projection)`. An empty
            projection asks whether there is a model at all.
        weights: A number for each literal. A counter then answers the sum, over the models, of the
            product of their literals' weights. If only one literal of a variable has a weight, from
            0 to 1, the other has 1 minus that. If neither has, both have 1. Only `count_models`
            takes negative weights, and no sketch takes any.
        multiplier: A factor by which a counter multiplies its answer.

    Example:
        >>> from f0beam.sketches import Cnf, count_models
        >>> count_models(Cnf([[1, -2], [3]])).estimate  # (x1 ∨ ¬x2) ∧ x3
        Estimate(3, exact)
    """

    weights: dict[int, WeightPair] | None = None
    multiplier = Fraction(1)

    def __init__(
        self,
        clauses: Iterable[Iterable[int]],
        xors: Iterable[Iterable[int]] = (),
        projection: Iterable[int] | None = None,
        *,
        weights: Mapping[int, Any] | None = None,
        multiplier: Any = 1,
    ) -> None:
        self.clauses, self.xors = LiteralRows.of(clauses), LiteralRows.of(xors)
        self.weights = None if weights is None else _paired(weights)
        self.multiplier = weight(multiplier)
        shown = None if projection is None else list(projection)
        if shown == []:  # a new variable that is true stands for the one empty assignment
            shown = [max(self.clauses.variables, self.xors.variables, *self.weights or ()) + 1]
            self.clauses = LiteralRows.join([self.clauses, LiteralRows.of([shown])])
        self.projection = None if shown is None else Bits.over(shown)

    def __repr__(self) -> str:
        return f"Cnf({len(self.clauses)} clauses, {len(self.xors)} xors)"

    @property
    def variables(self) -> int:
        """The highest variable that occurs."""
        shown = self.projection.labels[-1] if self.projection else 0
        return max(self.clauses.variables, self.xors.variables, shown, *self.weights or ())

    @property
    def is_set(self) -> bool:
        """Whether its answer is the plain count of its models, so that a sketch can take it."""
        return self.weights is None and self.multiplier == 1

    @property
    def is_real(self) -> bool:
        """Whether its answer may be other than a whole number."""
        return self.weights is not None or self.multiplier.denominator > 1

    def is_signed(self, shown: Iterable[int]) -> bool:
        """Whether one of these variables has a negative weight."""
        weights = self.weights or {}
        return any(w.numerator < 0 for v in shown for w in weights.get(v, ()))

    def to_dimacs(self, variables: int | None = None) -> str:
        """Return the formula as the text of a DIMACS file.

        Args:
            variables: The number of variables in the header. The default is the highest that
                occurs.

        Example:
            >>> from f0beam.sketches import Cnf
            >>> Cnf([[1, -2]]).to_dimacs().splitlines()
            ['p cnf 2 1', '1 -2 0']
        """
        header = f"p cnf {variables or self.variables} {len(self.clauses) + len(self.xors)}\n"
        shown = LiteralRows.of([self.projection.labels] if self.projection else []).dimacs(
            "c p show "
        )
        for variable, pair in (self.weights or {}).items():
            shown += f"c p weight {variable} {pair[0]} 0\nc p weight -{variable} {pair[1]} 0\n"
        if self.weights is not None:
            shown = f"c t {'pwmc' if self.projection else 'wmc'}\n{shown}"
        shown += f"c MUST MULTIPLY BY {self.multiplier} 0\n" * (self.multiplier != 1)
        return header + shown + self.clauses.dimacs() + self.xors.dimacs("x ")

    def check(self, universe: Bits) -> None:
        """Raise unless this formula is a set of that universe."""
        if universe.weights is not None:
            raise F0Error("a sketch takes no CNF with weights: a counter, or count_models, does")
        if self.projection is None and universe.projection is None:
            universe.positions(np.array([self.variables or 1]))
        elif self.projection and tuple(self.projection.labels) != tuple(universe.labels):
            raise F0Error(f"the CNF is projected on {self.projection!r}, not on {universe!r}")

    def shares(
        self, universe: Bits, searches: int, deadline: float | None = None
    ) -> list[SetBatch]:
        """This formula's searches, dealt out into batches that can run side by side."""
        (whole,) = self.gather([self], universe)
        assert isinstance(whole, Formulas)
        return dataclasses.replace(whole, deadline=Deadline(deadline)).shared(searches)

    @classmethod
    def gather(cls, sets: Sequence[Self], universe: Bits) -> list[SetBatch]:
        formulas = np.empty(len(sets), object)
        for index, formula in enumerate(sets):
            formula.check(universe)
            formulas[index] = formula
        return [Formulas(np.arange(len(sets)), formulas, universe)]


def _paired(weights: Mapping[int, Any]) -> dict[int, WeightPair]:
    given = {integer(literal, "a literal"): signed_weight(w) for literal, w in weights.items()}
    for literal, value in list(given.items()):
        if not 0 < abs(literal) <= MAX_VARIABLES:
            raise F0Error(f"variables are numbered from 1 to {MAX_VARIABLES:,}")
        if -literal in given:
            continue
        top, bottom = value.as_integer_ratio()  # far quicker to work on than the Fraction
        if not 0 <= top <= bottom:
            side = "more than 1" if top > 0 else "less than 0"
            raise F0Error(f"literal {literal} weighs {side}, so {-literal} needs a weight too")
        given[-literal] = Fraction(bottom - top, bottom)
    return {v: (given[v], given[-v]) for v in sorted(given) if v > 0}


@dataclass(frozen=True, eq=False)
class Formulas(SetBatch):
    """CNFs, which a SAT solver searches.

    With `shares` above 1 only every so-manyth repetition, from `share`, is searched: the sketches
    of all the shares merge into the whole.
    """

    formulas: np.ndarray
    universe: Bits
    share: int = 0
    shares: int = 1
    deadline: Deadline = NEVER

    def own(self, repetitions: range) -> range:
        """Those of these repetitions that belong to this share."""
        return repetitions[(self.share - repetitions.start) % self.shares :: self.shares]

    def shared(self, searches: int) -> list[SetBatch]:
        """Batches that can be searched side by side, under so many hash functions in all."""
        count = min(searches, _MOST_SHARES)
        return [dataclasses.replace(self, share=share, shares=count) for share in range(count)]
