"""Windows across changes of the clocks, and what stored edges tell of their windows."""

import datetime as dt
import itertools

import numpy as np
import pyarrow as pa
import pytest

from f0beam.sketches import F0Error
from f0beam.sketches.windows import END, INSTANT, START, Windows, seconds_of

CHANGES = [
    ("Europe/Oslo", "2026-03-29T01:00:00Z"),
    ("Europe/Oslo", "2026-10-25T01:00:00Z"),
    ("America/Sao_Paulo", "2018-11-04T03:00:00Z"),
    ("America/Sao_Paulo", "2018-02-18T02:00:00Z"),
    ("Australia/Lord_Howe", "2026-04-04T15:00:00Z"),
]


def around(instant, hours, step=300):
    middle = int(dt.datetime.fromisoformat(instant).timestamp())
    return np.arange(middle - 3600 * hours, middle + 3600 * hours, step)


def windows_holding(windows, seconds):
    """(instant, start, end) for each window that an instant is assigned to."""
    for inside, keys in windows.assign(pa.array(seconds, INSTANT)):
        rows = np.stack([seconds, seconds_of(keys[START]), seconds_of(keys[END])], axis=1)
        yield from map(tuple, (rows if inside is None else rows[inside]).tolist())


def edges_of(windows, seconds):
    return np.array(sorted({row[1:] for row in windows_holding(windows, seconds)}))


@pytest.mark.parametrize(("zone", "change"), CHANGES)
@pytest.mark.parametrize("size", [("80m",), ("70m",), ("150m",), ("2h",), ("1d",), ("5h", "80m")])
def test_an_instant_is_in_just_the_windows_whose_edges_hold_it(zone, change, size):
    seconds = around(change, 8)
    found = set(windows_holding(Windows.parse(*size, zone=zone), seconds))
    edges = {row[1:] for row in found}
    assert found == {(t, a, b) for t in seconds.tolist() for a, b in edges if a <= t < b}
    assert {row[0] for row in found} == set(seconds.tolist())


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
@pytest.mark.parametrize(
    "size", [("1d",), ("1h",), ("1w",), ("1mo",), ("2d", "1d"), ("5h", "2h"), ("3mo", "1mo")]
)
def test_edges_with_a_gap_tell_the_windows_between_them(zone, size):
    windows = Windows.parse(*size, zone=zone)
    seconds = around(CHANGES[0][1], 24 * 70, 1800)
    inferred = Windows.inferred(edges_of(windows, seconds[[0, -1]]), zone)
    assert edges_of(inferred, seconds).tolist() == edges_of(windows, seconds).tolist()


@pytest.mark.parametrize(("zone", "change"), CHANGES)
@pytest.mark.parametrize("size", [("80m",), ("2h",), ("3h",), ("1d",), ("5h", "2h")])
@pytest.mark.long
def test_two_instants_by_a_change_of_the_clocks_tell_the_windows_between(zone, change, size):
    windows, seconds = Windows.parse(*size, zone=zone), around(change, 4, 1800)
    for first, last in itertools.combinations(seconds.tolist(), 2):
        between = np.arange(first, last + 1, 300)
        inferred = Windows.inferred(edges_of(windows, between[[0, -1]]), zone)
        assert edges_of(inferred, between).tolist() == edges_of(windows, between).tolist()


def test_edges_that_fit_no_windows_tell_nothing():
    days = edges_of(Windows.parse("1d", zone="Europe/Oslo"), around(CHANGES[0][1], 72)[[0, -1]])
    assert Windows.inferred(days) is None
    assert Windows.inferred(np.array([[0, 60], [60, 180]])) is None


def rolled(stored, new, seconds, sliding):
    """(instant, start, end) for each new window that an instant reaches through stored ones."""
    rows = np.array(list(windows_holding(stored, seconds)))
    start, end = pa.array(rows[:, 1], INSTANT), pa.array(rows[:, 2], INSTANT)
    for inside, keys in new.roll_up(start, end, stored if sliding else None):
        found = np.stack([rows[:, 0], seconds_of(keys[START]), seconds_of(keys[END])], axis=1)
        yield from map(tuple, (found if inside is None else found[inside]).tolist())


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
@pytest.mark.parametrize("size", [("2d", "1d"), ("2d",), ("1w",), ("3d", "2d"), ("1mo",)])
def test_sliding_windows_roll_up_to_those_that_they_cover(zone, size):
    stored, new = Windows.parse("2d", "1d", zone), Windows.parse(*size, zone=zone)
    seconds = around(CHANGES[0][1], 24 * 9, 3600)
    assert set(rolled(stored, new, seconds, True)) == set(windows_holding(new, seconds))


@pytest.mark.parametrize(
    ("stored", "new"), [(("2d", "1d"), ("1d",)), (("2d", "1d"), ("60h",)), (("2d",), ("2d", "1d"))]
)
def test_a_window_that_would_be_cut_is_refused(stored, new):
    seconds = around(CHANGES[0][1], 24 * 9, 3600)
    with pytest.raises(F0Error, match="cannot be cut"):
        list(rolled(Windows.parse(*stored), Windows.parse(*new), seconds, len(stored) > 1))


@pytest.mark.parametrize("spread", [1, 40_000, 10**9])
@pytest.mark.parametrize("size", [(3600, 3600), (9000, 3600)])
def test_times_near_together_or_far_apart_among_nulls(spread, size):
    rng = np.random.default_rng(0)
    ticks = rng.integers(-spread * 1000, 0, 300)
    times = pa.array(ticks, pa.timestamp("ms", "UTC"), mask=np.arange(300) % 7 == 0)
    found = []
    for inside, keys in Windows(*size).assign(times):
        starts = keys[START].dictionary_decode().cast(pa.int64()).to_pylist()
        found += [(row, starts[row]) for row in range(300) if inside is None or inside[row]]
    expected = {(row, None) for row in range(0, 300, 7)}
    for row, second in enumerate((ticks // 1000).tolist()):
        nearby = (second // 3600 * 3600 - back * 3600 for back in range(4))
        expected |= {(row, start) for start in nearby if row % 7 and second < start + size[0]}
    assert len(found) == len(expected) and set(found) == expected
