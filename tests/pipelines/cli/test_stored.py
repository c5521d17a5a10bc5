"""Saving, merging, windows, and the other uses of stored sketches."""

import datetime as dt
import ipaddress
import random
from pathlib import Path

import datasketches as ds
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from truth import ROOT, SKETCHES, filled, stored, within

from f0beam.sketches import Minimum


def shards(count=8):
    rng = np.random.default_rng(0)
    for shard in range(count):
        table = {
            "site": np.minimum(rng.zipf(1.4, 6000), 30),
            "plan": rng.choice(["a", "b", None], 6000),
            "user": rng.integers(0, 30_000, 6000),
        }
        pq.write_table(pa.table(table), f"part{shard}.parquet")
    return [f"part{shard}.parquet" for shard in range(count)]


@pytest.mark.parametrize("method", SKETCHES)
@pytest.mark.long
def test_8_shards_merge_to_the_bytes_of_one_run(f0, method):
    flags = (
        "--column",
        "user",
        "--by",
        "site",
        "--by",
        "plan",
        "--sketch",
        method.name,
        "--epsilon",
        0.2,
    )
    for name in shards():
        f0.rows("count", name, *flags, "--save", f"s-{name}", "--workers", 1)
    whole = f0.rows("count", "part*", *flags, "--save", "whole.parquet", "--workers", 2)
    assert f0.rows("merge", "s-*", "--save", "merged.parquet") == whole
    assert stored("merged.parquet") == stored("whole.parquet")
    f0.rows("merge", "s-*", "--total", "--save", "total.parquet")
    users = pq.read_table(shards())["user"]
    assert stored("total.parquet") == [{"sketch": filled(method(0.2), users).to_bytes()}]
    assert f0.rows("merge", "s-*", "--by", "plan") == f0.rows(
        "count", "part*", *flags[:2], *flags[4:]
    )


def test_merge_may_save_over_its_input_and_count_may_not(f0):
    for name in "ab":
        f0.count(f0.file(f"{name}.txt", f"{name}\nboth\n"), "--save", f"{name}.parquet")
    f0.rows("merge", "a.parquet", "b.parquet", "--save", "a.parquet")
    (row,) = f0.rows("inspect", "a.parquet")
    assert (row["estimate"], row["holds"], row["threshold"], row["format"]) == (3, "text", 2111, 1)
    assert "overwrite an input" in f0.error("count", "a.txt", "--save", "a.txt")
    assert "overwrite an input" in f0.error("merge", "a.parquet", "--output", "a.parquet")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--seed", 1], "seed: "),
        (["--sketch", "bucketing"], "kind: "),
        (["--type", "integer"], "kinds of value"),
        (["--by", "file"], "has the keys"),
    ],
)
def test_merge_names_a_difference(f0, flags, said):
    f0.count(f0.file("a.txt", "1\n"), "--save", "a.parquet")
    f0.count("a.txt", *flags, "--save", "b.parquet")
    assert said in f0.error("merge", "a.parquet", "b.parquet")


def test_merge_keeps_universes_apart(f0):
    f0.rows("count", f0.file("a.ip", "::1\n10.0.0.0/30\n"), "--by", "file", "--save", "a.parquet")
    assert f0.by_key("merge", "a.parquet", "--by", "family") == {("ipv4",): 4, ("ipv6",): 1}
    assert "differ in universe" in f0.error("merge", "a.parquet", "--total")


def test_merge_goes_down_to_the_coarser_epsilon_for_every_key(f0):
    a, b = shards(2)
    f0.rows("count", a, "--column", "user", "--by", "site", "--save", "fine.parquet")
    pq.write_table(pq.read_table(b)[:1], b)
    f0.rows(
        "count", b, "--column", "user", "--by", "site", "--epsilon", 0.3, "--save", "coarse.parquet"
    )
    assert f0.rows("merge", "fine.parquet", "coarse.parquet") == f0.rows(
        "count", a, b, "--column", "user", "--by", "site", "--epsilon", 0.3
    )


@pytest.mark.long
def test_a_damaged_file_is_refused_or_reads_the_same(f0):
    f0.rows(
        "count",
        f0.file("a.csv", "k,v\nfirst,1\nsecond,2\n"),
        "--column",
        "v",
        "--by",
        "k",
        "--save",
        "s.parquet",
    )
    data, expected, rng = (
        Path("s.parquet").read_bytes(),
        f0("inspect", "s.parquet"),
        random.Random(0),
    )
    for size in (0, 3, 40, len(data) // 2, len(data) - 1):
        assert "bad.parquet" in f0.error("merge", f0.file("bad.parquet", data[:size]))
    for at in range(len(data)):
        altered = data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]
        ran = f0("inspect", f0.file("bad.parquet", altered))
        assert ran.status == 2 or ran.out == expected.out, at


