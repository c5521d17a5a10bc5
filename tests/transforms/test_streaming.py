"""Each pane against an exact count."""

import collections
import random

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import trigger, window
from beams import windowed
from runners import ON_PRISM, STREAMING
from truth import covered, within

from f0beam.sketches import Bits, F0Error, Range
from f0beam.transforms import CountDistinct, FindMin

RNG = random.Random(0)
EVENTS = sorted(
    (RNG.choice((0, 100)) + RNG.randrange(40), RNG.choice("ab"), RNG.randrange(60))
    for _ in range(150)
)
WINDOWS = {
    "fixed": (window.FixedWindows(20), lambda time: [time // 20 * 20]),
    "sliding": (
        window.SlidingWindows(20, 10),
        lambda time: [time // 10 * 10, time // 10 * 10 - 10],
    ),
    "sessions": (window.Sessions(30), lambda time: [time >= 100]),
}


def stream(events):
    source = Stream()
    for first in range(0, len(events), 25):
        source.advance_watermark_to(events[first][0])
        source.add_elements(
            [window.TimestampedValue(value, time) for time, value in events[first : first + 25]]
        )
    return source.advance_watermark_to_infinity()


def panes(name, values, transform):
    if ON_PRISM and name == "sessions":
        pytest.skip("Prism splits these sessions, for Beam's own Count too")
    events = [(event[0], value) for event, value in zip(EVENTS, values, strict=True)]
    outputs, _ = windowed(
        lambda p: p | stream(events) | beam.WindowInto(WINDOWS[name][0]) | transform, *STREAMING
    )
    return [
        (element, w.start >= 100 if name == "sessions" else int(w.start)) for element, w in outputs
    ]


def grouped(name, value):
    groups = collections.defaultdict(set)
    for time, key, number in EVENTS:
        for start in WINDOWS[name][1](time):
            groups[key, start].add(value(key, time, number))
    return groups


@pytest.mark.parametrize("name", WINDOWS)
@pytest.mark.parametrize("form", ["rows", "lists", "tables"])
def test_per_key(name, form):
    values = [
        pa.table({"k": [k], "v": [v]})
        if form == "tables"
        else (k, [v] * 70 if form == "lists" else v)
        for _, k, v in EVENTS
    ]
    count = CountDistinct.PerKey(key="k", value="v") if form == "tables" else CountDistinct.PerKey()
    if form == "tables" and name == "sessions":
        with pytest.raises(F0Error, match="session"):
            panes(name, values, count)
        return
    found = sorted(((key, start), e.value) for (key, e), start in panes(name, values, count))
    assert found == sorted(
        (place, len(seen)) for place, seen in grouped(name, lambda k, t, v: v).items()
    )


@pytest.mark.parametrize("name", WINDOWS)
def test_globally(name):
    found = {
        start: e.value
        for e, start in panes(name, [v for *_, v in EVENTS], CountDistinct.Globally())
    }
    groups = grouped(name, lambda k, t, v: v)
    assert found == {
        start: len(groups["a", start] | groups["b", start]) for _, start in list(groups)
    }


@pytest.mark.parametrize("name", WINDOWS)
def test_no_bound_leaks_between_keys_or_windows(name):
    def ends(key, time, number):
        """One key of the early windows is vast, so its bound would reject all of the others."""
        return number * 3, number * 3 + (2**30 if key == "a" and time < 10 else 5)

    steps = FindMin(Bits(32), 0.1, 0.01) | CountDistinct.PerKey(0.1, 0.01, universe=Bits(32))
    found = {
        (key, start): e
        for (key, e), start in panes(
            name, [(k, Range(*ends(k, t, v))) for t, k, v in EVENTS], steps
        )
    }
    expected = {place: covered(ranges) for place, ranges in grouped(name, ends).items()}
    assert found.keys() == expected.keys()
    assert all(
        found[p].value == size if size < 999 else within(found[p].value, size, 0.1)
        for p, size in expected.items()
    )


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        (trigger.AccumulationMode.ACCUMULATING, [2, 3, 4, 5]),
        (trigger.AccumulationMode.DISCARDING, [2, 2, 1, 2]),
    ],
)
@pytest.mark.parametrize("sets", [False, True])
def test_early_and_late_panes(mode, expected, sets):
    if ON_PRISM and mode == trigger.AccumulationMode.ACCUMULATING:
        pytest.skip("Prism fires a late pane for each element, for Beam's own Count too")

    def at(time, *values):
        return [window.TimestampedValue(("k", Range(v, v) if sets else v), time) for v in values]

    source = (
        Stream()
        .advance_watermark_to(0)
        .add_elements(at(1, 1, 2))
        .advance_watermark_to(2)
        .add_elements(at(3, 2, 3))
        .advance_watermark_to(4)
        .add_elements(at(5, 4))
        .advance_watermark_to(11)
        .add_elements(at(6, 1, 5))
        .advance_watermark_to_infinity()
    )
    firing = trigger.AfterWatermark(early=trigger.AfterCount(2), late=trigger.AfterCount(2))
    into = beam.WindowInto(
        window.FixedWindows(10), trigger=firing, accumulation_mode=mode, allowed_lateness=100
    )
    outputs, _ = windowed(
        lambda p: p | source | into | CountDistinct.PerKey(universe=Bits(8) if sets else None),
        *STREAMING,
    )
    assert [estimate.value for (_, estimate), _ in outputs][:4] == expected
