"""The Estimation sketch.

A register keeps the depth (bit length) of the smallest hash value that reached it, which is the
paper's most trailing zeros, counted from the other end. The state is one list of codes, each a
register's number above a rank of `RANK_BITS` bits.
"""

import functools
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from f0beam.sketches.compact import CompactEstimation
from f0beam.sketches.errors import CorruptSketch, F0Error
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing import polynomial
from f0beam.sketches.hashing.affine import HashFamily
from f0beam.sketches.hashing.lists import HashLists, PendingValues, one_list, unlimited
from f0beam.sketches.kernels import lists as kernels
from f0beam.sketches.kernels import murmur, polynomials, words
from f0beam.sketches.kernels.jit import ONES, Ints, Words, Words2
from f0beam.sketches.kernels.lists import RANK_BITS
from f0beam.sketches.limits import MAX_DEPTH, check_time
from f0beam.sketches.oracles.find_max_range import find_max_range
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sets.batch import SetBatch
from f0beam.sketches.sizing import registers
from f0beam.sketches.sizing.tails import Sizes, paper_sizes
from f0beam.sketches.sketch import Sketch
from f0beam.sketches.state.algorithm import Algorithm
from f0beam.sketches.state.smallest import unseen

_INDEX_BITS = 63 - RANK_BITS  # the low bits of an element's hash, which choose its register
_UNFILLED = RANK_BITS + 1  # as a depth
_RANK = np.uint64((1 << RANK_BITS) - 1)
_FOLDED = 1 << 63  # the limit of a list of elements that has become registers
_PADDING = 12  # output bits of the paper's XOR hashes beyond n, so that dense sets have a level