def test_a_bad_sketch_in_a_sound_table_is_named(f0):
    good = filled(Minimum(), [1]).to_bytes()
    for bad, said in (
        (good[:-1], "checksum"),
        (b"F0SK\x09" + good[5:], "upgrade"),
        (None, "not an f0beam sketch"),
    ):
        pq.write_table(pa.table({"sketch": [good, bad]}), "a.parquet")
        message = f0.error("merge", "a.parquet")
        assert "a.parquet, row 2: " in message and said in message


def test_the_golden_table_opens_and_merges(f0):
    golden = ROOT / "tests" / "golden" / "v1" / "table.parquet"
    f0.rows(
        "count",
        f0.file("a.bed", "chr1\t5\t20\nchr3\t0\t1\n"),
        "--by",
        "chrom",
        "--save",
        "new.parquet",
    )
    assert f0.by_key("merge", golden, "new.parquet") == {("chr1",): 20, ("chr2",): 3, ("chr3",): 1}
    assert f0.rows("merge", golden.with_name("minimum-text.f0"))[0]["estimate"] == 3


def events(f0):
    rng, start = random.Random(0), dt.datetime(2024, 1, 1)
    rows = [
        (start + dt.timedelta(minutes=rng.randrange(40 * 1440)), rng.randrange(300))
        for _ in range(2000)
    ]
    f0.file("a.csv", "time,user\n" + "".join(f"{time},{user}\n" for time, user in rows))
    return rows, ("count", "a.csv", "--column", "user", "--time", "time")


@pytest.mark.parametrize(
    "flags", [["1d"], ["1w"], ["1mo"], ["1d", "--every", "6h"], ["5h", "--every", "2h"]]
)
def test_windows(f0, flags):
    rows, count = events(f0)
    found = f0.by_key(*count, "--window", *flags)
    edges = {
        key: [dt.datetime.fromisoformat(edge).replace(tzinfo=None) for edge in key] for key in found
    }
    assert found == {
        key: len({user for time, user in rows if lo <= time < hi})
        for key, (lo, hi) in edges.items()
    }
    times = sum(lo <= time < hi for lo, hi in edges.values() for time, _ in rows) / len(rows)
    assert times == pytest.approx(
        {"6h": 4, "2h": 2.5}.get(flags[-1], 1), abs=0.04 * (flags[-1] == "2h")
    )
    assert flags[-1] not in ("1w", "1mo") or next(iter(found))[0] == "2024-01-01T00:00:00Z"


def test_saved_windows_roll_up(f0):
    _, count = events(f0)
    f0.rows(*count, "--window", "1d", "--save", "days.parquet")
    for wider in (["1w"], ["1mo"], ["7d", "--every", "1d"]):
        assert f0.rows("merge", "days.parquet", "--window", *wider) == f0.rows(
            *count, "--window", *wider
        )
    for cut in (["36h"], ["2d", "--every", "12h"], ["12h"]):
        assert "cannot be cut" in f0.error("merge", "days.parquet", "--window", *cut)


def test_times_as_numbers(f0):
    words = (
        "count",
        f0.file("a.jsonl", '{"t": 1704067200000, "u": 1}\n{"u": 2}\n'),
        "--column",
        "u",
        "--time",
        "t",
        "--window",
        "1h",
    )
    assert "--resolution" in f0.error(*words)
    assert f0.by_key(*words, "--resolution", "ms") == {
        ("2024-01-01T00:00:00Z", "2024-01-01T01:00:00Z"): 1,
        (None, None): 1,
    }


def test_compare(f0):
    f0.rows("count", f0.file("a.ip", "10.0.0.0/8\n::1\n"), "--save", "a.parquet")
    f0.rows("count", f0.file("b.ip", "10.128.0.0-11.127.255.255\n"), "--save", "b.parquet")
    four, six = f0.rows("compare", "a.parquet", "b.parquet")
    truth = {
        "union": 3 << 23,
        "intersection": 1 << 23,
        "only_a": 1 << 23,
        "only_b": 1 << 23,
        "jaccard": 1 / 3,
    }
    assert all(four[name]["lower"] <= value <= four[name]["upper"] for name, value in truth.items())
    assert (six["key"], six["only_a"]["estimate"], six["jaccard"]["estimate"]) == (
        {"family": "ipv6"},
        1,
        0,
    )
    assert len(f0("compare", "a.parquet", "b.parquet").out.splitlines()) == 15


