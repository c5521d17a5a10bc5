"""Batches of boxes and progressions, searched by cover and filter."""

import dataclasses
import functools
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from f0beam.sketches.kernels import covers, words
from f0beam.sketches.kernels.jit import Floats, Ints, Words2
from f0beam.sketches.kernels.runs import offsets, run_of_item
from f0beam.sketches.sets.batch import Searchable, SearchPlan, SetBatch
from f0beam.sketches.sets.equations import Covers, from_small_side

_MOST_SIDES = 1 << 19  # that splitting may add to a batch
_SPLIT_FROM = 1500  # rejected values that cost as much as one more piece


class _Geometry(NamedTuple):
    """Of each side: see `kernels.covers` for `top` and `free`; `bits` is log2 of the cover."""

    top: Ints
    free: Ints
    bits: Ints
    exact: np.ndarray


@dataclass(frozen=True, eq=False)
class BoxBatch(SetBatch):
    """Products of progressions: lo, lo + step, …, hi, with step = odd · 2^shift, and hi a member.

    A side constrains the `width` variables from `first`. A set's sides do not overlap, and the
    variables that none constrains are free.
    """

    starts: Ints
    first: Ints
    width: Ints
    lo: Words2
    hi: Words2
    odd: Ints
    shift: Ints
    per_item: ClassVar = ("first", "width", "lo", "hi", "odd", "shift")

    @functools.cached_property
    def _set(self) -> Ints:
        return run_of_item(self.starts)

    def _sum(self, per_side: np.ndarray) -> Floats:
        return np.bincount(self._set, per_side, len(self)).astype(float)

    @functools.cached_property
    def _counts(self) -> Floats:
        """log2 of the members of each side."""
        spans = words.subtract(self.hi, self.lo)
        if not self.shift.any() and (self.odd == 1).all():
            return words.log2(spans, plus=1)
        return np.logaddexp2(words.log2(spans) - self.shift - np.log2(self.odd), 0)

    def density(self, width: int) -> Floats:
        return self._sum(self._counts - self.width)

    @functools.cached_property
    def _geometry(self) -> _Geometry:
        size = self.lo.shape[1]
        top = words.bit_length(self.lo ^ self.hi)
        between = words.masks(top - 1, size) & ~words.masks(self.shift, size)
        free = np.maximum(words.bit_length((~self.lo | self.hi) & between), self.shift)
        slack = (self.lo | ~self.hi) & between & words.masks(free, size)
        exact = ~slack.any(axis=1) & (self.odd == 1)
        return _Geometry(top, free, np.where(top > 0, free + 1 - self.shift, 0), exact)

    @functools.cached_property
    def _ranks(self) -> Ints:
        return self._sum(self.width - self._geometry.bits).astype(np.int64)

    @functools.cached_property
    def _waste(self) -> Floats:
        return self._sum(self._geometry.bits - self._counts)

    def prepare(self, plan: SearchPlan) -> list[Searchable]:
        boxes, most = self, len(self.first) + _MOST_SIDES
        while (tighter := boxes._tighten(plan, most - len(boxes.first))) is not None:
            boxes = tighter
        small = from_small_side(boxes._ranks, plan)
        return [boxes.where(small == side)._covers(side) for side in (False, True) if side in small]

    def _tighten(self, plan: SearchPlan, room: int) -> "BoxBatch | None":
        """Cut the boxes whose covers would yield many rejects, or None if none is worth it."""
        listed = np.minimum(
            plan.depths[self.owner] - self._ranks, math.log2(plan.wanted) + self._waste
        )
        rejects = np.exp2(np.minimum(listed, 900)) * (1 - np.exp2(-self._waste))
        wasteful = (
            rejects > _SPLIT_FROM + np.minimum(self._ranks, plan.width - self._ranks) ** 2 / 8
        )
        if not wasteful.any() or rejects.max() > 1e15:
            return None
        sides = np.flatnonzero(wasteful[self._set])
        stepped, counts = self.odd[sides] > 1, np.exp2(np.minimum(self._counts[sides], 60))
        gain = self._geometry.bits[sides] - self._counts[sides]
        # A step's waste goes only when its members are listed, which pays if they are few.
        worth = np.where(stepped, 50 * counts < rejects[self._set[sides]], gain > 0.25)
        sides, pieces = sides[worth], np.where(stepped, np.rint(counts), 2)[worth]
        order = np.lexsort((-gain[worth], self._set[sides]))
        order = order[np.diff(self._set[sides[order]], prepend=-1) != 0]
        sides, pieces = sides[order], pieces[order]
        order = np.argsort(-rejects[self._set[sides]], kind="stable")
        added = (pieces - 1) * np.diff(self.starts)[self._set[sides]]
        order = np.sort(order[np.cumsum(added[order]) <= room])
        return self._cut(sides[order], pieces[order].astype(np.int64)) if len(order) else None

    def _cut(self, sides: Ints, pieces: Ints) -> "BoxBatch":
        """Halve each of these sides at its most aligned point or, if it has a step, list it."""
        copies = np.ones(len(self), np.int64)
        copies[self._set[sides]] = pieces
        out = self.take(np.repeat(np.arange(len(self)), copies))
        sets, within = offsets(copies)[self._set[sides]], sides - self.starts[self._set[sides]]
        size, plain = self.lo.shape[1], self.odd[sides] == 1
        old = sides[plain]
        left, right = (out.starts[sets[plain] + half] + within[plain] for half in (0, 1))
        below = words.masks(self._geometry.top[old] - 1, size) & ~words.masks(self.shift[old], size)
        out.hi[left], out.lo[right] = self.lo[old] | below, self.hi[old] & ~below
        for side, at, place, count in zip(
            *(a[~plain] for a in (sides, sets, within, pieces)), strict=True
        ):
            (lo,), step = (
                words.to_ints(self.lo[side : side + 1]),
                int(self.odd[side]) << int(self.shift[side]),
            )
            rows = out.starts[at : at + count] + place
            out.lo[rows] = out.hi[rows] = words.from_ints(
                range(lo, lo + step * int(count), step), size
            )
        single = (out.lo == out.hi).all(axis=1)
        return dataclasses.replace(out, odd=np.where(single, 1, out.odd), shift=out.shift * ~single)

    def _covers(self, inverse: bool) -> Covers:
        top, free, _, exact = self._geometry
        sides = np.stack([self.first + self.width - 1, top, self.shift, self.odd, top], axis=1)
        sizes = self.width - top + self.shift + 2 * np.maximum(top - 1 - free, 0)
        starts = offsets(sizes)
        tokens = np.empty(starts[-1], np.int64)
        covers.cover(sides, self.lo, self.width, free, tokens)
        loose = np.flatnonzero(~exact)
        filters = sides[loose], self.lo[loose], self.hi[loose]
        return Covers(
            self.owner, tokens, starts[self.starts], self._ranks, self._waste,
            offsets(~exact)[self.starts], *filters, inverse,
        )  # fmt: skip

    def members(self, width: int) -> Iterator["Product"]:
        places = (width - self.first - self.width).tolist()
        masks = [(1 << bits) - 1 for bits in self.width.tolist()]
        steps = [
            odd << shift for odd, shift in zip(self.odd.tolist(), self.shift.tolist(), strict=True)
        ]
        sides = list(
            zip(places, masks, words.to_ints(self.lo), words.to_ints(self.hi), steps, strict=True)
        )
        for first, last in zip(self.starts, self.starts[1:], strict=False):
            yield Product(width, sides[first:last])


@dataclass(frozen=True)
class Product:
    """One set of `BoxBatch`, in Python's integers. A side is (place, mask, lo, hi, step)."""

    width: int
    sides: list[tuple[int, int, int, int, int]]

    @property
    def size(self) -> int:
        free = self.width - sum(mask.bit_length() for _, mask, *_ in self.sides)
        return math.prod((hi - lo) // step + 1 for _, _, lo, hi, step in self.sides) << free

    def sample(self, rng: random.Random) -> int:
        point = rng.getrandbits(self.width)
        for place, mask, lo, hi, step in self.sides:
            point = point & ~(mask << place) | rng.randrange(lo, hi + 1, step) << place
        return point

    def __contains__(self, point: int) -> bool:
        for place, mask, lo, hi, step in self.sides:
            value = point >> place & mask
            if not lo <= value <= hi or (value - lo) % step:
                return False
        return True


def plain_boxes(
    owner: Ints, starts: Ints, first: Ints, width: int, lo: Words2, hi: Words2
) -> BoxBatch:
    """Boxes without steps, whose sides all have one width."""
    ones = np.ones(len(first), np.int64)
    return BoxBatch(owner, starts, first, ones * width, lo, hi, ones, ones - 1)
