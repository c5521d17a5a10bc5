"""`--each-column`."""

import datetime as dt
import json

import apache_beam as beam
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.testing.util import assert_that, equal_to

from f0beam.pipelines import ReadElements, count
from f0beam.transforms import CountDistinct
from f0beam.transforms.accumulator import Accumulator

pytestmark = pytest.mark.usefixtures("without_beam")
EACH = "--each-column"


def varied(rows=30_000):
    rng = np.random.default_rng(0)
    few = rng.integers(0, 40, rows)
    return pa.table(
        {
            "wide": rng.integers(0, 2**62, rows),
            "few": few.astype(np.int32),
            "text": pa.array(rng.integers(0, 9000, rows)).cast(pa.string()),
            "code": pa.array(few, mask=few > 30).cast(pa.string()),
            "price": rng.integers(0, 500, rows) / 4,
            "at": pa.array(rng.integers(0, 10**6, rows), pa.timestamp("ms", "UTC")),
            "flag": few > 9,
        }
    )


def sheet(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("a.xlsx")
    return "a.xlsx"


def stored(path):
    return pq.read_table(path).to_pylist()


@pytest.mark.parametrize("accuracy", [[], ["--sketch", "bucketing"], ["--profile", "compact"]])
def test_each_sketch_is_that_of_the_column_alone(f0, accuracy):
    table = varied()
    pq.write_table(table, "a.parquet", row_group_size=7000)
    call = "count", "a.parquet", *accuracy, "--split-bytes", 100_000, "--save"
    rows = f0.rows(*call, "each.parquet", EACH)
    assert [row["key"]["column"] for row in rows] == table.column_names
    for row in stored("each.parquet"):
        f0.rows(*call, "one.parquet", "--column", row["column"])
        assert stored("one.parquet") == [{"sketch": row["sketch"]}], row["column"]


def test_stored_columns_merge_and_compare_and_keep_their_kinds(f0):
    table = varied(300)
    for name, part in {"a": table[:200], "b": table[100:], "whole": table}.items():
        pq.write_table(part, f"{name}.parquet")
        f0.rows("count", f"{name}.parquet", EACH, "--by", "flag", "--save", f"s{name}.parquet")
    f0.rows("merge", "sa.parquet", "sb.parquet", "--save", "both.parquet")
    assert stored("both.parquet") == stored("swhole.parquet")
    exact = {(name,): len(table[name].drop_null().unique()) for name in table.column_names}
    assert f0.by_key("merge", "both.parquet", "--by", "column") == exact
    assert exact.items() < f0.by_key("merge", "both.parquet", "--subtotals").items()
    overlaps = f0.rows("compare", "sa.parquet", "sb.parquet", "--by", "column")
    assert {r["key"]["column"]: r["intersection"]["estimate"] for r in overlaps}["wide"] == 100
    assert "kinds of value differ" in f0.error("merge", "both.parquet", "--total")
    f0.file("text.csv", "wide\n1\n")
    f0.rows("count", "text.csv", EACH, "--save", "text.parquet")
    assert "kinds of value" in f0.error("merge", "both.parquet", "text.parquet", "--by", "column")


def test_the_columns_of_every_file_folder_and_definition(f0):
    for number in range(100):
        extra = ("", "") if number != 41 else (",rare", ",x")
        f0.file(
            f"day={number % 3}/{number:03}.csv",
            f"Id,n{extra[0]}\n{number},1{extra[1]}\n",
        )
    f0.file("day=0/other.csv", "id\n1000\n")
    ran = f0("count", ".", EACH, "--define", "odd=id::INT % 2", "--json")
    found = [(r["key"]["column"], r["estimate"]) for r in map(json.loads, ran.out.splitlines())]
    assert found == [("Id", 101), ("n", 1), ("rare", 1), ("day", 3), ("odd", 2)]
    assert "warning" not in ran.err


def test_json_has_every_field_however_late(f0):
    lines = ['{"a": 1, "o": {"b": "x"}, "never": null, "pad": "%s"}' % ("p" * 400)] * 6000
    lines.append('{"a": 2.5, "o": {"c": true}, "late": "y", "either": 1, "tags": ["t"]}')
    lines.append('{"either": "one"}')
    f0.file("a.jsonl", "\n".join(lines))
    ran = f0("count", "a.jsonl", EACH)
    expected = {"a": 2, "o.b": 1, "o.c": 1, "never": 0, "pad": 1, "late": 1}
    assert {row.split()[0]: int(row.split()[1]) for row in ran.out.splitlines()[1:]} == expected
    assert "--type either=text counts it" in ran.err and "'tags' holds lists" in ran.err
    found = f0.by_key("count", "a.jsonl", EACH, "--explode", "--type", "either=text")
    assert (found["either",], found["tags",]) == (2, 1)


def test_what_cannot_be_counted_is_named_and_left_out(f0):
    maps = pa.array([[("k", 1)]], pa.map_(pa.string(), pa.int64()))
    pq.write_table(pa.table([[1], maps, [2], [3]], ["a", "m", "twice", "twice"]), "a.parquet")
    ran = f0("count", "a.parquet", EACH, "--json")
    assert [json.loads(line)["key"] for line in ran.out.splitlines()] == [{"column": "a"}]
    assert "'m' holds map" in ran.err and "2 columns are named 'twice'" in ran.err


def test_lists_are_exploded_side_by_side(f0):
    lists = {f"l{n}": [list(range(n + 1)), None, [-1]] for n in range(20)}
    pq.write_table(pa.table(lists | {"deep": [[[1, 2], [3]], [], None]}), "a.parquet")
    found = f0.by_key("count", "a.parquet", EACH, "--explode", "--null=-1")
    assert found == {(f"l{n}",): n + 1 for n in range(20)} | {("deep",): 3}


def test_a_column_has_one_type_in_all_files(f0):
    pq.write_table(pa.table({"n": [1], "day": [dt.date(2026, 1, 1)]}), "a.parquet")
    pq.write_table(pa.table({"n": [2], "day": pa.array([None], pa.float64())}), "b.parquet")
    assert f0.by_key("count", ".", EACH) == {("n",): 2, ("day",): 1}
    f0.file("c.csv", "n\n1\n")
    assert "'n' is integer in" in f0.error("count", ".", EACH)
    assert f0.by_key("count", ".", EACH, "--type", "text") == {("n",): 2, ("day",): 1}


def test_a_part_without_a_header_and_an_input_without_rows(f0):
    f0.file("t/part-0.csv", "b,a\n")
    assert list(f0.by_key("count", "t", EACH).items()) == [(("b",), 0), (("a",), 0)]
    f0.file("t/part-1.csv", "1,x\n2,x\n")
    assert f0.by_key("count", "t", EACH) == {("b",): 2, ("a",): 1}


def test_another_table_of_the_same_width_keeps_its_own_header(f0):
    f0.file("t/a.csv", "id,name\n1,ann\n2,bo\n")
    f0.file("t/b.csv", "item,amount\npen,5\nink,6\ncap,6\n")
    expected = {("id",): 2, ("name",): 2, ("item",): 3, ("amount",): 2}
    assert f0.by_key("count", "t", EACH) == expected
    f0.file("t/b.csv", "NA,cy\n3,di\n4,di\n")
    assert f0.by_key("count", "t", EACH, "--null", "NA") == {("id",): 4, ("name",): 4}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("city,user\nOslo,a,\nOslo,b,\nRome,c,\n", ""),
        ("sep=;\ncity;user\nOslo;a\nOslo;b\ncity;user\nRome;c\n", ""),
        ("city,user,\nOslo,a,\nOslo,b\nRome,c,,\n", "without a name are left out"),
        ("city,user,\nOslo,a\nOslo,b\nRome,c\n", "without a name are left out"),
        ("Report\n\ncity,user\nOslo,a\nOslo,b\nRome,c\n", "line 3 is taken as the header"),
        ("Users, by, city\ncity;user\nOslo;a\nOslo;b\nRome;c\n", "line 2 is taken as the header"),
    ],
)
def test_the_header_is_the_one_that_a_named_column_would_find(f0, text, said):
    call = "count", f0.file("a.csv", text), EACH
    assert f0.by_key(*call) == {("city",): 2, ("user",): 3}
    assert said in f0(*call).err and bool(said) == bool(f0(*call).err)


