"""Affine spaces: the solutions of Ax = b over GF(2)."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from f0beam.sketches.errors import F0Error, TooCostly
from f0beam.sketches.kernels.runs import offsets
from f0beam.sketches.sets.batch import SetBatch, StructuredSet
from f0beam.sketches.sets.dnf import Dnf, LiteralRows
from f0beam.sketches.sets.equations import Equations, Solutions
from f0beam.sketches.sets.universe import Bits

_MOST_FREE = 16  # free variables of a system that is written out as terms


class AffineSpace(StructuredSet):
    """The solutions of a system of XOR equations, Ax = b.

    Redundant equations are harmless, and an inconsistent system is an empty set.

    Args:
        matrix: A, as rows of 0s and 1s. Column j, from 0, belongs to variable j + 1.
        rhs: b, with a 0 or a 1 for each row.

    Example:
        >>> from f0beam.sketches import AffineSpace, Bits, count_union
        >>> count_union([AffineSpace([[1, 1, 0]], [1])], universe=Bits(3))
        Estimate(4, exact)
    """

    def __init__(self, matrix: Any, rhs: Any) -> None:
        try:
            a, b = np.asarray(matrix), np.asarray(rhs)
        except ValueError:
            raise F0Error("the rows of A differ in length") from None
        if a.size == 0 == b.size:
            a = a.reshape(0, 0)
        if (
            a.ndim != 2
            or b.shape != (len(a),)
            or not (np.isin(a, (0, 1)).all() and np.isin(b, (0, 1)).all())
        ):
            raise F0Error("Ax = b needs a matrix of 0s and 1s, and a 0 or 1 for each of its rows")
        self._equations = [
            ((np.flatnonzero(row) + 1).tolist(), int(v)) for row, v in zip(a, b, strict=True)
        ]

    @classmethod
    def from_xors(cls, xors: Iterable[Iterable[int]]) -> "AffineSpace":
        """Return the solutions of XOR clauses.

        Args:
            xors: Lists of literals. In each, an odd number must be true.

        Example:
            >>> from f0beam.sketches import AffineSpace, Bits, count_union
            >>> equal = AffineSpace.from_xors([[1, -2]])  # x1 ⊕ ¬x2, so x1 = x2
            >>> count_union([equal], universe=Bits(2))
            Estimate(2, exact)
        """
        space = cls([], [])
        space._equations = [parity(row) for row in LiteralRows.of(xors)]
        return space

    def __repr__(self) -> str:
        return f"AffineSpace({len(self._equations)} equations)"

    def _reduce(self) -> tuple[list[int], Solutions, list[tuple[list[int], int]]]:
        """The variables that occur, the system over them, and its independent equations."""
        variables = sorted({v for row, _ in self._equations for v in row})
        bits = {v: 2 << place for place, v in enumerate(variables)}
        system = Solutions(len(variables))
        independent = [
            (row, rhs)
            for row, rhs in self._equations
            if system.add(sum(bits[v] for v in row) | rhs)
        ]
        return variables, system, independent

    def terms(self, universe: Bits) -> Iterator[list[int]]:
        variables, system, _ = self._reduce()
        free = [place for place in range(len(variables)) if place + 2 not in system.rows]
        if len(free) > _MOST_FREE and system.consistent:
            raise TooCostly(
                f"this XOR system is 2^{len(free)} terms, and with weights it has to be written "
                f"out as terms (the limit is 2^{_MOST_FREE})"
            )
        choices = itertools.product(*((0, 1 << place) for place in free))
        for choice in choices if system.consistent else ():
            point = system.complete(sum(choice))
            yield [v if point >> place & 1 else -v for place, v in enumerate(variables)]

    @classmethod
    def gather(cls, sets: Sequence[Self], universe: Bits) -> list[SetBatch]:
        if universe.weights is not None:  # a weighted variable is no linear function of its field
            return Dnf.gather([Dnf(space.terms(universe)) for space in sets], universe)
        owner, ranks, sizes, variables, flags = [], [], [], [], []
        for index, space in enumerate(sets):
            occurring, system, independent = space._reduce()
            universe.positions(np.array(occurring, np.int64))
            if system.consistent:
                owner.append(index)
                ranks.append(len(independent))
                sizes.append(sum(len(row) for row, _ in independent))
                for row, rhs in independent:
                    variables += row
                    flags += [1] * (len(row) - 1) + [rhs << 1]
        tokens = universe.positions(np.array(variables, np.int64)) << 2 | np.array(flags, np.int64)
        starts = offsets(np.array(sizes, np.int64))
        return [
            Equations(np.array(owner, np.int64), starts, tokens, np.array(ranks, np.int64), False)
        ]


def parity(literals: list[int]) -> tuple[list[int], int]:
    """(variables, rhs) of the equation that says the XOR of these literals is true."""
    variables: set[int] = set()
    for literal in literals:
        variables ^= {abs(literal)}
    return sorted(variables), (1 + sum(literal < 0 for literal in literals)) & 1
