"""The Minimum sketch."""

import functools
import warnings
from fractions import Fraction
from typing import Self

import numpy as np

from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing.affine import HashFamily
from f0beam.sketches.hashing.lists import HashLists
from f0beam.sketches.kernels.jit import ONES, Ints
from f0beam.sketches.kernels.lists import SMALLEST
from f0beam.sketches.sizing import tails
from f0beam.sketches.sketch import SampleSketch
from f0beam.sketches.state.smallest import SmallestValues
from f0beam.sketches.storage import theta

_MANY = 4  # sketches, which are worth the calls to NumPy
_FLOAT_ERROR = 2.0**-48  # relative: more than seven roundings of 2⁻⁵³ each


class MinimumAlgorithm(SmallestValues):
    """The paper's property P2: each list holds the Thresh smallest hash values of the union."""

    name = "minimum"
    limit_kind = SMALLEST

    def choose_hash_functions(self) -> HashFamily:
        """The paper hashes to 3n bits, so that no two members collide; a permutation needs n."""
        output = self.width * (3 if self.parameters.profile == "paper" else 1)
        return HashFamily(self.family, self.parameters.seed, self.width, output)

    def process_update(self, lists: HashLists) -> HashLists:
        """Keep the Thresh smallest values. The last of them becomes the list's limit."""
        return lists.under(lists.nth(self.sizes.threshold))

    @property
    def may_be_short(self) -> bool:
        return self.family == "ideal" and self.parameters.epsilon >= 1

    @property
    def is_monotone(self) -> bool:
        return not self.may_be_short

    @functools.cached_property
    def too_low(self) -> float:
        """Without the margin that `failures` adds for elements."""
        if self.may_be_short:
            return self.parameters.delta / 2
        if self.family != "ideal":
            return super().too_low
        held = self.sizes.threshold - 1
        return tails.poisson(held * (1 + self.parameters.epsilon), held)

    def compute_est(self, lists: HashLists, group: int) -> Estimate:
        """The median of the lists' shares. A short list has only the bounds that its count
        gives."""
        held = len(lists.at(group)) if self.may_be_short else self.sizes.threshold
        if held >= self.sizes.threshold - 1 or (limit := lists.limit(group)) is None:
            return super().compute_est(lists, group)
        means = held, *tails.mean_bounds(tails.poisson, held, self.parameters.delta / 2)
        size, lower, upper = (Fraction(mean) * (1 << self.width) / limit for mean in means)
        return Estimate.between(size, lower, upper, self.parameters, held)

    def compute_ests(self, lists: HashLists, groups: Ints) -> list[Estimate]:
        """For elements, in floating point. Where that could round a number the other way, the
        sketch is left to `compute_est`."""
        plain = self.family == "ideal" and self.list_count == 1 and not self.may_be_short
        if not plain or len(groups) < _MANY:
            return super().compute_ests(lists, groups)
        limits, factor = lists.limits[groups, 0], 1 + self.parameters.epsilon
        size = lists.sizes[groups] * 2.0**self.width / limits
        unrounded = np.array([size + 0.5, size / factor, size * factor + 1])
        margin = _FLOAT_ERROR * unrounded
        sure = (np.floor(unrounded - margin) == np.floor(unrounded + margin)).all(axis=0)
        sure &= limits != ONES
        numbers = np.maximum(np.where(sure, unrounded, 0).astype(np.int64), self.sizes.threshold)
        estimates = list(map(Estimate, *numbers.tolist()))
        for place in np.flatnonzero(~sure).tolist():
            estimates[place] = self.compute_est(lists, int(groups[place]))
        return estimates

    def share(self, repetition: int, held: int, limit: int) -> Fraction:
        """ComputeEst for one list: (Thresh − 1)/z, or the paper's Thresh/z, for its last value
        z."""
        if self.parameters.profile == "tight":
            return Fraction(held, limit)
        family = self.choose_hash_functions()
        largest = max(family.hash_value(repetition, limit), 1)
        return Fraction(self.sizes.threshold << (family.output - self.width), largest)

    @staticmethod
    def failures(threshold: int, epsilon: float, tail: tails.Tail) -> tuple[float, float]:
        held = threshold - 1
        if tail is tails.cantelli:  # a small universe rounds the cut up by one value
            return tail(held * (1 + epsilon), held), tail(held / (1 + epsilon) + 1, threshold)
        # These chances are exact for an ideal hash, so half of delta is kept back for the real one.
        return 2 * tail(held * (1 + epsilon), held), 2 * tail(held / (1 + epsilon), threshold)


class Minimum(SampleSketch):
    """The default sketch, which keeps the k smallest hash values of the union.

    The k-th smallest, z, estimates the union as (k − 1)·2ⁿ/z. It is exact below k members. On plain
    values it is an Apache DataSketches theta sketch. It has the methods of `Sketch`.

    Args:
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        universe: The `Bits` that points and sets lie in, or None for plain values.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.

    Example:
        >>> from f0beam.sketches import Minimum
        >>> users = Minimum(epsilon=0.02)
        >>> users.update(["ada", "grace", "ada"])
        >>> users.estimate()
        Estimate(2, exact)
    """

    name = "minimum"
    __slots__ = ()

    def to_theta(self, compressed: bool = False) -> bytes:
        """Return the sketch as the bytes of an Apache DataSketches compact theta sketch.

        Args:
            compressed: Write serial version 4, which is smaller, instead of version 3.

        Example:
            >>> from f0beam.sketches import Minimum
            >>> sketch = Minimum()
            >>> sketch.update([1, 2])
            >>> len(sketch.to_theta())
            32
        """
        if self._array.wide:
            warnings.warn(theta.WIDE_INTEGERS, stacklevel=2)
        return theta.export(self._array, compressed)

    @classmethod
    def from_theta(
        cls,
        data: bytes,
        epsilon: float | None = None,
        delta: float = 0.05,
        seed: int = 0,
        *,
        value_kind: str | None = None,
    ) -> Self:
        """Read an Apache DataSketches compact theta sketch.

        Args:
            data: Its bytes, in serial version 1 to 4.
            epsilon: The relative error. The default is 0.05, or the best that a smaller sketch
                supports.
            delta: The probability that an estimate is outside that factor.
            seed: DataSketches' seed minus 9001, so 0 is its default.
            value_kind: What the sketch holds: "integer", "float", "text" or "bytes". Theta sketches
                do not record it. If it is named, later merges are checked.

        Example:
            >>> from f0beam.sketches import Minimum
            >>> sketch = Minimum()
            >>> sketch.update([1, 2])
            >>> Minimum.from_theta(sketch.to_theta(), value_kind="integer") == sketch
            True
        """
        return cls._of(theta.load(data, epsilon, delta, seed, value_kind))
