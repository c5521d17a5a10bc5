import csv
import datetime as dt
import io
import random
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from truth import filled, stored, within

from f0beam.sketches import Minimum


def sketch_bytes(f0, *words):
    f0.count(*words, "--save", "out.parquet")
    return stored("out.parquet")[0]["sketch"]


@pytest.mark.parametrize(
    "text",
    [
        "city,user\nOslo,a\nOslo,b\nRome,a\n",
        "city;user\nOslo;a\nOslo;b\nRome;a\n",
        "city\tuser\nOslo\ta\nOslo\tb\nRome\ta\n",
        "city|user\nOslo|a\nOslo|b\nRome|a\n",
        "sep=;\ncity;user\nOslo;a\nOslo;b\nRome;a\n",
        "Users, by city\n\ncity,user,x\nOslo,a,\nOslo,b,\nRome,a,\n",
        "Report,\n,\ncity,user\nOslo,a\n,\nOslo,b\nRome,a\n,\n",
        ' CITY , User\nOslo , a\n "Oslo" , "b"\nRome,a\n',
        '"city","user","note"\n"Oslo","a","two\nlines, ""quoted"""\n'
        '"Oslo","b",5" disk\n"Rome","a",""\n',
        "city,user,\nOslo,a,\nOslo,b\nRome,a,,\n",
    ],
)
def test_layouts(f0, text):
    assert f0.by_key("count", f0.file("a.csv", text), "--column", "user", "--by", "city") == {
        ("Oslo",): 2,
        ("Rome",): 1,
    }


def test_no_header(f0):
    f0.file("a.csv", "Oslo;a\nOslo;b\n")
    assert f0.by_key("count", "a.csv", "--no-header", "--column", 2, "--by", 1) == {("Oslo",): 2}
    assert "--no-header" in f0.error("count", "a.csv", "--column", "user")


def test_cells_are_text_and_only_an_empty_one_is_null(f0):
    f0.file("a.csv", 'v,w\nNA,1\nNone,1\n007,1\n7,1\n0E0,1\n0,1\n,1\n"",1\n" 7",1\n')
    assert (
        sketch_bytes(f0, "a.csv", "--column", "v")
        == filled(Minimum(), ["NA", "None", "007", "7", "0E0", "0", "", " 7"]).to_bytes()
    )
    assert "skipped 1 null value" in f0("count", "a.csv", "--column", "v").err


@pytest.mark.parametrize("seed", range(6))
def test_quoted_newlines_across_splits_agree_with_pythons_reader(f0, seed):
    rng, text = random.Random(seed), io.StringIO()
    pieces = ["a", "b,c", "\n", '"', "x,y\nz,w\n", "é"]
    rows = [
        ("k" + str(rng.randrange(3)), "<" + "".join(rng.choices(pieces, k=rng.randrange(6))) + ">")
        for _ in range(400)
    ]
    csv.writer(text, lineterminator=rng.choice(["\n", "\r\n"])).writerows([("key", "value"), *rows])
    flags = "--column", "key", "--column", "value", "--split-bytes", rng.choice([60, 500])
    assert (
        sketch_bytes(f0, f0.file("a.csv", text.getvalue()), *flags)
        == filled(Minimum(), rows).to_bytes()
    )


def test_a_quoted_cell_across_blocks(f0):
    cell = "1,2\n" * 900_000
    assert (
        sketch_bytes(f0, f0.file("a.csv", f'a,b\n1,"{cell}"\n2,x\n'), "--column", "b")
        == filled(Minimum(), [cell, "x"]).to_bytes()
    )


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("1", "1 cells, not 2"),
        ("1,2,3", "3 cells, not 2"),
        ('1,"a"b', "text follows a closing quote"),
        ("x,2", "'x' in 'a' is not an integer"),
        ("0x10,2", "is not an integer"),
    ],
)
def test_a_bad_row_is_named_or_skipped(f0, row, said):
    words = (
        f0.file("a.csv", f'a,b\n5,"two\nlines"\n{row}\n6,y\n'),
        "--column",
        "a",
        "--type",
        "integer",
    )
    message = f0.error("count", *words)
    assert "a.csv, line 4: " in message and said in message and repr(row) in message
    assert f0.by_key("count", *words, "--skip-bad-rows", "--by", "b") == {
        ("two\nlines",): 1,
        ("y",): 1,
    }


def test_an_unclosed_quote(f0):
    f0.file("a.csv", 'a,b\n1,2\n3,"4\n5,6\n')
    assert "line 3: a quote is never closed" in f0.error(
        "count", "a.csv", "--column", "a", "--skip-bad-rows"
    )
    assert f0.count("a.csv", "--column", "a", "--no-quotes") == 3


def test_columns_that_are_missing_or_ambiguous(f0):
    f0.file("a.csv", "user_id,time,x,X\n1,2,3,4\n")
    assert "the nearest are 'user_id'" in f0.error("count", "a.csv", "--column", "userid")
    assert "say what to count" in f0.error("count", "a.csv")
    assert f0.count("a.csv", "--column", "X") == 1
    assert "2 columns are named" in f0.error("count", "a.csv", "--column", " x")


