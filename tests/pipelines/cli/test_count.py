"""`f0 count` on each kind of input, where the command itself has a part."""

import json
import random
from fractions import Fraction

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest
from truth import cnf_points, dnf_points, filled, random_terms, stored, within

from f0beam.pipelines.sources.listing import find
from f0beam.sketches import Bits, Bucketing, Cnf, Dnf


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


@pytest.mark.long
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


def test_cnf_files_and_dnf_files_are_one_union(f0):
    a, b, c = (random_terms(random.Random(seed), 12, 14, 3) for seed in range(3))
    files = [
        f0.file(name, f.to_dimacs(12))
        for name, f in (("a.cnf", Cnf(a)), ("b.cnf", Cnf(b)), ("c.dnf", Dnf(c[:1])))
    ]
    f0.count(*files, "--delta", 0.01, "--save", "s.parquet")
    points = cnf_points(a, 12) + cnf_points(b, 12) + dnf_points(c[:1], 12)
    assert (
        stored("s.parquet")[0]["sketch"]
        == filled(Bucketing(0.8, 0.01, universe=Bits(12)), points).to_bytes()
    )


def test_universes_must_agree_unless_files_are_counted_apart(f0):
    files = f0.file("a.dnf", "p dnf 3 1\n1 0\n"), f0.file("b.dnf", "p dnf 4 1\n2 0\n")
    assert "a.dnf and b.dnf differ in universe" in f0.error("count", *files)
    assert f0.count(*files, "--variables", 4) == 12
    assert f0.by_key("count", *files, "--by", "file") == {("a.dnf",): 4, ("b.dnf",): 8}


def test_2_to_the_100000_prints(f0):
    ran = f0("count", f0.file("a.dnf", "p dnf 100000 2\n1 0\n-1 0\n"), "--json")
    row = json.loads(ran.out, parse_float=Fraction)
    assert within(row["estimate"], 2**100_000) and row["log2_estimate"] == 100_000


def test_competition_lines_and_the_counters(f0):
    f0.file("a.cnf", "p cnf 3 1\nc p show 1 2 0\n1 2 0\n")
    assert f0("count", "a.cnf", "--competition").out.splitlines()[:4] == [
        "s SATISFIABLE",
        "c s type pmc",
        "c s log10-estimate 0.477121254719662",
        "c s exact arb int 3",
    ]
    assert f0("count", f0.file("b.cnf", "p cnf 1 2\n1 0\n-1 0\n"), "--competition").out.startswith(
        "s UNSATISFIABLE\n"
    )
    (row,) = f0.rows("models", "a.cnf", "--counter", "min")
    assert row["estimate"] == 3 and row["oracle_calls"] >= 4
    assert f0.rows("models", f0.file("a.dnf", "p dnf 3 1\n1 0\n"))[0]["estimate"] == 4


def test_distribute(f0):
    f0.file("a.dnf", Dnf(random_terms(random.Random(0), 200, 64, 100)).to_dimacs(200))
    few, many = (f0.rows("distribute", "a.dnf", "--sites", k, "--epsilon", 0.3)[0] for k in (2, 8))
    assert few["estimate"] == many["estimate"] and within(few["estimate"], 64 << 100, 0.3)
    assert 3 * few["bytes_sent"] < many["bytes_sent"] < 6 * few["bytes_sent"]


def test_lineage_with_weights(f0):
    f0.file(
        "a.jsonl",
        '{"answer": "x", "dnf": [[1, 2]]}\n{"answer": "y", "xor": [[1, 3]]}\n'
        '{"answer": "x", "dnf": [[3]]}\n',
    )
    f0.file("w.txt", "# tuple probabilities\n1 0.5\nw 2 1/5\n3,0.1\n")
    found = f0.by_key(
        "count",
        "a.jsonl",
        "--format",
        "sets",
        "--variables",
        3,
        "--weights",
        "w.txt",
        "--by",
        "answer",
    )
    assert within(found["x",], 0.19) and within(found["y",], 0.5)


def test_a_cnf_has_defaults_of_its_own(f0):
    (row,) = f0.rows("count", f0.file("a.cnf", "p cnf 70 1\n1 0\n"))
    assert [row[name] for name in ("estimate", "sketch", "epsilon", "delta")] == [
        2**69,
        "bucketing",
        0.8,
        0.2,
    ]


