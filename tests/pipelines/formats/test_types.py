"""A result depends on the values alone: every Arrow type and encoding, against every flag."""

import datetime
import decimal
import json
import uuid

import duckdb
import fastavro
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.orc
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import stored

from f0beam.pipelines.columns.convert import TYPES
from f0beam.pipelines.formats.catalog import open_reader
from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.io.source import Source
from f0beam.pipelines.sources.listing import find
from f0beam.sketches import F0Error
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.state.keys import key_values
from f0beam.sketches.storage import codec
from f0beam.sketches.table import Recipe, SketchTable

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
    """Each key's sketch and the number of bad rows, or that the file is refused."""
    tables, bad = {}, 0
    try:
        for split in Source.of([str(path)], ReadOptions.of(skip_bad_rows=True, **options)).splits():
            for item in split.read():
                bad += getattr(item, "bad", 0)
                if isinstance(item, KeyedBatch):
                    recipe = Recipe(
                        "minimum", Parameters(1, 0.9, universe=item.rows.universe), True
                    )
                    tables.setdefault(recipe, SketchTable(recipe)).add(item)
    except F0Error:
        return "refused"
    found = set()
    for part in (part for table in tables.values() for part in table.finished(sketches=True)):
        keys = key_values(part.keys, True) or [()]
        found |= set(
            zip(keys, codec.encode(part.sketches), part.known or [None] * len(keys), strict=True)
        )
    return found, bad


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(st.data())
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
def test_one_value_of_several_kinds(f0, kind, cells):
    for place, cell in enumerate(cells):
        pq.write_table(pa.table({"v": cell}), f"{place}.parquet")
    assert f0.count("*.parquet", "--column", "v", "--type", kind) == 1


def test_a_number_is_never_silently_a_count_of_days(f0):
    pq.write_table(pa.table({"v": pa.array([20240131], pa.int32())}), "a.parquet")
    assert list(f0.by_key("count", "a.parquet", "--by", "v", "--type", "date")) == [("2024-01-31",)]
    pq.write_table(pa.table({"v": pa.array([19753], pa.int32())}), "a.parquet")
    assert "--time-format" in f0.error("count", "a.parquet", "--type", "date")


def test_what_duckdb_polars_and_pandas_write(f0):
    query = """select 'k' || i % 3 as k, case when i % 9 > 0 then i % 500 end as v,
        {'name': 'n' || i % 7} as s,
        timestamp '2024-01-01' + interval (i) hour as t from range(5000) r(i)"""
    table = (
        duckdb.sql(query).to_arrow_table()
        if hasattr(duckdb.sql(query), "to_arrow_table")
        else duckdb.sql(query).arrow()
    )
    flat, frame = table.drop_columns("s"), pl.from_arrow(table)
    for ending, how in (
        ("parquet", "row_group_size 2048"),
        ("csv", "header"),
        ("json", "array true"),
        ("jsonl", "format json"),
    ):
        duckdb.sql(f"copy ({query}) to 'duck.{ending}' ({how})")
    duckdb.sql(f"copy ({query}) to 'hive' (format parquet, partition_by k)")
    (
        frame.write_parquet("polars.parquet"),
        frame.write_ipc("polars.arrow"),
        frame.write_json("polars.json"),
    )
    pl.from_arrow(flat).write_csv("polars.csv"), pl.from_arrow(flat).write_avro("polars.avro")
    (
        flat.to_pandas().to_csv("pandas.csv"),
        flat.to_pandas().astype({"k": "category"}).to_parquet("pandas.parquet"),
    )
    flat.to_pandas().to_json("pandas.json", orient="records", date_format="iso", indent=2)
    pa.orc.write_table(table, "arrow.orc", stripe_size=1024, batch_size=500)
    pq.write_table(table, "spark.parquet", use_deprecated_int96_timestamps=True)
    truth = duckdb.sql(
        f"select k, count(distinct v) from ({query}) group by k, date_trunc('month', t) order by "
        "k, date_trunc('month', t)"
    ).fetchall()
    for file in [*find(["*.*"]).files, None]:
        words = "--column", "v", "--type", "integer", "--by", "k", "--time", "t", "--window", "1mo"
        rows = f0.rows("count", file.name if file else "hive", *words, "--split-bytes", 50_000)
        assert [(row["key"]["k"], row["estimate"]) for row in rows] == truth, file
    assert (
        f0.count("duck.parquet", "--column", "s.name")
        == f0.count("duck.parquet", "--column", "s")
        == 7
    )


def test_avro_splits_at_its_blocks(f0):
    schema = {"type": "record", "name": "r", "fields": [{"name": "v", "type": ["null", "long"]}]}
    with open("a.avro", "wb") as file:
        fastavro.writer(file, schema, ({"v": n} for n in range(2000)), "snappy", sync_interval=100)
    assert f0.count("a.avro", "--split-bytes", 500) == 2000


