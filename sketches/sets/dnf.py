"""Formulas in disjunctive normal form, weighted or not."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np

from f0beam.sketches.errors import F0Error
from f0beam.sketches.kernels import equations
from f0beam.sketches.kernels.jit import ONE, ONES, ZERO, Ints
from f0beam.sketches.kernels.runs import offsets, run_of_item
from f0beam.sketches.limits import MAX_VARIABLES
from f0beam.sketches.sets.batch import SetBatch, StructuredSet
from f0beam.sketches.sets.box_batch import BoxBatch, plain_boxes
from f0beam.sketches.sets.equations import Equations
from f0beam.sketches.sets.universe import WEIGHT_BITS, Bits


class LiteralRows:
    """Lists of literals, held flat: row i is `literals[starts[i]:starts[i + 1]]`."""

    __slots__ = ("literals", "starts")

    def __init__(self, literals: Ints, starts: Ints) -> None:
        self.literals, self.starts = literals, starts

    @staticmethod
    def of(rows: "Iterable[Iterable[int]] | LiteralRows") -> "LiteralRows":
        if isinstance(rows, LiteralRows):
            return rows
        if isinstance(rows, np.ndarray) and rows.ndim == 2:
            literals, sizes = rows.ravel(), np.full(len(rows), rows.shape[1])
        else:
            try:
                lists = [list(row) for row in rows]
                literals = np.array(list(itertools.chain.from_iterable(lists)))
            except (TypeError, ValueError):
                raise F0Error("a formula is a list of lists of signed integers") from None
            sizes = np.array([len(row) for row in lists], np.int64)
        if literals.size and (literals.dtype.kind not in "iu" or literals.ndim != 1):
            raise F0Error("a literal is a signed integer, such as 3 or -3")
        if (
            literals.size
            and not -MAX_VARIABLES <= literals.min() <= literals.max() <= MAX_VARIABLES
        ):
            raise F0Error(f"variables are numbered from 1 to {MAX_VARIABLES:,}")
        if not literals.all():
            raise F0Error("0 is not a literal: variables are numbered from 1")
        return LiteralRows(literals.astype(np.int64), offsets(sizes))

    @staticmethod
    def join(parts: "Sequence[LiteralRows]") -> "LiteralRows":
        if len(parts) == 1:
            return parts[0]
        sizes = np.concatenate([part.starts[1:] - part.starts[:-1] for part in parts])
        return LiteralRows(np.concatenate([part.literals for part in parts]), offsets(sizes))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __iter__(self) -> Iterator[list[int]]:
        literals, starts = self.literals.tolist(), self.starts.tolist()
        return (literals[first:last] for first, last in itertools.pairwise(starts))

    @property
    def variables(self) -> int:
        """The highest variable that occurs."""
        return int(np.abs(self.literals).max(initial=0))

    def dimacs(self, prefix: str = "") -> str:
        return "".join(f"{prefix}{' '.join(map(str, [*row, 0]))}\n" for row in self)


Rows = LiteralRows  # the name in pickles of the first release


class Dnf(StructuredSet):
    """A formula in disjunctive normal form: the assignments that satisfy at least one term.

    A contradictory term is an empty set, and a term without literals is the whole universe.

    Args:
        terms: Lists of literals. 2 says that variable 2 is true, and -2 that it is false.

    Example:
        >>> from f0beam.sketches import Bits, Dnf, count_union
        >>> count_union([Dnf([[1, -2], [3]])], universe=Bits(3))  # (x1 ∧ ¬x2) ∨ x3
        Estimate(5, exact)
    """

    def __init__(self, terms: Iterable[Iterable[int]]) -> None:
        self._rows = LiteralRows.of(terms)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[list[int]]:
        return iter(self._rows)

    def __repr__(self) -> str:
        return f"Dnf({list(self) if len(self._rows.literals) < 20 else f'{len(self)} terms'})"

    @property
    def variables(self) -> int:
        """The highest variable that occurs."""
        return self._rows.variables

    def to_dimacs(self, variables: int | None = None) -> str:
        """Return the formula as the text of a DIMACS file.

        Args:
            variables: The number of variables in the header. The default is the highest that
                occurs.

        Example:
            >>> from f0beam.sketches import Dnf
            >>> Dnf([[1, -2]]).to_dimacs().splitlines()
            ['p dnf 2 1', '1 -2 0']
        """
        return f"p dnf {variables or self.variables} {len(self)}\n{self._rows.dimacs()}"

    def terms(self, universe: Bits) -> Iterator[list[int]]:
        return iter(self)

    def can_wait(self, universe: Bits) -> bool:
        literals = self._rows.literals
        plain = universe.projection is None and len(literals) <= (
            64 if universe.weights is None else 6
        )
        return plain and max(map(abs, literals.tolist()), default=0) <= universe.variables

    @classmethod
    def gather(cls, sets: Sequence[Self], universe: Bits) -> list[SetBatch]:
        rows = LiteralRows.join([formula._rows for formula in sets])
        owner = np.repeat(np.arange(len(sets)), [len(formula) for formula in sets])
        literals, starts = rows.literals.copy(), rows.starts.copy()
        if universe.projection is not None or rows.variables > universe.variables:
            literals = (universe.positions(np.abs(literals)) + 1) * np.sign(literals)
        kept = np.empty(len(rows), np.int64)
        count = equations.normalise(literals, starts, np.zeros(universe.variables, np.uint8), kept)
        starts = starts[: count + 1]
        terms = Equations(
            owner[kept[:count]], starts, literals[: starts[-1]], np.diff(starts), True
        )
        return [terms if universe.weights is None else _weigh(terms, universe)]


def _weigh(terms: Equations, universe: Bits) -> BoxBatch:
    """The paper's reduction to boxes: a variable is a field, and a literal an interval of it."""
    variables, positive = terms.tokens >> 2, (terms.tokens & 2) > 0
    cuts, certain = (array[variables] for array in universe.cuts)
    lo, hi = np.where(positive, ZERO, cuts), np.where(positive, cuts - ONE, ONES)
    boxes = plain_boxes(
        terms.owner, terms.starts, variables * WEIGHT_BITS, WEIGHT_BITS, lo[:, None], hi[:, None]
    )
    impossible = np.where(positive, (cuts == 0) & ~certain, certain)
    return boxes.where(
        np.bincount(run_of_item(terms.starts)[impossible], minlength=len(boxes)) == 0
    )
