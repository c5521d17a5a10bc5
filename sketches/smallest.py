"""What Minimum and Bucketing share: each holds all its union's hash values under a limit."""

from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from f0beam.sketches import tails, words
from f0beam.sketches.column import Column
from f0beam.sketches.errors import F0Error
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.kernels import murmur
from f0beam.sketches.kernels.jit import ONES, Ints, Words
from f0beam.sketches.kernels.lists import CELL
from f0beam.sketches.lists import Lists, Rule
from f0beam.sketches.parameters import Parameters, Spec
from f0beam.sketches.search import Search
from f0beam.sketches.sets.batch import Batch
from f0beam.sketches.sketch import Sketch, hashes_as_points
from f0beam.sketches.universe import WEIGHT_BITS, Bits, integer

if TYPE_CHECKING:
    from f0beam.sketches.algebra import Expression


class SmallestValues(Sketch):
    """The held values are a sample of the union, so these sketches also intersect and sample."""

    _trim: ClassVar[int]
    __slots__ = ()

    @staticmethod
    def _failures(threshold: int, epsilon: float, tail: tails.Tail) -> tuple[float, float]:
        """Bounds on the chances that one repetition is too low, and too high."""
        raise NotImplementedError

    @classmethod
    def _share(cls, spec: Spec, repetition: int, held: int, limit: int) -> Fraction:
        """One repetition's estimate of the union's share of the hash's range."""
        raise NotImplementedError

    @classmethod
    def _specify(cls, parameters: Parameters) -> Spec:
        sizes = tails.median_sizes(parameters, cls._failures)
        if parameters.profile == "paper":
            family = parameters.family or "toeplitz"
        else:
            family = "permutation" if parameters.universe else "ideal"
        return Spec(
            cls, parameters, sizes, family, Rule(cls._trim, sizes.threshold), sizes.repetitions
        )

    @classmethod
    def _add_hashes(cls, column: Column, hashes: Words, groups: Ints | None) -> None:
        pile = column.pile
        if column.spec.family != "ideal":
            column.add_sets([hashes_as_points(hashes, groups)])
        elif groups is not None:
            kept = murmur.keep_below_each(hashes, groups, pile.limits[:, 0])
            pile.add(groups[:kept].copy(), hashes[:kept, None].copy())
        else:
            step = max(4096, 2 * column.spec.sizes.threshold)
            while len(hashes):
                # Until there is a limit, go in small steps: the first few thousand values set one.
                size = step if pile.limits[0, 0] == ONES else len(hashes)
                kept_hashes = keep_below(column, hashes[:size], pile.limits[0, 0])
                pile.add(np.zeros(len(kept_hashes), np.int64), kept_hashes[:, None])
                hashes, step = hashes[size:], 2 * step

    @classmethod
    def _add_sets(cls, column: Column, batches: Sequence[Batch], groups: Ints) -> None:
        spec, ids = column.spec, column.list_ids(groups)
        search = Search(cls._family(spec), range(spec.lists), spec.sizes.threshold, column.budget)
        search.cells = cls._trim == CELL
        column.pile.add_lists(ids, search.find_min(batches, column.pile.limits[ids]))
        column.pruned += search.pruned // spec.lists

    @classmethod
    def _estimate(cls, spec: Spec, lists: Lists, group: int) -> Estimate:
        first, shares, most = group * spec.lists, [], 0
        for repetition in range(spec.lists):
            held, limit = len(lists.at(first + repetition)), lists.limit(first + repetition)
            if limit is None and not (spec.parameters.weighted and held):
                return Estimate.exactly(0.0 if spec.parameters.weighted else held)
            most = max(most, held, spec.sizes.threshold)
            whole = limit is None
            shares.append(
                Fraction(held, 1 << spec.width)
                if whole
                else cls._share(spec, repetition, held, limit or 0)
            )
        share = sorted(shares)[len(shares) // 2]
        size = share if spec.parameters.weighted else share * (1 << spec.width)
        return Estimate.around(size, spec.parameters, at_least=most)

    def __and__(self, other: "SmallestValues | Expression") -> "Expression":
        """The intersection; call `.estimate()` on it."""
        from f0beam.sketches.algebra import Expression

        return Expression.of(self) & other

    def __sub__(self, other: "SmallestValues | Expression") -> "Expression":
        """The difference; call `.estimate()` on it."""
        from f0beam.sketches.algebra import Expression

        return Expression.of(self) - other

    def __xor__(self, other: "SmallestValues | Expression") -> "Expression":
        """The members of exactly one; call `.estimate()` on it."""
        from f0beam.sketches.algebra import Expression

        return Expression.of(self) ^ other

    def sample(self, count: int) -> list[Any]:
        """Up to `count` different members of the union: fewer if the sketch holds fewer.

        They are the members with the smallest hashes, so a seed always gives the same ones. Each
        member is about as likely as any other, but the samples are not independent. In a weighted
        universe they are assignments, drawn about as the weights say, and may repeat.
        """
        universe, spec, lists = self.universe, self._column.spec, self._column.lists()
        if universe is None:
            raise F0Error("a sketch of elements holds only their hashes: it has no members to show")
        if integer(count, "the number of samples") < 0:
            raise F0Error(f"the number of samples cannot be {count}")
        family, members = self._family(spec), dict[int, int]()
        step = max(1, (1 << 24) // spec.width)
        for repetition in range(spec.lists):
            values = lists.at(repetition)[:count]
            for first in range(0, len(values), step):
                if len(members) < count:
                    for point in family.points(repetition, values[first : first + step]):
                        members[hash(point.tobytes())] = _code(point, universe)
        return [universe.decode(code) for code in list(members.values())[:count]]


def _code(point: np.ndarray, universe: Bits) -> int:
    """A row of hashed bits as an integer whose highest bit is variable 1."""
    if universe.weights is not None:
        cuts, certain = universe.cuts
        point = (words.from_bits(point.reshape(-1, WEIGHT_BITS)[:, ::-1])[:, 0] < cuts) | certain
    return words.to_ints(words.from_bits(point[None, ::-1]))[0]


def keep_below(column: Column, hashes: Words, bound: np.uint64) -> Words:
    """The hashes under `bound`, less most of those that this column has seen before."""
    if len(hashes) < 512:
        return hashes[hashes < bound]
    if column.seen is None:
        column.seen = (
            np.full(1 << min(column.spec.rule.threshold.bit_length() + 3, 20), ONES),
            False,
        )
    return hashes[: murmur.keep_below(hashes, bound, column.seen[0], 0, False)].copy()