class EstimationAlgorithm(Algorithm):
    """The paper's property P3, with a hash function for each register."""

    name = "estimation"
    limit_kind = kernels.REGISTERS

    @classmethod
    def sized(cls, parameters: Parameters) -> Algorithm:
        universe, epsilon, delta = parameters.universe, min(parameters.epsilon, 1), parameters.delta
        if parameters.profile == "compact":
            return CompactEstimation.sized(parameters)
        if parameters.family == "toeplitz" or (parameters.family and not universe):
            raise F0Error("Estimation needs more than pairwise independence: leave the family out")
        if parameters.profile == "paper":
            return cls(parameters, paper_sizes(epsilon, delta), "xor" if universe else "polynomial")
        if universe:
            count = registers.affine_plan(parameters.tolerance, delta)[0]
            return cls(parameters, Sizes(count, 1), "permutation")
        return OneHashEstimation(
            parameters, Sizes(registers.ideal_count(epsilon, delta), 1), "ideal"
        )

    def choose_hash_functions(self) -> HashFamily:
        output = self.width + (_PADDING if self.family == "xor" else 0)
        return HashFamily(self.family, self.parameters.seed, self.width, output)

    def process_update(self, lists: HashLists) -> HashLists:
        """Keep each register's lowest depth."""
        chosen = np.ones(len(lists), np.uint8)
        kernels.fold_registers(lists.starts, lists.values, chosen, RANK_BITS, kernels.LOWEST)
        return lists.under(lists.limits)

    def compute_est(self, lists: HashLists, group: int) -> Estimate:
        """From the share of registers at or under one depth."""
        codes, parameters = lists.at(group), self.parameters
        if not len(codes):
            return self.counted(0)
        depths = self.depths(codes)
        if self.family == "permutation":
            top = registers.affine_plan(parameters.tolerance, parameters.delta)[1]
            share = registers.affine_share(depths, self.width, top)
        else:
            output = self.choose_hash_functions().output
            affine = parameters.tolerance if self.family == "xor" else None
            mean, depth = registers.paper_mean(depths, self.sizes.repetitions, output, affine)
            share = Fraction(mean) / Fraction(2) ** (depth + self.width - output)
        size = share if parameters.weighted else share * (1 << self.width)
        return Estimate.around(size, parameters, 1)

    def add_hashes(
        self, values: PendingValues, hashes: Words, groups: Ints | None, budget: float
    ) -> None:
        """The paper's TrailZero of each of its s-wise independent polynomials."""
        count, independence = self.searches, polynomial.independence(self.parameters.epsilon)
        owners = np.zeros(len(hashes), np.uint64) if groups is None else groups.astype(np.uint64)
        pairs = np.unique(np.stack([owners, hashes], axis=1), axis=0)
        what = f"{count:,} polynomials of {independence} coefficients on {len(pairs):,} elements"
        check_time(3e-9 * count * independence * len(pairs), budget, what, "raise epsilon")
        if count * independence > 1 << 27:
            self.parameters.refuse(count * independence)
        table = polynomial.coefficients(self.parameters.seed, count, independence)
        images, products = np.empty(count, np.uint64), np.empty((8, 256), np.uint64)
        for own in np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0])) + 1) if len(pairs) else ():
            depths = np.full(count, ONES)
            for x in own[:, 1]:
                polynomials.evaluate(table, x, 64, polynomial.MODULUS, products, images)
                polynomials.lower_depths(images, depths)
            values.add(np.full(count, int(own[0, 0])), register_codes(np.arange(count), depths))

    def add_sets(
        self, values: PendingValues, batches: Sequence[SetBatch], groups: Ints, budget: float
    ) -> int:
        held = values.settle()
        depths = np.stack([self.depths(held.at(group)) for group in groups.tolist()])
        family = self.choose_hash_functions()
        for owner, register, found in find_max_range(family, batches, depths, budget):
            values.add(groups[owner], register_codes(register, found))
        return 0

    @property
    def searches(self) -> int:
        """The registers. In the paper's profile, FlajoletMartin's come first."""
        threshold, repetitions = self.sizes
        return (threshold + (self.parameters.profile == "paper")) * repetitions

    @property
    def list_count(self) -> int:
        return 1

    @property
    def list_threshold(self) -> int:
        return 0

    @property
    def new_limit(self) -> int:
        return self.searches << RANK_BITS

    def depths(self, codes: Words2) -> Ints:
        """The depth of each register, or `registers.EMPTY`."""
        depths = np.full(self.searches, registers.EMPTY)
        depths[codes[:, 0] >> np.uint64(RANK_BITS)] = codes[:, 0] & _RANK
        return depths

    def pack(self, codes: Words2) -> bytes:
        """depth + 1 for each register, or 0 for an empty one."""
        return ((self.depths(codes) + 1) % (registers.EMPTY + 1)).astype(self._cell).tobytes()

    def unpacked_size(self, packed: bytes) -> int:
        """A register that is filled has a byte that is not zero."""
        return 8 * min(len(packed) - packed.count(0), self.searches)

    def unpack(self, stored: Iterable[bytes]) -> HashLists:
        deepest = min(self.choose_hash_functions().output, MAX_DEPTH + _PADDING)
        codes = register_codes(*self._stored(stored, deepest, (0, self.searches)))
        return one_list(codes, self.new_limit)

    @property
    def _cell(self) -> np.dtype:
        return np.dtype("<u2" if self.universe else "u1")

    def _stored(
        self, stored: Iterable[bytes], deepest: int, counts: Sequence[int]
    ) -> tuple[Ints, np.ndarray]:
        """The filled registers, which in each sketch must number one of `counts`, and their lowest
        depths."""
        empty = np.iinfo(self._cell).max
        lowest = np.full(self.searches, empty, self._cell)
        for data in stored:
            if len(data) != lowest.nbytes:
                raise CorruptSketch("the sketch has the wrong number of registers")
            cells = np.frombuffer(data, self._cell)
            if int(cells.max()) - 1 > deepest or int(np.count_nonzero(cells)) not in counts:
                raise CorruptSketch("the sketch's registers hold impossible values")
            np.minimum(lowest, cells - 1, out=lowest)  # an empty one wraps round
        filled = np.flatnonzero(lowest != empty)
        return filled, lowest[filled]


