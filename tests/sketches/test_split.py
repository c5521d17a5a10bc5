"""A part that is split by one more operand, against the three operands tabulated afresh."""

import itertools

import numpy as np
import pytest
from truth import filled

from f0beam.sketches import Bits, Bucketing, Minimum, Range
from f0beam.sketches.algebra import Operand, Regions, Split, Subset
from f0beam.sketches.sketch import array_of
from f0beam.sketches.table import SketchTable


def operand(sketch, first, count, scale):
    if sketch.universe is None:
        members = np.arange(first, first + count)
    else:
        members = [Range(first * scale, (first + count) * scale - 1)] if count else []
    return Operand(SketchTable.of(array_of(filled(sketch, members))))


def came_back(before, first, later):
    return first & ~before & later


def stayed_away(before, first, later):
    return first & ~before & ~later


def answers(regions):
    share = regions.ratio(came_back, stayed_away, 0.0)
    return regions.estimate(came_back), share, regions.needs_epsilon(came_back)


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
def test_a_split_gives_the_answers_of_its_three_operands(method, options, scale):
    sizes = 0, 12, 9000
    laters = [
        operand(method(epsilon, **options), 6, size, scale)
        for size in (*sizes, 60_000)
        for epsilon in (0.3, 0.5, 0.7)
    ]
    for earlier, size in itertools.product(sizes, repeat=2):
        before = operand(method(0.5, **options), 0, earlier, scale)
        first = operand(method(0.5, **options), earlier // 2, size, scale)
        newcomers = Subset([before, first], np.less)
        for later in laters:
            split = Split(newcomers, later)
            assert answers(split) == answers(Regions([before, first, later]))
