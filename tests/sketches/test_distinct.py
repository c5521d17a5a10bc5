"""count_distinct, on the frames of pandas, Polars and Arrow."""

import collections
import datetime
import decimal
import subprocess
import sys
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from truth import filled

from f0beam.sketches import (
    Bits,
    Bucketing,
    Estimation,
    F0Error,
    F0Warning,
    IncompatibleSketches,
    Minimum,
    Range,
    count_distinct,
    distinct,
    frames,
)

KINDS = {
    "arrow": lambda table: table,
    "batch": lambda table: pa.record_batch([c.combine_chunks() for c in table], table.schema),
    "pandas": lambda table: table.to_pandas(integer_object_nulls=True),
    "pandas of arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_arrow,
    "lazy": lambda table: pl.from_arrow(table).lazy(),
}
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def as_arrow(frame):
    if isinstance(frame, pd.DataFrame):
        return pa.Table.from_pandas(frame, preserve_index=False)
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    return frame.to_arrow() if isinstance(frame, pl.DataFrame) else pa.table(frame)


def rows(frame):
    return [tuple(row.values()) for row in as_arrow(frame).to_pylist()]


@pytest.fixture
def threads(monkeypatch):
    """Small frames go the way of large ones: in several batches, on several threads."""
    monkeypatch.setattr(distinct, "_THREAD_ROWS", 1000)
    monkeypatch.setattr(frames, "CHUNK", 5000)
    monkeypatch.setattr(pa, "cpu_count", lambda: 3)


def visits(size=40_000):
    rng = np.random.default_rng(0)
    return pa.table(
        {
            "country": pa.array(
                rng.choice(["NO", "SE", "Å", ""], size), mask=rng.random(size) < 0.1
            ),
            "shop": np.minimum(rng.zipf(1.5, size), 9) - 3,
            "user": pa.array(rng.integers(0, 10**6, size).astype(str), mask=rng.random(size) < 0.1),
            "page": rng.integers(0, 3, size),
        }
    )


def members(table, columns, by):
    found = collections.defaultdict(set)
    for row in table.to_pylist():
        own = found[tuple(row[name] for name in by)]
        value = tuple(row[name] for name in columns)
        if None not in value:
            own.add(value if len(value) > 1 else value[0])
    return dict(sorted(found.items(), key=lambda pair: [(k is None, k) for k in pair[0]]))


@every_kind
@pytest.mark.parametrize(
    ("columns", "by"),
    [
        (["user"], ["country"]),
        (["user"], ["shop"]),
        (["user", "page"], ["shop", "country"]),
        (["page"], []),
    ],
)
def test_each_key_gets_the_sketch_of_its_values(threads, kind, columns, by):
    table = visits()
    frame, truth = kind(table), members(table, columns, by)
    sketches = {key: filled(Minimum(0.1, seed=3), list(own)) for key, own in truth.items()}

    counts = count_distinct(frame, columns, by, epsilon=0.1, seed=3)
    assert type(counts) is type(frame)
    estimates = {key: sketch.estimate() for key, sketch in sketches.items()}
    assert rows(counts) == [
        (*key, e.value, e.lower, e.upper, e.exact) for key, e in estimates.items()
    ]
    assert as_arrow(counts).column_names == [*by, "estimate", "lower", "upper", "exact"]
    assert as_arrow(counts).schema.types[-4:] == [pa.int64()] * 3 + [pa.bool_()]
    assert all(len(truth[key]) == e.value for key, e in estimates.items() if e.exact)

    stored = count_distinct(frame, columns, by, epsilon=0.1, seed=3, output="sketch")
    assert rows(stored) == [(*key, sketch.to_bytes()) for key, sketch in sketches.items()]
    assert as_arrow(stored).column_names == [*by, "sketch"]


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"sketch": "bucketing"}, Bucketing),
        ({"sketch": "estimation"}, Estimation),
        ({"profile": "compact"}, Estimation),
        ({"profile": "paper", "family": "xor", "epsilon": 1, "delta": 0.9}, Minimum),
    ],
)
def test_the_other_sketches(threads, options, method):
    table = visits(4000)
    own = {name: value for name, value in options.items() if name != "sketch"}
    expected = [
        (*key, filled(method(**own), list(users)).to_bytes())
        for key, users in members(table, ["user"], ["page"]).items()
    ]
    assert rows(count_distinct(table, "user", "page", output="sketch", **options)) == expected


