"""The time of each row, its windows, and spans that cross several."""

import datetime as dt

import numpy as np
import pyarrow as pa
from reads import batch, values

from f0beam.pipelines.columns.times import Clock
from f0beam.pipelines.reading.stages.ranges import SIDES, Sides
from f0beam.pipelines.reading.stages.spans import SPAN_START, ShareSpans
from f0beam.pipelines.reading.stages.windows import INSTANT, AssignWindows, RowTimes, StoredEdges
from f0beam.sketches.rows import KeyedBatch, RowBatch
from f0beam.sketches.windows import START, Windows


def day(number):
    return dt.datetime(1970, 1, number, tzinfo=dt.UTC)


def test_numbers_and_words_may_both_be_times():
    given = batch(at=["86400", "1970-01-03", None, "soon"])
    found = RowTimes("at", Clock(epochs="s"))(given)
    assert values(found.columns[INSTANT]) == [day(2), day(3), None, None]
    assert found.columns["at"] is given.columns["at"] and list(found.doubts["at"]) == [3]


def test_a_row_is_in_each_window_that_holds_it():
    rows = KeyedBatch({INSTANT: pa.array([day(5), None])}, RowBatch(pa.array(["a", "b"])))
    found = AssignWindows(Windows.parse("2d", "1d"))(rows)
    pairs = [
        pair
        for each in found
        for pair in zip(values(each.keys[START]), values(each.rows.values), strict=True)
    ]
    assert pairs == [(day(5), "a"), (None, "b"), (day(4), "a")]


def test_stored_windows_are_instants_however_they_were_written():
    given = batch(window_start=[86400], window_end=["1970-01-03"])
    names = tuple(given.columns)
    assert list(map(values, StoredEdges(names, None, True)(given).columns.values())) == [
        [day(2)],
        [day(3)],
    ]
    assert list(map(values, StoredEdges(names, None, False)(given).columns.values())) == [
        [86400],
        [day(3)],
    ]


def test_a_span_is_cut_to_each_window_that_it_crosses():
    lo, hi = np.array([[86390], [86405]], "M8[s]")
    given = batch(k=["none", "a"]).with_columns(
        {SIDES: Sides(np.array([1]), (lo,), (hi,), (None,))}
    )
    found = ShareSpans(Windows.parse("1d"), 0, "s")(given)
    sides = found.columns[SIDES]
    assert (values(found.columns["k"]), values(found.columns[SPAN_START])) == (
        ["a", "a"],
        [day(1), day(2)],
    )
    assert [end[0].view(int).tolist() for end in (sides.lo, sides.hi)] == [
        [86390, 86400],
        [86399, 86405],
    ]


def test_each_row_of_a_run_of_equal_times_has_its_instant_or_its_doubt():
    runs = {"1970-01-02": 3, "1970-01-03": 1, "1970-01-03 ": 2, "1970-01-0": 2, "1970-01-04": 4}
    found = RowTimes("at", Clock())(batch(at=[at for at, n in runs.items() for _ in range(n)]))
    assert values(found.columns[INSTANT]) == [day(2)] * 3 + [day(3)] * 3 + [None] * 2 + [day(4)] * 4
    assert list(found.doubts["at"]) == [6, 7]
