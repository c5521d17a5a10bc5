"""The Bucketing sketch."""

from fractions import Fraction

from f0beam.sketches.hashing.lists import HashLists, unlimited
from f0beam.sketches.kernels import words
from f0beam.sketches.kernels.lists import CELL
from f0beam.sketches.sizing import tails
from f0beam.sketches.sketch import SampleSketch
from f0beam.sketches.state.smallest import SmallestValues

_PHASES = 32


class BucketingAlgorithm(SmallestValues):
    """The paper's property P1: each list holds the first cell with fewer than Thresh members.

    The cell of level m is the hash values that start with m zeros: those under 2^(n − m).
    """

    name = "bucketing"
    limit_kind = CELL

    def process_update(self, lists: HashLists) -> HashLists:
        """Raise the level until the cell leaves out the Thresh-th smallest value."""
        limits = lists.nth(self.sizes.threshold).copy()
        bounded = ~unlimited(limits)
        below = words.masks(words.bit_length(limits[bounded]) - 1, limits.shape[1])
        limits[bounded] &= ~below
        return lists.under(limits)

    def share(self, repetition: int, held: int, limit: int) -> Fraction:
        """ComputeEst for one list: the cell's members times 2^m, over 2ⁿ."""
        level, size = self.choose_hash_functions().cell(repetition, limit)
        return Fraction(held if size else 0) / Fraction(2) ** (self.width - level)

    @staticmethod
    def failures(threshold: int, epsilon: float, tail: tails.Tail) -> tuple[float, float]:
        """See docs/guarantees.md. Means halve from level to level, so one octave has each case."""
        factor = 1 + epsilon

        def low(mean: float) -> float:
            return tail(mean, mean / factor)

        worst = 0.0
        for phase in range(_PHASES):
            least, most = (threshold * factor * 2 ** (p / _PHASES - 1) for p in (phase, phase + 1))
            later = min(
                sum(low(least / 2**deeper) for deeper in range(1, last + 1))
                + tail(most / 2**last, threshold)
                for last in range(3)
                if most / 2**last < threshold
            )
            worst = max(worst, tail(2 * least, threshold) + low(least) + later)
        return worst, tail(threshold / 2 / factor, threshold / 2)


class Bucketing(SampleSketch):
    """A sketch that keeps the members whose hash starts with m zeros.

    It takes the smallest m that leaves fewer members than its threshold, and their number times 2^m
    estimates the union. It is exact below the threshold. On a CNF it is ApproxMC. It has the
    methods of `Sketch`.

    Args:
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        universe: The `Bits` that points and sets lie in, or None for plain values.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.

    Example:
        >>> from f0beam.sketches import Bits, Bucketing, Dnf
        >>> models = Bucketing(universe=Bits(4))
        >>> models.add(Dnf([[1, 2], [3]]))
        >>> models.estimate()
        Estimate(10, exact)
    """

    name = "bucketing"
    __slots__ = ()
