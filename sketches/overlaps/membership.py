"""Which of some sketches hold each hash value, under a limit where that is known."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from f0beam.sketches.hashing.lists import HashLists
from f0beam.sketches.kernels import words
from f0beam.sketches.kernels.jit import Words2

# Says which members are in the part, from an array of booleans for each operand.
Part = Callable[..., np.ndarray]


class Membership(NamedTuple):
    """The distinct `values` of one repetition that are under the operands' smallest `limit`, in
    order. `members` has a row for each operand, which says which of them it holds."""

    values: Words2
    members: np.ndarray
    limit: int | None

    def beside(self, lists: HashLists, repetition: int) -> "Membership":
        """With a row for one more operand. The values that it alone holds are not added."""
        (values, members, limit), held = self._look_up(lists, repetition)
        return Membership(values, np.concatenate([members, held[None]]), limit)

    def without(self, lists: HashLists, repetition: int) -> "Membership":
        """Less the values of another sketch."""
        (values, members, limit), held = self._look_up(lists, repetition)
        if not held.any():
            return Membership(values, members, limit)
        return Membership(values[~held], members[:, ~held], limit)

    def _look_up(self, lists: HashLists, repetition: int) -> tuple["Membership", np.ndarray]:
        """The values that are under another sketch's limit too, and which of them it holds."""
        values = words.resize(self.values, max(self.values.shape[1], lists.limits.shape[1]))
        limit, other = self.limit, lists.limit(repetition)
        if other is not None and (limit is None or other < limit):
            values, limit = values[: count_under(values, other)], other
        held = words.contains(words.resize(lists.at(repetition), values.shape[1]), values)
        return Membership(values, self.members[:, : len(values)], limit), held


def tabulate(lists: Sequence[HashLists], repetition: int) -> Membership:
    limits = [limit for each in lists if (limit := each.limit(repetition)) is not None]
    size = max(each.limits.shape[1] for each in lists)
    parts = [words.resize(each.at(repetition), size) for each in lists]
    if limits:
        parts = [part[: count_under(part, min(limits))] for part in parts]
    values = np.concatenate(parts)
    operand = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    order = np.argsort(values[:, 0], kind="stable") if size == 1 else np.lexsort(values.T)
    values, new = values.take(order, axis=0), np.ones(len(values), bool)
    new[1:] = words.less(values[:-1], values[1:])
    distinct: Words2 = values.compress(new, axis=0)
    members = np.zeros((len(parts), len(distinct)), bool)
    members[operand[order], np.cumsum(new) - 1] = True
    return Membership(distinct, members, min(limits, default=None))


def count_under(ascending: Words2, bound: int) -> int:
    size = ascending.shape[1]
    if size == 1:
        return int(ascending[:, 0].searchsorted(np.uint64(bound)))
    return int(np.count_nonzero(words.less(ascending, words.from_ints([bound], size))))
