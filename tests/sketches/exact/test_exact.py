"""Exact answers against brute force, and against the tools that people use for them."""

import itertools
import math
import random
import shutil
import subprocess
from fractions import Fraction

import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import ROOT, filled, random_terms, stored, within

from f0beam.sketches import (
    AffineSpace,
    Bits,
    Box,
    Boxes,
    Dnf,
    F0Error,
    Minimum,
    Progression,
    Range,
    Reals,
    Sampling,
    count_union,
)
from f0beam.sketches.exact import corner, kept
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.rows import KeyedBatch, RowBatch
from f0beam.sketches.table import Recipe, SketchTable

SIDE = st.tuples(st.integers(0, 15), st.integers(0, 15)).map(sorted).map(tuple)
TERM = st.lists(st.integers(-8, 8).filter(bool), max_size=4)
POINTS = [set(point) for point in itertools.product(*((v, -v) for v in range(1, 9)))]


def exactly(sets, universe):
    estimate = count_union(sets, universe=universe)
    assert estimate.exact and estimate.lower == estimate.value == estimate.upper
    return estimate.value


@given(
    st.lists(st.tuples(SIDE, SIDE, SIDE), max_size=12),
    st.lists(st.integers(1, 5), min_size=3, max_size=3),
)
def test_boxes_and_progressions(boxes, steps):
    sets, inside = [Box(box) for box in boxes[1:]], np.zeros((16, 16, 16), bool)
    for place, box in enumerate(boxes):
        inside[
            tuple(
                slice(lo, hi + 1, 1 if place else step)
                for (lo, hi), step in zip(box, steps, strict=True)
            )
        ] = True
    sets += [
        Progression([(*side, step) for side, step in zip(box, steps, strict=True)])
        for box in boxes[:1]
    ]
    assert exactly(sets, Bits({"x": 4, "y": 4, "z": 4})) == inside.sum()


@given(st.lists(st.tuples(SIDE, SIDE), max_size=10))
def test_real_boxes(boxes):
    inside = np.zeros((16, 16), bool)
    for (a, b), (c, d) in boxes:
        inside[a:b, c:d] = True
    assert (
        exactly([Box([(lo / 4 - 1, hi / 4 - 1) for lo, hi in box]) for box in boxes], Reals(2))
        == inside.sum() / 16
    )


@given(
    st.lists(TERM, max_size=10),
    st.dictionaries(st.integers(1, 8), st.fractions(0, 1, max_denominator=20)),
)
def test_weighted_terms(terms, weights):
    chance = {
        s * v: (p if s > 0 else 1 - p)
        for v in range(1, 9)
        for p in [weights.get(v, Fraction(1, 2))]
        for s in (1, -1)
    }
    truth = sum(
        math.prod(map(chance.get, point)) for point in POINTS if any(map(point.issuperset, terms))
    )
    assert math.isclose(exactly([Dnf(terms)], Bits(8, weights=weights)), truth, rel_tol=1e-12)


@given(
    st.lists(TERM, max_size=4),
    st.lists(TERM.filter(bool), min_size=1, max_size=3),
    st.lists(st.integers(0, 255), min_size=2, max_size=2).map(sorted),
)
def test_kinds_of_set_together(terms, xors, ends):
    sets = [Dnf(terms), AffineSpace.from_xors(xors), Range(*ends)]
    assert exactly(sets, Bits(8)) == filled(Minimum(universe=Bits(8)), sets).estimate().value


@given(
    st.lists(st.tuples(st.integers(0, 60), st.integers(0, 9))),
    st.sampled_from([0, 2**64 - 30, 2**128 - 70]),
)
def test_runs_at_the_edges_of_words(runs, base):
    truth = {x for lo, size in runs for x in range(lo, lo + size + 1)}
    assert exactly([Range(base + lo, base + lo + size) for lo, size in runs], Bits(128)) == len(
        truth
    )


def test_a_million_runs_are_exact_and_more_get_the_sketch_s_answer(monkeypatch):
    lo = np.random.default_rng(0).permutation(1_000_000) * 100
    assert exactly(Boxes(lo, lo + 9), Bits(32)) == 10_000_000
    monkeypatch.setattr(kept, "MOST_RUNS", 1000)
    few = Boxes(lo[:5000], lo[:5000] + 9)
    assert count_union(few, universe=Bits(32)) == filled(Minimum(universe=Bits(32)), few).estimate()
    formula = Dnf(random_terms(random.Random(0), 100, 300, 12))
    assert count_union([formula], universe=Bits(100)) == count_union(
        [formula], universe=Bits(100), sketch="minimum"
    )


