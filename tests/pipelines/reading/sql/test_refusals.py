"""An expression sees its row, and nothing else."""

import os
import subprocess
import sys

import pyarrow as pa
import pytest
from reads import error, file, read

from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.reading.sql import database, purity, tree
from f0beam.sketches import F0Error

pytestmark = pytest.mark.usefixtures("folder")
REFUSED = {
    "aggregate": [
        *("max(a) > 0", "count(*) > 0", "a.sum() > 0", "geomean(a) > 0", "wavg(a, a) > 0"),
        *("row_number() OVER () = 1", "lag(a) OVER (ORDER BY a) = a", "main.min(a) = a"),
    ],
    "deterministic": [
        *("random() < 0.5", "RANDOM() < 1", "uuid() IS NULL", "now() > a", "today() > a"),
        *("a < current_date", "a < CURRENT_TIMESTAMP", "a < localtime", "a < localtimestamp"),
        *("a > ago(INTERVAL 1 DAY)", "age(a) > a", "a.age() > a", "version() = a"),
        *("current_setting('threads') = 1", "a::TIMETZ IS NULL", "nextval('s') = 1"),
        *("[random() FOR x IN a] = a", "CASE WHEN false THEN random() END = 1", "sleep_ms(9)"),
        *("json_serialize_plan('SELECT 1') = a", "current_query() = a", "getvariable('a')"),
    ],
    "another file": [
        *("a IN (SELECT id FROM 'b.csv')", "EXISTS (FROM read_text('b.csv'))", "(SELECT true)"),
        *("read_csv('b.csv') IS NULL", "glob('*') IS NULL", "get_block_size('memory') = 1"),
    ],
    "--explode": ["unnest(a) = 1", "regexp_split_to_table(a, ',') = a"],
    "name each column": ["COLUMNS(*) IS NULL", "*"],
    "only columns and constants": ["a = $1", "a = ?", "#1 = 1"],
    "one expression": [
        *("true; COPY (SELECT 1) TO 'out.csv'", "true; SELECT 1", "a FROM 'b.csv'", "a, b"),
        *("a UNION SELECT 1", "true WHERE false", "a LIMIT 1", "DISTINCT a", "a GROUP BY a"),
    ],
    "syntax": ["a) OR (b", "true) END FROM 'b.csv' --", "a AS b", "true;", "a = "],
    "unterminated": ["a = 'b", "true /* "],
    "empty": ["", " "],
    "NUL": ["true\0; SELECT 1", "a = '\udcff'"],
}


@pytest.mark.parametrize("reason", REFUSED)
def test_refusals_need_no_file(reason):
    for text in REFUSED[reason]:
        for option in ({"filter": text}, {"define": f"x={text}"}):
            with pytest.raises(F0Error, match=reason):
                Request.of(**option)
                pytest.fail(f"{text!r} is taken")
    assert not os.listdir()


def test_what_only_looks_like_those_is_taken():
    file("a.csv", "user,current_date,max,at\nu,1,2,2026-01-01\n")
    for text in (
        "\"current_date\" = '1' AND max = '2' AND user = 'u'",
        "user <> 'random(); SELECT now()' -- now(); )",
        "list_max([1, 2]) = 2 AND list_aggregate([1, 2], 'sum') = 3",
        'year("at"::TIMESTAMPTZ + INTERVAL 1 DAY) = 2026',
        "age(DATE '2026-01-02', \"at\"::DATE) = INTERVAL 1 DAY",
        "len(range(3)) = 3 AND repeat('a', 2) = 'aa' AND user.upper() = 'U'",
    ):
        assert read("a.csv", column="user", filter=text).count == 1, text


def test_every_function_that_duckdb_calls_volatile_or_that_needs_no_argument_is_judged():
    """A new version's functions of the clock or the machine would show here."""
    query = """SELECT DISTINCT function_name FROM duckdb_functions() WHERE function_type = ? AND
        (stability = 'VOLATILE' OR (parameters = [] AND varargs IS NULL))"""
    taken = set()
    for (name,) in database.fetch(query, "scalar", None):
        try:
            purity.check(tree.parse(f'"{name}"()', None), "", None)
            taken.add(name)
        except F0Error:
            continue
    assert taken <= {"error", "pi", "list_value", "list_pack", "map"}


@pytest.mark.parametrize(
    "sql",
    [
        "(SELECT count(*) FROM read_csv('a.csv'))",
        "(SELECT count(*) FROM 'a.csv')",
        "(SELECT count(*) FROM glob('*'))",
        "(SELECT count(*) FROM schema)",
        "'1.2.3.4'::INET",
    ],
)
def test_duckdb_itself_reads_no_file_no_variable_and_no_extension(sql):
    file("a.csv", "a\n1\n")
    schema = pa.table({"a": [1]})
    with pytest.raises(database.SqlError):
        database.query(sql, schema.schema, None).run(schema)


@pytest.mark.parametrize(
    "statement",
    [
        "SET enable_external_access = true",
        "SET TimeZone = 'Asia/Tokyo'",
        "COPY (SELECT 1) TO 'out.csv'",
        "ATTACH 'out.db'",
    ],
)
def test_its_settings_are_locked_and_it_writes_no_file(statement):
    with pytest.raises(database.SqlError, match=r"locked|disabled"):
        database.fetch(f"{statement}; SELECT ?", "", None)
    assert not os.listdir()


def test_names_and_values_of_a_file_are_data():
    odd = 'a"); DROP TABLE x; --'
    file("a.csv", 'user,"a""); DROP TABLE x; --"\n\'; SELECT now(); --,1\nrandom(),2\n')
    quoted = '"' + odd.replace('"', '""') + '"'
    found = read("a.csv", column=odd, by="v", define=f"v=user || {quoted}")
    assert found.counts == {("'; SELECT now(); --1",): 1, ("random()2",): 1}
    assert read("a.csv", column=odd, define=f"{odd[:1]} b;=user", by="a b;").counts


def test_the_forms_of_a_definition():
    file("a.csv", "a\n1\n")
    for text in ("a", "=a", "a >= 1", "lower(a)=a", "a!=1"):
        assert "NAME=SQL" in error("a.csv", column="a", define=text)
    assert "defined already" in error("a.csv", column="a", define=["x=1", "X=2"])
    for name in ("file", "window_start"):
        assert "a meaning of its own" in error("a.csv", column="a", define=f"{name}=1")
    file("a.ip", "10.0.0.1\n")
    assert "a meaning of its own" in error("a.ip", define="family='x'")


@pytest.mark.slow
def test_duckdb_is_imported_only_for_an_expression_and_ignores_the_machine():
    file("a.csv", "at\n2026-01-01 23:30:00Z\n")
    script = """if True:
        import sys
        from f0beam.pipelines import count
        count("a.csv", column="at", where="at>2020-01-01")
        assert "duckdb" not in sys.modules
        day = 'day=strftime("at"::TIMESTAMPTZ, \\'%Y-%m-%d %H\\') || year("at"::TIMESTAMPTZ)'
        print(count("a.csv", column="at", by="day", define=day)["day"][0])"""
    machine = os.environ | {"TZ": "Asia/Tokyo", "LC_ALL": "th_TH.UTF-8", "LANG": "th_TH.UTF-8"}
    ran = subprocess.run(
        [sys.executable, "-c", script], env=machine, capture_output=True, text=True
    )
    assert ran.stdout == "2026-01-01 232026\n", ran.stderr
