"""Exact bounds from a sample that was drawn without replacement (docs/guarantees.md)."""

import functools

import numpy as np

from f0beam.sketches.kernels import hypergeometric

_ENDLESS = 1 << 63  # items, of which a sample is as good as one drawn with replacement


@functools.lru_cache(maxsize=1 << 12)
def marked_bounds(total: int, drawn: int, seen: int, chance: float) -> tuple[int, int]:
    """How many of `total` items are marked, if `seen` of those that were `drawn` are. Each bound is
    wrong with at most this `chance`."""
    if not drawn or not chance:
        return seen, total - (drawn - seen)
    bounds = np.empty(2)
    hypergeometric.marked_bounds(total, drawn, seen, chance, bounds)
    return int(bounds[0]), int(bounds[1])


def share_bounds(drawn: int, seen: int, chance: float) -> tuple[float, float]:
    """The same for the share of the items that is marked, whatever their total. These are Clopper
    and Pearson's bounds, which hold without replacement too, one or more from the count."""
    if not drawn:
        return 0.0, 1.0
    fewest, most = marked_bounds(_ENDLESS, drawn, seen, chance)
    lower = min(fewest / _ENDLESS, (seen - 1) / drawn)
    upper = max(most / _ENDLESS, (seen + 1) / drawn)
    return max(lower, 0.0), min(upper, 1.0)
