"""Unions in one dimension, as disjoint runs.

The starts and the ends of intervals are sorted apart. A run then ends wherever the next start lies
beyond the end before it.
"""

import numpy as np
import pyarrow as pa

from f0beam.sketches.kernels import words
from f0beam.sketches.kernels.jit import ONE, Words
from f0beam.sketches.sets.batch import join
from f0beam.sketches.sets.intervals import Intervals


def merge_runs(batches: list[Intervals]) -> Intervals:
    """Each owner's union as disjoint runs, in the order of the owners. It may empty the list, to
    free that memory early."""
    if (packed := _by_one_word(batches)) is not None:
        return packed
    (whole,) = join(batches)
    assert isinstance(whole, Intervals)
    first, last = (np.lexsort((*end.T, whole.owner)) for end in (whole.lo, whole.hi))
    owner, lo, hi = whole.owner[first], whole.lo[first], whole.hi[last]
    gap = words.subtract(lo[1:], hi[:-1])
    touching = ~words.less(hi[:-1], lo[1:]) | ((gap[:, 0] == 1) & ~gap[:, 1:].any(axis=1))
    starts, ends = _edges((owner[1:] != owner[:-1]) | ~touching)
    return Intervals(owner[starts], lo[starts], hi[ends])


def _edges(breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.append(True, breaks), np.append(breaks, True)


def _by_one_word(batches: list[Intervals]) -> Intervals | None:
    """Where the owner, the high word (a sequence's name) and the low word fit one word together,
    that is sorted in place, which is ten times as fast."""
    size = batches[0].lo.shape[1]
    if size > 2 or (size == 2 and any((b.lo[:, 1] != b.hi[:, 1]).any() for b in batches)):
        return None
    least = min(batch.lo[:, 0].min() for batch in batches)
    low_bits = int(max(batch.hi[:, 0].max() for batch in batches) - least).bit_length() + 1
    highs, high_bits = np.zeros(1, np.uint64), 0
    if size == 2:
        highs = np.unique(np.concatenate([pa.array(b.lo[:, 1]).unique() for b in batches]))
        high_bits = (len(highs) - 1).bit_length()
    if int(max(b.owner.max() for b in batches)).bit_length() + high_bits + low_bits > 63:
        return None

    def packed(end: str) -> Words:
        out, at = np.empty(sum(map(len, batches)), np.uint64), 0
        for batch in batches:
            group = batch.owner << high_bits
            if high_bits:
                group |= np.searchsorted(highs, batch.lo[:, 1])
            group <<= low_bits
            out[at : at + len(batch)] = group.view(np.uint64) | getattr(batch, end)[:, 0] - least
            at += len(batch)
        out.sort()
        return out

    lo, hi = packed("lo"), packed("hi")
    batches.clear()
    starts, ends = _edges(lo[1:] > hi[:-1] + ONE)
    lo = lo[starts]
    hi = hi[ends]
    runs = np.empty((2, len(lo), size), np.uint64)
    for run, end in zip(runs, (lo, hi), strict=True):
        np.bitwise_and(end, np.uint64((1 << low_bits) - 1), out=run[:, 0])
        run[:, 0] += least
    del hi, end
    group = np.right_shift(lo, np.uint64(low_bits), out=lo).view(np.int64)
    if size == 2:
        runs[:, :, 1] = highs[group & ((1 << high_bits) - 1)]
    return Intervals(np.right_shift(group, high_bits, out=group), runs[0], runs[1])


def run_sizes(runs: Intervals) -> dict[int, int]:
    """The members of each owner that has any, from the result of `merge_runs`."""
    firsts = np.flatnonzero(np.diff(runs.owner, prepend=-1))
    halves = words.subtract(runs.hi, runs.lo).view(np.uint32)
    sums = np.add.reduceat(halves, firsts, axis=0, dtype=np.uint64).astype(object)
    totals = np.diff(firsts, append=len(runs)).astype(object)
    for place in range(sums.shape[1]):
        totals += sums[:, place] << 32 * place
    return dict(zip(runs.owner[firsts].tolist(), totals.tolist(), strict=True))
