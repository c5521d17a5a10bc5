"""A condition's value in its column's type, and the rows that meet it."""

import datetime as dt
import uuid
from decimal import Decimal

import pyarrow as pa
import pytest
from reads import batch, values
from tester.oracle import SIGNS

from f0beam.pipelines.columns.times import UTC, Clock
from f0beam.pipelines.formats.scan import Bounds
from f0beam.pipelines.reading.literals import comparison_for
from f0beam.pipelines.reading.request import Condition
from f0beam.pipelines.reading.schema import Column
from f0beam.pipelines.reading.stages.conditions import BoundCondition, Conditions
from f0beam.pipelines.reading.stages.types import Conversion, Types, reject_doubts
from f0beam.sketches import F0Error

DAYS = [dt.date(2026, 3, day) for day in (9, 10, 11)]
# Three cells in rising order, the value that spells the middle one, and what flags say.
RISING = [
    (pa.array([9, 10, 100], pa.uint8()), "10.0", {}),
    (pa.array([0.05, 0.1, 2], pa.float32()), "0.1", {}),
    (pa.array([Decimal(2**60 + n) for n in range(3)]), str(2**60 + 1), {}),
    (pa.array(["9", "10", "100"]), "10", {}),
    (pa.array(["10", "100", "9"]), "100", {"declared": "text"}),
    (pa.array(["a", "b", "é"]).dictionary_encode(), "b", {}),
    (pa.array([b"a", b"b", b"c"]), "b", {}),
    (pa.array([uuid.UUID(int=n).bytes for n in range(3)]), str(uuid.UUID(int=1)), {}),
    (pa.array(DAYS), "10 March 2026", {}),
    (
        pa.array([f"{day}T00:00:00+01:00" for day in DAYS]),
        "2026-03-10",
        {"clock": Clock(zone="+01")},
    ),
    (pa.array([999, 1000, 1001], pa.timestamp("ms")), "1970-01-01T00:00:01Z", {}),
    (pa.array([86399, 86400, 86401]), "1970-01-02T00:00", {"clock": Clock(epochs="s")}),
    (pa.array(["31012026", "01022026", "15022026"]), "01022026", {"clock": Clock("%d%m%Y")}),
    (pa.array([9000, 10_000, 100_000], pa.duration("ms")), "10s", {}),
    (pa.array(["9s", "10s", "1.5m"]), "10s", {}),
    (pa.array([dt.time(8), dt.time(9, 30), dt.time(10)], pa.time32("s")), "9:30", {}),
    (pa.array(["8:00", "09:30:00", "1:00 pm"]), "09:30", {}),
    (pa.array(["10.0.0.9", "10.0.0.10", "10.0.0.100"]), "10.0.0.10", {}),
    (pa.array(["255.0.0.1", "::9", "::10"]), "0:0::9", {"declared": "ip"}),
]


def bound(text, column, declared=None, clock=UTC, typed=False):
    condition = Condition.parse(text)
    plain = column.dictionary_decode() if isinstance(column, pa.DictionaryArray) else column
    known = Column({"a": column.type}, {"a": plain.drop_null()}, typed)
    return BoundCondition(
        condition.column, condition, comparison_for(condition, known, declared, clock)
    )


def kept(text, cells, **how):
    column = pa.array(cells) if isinstance(cells, list) else cells
    return Conditions((bound(text, column, **how),))(batch(v=column))


@pytest.mark.parametrize(("column", "value", "how"), RISING, ids=lambda each: str(each)[:12])
def test_each_sign_on_each_type(column, value, how):
    column = column.take(pa.array([0, 1, 2, None]))
    for sign, holds in SIGNS.items():
        found = kept(f"v{sign}{value}", column, **how)
        assert found.positions.tolist() == [row for row in range(3) if holds(row, 1)], sign
        assert not found.doubts


