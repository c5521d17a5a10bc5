"""The Minimum sketch."""

import warnings
from fractions import Fraction
from typing import Self

from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing.affine import HashFamily
from f0beam.sketches.hashing.lists import HashLists
from f0beam.sketches.kernels.lists import SMALLEST
from f0beam.sketches.sizing import tails
from f0beam.sketches.sketch import SampleSketch
from f0beam.sketches.state.smallest import SmallestValues
from f0beam.sketches.storage import theta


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

    def compute_est(self, lists: HashLists, group: int) -> Estimate:
        """The median of the lists' shares. A short list has only the bounds that its count
        gives."""
        held = len(lists.at(group)) if self.may_be_short else self.sizes.threshold
        if held >= self.sizes.threshold - 1 or (limit := lists.limit(group)) is None:
            return super().compute_est(lists, group)
        means = held, *tails.mean_bounds(tails.poisson, held, self.parameters.delta / 2)
        size, lower, upper = (Fraction(mean) * (1 << self.width) / limit for mean in means)
        return Estimate.between(size, lower, upper, self.parameters, held)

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
    """Keeps the k smallest hash values; the k-th, z, estimates the union as (k − 1)·2ⁿ/z.

    It is exact below k members. On elements it is a DataSketches theta sketch.

    >>> users = Minimum()
    >>> users.update(["ada", "grace", "ada"])
    >>> users.estimate()
    Estimate(2, exact)
    """

    name = "minimum"
    __slots__ = ()

    def to_theta(self, compressed: bool = False) -> bytes:
        """An Apache DataSketches compact theta sketch: serial version 3, or 4 if `compressed`."""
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
        """Read a compact theta sketch of serial version 1 to 4, made with DataSketches' seed
        9001 + `seed`.

        `epsilon` defaults to 0.05, or to the best that a smaller sketch supports. Theta sketches do
        not say what they hold: name the `value_kind` to have later merges checked.
        """
        return cls._of(theta.load(data, epsilon, delta, seed, value_kind))