class OneHashEstimation(EstimationAlgorithm):
    """For elements: one hash picks the register and gives the depth, so an update is O(1).

    Until there are a quarter as many elements as registers, the list holds their whole hashes.
    """

    def process_update(self, lists: HashLists) -> HashLists:
        """Once a list is long enough, keep each register's lowest depth."""
        folded = ~unlimited(lists.limits) | (lists.sizes >= max(self.list_threshold, 1))
        lists.limits[folded] = _FOLDED
        chosen = folded.view(np.uint8)
        kernels.fold_registers(lists.starts, lists.values, chosen, self._shift, kernels.SMEARED)
        return lists.under(lists.limits)

    def compute_est(self, lists: HashLists, group: int) -> Estimate:
        codes = lists.at(group)
        if lists.limit(group) is None or not len(codes):
            return self.counted(len(codes))
        size = registers.ideal_size(self.depths(codes))
        return Estimate.around(size, self.parameters, self.list_threshold)

    def add_hashes(
        self, values: PendingValues, hashes: Words, groups: Ints | None, budget: float
    ) -> None:
        if groups is None:
            is_first = values.limits[0, 0] == ONES and values.seen is None
            if is_first and len(hashes) > 4 * self.list_threshold + 4096:
                first = 2 * self.list_threshold + 4096
                self.add_hashes(values, hashes[:first], None, budget)
                values.settle()
                hashes = hashes[first:]
            folded = values.limits[0, 0] != ONES
            if folded and (len(hashes) >= 512 or values.registers is not None):
                self._lower_depths(values, hashes)
                return
            hashes = unseen(values, hashes, ONES, self.list_threshold)
            groups = np.zeros(len(hashes), np.int64)
        register = (hashes << np.uint64(RANK_BITS + 1)) >> np.uint64(1)
        values.add(groups.copy(), (register | hashes >> np.uint64(_INDEX_BITS))[:, None])

    def _lower_depths(self, values: PendingValues, hashes: Words) -> None:
        """The one sketch's registers are a byte each, until its list is wanted."""
        if values.registers is None:
            values.registers = np.full(self.searches, _UNFILLED, np.uint8)
        values.credit -= len(hashes)
        murmur.lower_depths(hashes, self.bound(values), _INDEX_BITS, values.registers)
        values.late = functools.partial(self._codes_of_bytes, values.registers)

    def _codes_of_bytes(self, depths: np.ndarray) -> Words2:
        filled = np.flatnonzero(depths != _UNFILLED)
        return self._codes(filled, depths[filled])

    def _codes(self, filled: Ints, depths: np.ndarray) -> Words2:
        ranks = words.masks(np.arange(RANK_BITS + 1), 1)[:, 0][depths]
        return register_codes(filled, ranks, self._shift)

    def bound(self, values: PendingValues) -> np.uint64:
        """Only a hash of fewer bits can lower a register's depth."""
        if values.registers is not None and values.credit <= 0:
            values.bound = np.uint64(1 << int(values.registers.max()) + _INDEX_BITS - 1)
            values.credit = self.searches // 2
        return values.bound

    @property
    def _shift(self) -> int:
        """A register's number is a code's bits from here up, so finer registers fold together."""
        return 64 - self.searches.bit_length()

    @property
    def list_threshold(self) -> int:
        return self.searches // 4

    @property
    def new_limit(self) -> int:
        return int(ONES)

    def depths(self, codes: Words2) -> Ints:
        depths = np.full(self.searches, registers.EMPTY)
        depths[codes[:, 0] >> np.uint64(self._shift)] = words.bit_length(codes & _RANK)
        return depths

    def unpack(self, stored: Iterable[bytes]) -> HashLists:
        filled, depths = self._stored(stored, RANK_BITS, range(1, self.searches + 1))
        return one_list(self._codes(filled, depths), _FOLDED)


def register_codes(numbers: np.ndarray, ranks: np.ndarray, shift: int = RANK_BITS) -> Words2:
    codes = numbers.astype(np.uint64)
    codes <<= np.uint64(shift)
    codes |= ranks.astype(np.uint64, copy=False)
    return codes[:, None]


class Estimation(Sketch):
    """A sketch of small registers, which takes the fewest bytes for plain values.

    Each register keeps the depth (bit length) of the smallest hash value that reached it, and the
    share of registers at or under one depth estimates the union. On plain values one hash picks the
    register, so an update is O(1), and small unions are exact. On sets each register has an affine
    hash of its own, which is far slower than `Minimum`.

    With `profile="compact"`, for plain values, a register keeps every depth that it has seen, and
    the stored sketch is a sixth of the size for its error. It has the methods of `Sketch`.

    Args:
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        universe: The `Bits` that points and sets lie in, or None for plain values.
        profile: "tight" for the smallest proven sizes, "compact" for the fewest stored bytes, or
            "paper" for those of the paper.
        family: The hash functions of the "paper" profile.

    Example:
        >>> from f0beam.sketches import Estimation
        >>> users = Estimation(profile="compact")
        >>> users.update(range(1_000_000))
        >>> len(users.to_bytes()) < 1000, users.estimate().lower <= 1_000_000
        (True, True)
    """

    name = "estimation"
    __slots__ = ()