@pytest.mark.parametrize(
    ("kind", "cells", "values"),
    [
        ("integer", ["007", "+7", "-1", str(2**70)], [7, -1, 2**70]),
        ("float", ["1.50", "15e-1"], [1.5]),
        ("decimal", ["1.50", "1.5", "2"], [Decimal("1.5"), Decimal(2)]),
        ("boolean", ["true", "False", "1"], [True, False]),
        ("date", ["2024-02-29"], [dt.date(2024, 2, 29)]),
        (
            "timestamp",
            ["2024-01-01 12:00:00", "2024-01-01T13:00:00+01:00", "9999-12-31"],
            [dt.datetime(2024, 1, 1, 12), dt.datetime(9999, 12, 31)],
        ),
        ("bytes", ["ab"], [b"ab"]),
    ],
)
def test_types(f0, kind, cells, values):
    assert (
        sketch_bytes(f0, f0.file("a.csv", "\n".join(["v", *cells])), "--type", kind)
        == filled(Minimum(), values).to_bytes()
    )


def test_json_integers_stay_exact(f0):
    values = [2**53, 2**53 + 1, 2**64 - 1, -5, 10**30]
    f0.file(
        "a.jsonl",
        "".join(f'{{"a": {{"id": {v}}}, "b": [1]}}\n' for v in values) + '{"a": null}\n{}\n',
    )
    assert sketch_bytes(f0, "a.jsonl", "--column", "a.id") == filled(Minimum(), values).to_bytes()
    assert "holds a list" in f0.error("count", "a.jsonl", "--column", "b")
    f0.file("b.jsonl", f'{{"v": 0.5}}\n{{"v": {2**53 + 1}}}\n')
    assert "line 2" in f0.error("count", "b.jsonl", "--column", "v")


def test_json_types_do_not_change_silently(f0):
    f0.file("a.jsonl", '{"v": 1}\n\n{"v": "1"}\n{"v": "2020-01-01"}\n{"v": 2} {"v": 3}\n')
    assert "line 3: 'v' is text here and an integer above" in f0.error(
        "count", "a.jsonl", "--column", "v"
    )
    assert f0.count("a.jsonl", "--column", "v", "--type", "text", "--skip-bad-rows") == 2
    f0.file("late.jsonl", '{"a": 1}\n' * 3000 + '{"rare": "x"}\n')
    assert f0.count("late.jsonl", "--column", "rare") == 1
    assert "no column 'rear'" in f0.error("count", "late.jsonl", "--column", "rear")


def test_parquet_shards_may_differ_in_width_encoding_and_unit(f0):
    times = np.arange(3000).astype("M8[s]")
    for name, (width, unit, options) in {
        "a": ("i2", "ms", {}),
        "b": ("u8", "ns", {"use_deprecated_int96_timestamps": True}),
    }.items():
        keys = pa.array(["x", None, "y"] * 1000)
        columns = {
            "k": keys.dictionary_encode() if name == "a" else keys,
            "n": np.arange(3000, dtype=width) % 7,
            "t": times.astype(f"M8[{unit}]"),
        }
        pq.write_table(pa.table(columns), f"{name}.parquet", row_group_size=500, **options)
    found = f0.by_key(
        "count", "*.parquet", "--column", "t", "--by", "k", "--by", "n", "--split-bytes", 2000
    )
    assert len(found) == 21 and sum(found.values()) == 3000


def test_int96_beyond_the_reach_of_nanoseconds(f0):
    times = [dt.datetime(9999, 12, 31), dt.datetime(2020, 1, 1), None]
    pq.write_table(
        pa.table({"t": times}),
        "a.parquet",
        use_deprecated_int96_timestamps=True,
        store_schema=False,
    )
    assert sketch_bytes(f0, "a.parquet") == filled(Minimum(), times).to_bytes()


def test_nested_parquet(f0):
    pq.write_table(
        pa.table({"s": [{"a": 1, "b": "x"}, {"a": 1, "b": "y"}, None], "l": [[1], [2], []]}),
        "a.parquet",
    )
    assert (f0.count("a.parquet", "--column", "s"), f0.count("a.parquet", "--column", "s.a")) == (
        2,
        1,
    )
    assert f0.by_key("count", "a.parquet", "--column", "s.a", "--by", "s.b") == {
        ("x",): 1,
        ("y",): 1,
        (None,): 0,
    }
    assert "'l' holds list" in f0.error("count", "a.parquet", "--column", "l")


def test_text_does_not_silently_meet_integers(f0):
    pq.write_table(pa.table({"v": [1, 2]}), "a.parquet")
    words = "a.parquet", f0.file("b.csv", "v\n2\n3\n"), "--column", "v"
    assert "kinds of value differ" in f0.error("count", *words)
    assert f0.count(*words, "--type", "integer") == f0.count(*words, "--type", "text") == 3


