"""Every fault of a call is raised when it is bound, and no flag is passed over in silence."""

import dataclasses
import datetime as dt
import pickle

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reads import error, file, plan, read

from f0beam.pipelines.reading.request import Request
from f0beam.sketches import F0Error


@pytest.fixture(autouse=True)
def files(folder):
    columns = {"user": ["a"], "n": [1], "m": [5], "day": [dt.date(2026, 1, 1)], "ports": ["1-5"]}
    pq.write_table(pa.table(columns), "a.parquet")
    file("a.csv", "user,n,at\na,1,2026-01-01\n")
    file("a.ip", "10.0.0.1\n")
    file("a.dnf", "p dnf 2 1\n1 0\n")
    file("a.cnf", "p cnf 2 1\n1 0\n")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"colum": "v"}, "try 'column'"),
        ({"every": "1d"}, "needs --window"),
        ({"time": "at"}, "go together"),
        ({"bits": 8}, "need --range"),
        ({"range": ["a:b"], "bits": [8, 8]}, "once for each"),
        ({"range": "a:b:c:d"}, "LO:HI"),
        ({"total": True, "by": "k"}, "one row"),
        ({"header": True, "no_header": True}, "not both"),
        ({"type": "v=number"}, "one of text"),
        ({"where": "v"}, "COLUMN=VALUE"),
        ({"delimiter": "ab"}, "one ASCII character"),
        ({"format": "xls"}, "one of parquet"),
        ({"timezone": "Mars"}, "no time zone"),
    ],
)
def test_flags_that_clash_need_no_file_to_be_refused(options, said):
    with pytest.raises(F0Error, match=said):
        Request.of(**options)


@pytest.mark.parametrize(
    ("path", "options", "said"),
    [
        ("a.parquet", {"column": "usr"}, "the nearest are 'user'"),
        ("a.parquet", {}, "say what to count"),
        ("a.parquet", {"column": "user", "where": "n=x"}, "holds numbers"),
        ("a.parquet", {"column": "user", "where": "day>soon"}, "holds times"),
        ("a.parquet", {"column": "user", "type": "m=text"}, "no other flag uses"),
        ("a.parquet", {"column": "user", "window": "1d"}, "go together"),
        ("a.parquet", {"column": "user", "range": "n:m", "type": "text"}, "COLUMN=TYPE"),
        ("a.parquet", {"range": "n:m", "window": "1d"}, "dates or times"),
        ("a.parquet", {"range": "n:m", "by": "family"}, "no --range holds addresses"),
        ("a.parquet", {"range": "n:m:0"}, "1 or more"),
        ("a.parquet", {"range": "n:m:1.5"}, "not a whole number"),
        ("a.parquet", {"range": "n:day"}, "must hold two"),
        ("a.parquet", {"range": "ports", "half_open": True}, "include both ends"),
        ("a.parquet", {"range": "day:day", "window": "1h"}, "whole days"),
        ("a.parquet", {"range": "day:day:2", "window": "1d"}, "cannot be shared out"),
        ("a.parquet", {"column": "user", "delimiter": ";"}, "does not apply to parquet"),
        ("a.csv", {"column": "user", "explode": True}, "does not apply to csv"),
        ("a.ip", {"column": "user"}, "does not apply to ip"),
        ("a.ip", {"null": "-"}, "--null does not apply"),
        ("a.dnf", {"type": "text"}, "--type text does not apply"),
        ("a.dnf", {"by": "k"}, "no key 'k', only file"),
    ],
)
def test_a_wrong_call_is_refused_before_any_row_is_read(path, options, said):
    with pytest.raises(F0Error, match=said):
        plan(path, **options)