@pytest.mark.parametrize(("column", "value", "how"), RISING, ids=lambda each: str(each)[:12])
def test_bounds_never_rule_out_a_row_that_matches(column, value, how):
    column = column.dictionary_decode() if isinstance(column, pa.DictionaryArray) else column
    for sign in SIGNS:
        condition = bound(f"v{sign}{value}", column, **how)
        for rows in ([0], [1], [2], [0, 1], [1, 2], [0, 2], [0, 1, 2]):
            cells = column.take(rows)
            order = pa.compute.sort_indices(cells).to_pylist()
            if condition.verdict(cells).holds.any():
                assert condition.may_hold(Bounds(cells.take([order[0], order[-1]]))), (sign, rows)


@pytest.mark.parametrize(
    ("text", "ends", "may_hold"),
    [
        ("v>7", [1, 7], False),
        ("v=7.5", [7, 8], True),
        ("v!=7", [7, 7], False),
        ("v!=7", [7.0, 7.0], True),  # a NaN may lie there too
        ("v=b", ["c", "d"], False),
        ("v>5", ["10", "2"], True),
        ("v>=2026-04-01", ["2026-03-10", "2026-03-19"], False),
        ("v<=2026-03-01", ["2026-03-09", "2026-03-25"], True),  # 2026-03-1 sorts between them
    ],
)
def test_what_bounds_rule_out(text, ends, may_hold):
    assert bound(text, pa.array(ends)).may_hold(Bounds(pa.array(ends))) == may_hold
    assert not bound(text, pa.array(ends)).may_hold(Bounds(None))


@pytest.mark.parametrize(
    ("cells", "value", "typed", "found", "warned"),
    [
        (["1.1", "1.10"], "1.10", True, ["1.10"], True),
        (["1.10", "1.2"], "1.1", True, [], True),
        (["7", "007"], "7", True, ["7"], True),
        (["30.0", "2.5"], "30", True, ["30.0"], False),
        (["2.0", "3"], "2", True, ["2.0"], False),
        (["2.0", "2"], "2", True, ["2"], True),
        (["1.5", "02"], "2", True, [], True),
        (["1.5", "2"], "02", True, [], True),
        (["1.5", "2.0"], "02", True, [], True),
        (["1.1", "1.10", "1.2.3"], "1.10", False, ["1.10"], True),
        (["9.5", "9.50", "n/a"], "9.5", False, ["9.5", "9.50"], True),
        (["200.0", "200", "404"], "200", False, ["200.0", "200"], False),
    ],
)
def test_whether_text_equals_a_number_that_is_written_otherwise(cells, value, typed, found, warned):
    result = kept(f"v={value}", cells, typed=typed)
    assert values(result.columns["v"]) == found
    assert ["--type v=" in warning for warning in result.warnings] == ([True] if warned else [])


@pytest.mark.parametrize(
    ("column", "value"),
    [
        (pa.array([1]), "x"),
        (pa.array(DAYS), "7"),
        (pa.array([1], pa.duration("s")), "9"),
        (pa.array([True]), "maybe"),
        (pa.array([{"a": 1}]), "1"),
    ],
)
def test_a_value_of_another_type_is_refused_when_it_is_bound(column, value):
    with pytest.raises(F0Error, match="'v' holds"):
        bound(f"v={value}", column)


def test_a_row_in_doubt_is_bad_unless_another_condition_leaves_it_out():
    given = batch(v=["1", "x", "y", "9"], w=["5", "z", "5", "z"], k=["a", "a", "b", "a"])
    typed = Types((Conversion("w", "integer"),))(given)
    conditions = (
        bound("v<5", given.columns["v"]),
        bound("w=5", pa.array([5])),
        bound("k=a", given.columns["k"]),
    )
    found = reject_doubts(Conditions(conditions, spent=("k",))(typed))
    assert (found.positions.tolist(), list(found.bad), list(found.columns)) == (
        [0],
        [1],
        ["v", "w"],
    )


def test_a_batch_whose_rows_all_match_is_not_copied():
    column = pa.array([1, 2])
    assert kept("v>0", column).columns["v"] is column