def test_ranges(f0):
    f0.file("a.csv", "k,lo,hi,step,y0,y1\na,-5,4,3,0,1\na,0,9,1,1,1\nb,7,7,1,0,0\nb,,,,,\n")
    assert f0.count("a.csv", "--range", "lo:hi") == 15
    assert f0.by_key("count", "a.csv", "--range", "lo:hi", "--half-open", "--by", "k") == {
        ("a",): 14,
        ("b",): 0,
    }
    assert f0.count("a.csv", "--range", "lo:hi:step") == 12
    assert f0.count("a.csv", "--range", "lo:hi:5") == 4
    assert (
        f0.count("a.csv", "--range", "lo:hi", "--range", "y0:y1", "--bits", "s8", "--bits", 1) == 26
    )
    assert "line 2: -5 is outside its field" in f0.error(
        "count", "a.csv", "--range", "lo:hi", "--bits", 8
    )
    assert "line 2: the range from 4 to -5 is reversed" in f0.error(
        "count", "a.csv", "--range", "hi:lo"
    )
    assert "line 3: a range lacks" in f0.error(
        "count", f0.file("b.csv", "lo,hi\n1,2\n3,\n"), "--range", "lo:hi"
    )


@pytest.mark.parametrize(
    ("rows", "flags", "expected"),
    [
        ("2024-02-27,2024-03-01\n2024-03-01,2024-03-02", [], 5),
        ("2024-01-01T00:00:00Z,2024-01-01 00:10:00", ["--half-open"], 600),
        ("2024-01-01T00:00:00.5,2024-01-01T00:00:01", ["--resolution", "ms"], 501),
        ("10.0.0.0,10.0.1.255", [], 512),
        (f"{2**100},{2**100 + 9}", ["--bits", 128], 10),
    ],
)
def test_ranges_of_dates_times_and_addresses(f0, rows, flags, expected):
    assert f0.count(f0.file("a.csv", f"lo,hi\n{rows}\n"), "--range", "lo:hi", *flags) == expected


def test_floats_mean_volume(f0):
    f0.file(
        "a.csv",
        "k,x0,x1,y0,y1\n"
        + "".join(
            f"{k},0,{w},{n / 100},{n / 100 + 1}\n"
            for k, w in (("a", 1), ("b", 3))
            for n in range(101)
        ),
    )
    words = "a.csv", "--range", "x0:x1", "--range", "y0:y1", "--delta", 0.001, "--split-bytes", 300
    found = f0.by_key("count", *words, "--by", "k")
    assert within(found["a",], 2) and within(found["b",], 6)
    assert f0.rows("count", *words, "--workers", 1) == f0.rows("count", *words, "--workers", 2)
    assert "cannot be saved" in f0.error("count", *words, "--save", "s.parquet")


def test_auto_turns_to_sampling_where_hashing_would_be_slow(f0):
    names = [f"{end}{d}" for d in range(60) for end in "ab"]
    rng = random.Random(0)
    rows = [
        ",".join(f"{rng.randrange(2)},{1400 + rng.randrange(2)}" for _ in range(60))
        for _ in range(300)
    ]
    f0.file("a.csv", "\n".join([",".join(names), *rows]))
    ranges = [word for d in range(60) for word in ("--range", f"a{d}:b{d}")]
    (row,) = f0.rows("count", "a.csv", *ranges, "--bits", 16)
    assert row["sketch"] == "sampling" and within(row["estimate"], 1402**60)
    assert "would take about" in f0.error(
        "count", "a.csv", *ranges, "--bits", 16, "--save", "s.parquet"
    )


@pytest.mark.parametrize(
    "odd", ["", "\n", ",,\n", "x,y\nz\n", "1,2,3,4\n5,6\n", ' 1,"2",3\n', "1,,3\n"]
)
def test_large_plain_blocks_read_as_any_other(f0, odd):
    rows = [f"{n},v{n % 1999},{'x' * (n % 90)}\n" for n in range(40_000)]
    f0.file("a.csv", "".join(["a,b,c\n", *rows[:30_000], odd, *rows[30_000:]]))
    ran = f0("count", "a.csv", "--column", "b", "--skip-bad-rows", "--json")
    assert f'"estimate": {1999 + (chr(34) in odd)},' in ran.out
    assert ("skipped 2 bad rows" in ran.err) == (odd.count("\n") == 2)
    assert ("skipped 1 null" in ran.err) == (odd == "1,,3\n")


def test_a_file_that_quotes_every_cell_keeps_its_nulls(f0):
    assert f0.count(f0.file("a.csv", '"a","b"\n"1",""\n"2","x ""y"""\n'), "--column", "b") == 1
    assert f0.count(f0.file("a.csv", '"a","b"\n1,""\n2,"x"\n'), "--column", "b") == 2


def test_whole_numbers_written_as_floats_are_not_silently_a_volume(f0):
    words = f0.file("a.csv", "lo,hi\n1.0,1e1\n"), "--range", "lo:hi"
    assert "add --type integer" in f0("count", *words).err
    assert f0.count(*words, "--type", "integer") == 10
