"""Batches of affine spaces: terms, XOR systems, and the covers of boxes."""

import functools
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from f0beam.sketches.hashing.affine import Matrices
from f0beam.sketches.kernels import bases, elimination, equations, spaces
from f0beam.sketches.kernels.jit import Floats, Ints, Ints2, Words2
from f0beam.sketches.limits import MAX_DEPTH
from f0beam.sketches.sets.batch import Searchable, SearchPlan, SetBatch

CHEAP_TABLE = 960  # bits for which a whole hash matrix takes a few milliseconds


@dataclass(frozen=True)
class Covers:
    """Affine spaces and their filters, as `kernels.equations` and `kernels.spaces` take them."""

    owner: Ints
    tokens: Ints
    starts: Ints
    ranks: Ints
    waste: Floats  # log2(cover / set)
    side_starts: Ints
    sides: Ints2
    lo: Words2
    hi: Words2
    inverse: bool

    def seconds(self, plan: SearchPlan) -> float:
        depths = plan.depths[self.owner]
        size = np.ceil(depths / 64) + 1
        if self.inverse:
            solving = (plan.width - self.ranks) ** 2 * size + 4 * plan.width
        else:
            solving = np.minimum(self.ranks, depths) ** 2 * np.where(depths < 63, 0.05, size / 50)
            solving += np.minimum(self.ranks, depths) * np.where(depths < 63, 0, 40 + 8 * size)
        listed = np.minimum(depths - self.ranks, np.log2(plan.wanted) + self.waste)
        # A step in a field of several words is tested bit by bit.
        bits = (self.sides[:, spaces.TOP] - self.sides[:, spaces.SHIFT])[
            self.sides[:, spaces.ODD] > 1
        ]
        each = size * (5 * bits[bits > 64].max(initial=3) if len(self.sides) else 2)
        return 1e-9 * float((solving + 50 + np.exp2(np.minimum(listed, 900)) * each).sum())

    def bind(self, hashes: Matrices, width: int, size: int) -> Callable[..., int]:
        sets = self.tokens, self.starts, self.side_starts, self.sides, self.lo, self.hi
        if self.inverse:
            leads, slots = np.empty((2, width), np.int64)
            scratch = np.empty((width, size), np.uint64), leads, slots
            return functools.partial(bases.search_covers, *sets, *hashes, *scratch)
        rows = elimination.TABLE + 64 * size + equations.SPARE
        table = np.zeros(max(equations.SIEVE_ROWS * spaces.LANES, rows * (size + 4)), np.uint64)
        pivots = np.empty((64 * size + 1, size + 1), np.uint64)
        return functools.partial(equations.search, *sets, *hashes[:2], width, table, pivots)


def from_small_side(ranks: Ints, plan: SearchPlan) -> np.ndarray:
    """Which spaces have so few free bits that hashing a basis beats solving the equations."""
    possible = 64 < plan.width <= (MAX_DEPTH if plan.table else CHEAP_TABLE)
    return (2 * ranks > plan.width) & (possible and plan.depths.max() >= 63)


@dataclass(frozen=True, eq=False)
class Equations(SetBatch):
    """Consistent, independent equations. In `simple` ones (terms) each names one variable."""

    starts: Ints
    tokens: Ints
    ranks: Ints
    simple: bool
    per_item: ClassVar = ("tokens",)

    def density(self, width: int) -> Floats:
        return -self.ranks.astype(float)

    def prepare(self, plan: SearchPlan) -> list[Searchable]:
        small = from_small_side(self.ranks, plan) & self.simple
        return [self.where(small == side)._covers(side) for side in (False, True) if side in small]

    def sampling_seconds(self, samples: int) -> float:
        return 1e-8 * (len(self.tokens) + len(self) * samples) if self.simple else float("inf")

    def _covers(self, inverse: bool) -> Covers:
        no_words = np.empty((0, 1), np.uint64)
        return Covers(
            self.owner, self.tokens, self.starts, self.ranks, np.zeros(len(self)),
            np.zeros(len(self) + 1, np.int64), np.empty((0, 5), np.int64), no_words, no_words,
            inverse,
        )  # fmt: skip

    def members(self, width: int) -> Iterator["Solutions"]:
        for first, last in zip(self.starts, self.starts[1:], strict=False):
            system, row = Solutions(width), 0
            for token in self.tokens[first:last].tolist():
                row ^= 1 << (width - (token >> 2)) | token >> 1 & 1
                if not token & 1:
                    system.add(row)
                    row = 0
            yield system


class Solutions:
    """A linear system in echelon form. A row is `mask << 1 | rhs`, for parity(mask & x) = rhs."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.rows: dict[int, int] = {}  # by bit length
        self.consistent = True

    def add(self, row: int) -> bool:
        """Add an equation; return whether it is independent of the others."""
        while row.bit_length() in self.rows:
            row ^= self.rows[row.bit_length()]
        self.consistent &= row != 1
        if row > 1:
            self.rows[row.bit_length()] = row
        return row > 1

    @property
    def size(self) -> int:
        return 1 << (self.width - len(self.rows))

    def complete(self, point: int) -> int:
        """The solution that has this point's free bits."""
        for length in sorted(self.rows):
            point ^= ((self.rows[length] & (point << 1 | 1)).bit_count() & 1) << (length - 2)
        return point

    def sample(self, rng: random.Random) -> int:
        return self.complete(rng.getrandbits(self.width))

    def __contains__(self, point: int) -> bool:
        extended = point << 1 | 1
        return not any((row & extended).bit_count() & 1 for row in self.rows.values())
