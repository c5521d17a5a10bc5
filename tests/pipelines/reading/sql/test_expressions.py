"""`--filter` and `--define` among the other flags."""

import datetime as dt
import decimal
import random
import uuid

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reads import error, file, plan, read

from f0beam.pipelines.columns import cells
from f0beam.pipelines.sources.listing import find

pytestmark = pytest.mark.usefixtures("folder")
ORDERS = "user,kind,amount\na,buy,5\nb,view,n/a\nc,buy,oops\nd,buy,12\n,buy,7\n"


def parquet(name="a.parquet", rows=1000, **columns):
    pq.write_table(pa.table(columns), name, row_group_size=rows)
    return name


def keys(path, **options):
    return [key for (key,) in read(path, by="x", **options).counts]


def test_a_defined_column_has_the_sketch_of_a_stored_one():
    numbers = list(range(5000))
    parquet(n=numbers, text=[f"u{n}" for n in numbers], half=[n / 2 for n in numbers])
    for column, sql in {
        "n": "substr(text, 2)::HUGEINT",
        "text": "'u' || n",
        "half": "n / 2",
    }.items():
        stored = read("a.parquet", column=column).sketch
        assert read("a.parquet", column="x", define={"x": sql}).sketch == stored
    by_where = read("a.parquet", column="text", where="n>=17").sketch
    assert read("a.parquet", column="text", filter="n >= 17").sketch == by_where


def test_only_the_columns_that_are_named_are_read():
    parquet(a=[1], b=[2], c=[3], d=[4], s=[{"x": 1, "y": 2}])
    define = ["u=b + s.x", "unused=d", "l=[c FOR c IN [1]][1]"]
    bound = plan("a.parquet", column="a", define=define, filter="u > l")
    opened = bound.open(find(["a.parquet"]).files[0])
    assert {wanted.name for wanted in opened.projection.columns} == {"a", "b", "s.x"}
    assert "--define unused does not apply" in bound.notices[0]


def test_every_flag_can_use_a_definition():
    file("a.csv", "who,span,when\nA,1-3,01.03.2026\na,3-9,02.03.2026\nb,20-21,02.03.2026\n")
    define = {
        "lo": "split_part(span, '-', 1)",
        "hi": "split_part(span, '-', 2)::INT",
        "name": "who || '!'",
        "day": '"when"',
        "letters": "[who, 'z']",
    }
    given = {"path": "a.csv", "define": define}

    def counts(**options):
        return list(read(given["path"], define=define, **options).counts.values())

    assert counts(range="lo:hi") == [11]
    assert counts(range="lo:hi", where="LO>2") == [9]
    assert counts(column="name", ignore_case=True) == [2]
    assert counts(column="letters", explode=True) == [4]
    assert counts(column="who", time="day", window="1d", time_format="%d.%m.%Y") == [1, 2]
    assert counts(column="who", type="lo=integer", filter="lo > 2") == [2]
    assert "--explode counts a list's members" in error("a.csv", define=define, column="letters")


def test_a_definition_hides_a_column_from_all_that_follows():
    parquet(rows=1, user=["A", "a", "B"], n=[1, 2, 3])
    define = ["before=user", "user=lower(user)", "after=user", "n=n + 10"]
    for column, count in {"before": 3, "user": 2, "after": 2}.items():
        assert read("a.parquet", column=column, define=define).count == count
    # The statistics are those of the hidden column.
    assert read("a.parquet", column="user", define=define, where="n>11").count == 2
    file("t/n=1/a.csv", "user\na\n")
    assert read("t", column="user", define="n=n + 10", where="n=11").count == 1
    assert "could mean" in error("a.parquet", column="n", define=define, type="n=text")
    file("a.csv", 'amount\n"1,000"\n1000\n')
    cleaned = "amount=replace(Amount, ',', '')"
    assert read("a.csv", column="amount", define=cleaned, type="integer").count == 1


