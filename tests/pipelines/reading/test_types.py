"""A result depends on the values alone: every Arrow type and encoding, against every flag."""

import datetime
import decimal
import uuid

import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reads import error, file, read
from truth import filled

from f0beam.pipelines.columns.convert import TYPES
from f0beam.sketches import F0Error, Minimum

pytestmark = pytest.mark.usefixtures("folder")
UTC = datetime.UTC
INSTANTS = st.integers(0, 4 * 10**9).map(lambda s: datetime.datetime.fromtimestamp(s, UTC))
# The values of a kind, and the Arrow types that can hold them all.
KINDS = {
    "integer": (
        st.integers(0, 127),
        [pa.type_for_alias(f"{u}int{n}") for u in ("", "u") for n in (8, 16, 32, 64)],
    ),
    "float": (st.integers(-64, 64).map(lambda n: n / 4), [pa.float32(), pa.float64()]),
    "decimal": (
        st.integers(0, 999).map(lambda n: decimal.Decimal(n) / 100),
        [pa.decimal128(5, 2), pa.decimal128(20, 6), pa.decimal256(50, 3)],
    ),
    "text": (
        st.sampled_from(["a", "É", "7", "7.0", "2024-01-31", "::1", "true", ""]),
        [pa.string(), pa.large_string(), pa.string_view()],
    ),
    "bytes": (
        st.sampled_from([b"abcd", b"1234", b"\xff\0\0\1"]),
        [pa.binary(), pa.large_binary(), pa.binary_view(), pa.binary(4)],
    ),
    "date": (INSTANTS.map(datetime.datetime.date), [pa.date32(), pa.date64()]),
    "instant": (
        INSTANTS,
        [
            pa.timestamp(unit, zone)
            for unit in ("s", "ms", "us", "ns")
            for zone in ("UTC", "Asia/Tokyo")
        ],
    ),
    "time": (
        INSTANTS.map(datetime.datetime.time),
        [pa.time32("s"), pa.time32("ms"), pa.time64("us"), pa.time64("ns")],
    ),
    "duration": (
        st.integers(-99, 99).map(datetime.timedelta),
        [pa.duration(unit) for unit in ("s", "ms", "us", "ns")],
    ),
}
FLAGS = [
    *({"column": "v", "type": kind} for kind in TYPES),
    *({"column": "n", "by": "v", "type": f"v={kind}"} for kind in TYPES),
    {"column": "v"}, {"column": ["v", "n"]}, {"column": "n", "by": "v"}, {"range": "v:v"},
    {"column": "v", "ignore_case": True}, {"column": "v", "null": "7"}, {"range": "v"},
    {"column": "n", "where": "v>=2"}, {"column": "n", "where": "v<2030-01-01"},
    {"column": "n", "time": "v", "window": "2d", "every": "1d", "timezone": "Europe/Oslo"},
    {"column": "n", "time": "v", "window": "1mo", "time_format": "excel"},
]  # fmt: skip


def sketches(path, options):
    """Each key's count and sketch and the number of bad rows, or that the file is refused."""
    try:
        found = read(path, parameters={"epsilon": 1, "delta": 0.9}, skip_bad_rows=True, **options)
    except F0Error:
        return "refused"
    return found.counts, found.sketches, len(found.bad)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(st.data())
@pytest.mark.long
def test_how_a_value_is_stored_makes_no_difference(tmp_path, kind, data):
    values = [*data.draw(st.lists(KINDS[kind][0], min_size=2, max_size=5)), None]
    arrays = [pa.array(values, of) for of in KINDS[kind][1]]
    arrays += [arrays[0].dictionary_encode(), pa.compute.run_end_encode(arrays[0])]
    for place, array in enumerate(arrays):
        table = pa.table({"v": array, "n": range(len(values))})
        pa.feather.write_feather(table, tmp_path / f"{place}.arrow", "uncompressed", chunksize=3)
    for options in FLAGS:
        first, *others = (
            sketches(tmp_path / f"{place}.arrow", options) for place in range(len(arrays))
        )
        for array, other in zip(arrays[1:], others, strict=True):
            assert other == first, (array.type, options)


@pytest.mark.parametrize(
    "kind,cells",
    [
        ("float", [pa.array([decimal.Decimal("0.35")]), pa.array([0.35]), pa.array(["0.350"])]),
        ("integer", [pa.array([443.0]), pa.array(["443.0"]), pa.array([443], pa.uint16())]),
        (
            "date",
            [pa.array([1706743800], pa.timestamp("s", zone)) for zone in ("UTC", "Asia/Tokyo")]
            + [pa.array(["31/Jan/2024:12:00:00 +0000"])],
        ),
        (
            "timestamp",
            [
                pa.array([datetime.datetime(2700, 1, 1)], pa.timestamp("s")),
                pa.array(["2700-01-01T00:00:00Z"]),
            ],
        ),
        (
            "uuid",
            [
                pa.array([uuid.UUID(int=255).bytes], pa.binary(16)),
                pa.array([str(uuid.UUID(int=255)).upper()]),
            ],
        ),
        ("ip", [pa.array(["::ffff:1.2.3.4"]), pa.array(["1.2.3.4"]), pa.array([0x01020304])]),
    ],
)
def test_one_value_of_several_kinds(kind, cells):
    for place, cell in enumerate(cells):
        pq.write_table(pa.table({"v": cell}), f"{place}.parquet")
    assert read("*.parquet", column="v", type=kind).count == 1


@pytest.mark.parametrize(
    ("kind", "cells", "values"),
    [
        ("integer", ["007", "+7", "-1", str(2**70)], [7, -1, 2**70]),
        ("float", ["1.50", "15e-1"], [1.5]),
        ("decimal", ["1.50", "1.5", "2"], [decimal.Decimal("1.5"), decimal.Decimal(2)]),
        ("boolean", ["true", "False", "1"], [True, False]),
        ("date", ["2024-02-29"], [datetime.date(2024, 2, 29)]),
        (
            "timestamp",
            ["2024-01-01 12:00:00", "2024-01-01T13:00:00+01:00", "9999-12-31"],
            [datetime.datetime(2024, 1, 1, 12), datetime.datetime(9999, 12, 31)],
        ),
        ("bytes", ["ab"], [b"ab"]),
    ],
)
def test_text_is_converted(kind, cells, values):
    found = read(file("a.csv", "\n".join(["v", *cells])), type=kind)
    assert found.sketch == filled(Minimum(), values).to_bytes()


def test_a_number_is_never_silently_a_count_of_days():
    pq.write_table(pa.table({"v": pa.array([20240131], pa.int32())}), "a.parquet")
    assert list(read("a.parquet", by="v", type="date").counts) == [(datetime.date(2024, 1, 31),)]
    pq.write_table(pa.table({"v": pa.array([19753], pa.int32())}), "a.parquet")
    assert "--time-format" in error("a.parquet", type="date")


def test_text_does_not_silently_meet_integers():
    pq.write_table(pa.table({"v": [1, 2]}), "a.parquet")
    paths = "a.parquet", file("b.csv", "v\n2\n3\n")
    assert "kinds of value differ" in error(paths, column="v")
    assert [read(paths, column="v", type=kind).count for kind in ("integer", "text")] == [3, 3]
