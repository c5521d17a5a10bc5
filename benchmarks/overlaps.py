"""The width and the coverage of overlaps' intervals, beside those of DataSketches' theta."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import datasketches
import numpy as np

from benchmarks.harness import Setting, heading, row
from f0beam.sketches import Bits, Bucketing, Estimate, Minimum, Range, compare, funnel
from f0beam.sketches.series import cohorts
from f0beam.sketches.sketch import array_of
from f0beam.sketches.table import Recipe, SketchTable
from f0beam.sketches.windows import Windows

_THETA_SEED = 9001  # of f0beam's seed 0
_THETA_SIZE = 11  # lg_k, for about as many values as Minimum's 2,111
_DEVIATIONS = 2
_USERS, _NEW = 100_000, 10_000  # in a week
_COHORTS = range(36, 47)
_FUNNEL = (0, 400_000), (381_000, 401_000), (398_100, 400_100)
_LEGEND = "half-width as a share of the truth / intervals that miss it, in %"

Bounds = tuple[float, float]


class Pair(NamedTuple):
    a: int
    b: int
    both: int

    def __str__(self) -> str:
        return "; ".join(f"{size:,}" for size in self)

    @property
    def spans(self) -> list[tuple[int, int]]:
        return [(0, self.a), (self.a - self.both, self.a - self.both + self.b)]


_PAIRS = (
    Pair(100_000, 100_000, 50_000),
    Pair(400_000, 20_000, 19_000),
    Pair(400_000, 1500, 1400),
    Pair(400_000, 20_000, 10_000),
    Pair(400_000, 20_000, 2000),
    Pair(5000, 4000, 2000),
)


def _sketch(members: Any, seed: int, method: Any = Minimum, universe: Bits | None = None) -> Any:
    sketch = method(seed=seed, universe=universe)
    sketch.update(members)
    return sketch


def _theta(sketch: Minimum) -> Any:
    """With the same hash values."""
    seed = _THETA_SEED + sketch.seed
    return datasketches.compact_theta_sketch.deserialize(sketch.to_theta(), seed)


def _theta_both(a: Any, b: Any, seed: int) -> Bounds:
    intersection = datasketches.theta_intersection(_THETA_SEED + seed)
    intersection.update(a)
    intersection.update(b)
    found = intersection.get_result()
    return found.get_lower_bound(_DEVIATIONS), found.get_upper_bound(_DEVIATIONS)


def _bounds(found: Estimate | None) -> Bounds:
    assert found is not None
    return float(found.lower), float(found.upper)


def _of_pair(pair: Pair, seed: int) -> list[Bounds]:
    """Of the intersection in each way, and then of the two rates."""
    a, b = (_sketch(np.arange(*span), seed) for span in pair.spans)
    buckets = [_sketch(np.arange(*span), seed, Bucketing) for span in pair.spans]
    ranges = [_sketch([Range(lo, hi - 1)], seed, universe=Bits(32)) for lo, hi in pair.spans]
    found = compare(a, b)
    return [
        _bounds(found.intersection),
        _theta_both(_theta(a), _theta(b), seed),
        *(_bounds(operator.and_(*each).estimate()) for each in (buckets, ranges)),
        _bounds(found.rate_a),
        _bounds(found.rate_b),
    ]


def _of_funnel(seed: int) -> list[Bounds]:
    last = funnel(_sketch(np.arange(*span), seed) for span in _FUNNEL)[-1]
    return [_bounds(last.size), _bounds(last.rate)]


@functools.cache
def _weeks() -> list[np.ndarray]:
    """Half of a week's newcomers return the next week. The others are drawn from earlier ones."""
    rng, weeks = np.random.default_rng(0), [np.arange(_USERS)]
    for known in itertools.islice(itertools.count(_USERS, _NEW), _COHORTS.stop):
        old = rng.choice(known - _NEW, _USERS - _NEW - _NEW // 2, replace=False)
        weeks.append(np.concatenate([old, np.arange(known - _NEW // 2, known + _NEW)]))
    return weeks


def _table(sketches: Sequence[Minimum]) -> SketchTable:
    table = SketchTable(Recipe.of(array_of(sketches[0]).algorithm))
    rows = table.groups(Windows.parse("1w").keys(np.arange(len(sketches))))
    for place, sketch in enumerate(sketches):
        table.merge(SketchTable.of(array_of(sketch)), rows[[place]])
    return table


def _theta_cell(thetas: Sequence[Any], cohort: int, size: int, seed: int) -> Bounds:
    """The earlier weeks are merged in a union of this lg_k."""
    before = datasketches.theta_union(size, seed=_THETA_SEED + seed)
    for earlier in thetas[:cohort]:
        before.update(earlier)
    difference = datasketches.theta_a_not_b(_THETA_SEED + seed)
    new = difference.compute(thetas[cohort], before.get_result())
    return _theta_both(new, thetas[cohort + 1], seed)


def _of_cohorts(seed: int) -> list[list[Bounds]]:
    sketches = [_sketch(week, seed) for week in _weeks()]
    cells = {(cell.cohort, cell.window): cell for cell in cohorts(_table(sketches))}
    thetas = list(map(_theta, sketches))
    return [
        [
            _bounds(cells[cohort, cohort + 1].size),
            _theta_cell(thetas, cohort, _THETA_SIZE, seed),
            _theta_cell(thetas, cohort, 16, seed),
            _bounds(cells[cohort, cohort + 1].share),
        ]
        for cohort in _COHORTS
    ]


def _figures(run: Callable[[int], Any], seeds: int, truths: Iterable[float]) -> list[str]:
    """`run` gives the bounds of each truth, or several lists of those."""
    run(0)  # before the fork, so that kernels load once
    with ProcessPoolExecutor() as pool:
        bounds = np.array(list(pool.map(run, range(seeds), chunksize=10)))
    figures = []
    for place, truth in enumerate(truths):
        lower, upper = bounds[..., place, 0], bounds[..., place, 1]
        width = np.mean(upper - lower) / 2 / truth
        missed = np.mean((truth < lower) | (truth > upper))
        figures.append(f"{100 * width:.1f} / {100 * missed:.1f}")
    return figures


def overlaps(setting: Setting) -> None:
    seeds = setting.size(2000)
    columns = "Minimum", "theta", "Bucketing", "Minimum, of ranges", "`rate_a`", "`rate_b`"
    heading(f"Intersections, over {seeds:,} seeds: {_LEGEND}", "A; B; both", *columns)
    for pair in _PAIRS:
        truths = [pair.both] * 4 + [pair.both / pair.a, pair.both / pair.b]
        row(pair, *_figures(functools.partial(_of_pair, pair), seeds, truths))
    heading(f"The last step of a funnel, over {seeds:,} seeds", "size", "rate")
    row(*_figures(_of_funnel, seeds, [1900, 0.1]))
    seeds = setting.size(400)
    others = "theta", "theta, with a union of lg_k = 16", "`share`"
    heading(f"Cohorts 36 to 46 in their next week, over {seeds:,} seeds", "Minimum", *others)
    row(*_figures(_of_cohorts, seeds, [_NEW // 2] * 3 + [0.5]))