def test_names():
    parquet(ID=[1, 2], id=[1, 1], Shop=["a", "b"])
    assert read("a.parquet", column="ID", filter="shop = 'a' OR SHOP = 'b'").count == 2
    assert read("a.parquet", column="Shop", filter='"ID" = 1').count == 1
    assert "are one name" in error("a.parquet", column="id", filter='"ID" = id')
    assert read("a.parquet", column="Shop", define='x="ID"', filter="x = id").count == 1
    assert "no column 'shp'; the nearest are 'Shop'" in error(
        "a.parquet", column="id", filter="shp"
    )
    assert "the nearest are 'total'" in error("a.parquet", column="totl", define="total=id")
    later = error("a.parquet", column="x", define=["x=y", "y=id"])
    assert "sees only the definitions before it" in later
    file("zeek.csv", "id.orig_h,id.resp_p\na,80\nb,22\n")
    assert read("zeek.csv", column="id.orig_h", filter="id.resp_p = '22'").count == 1
    assert read("zeek.csv", column="id.orig_h", filter="\"id.resp_p\" = '22'").count == 1


def test_expressions_see_nulls_and_types():
    file("a.csv", "user,device,n,price\nNA,d1,07,0.10\nu,d2,-1,0.20\n")
    found = keys("a.csv", column="device", define="x=coalesce(user, 'NA')", null="NA")
    assert found == ["NA", "u"]
    assert keys("a.csv", column="device", define="x=N + 1", type="n=integer", null="-1") == [
        8,
        None,
    ]
    priced = {"column": "device", "type": "price=decimal"}
    assert read("a.csv", filter="price * 3 = 0.3", **priced).count == 1
    file("b.csv", "device,price\nd,1e-12\n")
    assert "b.csv, line 2: 1E-12 in 'price' does not fit" in error(
        "b.csv", filter="price > 0", **priced
    )


def test_text_is_never_rounded_to_be_compared_with_a_number():
    file("a.csv", "user,status,price,version\na,200,2.5,1.2.3\nb,404,3.0,2\nc,200.0,2.54,2\n")
    assert read("a.csv", column="user", filter="status = 200").count == 2
    for sql in ("price = 3", "3 <> price", "price IN (1, 3)", "price = 2.5"):
        assert "--type price=decimal" in error("a.csv", column="user", filter=sql)
        assert "round" in error("a.csv", column="user", filter=sql, skip_bad_rows=True)
    assert read("a.csv", column="user", filter="price = 2.54").count == 1
    assert read("a.csv", column="user", filter="price = 3", type="price=decimal").count == 1
    assert "a type: --type price=decimal)" in error("a.csv", column="user", filter="price > 2")
    assert "--type user=timestamp" in error("a.csv", column="x", define="x=year(user)")


def test_a_row_on_which_an_expression_fails_is_a_bad_row():
    file("a.csv", ORDERS)
    message = error("a.csv", column="x", define="x=amount::INT")
    assert message.startswith("a.csv, line 3: --define x: Could not convert string 'n/a' to INT32")
    for options in ({"define": "x=amount::INT", "column": "x"}, {"filter": "amount::INT > 0"}):
        found = read("a.csv", skip_bad_rows=True, **{"column": "amount"} | options)
        assert found.count == 3
        assert [(row.line, row.content) for row in found.bad] == [
            (3, "b,view,n/a"),
            (4, "c,buy,oops"),
        ]
    own = "CASE WHEN amount = 'oops' THEN error('no amount') ELSE true END"
    assert "line 4: --filter" in error("a.csv", column="user", filter=own)
    assert read("a.csv", column="user", filter=own, skip_bad_rows=True).count == 3


@pytest.mark.parametrize(
    "options",
    [
        {"filter": ["amount::INT > 6", "user > 'c'"]},
        {"filter": ["user > 'c'", "amount::INT > 6"]},
        {"filter": "user > 'c' AND amount::INT > 6"},
        {"filter": "amount::INT > 6", "where": "user>c"},
        {"define": "n=amount::INT", "where": ["n>6", "user>c"]},
        {"define": ["n=amount::INT", "m=n + 1"], "where": "m>7", "filter": "user > 'c'"},
        {"type": "amount=integer", "filter": ["amount > 6", "user > 'c'"]},
        {"define": "n=amount::INT", "by": "n", "filter": "user > 'c'"},
    ],
)
def test_but_not_if_another_condition_leaves_it_out(options):
    assert read(file("a.csv", ORDERS), column="user", **options).count == 1


