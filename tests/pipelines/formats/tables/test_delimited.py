"""CSV and its kin."""

import csv
import io
import random

import pytest
from reads import error, file, read, scan_of, scanned

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize(
    "text",
    [
        "city,user\nOslo,a\nOslo,b\nRome,a\n",
        "city;user\nOslo;a\nOslo;b\nRome;a\n",
        "city\tuser\nOslo\ta\nOslo\tb\nRome\ta\n",
        "city|user\nOslo|a\nOslo|b\nRome|a\n",
        "sep=;\ncity;user\nOslo;a\nOslo;b\nRome;a\n",
        "Users, by city\n\ncity,user,x\nOslo,a,\nOslo,b,\nRome,a,\n",
        "Report,\n,\ncity,user\nOslo,a\n,\nOslo,b\nRome,a\n,\n",
        ' CITY , User\nOslo , a\n "Oslo" , "b"\nRome,a\n',
        '"city","user","note"\n"Oslo","a","two\nlines, ""quoted"""\n'
        '"Oslo","b",5" disk\n"Rome","a",""\n',
        "city,user,\nOslo,a,\nOslo,b\nRome,a,,\n",
    ],
)
def test_layouts(text):
    assert scanned(file("a.csv", text), "city", "user").rows == [
        ("Oslo", "a"),
        ("Oslo", "b"),
        ("Rome", "a"),
    ]


def test_no_header():
    file("a.csv", "Oslo;a\nOslo;b\n")
    assert scanned("a.csv", "1", "2", no_header=True).rows == [("Oslo", "a"), ("Oslo", "b")]
    assert "--no-header" in error("a.csv", column="user")


def test_cells_are_text_and_only_an_empty_one_is_null():
    file("a.csv", 'v,w\nNA,1\nNone,1\n007,1\n7,1\n0E0,1\n0,1\n,1\n"",1\n" 7",1\n\\N,1\n "\\N",1\n')
    cells = ["NA", "None", "007", "7", "0E0", "0", None, "", " 7", None, "\\N"]
    assert scanned("a.csv", "v").rows == [(cell,) for cell in cells]
    assert read("a.csv", column="v").nulls == 2


@pytest.mark.parametrize("seed", range(6))
def test_quoted_newlines_across_splits_agree_with_pythons_reader(seed):
    rng, text = random.Random(seed), io.StringIO()
    pieces = ["a", "b,c", "\n", '"', "x,y\nz,w\n", "é"]
    rows = [
        ("k" + str(rng.randrange(3)), "<" + "".join(rng.choices(pieces, k=rng.randrange(6))) + ">")
        for _ in range(400)
    ]
    csv.writer(text, lineterminator=rng.choice(["\n", "\r\n"])).writerows([("key", "value"), *rows])
    path = file("a.csv", text.getvalue())
    assert scanned(path, "key", "value", split_bytes=rng.choice([60, 500])).rows == rows


@pytest.mark.parametrize("count", [1, 128, 129, 700])
def test_no_column_is_written_over_by_its_neighbour(count):
    rng, names = random.Random(count), [f"c{place}" for place in range(12)]
    sizes = [0, 1, 31, 32, 33, 200]
    rows = [
        [str(row), *("".join(rng.choices('abcdefg"', k=rng.choice(sizes))) for _ in names[1:])]
        for row in range(count)
    ]
    text = io.StringIO()
    csv.writer(text).writerows([names, *rows])
    file("a.csv", text.getvalue())
    for places in (range(12), [11, 0, 5], [3]):
        expected = [tuple(row[place] or None for place in places) for row in rows]
        assert scanned("a.csv", *(names[place] for place in places)).rows == expected


def test_a_quoted_cell_across_blocks():
    cell = "1,2\n" * 400_000
    assert scanned(file("a.csv", f'a,b\n1,"{cell}"\n2,x\n'), "b").rows == [(cell,), ("x",)]


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("1", "1 cells, not 2"),
        ("1,2,3", "3 cells, not 2"),
        ('1,"a"b', "text follows a closing quote"),
        ("x,2", "'x' in 'a' is not an integer"),
        ("0x10,2", "is not an integer"),
    ],
)
def test_a_bad_row_is_named_or_skipped(row, said):
    file("a.csv", f'a,b\n5,"two\nlines"\n{row}\n6,y\n')
    message = error("a.csv", column="a", type="integer")
    assert "a.csv, line 4: " in message and said in message and repr(row) in message
    found = read("a.csv", column="a", type="integer", by="b", skip_bad_rows=True)
    assert found.counts == {("two\nlines",): 1, ("y",): 1} and [bad.line for bad in found.bad] == [
        4
    ]


def test_an_unclosed_quote():
    file("a.csv", 'a,b\n1,2\n3,"4\n5,6\n')
    assert "line 3: a quote is never closed" in error("a.csv", column="a", skip_bad_rows=True)
    assert scanned("a.csv", "b", no_quotes=True).rows == [("2",), ('"4',), ("6",)]


@pytest.mark.parametrize(
    "odd", ["", "\n", ",,\n", "x,y\nz\n", "1,2,3,4\n5,6\n", ' 1,"2",3\n', "1,,3\n"]
)
def test_large_plain_blocks_read_as_any_other(odd):
    rows = [f"{n},v{n % 1999},{'x' * (n % 90)}\n" for n in range(40_000)]
    found = scanned(file("a.csv", "".join(["a,b,c\n", *rows[:30_000], odd, *rows[30_000:]])), "b")
    extra = {' 1,"2",3\n': [("2",)], "1,,3\n": [(None,)]}.get(odd, [])
    plain = [(f"v{n % 1999}",) for n in range(40_000)]
    assert found.rows == [*plain[:30_000], *extra, *plain[30_000:]]
    assert list(found.bad) == ([30_002, 30_003] if odd.count("\n") == 2 else [])