@pytest.mark.parametrize(
    ("path", "options", "flag"),
    [
        ("a.parquet", {"column": "user", "encoding": "cp1252"}, "--encoding"),
        ("a.parquet", {"column": "user", "timezone": "Europe/Oslo"}, "--timezone"),
        ("a.parquet", {"column": "user", "time_format": "s"}, "--time-format"),
        ("a.parquet", {"column": "user", "resolution": "ms"}, "--resolution"),
        ("a.parquet", {"column": "user", "explode": True}, "--explode"),
        ("a.parquet", {"column": "user", "epsilon": 0.01}, "--epsilon"),
        ("a.parquet", {"column": "n", "ignore_case": True}, "--ignore-case"),
        ("a.parquet", {"range": "day:day", "bits": 16}, "--bits"),
        (
            "a.parquet",
            {"column": "n", "time": "day", "window": "1d", "time_format": "s"},
            "--time-format",
        ),
        (
            "a.csv",
            {"column": "n", "time": "at", "window": "1d", "resolution": "ms"},
            "--resolution",
        ),
        ("a.csv", {"column": "n", "no_quotes": True, "escape": "quote"}, "--escape"),
        ("a.ip", {"type": "text"}, "--type"),
        ("a.ip", {"type": "k=text"}, "--type"),
        ("a.cnf", {"skip_bad_rows": True}, "--skip-bad-rows"),
    ],
)
def test_a_flag_without_effect_is_warned_of(path, options, flag):
    (notice,) = plan(path, **options).notices
    assert notice.startswith(flag) and notice in read(path, **options).warnings


@pytest.mark.parametrize(
    "options",
    [
        {"column": "user", "where": "at>2025-12-31", "timezone": "Europe/Oslo"},
        {"column": "at", "type": "date", "time_format": "%Y-%m-%d", "encoding": "cp1252"},
        {"column": "user", "time": "n", "window": "1d", "resolution": "ms", "ignore_case": True},
        {"range": "n:n", "bits": 8, "null": "-", "skip_bad_rows": True},
    ],
)
def test_a_flag_with_effect_is_not(options):
    assert plan("a.csv", **options).notices == []


def test_a_plan_is_fixed_and_travels():
    bound = plan("a.parquet", column="user", by=["day", "n"], time="day", window="1w", where="m>1")
    with pytest.raises(dataclasses.FrozenInstanceError):
        bound.stages = ()
    instant = pa.timestamp("s", "UTC")
    keys = {"day": pa.date32(), "n": pa.int64(), "window_start": instant, "window_end": instant}
    assert pickle.loads(pickle.dumps(bound)).output.keys == keys


def test_a_stage_with_nothing_to_do_is_left_out():
    stages = plan("a.parquet", column="user", by="n").stages
    assert [type(stage).__name__ for stage in stages] == ["PathColumns", "NoteNulls"]


def test_columns_that_are_missing_or_ambiguous():
    file("b.csv", "user_id,time,x,X\n1,2,3,4\n")
    assert read("b.csv", column="X").count == 1
    assert "2 columns are named" in error("b.csv", column=" x")
    found = read(["a.parquet", "a.csv"], column="user", by="m")
    assert found.counts == {(5,): 1, (None,): 1} and "a.csv: it has no column 'm'" in found.warnings


def test_files_may_write_their_times_in_different_ways():
    file("b.csv", "user,n,at\nb,1,1767225600\n")
    found = read(["a.csv", "b.csv"], column="user", time="at", window="1d", where="at>=2026-01-01")
    assert list(found.counts.values()) == [2]


@pytest.mark.parametrize("name", ["serial.csv", "serial.parquet", "serial.jsonl"])
def test_misread_times_get_their_warning_though_a_condition_leaves_no_row(name):
    file("serial.csv", "user,at\na,46084\n")
    file("serial.jsonl", '{"user": "a", "at": 46084}\n')
    pq.write_table(pa.table({"user": ["a"], "at": [46084]}), "serial.parquet")
    call = {"column": "user", "time": "at", "window": "1d", "where": "at>=2026-01-01"}
    found = read(name, **call)
    assert found.counts == {} and found.warnings.count("--time-format excel") == 1
    assert read(name, **call, time_format="excel").count == 1
    assert read(name, **call, time_format="s").warnings == ""


def test_times_in_an_unknown_form_are_not_to_be_compared_as_text():
    file("b.csv", "user,at\na,02/03/2026\n")
    assert "--time-format" in error("b.csv", column="user", where="at>=2026-03-01")
    assert read("b.csv", column="user", where="at>=2026-03-01", time_format="%d/%m/%Y").count == 1
