"""Times that name their zones. A whole column and a single cell must be read alike."""

import datetime as dt

import pyarrow as pa
import pytest

from f0beam.pipelines.columns import usual_times
from f0beam.pipelines.columns.times import Clock


def instants(texts, clock=None):
    found = (clock or Clock(zone="Asia/Tokyo")).instants(pa.array(texts), [])
    return [time and f"{time.astimezone(dt.UTC):%m-%d %H:%M}" for time in found.to_pylist()]


@pytest.mark.parametrize(
    "text,instant",
    [
        ("2026-07-01 12:00:00.000 America/New_York", "07-01 16:00"),
        ("2026-01-01T12:00 America/Argentina/Buenos_Aires", "01-01 15:00"),
        ("2026-10-25 02:30:00 europe/oslo", "10-25 00:30"),  # the first of the two
        ("2026-07-01 12:00:00 Etc/GMT+5", "07-01 17:00"),
        ("2026-07-01 12:00:00 CET", "07-01 11:00"),  # an offset, whatever the season
        ("2026-07-01 12:00:00 UTC", "07-01 12:00"),
        ("01/Dec/2026:00:10:00 -0330", "12-01 03:40"),
    ],
)
def test_a_column_and_a_cell_agree(text, instant):
    assert usual_times.usual(pa.array([None, text])) is not None
    assert instants([None, text]) == [None, instant]
    assert instants([text, "junk"]) == [instant, None]


def test_other_spellings():
    texts = {
        "2026-07-01T12:00:00[Europe/Oslo]": "07-01 10:00",
        "2026-10-25 02:30:00+01:00 Europe/Oslo": "10-25 01:30",
        "Wed Jul  1 12:00:00 PDT 2026": "07-01 19:00",
        "Wed, 01 Jul 2026 12:00:00 EDT": "07-01 16:00",
    }
    assert instants(list(texts)) == list(texts.values())


@pytest.mark.parametrize("end", ["IST", "CST", "Mars/Olympus", "(Local Time)"])
def test_a_name_with_several_meanings_or_none_is_no_time(end):
    assert instants([f"2026-07-01 12:00:00 {end}"]) == [None]
    assert instants([f"01.07.2026 12:00 {end}"], Clock("%d.%m.%Y %H:%M %Z")) == [None]


def test_a_pattern_reads_the_name_too():
    texts = ["01.07.2026 12:00 CEST", "01.07.2026 12:00 Asia/Kolkata", "01.07.2026 12:00 UTC"]
    found = instants(texts, Clock("%d.%m.%Y %H:%M %Z", "Asia/Tokyo"))
    assert found == ["07-01 10:00", "07-01 06:30", "07-01 12:00"]


def test_a_day_that_no_month_has():
    assert instants(["31/Feb/2026:00:00:00 +0000"]) == instants(["2026-02-31 00:00 UTC"]) == [None]
