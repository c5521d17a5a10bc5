"""DNF and CNF."""

import random
from fractions import Fraction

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
    ],
)
def test_cnf_as_found_in_the_wild(text, expected, warning):
    scan = scan_of(file("a.cnf", text))
    assert count_models(scan.whole(Log()), scan.universe).estimate.value == expected
    assert warning in "".join(scan.warnings) and bool(scan.warnings) == bool(warning)