@pytest.mark.parametrize(
    "options",
    [
        {"define": ["n=amount::INT", "m=coalesce(n, 0)"], "where": "m>6"},
        {"define": "n=amount::INT", "filter": "n IS NOT NULL"},
        {"type": "amount=integer", "filter": "amount > 6"},
        {"type": "amount=integer", "define": "n=amount + 1", "by": "n"},
        {"type": "n=integer", "define": "n=amount", "filter": "n > 6"},
    ],
)
def test_a_failure_is_never_taken_for_a_null(options):
    assert "a.csv, line 3" in error(file("a.csv", ORDERS), column="user", **options)


@pytest.mark.parametrize("dictionary", [False, True])
def test_many_failures_among_many_rows(dictionary):
    rng = random.Random(1)
    texts = [
        rng.choice([str(rng.randrange(50)), f"x{rng.randrange(9)}", None]) for _ in range(6000)
    ]
    column = pa.array(texts).dictionary_encode() if dictionary else pa.array(texts)
    parquet(rows=2500, n=range(6000), text=column)
    wanted = ", ".join(map(str, range(-1, 50, 2)))
    found = read(
        "a.parquet",
        column="n",
        by="x",
        define="x=coalesce(text::INT, -1)",
        filter=f"x IN ({wanted})",
        skip_bad_rows=True,
        split_bytes=100,
    )
    numbers = [-1 if text is None else int(text) for text in texts if (text or "0").isdecimal()]
    assert found.counts == {(n,): numbers.count(n) for n in set(numbers) if n % 2}
    failing = [row for row, text in enumerate(texts, 1) if text and text[0] == "x"]
    assert [row.line for row in found.bad] == failing


def test_the_types_do_not_depend_on_the_rows_of_a_batch_or_a_file():
    file("t/a.jsonl", '{"u": 1, "price": 1.5, "n": 3}\n')
    file("t/b.jsonl", '{"u": 2, "price": null, "n": 18446744073709551615}\n{"u": 3, "n": 3}\n')
    file("t/c.jsonl", '{"u": 4, "n": -170141183460469231731687303715884105720}\n')
    assert keys("t", column="u", define="x=coalesce(price, 0)::VARCHAR") == ["1.5", "0.0"]
    assert keys("t", column="u", define="x=(n - 5)::VARCHAR") == [
        *("-2", "18446744073709551610", "-170141183460469231731687303715884105725")
    ]
    assert read("t", column="x", define="x=n + 0").sketch == read("t", column="n").sketch
    parquet("t1.parquet", u=[1], at=[dt.datetime(2026, 1, 1)])
    parquet("t2.parquet", u=[2])
    assert keys("t?.parquet", column="u", define='x=year("at")') == [2026, None]
    parquet("t0.parquet", u=[0], at=pa.array([None], pa.float64()))  # as pandas writes nulls
    assert keys("t?.parquet", column="u", define='x=year("at")') == [None, 2026]
    assert "--type at=timestamp" in error("t0.parquet", column="x", define='x=year("at")')


@pytest.mark.parametrize(
    ("zone", "hour"),
    [(None, "22:45"), ("Europe/Oslo", "23:45"), ("+05:30", "04:15"), ("-03", "19:45")],
)
def test_the_time_zone_is_that_of_the_call(zone, hour):
    instant = dt.datetime(2026, 1, 1, 22, 45, tzinfo=dt.UTC)
    parquet(t=pa.array([instant], pa.timestamp("ms", "Asia/Tokyo")))
    found = read("a.parquet", column="t", by="x", define="x=strftime(t, '%H:%M')", timezone=zone)
    assert (found.counts, found.warnings) == ({(hour,): 1}, "")


