"""Newcomers that are split by a later operand, against all the operands tabulated afresh."""

import itertools
import operator

import numpy as np
import pytest
from truth import filled

from f0beam.sketches import Bits, Bucketing, Minimum, Range
from f0beam.sketches.algebra import Newcomers, Operand, Regions, Split
from f0beam.sketches.overlaps.sample import Sample
from f0beam.sketches.sketch import array_of
from f0beam.sketches.table import SketchTable


def operand(sketch, first, count, scale):
    if sketch.universe is None:
        members = np.arange(first, first + count)
    else:
        members = [Range(first * scale, (first + count) * scale - 1)] if count else []
    return Operand(SketchTable.of(array_of(filled(sketch, members))))


def came_back(oldest, older, first, later):
    return first & ~oldest & ~older & later


def stayed_away(oldest, older, first, later):
    return first & ~oldest & ~older & ~later


def answers(regions, part, rest):
    return regions.estimate(part), regions.ratio(part, rest, 0.0), regions.needs_epsilon(part)


@pytest.mark.parametrize("method", [Minimum, Bucketing])
@pytest.mark.parametrize(
    ("options", "scale"),
    [
        ({}, 1),
        ({"universe": Bits(20)}, 1),
        ({"universe": Bits(64)}, 2**45),
        ({"universe": Bits(200)}, 1),
        ({"universe": Bits(200)}, 2**170),
        ({"universe": Bits(30), "profile": "paper", "delta": 0.9}, 1),
    ],
)
def test_a_split_has_the_sample_of_all_its_operands(method, options, scale):
    def made(first, count):
        return operand(method(0.5, **options), first, count, scale)

    sizes = 0, 12, 9000
    laters = [made(6, size) for size in (*sizes, 60_000)]
    for before, size in itertools.product(sizes, repeat=2):
        earlier = [made(0, before), made(before // 2, 2 * before // 3)]
        first = made(before // 2, size)
        newcomers = Newcomers(first, earlier, made(0, before + before // 6))
        for later in laters:
            operands = [*earlier, first, later]
            split = newcomers.sample.split(later.side)
            afresh = Sample.of([each.side for each in operands])
            assert (split.limits, split.limited) == (afresh.limits, afresh.limited)
            assert split.counts(operator.and_) == afresh.counts(came_back)
            assert split.counts(operator.gt) == afresh.counts(stayed_away)
            if method is Minimum:  # Bucketing's ceiling is the union of the operands that it has
                found = answers(Split(newcomers, later), operator.and_, operator.gt)
                assert found == answers(Regions(operands), came_back, stayed_away)
