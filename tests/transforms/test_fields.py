"""CountDistinct.ByFields: schema rows in, and schema rows out."""

import datetime
import decimal
import typing
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.transforms import window
from apache_beam.typehints.schemas import named_fields_from_element_type
from apache_beam.utils.timestamp import Timestamp
from beams import collect, windowed

from f0beam.pipelines.jobs.engine import EMBEDDED
from f0beam.sketches import F0Error, count_distinct
from f0beam.transforms import CountDistinct


class Visit(NamedTuple):
    country: str | None
    shop: int
    user: str | None


class Other(NamedTuple):
    shop: float
    user: str
    country: str


class Place(NamedTuple):
    x: int
    y: int


VISITS = [
    Visit(("NO", "SE", None)[n % 3], n % 2, None if n % 50 == 0 else f"u{n % (9 + n % 3 * 2000)}")
    for n in range(6000)
]
TABLE = pa.Table.from_pylist([visit._asdict() for visit in VISITS])


def dicts(rows):
    return sorted((row if isinstance(row, dict) else row._asdict() for row in rows), key=str)


@pytest.mark.parametrize(
    ("column", "by", "flags"),
    [
        ("user", "country", []),
        ("user", ["shop", "country"], ["--runtime_type_check"]),
        (["user", "shop"], ["country"], ["--direct_num_workers=2"]),
        ("user", None, []),
    ],
)
def test_rows_are_those_of_count_distinct(column, by, flags):
    step = CountDistinct.ByFields(column=column, by=by, epsilon=0.2, seed=4)
    expected = count_distinct(TABLE, column, by, epsilon=0.2, seed=4).to_pylist()
    assert dicts(collect(VISITS, step | beam.Reshuffle(), *flags)) == dicts(expected)
    assert {row["exact"] for row in expected} >= {False}


@pytest.mark.parametrize("form", [Visit._asdict, lambda visit: beam.Row(**visit._asdict())])
def test_rows_without_a_schema(form):
    steps = beam.Map(form).with_output_types(Any) | CountDistinct.ByFields("user", "shop")
    assert dicts(collect(VISITS, steps)) == dicts(count_distinct(TABLE, "user", "shop").to_pylist())


def test_it_feeds_select_filter_and_parquet(folder):
    def build(pipeline):
        counts = (
            pipeline | beam.Create(VISITS) | CountDistinct.ByFields("user", ["country", "shop"])
        )
        _ = counts | beam.io.WriteToParquet("counts", file_name_suffix=".parquet", num_shards=1)
        few = counts | beam.Filter(lambda row: row.exact and row.upper < 10)
        return few | beam.Select("country", users="estimate")

    selected = [row for row, _ in windowed(build)[0]]
    assert dicts(selected) == [{"country": "NO", "users": 3}] * 2
    written = pq.read_table("counts-00000-of-00001.parquet")
    expected = count_distinct(TABLE, "user", ["country", "shop"])
    assert written.schema.types == expected.schema.types
    assert dicts(written.to_pylist()) == dicts(expected.to_pylist())


@pytest.mark.parametrize(
    ("windows", "expected"),
    [
        (window.FixedWindows(10), {0: 2, 10: 1, 30: 1}),
        (window.SlidingWindows(20, 10), {-10: 2, 0: 2, 10: 1, 20: 1, 30: 1}),
        (window.Sessions(12), {1: 2, 35: 1}),
    ],
)
@pytest.mark.parametrize("by", ["shop", None])
def test_windows_are_kept(windows, expected, by):
    def build(pipeline):
        events = pipeline | beam.Create([(1, "a"), (2, "b"), (11, "a"), (35, "c")])
        rows = events | beam.MapTuple(
            lambda time, user: window.TimestampedValue(beam.Row(shop=1, user=user), time)
        )
        return rows | beam.WindowInto(windows) | CountDistinct.ByFields("user", by)

    assert {int(each.start): row.estimate for row, each in windowed(build)[0]} == expected


@pytest.mark.parametrize(
    ("kind", "first", "second"),
    [
        (Timestamp, Timestamp(1.5), Timestamp(10**10)),
        (datetime.date, datetime.date(2026, 1, 1), datetime.date(2026, 1, 2)),
        (decimal.Decimal, decimal.Decimal("1.5"), decimal.Decimal(2)),
        (np.int32, np.int32(1), np.int32(2)),
        (float, 0.5, 1.5),
        (bool, False, True),
        (bytes, b"a", b"b"),
        (Place, Place(1, 2), Place(2, 1)),
    ],
)
@pytest.mark.parametrize("windows", [window.GlobalWindows(), window.FixedWindows(9)])
@pytest.mark.long
def test_types_of_field(kind, first, second, windows):
    row_type = beam.typehints.row_type.RowTypeConstraint.from_fields([("a", kind), ("b", kind)])
    pairs = [(first, first), (first, second), (first, second), (second, second)]
    rows = beam.Map(lambda n: window.TimestampedValue(beam.Row(a=pairs[n][0], b=pairs[n][1]), 0))
    steps = rows.with_output_types(row_type) | beam.WindowInto(windows)
    found = collect(range(4), steps | CountDistinct.ByFields("b", "a") | beam.Reshuffle())
    assert sorted(((row.estimate, row.a) for row in found), reverse=True) == [
        (2, first),
        (1, second),
    ]


def test_no_rows_and_a_key_named_like_a_result():
    assert dicts(collect([], CountDistinct.ByFields("user"))) == [
        {"estimate": 0, "lower": 0, "upper": 0, "exact": True}
    ]
    assert collect([], CountDistinct.ByFields("user", "shop")) == []
    (row,) = collect([{"exact": "x", "user": None}], CountDistinct.ByFields("user", "exact"))
    assert (row.key_exact, row.estimate, row.exact) == ("x", 0, True)


def test_the_schema_of_rows_of_several_types():
    pipeline = beam.Pipeline(EMBEDDED)
    sides = pipeline | "A" >> beam.Create(VISITS[:1]), pipeline | beam.Create([Other(1, "a", "b")])
    counts = sides | beam.Flatten() | CountDistinct.ByFields("user", ["country", "shop"])
    types = dict(named_fields_from_element_type(counts.element_type))
    assert typing.get_args(types["country"]) == (str, type(None))
    assert Any in (types["shop"], *typing.get_args(types["shop"]))


def test_refusals():
    rows = beam.Pipeline(EMBEDDED) | beam.Create(VISITS[:1])
    with pytest.raises(F0Error, match="no field 'usr'; try 'user'"):
        _ = rows | CountDistinct.ByFields("usr")
    with pytest.raises(F0Error, match="epsilon"):
        CountDistinct.ByFields("user", epsilon=0)
    with pytest.raises(Exception, match="'user' holds a list"):
        collect([{"user": ["a"]}], CountDistinct.ByFields("user"))
    with pytest.raises(Exception, match="has no field 'user'"):
        collect([{"usr": "a"}], CountDistinct.ByFields("user"))
