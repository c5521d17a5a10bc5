"""`--subtotals` and `--top`."""

import csv
import json
import random
from pathlib import Path

import apache_beam as beam
import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from following import append, stepping

from f0beam.pipelines import ReadElements, count
from f0beam.pipelines.jobs import job
from f0beam.sketches import F0Error, F0Warning
from f0beam.transforms import CountDistinct, Subtotals, TopKeys
from f0beam.transforms.results import ResultTable

pytestmark = pytest.mark.usefixtures("without_beam")
COUPONS = "user,plan,coupon\na,free,\nb,free,\nb,paid,spring\nc,paid,\nd,,\n"
BY = "--column", "user", "--by", "plan", "--by", "coupon"


def test_subtotals_are_those_of_sql(f0):
    rng = random.Random(0)
    rows = [
        {"user": rng.randrange(300), **{k: rng.choice([None, 1, 2, 3]) for k in "abc"}}
        for _ in range(2000)
    ]
    pq.write_table(pa.Table.from_pylist(rows), "t.parquet", row_group_size=300)
    query = """SELECT a, b, c, count(DISTINCT "user") AS estimate, grouping(a, b, c) AS grouping
        FROM 't.parquet' GROUP BY ROLLUP (a, b, c)
        ORDER BY grouping(a), a, grouping(b), b, grouping(c), c"""
    expected = duckdb.connect().sql(query).to_arrow_table()
    found = count("t.parquet", column="user", by=list("abc"), subtotals=True, split_bytes=100)
    assert found.select(expected.column_names).to_pylist() == expected.to_pylist()


def test_a_subtotal_is_the_estimate_of_a_call_with_fewer_keys_and_is_never_saved(f0):
    numbers = range(40_000)
    table = {"user": numbers, "a": [n % 2 for n in numbers], "b": [n % 3 for n in numbers]}
    pq.write_table(pa.table(table), "t.parquet")
    call = "count", "t.parquet", "--column", "user"
    both = *call, "--by", "a", "--by", "b"
    expected = f0.by_key(*both, "--save", "plain.parquet")
    expected |= f0.by_key(*call, "--by", "a") | f0.by_key(*call)
    assert f0.by_key(*both, "--subtotals") == expected
    assert len(f0.by_key(*both, "--subtotals", "--top", 1, "--save", "s.parquet")) == 3
    assert Path("s.parquet").read_bytes() == Path("plain.parquet").read_bytes()
    assert f0.by_key("merge", "s.parquet", "--subtotals") == expected


def test_every_output_tells_a_subtotal_from_a_null_key(f0):
    call = "count", f0.file("a.csv", COUPONS), *BY, "--subtotals"
    shown = [line.split()[:3] for line in f0(*call).out.splitlines()[-3:]]
    assert shown == [["(null)", "(null)", "1"], ["(null)", "(all)", "1"], ["(all)", "(all)", "4"]]
    printed = [(row["key"], row["grouping"]) for row in f0.rows(*call)[-3:]]
    assert printed == [({"plan": None, "coupon": None}, 0), ({"plan": None}, 1), ({}, 3)]
    for name in ("out.csv", "out.parquet", "out.jsonl"):
        assert f0(*call, "--output", name).status == 0
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [(r["plan"], r["grouping"]) for r in rows[-3:]] == [("", "0"), ("", "1"), ("", "3")]
    assert pq.read_table("out.parquet")["grouping"].to_pylist()[-3:] == [0, 1, 3]
    assert Path("out.jsonl").read_text() == f0(*call, "--json").out


@pytest.mark.long
def test_so_does_a_plot(f0):
    f0.rows("count", f0.file("a.csv", COUPONS), *BY, "--subtotals", "--plot", "p.svg")
    assert "(null), (all)" in Path("p.svg").read_text()


def test_a_shard_that_is_tried_twice_keeps_a_subtotal_beside_its_null_key():
    def result(name, *groupings):
        keys = pa.table({"k": pa.nulls(len(groupings))})
        return ResultTable(keys, pa.table({"grouping": groupings}), name=name)

    kept = job._each_once([result("0-a-0", 0), result("0-b-0", 0, 1)])
    assert [table.values["grouping"].to_pylist() for table in kept] == [[0], [1]]


def test_subtotals_of_sets_are_exact_and_never_pool_the_families(f0):
    f0.file("a.ip", "10.0.0.0/8\n2001:db8::/64\n")
    f0.file("b.ip", "10.0.0.0/7\n")
    for save in ([], ["--save", "s.parquet"]):
        rows = f0.rows("count", "a.ip", "b.ip", "--by", "file", "--subtotals", *save)
        assert [(row["key"], row["estimate"], row["exact"]) for row in rows[-2:]] == [
            ({"family": "ipv4"}, 2**25, True),
            ({"family": "ipv6"}, 2**64, True),
        ]
    f0.file("a.cnf", "p cnf 3 1\n1 0\n")
    f0.file("b.cnf", "p cnf 3 2\n2 0\n3 0\n")
    formulas = "count", "a.cnf", "b.cnf", "--by", "file"
    assert list(f0.by_key(*formulas, "--subtotals").values()) == [4, 2, 5]
    assert f0.by_key(*formulas, "--top", 1) == {("a.cnf",): 4}
    assert "sampling" in f0.error("count", "a.ip", "--subtotals", "--sketch", "sampling")