DAY = datetime.date(2026, 3, 1)
OSLO = pd.date_range("2026-03-01", periods=2, tz="Europe/Oslo")
TWO_KEYS = {
    "int8": pd.Series([-128, 127], dtype="int8"),
    "uint64": pd.Series([2**63 - 1, 2**63], dtype="uint64"),
    "nullable": pd.Series([2**62 + 1, None], dtype="Int64"),
    "float": pd.Series([0.5, np.nan]),
    "bool": pd.Series([False, True]),
    "string": pd.Series(["a", None], dtype="string"),
    "text with NUL": pd.Series(["a", "a\0"], dtype=object),
    "text with NaN": pd.Series(["a", np.nan], dtype=object),
    "only null": pd.Series([None], dtype=object),
    "category": pd.Series(["a", "b"], dtype=pd.CategoricalDtype(["a", "b", "unused"])),
    "ordered": pd.Series(["low", "high"], dtype=pd.CategoricalDtype(["low", "high"], True)),
    "bins": pd.Series(pd.cut([1, 15], [0, 10, 20])),
    "period": pd.Series(pd.period_range("2026-01", periods=2, freq="M")),
    "zoned": pd.Series(OSLO),
    "date": pd.Series([DAY, DAY + datetime.timedelta(1)]),
    "timedelta": pd.Series(pd.to_timedelta([1, 2], "s")),
    "decimal": pd.Series([decimal.Decimal("1.5"), decimal.Decimal("10.25")]),
    "uuid": pd.Series([uuid.UUID(int=1), uuid.UUID(int=2)]),
    "bytes": pd.Series([b"a", b"\xff"]),
    "huge": pd.Series([-1, 2**70]),
}


@pytest.mark.parametrize("keys", TWO_KEYS.values(), ids=TWO_KEYS)
@pytest.mark.parametrize("size", [6, 12_000])
def test_pandas_types_as_keys_and_as_values(threads, keys, size):
    places = np.arange(size)[::-1] % len(keys)
    frame = pd.DataFrame({"key": keys.iloc[places], "user": np.arange(size) % 3})
    counts = count_distinct(frame, "user", by="key")
    pd.testing.assert_series_equal(counts["key"], keys.rename("key"))
    assert counts["estimate"].tolist() == [3] * len(keys)
    assert count_distinct(frame, "key")["estimate"].tolist() == [keys.notna().sum()]


@pytest.mark.parametrize(
    "keys",
    [
        pl.Series(["a", "b"], dtype=pl.Categorical),
        pl.Series(["low", "high"], dtype=pl.Enum(["low", "high"])),
        pl.Series([1, None], dtype=pl.UInt8),
        pl.Series(OSLO.to_pydatetime().tolist()),
        pl.Series([datetime.time(1), datetime.time(2)]),
        pl.Series([{"a": 1}, {"a": 2}]),
    ],
    ids=lambda keys: str(keys.dtype.base_type()),
)
def test_polars_keys_keep_their_types(keys):
    frame = pl.DataFrame({"key": keys.gather([1, 0, 1]), "user": [1, 2, 3]})
    counts = count_distinct(frame, "user", by="key")
    assert counts["key"].equals(keys, check_dtypes=True)
    assert counts["estimate"].to_list() == [1, 2]


def test_arrow_chunks_with_dictionaries_and_views_of_their_own():
    parts = [pa.array(part).dictionary_encode() for part in (["b", "a"], [], ["c", "b"]) if part]
    users = pa.array(["x", "x", "y", "z"], pa.string_view())
    table = pa.table({"key": pa.chunked_array(parts), "user": users})
    assert [row[:2] for row in rows(count_distinct(table, "user", "key"))] == [
        ("a", 1),
        ("b", 2),
        ("c", 1),
    ]
    assert [row[:2] for row in rows(count_distinct(table, "key", "user"))] == [
        ("x", 2),
        ("y", 1),
        ("z", 1),
    ]
    assert rows(count_distinct(table.to_reader(), "user")) == [(3, 3, 3, True)]


@every_kind
@pytest.mark.parametrize("output", ["estimate", "sketch"])
def test_no_rows(kind, output):
    empty = kind(visits(0).cast(visits(5).schema))
    full = count_distinct(kind(visits(5)), "user", "shop", output=output)
    none = count_distinct(empty, "user", "shop", output=output)
    assert rows(none) == []
    assert as_arrow(none).column_names == as_arrow(full).column_names
    assert rows(count_distinct(empty, "user")) == [(0, 0, 0, True)]


