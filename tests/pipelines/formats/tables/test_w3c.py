"""W3C's extended logs, and Zeek's."""

import pytest
from reads import file, scanned

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize("gap", [" ", "\t"])
def test_quoted_fields(gap):
    lines = [
        ['"a b"', '"-"', "1"],
        ['"say ""hi"" now"', "x", "2"],
        [r'"say \"hi\" now"', r'"\" "', "3"],
        ['"C:\\"', 'in"side', "4"],
        ['"a"', '"one too few"'],
    ]
    text = "#Fields: a b n\n" + "".join(gap.join(line) + "\n" for line in lines)
    found = scanned(file("a.log", text), "a", "b")
    said = 'say "hi" now'
    assert found.rows == [("a b", None), (said, "x"), (said, '"'), ("C:\\", 'in"side')]
    assert list(found.bad) == [6]


def test_zeek_has_no_quotes():
    assert scanned(file("a.log", '#fields\ta\tb\n"x"\t-\n'), "a", "b").rows == [('"x"', None)]


def test_blank_lines_are_no_rows():
    found = scanned(file("a.log", "#Fields: a b\n\n1\t2\n  \n\t\n\t3\n"), "a", "b")
    assert (found.rows, found.bad) == ([("1", "2"), (None, "3")], {})
