"""Estimation's compact profile: Flajolet and Martin's bitmaps, read by maximum likelihood.

A register keeps every depth that it has seen, not only the deepest. That says so much more for each
bit, once it is entropy-coded, that this is the smallest sketch for its error.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from f0beam.sketches.errors import F0Error, IncompatibleSketches
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing.lists import HashLists, PendingValues, one_list, unlimited
from f0beam.sketches.kernels import bitmaps as kernels
from f0beam.sketches.kernels.jit import ONES, Ints, Words, Words2
from f0beam.sketches.kernels.lists import REGISTERS
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sets.batch import SetBatch
from f0beam.sketches.sizing import bitmaps as sizing
from f0beam.sketches.sizing.tails import Sizes
from f0beam.sketches.state.algorithm import Algorithm
from f0beam.sketches.state.smallest import unseen
from f0beam.sketches.storage import bitmaps as storage

_FOLDED = int(ONES) - 1  # the limit of a list of hashes that has become registers


class CompactEstimation(Algorithm):
    """Until there are `list_threshold` elements, the list holds their whole hashes."""

    name = "estimation"
    variant = True
    limit_kind = REGISTERS

    @classmethod
    def sized(cls, parameters: Parameters) -> Algorithm:
        if parameters.universe is not None:
            raise F0Error("the compact profile is for elements: sets take the tight profile")
        if 0.8 / parameters.tolerance**2 > kernels.MOST_REGISTERS or (
            (registers := sizing.sizes(parameters.tolerance, parameters.delta)[0])
            > kernels.MOST_REGISTERS
        ):
            raise F0Error(
                f"a compact sketch has at most {kernels.MOST_REGISTERS:,} registers: raise epsilon"
            )
        return cls(parameters, Sizes(registers, 1), "ideal")

    def process_update(self, lists: HashLists) -> HashLists:
        """Once a list is long enough, keep each register's bitmap."""
        folded = ~unlimited(lists.limits) | (lists.sizes >= self.list_threshold)
        lists.limits[folded] = _FOLDED
        scratch = np.zeros(self.sizes.threshold, np.uint64)
        kernels.fold(lists.starts, lists.values, folded.view(np.uint8), scratch)
        return lists.under(lists.limits)

    def compute_est(self, lists: HashLists, group: int) -> Estimate:
        codes, registers = lists.at(group), self.sizes.threshold
        if lists.limit(group) is None:
            return self.counted(len(codes))
        counts = storage.rows_of(codes, registers)[1].tolist()
        size = Fraction(round(sizing.likeliest(counts, registers)))
        return Estimate.around(size, self.parameters, max(self.list_threshold, sum(counts)))

    def add_hashes(
        self, values: PendingValues, hashes: Words, groups: Ints | None, budget: float
    ) -> None:
        if groups is not None:
            values.add(groups.copy(), hashes[:, None].copy())
            return
        if values.limits[0, 0] == ONES:
            first, hashes = (
                hashes[: 4096 + self.list_threshold],
                hashes[4096 + self.list_threshold :],
            )
            values.add(np.zeros(len(first), np.int64), first[:, None].copy())
        if values.limits[0, 0] == ONES:
            news = unseen(values, hashes, ONES, self.list_threshold)
        else:
            if values.registers is None:
                values.registers = np.zeros(self.sizes.threshold, np.uint64)
            values.credit -= len(hashes)
            news = hashes[: kernels.keep_new(hashes, self.bound(values), values.registers)].copy()
        values.add(np.zeros(len(news), np.int64), news[:, None])

    def bound(self, values: PendingValues) -> np.uint64:
        """The levels that every register has seen can take nothing new."""
        if values.registers is not None and values.credit <= 0:
            everywhere = int(np.bitwise_and.reduce(values.registers))
            values.bound = np.uint64(1 << 64 - (everywhere ^ everywhere + 1).bit_length())
            values.credit = self.sizes.threshold // 2
        return values.bound

    def add_sets(
        self, values: PendingValues, batches: Sequence[SetBatch], groups: Ints, budget: float
    ) -> int:
        raise F0Error("the compact profile is for elements")

    def pack(self, codes: Words2) -> bytes:
        return storage.pack(codes, self.sizes.threshold)

    def unpacked_size(self, packed: bytes) -> int:
        return 8 * storage.most_filled(packed, self.sizes.threshold)

    def unpack(self, stored: Iterable[bytes]) -> HashLists:
        return one_list(storage.unpack(stored, self.sizes.threshold), _FOLDED)

    @property
    def list_threshold(self) -> int:
        return sizing.sizes(self.parameters.tolerance, self.parameters.delta)[1]

    def common(self, other: Algorithm) -> Algorithm:
        common = super().common(other)
        if self.parameters.epsilon != other.parameters.epsilon:
            raise IncompatibleSketches(
                f"the sketches differ in epsilon ({self.parameters.epsilon} and "
                f"{other.parameters.epsilon}), and compact sketches cannot be folded: epsilon sets "
                "their number of registers, which need not divide another's"
            )
        return common
