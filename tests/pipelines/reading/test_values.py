"""Values of conditions that mean more, or less, than they seem to."""

import datetime as dt

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reads import error, file, read

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize("zone,first,hours", [(None, 24, 24), ("Europe/Oslo", 23, 23)])
def test_a_date_is_its_whole_day_for_equality_and_else_its_midnight(zone, first, hours):
    times = [dt.datetime(2026, 3, 28, tzinfo=dt.UTC) + dt.timedelta(hours=n) for n in range(72)]
    pq.write_table(pa.table({"at": times}), "a.parquet", row_group_size=5)
    file("a.csv", "at\n" + "".join(f"{time.isoformat()}\n" for time in times))
    expected = {"=": hours, "!=": 72 - hours, "<": first, "<=": first + 1, ">": 71 - first}
    for path in ("a.parquet", "a.csv"):
        for sign, count in expected.items():
            assert read(path, where=f"at{sign}2026-03-29", timezone=zone).count == count
        assert read(path, where="at=2026-03-29T00:00", timezone=zone).count == 1
    assert read("a.parquet", null="2026-03-29").count == 71
    assert read("a.parquet", where="at!=9999-12-31", timezone=zone).count == 72


def test_a_list_or_a_pattern_gets_a_warning_only_if_no_cell_anywhere_is_it():
    file("t/a.csv", "u,c\n1,NO\n")
    pq.write_table(pa.table({"u": ["2"], "c": ["NO,SE"]}), "t/b.parquet")
    for sign in ("=", "!="):
        assert not read("t", column="u", where=f"c{sign}NO,SE").warnings
        assert "has IN" in read("t", column="u", where=f"c{sign}NO|DK").warnings
        assert "no wildcards" in read("t", column="u", where=f"c{sign}N*").warnings
    assert not read("t", column="u", where=["c=DK", "c<N*"]).warnings
    assert "has IN" in error("t", column="u", type="integer", where="u=1,2")


def test_it_gets_one_where_no_folder_is_read(f0):
    file("t/c=NO/a.csv", "u\n1\n")
    assert "no cell of 'c' is 'NO,SE'" in f0("count", "t", "--where", "c=NO,SE").err
