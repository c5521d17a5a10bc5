"""What Minimum and Bucketing share: each holds all its union's hash values under a limit."""

import functools
import math
from abc import abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from statistics import median_high
from typing import Self

import numpy as np

from f0beam.sketches.errors import F0Error, TooCostly
from f0beam.sketches.estimate import Estimate, within
from f0beam.sketches.hashing.lists import HashLists, PendingValues
from f0beam.sketches.hashing.recent import RecentPairs
from f0beam.sketches.kernels import murmur
from f0beam.sketches.kernels.jit import ONES, Ints, Words
from f0beam.sketches.kernels.lists import CELL
from f0beam.sketches.oracles.find_min import FindMinSearch
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sets.batch import SetBatch
from f0beam.sketches.sizing import tails
from f0beam.sketches.state.algorithm import Algorithm


class SmallestValues(Algorithm):
    """The answer is the median of the repetitions' own estimates."""

    @staticmethod
    @abstractmethod
    def failures(threshold: int, epsilon: float, tail: tails.Tail) -> tuple[float, float]:
        """Bounds on the chances that one repetition is too low, and too high."""

    @abstractmethod
    def share(self, repetition: int, held: int, limit: int) -> Fraction:
        """One repetition's estimate of the union's share of the hash's range."""

    @classmethod
    def sized(cls, parameters: Parameters) -> Self:
        if parameters.profile == "compact":
            raise F0Error("the compact profile is for the Estimation sketch")
        if parameters.profile == "paper":
            sizes = tails.paper_sizes(min(parameters.epsilon, 1), parameters.delta)
            return cls(parameters, sizes, parameters.family or "toeplitz")
        ideal = parameters.universe is None
        sizes = tails.median_sizes(
            cls.failures, cls.tolerance_of(parameters), parameters.delta, ideal
        )
        return cls(parameters, sizes, "ideal" if ideal else "permutation")

    @functools.cached_property
    def too_low(self) -> float:
        """Bounds the chance that the truth is above an estimate's upper bound."""
        parameters, (threshold, repetitions) = self.parameters, self.sizes
        if parameters.profile == "paper":  # its sizes leave far more than half of delta unspent
            return parameters.delta / 2
        ideal = self.family == "ideal"
        low = self.failures(
            threshold, self.tolerance_of(parameters), tails.poisson if ideal else tails.cantelli
        )[0]
        return tails.majority(repetitions, low)

    @property
    def is_monotone(self) -> bool:
        """Whether a union never has a smaller estimate than a part of it would have."""
        return False

    @classmethod
    def tolerance_of(cls, parameters: Parameters) -> float:
        """Minimum's bound for sets holds at any epsilon."""
        any_epsilon = cls.limit_kind != CELL and parameters.universe is not None
        return parameters.tolerance * (max(parameters.epsilon, 1) if any_epsilon else 1)

    @functools.cached_property
    def _overspent(self) -> float:
        """The factor by which sampling and rounded weights may together pass 1 + epsilon. Only a
        Minimum whose epsilon is over 1 can, as it spends 99% of that on sampling."""
        parameters = self.parameters
        if self.universe is None or parameters.epsilon <= 1 or parameters.profile == "paper":
            return 1.0
        spent = (1 + self.tolerance_of(parameters)) * math.exp(self.universe.rounding)
        return max(spent / (1 + parameters.epsilon), 1.0)

    @functools.cached_property
    def _factor(self) -> Fraction:
        """How far an estimate's bounds lie from it."""
        return (1 + Fraction(self.parameters.epsilon)) * Fraction(self._overspent)

    @property
    def capacity(self) -> int:
        return self.sizes.threshold

    def add_hashes(
        self, values: PendingValues, hashes: Words, groups: Ints | None, budget: float
    ) -> None:
        if groups is not None:
            owners = np.empty(len(hashes), np.int64)
            kept = murmur.keep_below_each(hashes, groups, values.limits[:, 0], owners)
            values.recent = values.recent or RecentPairs()
            kept = values.recent.keep_news(hashes[:kept], owners[:kept], len(values.limits))
            values.add_many(owners[:kept], hashes[:kept])
            return
        # A first batch goes in small steps until there is a limit: a few thousand values set one.
        step = max(4096, 2 * self.sizes.threshold) if values.seen is None else len(hashes)
        while len(hashes):
            limit = values.limits[0, 0]
            size = step if limit == ONES else len(hashes)
            news = unseen(values, hashes[:size], limit, self.sizes.threshold)
            values.add(np.zeros(len(news), np.int64), news[:, None])
            hashes, step = hashes[size:], 2 * step

    def add_sets(
        self, values: PendingValues, batches: Sequence[SetBatch], groups: Ints, budget: float
    ) -> int:
        if self._overspent > 1:
            raise TooCostly(
                "rounding the weights to 64 bits would cost Minimum more than 1% of epsilon: a "
                "weight is too near 0 or 1; use the bucketing or the sampling sketch"
            )
        ids, (threshold, repetitions) = self.list_ids(groups), self.sizes
        search = FindMinSearch(self.choose_hash_functions(), range(repetitions), threshold, budget)
        search.cells = self.limit_kind == CELL
        values.add_lists(ids, search.find_min(batches, values.limits[ids]))
        return search.pruned // repetitions

    def compute_est(self, lists: HashLists, group: int) -> Estimate:
        parameters, first, shares, most = self.parameters, group * self.list_count, [], 0
        for repetition in range(self.list_count):
            held, limit = len(lists.at(first + repetition)), lists.limit(first + repetition)
            if limit is None and not (parameters.weighted and held):
                return self.counted(held)
            most = max(most, held, self.sizes.threshold)
            whole = Fraction(held, 1 << self.width) if limit is None else None
            shares.append(whole or self.share(repetition, held, limit or 0))
        share = median_high(shares)
        size = share if parameters.weighted else share * (1 << self.width)
        return within(size, self._factor, parameters, at_least=most)


def unseen(values: PendingValues, hashes: Words, bound: np.uint64, held: int) -> Words:
    """The hashes under `bound`, less most of those that the one list has been offered before."""
    if len(hashes) < 512:
        return hashes[hashes < bound]
    if values.seen is None:
        values.seen = np.full(1 << min(held.bit_length() + 3, 20), ONES)
    return hashes[: murmur.keep_below(hashes, bound, values.seen)].copy()
