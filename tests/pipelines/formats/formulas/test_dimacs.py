"""DNF and CNF."""

import json
import random
from fractions import Fraction

import pyarrow.parquet as pq
import pytest
from reads import error, file, read, scan_of
from truth import filled, random_terms

from f0beam.pipelines.formats.scan import Log
from f0beam.sketches import Bits, Dnf, Minimum, count_models

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize("per_line", [1, 4, 7, 1000])
def test_terms_may_lie_across_lines_and_splits(per_line):
    terms = random_terms(random.Random(0), 40, 300, 6)
    words = [str(literal) for term in terms for literal in (*term, 0)]
    lines = (" ".join(words[i : i + per_line]) for i in range(0, len(words), per_line))
    found = read(
        file("a.txt", "p DNF 40 300\n" + "\nc note 0\n".join(lines)), "minimum", split_bytes=900
    )
    assert found.sketch == filled(Minimum(universe=Bits(40)), [Dnf(terms)]).to_bytes()
    assert not found.warnings


@pytest.mark.parametrize(
    "text",
    ["w 1 2/3\nw 2 0.75\n1 2 3 0\n1 -5 0\n", "1 2 3 0\nw -1 1/3\n1 -5 0\nc p weight 2 0.75 0\n"],
)
def test_weights_anywhere_in_the_file(text):
    assert scan_of(file("a.dnf", "p dnf 20 2\n" + text)).universe == Bits(
        20, weights={1: "2/3", 2: "3/4"}
    )
    assert read("a.dnf").count == pytest.approx(Fraction(11, 24))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("1 2 0\n", "line 1: expected `p dnf"),
        ("p dnf 3 1\n1 4 0\n", "line 2: variable 4 is beyond"),
        ("p dnf 3 1\n1 2.5 0\n", "line 2: '2.5' is not a literal"),
        ("p dnf 3 2\n1 0\n\n2 3\n\n", "line 4: the last term has no 0"),
        ("p dnf 3 1\nw 1 1.5\n1 0\n", "line 2: a weight is a number in [0, 1]"),
        ("p dnf 3 1\nw 1 0,5\n1 0\n", "line 2"),
        ("p dnf 3 1\nw 1 0.5\nw 1 0.6\n1 0\n", "line 3: variable 1 has two weights"),
        ("p dnf 3 1\n1 0\np dnf 3 1\n", "line 3: a file has one header"),
        ("p dnf 999999999999 1\n1 0\n", "line 1: there may be 1 to 10,000,000 variables"),
        ("p cnf 3 1\nx1 2\n", "line 2: an XOR clause"),
        ("p cnf 3 1\nc ind 4 0\n1 0\n", "line 2: variable 4"),
        ("p dnf 3 1\ncr 1 2 0\n1 0\n", "line 2: a DNF cannot be projected"),
        ("p pcnf 3 1 2\n1 0\n", "line 1: it is projected, but has no line like"),
        ("c t wmc\np cnf 2 1\nc weights 1 2 3\n1 0\n", "line 3: `c weights` needs two numbers"),
        ("c t wmc\np cnf 1 1\nc weights 1 2\nw 1 3 0\n1 0\n", "line 4: literal 1 has two"),
        ("p wcnf 3 1 10\n10 1 2 0\n", "line 1: this looks like MaxSAT"),
        ("p wcnf 3 2\n2 1 -2 0\n70 3 0\n", "line 1: this looks like MaxSAT"),
        ("p pwcnf 3 1 10 2\n1 10 1 2 0\n", "line 1: this looks like MaxSAT"),
        ("c since 2022\nh 1 2 0\n3 -1 0\n", "line 2: this looks like MaxSAT"),
    ],
)
def test_bad_dimacs(text, said):
    assert f"a.dnf, {said}" in error(file("a.dnf", text))


