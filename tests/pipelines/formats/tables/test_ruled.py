"""Tables as database shells print them."""

import pytest
from reads import error, file, read, scanned

pytestmark = pytest.mark.usefixtures("folder")
PSQL = """\
   user_id    | the note | n
--------------+----------+----
 u1           | a|b      |  1
 日本語|é     | two     +| 22
              | lines    |
              | "q       |  3
 longest one+ |          |  4
(4 rows)

"""
ROWS = [("u1", "a|b"), ("日本語|é", "two\nlines"), (None, '"q'), ("longest one+", None)]
UNICODE = """\
     A title
┌─────────┬─────┐
│ user_id │  n  │
├─────────┼─────┤
│ u|1     │   1 │
│ u      ↵│   2 │
│ 2       │     │
└─────────┴─────┘
(2 Zeilen)
"""
MYSQL = "+---------+---+\n| user_id | n |\n+---------+---+\n| u1      | 1 |\n| u2      | 2 |\n"


def test_psql():
    assert scanned(file("a.txt", PSQL), "user_id", "the note").rows == ROWS
    twice = file("a.csv", f"Timing is on.\n{PSQL}Time: 1 ms\n{PSQL}".replace("\n", "\r\n"))
    assert scanned(twice, "user_id", "the note").rows == 2 * ROWS
    assert scanned(file("a.txt", UNICODE), "user_id").rows == [("u|1",), ("u\n2",)]
    assert (
        read(file("a.txt", " user_id \n---------\n a\n\n --\n(3 rows)\n"), column="user_id").count
        == 2
    )
    assert read(file("a.txt", " a | b \n---+---\n(0 rows)\n"), column="a").count == 0


@pytest.mark.parametrize(
    "text",
    [
        MYSQL + "+---------+---+\n2 rows in set (0.00 sec)\n",
        "| user_id | n |\n|---|:---:|\n| u1 | 1 |\n| u2 | 2 |\n",
        "user_id  n\n-------- ---\nu1         1\nu2         2\n\n(2 rows affected)\n",
        "user_id,n\n-------,-\nu1,1\nu2,2\n\n(2 rows affected)\n",
        "user_id|n\nu1|1\n(1 row)\nuser_id|n\nu2|2\n(1 row)\n",
        'user_id,n,note\nu1,1,"\n| user_id |\n|---|\n| u9 |\n"\nu2,2,\n',
        "Report\n------\nuser_id,n\nu1,1\nu2,2\n",
    ],
)
def test_neither_a_rule_nor_a_footer_is_a_row(text):
    found = scanned(file("a.txt", text), "user_id", "n")
    assert (found.rows, found.bad) == ([("u1", "1"), ("u2", "2")], {})


def test_the_footer_of_one_unaligned_column_is_left_out_with_a_warning():
    found = read(file("a.txt", "user_id\nu1\n(a)\n(2 rows)\n"), column="user_id")
    assert found.count == 2 and "(2 rows) is taken for a footer" in found.warnings


def test_what_does_not_hold_together_is_named():
    path = file("a.txt", PSQL.replace("(4 rows)", "(5 rows)"))
    assert "a.txt, line 8: the table above has 4 rows" in error(path, column="n")
    path = file("a.txt", PSQL.replace(" u1           |", " u1 |||"))
    assert "a.txt, line 3: it does not fit the rule" in error(path, column="n")
    assert read(path, column="n", skip_bad_rows=True).count == 3
    for footer in ("(4 rows)", ""):
        path = file("a.txt", PSQL.replace("(4 rows)", footer) + " n | m \n---+---\n 9 | 9\n")
        assert "line 10: a table with other columns" in error(path, column="n")
    assert "--format psql" in read(file("a.txt", PSQL)).warnings
