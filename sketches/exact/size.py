"""The exact size of one union, by whichever algorithm suits its sets."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from f0beam.sketches.exact import corner, shannon, sweep
from f0beam.sketches.exact.budget import MOST_CORNERED, Budget, OverBudget
from f0beam.sketches.exact.runs import merge_runs, run_sizes
from f0beam.sketches.kernels import words
from f0beam.sketches.kernels.jit import ONES
from f0beam.sketches.sets.batch import SetBatch
from f0beam.sketches.sets.box_batch import BoxBatch
from f0beam.sketches.sets.boxes import RealBoxes, range_terms
from f0beam.sketches.sets.equations import Equations, Solutions
from f0beam.sketches.sets.intervals import Intervals
from f0beam.sketches.sets.universe import WEIGHT_BITS, Bits, Reals

_FEW = 8  # boxes, which the sweep is quickest for
_MOST_LISTED = 1 << 20  # runs that terms may be written out as, to join a list of runs


def exact_size(batches: Sequence[SetBatch], universe: Bits | Reals) -> int | Fraction | None:
    """The count, probability or volume of all these sets, or None if it is not cheap."""
    batches, budget = [batch for batch in batches if len(batch)], Budget()
    try:
        if not batches:
            return 0
        if isinstance(universe, Reals):
            return _real_volume(batches, budget)
        if universe.weights is not None:
            terms = [term for batch in batches for term in _weighted_terms(batch)]
            return shannon.probability(terms, universe.weights, budget)
        if (runs := _as_runs(batches, universe.width)) is not None:
            return run_sizes(merge_runs(runs))[0]
        if (boxes := _as_boxes(batches, universe)) is not None:
            return _volume(boxes, budget)
        terms = [term for batch in batches for term in _terms(batch, universe.width, budget)]
        return int(shannon.probability(terms, {}, budget) * (1 << universe.width))
    except OverBudget:
        return None


def _volume(boxes: Sequence[Sequence[sweep.Side]], budget: Budget) -> int:
    if len(boxes) > _FEW and all(map(_share_an_end, zip(*boxes, strict=True))):
        with contextlib.suppress(OverBudget):
            return corner.volume([tuple(stop - start for start, stop, _ in box) for box in boxes])
    budget.spend(10 * len(boxes) * len(boxes[0]))
    return sweep.volume(boxes, budget)


def _share_an_end(sides: Sequence[sweep.Side]) -> bool:
    starts, stops, steps = map(set, zip(*sides, strict=True))
    return steps == {1} and (len(starts) == 1 or len(stops) == 1)


def _real_volume(batches: Sequence[SetBatch], budget: Budget) -> Fraction:
    """A double is a whole number of some power of two, so the sweep runs on integers."""
    real = [batch for batch in batches if isinstance(batch, RealBoxes)]
    lo, hi = np.concatenate([b.lo for b in real]), np.concatenate([b.hi for b in real])
    dimensions, units = [], 1
    for ends in np.concatenate([lo, hi]).T.tolist():
        ratios = list(map(float.as_integer_ratio, ends))
        unit = max(denominator for _, denominator in ratios)
        whole = [numerator * (unit // denominator) for numerator, denominator in ratios]
        dimensions.append(zip(whole[: len(lo)], whole[len(lo) :], itertools.repeat(1)))
        units *= unit
    return Fraction(_volume(list(zip(*dimensions, strict=True)), budget), units)


def _weighted_terms(batch: SetBatch) -> Iterator[list[int]]:
    """The literals that `Dnf.gather` turned into sides. One that is certain binds nothing."""
    assert isinstance(batch, BoxBatch)
    positive, negative = batch.hi[:, 0] != ONES, batch.lo[:, 0] > 0
    literals = ((batch.first // WEIGHT_BITS + 1) * (positive.astype(int) - negative)).tolist()
    for first, last in itertools.pairwise(batch.starts.tolist()):
        yield list(filter(None, literals[first:last]))


def _as_runs(batches: Sequence[SetBatch], width: int) -> list[Intervals] | None:
    """Terms beside intervals, such as masks with gaps in a list of addresses, are written out."""
    runs = [batch for batch in batches if isinstance(batch, Intervals)]
    terms = [batch for batch in batches if isinstance(batch, Equations) and batch.simple]
    if not runs or len(runs) + len(terms) < len(batches) or (terms and width > 64):
        return None
    room = _MOST_LISTED
    for term in (t for batch in terms for t in _terms(batch, width, Budget())):
        last = max(map(abs, term), default=0)
        gaps = set(range(1, last)) - set(map(abs, term))
        if (room := room - (1 << len(gaps))) < 0:
            return None
        lo = np.array([[sum(1 << width - v for v in term if v > 0)]], np.uint64)
        for variable in gaps:
            lo = np.concatenate([lo, lo | np.uint64(1 << width - variable)])
        runs.append(
            Intervals(np.zeros(len(lo), np.int64), lo, lo | np.uint64((1 << width - last) - 1))
        )
    return [run.owned_by(np.zeros(len(run), np.int64)) if run.owner.any() else run for run in runs]


def _as_boxes(batches: Sequence[SetBatch], universe: Bits) -> list[list[sweep.Side]] | None:
    if sum(map(len, batches)) > 2 * MOST_CORNERED:  # a comparison joins two unions
        raise OverBudget
    ends = itertools.accumulate(field.width for field in universe.fields)
    fields = [
        (universe.width - end, (1 << field.width) - 1)
        for end, field in zip(ends, universe.fields, strict=True)
    ]
    boxes = []
    for batch in batches:
        if isinstance(batch, BoxBatch):
            for box in batch.members(universe.width):
                boxes.append([(lo, hi + 1, step) for _, _, lo, hi, step in box.sides])
        elif isinstance(batch, Intervals):
            for lo, hi in zip(words.to_ints(batch.lo), words.to_ints(batch.hi), strict=True):
                boxes.append([(lo >> at & mask, (hi >> at & mask) + 1, 1) for at, mask in fields])
                if math.prod(stop - start for start, stop, _ in boxes[-1]) != hi - lo + 1:
                    return None
        else:
            return None
    return boxes


def _terms(batch: SetBatch, width: int, budget: Budget) -> Iterator[list[int]]:
    if isinstance(batch, Equations) and batch.simple:
        budget.spend(len(batch.tokens))
        literals = (((batch.tokens >> 2) + 1) * ((batch.tokens & 2) - 1)).tolist()
        yield from (literals[a:b] for a, b in itertools.pairwise(batch.starts.tolist()))
    elif isinstance(batch, Equations):
        for system in batch.members(width):
            yield from _system_terms(system, budget)
    else:
        boxes = batch.as_boxes(width) if isinstance(batch, Intervals) else batch
        assert isinstance(boxes, BoxBatch)
        for box in boxes.members(width):
            sides = []
            for place, mask, lo, hi, step in box.sides:
                variables = range(width - place - mask.bit_length() + 1, width - place + 1)
                count = (hi - lo) // step if step & (step - 1) else 2 * (hi - lo).bit_length()
                budget.spend((count + 1) * len(variables))
                sides.append(list(range_terms(variables, lo, hi, step)))
            budget.spend(math.prod(map(len, sides)) * width)
            yield from (list(itertools.chain(*parts)) for parts in itertools.product(*sides))


def _system_terms(system: Solutions, budget: Budget) -> Iterator[list[int]]:
    """A term for each solution, over the variables that occur."""
    occurring = 0
    for row in system.rows.values():
        occurring |= row >> 1
    budget.spend(occurring.bit_length())
    places = [place for place in range(occurring.bit_length()) if occurring >> place & 1]
    free = [place for place in places if place + 2 not in system.rows]
    budget.spend(5 * len(places) << len(free))
    for choice in itertools.product(*((0, 1 << place) for place in free)):
        point = system.complete(sum(choice))
        yield [(system.width - place) * (1 if point >> place & 1 else -1) for place in places]