def test_a_sheets_title_of_two_cells_is_no_header(f0):
    rows = [["Report", "today"], [], ["city", "user", "n"], ["Oslo", "a", 1], ["Rome", "a", 2]]
    call = "count", sheet(rows), EACH
    assert f0.by_key(*call) == {("city",): 2, ("user",): 1, ("n",): 2}
    assert "row 3 is taken as the header" in f0(*call).err


def test_a_title_is_no_header(f0):
    f0.file("a.csv", "Report\ncountry,2019\nNO,1\nSE,1\n")
    assert f0.by_key("count", "a.csv", EACH) == {("country",): 2, ("2019",): 1}
    f0.file("a.csv", "Report,today,\ncity,user,n\nOslo,a,1\nRome,a,2\n")
    assert f0.by_key("count", "a.csv", EACH) == {("city",): 2, ("user",): 1, ("n",): 2}
    assert not f0("count", "a.csv", EACH, "--header").err


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("a,b\nr1,1,2\nr2,3,4\nr3,3,4\n", 2),
        ("city,user\nOslo\nRome\nBern,a\n", 2),
        ("city,user\nOslo,a,b\n", 2),
        ("Report\na,b\n1,2,3\n4,5,6\n", 3),
        ("city,user\nOslo,a\nw\nx\ny\nz\n", 3),
    ],
)
def test_uneven_rows_are_bad_rows_and_never_the_header(f0, text, line):
    assert f"a.csv, line {line}: the row has" in f0.error("count", f0.file("a.csv", text), EACH)


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize(
    "rows", [[[1, "x"], [2, "y"], [3, "x"]], [["ann", "Oslo"], ["bo", "Rome"], ["cy", "Oslo"]]]
)
def test_a_first_row_that_looks_like_data_gets_a_warning(f0, name, rows):
    f0.file("a.csv", "".join(f"{first},{second}\n" for first, second in rows))
    sheet(rows)
    assert "1 looks like data" in f0("count", name, EACH).err
    assert not f0("count", name, EACH, "--header").err
    assert f0.by_key("count", name, EACH, "--no-header") == {("1",): 3, ("2",): 2}