def test_each_key_is_exact_or_not_on_its_own_and_saves_the_same_bytes(f0, monkeypatch):
    monkeypatch.setattr(kept, "MOST_RUNS", 1000)
    f0.file(
        "a.bed",
        "".join(
            f"{'small' if n % 50 == 0 else 'large'}\t{n * 99}\t{n * 99 + 90}\n" for n in range(5000)
        ),
    )
    words = "count", "a.bed", "--by", "chrom", "--split-bytes", 20_000, "--save"
    large, small = f0.rows(*words, "auto.parquet")
    named = f0.rows(*words, "named.parquet", "--sketch", "minimum")
    assert (small["estimate"], small["exact"], named[1]["exact"]) == (9000, True, False)
    assert large == named[0] and stored("auto.parquet") == stored("named.parquet")


def test_boxes_a_few_doubles_wide_are_measured_or_refused():
    box = Box([(1e16, 1e16 + 4), (0.0, 3.0)])
    assert exactly([box, box], Reals(2)) == 12
    with pytest.raises(F0Error, match="a few doubles wide"):
        filled(Sampling(universe=Reals(2)), [box, box]).estimate()
    assert within(
        filled(Sampling(universe=Reals(2)), [box, Box([(0.0, 1e6), (0.0, 1e6)])]).estimate().value,
        1e12,
    )


@pytest.mark.cluster
@pytest.mark.parametrize("tool,folder", [("iprange", "ip"), ("bedtools", "bed")])
def test_the_public_files_against_the_usual_tools(f0, tool, folder):
    files = sorted((ROOT.parent / "shared" / "data" / folder).glob("*"))
    if not files or not shutil.which(tool):
        pytest.skip(f"{tool} or ../shared/data is not here")
    for file in files:
        rows = f0.rows("count", file, "--format", folder)
        command = (
            # it would look up anything else
            r"grep -Eo '^[0-9]+(\.[0-9]+){3}[-0-9./ ]*' | iprange -C"
            if tool == "iprange"
            else "grep -Ev '^(#|track|browser)' | cut -f1-3 | sort -k1,1 -k2,2n | bedtools merge"
        )
        out = subprocess.check_output(
            ["sh", "-c", f'zcat -f "$0" | {command}', file], text=True, stderr=subprocess.DEVNULL
        )
        if tool == "bedtools":
            assert rows[0]["estimate"] == sum(
                int(b) - int(a) for _, a, b in map(str.split, out.splitlines())
            )
        elif rows[0]["key"]["family"] == "ipv4":
            assert rows[0]["estimate"] == int(out.split(",")[1])


def front(count, dimensions, seed=0):
    """Points on a sphere, none of which dominates another."""
    points = np.abs(np.random.default_rng(seed).normal(size=(count, dimensions)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4, 5, 6])
@pytest.mark.parametrize("seed", range(6))
def test_boxes_that_share_a_corner_against_their_points(dimensions, seed):
    """The sides are short, so that many are alike."""
    rng = np.random.default_rng(seed)
    sides = rng.integers(1, 7, (rng.integers(1, 60), dimensions)).tolist()
    inside = np.zeros([6] * dimensions, bool)
    for box in sides:
        inside[tuple(map(slice, box))] = True
    assert corner.volume(list(map(tuple, sides))) == inside.sum()
    upwards = rng.random(dimensions) < 0.5
    boxes = [
        Box([(8, 7 + side) if up else (9 - side, 8) for side, up in zip(box, upwards, strict=True)])
        for box in sides
    ]
    assert exactly(boxes, Bits({f"x{place}": 4 for place in range(dimensions)})) == inside.sum()


@pytest.mark.parametrize(
    ("count", "dimensions"),
    [(5000, 2), (5000, 3), (500, 4), (1000, 5), pytest.param(100_000, 3, marks=pytest.mark.long)],
)
def test_hypervolumes_are_moocores(count, dimensions):
    points = front(count, dimensions)
    found = exactly(Boxes(points, np.full(points.shape, 1.1)), Reals(dimensions))
    assert math.isclose(found, moocore.hypervolume(points, ref=1.1), rel_tol=1e-12)


def test_a_hypervolume_of_integers_has_all_its_digits():
    """It is so many times that of small ones, for which a double has every digit."""
    points, factor = np.rint(front(5000, 3) * 10_000).astype(np.int64), 10**14 + 1
    boxes = Boxes(points * factor, np.full(points.shape, 10_001 * factor - 1))
    truth = int(moocore.hypervolume(points, ref=10_001)) * factor**3
    assert exactly(boxes, Bits(dict.fromkeys("xyz", 62))) == truth


@pytest.mark.long
@pytest.mark.parametrize("stray", [0, 4500, 4999])
def test_one_box_off_the_corner_ends_exactness_whenever_it_comes(stray):
    lo = np.rint(front(5000, 3) * 1000).astype(np.int64)
    hi = np.full(lo.shape, 1001)
    hi[stray, 0] = 1002
    table = SketchTable(Recipe.named("auto", Parameters(universe=Bits(dict.fromkeys("xyz", 10)))))
    for part in np.split(np.arange(5000), 25):
        table.add(KeyedBatch({}, RowBatch(Boxes(lo[part], hi[part]))))
    table.settle()
    assert table.kept.sets(0) is None
