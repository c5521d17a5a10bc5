"""One operand of an overlap."""

import functools

from f0beam.sketches.errors import F0Error
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.kernels import words
from f0beam.sketches.overlaps.membership import count_under
from f0beam.sketches.state.algorithm import Algorithm
from f0beam.sketches.state.array import FIRST, SketchArray
from f0beam.sketches.state.smallest import SmallestValues


def check_overlaps(algorithm: Algorithm) -> SmallestValues:
    if not isinstance(algorithm, SmallestValues):
        raise F0Error(
            "set algebra needs Minimum or Bucketing sketches, which hold a sample of their "
            f"members; this is {algorithm.name.title()}"
        )
    return algorithm


class Side:
    """An array of one sketch, which no longer changes. It may be in many overlaps, so what they ask
    of it is worked out once. `exact` is its size, if a finer sketch knew that."""

    def __init__(self, array: SketchArray, exact: Estimate | None = None) -> None:
        self.algorithm = check_overlaps(array.algorithm)
        self.array = array
        self.lists = array.lists()
        self.limit = self.lists.limit(0)  # of the first repetition
        self.held = len(self.lists.at(0))
        self._exact = exact

    @functools.cached_property
    def size(self) -> Estimate:
        return self._exact or self.array.estimate(0)

    def coarsened(self, algorithm: Algorithm) -> "Side":
        if algorithm == self.algorithm:
            return self
        array = self.array.take(FIRST)
        array.adopt(algorithm, "")
        return Side(array, self.size if self.size.exact else None)

    def count_under(self, repetition: int, limit: int) -> int:
        values = self.lists.at(repetition)
        size = max(values.shape[1], words.count(limit.bit_length()))
        return count_under(words.resize(values, size), limit)