def test_names_that_pandas_allows():
    frame = pd.DataFrame({0: ["a", "a", "b"], 1: [1, 2, 2], "exact": [5, 5, 5]})
    assert count_distinct(frame, 1, by=0).to_dict("list")[0] == ["a", "b"]
    indexed = frame.rename(columns={0: "letter"}).set_index("letter")
    assert count_distinct(indexed, 1, by="letter")["estimate"].tolist() == [2, 1]
    assert list(count_distinct(frame, 1, by=["exact", "exact"])) == [
        "key_exact",
        "estimate",
        "lower",
        "upper",
        "exact",
    ]
    assert count_distinct(frame, 1, by=1)["estimate"].tolist() == [1, 1]


def test_nan_is_missing_in_pandas_alone():
    values = {"x": [1.0, float("nan")]}
    kinds = pd.DataFrame, pl.DataFrame, pa.table
    assert [rows(count_distinct(kind(values), "x"))[0][0] for kind in kinds] == [1, 2, 2]


@every_kind
def test_a_column_of_sketches_is_merged(threads, kind):
    frame = kind(visits())
    parts = count_distinct(frame, "user", ["country", "shop"], output="sketch", epsilon=0.2)
    for by in ("country", None):
        for output in ("estimate", "sketch"):
            direct = count_distinct(frame, "user", by, output=output, epsilon=0.2)
            assert rows(count_distinct(parts, "sketch", by, output=output)) == rows(direct)
    with pytest.warns(F0Warning, match="epsilon does not apply"):
        count_distinct(parts, "sketch", epsilon=0.01)


@pytest.mark.parametrize("of", [pa.binary(), pa.large_binary(), pa.binary_view()], ids=str)
def test_sketches_are_found_after_any_number_of_nulls(of):
    nulls, data = pa.array([None] * 3000, of), filled(Minimum(), range(7)).to_bytes()
    table = pa.table({"cell": pa.chunked_array([nulls, pa.array([None, data], of)])})
    assert rows(count_distinct(table, "cell")) == [(7, 7, 7, True)]
    assert rows(count_distinct(pa.table({"cell": nulls}), "cell")) == [(0, 0, 0, True)]


def test_sketches_of_sets_may_pass_int64():
    wide = filled(Minimum(universe=Bits(100)), [Range(0, 2**90)])
    table = pa.table({"key": [1, 2], "sketch": [None, wide.to_bytes()]})
    counts = count_distinct(table, "sketch", "key")
    assert counts["estimate"].to_pylist() == [0, float(wide.estimate().value)]


def test_the_command_stores_the_same_bytes_and_merges_ours(f0):
    table = visits(9000)
    pq.write_table(table, "visits.parquet")
    f0.rows("count", "visits.parquet", "--column=user", "--by=shop", "--save=theirs.parquet")
    ours = count_distinct(table.to_pandas(), "user", "shop", output="sketch")
    theirs = pq.read_table("theirs.parquet", columns=["shop", "sketch"]).sort_by("shop")
    assert rows(ours) == rows(theirs)
    ours.to_parquet("ours.parquet")
    assert f0.rows("merge", "ours.parquet", "theirs.parquet") == f0.rows("merge", "theirs.parquet")


@pytest.mark.parametrize(
    ("frame", "arguments", "error", "text"),
    [
        (visits(3), ["usr"], F0Error, "no column 'usr'; try 'user'"),
        (visits(3), ["user", "zzz"], F0Error, "the columns are"),
        (visits(3), [[]], F0Error, "name the column"),
        (pd.Series([1]), ["x"], F0Error, "use count_union"),
        (pl.Series([1]), ["x"], F0Error, "use count_union"),
        ({"x": [1]}, ["x"], F0Error, "but found dict"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), ["x"], F0Error, "several columns"),
        (pd.DataFrame({"x": [1, "1"]}), ["x"], IncompatibleSketches, "kinds of value differ"),
        (pd.DataFrame({"x": [1, "1"], "y": 0}), ["y", "x"], IncompatibleSketches, "one kind"),
        (pd.DataFrame({"x": ["\ud800", None]}, dtype=object), ["x"], F0Error, "not valid Unicode"),
        (pd.DataFrame({"x": [1j]}), ["x"], F0Error, "'x' has a type that cannot be read"),
        (pa.table({"x": [[1]]}), ["x"], F0Error, "cannot be counted"),
        (pl.DataFrame({"x": [object()]}), ["x"], F0Error, "Python objects"),
    ],
)
def test_refusals(frame, arguments, error, text):
    with pytest.raises(error, match=text):
        count_distinct(frame, *arguments)


@pytest.mark.slow
def test_it_needs_no_beam():
    code = """
import sys, pyarrow
from f0beam.sketches import count_distinct
count_distinct(pyarrow.table({"x": [1]}), "x")
assert not {"apache_beam", "polars"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
