"""Funnels: how many members are in each of some unions, and in all those before it."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from f0beam.sketches.algebra import Operand, Regions
from f0beam.sketches.errors import F0Error
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.sketch import Sketch


class FunnelStep(NamedTuple):
    """One step of a funnel.

    The bounds of each `Estimate` hold with probability at least 1 − delta.

    Args:
        size: The members of this step that are in every earlier one too.
        rate: `size` divided by that of the step before. It is None for the first step, and after
            one that is known to be empty.
        needs_epsilon: If the upper bound of `size` is over twice its lower, an epsilon that is
            likely to resolve it.

    Example:
        >>> from f0beam.sketches import Minimum, funnel
        >>> viewed, bought = Minimum(), Minimum()
        >>> viewed.update([1, 2])
        >>> bought.update([2, 3])
        >>> funnel([viewed, bought])[1]
        FunnelStep(size=Estimate(1, exact), rate=Estimate(0.5, exact), needs_epsilon=None)
    """

    size: Estimate
    rate: Estimate | None
    needs_epsilon: float | None


def _went_on(*steps: np.ndarray) -> np.ndarray:
    return np.asarray(np.all(steps, axis=0))


def _dropped_out(*steps: np.ndarray) -> np.ndarray:
    return np.asarray(_went_on(*steps[:-1]) & ~steps[-1])


def steps_of(operands: Sequence[Operand]) -> Iterator[FunnelStep]:
    """Each step is found from the operands up to it, so that no later one lowers its limit."""
    before = Regions(operands[:1]).union()
    yield FunnelStep(before, None, None)
    for count in range(2, len(operands) + 1):
        regions = Regions(operands[:count])
        size = _within(regions.estimate(_went_on), before)
        rate = _rate(regions, size, before) if before.upper else None
        yield FunnelStep(size, rate, None if size.exact else regions.needs_epsilon(_went_on))
        before = size


def _within(size: Estimate, before: Estimate) -> Estimate:
    """Two steps are estimated from different samples, and yet a funnel never widens."""
    if size.exact:
        return size
    if not before.upper:
        return before
    value = min(size.value, before.value)
    upper = min(size.upper, before.value) if before.exact else size.upper
    return Estimate(value, min(size.lower, value), upper)


def _rate(regions: Regions, size: Estimate, before: Estimate) -> Estimate:
    """Its value is the quotient of the two sizes, as a reader would work it out."""
    value = float(Fraction(size.value) / Fraction(before.value)) if before.value else 0.0
    if size.exact and before.exact:
        return Estimate.exactly(value)
    found = regions.ratio(_went_on, _dropped_out, value)
    return Estimate(value, min(found.lower, value), max(found.upper, value))


def funnel(steps: Iterable[Sketch]) -> list[FunnelStep]:
    """Estimate how many members pass each step of a funnel, and their rate from the step before.

    A member passes a step if it is in that sketch and in every earlier one. Sketches know no
    times, so the order in which a member took the steps is ignored.

    Args:
        steps: Two or more `Minimum` or `Bucketing` sketches that could merge.

    Example:
        >>> from f0beam.sketches import Minimum, funnel
        >>> viewed, carted, bought = Minimum(), Minimum(), Minimum()
        >>> viewed.update([1, 2, 3, 4])
        >>> carted.update([3, 4, 5])
        >>> bought.update([1, 4])
        >>> [(step.size.value, step.rate) for step in funnel([viewed, carted, bought])]
        [(4, None), (2, Estimate(0.5, exact)), (1, Estimate(0.5, exact))]
    """
    operands = [Operand.of(sketch) for sketch in steps]
    if len(operands) < 2:
        raise F0Error("a funnel needs two or more steps")
    return list(steps_of(operands))