def test_a_file_that_quotes_every_cell_keeps_its_nulls():
    assert scanned(file("a.csv", '"a","b"\n"1",""\n"2","x ""y"""\n'), "b").rows == [
        (None,),
        ('x "y"',),
    ]
    assert scanned(file("a.csv", '"a","b"\n1,""\n2,"x"\n'), "b").rows == [("",), ("x",)]


@pytest.mark.parametrize(
    ("rows", "word", "count"),
    [
        ('1,"NA"\n2,NA\n3,"NO"\n', "NA", 2),
        ('1,"NA"\n3,"NO"\n', "NA", 2),  # R's export, with nothing missing
        ('"1","NA"\n"3","NO"\n', "NA", 1),  # every cell is quoted
        ('1,"none"\n3,"NO"\n', "none", 1),  # all text is
        ('1, "NULL"\n' + "2,NO\n" * 500 + "3,NULL\n", "NULL", 2),
    ],
    ids=range(5),
)
def test_quotes_set_a_word_apart_from_a_null(rows, word, count):
    file("a.csv", '"id","v"\n' + rows)
    assert read("a.csv", column="v", null=word, split_bytes=300).count == count


def test_a_vast_header_is_refused():
    with pytest.raises(ValueError, match="columns"):
        scan_of(file("wide.csv", "a," * 3_000_000 + "\n"), "b")


def test_a_w3c_log_changes_its_columns_on_the_way():
    file(
        "a.log", "#Fields: date time c-ip\n2026-03-01 10:00:00 a\n#Fields: c-ip agent\n- b\nshort\n"
    )
    found = scanned("a.log", "c-ip", "agent")
    assert found.rows == [("a", None), (None, "b")] and list(found.bad) == [5]


@pytest.mark.parametrize(
    "text",
    [
        'user city n\na "New York, NY" 1\nb Oslo 2\n',
        'user  city              n\na     "New York, NY"    1\nb     Oslo              2  \n',
        '  user city n\n  a "New York, NY" 1\n\n  user city n\n  b Oslo  2\n',
        "user\x01city\x01n\na\x01New York, NY\x011\nb\x01Oslo\x012\n",
        '"user"\x01"city"\x01"n"\n"a"\x01"New York, NY"\x01"1"\n"b"\x01"Oslo"\x01"2"\n',
    ],
)
def test_spaces_and_ctrl_a(text):
    for split_bytes in (20, 1000):
        found = scanned(file("a.txt", text), "user", "city", split_bytes=split_bytes)
        assert (found.rows, found.bad) == ([("a", "New York, NY"), ("b", "Oslo")], {})


def test_a_quote_in_hives_text_is_text():
    path = file("000000_0", '"a\x01x,y,z\n"a"\x01x,y,z\na\x01x,y,z\n')
    assert read(path, column="1", no_header=True).count == 3


def test_spaces_part_columns_only_where_the_call_needs_that():
    for text in ("full name\nAnn Lee\n", "full name,age\nAnn Lee,7\n"):
        assert "no column 'full'" in error(file("a.csv", text), column="full")
    names = file("a.txt", "full name\nAnn Lee\nAnn Li\n")
    assert [read(names, column=column).count for column in ("full name", "full")] == [2, 1]
    whole = read(names, column="1", no_header=True)
    assert whole.count == 3 and "--delimiter space" in whole.warnings
    assert not read(names, column="1", no_header=True, delimiter=",").warnings
    assert read(names, column="2", no_header=True).count == 3
    gaps = file("b.txt", "1  3\n4  6\n")
    assert scanned(gaps, "2", "3", no_header=True, delimiter="space").rows == [
        (None, "3"),
        (None, "6"),
    ]
    assert "the nearest are 'user'" in error(file("c.log", "user city\na b\n"), column="usr")
    assert "--delimiter space" in error(file("d.log", "user city n\na b\nc d\n"), column="user")


@pytest.mark.parametrize(
    "ids,warns",
    [
        (["17", "1.23457E+17"], True),
        (["1,2E+11"], True),
        (["1234567890123450000", "2234567890123450000"], True),
        (["1234567890123450000", "2234567890123450001"], False),
        (["+4712345678", "1.5E+03", "1.234567e+17", "1234567890123450"], False),
    ],
)
def test_ids_that_a_spreadsheet_rounded(ids, warns):
    path = file("a.csv", "id;n\n" + "".join(f"{each};1\n" for each in ids))
    for call in ({"column": "id"}, {"column": "n", "by": "id"}):
        assert ("'id' has long numbers" in read(path, **call).warnings) == warns
    assert not read(path, column="id", type="float", skip_bad_rows=True).warnings


def test_quoted_cells_of_any_length_with_a_quote_at_any_place():
    texts = ["x" * size for size in range(1, 70)]
    texts += ["x" * place + '"' + "y" * rest for place in range(70) for rest in (0, 1, 40)]
    lines = "".join('"' + text.replace('"', '""') + '","1"\n' for text in texts)
    assert scanned(file("a.csv", "id,n\n" + lines), "id").rows == [(text,) for text in texts]
