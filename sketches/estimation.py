"""The Estimation sketch."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from f0beam.sketches import registers, words
from f0beam.sketches.column import Column
from f0beam.sketches.errors import CorruptSketch, F0Error
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing import polynomial
from f0beam.sketches.hashing.affine import Family
from f0beam.sketches.kernels import murmur
from f0beam.sketches.kernels.jit import ONES, Ints, Words, Words2
from f0beam.sketches.kernels.lists import RANK_BITS, REGISTERS
from f0beam.sketches.limits import MAX_DEPTH, check_time
from f0beam.sketches.lists import Lists, Rule, no_limits, unlimited
from f0beam.sketches.parameters import Parameters, Sizes, Spec
from f0beam.sketches.search import Search
from f0beam.sketches.sets.batch import Batch
from f0beam.sketches.sketch import Sketch
from f0beam.sketches.smallest import keep_below
from f0beam.sketches.tails import paper_sizes

_INDEX_BITS = 63 - RANK_BITS  # the low bits of an element's hash, which choose its register
_RANK = np.uint64((1 << RANK_BITS) - 1)
_PADDING = 12  # output bits of the paper's XOR hashes beyond n, so that dense sets have a level


class Estimation(Sketch):
    """Keeps, in each register, the depth (bit length) of the smallest hash value that reached it.
    The share of registers at or under one depth estimates the union.

    On elements one hash picks the register, so an update is O(1), and small unions are exact. On
    sets each register has an affine hash of its own: polynomial, but far slower than `Minimum`.

    The state is one list of codes, each a register's number above a rank of `RANK_BITS` bits.
    """

    name = "estimation"
    __slots__ = ()

    @classmethod
    def _specify(cls, parameters: Parameters) -> Spec:
        if parameters.family == "toeplitz" or (parameters.family and not parameters.universe):
            raise F0Error("Estimation needs more than pairwise independence: leave the family out")
        if parameters.profile == "paper":
            sizes, family = paper_sizes(parameters), "xor" if parameters.universe else "polynomial"
            count = (sizes.threshold + 1) * sizes.repetitions  # with FlajoletMartin's, first
        elif parameters.universe:
            count, family = (
                registers.affine_plan(parameters.tolerance, parameters.delta)[0],
                "permutation",
            )
            sizes = Sizes(count, 1)
        else:
            count = registers.ideal_count(parameters.epsilon, parameters.delta)
            rule = Rule(REGISTERS, count // 4, 64 - count.bit_length())
            return Spec(cls, parameters, Sizes(count, 1), "ideal", rule, 1)
        return Spec(
            cls, parameters, sizes, family, Rule(REGISTERS, 0, RANK_BITS, count << RANK_BITS), 1
        )

    @classmethod
    def _family(cls, spec: Spec) -> Family:
        output = spec.width + (_PADDING if spec.family == "xor" else 0)
        return Family(spec.family, spec.parameters.seed, spec.width, output)

    @staticmethod
    def _count(spec: Spec) -> int:
        return spec.sizes.threshold if spec.family == "ideal" else spec.searches

    @classmethod
    def _bound(cls, column: Column) -> np.uint64:
        if column.seen is None or not column.seen[1]:
            return ONES
        # Only a hash of fewer bits can lower a register's depth.
        return np.uint64(1 << int(column.seen[0].max()).bit_length() - 1)

    @classmethod
    def _add_hashes(cls, column: Column, hashes: Words, groups: Ints | None) -> None:
        if column.spec.family == "polynomial":
            cls._add_by_polynomials(column, hashes, groups)
            return
        if groups is None:
            if (
                column.pile.limits[0, 0] == ONES
                and len(hashes) > 4 * column.spec.rule.threshold + 4096
            ):
                first = 2 * column.spec.rule.threshold + 4096
                cls._add_hashes(column, hashes[:first], None)
                column.pile.settle()
                hashes = hashes[first:]
            hashes = cls._news(column, hashes)
            groups = np.zeros(len(hashes), np.int64)
        codes = (hashes << np.uint64(RANK_BITS + 1)) >> np.uint64(1) | hashes >> np.uint64(
            _INDEX_BITS
        )
        column.pile.add(groups, codes[:, None])

    @staticmethod
    def _news(column: Column, hashes: Words) -> Words:
        """The hashes that may change the one sketch."""
        if column.pile.limits[0, 0] == ONES or (len(hashes) < 512 and column.seen is None):
            return keep_below(column, hashes, ONES)
        if column.seen is None or not column.seen[1]:
            column.seen = np.full(column.spec.sizes.threshold, ONES), True
        lowest, shift = column.seen[0], column.spec.rule.shift - RANK_BITS
        return hashes[: murmur.keep_below(hashes, Estimation._bound(column), lowest, shift, True)]

    @classmethod
    def _add_by_polynomials(cls, column: Column, hashes: Words, groups: Ints | None) -> None:
        parameters, count = column.spec.parameters, cls._count(column.spec)
        independence = max(2, math.ceil(10 * math.log2(1 / parameters.epsilon)))
        owners = np.zeros(len(hashes), np.uint64) if groups is None else groups.astype(np.uint64)
        pairs = np.unique(np.stack([owners, hashes], axis=1), axis=0)
        what = f"{count:,} polynomials of {independence} coefficients on {len(pairs):,} elements"
        check_time(3e-9 * count * independence * len(pairs), column.budget, what, "raise epsilon")
        if count * independence > 1 << 27:
            parameters.refuse(count * independence)
        table = polynomial.coefficients(parameters.seed, count, independence)
        values, products = np.empty(count, np.uint64), np.empty((8, 256), np.uint64)
        for own in np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0])) + 1) if len(pairs) else ():
            depths = np.full(count, ONES)
            for x in own[:, 1]:
                polynomial.evaluate(table, x, 64, polynomial.MODULUS, products, values)
                polynomial.lower_depths(values, depths)
            column.pile.add(
                np.full(count, int(own[0, 0])), register_codes(np.arange(count), depths)
            )

    @classmethod
    def _add_sets(cls, column: Column, batches: Sequence[Batch], groups: Ints) -> None:
        """FindMaxRange for every register: the depth of the smallest value."""
        spec, family, count = column.spec, cls._family(column.spec), cls._count(column.spec)
        held = column.pile.settle()
        depths = np.stack([cls._depths(spec, held.at(group)) for group in groups.tolist()])
        table_bytes = 16 * min(spec.width, MAX_DEPTH) * (words.count(min(spec.width, 1024)) + 1)
        step = max(16, (1 << 22) // table_bytes) if spec.width <= MAX_DEPTH else 4096
        for first in range(0, count, step):
            chosen = range(first, min(first + step, count))
            known = depths[:, chosen.start : chosen.stop].ravel()
            caps = no_limits(len(known))
            if family.bijective and (filled := known < registers.EMPTY).any():
                size = words.count(int(known[filled].max()))
                caps = words.masks(known, size) ^ words.masks(known - 1, size)  # 2^(depth − 1)
                caps[~filled] = ONES
            search = Search(family, chosen, 1, column.budget, count / len(chosen))
            least = search.find_min(batches, caps).limits
            better = np.flatnonzero(~unlimited(least))
            owner, register = np.divmod(better, len(chosen))
            register += first
            # A search that found nothing returns its cap, whose depth is the one already held.
            found = words.bit_length(least[better])
            if not family.bijective:
                pairs = zip(register.tolist(), words.to_ints(least[better]), strict=True)
                found = np.array(
                    [family.hash_value(*pair).bit_length() for pair in pairs], np.int64
                )
            column.pile.add(groups[owner], register_codes(register, found))

    @classmethod
    def _depths(cls, spec: Spec, codes: Words2) -> Ints:
        """The depth of each register, or `registers.EMPTY`."""
        depths = np.full(cls._count(spec), registers.EMPTY)
        ranks = codes & _RANK
        ideal = spec.family == "ideal"
        depths[codes[:, 0] >> np.uint64(spec.rule.shift)] = (
            words.bit_length(ranks) if ideal else ranks[:, 0]
        )
        return depths

    @classmethod
    def _pack(cls, spec: Spec, codes: Words2) -> bytes:
        """depth + 1 for each register, or 0 for an empty one."""
        depths = (cls._depths(spec, codes) + 1) % (registers.EMPTY + 1)
        return depths.astype("<u2" if spec.universe else "u1").tobytes()

    @classmethod
    def _unpack(cls, spec: Spec, data: bytes) -> Lists:
        dtype, ideal = np.dtype("<u2" if spec.universe else "u1"), spec.family == "ideal"
        if len(data) != cls._count(spec) * dtype.itemsize:
            raise CorruptSketch("the sketch has the wrong number of registers")
        stored = np.frombuffer(data, dtype).astype(np.int64)
        filled = np.flatnonzero(stored)
        depths = stored[filled] - 1
        deepest = RANK_BITS if ideal else min(cls._family(spec).output, MAX_DEPTH + _PADDING)
        if depths.max(initial=0) > deepest or len(filled) not in (
            range(1, len(stored) + 1) if ideal else (0, len(stored))
        ):
            raise CorruptSketch("the sketch's registers hold impossible values")
        codes = register_codes(
            filled, words.masks(depths, 1)[:, 0] if ideal else depths, spec.rule.shift
        )
        return Lists(
            np.array([0, len(codes)]), codes, np.array([[min(spec.rule.limit, 1 << 63)]], np.uint64)
        )

    @classmethod
    def _estimate(cls, spec: Spec, lists: Lists, group: int) -> Estimate:
        codes, parameters = lists.at(group), spec.parameters
        if lists.limit(group) is None or not len(codes):
            return Estimate.exactly(0.0 if parameters.weighted else len(codes))
        depths = cls._depths(spec, codes)
        if spec.family == "ideal":
            return Estimate.around(registers.ideal_size(depths), parameters, spec.rule.threshold)
        if spec.family == "permutation":
            top = registers.affine_plan(parameters.tolerance, parameters.delta)[1]
            share = registers.affine_share(depths, spec.width, top)
        else:
            output = cls._family(spec).output
            mean, depth = registers.paper_mean(depths, spec, output)
            share = Fraction(mean) / Fraction(2) ** (depth + spec.width - output)
        return Estimate.around(
            share if parameters.weighted else share * (1 << spec.width), parameters, 1
        )


def register_codes(numbers: np.ndarray, ranks: np.ndarray, shift: int = RANK_BITS) -> Words2:
    return (numbers.astype(np.uint64) << np.uint64(shift) | ranks.astype(np.uint64))[:, None]
