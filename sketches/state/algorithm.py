"""What tells one kind of sketch from another, as the state sees it."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from f0beam.sketches.errors import F0Error, IncompatibleSketches
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing.affine import HashFamily
from f0beam.sketches.hashing.lists import HashLists, PendingValues
from f0beam.sketches.kernels.jit import ONES, Ints, Words, Words2
from f0beam.sketches.limits import MAX_VALUES
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sets.batch import SetBatch
from f0beam.sketches.sets.universe import Bits, Reals
from f0beam.sketches.sizing import tails


@dataclass(frozen=True)
class Algorithm(ABC):
    """One of the paper's three algorithms, with its parameters and the sizes that they imply.

    Its methods are the subroutines of the paper's ComputeF0. They work on many sketches at once,
    and hold no state. Each subclass stands beside its sketch, and is made by `Algorithm.of`.
    """

    parameters: Parameters
    sizes: tails.Sizes
    family: str  # ideal, permutation, toeplitz, xor or polynomial

    name: ClassVar[str]
    limit_kind: ClassVar[int]  # of `kernels.lists`: what a stored list's limit must look like
    variant: ClassVar[bool] = False  # whether another class of this name makes it, for one profile
    _named: ClassVar[dict[str, type["Algorithm"]]] = {}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) and not cls.variant:
            cls._named[cls.name] = cls

    @staticmethod
    @functools.lru_cache(maxsize=256)
    def of(name: str, parameters: Parameters) -> "Algorithm":
        if name not in Algorithm._named:
            raise F0Error(f"the sketch is 'minimum', 'bucketing' or 'estimation', not {name!r}")
        if isinstance(parameters.universe, Reals):
            raise F0Error("real-valued boxes cannot be hashed: use the sampling sketch")
        algorithm = Algorithm._named[name].sized(parameters)
        if (values := algorithm.sizes.threshold * algorithm.sizes.repetitions) > MAX_VALUES:
            parameters.refuse(values)
        if parameters.family is None:
            return algorithm
        default = Algorithm.of(name, replace(parameters, family=None))
        return default if default.family == algorithm.family else algorithm

    def __reduce__(self) -> tuple[Callable[..., "Algorithm"], tuple[str, Parameters]]:
        return Algorithm.of, (self.name, self.parameters)

    @classmethod
    @abstractmethod
    def sized(cls, parameters: Parameters) -> "Algorithm":
        """With the paper's Thresh and t, or the smallest sizes that keep the same promise."""

    def choose_hash_functions(self) -> HashFamily:
        """ChooseHashFunctions, for sets. Elements are hashed by MurmurHash3."""
        return HashFamily(self.family, self.parameters.seed, self.width, self.width)

    @abstractmethod
    def process_update(self, lists: HashLists) -> HashLists:
        """ProcessUpdate: what is kept, once new hash values are sorted in among the old ones."""

    @abstractmethod
    def compute_est(self, lists: HashLists, group: int) -> Estimate:
        """ComputeEst, for the sketch with this number."""

    def compute_ests(self, lists: HashLists, groups: Ints) -> list[Estimate]:
        """ComputeEst, for each of these sketches."""
        return [self.compute_est(lists, group) for group in groups.tolist()]

    @abstractmethod
    def add_hashes(
        self, values: PendingValues, hashes: Words, groups: Ints | None, budget: float
    ) -> None:
        """Offer elements by their Murmur hashes. The hashes may be overwritten."""

    @abstractmethod
    def add_sets(
        self, values: PendingValues, batches: Sequence[SetBatch], groups: Ints, budget: float
    ) -> int:
        """Offer the sets of owner i to sketch `groups[i]`; return how many listed no value."""

    def bound(self, values: PendingValues) -> np.uint64:
        """No element's hash from here up can change the one sketch."""
        return np.uint64(values.limits[0, 0])

    def pack(self, codes: Words2) -> bytes:
        """The stored form of a sketch that keeps registers."""
        raise NotImplementedError

    def unpacked_size(self, packed: bytes) -> int:
        """The most bytes that `unpack` makes of one such sketch."""
        raise NotImplementedError

    def unpack(self, stored: Iterable[bytes]) -> HashLists:
        """The one list of the union of such sketches, which `process_update` may have to trim."""
        raise NotImplementedError

    @property
    def universe(self) -> Bits | None:
        return self.parameters.universe if isinstance(self.parameters.universe, Bits) else None

    @property
    def width(self) -> int:
        """The bits of a hash value; an element's 63-bit hash is a 64-bit point to the paper."""
        return self.universe.width if self.universe else 63 if self.family == "ideal" else 64

    @property
    def list_count(self) -> int:
        """The lists of one sketch."""
        return self.sizes.repetitions

    @property
    def list_threshold(self) -> int:
        """A list holds every hash value while they are fewer than this."""
        return self.sizes.threshold

    @property
    def capacity(self) -> int | None:
        """How many of a list's smallest values are all that `process_update` needs, if any are."""
        return None

    @property
    def may_be_short(self) -> bool:
        """Whether a list may have a limit and too few values, as from a foreign theta sketch."""
        return False

    @property
    def new_limit(self) -> int:
        return int(ONES)

    @property
    def searches(self) -> int:
        """The hash functions under which each set is searched."""
        return self.sizes.repetitions

    @property
    def most_exact(self) -> int:
        """Up to so many elements, the chance that two share a 63-bit hash is negligible: a
        hundredth of delta. Sets are hashed without collisions."""
        return (
            math.isqrt(int(self.parameters.delta * 2**64 / 100)) if not self.universe else 1 << 62
        )

    def counted(self, count: int, among: int = 0) -> Estimate:
        """The answer where the sketch holds every hash value: `count` of them, or `among` so
        many."""
        if self.parameters.weighted:
            return Estimate.exactly(0.0)
        if max(count, among) <= self.most_exact:
            return Estimate.exactly(count)
        lost = tails.collisions(max(count, among), self.parameters.delta)
        return Estimate(count, max(count - lost, 0) if among else count, count + lost)

    def list_ids(self, groups: Ints) -> Ints:
        count = self.list_count
        return groups if count == 1 else (groups[:, None] * count + np.arange(count)).ravel()

    def common(self, other: "Algorithm") -> "Algorithm":
        """That of a merge of the two: the coarser, if they differ only in epsilon."""
        if self is other:
            return self
        ours, theirs = self.parameters, other.parameters
        for name, a, b in (
            ("kind", self.name, other.name),
            ("seed", ours.seed, theirs.seed),
            ("universe", ours.universe or "elements", theirs.universe or "elements"),
            ("profile", ours.profile, theirs.profile),
            ("hash family", self.family, other.family),
            ("delta", ours.delta, theirs.delta),
        ):
            if a != b:
                why = " (in their weights or variables)" if str(a) == str(b) else ""
                if "ipv4" in f"{a}{b}" and "ipv6" in f"{a}{b}":
                    why = ": keep them apart with --by family"
                raise IncompatibleSketches(f"the sketches differ in {name}: {a} and {b}{why}")
        if ours.epsilon != theirs.epsilon and self.family == "polynomial":
            raise IncompatibleSketches(
                f"the sketches differ in epsilon ({ours.epsilon} and {theirs.epsilon}), which sets "
                "the degree of the paper's polynomials, so they share no hash function"
            )
        return self if ours.epsilon >= theirs.epsilon else other