def test_types_that_duckdb_has_otherwise():
    one = uuid.UUID(int=1)
    parquet(
        id=cells.as_uuids(pa.array([one.bytes, None])),
        wide=pa.array([decimal.Decimal("1.50"), None], pa.decimal256(50, 2)),
        since=[dt.datetime(2026, 1, 1), dt.datetime(2026, 1, 3)],
    )
    assert keys("a.parquet", column="since", define="x=wide * 2") == [decimal.Decimal(3), None]
    file("a.csv", f"id\n{one.hex}\n")
    assert read("a.csv", column="id", type="uuid", filter=f"id = '{one}'").count == 1
    took = "x=TIMESTAMP '2026-01-03 01:00' - since"
    assert keys("a.parquet", column="since", define=took) == [
        *(dt.timedelta(2, 3600), dt.timedelta(0, 3600))
    ]
    assert read("a.parquet", column="since", define=took, where="x>2h").count == 1
    assert "row 1: --define x: the interval has months" in error(
        "a.parquet", column="x", define="x=INTERVAL 1 MONTH"
    )
    assert "cast it to VARCHAR" in error("a.parquet", column="x", define="x=1::VARIANT")
    assert read("a.parquet", column="x", define="x=(year(since), 'a')").count == 1
    assert read("a.parquet", column="x", define="x=NULL").count == 0


def test_an_expression_sees_a_list_whole_and_explode_only_what_flags_use():
    parquet(user=["a", "b", "c"], tags=[["1", "NA"], ["01"], None], other=[[1, 2], [3], []])
    exploded = {"column": "tags", "explode": True, "null": "NA"}
    assert read("a.parquet", filter="len(tags) = 2", **exploded).count == 1
    assert read("a.parquet", filter="len(tags) > 0", type="integer", **exploded).count == 1
    found = read("a.parquet", define="x=len(other)", by="x", **exploded)
    assert found.counts == {(2,): 1, (1,): 1, (0,): 0}
    assert read("a.parquet", column="user", filter="3 IN other").count == 1


def test_a_filter_on_folders_leaves_the_others_unread():
    for day in (1, 2, 3):
        file(f"t/day=2026-05-0{day}/shop=s{day}/a.csv", f"user\nu{day}\n")
    file("t/day=2026-05-04/shop=s4/a.csv", 'user\n"never closed\n')
    options = {"column": "user", "define": "d=day(day)", "filter": "d < 3 OR shop = 's3'"}
    assert read("t", **options).count == 3
    assert "never closed" in error("t", no_pruning=True, **options)
    assert read("t", column="user", filter="file LIKE '%s2%'").count == 1
    file("own/day=1/a.csv", "user,day\na,x\n")
    assert read("own", column="user", filter="day = 'x'").count == 1


def test_formats_of_sets():
    file("a.bed", "chr1\t0\t10\tpeak\nchrX\t0\t5\tpeak\nchr2\t0\t7\tgap\n")
    found = read("a.bed", define="sex=chrom IN ('chrX', 'chrY')", by="sex", filter="name <> 'gap'")
    assert found.counts == {(False,): 10, (True,): 5}
    file("a.ip", "10.0.0.0/30\n::1\n")
    assert read("a.ip", filter="family LIKE '%4'").counts == {("ipv4",): 4}


def test_stored_keys(f0):
    f0.file("a.csv", "user,country\na,NO\nb,no\nb,SE\n")
    f0.rows("count", "a.csv", "--column", "user", "--by", "country", "--save", "s.parquet")
    merge = "merge", "s.parquet"
    assert f0.by_key(*merge, "--define", "country=upper(country)") == {("NO",): 2, ("SE",): 1}
    assert f0.by_key(*merge, "--filter", "country ILIKE 'no'") == {("NO",): 1, ("no",): 1}
    assert "no column 'user'" in f0.error(*merge, "--filter", "user = 'a'")
    assert "row 1: --filter" in f0.error(*merge, "--filter", "country::INT = 1")
    assert "would overwrite" in f0.error(*merge, "--filter", "true", "--save", "s.parquet")


def test_an_update_knows_the_type_of_a_column_that_its_files_lack(f0):
    call = ["count", "t", "--define", "x=coalesce(price, 0)", "--column", "x"]
    call += ["--incremental", "--save", "s.parquet"]
    f0.file("t/a.jsonl", '{"price": 1.5}\n')
    f0.rows(*call)
    f0.file("t/b.jsonl", '{"other": 1}\n')
    assert f0.by_key(*call) == {(): 2}
    assert "was made with no --filter" in f0.error(*call, "--filter", "true")
