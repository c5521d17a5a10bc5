"""Turning from Minimum to sampling, within one delta for both (docs/guarantees.md).

Whether a search is refused can depend on its hash values. So either may be the one that fails, and
sampling gets only what Minimum leaves.
"""

import math
from dataclasses import replace

from f0beam.sketches.limits import MAX_VALUES
from f0beam.sketches.minimum import MinimumAlgorithm
from f0beam.sketches.parameters import LEAST_DELTA, Parameters
from f0beam.sketches.sets.universe import Bits, Reals
from f0beam.sketches.sizing import tails


def for_sampling(parameters: Parameters) -> Parameters | None:
    """With which sampling may take over from a refused search, or None if no delta is left. Real
    boxes are never hashed, so they have all of it."""
    if parameters.profile != "tight" or parameters.universe is None:
        return None
    if isinstance(parameters.universe, Reals):
        return parameters
    # One call may read files with weights and files without, whose sketches are sized apart.
    kinds = (replace(parameters, universe=each) for each in (Bits(1), Bits(1, weights={})))
    epsilons = map(MinimumAlgorithm.tolerance_of, kinds)
    left = parameters.delta - max(minimum_failure(own, parameters.delta) for own in epsilons)
    return replace(parameters, delta=left) if left >= LEAST_DELTA else None


def minimum_failure(epsilon: float, delta: float) -> float:
    """On sets. It is sharper than the bound that sizes the sketch, in which both sides are at their
    worst at once. A sketch that is too large to make never answers."""
    failures = MinimumAlgorithm.failures
    threshold, repetitions = tails.median_sizes(failures, epsilon, delta, False)
    if threshold * repetitions > MAX_VALUES:
        return 0.0
    sides, both = failures(threshold, epsilon, tails.cantelli), _either_side(threshold, epsilon)

    def median(first: float, second: float) -> float:
        first = min(first, both)
        second = min(second, both - first)
        return tails.majority(repetitions, first) + tails.majority(repetitions, second)

    return max(median(*sides), median(*reversed(sides)))


def _either_side(threshold: int, epsilon: float) -> float:
    """Bounds the chance that one repetition is too low or too high. The counts under its two cuts
    differ little, and they cannot both be far out."""
    held, factor = threshold - 1, 1 + epsilon
    near, far = held / factor + 1.5, held * factor + 1  # the most that the cuts' means can be
    gap = min(threshold - near, held * epsilon - factor / 2)
    if gap <= 0:
        return 2.0
    deviation = (math.sqrt(3 * near + far) + math.sqrt(far - held / factor + 1)) / 2
    return (deviation / gap) ** 2
