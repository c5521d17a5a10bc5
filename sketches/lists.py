"""The state of every sketch: lists that hold exactly the hash values under their limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from f0beam.sketches import words
from f0beam.sketches.kernels import lists as kernels
from f0beam.sketches.kernels.jit import ONES, Ints, Words2


class Rule(NamedTuple):
    """How a list is trimmed: the arguments of `kernels.lists.reduce`."""

    kind: int
    threshold: int
    shift: int = 0


@dataclass(frozen=True, slots=True)
class Lists:
    """List i is `values[starts[i]:starts[i + 1]]`, ascending. A limit of all ones is no limit.

    Nothing changes these arrays once they are here, so sketches may share them.
    """

    starts: Ints
    values: Words2
    limits: Words2

    @staticmethod
    def empty(count: int) -> "Lists":
        return Lists(np.zeros(count + 1, np.int64), np.empty((0, 1), np.uint64), no_limits(count))

    def __len__(self) -> int:
        return len(self.limits)

    @property
    def sizes(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    def at(self, index: int) -> Words2:
        return self.values[self.starts[index] : self.starts[index + 1]]

    def limit(self, index: int) -> int | None:
        data = self.limits[index].tobytes()
        return int.from_bytes(data, "little") if data.strip(b"\xff") else None

    def take(self, indices: Ints) -> "Lists":
        starts, items = take_runs(self.starts, indices)
        return Lists(starts, self.values.take(items, axis=0), self.limits[indices])

    def part(self, first: int, last: int) -> "Lists":
        """Lists first to last − 1, without a copy of their values."""
        starts = self.starts[first : last + 1]
        return Lists(starts - starts[0], self.values[starts[0] : starts[-1]], self.limits[first:last])


def offsets(sizes: np.ndarray) -> Ints:
    """Where each run starts, and where the last one ends."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def take_runs(starts: Ints, indices: np.ndarray) -> tuple[Ints, Ints]:
    """The offsets of the chosen runs laid end to end, and where each of their items was."""
    sizes = starts[indices + 1] - starts[indices]
    taken = offsets(sizes)
    items = np.repeat(starts[indices] - taken[:-1], sizes)
    items += np.arange(len(items))
    return taken, items


def no_limits(count: int, width: int = 1) -> Words2:
    return np.full((count, width), ONES)


def unlimited(limits: Words2) -> np.ndarray:
    return np.asarray((limits == ONES).all(axis=1))


def widen(limits: Words2, width: int) -> Words2:
    """The same limits in at least `width` words."""
    if limits.shape[1] >= width:
        return limits
    wide = words.resize(limits, width)
    wide[unlimited(limits)] = ONES
    return wide


def collect(limits: Words2, parts: Sequence[tuple[Ints, Words2]], rule: Rule) -> Lists:
    """The lists that (list number, value) pairs form, in any order and with repeats."""
    width = max([limits.shape[1]] + [values.shape[1] for _, values in parts])
    limits = widen(limits, width).copy()
    if len(limits) == 1:
        pieces = [words.resize(values, width) for _, values in parts]
        values = np.concatenate(pieces) if pieces else np.empty((0, width), np.uint64)
        starts, longest = np.array([0, len(values)]), len(values)
        if width == 1 and longest > 256:
            values[:, 0].sort()
    else:
        sizes = np.zeros(len(limits), np.int64)
        for ids, _ in parts:
            sizes += np.bincount(ids, minlength=len(limits))
        starts, longest = offsets(sizes), int(sizes.max(initial=0))
        values, cursor = np.empty((starts[-1], width), np.uint64), starts.copy()
        for ids, part in parts:
            kernels.scatter(ids, words.resize(part, width), cursor, values)
    scratch, counts = np.empty((longest, width), np.uint64), np.empty(2 * longest + 1, np.int64)
    kernels.reduce(starts, values, limits, *rule, scratch, counts)
    kept = values[: starts[-1]]
    return Lists(starts, kept.copy() if 4 * len(kept) < 3 * len(values) else kept, limits)