def test_skipping_never_joins_two_terms():
    assert read(file("a.dnf", "p dnf 3 2\n1 x 0\n1 2 0\n"), skip_bad_rows=True).count == 2
    assert "line 2" in error(file("a.dnf", "p dnf 3 1\n1 x\n2 0\n"), skip_bad_rows=True)


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("p cnf 4 2\n1\n2 0 -1\n3 0\n%\n0\n", 8, ""),
        ("p cnf 3 2 2\nc p show 1\nc p show 2 0\n1 2 0\nx1 -2 3 0\n", 3, ""),
        ("c ind 3 0\nc independent notes\np cnf 3 1\n1 2 0\n", 2, ""),
        ("p cnf 70 1\n1 0\n", 2**69, ""),
        ("p cnf 2 5\n1 2 0\n", 3, "the header says 5 clauses, but there are 1"),
        ("p cnf 2 1\nc p weight 1 0.3 0\n1 2 0\n", 3, "weights are ignored"),
        ("c t mc\np cnf 2 1\nc p weight 1 0.3 0\n1 2 0\n", 3, "weights are ignored"),
        ("c weights 0.5 0.25 2 3\np cnf 2 1\n1 2 0\n", 3, "weights are ignored"),
        ("c t wmc\nc weights 0.5 0.25 2 3 0\np cnf 2 1\n1 2 0\n", 3.0, ""),
        ("c weights are 1 here\ncreated 2020\np cnf 2 1\n1 2 0\n", 3, ""),
        ("p cnf 3 1\ncr 1\ncr 2\n1 2 0\n", 3, ""),
        ("p pcnf 3 1 2\n1 2 0\nvp 1 2 0\n", 3, ""),
        ("p pcnf 3 1 1\nvp 1 2 0\n1 2 0\n", 3, "says 1 projected variables, not 2"),
        ("p pcnf 3 1 0\n1 2 0\n", 1, ""),
        ("p wcnf 2 1\nw 1 0.25 0\n1 2 0\n", 1.5, "literal -1 has no weight, so it is taken as 1,"),
        ("p wcnf 2 1\nw 1 -1 0\nw -1 3 0\n1 2 0\n", 1, ""),
        ("p wcnf 2 1\n-1 2 0\n", 3, ""),
        ("p wpcnf 3 1\nvp 1 0\nw 1 0.5\nw -1 2\n1 2 0\n", 2.5, ""),
        ("c t wmc\np cnf 2 1\nw 1 -1\nw 2 0.25\n1 2 0\n", 1.25, ""),
        ("c t wmc\np cnf 2 1\nw 1 -1 0\nw -1 0.5 0\n1 2 0\n", -1.5, ""),
        ("p cnf 3 1\nc max 1 2 0\n1 2 0\n", 6, "skipped as a comment: 'c max 1 2 0'"),
        ("p cnf 3 1\nC IND 1 2\n1 2 0\n", 6, "skipped as a comment"),
        ("p cnf 3 1\nc w 1 0.5\n1 2 0\n", 6, "skipped as a comment"),
        ("p cnf 3 1\nc p optshow 1 2 0\nc seed 0\nc 1 Root\n1 2 0\n", 6, ""),
    ],
)
def test_cnf_as_found_in_the_wild(text, expected, warning):
    scan = scan_of(file("a.cnf", text))
    assert count_models(scan.whole(Log()), scan.universe).estimate.value == expected
    assert warning in "".join(scan.warnings) and bool(scan.warnings) == bool(warning)


@pytest.mark.parametrize("line", ["c weights 1 2 3 4", "c MUST MULTIPLY BY 4", "c show 1 0"])
def test_a_dnf_warns_of_what_it_skips(line):
    found = read(file("a.dnf", f"p dnf 2 1\n{line}\n{line}\n1 0\n"))
    assert found.count == 2 and found.warnings.count(line) == 1


@pytest.mark.parametrize(
    ("lines", "flags", "expected", "warning"),
    [
        ("", [], 0.625, "variable 2 is used but has no weight"),
        ("c t mc\nw 1 0.9\n", [], 0.625, "variable 2"),
        ("c ind 1 0\n", [], 1.0, ""),
        ("c ind 1 0\n", ["--task", "wmc"], 0.625, "variable 2"),
        ("", ["--task", "mc"], 6, "--weights does not apply"),
    ],
)
def test_a_cnfs_weights_in_a_file(f0, lines, flags, expected, warning):
    file("a.cnf", f"p cnf 3 1\n{lines}1 2 0\n")
    for command in ("count", "models"):
        ran = f0(command, "a.cnf", "--weights", file("a.weights", "1 1/4\n"), *flags, "--json")
        assert json.loads(ran.out)["estimate"] == expected
        assert warning in ran.err and bool(ran.err) == bool(warning)
    assert "variable 4 has a weight" in f0("count", "a.cnf", "--weights", file("b", "4 1\n")).err


def test_a_negative_answer_in_every_output(f0):
    file("a.cnf", "c t wmc\np cnf 1 1\nc p weight 1 -1e-9 0\nc p weight -1 2 0\n1 0\n")
    file("b.cnf", "c t wmc\np cnf 1 0\nc p weight 1 -1e400 0\nc p weight -1 -1e400 0\n")
    assert f0("count", "a.cnf", "--competition").out.splitlines()[2:4] == [
        "c s neglog10-estimate -9.00000000000000",
        "c s exact double prec-sci -1.00000000000000e-09",
    ]
    assert '"estimate": -2.000000000e+400' in f0("count", "b.cnf", "--json").out
    assert f0("count", "a.cnf", "b.cnf", "--by", "file", "--plot", "a.png").status == 0
    assert f0("count", "a.cnf", "--output", "a.parquet").status == 0
    assert pq.read_table("a.parquet")["estimate"].to_pylist() == [-1e-9]
