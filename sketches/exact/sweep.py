"""The volume of a union of boxes, by a sweep along each dimension in turn."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

from f0beam.sketches.exact.budget import MOST_DEPTH, Budget, OverBudget

Side = tuple[int, int, int]  # start, stop and step, as of a `range`
Numbers = tuple[int, ...]  # of boxes, ascending


def volume(boxes: Sequence[Sequence[Side]], budget: Budget) -> int:
    """The points that lie in any box. Slabs that meet the same boxes are measured once."""
    boxes = sorted(set(map(tuple, boxes)), key=lambda box: box[-1])
    dimensions = list(zip(*boxes, strict=True))
    last_is_plain = all(step == 1 for _, _, step in dimensions[-1])

    @functools.cache
    def measure(dimension: int, active: Numbers) -> int:
        if len(active) == 1 or dimension == len(dimensions):
            budget.spend(len(dimensions) - dimension)
            return math.prod(-((a - b) // step) for a, b, step in boxes[active[0]][dimension:])
        if dimension > MOST_DEPTH:
            raise OverBudget
        sides = dimensions[dimension]
        if dimension + 1 == len(dimensions) and last_is_plain:
            return _length(sides, active)
        slabs = _slabs(sides, active, budget)
        return sum(width * measure(dimension + 1, inside) for width, inside in slabs)

    return measure(0, tuple(range(len(boxes))))


def _length(sides: Sequence[Side], active: Numbers) -> int:
    """Of a union of intervals that ascend by their starts."""
    total, reached = 0, sides[active[0]][0]
    for number in active:
        start, stop, _ = sides[number]
        if stop > reached:
            total, reached = total + stop - (start if start > reached else reached), stop
    return total


def _slabs(sides: Sequence[Side], active: Numbers, budget: Budget) -> Iterator[tuple[int, Numbers]]:
    """(how many coordinates, the boxes that hold them), along one dimension."""
    budget.spend(12 * len(active))
    events: dict[int, list[int]] = {}
    for number in active:
        for edge in sides[number][:2]:
            events.setdefault(edge, []).append(number)
    stepped, inside = any(sides[number][2] > 1 for number in active), set[int]()
    for start, stop in itertools.pairwise(sorted(events)):
        inside.symmetric_difference_update(events[start])
        budget.spend(len(inside))
        numbers = tuple(sorted(inside))
        if stepped:
            yield from _residues(sides, numbers, start, stop, budget)
        elif numbers:
            yield stop - start, numbers


def _residues(
    sides: Sequence[Side], numbers: Numbers, start: int, stop: int, budget: Budget
) -> Iterator[tuple[int, Numbers]]:
    """Which progressions hold a coordinate repeats with the least common multiple of their
    steps."""
    period = math.lcm(*(sides[number][2] for number in numbers))
    end, holders = min(stop, start + period), dict[int, Numbers]()
    for number in numbers:
        first, _, step = sides[number]
        budget.spend(4 * ((end - start) // step + 1))
        for point in range(start + (first - start) % step, end, step):
            holders[point] = (*holders.get(point, ()), number)
    widths: Counter[Numbers] = Counter()
    for point, inside in holders.items():
        widths[inside] += -((point - stop) // period)
    return ((width, inside) for inside, width in widths.items())
