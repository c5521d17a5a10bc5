"""Where the hashes of many keys wait to be sorted, each key's in a buffer that keeps its size."""

import numpy as np

from f0beam.sketches.kernels import buffers as kernels
from f0beam.sketches.kernels.buffers import SIZE, UNUSED
from f0beam.sketches.kernels.jit import Bytes, Ints, Ints32, Words

_LARGE_ARENA = 1 << 25  # hashes


def marks_for(capacity: int) -> Bytes:
    """The scratch with which kernels lower the limit of a list."""
    return np.empty(max(4 << capacity.bit_length(), 64), np.uint8)


class HashBuffers:
    """For lists that need only their `capacity` smallest values. The work on a hash does not depend
    on how many the other lists hold, as that of a merge with them would."""

    __slots__ = ("_arena", "_buffers", "_capacity", "_free")

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._buffers = np.zeros((0, 3), np.int64)
        self._arena = np.empty(0, np.uint64)
        self._free = np.full(64, -1)
        self._free[UNUSED] = 0

    @property
    def room(self) -> int:
        """For how many hashes memory has been taken."""
        return int(self._free[UNUSED]) + self._buffers.size

    def add(self, ids: Ints, hashes: Words, limits: Words) -> None:
        """Add `hashes[i]` to list `ids[i]`. The `limits` of full lists are lowered."""
        if len(limits) > len(self._buffers):
            new = np.zeros((len(limits) - len(self._buffers), 3), np.int64)
            self._buffers = np.concatenate([self._buffers, new])
        scratch = self._scratch()
        while True:
            state = self._capacity, self._buffers, self._arena, self._free
            taken = kernels.add(hashes, ids, limits, *state, *scratch)
            ids, hashes = ids[taken:], hashes[taken:]
            if not len(hashes):
                return
            self._enlarge(len(hashes) + 2 * self._capacity)

    def _enlarge(self, more: int) -> None:
        """Pages that are never touched cost nothing, and a copy touches many. So an arena that
        has once been too small becomes large."""
        used = self._arena[: self._free[UNUSED]]
        size = max(8 * (len(used) + more), _LARGE_ARENA if len(used) else 0)
        self._arena = np.empty(size, np.uint64)
        self._arena[: len(used)] = used

    def _scratch(self) -> tuple[Bytes, Words, Ints32]:
        most = 2 * self._capacity
        return marks_for(self._capacity), np.empty(most, np.uint64), np.empty(most, np.int32)

    def runs(self, old_starts: Ints, old: Words, limits: Words) -> tuple[Ints, Words]:
        """Where each list's values start, and all of them: distinct, ascending, and under the
        `limits`, which are lowered once more. The lists hold the `old` values already."""
        capacity, starts = self._capacity, np.empty(len(self._buffers) + 1, np.int64)
        values = np.empty(np.minimum(self._buffers[:, SIZE], capacity).sum(), np.uint64)
        state = self._buffers, self._arena, old_starts, old, limits, capacity
        kernels.empty_into(*state, starts, values, *self._scratch())
        return starts, values[: starts[-1]]
