"""The hypervolume: the size of a union of boxes that share a corner.

Each box is given by its sides, as whole numbers, so the answer is exact at any size. Beyond three
dimensions the union is cut into one box for each local upper bound, as in Lacour, Klamroth and
Fonseca, "A box decomposition algorithm to compute the hypervolume indicator" (2017).
"""

import bisect
import math
from collections.abc import Iterator, Sequence

import numpy as np

from f0beam.sketches.exact.budget import Budget, OverBudget

Sides = tuple[int, ...]
_STEPS = 30_000  # for each box, which covers the worst case of 1,000 boxes in five dimensions
_MOST_STEPS = 40_000_000
_MOST_DIMENSIONS = 16


def volume(boxes: Sequence[Sides]) -> int:
    """Of the boxes from the origin to each of these points. Raises `OverBudget`."""
    points = sorted(set(boxes), reverse=True)
    if len(points[0]) <= 3:
        return _by_staircase([(*point, 1, 1)[:3] for point in points])
    if len(points[0]) > _MOST_DIMENSIONS:
        raise OverBudget
    sizes, ranks = _ranked(points)
    total = 0
    for near, far in _pieces(ranks, Budget(min(_STEPS * len(points), _MOST_STEPS))):
        sides = (own[near[:, place]] - own[far[:, place]] for place, own in enumerate(sizes))
        total += int(np.sum(math.prod(sides)))
    return total


def _by_staircase(points: Sequence[Sides]) -> int:
    """The points come highest first. Seen from above, those so far make a staircase, whose corners
    rise in `xs` and fall in `ys`. Each point adds the area that it uncovers, times its height."""
    xs: list[int] = []
    ys: list[int] = []
    total = 0
    for height, x, y in points:
        last = bisect.bisect_left(xs, x)
        floor = ys[last] if last < len(xs) else 0
        if floor >= y:
            continue
        first, edge = last, x
        while first and ys[first - 1] <= y:
            first -= 1
            total += height * (edge - xs[first]) * (y - floor)
            edge, floor = xs[first], ys[first]
        total += height * (edge - (xs[first - 1] if first else 0)) * (y - floor)
        if last < len(xs) and xs[last] == x:
            last += 1
        xs[first:last], ys[first:last] = [x], [y]
    return total


def _ranked(points: Sequence[Sides]) -> tuple[list[np.ndarray], np.ndarray]:
    """(each dimension's sizes by rank, each point's ranks). The longest side has rank 0, no two
    points share a rank, and the one after the last is the shared corner's."""
    sizes, ranks = [], np.empty((len(points), len(points[0])), np.int32)
    for place, own in enumerate(zip(*points, strict=True)):
        order = sorted(range(len(own)), key=own.__getitem__, reverse=True)
        ranks[order, place] = np.arange(len(own))
        sizes.append(np.array([*(own[number] for number in order), 0], object))
    return sizes, ranks


def _pieces(ranks: np.ndarray, budget: Budget) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Disjoint boxes that make up the union, by their lowest and highest ranks.

    A bound is a highest corner that has no point under it in every rank. In each dimension one
    point stops it from rising: `stops[bound, dimension]` holds that point's ranks, whose own
    dimension is the bound's. The points come in the order of the first dimension, so a bound that
    has fallen in that one is final. The others have empty boxes.
    """
    count, dimensions = ranks.shape
    own = np.eye(dimensions, dtype=bool)
    stops = np.where(own, count, 0).astype(np.int32)[None]
    bounds = np.full((dimensions, 1), count, np.int32)
    for point in ranks:
        budget.spend(50 + bounds.size // 500)
        hit = (bounds[1:] > point[1:, None]).all(axis=0)
        if not hit.any():
            continue
        old = stops[hit]
        # A bound falls to the point in one dimension, unless another of its stops then misses it.
        rows, places = np.nonzero(point >= np.where(own, 0, old).max(axis=1))
        budget.spend(300 + stops.size // 1000 + len(rows) * own.size // 5)
        new = old[rows]
        new[np.arange(len(rows)), places] = point
        yield _box_of(new[places == 0], count)
        stops = np.concatenate([stops[~hit], new[places > 0]])
        bounds = np.ascontiguousarray(stops.diagonal(axis1=1, axis2=2).T)


def _box_of(stops: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A bound's box lies above it in the first dimension. In each other it lies under it, down to
    the highest of the earlier dimensions' stops."""
    earlier = np.triu(np.ones(stops.shape[1:], bool), 1)
    near = np.where(earlier, stops, 0).max(axis=1, initial=0)
    far = stops.diagonal(axis1=1, axis2=2).copy()
    near[:, 0] = far[:, 0]
    far[:, 0] = count
    return near, far
