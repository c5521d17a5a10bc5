"""Filters, series, funnels and cohorts, against Python's sets."""

import collections
import datetime
import itertools
import operator
import random

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from truth import stored, within

DAYS = [f"2026-03-{day:02}" for day in (1, 2, 3, 5, 6)]
DAILY = "--column", "user", "--time", "at", "--window", "1d"


def events(f0, users, seed=0):
    rng = random.Random(seed)
    rows = [
        (
            day,
            rng.choice("ab"),
            rng.choice(["view", "view", "buy"]),
            rng.randrange(users * (place + 2) // 2),
            rng.randrange(200),
        )
        for place, day in enumerate(DAYS)
        for _ in range(users)
    ]
    f0.file(
        "e.csv", "at,site,event,user,price\n" + "".join(",".join(map(str, r)) + "\n" for r in rows)
    )
    return rows


def users(rows, key):
    found = collections.defaultdict(set)
    for row in rows:
        found[key(row)].add(row[3])
    return found


@pytest.mark.parametrize("sign", ["=", "!=", "<", "<=", ">", ">="])
def test_where_compares_numbers_and_times_as_such(f0, sign):
    rows, test = (
        events(f0, 300),
        getattr(
            operator, {"=": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}[sign]
        ),
    )
    pq.write_table(pa.csv.read_csv("e.csv"), "e.parquet", row_group_size=100)
    truth = len({row[3] for row in rows if test(row[4], 30) and test(row[0], DAYS[2])})
    for file in ("e.csv", "e.parquet"):
        assert (
            f0.count(
                file,
                "--column",
                "user",
                "--where",
                f"price{sign}30",
                "--where",
                f"at{sign}{DAYS[2]}",
            )
            == truth
        )
    assert (
        f0.count(
            f0.file("n.csv", "k,v\n,1\n__import__('os'),2\n"), "--column", "v", "--where", "k!=x"
        )
        == 1
    )


def test_running_totals_are_the_sketches_of_the_prefixes(f0):
    rows = events(f0, 3000)
    found = f0.rows(
        "count", "e.csv", *DAILY, "--by", "site", "--cumulative", "--fill", "--save", "c.parquet"
    )
    assert [row["key"]["window_start"][8:10] for row in found] == "01 02 03 04 05 06".split() * 2  # noqa: SIM905
    for row in found:
        site, day = row["key"]["site"], row["key"]["window_start"][:10]
        assert within(row["estimate"], len({r[3] for r in rows if r[1] == site and r[0] <= day}))
    f0.rows("count", "e.csv", *DAILY, "--by", "site", "--save", "d.parquet")
    assert f0.rows("merge", "d.parquet", "--cumulative", "--fill", "--save", "m.parquet") == found
    assert stored("m.parquet") == stored("c.parquet")
    assert f0.rows("merge", "d.parquet", "--total", "--cumulative") == f0.rows(
        "count", "e.csv", *DAILY, "--cumulative"
    )
    f0.rows(
        "merge",
        "d.parquet",
        "--where",
        "site=a",
        "--where",
        "window_start<2026-03-04",
        "--total",
        "--save",
        "p.parquet",
    )
    assert pq.read_table("p.parquet")["sketch"][0] == pq.read_table("c.parquet")["sketch"][2]


def test_series_of_sets_stay_exact_and_absurd_ones_are_refused(f0):
    f0.file("a.csv", "at,net\n2026-01-01,10.0.0.0/8\n2026-03-01,10.0.0.0/7\n2026-03-09,12.0.0.1\n")
    words = "count", "a.csv", "--range", "net", "--time", "at", "--fill"
    found = f0.rows(*words, "--window", "1mo", "--cumulative")
    assert [(row["estimate"], row["exact"]) for row in found] == [(1 << 24, True)] * 2 + [
        ((1 << 25) + 1, True)
    ]
    assert "longer --window" in f0.error(*words, "--window", "1s")
    local = f0.rows(*words, "--window", "1mo", "--timezone", "Europe/Oslo")[-1]["key"]
    assert (local["window_start"], local["window_end"]) == (
        "2026-03-01T00:00:00+01:00",
        "2026-04-01T00:00:00+02:00",
    )


def test_overlaps_from_files_and_from_sketches(f0):
    found = users(events(f0, 400), lambda row: row[1:3])
    truth = {site: len(found[site, "view"] & found[site, "buy"]) for site in "ab"}
    f0.rows(
        "count", "e.csv", "--column", "user", "--by", "site", "--by", "event", "--save", "s.parquet"
    )
    for source in (
        ["e.csv", "--column", "user", "--by", "site"],
        ["s.parquet"],
        ["s.parquet", "e.csv", "--column", "user", "--by", "site"],
    ):
        rows = f0.rows("compare", *source, "--a", "event=view", "--b", "event=buy")
        assert {row["key"]["site"]: row["intersection"]["estimate"] for row in rows} == truth, (
            source
        )


STEPS = "--step", "event=view", "--step", "price<50", "--step", "event=buy"


def funnel_of(rows, site):
    own = [row for row in rows if row[1] == site]
    viewed, bought = ({r[3] for r in own if r[2] == event} for event in ("view", "buy"))
    cheaply = viewed & {r[3] for r in own if r[4] < 50}
    return [len(viewed), len(cheaply), len(cheaply & bought)]


def test_a_funnel_has_a_row_for_each_step_and_says_that_it_ignores_time(f0):
    rows = events(f0, 400)
    call = "compare", "e.csv", "--column", "user", "--by", "site", *STEPS
    assert "the order in time is ignored" in f0(*call).err
    found = f0.rows(*call)
    expected = []
    for site in "ab":
        sizes = funnel_of(rows, site)
        rates = None, *(pytest.approx(b / a, 1e-5) for a, b in itertools.pairwise(sizes))
        expected += zip(site * 3, (1, 2, 3), STEPS[1::2], sizes, rates, strict=True)
    fields = operator.itemgetter("step", "condition", "estimate", "rate")
    assert [(row["key"]["site"], *fields(row)) for row in found] == expected
    f0.rows("count", *call[1:6], "--by", "event", "--by", "price", "--save", "s.parquet")
    assert f0.rows("compare", "s.parquet", *STEPS) == found


def test_a_large_funnel_is_bounded(f0):
    rows = events(f0, 4000)
    found = f0.rows("compare", "e.csv", "--column=user", "--where=site=a", *STEPS, "--epsilon=0.1")
    sizes = funnel_of(rows, "a")
    for row, size in zip(found, sizes, strict=True):
        assert row["lower"] <= size <= row["upper"] and not row["exact"]
    for row, (before, size) in zip(found[1:], itertools.pairwise(sizes), strict=True):
        assert row["rate_lower"] <= size / before <= row["rate_upper"]


def test_a_funnel_of_sets_is_exact_for_six_steps_and_may_have_a_key_called_step(f0):
    f0.file("a.csv", "step,n,lo,hi\n" + "".join(f"x,{n},{n},999999\n" for n in range(7)))
    call = "compare", "a.csv", "--range=lo:hi", "--by=step", *(f"--step=n={n}" for n in range(7))
    f0(*call, "--output", "o.csv")
    found = pa.csv.read_csv("o.csv").to_pydict()
    assert (found["key_step"], found["step"]) == (["x"] * 7, list(range(1, 8)))
    assert found["estimate"][:6] == [10**6 - n for n in range(6)]
    assert found["exact"] == [True] * 6 + [False]
    assert found["lower"][6] <= 10**6 - 6 <= found["upper"][6] == found["estimate"][5]


def test_a_funnel_of_volumes_beyond_a_float(f0):
    f0.file("a.csv", "n,lo,hi\n1,0.0,4e200\n2,0.0,2e200\n3,3e200,4e200\n")
    rows = f0.rows("compare", "a.csv", *["--range=lo:hi"] * 2, *(f"--step=n={n}" for n in "123"))
    assert [row["rate"] for row in rows] == [None, 0.25, 0]


def test_what_is_no_funnel_is_refused_or_warned_of(f0):
    events(f0, 20)
    call = "compare", "e.csv", "--column", "user"
    assert "two or more steps" in f0.error(*call, "--step", "event=view")
    assert "from one input" in f0.error(*call, *STEPS, "--a", "site=a")
    assert "from one input" in f0.error("compare", "e.csv", *call[1:], *STEPS)
    assert "the steps share no key (event)" in f0(*call, *STEPS, "--by", "event").err


def test_rates_are_null_for_an_empty_side_in_every_output(f0):
    f0.file("e.csv", "site,event,user\na,view,1\na,view,2\na,buy,2\nb,view,1\n")
    call = "compare", "e.csv", "--column=user", "--by=site", "--a=event=view", "--b=event=buy"
    rates = [[row[name]["estimate"] for name in ("rate_a", "rate_b")] for row in f0.rows(*call)]
    assert rates == [[0.5, 1], [0, None]]
    assert f0(*call).out.splitlines()[-1].split()[:3] == ["b", "rate_b", "(null)"]
    for name, read in (("o.parquet", pq.read_table), ("o.csv", pa.csv.read_csv)):
        f0(*call, "--output", name)
        assert read(name)["rate_b.upper"].to_pylist() == [1, None]


def test_days_that_share_no_key_get_a_warning(f0):
    found = users(events(f0, 400), lambda row: row[0])
    for name, day in zip("ab", DAYS, strict=False):
        f0.rows("count", "e.csv", *DAILY, "--where", f"at={day}", "--save", f"{name}.parquet")
    assert "--total" in f0("compare", "a.parquet", "b.parquet").err
    (row,) = f0.rows("compare", "a.parquet", "b.parquet", "--total")
    assert row["intersection"]["estimate"] == len(found[DAYS[0]] & found[DAYS[1]])


def test_a_file_against_stored_addresses_keeps_the_families_apart(f0):
    f0.file("a.csv", "lo,hi,k\n1.0.0.0,1.0.0.9,x\n::1,::4,x\n")
    f0.rows("count", "a.csv", "--range", "lo:hi", "--by", "k", "--save", "s.parquet")
    for words in (
        ["a.csv", "s.parquet", "--range", "lo:hi", "--by", "k"],
        ["s.parquet", "s.parquet", "--total"],
    ):
        assert [row["intersection"]["estimate"] for row in f0.rows("compare", *words)] == [10, 4]


def cohorts(found):
    seen, cells = set(), {}
    for place, day in enumerate(DAYS):
        new, seen = found[day] - seen, seen | found[day]
        cells |= {(day, later): (len(new & found[later]), len(new)) for later in DAYS[place:]}
    return cells


def test_retention_is_exact_where_the_sketches_are(f0):
    found = users(events(f0, 400), lambda row: row[:2])
    rows = f0.rows("retention", "e.csv", *DAILY, "--by", "site")
    assert list(rows[0]["key"]) == ["site", "cohort", "window_start"] and len(rows) == 30
    for row in rows:
        site, cohort, day = row["key"].values()
        size, whole = cohorts({d: found[d, site] for d in DAYS})[cohort[:10], day[:10]]
        assert (row["estimate"], row["exact"], row["share"]) == (
            size,
            True,
            pytest.approx(size / whole, 1e-5),
        )
    f0.rows("count", "e.csv", *DAILY, "--by", "site", "--save", "s.parquet")
    assert f0.rows("retention", "s.parquet") == rows
    assert f0.rows("retention", "s.parquet", "--where", "site=a", "--fill")[3]["estimate"] == 0


def test_retention_of_sets(f0):
    f0.file(
        "a.csv", "at,net\n2026-01-01,10.0.0.0/8\n2026-01-02,10.0.0.0/9\n2026-01-02,11.0.0.0/24\n"
    )
    rows = f0.rows("retention", "a.csv", "--range", "net", "--time", "at", "--window", "1d")
    assert [(r["estimate"], r["share"], r["exact"]) for r in rows] == [
        (1 << 24, 1, True),
        (1 << 23, 0.5, True),
        (256, 1, True),
    ]


@pytest.mark.long
def test_retention_s_intervals_hold_and_name_the_epsilon_that_resolves_them(f0):
    truth, misses, cells = cohorts(users(events(f0, 4000), lambda row: row[0])), 0, 0
    for seed in range(12):
        rows = f0.rows("retention", "e.csv", *DAILY, "--epsilon", 0.3, "--seed", seed)
        for row in rows:
            size, whole = truth[tuple(day[:10] for day in row["key"].values())]
            shares = row["share_lower"] or 0, row["share_upper"] or 1
            misses += not (
                row["lower"] <= size <= row["upper"] and shares[0] <= size / whole <= shares[1]
            )
            cells += 1
    assert misses <= 0.05 * cells
    needed = min(row["needs_epsilon"] or 1 for row in rows)
    finer = f0.rows("retention", "e.csv", *DAILY, "--epsilon", needed)
    assert needed < 0.3 and all(
        row["upper"] <= 2 * row["lower"] and not row["needs_epsilon"] for row in finer
    )


def test_spans_are_shared_between_windows(f0):
    rng, start, seconds = random.Random(0), datetime.datetime(2026, 1, 1), set()
    spans = [(lo, lo + rng.randrange(9000)) for lo in rng.choices(range(40_000), k=8)]
    f0.file(
        "a.csv",
        "a,b\n"
        + "".join(",".join(str(start + datetime.timedelta(0, t)) for t in s) + "\n" for s in spans),
    )
    seconds.update(*(range(lo, hi + 1) for lo, hi in spans))
    found = f0.rows("count", "a.csv", "--range", "a:b", "--window", "1h")
    assert {
        int(r["key"]["window_start"][11:13]): r["estimate"] for r in found
    } == collections.Counter(t // 3600 for t in seconds)
