"""The Bucketing sketch."""

from fractions import Fraction

from f0beam.sketches import tails
from f0beam.sketches.kernels.lists import CELL
from f0beam.sketches.parameters import Spec
from f0beam.sketches.smallest import SmallestValues

_PHASES = 32


class Bucketing(SmallestValues):
    """Keeps the members whose hash starts with m zeros, for the smallest m that leaves fewer than
    the threshold; their number times 2^m estimates the union.

    It is exact below the threshold. On a CNF it is ApproxMC.
    """

    name = "bucketing"
    _trim = CELL
    __slots__ = ()

    @staticmethod
    def _failures(threshold: int, epsilon: float, tail: tails.Tail) -> tuple[float, float]:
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

    @classmethod
    def _share(cls, spec: Spec, repetition: int, held: int, limit: int) -> Fraction:
        level, size = cls._family(spec).cell(repetition, limit)
        return Fraction(held if size else 0) / Fraction(2) ** (spec.width - level)
