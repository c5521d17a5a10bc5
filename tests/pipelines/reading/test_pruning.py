"""Leaving folders and row groups unread never changes an answer."""

import datetime as dt
import itertools
import random
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reads import error, file, read

from f0beam.pipelines.formats.tables.parquet import ParquetScan

pytestmark = pytest.mark.usefixtures("folder")
NIGHT = [dt.datetime(2026, 3, 29) + dt.timedelta(minutes=20 * n) for n in range(12)]
# A column's cells, a value among them, and the other options of the call.
COLUMNS = [
    (pa.array(range(12), pa.uint16()), "5.5", {}),
    (pa.array(range(12)), "5", {"null": "5"}),
    (pa.array(range(12)), "5", {"type": "v=text"}),
    (pa.array([float("nan"), *range(11)], pa.float32()), "5", {}),
    (pa.array([Decimal(n) / 4 for n in range(12)]), "1.25", {}),
    (pa.array([n > 5 for n in range(12)]), "true", {}),
    (pa.array(map(str, range(12))), "5", {}),
    (pa.array("abcdefghijkl"), "e", {}),
    (pa.array([f"2026-03-{n}" for n in range(1, 24, 2)]), "2026-03-11", {}),
    (pa.array([f"10.0.0.{n}" for n in range(12)]), "10.0.0.9", {}),
    (pa.array(NIGHT, pa.timestamp("ns")), "2026-03-29T01:10Z", {"timezone": "Europe/Oslo"}),
    (pa.array(NIGHT, pa.timestamp("s", "Asia/Tokyo")), "2026-03-29T01:00Z", {}),
    (pa.array([40_000 * n for n in range(12)]), "1970-01-03", {"time": "v", "window": "1d"}),
    (pa.array(range(12), pa.duration("s")), "5s", {}),
]


@pytest.mark.parametrize(("column", "value", "options"), COLUMNS, ids=range(len(COLUMNS)))
def test_row_groups(column, value, options):
    rng = random.Random(0)
    rows = [*range(12), None, None, None, 5, 5, 5, *rng.choices([*range(12), None], k=12)]
    table = pa.table({"v": column.take(pa.array(rows)), "n": range(len(rows))})
    pq.write_table(table, "a.parquet", row_group_size=3)
    for sign in ("=", "!=", "<", "<=", ">", ">="):
        call = {"column": "n", "where": f"v{sign}{value}", **options}
        assert read("a.parquet", **call) == read("a.parquet", no_pruning=True, **call), sign


def test_folders():
    for day, shop in itertools.product(("1", "02", "unknown"), ("a", "__HIVE_DEFAULT_PARTITION__")):
        file(f"lake/day={day}/shop={shop}/part.csv", f"user\n{day}{shop}\n")
    file("lake/loose.csv", "user,note\nx,\n")
    for where, count in (
        (["day=2"], 2),
        (["day!=2", "shop=a"], 1),
        (["day<9"], 4),
        (["shop>b"], 0),
    ):
        call = {"column": "user", "where": where, "null": "unknown"}
        pruned, whole = read("lake", **call), read("lake", no_pruning=True, **call)
        assert pruned.sketches == whole.sketches and pruned.count == count


def test_what_cannot_match_is_not_read_unless_pruning_is_off(monkeypatch):
    file("lake/day=1/part.csv", "user\na\n")
    file("lake/day=2/part.csv", b"\0 damaged")
    assert read("lake", column="user", where="day=1").count == 1
    assert "day=2/part.csv" in error("lake", column="user", where="day=1", no_pruning=True)
    pq.write_table(pa.table({"n": range(6)}), "a.parquet", row_group_size=2)
    rows, next_batch = [], ParquetScan.next_batch
    monkeypatch.setattr(ParquetScan, "next_batch", lambda *a: rows.append(a[2]) or next_batch(*a))
    assert read("a.parquet", where="n=3").count == 1 and rows == [2]
    assert read("a.parquet", where="n=3", no_pruning=True).count == 1 and rows == [2, 6]


def test_a_folder_never_rules_out_a_file_that_has_the_column_itself():
    file("lake/day=1/part.csv", "user,day\na,1\nb,2\n")
    file("lake/day=2/part.csv", "user,day\nc,2\n")
    assert read("lake", column="user", where="day=2").count == 2
    file("other/day=2/part.csv", "user\nd\n")
    file("loose.csv", "user,day\ne,2\nf,3\n")
    assert read(["other", "loose.csv"], column="user", where="day=2").count == 2


def test_a_part_that_nearly_matches_still_gives_its_warning():
    file("lake/v=1.10/a.csv", "user\na\n")
    file("lake/v=1.2/a.csv", "user\nb\n")
    table = pa.table({"v": ["1.10", "1.2"], "user": ["a", "b"]})
    pq.write_table(table, "a.parquet", row_group_size=1)
    for path in ("lake", "a.parquet"):
        found = read(path, column="user", where="v=1.1")
        assert found.count == 0 and "'1.10' is not 1.1" in found.warnings