@pytest.mark.long
def test_intervals_are_counted_merged_and_sampled_alike(f0):
    starts = random.Random(0).choices(range(10**6), k=4000)
    f0.file("a.bed", "".join(f"chr{lo % 3}\t{lo}\t{lo + lo % 400}\n" for lo in starts))
    words = "a.bed", "--split-bytes", 20_000
    exact = sum(f0.by_key("count", *words, "--by", "chrom", "--save", "keyed.parquet").values())
    merged = f0.rows("merge", "keyed.parquet", "--total")[0]["estimate"]
    assert merged == f0.count("a.bed", "--sketch", "minimum") and within(merged, exact)
    assert within(f0.count(*words, "--sketch", "sampling", "--delta", 0.001), exact)


@pytest.mark.long
@pytest.mark.parametrize(
    "words",
    [
        *(f"a.{ending} --column name" for ending in ("csv", "jsonl", "parquet")),
        *(f"a.{ending}" for ending in ("txt", "dnf", "cnf", "ip", "bed")),
        "a.sets --variables 3",
    ],
)
def test_an_empty_file_counts_0(f0, words):
    name, *flags = words.split()
    assert f0.count(f0.file(name, ""), *flags, "--save", "empty.parquet") == 0
    assert f0.rows("merge", "empty.parquet")[0]["estimate"] == 0


def test_line_numbers_are_right_in_any_split(f0):
    lines = [f"10.0.{n >> 8}.{n & 255}\r\n" for n in range(9000)]
    lines[4321], lines[8000] = "10.0.0\r\n", "oops\r\n"
    f0.file("a.ip", "".join(lines))
    assert "a.ip, line 4322: this is not an IP address" in f0.error(
        "count", "a.ip", "--split-bytes", 5000
    )
    ran = f0("count", "a.ip", "--split-bytes", 5000, "--bad-rows", "bad.csv", "--epsilon", 0.02)
    assert "8998" in ran.out and "skipped 2 bad rows; the first is a.ip, line 4322" in ran.err
    with open("bad.csv") as bad:
        assert [(line.split(",")[1], line.split(",")[-1]) for line in bad][1:] == [
            ("4322", "10.0.0\n"),
            ("8001", "oops\n"),
        ]


def test_globs_and_folders(f0):
    for name, text in (
        ("in/a.txt", "1\n"),
        ("in/b.txt", "2\n"),
        ("in/_SUCCESS", "x"),
        ("in/.a.crc", "y"),
    ):
        f0.file(name, text)
    assert f0.count("in") == f0.count("in/*.txt") == f0.count("in", "in/a.txt") == 2
    assert f0.by_key("count", "in", "--by", "file") == {("in/a.txt",): 1, ("in/b.txt",): 1}
    assert "no file matches in/*.csv" in f0.error("count", "in", "in/*.csv")
    assert "--format" in f0.error("count", f0.file("a.unknown", "1\n"))


@pytest.mark.long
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


def test_a_hudi_table_is_refused_by_name(f0):
    pq.write_to_dataset(pa.table({"v": [1]}), "lake")
    f0.file("lake/.hoodie/hoodie.properties", "{}")
    assert "Hudi" in f0.error("count", "lake", "--column", "v")


def test_folded_case_never_merges_with_plain_text(f0):
    f0.file("a.txt", "Straße\nSTRASSE\n")
    assert [
        f0.count("a.txt", *flag, "--save", f"{len(flag)}.parquet")
        for flag in ([], ["--ignore-case"])
    ] == [2, 1]
    assert "0.parquet and 1.parquet" in f0.error("merge", "0.parquet", "1.parquet")


def test_keys_never_print_alike(f0):
    keys = ["=1+1", "'=1+1", "''=1+1", "", None, "-5", "'-5"]
    pq.write_table(pa.table({"k": keys, "v": [1] * 7}), "a.parquet")
    f0.rows("count", "a.parquet", "--column", "v", "--by", "k", "--output", "out.csv")
    with open("out.csv") as file:
        assert len(set(file)) == 8


@pytest.mark.long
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