def test_windows_are_one_key(f0):
    f0.file("a.csv", "user,shop,day\na,x,2026-01-01\nb,y,2026-01-01\nc,x,2026-01-02\n")
    call = "count", "a.csv", "--column", "user", "--time", "day", "--window", "1d", "--subtotals"
    assert list(f0.by_key(*call, "--by", "shop").values()) == [1, 1, 2, 1, 1, 3]
    by_day = *call, "--by", "window_start", "--by", "shop"
    assert list(f0.by_key(*by_day).values()) == [1, 1, 2, 1, 1, 3]
    assert "add --fill" in f0.error(*by_day, "--cumulative")
    assert list(f0.by_key(*by_day, "--cumulative", "--fill").values()) == [1, 1, 2, 2, 1, 3, 3]


def sized(**sizes):
    keys = [key for key, size in sizes.items() for _ in range(size)]
    pq.write_table(pa.table({"k": keys, "n": range(len(keys))}), "t.parquet")
    return "count", "t.parquet", "--column", "n", "--by", "k"


def test_the_last_place_is_in_doubt_only_where_intervals_overlap(f0):
    call = sized(a=10_000, b=30_000, c=10_200, d=5)
    for top, doubts in {1: [False], 2: [False, True], 3: [False] * 3, 9: [False] * 4}.items():
        ran = f0(*call, "--top", top, "--json")
        rows = list(map(json.loads, ran.out.splitlines()))
        assert [(row["rank"], row["in_doubt"]) for row in rows] == list(enumerate(doubts, 1))
        assert ("in doubt" in ran.err) == ("--epsilon" in ran.err) == any(doubts)
    finer = f0(*call, "--top", 2, "--epsilon", 0.005)
    assert ([line[0] for line in finer.out.splitlines()], finer.err) == (["k", "b", "c"], "")


def test_a_tie_is_told_and_goes_to_the_first_key(f0):
    sized(c=2, b=2, a=1, d=2)
    with pytest.warns(F0Warning, match="ties with 2 of the keys shown"):
        assert count("t.parquet", column="n", by="k", top=2)["k"].to_pylist() == ["b", "c"]
    with pytest.raises(F0Error, match="positive integer"):
        count("t.parquet", column="n", by="k", top=0)


def test_counts_that_no_float_tells_apart(f0):
    top = 2**100
    f0.file("a.csv", f"k,lo,hi\na,1,{top}\nb,0,{top}\nc,2,{top}\nd,0,8\n")
    call = "count", "a.csv", "--range", "lo:hi", "--bits", 128, "--by", "k", "--top", 2
    assert list(f0.by_key(*call).items()) == [(("b",), top + 1), (("a",), top)]


def test_without_a_key_they_warn(f0):
    ran = f0("count", f0.file("a.csv", COUPONS), "--column", "user", "--top", 2, "--subtotals")
    assert "--top does not apply" in ran.err and "--subtotals does not apply" in ran.err
    assert ran.out.splitlines()[1].split()[0] == "4"


def test_a_follower_prints_the_subtotals_that_change_and_a_ranking_whole(f0):
    call = "count", "a.csv", "--column", "user", "--by", "k", "--follow"
    for flags, expected in {
        ("--subtotals",): [("x", 2), (None, 1), ("all", 3), (None, 3), ("all", 5)],
        ("--top", 2): [("x", 2), (None, 1), (None, 3), ("x", 2)],
    }.items():
        f0.file("a.csv", "user,k\na,x\nb,x\nc,\n")
        steps = (lambda: append("a.csv", "d,\ne,\n")), (lambda: append("a.csv", "e,\n"))
        with stepping(*steps):
            rows = f0.rows(*call, *flags)
        assert [(row["key"].get("k", "all"), row["estimate"]) for row in rows] == expected


def test_the_transforms_on_beam(f0):
    f0.file("a.csv", COUPONS)
    with pytest.warns(F0Warning, match="in doubt"):
        found = count("a.csv", column="user", by="plan", subtotals=True, top=1, save="s.parquet")
    assert found.select(["plan", "estimate"]).to_pydict() == {
        "plan": ["free", None],
        "estimate": [2, 4],
    }
    pairs = beam.Pipeline("FnApiRunner") | ReadElements("a.csv", column="user", by="plan")
    with pytest.raises(F0Error, match="bulk=True"):
        _ = pairs | Subtotals()
    _ = pairs | CountDistinct.PerKey() | TopKeys(1)
    with pytest.raises(Exception, match="bulk=True"):
        pairs.pipeline.run().wait_until_finish()
