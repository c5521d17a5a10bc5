"""Workbooks, as openpyxl writes them."""

import datetime as dt
import struct
import zipfile
from pathlib import Path

import openpyxl
import pytest
from reads import error, file, read, scanned

from f0beam.pipelines.formats.tables import workbook_cells

pytestmark = pytest.mark.usefixtures("folder")


def workbook(path="a.xlsx", hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_column_has_the_type_of_its_cells_or_is_text():
    day, noon = dt.date(2026, 3, 1), dt.datetime(2026, 3, 1, 12)
    columns = {
        "id": ([1, 2.0], [1, 2]),
        "price": ([0, 2.5], [0.0, 2.5]),
        "code": ([7, "007"], ["7", "007"]),
        "day": ([day, None], [day, None]),
        "at": ([day, noon], [noon.replace(hour=0), noon]),
        "when": ([noon, "soon"], ["2026-03-01T12:00:00", "soon"]),
        "flag": ([False, "#N/A"], [False, None]),
        "none": ([None, None], [None, None]),
    }
    rows = zip(*(written for written, _ in columns.values()), strict=True)
    found = scanned(workbook(S=[list(columns), *rows]), *columns).rows
    assert repr(list(zip(*found, strict=True))) == repr([tuple(c) for _, c in columns.values()])


def test_titles_and_blank_rows_are_passed_over_and_rows_keep_their_numbers():
    rows = [[], ["Sales"], [], [None, "user", "size"], [None, "a", 1], [], [None, "b", "junk"]]
    path = workbook("export", S=rows)
    assert read(path, column="user", by="size").counts == {("1",): 1, ("junk",): 1}
    assert "export, row 7: 'junk' in 'size'" in error(path, column="size", type="integer")
    (bad,) = read(path, column="size", type="integer", skip_bad_rows=True).bad
    assert bad.line == 7
    assert read(path, column="2", no_header=True).count == 3


def test_a_sheet_without_a_header_does_not_lose_a_row():
    path = workbook(S=[[7], [1], [2]])
    assert "looks like data" in error(path) and "looks like data" in error(path, column="1")
    assert (read(path, no_header=True).count, read(path, header=True).count) == (3, 2)
    assert read(workbook(S=[["#N/A"]])).count == 0


def test_a_row_of_totals_gets_a_warning():
    rows = [["user", "n"], ["a", 1], ["total b", 2]]
    assert not read(workbook(S=rows), column="user").warnings
    path = workbook(S=[*rows, [], ["Grand Total", 3]])
    assert "row 5 looks like a total" in read(path, column="user").warnings
    assert read(path, column="n", where="user!=Grand Total").count == 2


def test_which_sheet_is_read():
    sheets = {"Old": [["v"], [1]], "New": [["v"], [1], [2]], "Empty": []}
    path = workbook(hidden=["Old"], **sheets)
    found = read(path)
    assert found.count == 2 and "'New'; --sheet names it, or 'Empty'" in found.warnings
    counts = [read(path, sheet=sheet).count for sheet in ("old", "New", 1, "Empty")]
    assert counts == [1, 2, 2, 0]
    assert "the sheets are 'Old', 'New', 'Empty'" in error(path, sheet="Other")
    assert "--sheet does not apply to csv" in error(file("a.csv", "v\n1\n"), sheet="New")


def test_a_number_of_over_15_digits_gets_a_warning_and_the_same_as_text_does_not():
    path = workbook(S=[["a", "b"], [1234567890123456789, "1234567890123456789"]])
    assert "'a' has long numbers" in read(path, column="a").warnings
    assert not read(path, column="b").warnings


def test_whole_numbers_in_one_workbook_meet_fractions_in_another():
    paths = [workbook("a.xlsx", S=[["v"], [1], [2]]), workbook("b.xlsx", S=[["v"], [2], [2.5]])]
    assert read(paths).count == 3


def test_the_lock_of_an_open_workbook_is_left_out():
    file("t/~$a.xlsx", "locked")
    workbook("t/a.xlsx", S=[["v"], [1]])
    assert read("t").count == 1


def test_it_may_not_expand_without_limit_whatever_its_directory_says(monkeypatch):
    monkeypatch.setattr(workbook_cells, "MAX_EXPANDED", 1 << 20)
    with zipfile.ZipFile(workbook(S=[["v"], [1]]), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", b" " * (1 << 20))
    assert "a.xlsx: it expands to over 1 MiB" in error("a.xlsx")
    before, _, after = Path("a.xlsx").read_bytes().rpartition(struct.pack("<I", 1 << 20))
    data = before + struct.pack("<I", 9) + after
    assert "a.xlsx: it expands to over 1 MiB" in error(file("a.xlsx", data))


def test_a_small_file_cannot_take_all_the_memory(monkeypatch):
    monkeypatch.setattr(workbook_cells, "MAX_MEMORY", 1 << 28)
    book = openpyxl.Workbook()
    for corner, words in (("XFD1048576", "a.xlsx: "), ("BZ1000000", "over 256 MiB of memory")):
        book.active["A1"], book.active[corner] = "v", 1
        book.save("a.xlsx")
        assert words in error("a.xlsx")
        del book.active[corner]


def test_damage_is_named():
    data = Path(workbook(S=[["v"], [1]])).read_bytes()
    assert "b.xlsx: it cannot be read" in error(file("b.xlsx", data[:-100]))
    with zipfile.ZipFile("a.xlsx") as old, zipfile.ZipFile("c.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", b"<row"))
    assert "c.xlsx: it cannot be read" in error("c.xlsx")
