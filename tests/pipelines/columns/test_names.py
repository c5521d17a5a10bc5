"""Finding a column by its name."""

from hypothesis import given
from hypothesis import strategies as st

from f0beam.pipelines.columns.names import NameIndex, matches

NAMES = st.text("aAß éE\u0301", max_size=3)


@given(NAMES, st.lists(NAMES, max_size=12))
def test_an_index_finds_what_a_pass_over_the_names_does(name, names):
    index = NameIndex(names)
    for sought in (name, *names, *map(str.upper, names)):
        assert index.matches(sought) == matches(sought, names)