@pytest.mark.parametrize(
    "marker,name", [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")]
)
def test_other_table_formats_are_refused_by_name(f0, marker, name):
    pq.write_to_dataset(pa.table({"v": [1]}), "lake")
    f0.file(f"lake/{marker}", "{}")
    assert name in f0.error("count", "lake", "--column", "v")


CELLS = st.one_of(
    st.none(),
    st.integers(-(2**65), 2**65),
    st.sampled_from([2.0, 0.5, 1e300, 2**53 + 1, True, "x", "2024-01-01", "\ud800", [1], {}]),
)


@given(
    st.sampled_from([1, 1.5, "a", True]),
    st.lists(st.lists(CELLS, min_size=1, max_size=2), min_size=1, max_size=4),
)
def test_arrow_and_python_read_json_alike(tmp_path, first, blocks):
    path = tmp_path / "a.jsonl"
    path.write_text(json.dumps({"a": {"v": first}}) + "\n")
    reader = open_reader(find([str(path)]).files[0], ReadOptions.of(column="a.v"))
    for cells in [[first], *blocks]:
        path.write_text(
            "".join(json.dumps({"a": {"v": cell}, "other": cell}) + "\n" for cell in cells)
        )
        for block in type(reader.text)(find([str(path)]).files[0], None).blocks(
            Span(0, None), 1 << 16
        ):
            fast = reader.by_arrow(block)
            assert fast or cells != [first]
            if fast:
                slow = reader.by_python(block)
                assert (fast.columns, list(fast.positions), fast.faults) == (
                    slow.columns,
                    list(slow.positions),
                    slow.faults,
                )


def test_a_late_fraction_and_a_split_array(f0):
    records = [{"n": n % 1500, "text": '],["'} for n in range(3000)]
    f0.file("a.json", json.dumps([*records, {"n": 2.0}, {"n": 2.5}], indent=1))
    assert f0.count("a.json", "--column", "n", "--split-bytes", 9000) == 1501
    f0.file("b.json", json.dumps([*records, {"n": "x"}], indent=1))
    assert "b.json, line 12002" in f0.error(
        "count", "b.json", "--column", "n", "--split-bytes", 9000
    )


def test_folded_case_never_merges_with_plain_text(f0):
    f0.file("a.txt", "Straße\nSTRASSE\n")
    assert [
        f0.count("a.txt", *flag, "--save", f"{len(flag)}.parquet")
        for flag in ([], ["--ignore-case"])
    ] == [2, 1]
    assert "0.parquet and 1.parquet" in f0.error("merge", "0.parquet", "1.parquet")


def test_a_vast_header_is_refused_and_keys_never_print_alike(f0):
    assert "columns" in f0.error(
        "count", f0.file("wide.csv", "a," * 3_000_000 + "\n"), "--column", "b"
    )
    keys = ["=1+1", "'=1+1", "''=1+1", "", None, "-5", "'-5"]
    pq.write_table(pa.table({"k": keys, "v": [1] * 7}), "a.parquet")
    f0.rows("count", "a.parquet", "--column", "v", "--by", "k", "--output", "out.csv")
    with open("out.csv") as file:
        assert len(set(file)) == 8


def test_sketch_files_pass_through_other_tools(f0):
    f0.file(
        "a.csv",
        "k,n,t,v\n" + "".join(f"{'ab'[i % 2]},{i % 3 or ''},{i * 5000},{i}\n" for i in range(60)),
    )
    words = (
        "--column",
        "v",
        "--by",
        "k",
        "--by",
        "n",
        "--type",
        "n=integer",
        "--time",
        "t",
        "--time-format",
        "s",
        "--window",
        "1d",
    )
    rows = f0.rows("count", "a.csv", *words, "--save", "s.parquet")
    frame = pd.read_parquet("s.parquet")
    frame.astype({"k": "category"}).sample(frac=1, random_state=0).to_parquet("pandas.parquet")
    pl.read_parquet("s.parquet").write_parquet("polars.parquet")
    duckdb.sql("copy (from 's.parquet') to 'duck.parquet'")
    duckdb.sql("copy (from 's.parquet') to 'hive' (format parquet, partition_by k)")
    for name in ("pandas.parquet", "polars.parquet", "duck.parquet"):
        assert f0.rows("merge", name, "s.parquet", "--save", "m.parquet") == rows, name
        assert stored("m.parquet") == stored("s.parquet")
    assert f0.rows("merge", "hive") == rows
    duckdb.sql("""copy (select {'a': k, 'b': n} as pair, epoch(window_start) as window_start,
        strftime(window_end at time zone 'UTC', '%Y-%m-%d') as window_end,
        sketch from 's.parquet') to 'odd.parquet'""")
    weeks = [row["estimate"] for row in f0.rows("merge", "s.parquet", "--window", "1w")]
    assert [row["estimate"] for row in f0.rows("merge", "odd.parquet", "--window", "1w")] == weeks