def test_the_sketches_of_a_wide_table_are_not_all_measured_for_each_column(f0, monkeypatch):
    pq.write_table(pa.table({f"c{n}": [n, n, -1] for n in range(200)}), "wide.parquet")
    sizes = []
    monkeypatch.setattr(Accumulator, "nbytes", property(lambda own: sizes.append(own) or 0))
    assert f0.by_key("count", "wide.parquet", EACH) == {(f"c{n}",): 2 for n in range(200)}
    assert 0 < len(sizes) < 5


def test_clashes(f0):
    f0.file("a.csv", "column,b\n1,2\n")
    assert f0.by_key("count", "a.csv", EACH) == {("column",): 1, ("b",): 1}
    assert "neither --column" in f0.error("count", "a.csv", EACH, "--column", "b")
    assert "its own key" in f0.error("count", "a.csv", EACH, "--by", "column")
    assert "does not apply to ip" in f0.error("count", f0.file("a.ip", "10.0.0.1\n"), EACH)


def test_an_update_keeps_the_order_and_takes_new_columns(f0):
    call = "count", "t", EACH, "--incremental", "--save", "s.parquet"
    f0.file("t/1.jsonl", '{"z": 1, "b": "x"}\n')
    f0.rows(*call)
    f0.file("t/2.jsonl", '{"a": true, "z": 2}\n')
    assert list(f0.by_key(*call).items()) == [(("z",), 2), (("b",), 1), (("a",), 1)]


@pytest.mark.parametrize("by", [[], ["--by", "day"]])
def test_an_update_that_changes_a_columns_type_gives_what_one_run_does(f0, by):
    call = "count", "t", EACH, *by, "--save"
    f0.file("t/1.jsonl", '{"day": "a", "price": 3}\n')
    f0.rows(*call, "s.parquet", "--incremental")
    f0.file("t/2.jsonl", '{"day": "b", "price": 2.5}\n')
    assert "every file is read again" in f0(*call, "s.parquet", "--incremental").err
    f0.rows(*call, "whole.parquet")
    assert stored("s.parquet") == stored("whole.parquet")
    f0.file("t/3.jsonl", '{"day": "c", "price": "free"}\n')
    assert "in the column 'price'" in f0.error(*call, "s.parquet", "--incremental")
    assert stored("s.parquet") == stored("whole.parquet")


@pytest.mark.parametrize(("flag", "counts"), [("--fill", [1, 0, 0]), ("--cumulative", [1, 1])])
def test_an_update_keeps_a_series_whole_where_a_window_has_only_nulls(f0, flag, counts):
    call = "count", "t", EACH, "--time", "day", "--window", "1d", flag
    for day, user in {1: "a", 3: ""}.items():
        f0.file(f"t/{day}.csv", f"day,user\n2026-01-0{day},{user}\n")
        rows = f0.rows(*call, "--incremental", "--save", "s.parquet")
    assert [row["estimate"] for row in rows if row["key"]["column"] == "user"] == counts


def test_a_column_of_two_kinds_is_refused_though_its_other_keys_differ(f0):
    for day, price in {"a": "3", "b": '"3"', "c": "null"}.items():
        f0.file("t.jsonl", f'{{"day": "{day}", "price": {price}}}\n')
        f0.rows("count", "t.jsonl", EACH, "--by", "day", "--save", f"{day}.parquet")
    assert "in the column 'price'" in f0.error("merge", "a.parquet", "b.parquet")
    assert f0.by_key("merge", "a.parquet", "c.parquet")["price", "c"] == 0


def test_in_python_on_beam(f0):
    pq.write_table(pa.table({"n": [1, 2, 2], "text": ["a", "a", None]}), "a.parquet")
    found = count("a.parquet", each_column=True).select(["column", "estimate"])
    assert found.to_pydict() == {"column": ["n", "text"], "estimate": [2, 1]}
    with beam.Pipeline("FnApiRunner") as pipeline:
        pairs = pipeline | ReadElements("a.parquet", each_column=True) | CountDistinct.PerKey()
        counts = pairs | beam.MapTuple(lambda name, estimate: (name, estimate.value))
        assert_that(counts, equal_to([("n", 2), ("text", 1)]))
