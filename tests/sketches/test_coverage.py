"""How often the bounds of overlaps, rates, funnels and cohorts miss the truth of Python's sets, and
how wide they are."""

import collections
import functools
import itertools
import math
import operator
import random

import numpy as np
import pytest
from scipy import stats
from truth import dnf_points, filled, is_true, random_terms

from f0beam.sketches import Bits, Bucketing, Dnf, Estimate, F0Error, Minimum, Range, compare, funnel
from f0beam.sketches.series import cohorts
from f0beam.sketches.sketch import array_of
from f0beam.sketches.table import Recipe, SketchTable
from f0beam.sketches.windows import Windows

# Of the integers in a range each: two operands, and a third for the funnel.
CORNERS = {
    "empty": [(0, 0), (0, 0), (0, 0)],
    "one empty": [(0, 9000), (0, 0), (0, 9000)],
    "equal": [(0, 9000), (0, 9000), (0, 9000)],
    "nested": [(0, 9000), (100, 2000), (500, 900)],
    "widening": [(500, 900), (100, 2000), (0, 9000)],
    "disjoint": [(0, 9000), (9000, 11_000), (0, 11_000)],
    "one exact": [(0, 2000), (1970, 2010), (1000, 1990)],
    "one exact, nearly all sampled": [(0, 130), (100, 200), (50, 110)],
    "halves": [(0, 6000), (3000, 9000), (4500, 10_500)],
    "mostly inside": [(0, 9000), (7100, 9100), (7000, 8500)],
}


class Misses:
    """Tallies each answer by its name."""

    def __init__(self):
        self.tried, self.missed = collections.Counter(), collections.Counter()
        self.widths = collections.defaultdict(list)

    def check(self, name, found, truth):
        if truth is None:  # the rate of an empty set
            return
        assert found.lower <= found.value <= found.upper, name
        assert not found.exact or found.value == truth, name
        self.tried[name] += 1
        self.missed[name] += not found.lower <= truth <= found.upper
        self.widths[name].append((found.upper - found.lower) / 2 / (truth or 1))

    def beyond(self, delta):
        """The answers that missed more often than a chance of delta does once in 10,000 runs."""
        allowed = {name: stats.binom.isf(1e-4, count, delta) for name, count in self.tried.items()}
        return {name: count for name, count in self.missed.items() if count > allowed[name]}


def rate(part, whole):
    return len(part) / len(whole) if whole else None


def truths_of_comparison(a, b):
    sizes = map(len, (a | b, a & b, a - b, b - a))
    truths = dict(zip(("union", "intersection", "only_a", "only_b"), sizes, strict=True))
    jaccard = rate(a & b, a | b) if a | b else 1
    return truths | {"jaccard": jaccard, "rate_a": rate(a & b, a), "rate_b": rate(a & b, b)}


def sketches_of(spans, method, universe, seed, **accuracy):
    for lo, hi in spans:
        members = [Range(lo, hi - 1)] if universe and lo < hi else np.arange(lo, hi)
        yield filled(method(seed=seed, universe=universe, **accuracy), members)


def tally(spans, seeds, method=Minimum, universe=None, **accuracy):
    sets, misses = [set(range(*span)) for span in spans], Misses()
    truths = truths_of_comparison(*sets[:2])
    passed = list(itertools.accumulate(sets, operator.and_))
    rates = [None, *(rate(b, a) for a, b in itertools.pairwise(passed))]
    for seed in range(seeds):
        sketches = list(sketches_of(spans, method, universe, seed, **accuracy))
        found, steps = compare(*sketches[:2]), funnel(sketches)
        for name, truth in truths.items():
            misses.check(name, getattr(found, name), truth)
        for number, step in enumerate(steps):
            misses.check(f"step {number}", step.size, len(passed[number]))
            misses.check(f"rate {number}", step.rate, rates[number])
        for before, step in itertools.pairwise(steps):
            assert step.size.value <= before.size.value
    return misses


@pytest.mark.parametrize("seeds", [6, pytest.param(120, marks=pytest.mark.long)])
@pytest.mark.parametrize("method", [Minimum, Bucketing])
@pytest.mark.parametrize("universe", [None, Bits(32)], ids=["elements", "ranges"])
@pytest.mark.parametrize("corner", CORNERS)
def test_corners(corner, universe, method, seeds):
    assert not tally(CORNERS[corner], seeds, method, universe, epsilon=0.2, delta=0.1).beyond(0.1)