@pytest.mark.parametrize(
    ("name", "text", "flags", "is_member"),
    [
        (
            "a.ip",
            "10.1.0.0/16\n",
            [],
            lambda s: ipaddress.ip_address(s) in ipaddress.ip_network("10.1.0.0/16"),
        ),
        (
            "a.bed",
            "chrX\t100\t90000\n",
            [],
            lambda s: s.startswith("chrX:") and 100 <= int(s[5:]) < 90000,
        ),
        (
            "a.dnf",
            "p dnf 30 1\n1 -30 0\n",
            [],
            lambda s: s.startswith("1 ") and s.endswith(" -30") and len(s.split()) == 30,
        ),
        ("a.csv", "a,b\n5,900\n", ["--range", "a:b", "--bits", 16], lambda s: 5 <= int(s) <= 900),
        (
            "a.csv",
            "a,b,c,d\n-9,-1,2024-01-01,2024-12-31\n",
            ["--range", "a:b", "--range", "c:d"],
            lambda s: s[0] == "-" and s[2:8] == ",2024-",
        ),
    ],
)
def test_samples_are_members_as_they_were_written(f0, name, text, flags, is_member):
    f0.count(f0.file(name, text), *flags, "--save", "a.parquet")
    f0.rows("merge", "a.parquet", "--save", "a.parquet")
    samples = [row["sample"] for row in f0.rows("sample", "a.parquet", "-n", 200)]
    assert len(set(samples)) == 200 and all(map(is_member, samples))


def test_theta_columns_go_both_ways(f0):
    f0.rows("count", shards(1)[0], "--column", "user", "--by", "plan", "--save", "ours.parquet")
    assert f0("export", "ours.parquet", "--save", "theta.parquet", "--compressed").status == 0
    theirs = {
        (row["plan"],): round(ds.compact_theta_sketch.deserialize(row["theta"]).get_estimate())
        for row in stored("theta.parquet")
    }
    assert theirs == f0.by_key("inspect", "ours.parquet")
    f0.rows("import", "theta.parquet", "--value-kind", "integer", "--save", "back.parquet")
    assert stored("back.parquet") == stored("ours.parquet")
    other = ds.update_theta_sketch()
    for user in range(50_000):
        other.update(user)
    pq.write_table(pa.table({"users": [other.compact().serialize(), b"junk"]}), "other.parquet")
    assert "other.parquet, row 2" in f0.error("import", "other.parquet")
    pq.write_table(pq.read_table("other.parquet")[:1], "other.parquet")
    f0.rows("import", "other.parquet", "--save", "other.f0.parquet")
    assert within(
        f0.rows("merge", "other.f0.parquet", "ours.parquet", "--total")[0]["estimate"], 50_000
    )


def test_a_key_of_dates_is_divided_into_windows_as_its_rows_would_be(f0):
    days = [dt.date(2027, 12, 20) + dt.timedelta(n) for n in range(20)]
    f0.file("a.csv", "day,k,v\n,a,0\n" + "".join(f"{d},{d.day % 2},{d.day % 7}\n" for d in days))
    rows = "count", "a.csv", "--column", "v", "--by", "k"
    windows = "--time", "day", "--window", "1y", "--timezone", "America/Lima"
    f0.rows(*rows, "--by", "day", "--save", "days.parquet")
    direct = f0.rows(*rows, *windows, "--save", "years.parquet")
    assert f0.rows("merge", "days.parquet", *windows) == direct and len(direct) == 5
    assert "--time does not apply" in f0("merge", "years.parquet", *windows).err
    assert "no column 'date'" in f0.error("merge", "days.parquet", "--time", "date", *windows[2:])


def test_saved_files_that_were_joined_are_refused(f0):
    for word in "ab":
        f0.count(f0.file("a.txt", f"{word}\n"), "--save", f"{word}.parquet")
    f0.file("both.parquet", Path("a.parquet").read_bytes() + Path("b.parquet").read_bytes())
    assert "several files joined" in f0.error("merge", "both.parquet")
