"""Flags on stored sketches and on two sides, empty results, and what the survey could not see."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from f0beam.pipelines.reading import sampling


@pytest.fixture
def quick(f0, without_beam):
    return f0


def save(f0, name, text, *flags):
    f0.rows("count", f0.file(f"{name}.csv", text), *flags, "--save", f"{name}.parquet")
    return f"{name}.parquet"


@pytest.mark.parametrize("empty", ["", "k,net,lo,hi\n", "k,net,lo,hi\nx,,,\n"])
@pytest.mark.parametrize(
    "flags",
    ["--range net", "--range net --by k", "--range lo:hi --by k", "--column k --range lo:hi"],
)
def test_a_day_without_rows_merges_and_compares_with_any_other(quick, empty, flags):
    full = save(quick, "full", "k,net,lo,hi\nx,::/126,2026-01-01,2026-01-04\n", *flags.split())
    none = save(quick, "none", empty, *flags.split())
    for order in ((full, none), (none, full)):
        assert [row["estimate"] for row in quick.rows("merge", *order)] == [4]
        assert [row["union"]["estimate"] for row in quick.rows("compare", *order)] == [4]


def test_a_filter_that_matches_nothing_saves_the_sketch_that_it_would_have(quick):
    flags = "--column", "v", "--by", "k", "--sketch", "bucketing", "--epsilon", 0.01, "--seed", 3
    full = save(quick, "full", "k,v\nx,1\n", *flags)
    quick.rows("merge", full, "--where", "k=y", "--total", "--save", "total.parquet")
    (row,) = quick.rows("inspect", "total.parquet")
    assert [row[name] for name in ("estimate", "sketch", "epsilon", "seed")] == [
        0,
        "bucketing",
        0.01,
        3,
    ]
    quick.rows("merge", full, "--where", "k=y", "--save", "keyed.parquet")
    assert pq.read_schema("keyed.parquet").types == pq.read_schema(full).types
    quick.rows("merge", "keyed.parquet", "--total", "--save", "unknown.parquet")
    assert quick.rows("merge", "unknown.parquet", full, "--total") == quick.rows(
        "merge", full, "--total"
    )


def test_stored_keys_take_nulls_and_types_as_cells_do(quick):
    stored = save(quick, "a", "k,v\n9,a\n10,b\n010,c\nNA,d\n", "--column", "v", "--by", "k")
    flags = "--null", "NA", "--type", "k=integer", "--by", "k", "--where", "k>=9"
    assert quick.by_key("merge", stored, *flags) == {(9,): 1, (10,): 2}
    assert quick.rows("merge", stored, *flags) == quick.rows(
        "count", "a.csv", "--column", "v", *flags
    )
    (row,) = quick.rows("compare", stored, "--a", "k=10", "--b", "k<10", *flags[:4])
    assert (row["only_a"]["estimate"], row["only_b"]["estimate"]) == (2, 1)


def test_a_merge_that_makes_keys_null_may_not_save_over_its_input(quick):
    stored = save(quick, "a", "k,v\nNA,a\n", "--column", "v", "--by", "k")
    assert quick("merge", stored, "--null", "NA", "--save", "b.parquet").status == 0
    assert "overwrite an input" in quick.error("merge", stored, "--null", "NA", "--save", stored)


@pytest.mark.parametrize(
    "flags", ["--column v", "--delimiter ;", "--epsilon 0.2", "--seed 5", "--skip-bad-rows"]
)
def test_flags_for_rows_are_warned_of_on_stored_sketches(quick, flags):
    daily = "--column", "v", "--time", "at", "--window", "1d"
    stored = save(quick, "a", "v,at\na,2026-01-01\n", *daily)
    for command in (["compare", stored, stored], ["retention", stored]):
        ran = quick(*command, *flags.split())
        assert ran.status == 0 and f"{flags.split()[0]} does not apply" in ran.err
    assert quick("compare", stored, "a.csv", *daily, "--epsilon", 0.05).err == ""


def test_a_type_may_be_for_one_side_alone(quick):
    quick.file("a.csv", "v,j,k\na,1.10,x\nb,1.1,x\n")
    (row,) = quick.rows(
        "compare", "a.csv", "--column", "v", "--a", "j=1.10", "--b", "k=x", "--type", "j=text"
    )
    assert row["intersection"]["estimate"] == 1


def test_a_series_of_sketches_without_windows_is_refused(quick):
    stored = save(quick, "a", "v\na\n")
    for call in (["merge", stored, "--fill"], ["retention", stored]):
        assert "needs windows" in quick.error(*call)


def test_tumbling_windows_are_never_taken_for_sliding_ones(quick):
    flags = "--column", "v", "--time", "at", "--window", "2d"
    sliding = save(quick, "a", "v,at\na,2026-01-01\n", *flags, "--every", "1d")
    tumbling = save(quick, "b", "v,at\nb,2026-01-01\n", *flags)
    assert "cannot be cut" in quick.error(
        "merge", sliding, tumbling, "--window", "2d", "--every", "1d"
    )


def test_keys_of_any_width_are_saved_and_merged(quick):
    accounts = [-1, 2**63, 2**70]
    for place, account in enumerate(accounts):
        quick.file(f"{place}.jsonl", json.dumps({"k": account, "v": 1}))
    quick.rows("count", "*.jsonl", "--column", "v", "--by", "k", "--save", "all.parquet")
    pq.write_table(pa.table({"k": [-1], "v": [2]}), "more.parquet")
    quick.rows("count", "more.parquet", "--column", "v", "--by", "k", "--save", "s.parquet")
    assert quick.by_key("merge", "all.parquet", "s.parquet") == {(-1,): 2, (2**63,): 1, (2**70,): 1}


@pytest.mark.parametrize(
    "runner",
    [
        [],
        pytest.param(
            ["--direct_running_mode=multi_processing", "--direct_num_workers=2"],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["in this process", "across processes"],
)
def test_a_surprise_binds_the_call_again(f0, monkeypatch, runner):
    monkeypatch.setattr(sampling, "_SCANNED_BYTES", 0)
    monkeypatch.setattr(sampling, "_SCANNED_BATCHES", 1)
    f0.file("a: use --by b.jsonl", '{"n": 2}\n' * 1500 + '{"n": 2.5}\n')
    assert f0.count("a: use --by b.jsonl", "--column", "n", *runner) == 2
    f0.file("a.csv", "lo,hi\n10.0.0.1,10.0.0.2\n")
    f0.file("b.csv", "lo,hi\n::1,::3\n")
    assert f0.by_key("count", "?.csv", "--range", "lo:hi", *runner) == {("ipv4",): 2, ("ipv6",): 3}
