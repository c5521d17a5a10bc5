"""`--range`: the universe that a call is bound to, and the boxes of its rows."""

import datetime as dt

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reads import error, file, plan, read

from f0beam.sketches import IPV6, Bits, Field

pytestmark = pytest.mark.usefixtures("folder")


def test_ranges():
    file("a.csv", "k,lo,hi,step,y0,y1\na,-5,4,3,0,1\na,0,9,1,1,1\nb,7,7,1,0,0\nb,,,,,\n")
    assert read("a.csv", range="lo:hi").count == 15
    assert read("a.csv", range="lo:hi", half_open=True, by="k").counts == {("a",): 14, ("b",): 0}
    assert read("a.csv", range="lo:hi:step").count == 12
    assert read("a.csv", range="lo:hi:5").count == 4
    assert read("a.csv", range=["lo:hi", "y0:y1"], bits=["s8", 1]).count == 26
    assert "line 2: -5 is outside its field (8 bits): use a wider" in error(
        "a.csv", range="lo:hi", bits=8
    )
    assert "line 2: the range from 4 to -5 is reversed" in error("a.csv", range="hi:lo")
    assert "line 3: a range lacks" in error(file("b.csv", "lo,hi\n1,2\n3,\n"), range="lo:hi")


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ("2024-02-27,2024-03-01\n2024-03-01,2024-03-02", {}, 5),
        ("2024-01-01T00:00:00Z,2024-01-01 00:10:00", {"half_open": True}, 600),
        ("2024-01-01T00:00:00.5,2024-01-01T00:00:01", {"resolution": "ms"}, 501),
        ("10.0.0.0,10.0.1.255", {}, 512),
        (f"{2**100},{2**100 + 9}", {"bits": 128}, 10),
    ],
)
def test_ranges_of_dates_times_and_addresses(rows, options, expected):
    assert read(file("a.csv", f"lo,hi\n{rows}\n"), range="lo:hi", **options).count == expected


def test_addresses_may_be_stored_as_numbers():
    pq.write_table(pa.table({"lo": [10 << 24], "hi": [(10 << 24) + 9]}), "a.parquet")
    twin = file("a.csv", "lo,hi\n10.0.0.0,10.0.0.9\n")
    assert read("a.parquet", range="lo:hi", type="ip").sketch == read(twin, range="lo:hi").sketch


def test_whole_numbers_written_as_floats_are_not_silently_a_volume():
    file("a.csv", "lo,hi\n1.0,1e1\n")
    assert "add --type integer" in plan("a.csv", range="lo:hi").notices[0]
    assert read("a.csv", range="lo:hi", type="integer").count == 10


def test_a_late_time_of_day_is_not_silently_a_date():
    file("a.csv", "lo,hi\n" + "2026-01-01,2026-01-02\n" * 3000 + "2026-01-01,2026-01-05 12:00\n")
    assert "line 3002: '2026-01-05 12:00' in 'hi' has a time of day" in error(
        "a.csv", range="lo:hi"
    )
    assert read("a.csv", range="lo:hi", type="date").count == 5


def test_the_universe_is_known_without_a_row():
    file("a.csv", "lo,hi,k\n::1,::8,x\n")
    assert plan("a.csv", range="lo:hi", where="k=y").output.universe == IPV6
    pq.write_table(pa.table({"lo": [dt.date.min], "hi": [dt.date.min]})[:0], "a.parquet")
    assert plan("a.parquet", range="lo:hi").output.universe == Bits([Field("", 32, True, "date")])


def test_files_that_differ_in_kind_are_refused_or_counted_apart():
    paths = file("a.csv", "lo,hi\n1,5\n"), file("b.csv", "lo,hi\n2026-01-01,2026-01-02\n")
    assert "a.csv and b.csv differ in universe" in error(paths, range="lo:hi")
    assert read(paths, range="lo:hi", by="file").counts == {("a.csv",): 5, ("b.csv",): 2}


def test_any_is_of_each_family_that_any_file_has():
    file("day=1/a.csv", "net\nany\n10.0.0.1\n")
    file("day=2/a.csv", "net\n::1\n")
    assert read(".", range="net", where="day=1").counts == {("ipv4",): 2**32, ("ipv6",): 2**128}


def test_a_fault_in_one_box_leaves_out_its_whole_row():
    file("a.csv", 'ports\n"1-5,9-7"\n20\n')
    found = read("a.csv", range="ports", skip_bad_rows=True)
    assert (found.count, [bad.line for bad in found.bad]) == (1, [2])