@pytest.mark.long
@pytest.mark.parametrize("corner", ["equal", "nested", "halves", "mostly inside", "one exact"])
def test_a_limit_that_a_few_values_set_costs_nothing(corner):
    """With 13 values, the limit depends on the data as much as it ever does."""
    spans = [(lo // 8, hi // 8) for lo, hi in CORNERS[corner]]
    assert not tally(spans, 1000, epsilon=0.4, delta=0.5).beyond(0.5)


@pytest.mark.parametrize("seeds", [20, pytest.param(400, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("a", "b", "both", "widest"),
    [
        (100_000, 100_000, 50_000, 0.077),
        (400_000, 20_000, 19_000, 0.13),
        (400_000, 1500, 1400, 0.3),
    ],
)
def test_widths_at_the_defaults(a, b, both, widest, seeds):
    misses = tally([(0, a), (a - both, a - both + b)], seeds)
    assert not misses.beyond(0.05)
    assert np.mean(misses.widths["intersection"]) <= widest
    assert np.mean(misses.widths["rate_b"]) <= widest
    assert np.mean(misses.widths["rate_a"]) <= 1.6 * widest


@pytest.mark.parametrize("seeds", [4, pytest.param(60, marks=pytest.mark.long)])
@pytest.mark.parametrize("method", [Minimum, Bucketing])
@pytest.mark.parametrize("weights", [None, {1: 0.125, 2: 0.75}], ids=["counts", "weights"])
def test_formulas(weights, method, seeds):
    """B is small, and shares two of its three terms with A."""
    rng, universe = random.Random(0), Bits(14, weights=weights)
    shared = random_terms(rng, 14, 2, 4)
    formulas = shared + random_terms(rng, 14, 9, 3), shared + random_terms(rng, 14, 1, 4)
    a, b = (set(dnf_points(terms, 14)) for terms in formulas)

    def size(points):
        if not weights:
            return len(points)
        chances = ([w if is_true(v, x, 14) else 1 - w for v, w in weights.items()] for x in points)
        return sum(map(math.prod, chances)) / 2**12

    both, misses = size(a & b), Misses()
    truths = {"intersection": both, "only_a": size(a - b), "only_b": size(b - a)}
    truths |= {"rate_a": both / size(a), "rate_b": both / size(b), "jaccard": both / size(a | b)}
    for seed in range(seeds):
        sketches = (filled(method(0.2, 0.1, seed, universe=universe), [Dnf(f)]) for f in formulas)
        found = compare(*sketches)
        for name, truth in truths.items():
            misses.check(name, getattr(found, name), truth)
    assert not misses.beyond(0.1)


def weeks_of(users, new, count):
    """Half of a week's newcomers return the next week. The others are drawn from earlier ones."""
    rng, weeks = np.random.default_rng(0), [np.arange(users)]
    for known in range(users, users + new * (count - 1), new):
        old = rng.choice(known - new, users - new - new // 2, replace=False)
        weeks.append(np.concatenate([old, np.arange(known - new // 2, known + new)]))
    return weeks


def cells_of(weeks, make):
    sketches = [SketchTable.of(array_of(filled(make(), week))) for week in weeks]
    table = SketchTable(Recipe.of(sketches[0].sketches.algorithm))
    rows = table.groups(Windows.parse("1w").keys(np.arange(len(weeks))))
    for place, sketch in enumerate(sketches):
        table.merge(sketch, rows[[place]])
    return {(cell.cohort, cell.window): cell for cell in cohorts(table)}


def tally_cohorts(weeks, chosen, seeds, method=Minimum, **options):
    sets, misses = [set(week.tolist()) for week in weeks], Misses()
    new = {cohort: sets[cohort].difference(*sets[:cohort]) for cohort, _ in chosen}
    back = {(cohort, later): new[cohort] & sets[later] for cohort, later in chosen}
    for seed in range(seeds):
        cells = cells_of(weeks, functools.partial(method, seed=seed, **options))
        for cohort, later in chosen:
            cell, truth = cells[cohort, later], back[cohort, later]
            misses.check("size", cell.size, len(truth))
            misses.check("share", cell.share or Estimate(0, 0, 1), rate(truth, new[cohort]))
    return misses


@pytest.mark.long
def test_late_cohorts_at_the_defaults():
    chosen = [(cohort, cohort + 1) for cohort in range(36, 47)]
    misses = tally_cohorts(weeks_of(100_000, 10_000, 48), chosen, 15)
    assert not misses.beyond(0.05)
    assert np.mean(misses.widths["size"]) <= 0.27


@pytest.mark.parametrize("seeds", [3, pytest.param(40, marks=pytest.mark.long)])
@pytest.mark.parametrize("method", [Minimum, Bucketing])
@pytest.mark.parametrize("universe", [None, Bits(32)], ids=["elements", "points"])
def test_cohorts_of_weeks_of_every_size(universe, method, seeds):
    weeks = weeks_of(3000, 1000, 3)
    weeks += [np.arange(4960, 5060), np.arange(0), np.arange(20_000), np.arange(19_500, 20_500)]
    chosen = list(itertools.combinations_with_replacement(range(len(weeks)), 2))
    misses = tally_cohorts(weeks, chosen, seeds, method, epsilon=0.2, delta=0.1, universe=universe)
    assert not misses.beyond(0.1)


def test_cohorts_are_exact_while_each_window_is_though_their_union_is_not():
    cells = cells_of(weeks_of(2000, 500, 8), Minimum)
    assert all(cell.size.exact for cell in cells.values())
    assert (cells[6, 7].size.value, cells[6, 7].share.value) == (250, 0.5)


def test_a_step_s_rate_is_the_quotient_of_the_sizes_that_are_shown():
    spans = (0, 400_000), (381_000, 401_000), (398_100, 400_100)
    steps = funnel(sketches_of(spans, Minimum, None, 0))
    assert steps[0].rate is None
    for before, step in itertools.pairwise(steps):
        assert step.rate.value == pytest.approx(step.size.value / before.size.value)
    with pytest.raises(F0Error, match="two or more"):
        funnel([Minimum()])
