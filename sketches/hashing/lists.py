"""Lists that hold exactly the hash values under their limits: the state of every sketch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from f0beam.sketches.hashing.buffers import HashBuffers, marks_for
from f0beam.sketches.hashing.recent import RecentPairs
from f0beam.sketches.kernels import lists as kernels
from f0beam.sketches.kernels import word_lists, words
from f0beam.sketches.kernels.jit import ONES, Ints, Words, Words2
from f0beam.sketches.kernels.runs import offsets

_FEW_HASHES = 1 << 10  # in one call, which are not worth buffers
_MOST_BUFFERS = 1 << 19  # with more lists, most have too few values to be worth a buffer
_MOST_BUFFERED = 1 << 24  # hashes, which take 128 MiB


@dataclass(frozen=True, slots=True)
class HashLists:
    """List i is `values[starts[i]:starts[i + 1]]`, ascending. A limit of all ones is no limit.

    Nothing changes these arrays once they are here, so sketches may share them.
    """

    starts: Ints
    values: Words2
    limits: Words2

    def __len__(self) -> int:
        return len(self.limits)

    def __reduce__(self) -> tuple[Any, ...]:
        """Most lists of a large table are short and have no limit, so they travel in a byte
        each."""
        sizes, bounded = self.sizes, ~unlimited(self.limits)
        small = sizes.astype(np.min_scalar_type(sizes.max(initial=0)))
        return _unpickled, (small, self.values, np.packbits(bounded), self.limits[bounded])

    @property
    def sizes(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    def at(self, index: int) -> Words2:
        return self.values[self.starts[index] : self.starts[index + 1]]

    def limit(self, index: int) -> int | None:
        data = self.limits[index].tobytes()
        return int.from_bytes(data, "little") if data.strip(b"\xff") else None

    def take(self, indices: Ints) -> "HashLists":
        if len(indices) == len(self) and np.array_equal(indices, np.arange(len(self))):
            return self
        limits, indices = self.limits[indices], np.array(indices, np.int64)
        starts = offsets(self.starts[indices + 1] - self.starts[indices])
        values = np.empty((starts[-1], self.values.shape[1]), np.uint64)
        kernels.gather_runs(self.starts, self.values, indices, values)
        return HashLists(starts, values, limits)

    def part(self, first: int, last: int) -> "HashLists":
        """HashLists first to last − 1, without a copy of their values."""
        starts = self.starts[first : last + 1]
        return HashLists(
            starts - starts[0], self.values[starts[0] : starts[-1]], self.limits[first:last]
        )

    def nth(self, count: int) -> Words2:
        """The count-th smallest value of each list, or its limit where it has fewer."""
        full = np.flatnonzero(self.sizes >= count)
        if not len(full):
            return self.limits
        limits = self.limits.copy()
        limits[full] = self.values[self.starts[full] + count - 1]
        return limits

    def under(self, limits: Words2) -> "HashLists":
        """The values under these lower limits. For a `Trim` alone: it overwrites the arrays."""
        if limits is not self.limits:
            kernels.cut(self.starts, self.values, limits)
        return HashLists(self.starts, self.values[: self.starts[-1]], limits)


def _unpickled(sizes: np.ndarray, values: Words2, bounded: np.ndarray, some: Words2) -> HashLists:
    limits = np.full((len(sizes), some.shape[1]), ONES)
    limits[np.unpackbits(bounded, count=len(sizes)).view(bool)] = some
    return HashLists(offsets(sizes.astype(np.int64)), values, limits)


Trim = Callable[[HashLists], HashLists]  # from sorted lists of any length to what is kept of them


def no_limits(count: int) -> Words2:
    return np.full((count, 1), ONES)


_NO_LISTS = HashLists(np.zeros(1, np.int64), np.empty((0, 1), np.uint64), no_limits(0))


def unlimited(limits: Words2) -> np.ndarray:
    return np.asarray((limits == ONES).all(axis=1))


def widen(limits: Words2, width: int) -> Words2:
    """The same limits in at least `width` words."""
    if limits.shape[1] >= width:
        return limits
    wide = words.resize(limits, width)
    wide[unlimited(limits)] = ONES
    return wide


class _Runs(NamedTuple):
    """`values[starts[i]:starts[i + 1]]` belong to list `ids[i]`."""

    ids: Ints
    starts: Ints
    values: Words2


class PendingValues:
    """HashLists under construction: values come in any order, with repeats, and are sorted in bulk.

    They wait until they are as many as those held, and are then merged with those. So the cost is
    linear overall, and memory stays within a constant of the lists' own. Where the `trim` needs
    only the `capacity` smallest values of a list, most of the others are dropped unsorted.
    """

    __slots__ = (
        "_buffers",
        "_capacity",
        "_held",
        "_new_limit",
        "_parts",
        "_patience",
        "_runs",
        "_trim",
        "_waiting",
        "bound",
        "credit",
        "late",
        "limits",
        "recent",
        "registers",
        "seen",
    )

    def __init__(
        self,
        trim: Trim,
        limits: Words2,
        new_limit: int = int(ONES),
        patience: int = 4096,
        capacity: int | None = None,
    ) -> None:
        self.limits = limits
        self.seen: Words | None = None  # recent hashes of the one list, so that repeats are dropped
        self.recent: RecentPairs | None = None  # the same, for many lists
        # The one list's registers as a plain array, and the bound that they set on a hash, which is
        # worked out anew after `credit` more have come.
        self.registers: np.ndarray | None = None
        self.bound, self.credit = ONES, 0
        self.late: Callable[[], Words2] | None = None  # gives the one list more, when it is settled
        self._trim, self._new_limit, self._patience = trim, new_limit, patience
        self._capacity = capacity
        self._held: HashLists | None = None
        self._buffers: HashBuffers | None = None
        self._parts: list[tuple[Ints, Words2]] = []
        self._runs: list[_Runs] = []
        self._waiting = 0

    def hold(self, lists: HashLists) -> None:
        """Start from lists that are trimmed already."""
        self._held, self.limits = lists, lists.limits

    @property
    def count(self) -> int:
        """The values that are held or waiting, or that buffers have room for."""
        buffered = self._buffers.room if self._buffers else 0
        return self._waiting + buffered + (len(self._held.values) if self._held else 0)

    def grow(self, count: int) -> None:
        if count > len(self.limits):
            new = np.full((count - len(self.limits), self.limits.shape[1]), self._new_limit, "u8")
            self.limits = np.concatenate([self.limits, new])

    def writable_limits(self, width: int) -> Words2:
        """`limits`, in at least `width` words, for the caller to lower."""
        shared = self._held is not None and self.limits is self._held.limits
        self.limits = widen(self.limits.copy() if shared else self.limits, width)
        return self.limits

    def add(self, ids: Ints, values: Words2) -> None:
        """Add `values[i]` to list `ids[i]`. The arrays are kept, not copied."""
        if len(values):
            self._parts.append((ids, values))
            self._wait(len(values))

    def add_many(self, ids: Ints, hashes: Words) -> None:
        """As `add`, for arrays that the caller will reuse, and lists that have a capacity."""
        assert self._capacity is not None
        few = self._buffers is None and len(hashes) < _FEW_HASHES
        if few or len(self.limits) > _MOST_BUFFERS:
            self.add(ids.copy(), hashes[:, None].copy())
            return
        self._buffers = self._buffers or HashBuffers(self._capacity)
        self._buffers.add(ids, hashes, self.writable_limits(1)[:, 0])
        if self._buffers.room > max(len((self._held or _NO_LISTS).values), _MOST_BUFFERED):
            self.settle()

    def _tighten(self, starts: Ints, values: Words2) -> None:
        """Lower the limits of the lists that these new values overflow, and drop those above."""
        capacity = self._capacity
        if capacity is None or values.shape[1] > 1 or 4 * len(values) <= capacity:
            return
        held = self._held or _NO_LISTS
        lists = starts, values[:, 0], held.starts, held.values[:, 0]
        word_lists.tighten(*lists, self.writable_limits(1)[:, 0], capacity, marks_for(capacity))

    def _wait(self, count: int) -> None:
        self._waiting += count
        held = len(self._held.values) if self._held else 0
        if self._waiting > max(held, len(self.limits), self._patience):
            self.settle()

    def add_ints(self, index: int, values: Sequence[int], limit: int | None) -> None:
        """Merge into one list the values of a set, which are all that it has under `limit`."""
        size = words.count(max((*values, limit or 0)).bit_length() + 1)
        limits = no_limits(1) if limit is None else words.from_ints([limit], size)
        lists = HashLists(np.array([0, len(values)]), words.from_ints(values, size), limits)
        self.add_lists(np.array([index]), lists)

    def add_lists(self, ids: Ints, lists: HashLists) -> None:
        """Merge `lists[i]` into list `ids[i]`."""
        limits = self.writable_limits(lists.limits.shape[1])
        kernels.lower_limits(ids, widen(lists.limits, limits.shape[1]), limits)
        self.add_runs(ids.copy(), lists.starts, lists.values)

    def add_runs(self, ids: Ints, starts: Ints, values: Words2) -> None:
        """As `add`, where `values[starts[i]:starts[i + 1]]` are all for list `ids[i]`."""
        if len(values):
            self._runs.append(_Runs(ids, starts, values))
            self._wait(len(values))

    def _take_sorted(self) -> tuple[Ints, Words2]:
        """The distinct waiting values under the limits, in one ascending run for each list. Nothing
        else refers to the arrays."""
        runs, parts, buffers = self._runs, self._parts, self._buffers
        self._runs, self._parts, self._buffers, self._waiting = [], [], None, 0
        if buffers is not None:
            held, limits = self._held or _NO_LISTS, self.writable_limits(1)[:, 0]
            starts, hashes = buffers.runs(held.starts, held.values[:, 0], limits)
            if not runs and not parts and len(starts) == len(self.limits) + 1:
                return starts, hashes[:, None]
            runs.append(_Runs(np.arange(len(starts) - 1), starts, hashes[:, None]))
        widths = [run.values.shape[1] for run in runs] + [values.shape[1] for _, values in parts]
        width = max([self.limits.shape[1], *widths])
        starts, values = _group(len(self.writable_limits(width)), width, runs, parts)
        self._tighten(starts, values)
        _sort(starts, values, self.writable_limits(width))
        return starts, values

    def settle(self) -> HashLists:
        if self.late is not None:
            values, self.late = self.late(), None
            self.add(np.zeros(len(values), np.int64), values)
        held = self._held
        idle = not self._waiting and self._buffers is None
        if held is not None and idle and self.limits is held.limits:
            return held
        starts, values = self._take_sorted()
        limits, self._held = self.writable_limits(values.shape[1]), None
        if held is not None and len(held.values):
            values = _merged(held, starts, values, limits)
        del held
        kept = self._trim(HashLists(starts, values[: starts[-1]], limits))
        if 4 * len(kept.values) < 3 * len(values):
            kept = HashLists(kept.starts, kept.values.copy(), kept.limits)
        self._held, self.limits = kept, kept.limits
        return self._held


def _group(
    count: int, width: int, runs: Sequence[_Runs], parts: Sequence[tuple[Ints, Words2]]
) -> tuple[Ints, Words2]:
    """All the values, in one run for each list."""
    if count == 1:
        pieces = [run.values for run in runs] + [values for _, values in parts]
        pieces = [words.resize(piece, width) for piece in pieces]
        values = np.concatenate(pieces) if pieces else np.empty((0, width), np.uint64)
        return np.array([0, len(values)]), values
    sizes = np.zeros(count, np.int64)
    for run in runs:
        np.add.at(sizes, run.ids, np.diff(run.starts))
    for ids, _ in parts:
        kernels.tally(ids, sizes)
    starts = offsets(sizes)
    values, cursor = np.empty((starts[-1], width), np.uint64), starts.copy()
    for run in runs:
        kernels.scatter_runs(run.ids, run.starts, words.resize(run.values, width), cursor, values)
    for ids, part in parts:
        kernels.scatter(ids, words.resize(part, width), cursor, values)
    return starts, values


def _sort(starts: Ints, values: Words2, limits: Words2) -> None:
    """Leave in each list, in place and ascending, its distinct values under its limit."""
    longest = int((starts[1:] - starts[:-1]).max(initial=0))
    scratch = np.empty((longest, values.shape[1]), np.uint64)
    if values.shape[1] == 1:
        ends = np.empty(longest + longest // word_lists.PART, np.int32)
        word_lists.sort_distinct(starts, values[:, 0], limits[:, 0], scratch[:, 0], ends)
    else:
        kernels.sort_distinct(starts, values, limits, scratch, np.empty(2 * longest + 1, np.int64))


def _merged(held: HashLists, starts: Ints, values: Words2, limits: Words2) -> Words2:
    """The held values among these sorted ones. `starts` is overwritten, to fit the result."""
    width = values.shape[1]
    out = np.empty((len(held.values) + starts[-1], width), np.uint64)
    held_starts = np.full(len(starts), held.starts[-1])  # there may be new lists
    held_starts[: len(held.starts)] = held.starts
    if width == 1:
        new = starts, values[:, 0]
        word_lists.merge(held_starts, held.values[:, 0], *new, limits[:, 0], out[:, 0])
    else:
        kernels.merge(held_starts, words.resize(held.values, width), starts, values, limits, out)
    return out


def one_list(codes: Words2, limit: int) -> HashLists:
    return HashLists(np.array([0, len(codes)]), codes, np.array([[limit]], np.uint64))
