"""The exact bounds of a sample, against whole-number arithmetic and SciPy."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from f0beam.sketches.sizing import urns

CHANCES = pytest.mark.parametrize("chance", [0.49, 0.2, 0.006, 1e-9, 1e-100])


def tails(total, marked, drawn, seen):
    """The chances of `seen` or more, and of `seen` or fewer."""
    ways = [math.comb(marked, n) * math.comb(total - marked, drawn - n) for n in range(drawn + 1)]
    return Fraction(sum(ways[seen:]), sum(ways)), Fraction(sum(ways[: seen + 1]), sum(ways))


@pytest.mark.parametrize("chance", [0.49, 0.21, 0.006, 1e-7])
@pytest.mark.parametrize("total", [1, 2, 7, 33])
def test_every_sample_of_a_small_urn(total, chance):
    for drawn in range(total + 1):
        for seen in range(drawn + 1):
            likely = [n for n in range(total + 1) if min(tails(total, n, drawn, seen)) > chance]
            likely.append(int(seen / max(drawn, 1) * total + 0.5))
            assert urns.marked_bounds(total, drawn, seen, chance) == (min(likely), max(likely))


@CHANCES
@pytest.mark.parametrize(
    ("total", "drawn", "seen"),
    [(1500, 8, 7), (1500, 8, 8), (2000, 1400, 700), (2000, 1999, 3), (10**6, 500, 0)],
)
def test_a_large_urn(total, drawn, seen, chance):
    lower, upper = urns.marked_bounds(total, drawn, seen, chance)
    assert tails(total, lower, drawn, seen)[0] > chance < tails(total, upper, drawn, seen)[1]
    assert lower == 0 or tails(total, lower - 1, drawn, seen)[0] <= chance
    assert upper == total or tails(total, upper + 1, drawn, seen)[1] <= chance


@CHANCES
@pytest.mark.parametrize("seen", [0, 1, 2, 17, 2110, 10**7])
@pytest.mark.parametrize("share", [0.9999, 0.5, 0.005, 1e-6])
def test_the_members_behind_a_count_of_hash_values(share, seen, chance):
    lower, upper = urns.marked_bounds(1 << 63, int(share * 2**63), seen, chance)
    assert stats.binom.sf(seen - 1, max(lower - 1, 0), share) <= chance or not seen
    assert stats.binom.cdf(seen, upper + 1, share) <= chance
    assert stats.binom.sf(seen - 1, int(lower * (1 + 1e-6)) + 1, share) > chance
    assert stats.binom.cdf(seen, max(int(upper * (1 - 1e-6)) - 1, 0), share) > chance


@pytest.mark.parametrize("chance", [0.1, 0.006, 1e-9])
@pytest.mark.parametrize(("drawn", "seen"), [(8, 4), (105, 100), (2110, 7), (10**7, 10**6)])
def test_the_bounds_of_a_share_are_clopper_and_pearson_s(drawn, seen, chance):
    lower, upper = urns.share_bounds(drawn, seen, chance)
    least = stats.beta.ppf(chance, seen, drawn - seen + 1)
    most = stats.beta.isf(chance, seen + 1, drawn - seen)
    assert lower <= least and upper >= most
    assert (lower, upper) == pytest.approx((least, most), rel=1e-5)


@pytest.mark.parametrize("chance", [0.45, 0.2, 0.02])
@pytest.mark.parametrize("drawn", [0, 1, 2, 5, 20])
def test_the_bounds_of_a_share_hold_in_an_urn_of_any_size(drawn, chance):
    counts = np.arange(drawn + 1)
    lower, upper = np.array([urns.share_bounds(drawn, int(n), chance) for n in counts]).T
    for total in (drawn + 1, drawn + 3, 2 * drawn + 1, 200):
        marked = np.arange(total + 1)[:, None]
        law = stats.hypergeom.pmf(counts, total, marked, drawn)
        assert (law * (lower > marked / total)).sum(axis=1).max() <= chance
        assert (law * (upper < marked / total)).sum(axis=1).max() <= chance
