"""The members of a union that a sketch's hash values stand for."""

from typing import Any

import numpy as np

from f0beam.sketches.errors import F0Error
from f0beam.sketches.kernels import words
from f0beam.sketches.sets.universe import WEIGHT_BITS, Bits, integer
from f0beam.sketches.state.array import SketchArray


def sample(array: SketchArray, count: int) -> list[Any]:
    """Up to `count` members of the first sketch's union, by ascending hash value."""
    algorithm, universe, lists = array.algorithm, array.algorithm.universe, array.lists()
    if universe is None:
        raise F0Error("a sketch of elements holds only their hashes: it has no members to show")
    if integer(count, "the number of samples") < 0:
        raise F0Error(f"the number of samples cannot be {count}")
    family, members = algorithm.choose_hash_functions(), dict[int, int]()
    step = max(1, (1 << 24) // algorithm.width)
    for repetition in range(algorithm.list_count):
        values = lists.at(repetition)[:count]
        for first in range(0, len(values), step):
            if len(members) < count:
                for point in family.points(repetition, values[first : first + step]):
                    members[hash(point.tobytes())] = _code(point, universe)
    return [universe.decode(code) for code in list(members.values())[:count]]


def _code(point: np.ndarray, universe: Bits) -> int:
    """A row of hashed bits as an integer whose highest bit is variable 1."""
    if universe.weights is not None:
        cuts, certain = universe.cuts
        point = (words.from_bits(point.reshape(-1, WEIGHT_BITS)[:, ::-1])[:, 0] < cuts) | certain
    return words.to_ints(words.from_bits(point[None, ::-1]))[0]
