"""Drops the repeats among many sketches' hashes, for as long as that pays."""

import numpy as np

from f0beam.sketches.kernels.jit import ONES, Ints, Words
from f0beam.sketches.kernels.repeats import drop_repeats_each

_SLOTS = 1 << 19
_LEAST_BATCH = 1 << 14  # hashes; smaller batches are not worth the slots


class RecentPairs:
    """Looking pays only while most pairs are dropped. It stops for good once it has kept more than
    it has dropped, by as many pairs as there are slots."""

    __slots__ = ("_credit", "_slots")

    def __init__(self) -> None:
        self._credit = _SLOTS
        self._slots: Words | None = None

    def keep_news(self, hashes: Words, groups: Ints, sketches: int) -> int:
        """Move the (hash, group) pairs that may be new to the front, and count them."""
        if self._credit < 0 or sketches > _SLOTS:
            self._slots = None
            return len(hashes)
        if len(hashes) < _LEAST_BATCH:
            return len(hashes)
        if self._slots is None:
            self._slots = np.full(_SLOTS, ONES)  # no hash is all ones
        kept = drop_repeats_each(hashes, groups, self._slots)
        dropped = len(hashes) - kept
        self._credit = min(self._credit + dropped - kept, _SLOTS)
        return kept
