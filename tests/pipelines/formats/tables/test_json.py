"""JSON Lines, and arrays of records."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from reads import error, file, read, scan_of, scanned
from truth import filled

from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.faults import FRACTIONS, Surprise
from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Projection, Sought, Wanted
from f0beam.pipelines.formats.tables.jsonl import JsonScan
from f0beam.pipelines.formats.text.decoding import Text
from f0beam.pipelines.sources.listing import find
from f0beam.sketches import Minimum

pytestmark = pytest.mark.usefixtures("folder")


def test_integers_stay_exact():
    values = [2**53, 2**53 + 1, 2**64 - 1, -5, 10**30]
    file(
        "a.jsonl",
        "".join(f'{{"a": {{"id": {v}}}, "b": [1]}}\n' for v in values) + '{"a": null}\n{}\n',
    )
    assert scanned("a.jsonl", "a.id").rows == [(value,) for value in [*values, None, None]]
    assert read("a.jsonl", column="a.id").sketch == filled(Minimum(), values).to_bytes()
    assert "holds a list" in error("a.jsonl", column="b")
    assert list(scanned(file("b.jsonl", f'{{"v": 0.5}}\n{{"v": {2**53 + 1}}}\n'), "v").bad) == [2]


def test_types_do_not_change_silently():
    file("a.jsonl", '{"v": 1}\n\n{"v": "1"}\n{"v": "2020-01-01"}\n{"v": 2} [3]\n')
    assert "line 3: 'v' is text here and an integer above" in error("a.jsonl", column="v")
    assert read("a.jsonl", column="v", type="text", skip_bad_rows=True).count == 2


def test_a_rare_field_is_found():
    file("late.jsonl", '{"a": null}\n' * 3000 + '{"rare": "x", "a": 5}\n')
    assert scanned("late.jsonl", "rare").rows[-1] == ("x",)
    assert "no column 'rear'" in error("late.jsonl", column="rear")
    assert read(file("sole.jsonl", '{"a": null}\n' * 3000 + '{"a": 5}\n')).count == 1


def test_a_late_fraction_and_a_split_array():
    records = [{"n": n % 1500, "text": '],["'} for n in range(3000)]
    file("a.json", json.dumps([*records, {"n": 2.0}, {"n": 2.5}], indent=1))
    assert read("a.json", column="n", split_bytes=9000).count == 1501
    with pytest.raises(Surprise) as raised:  # without the survey
        scanned("a.json", "n")
    assert (raised.value.file, raised.value.change, raised.value.value) == (
        "a.json",
        FRACTIONS,
        "n",
    )
    file("b.json", json.dumps([*records, {"n": "x"}], indent=1))
    assert list(scanned("b.json", "n", split_bytes=9000).bad) == [12002]


CELLS = st.one_of(
    st.none(),
    st.integers(-(2**65), 2**65),
    st.sampled_from([2.0, 0.5, 1e300, 2**53 + 1, True, "x", "2024-01-01", "\ud800", [1], {}]),
)


@given(
    st.sampled_from([1, 1.5, "a", True]),
    st.lists(st.lists(CELLS, min_size=1, max_size=2), min_size=1, max_size=4),
)
def test_arrow_and_python_read_json_alike(tmp_path, first, blocks):
    path = tmp_path / "a.jsonl"
    path.write_text(json.dumps({"a": {"v": first}}) + "\n")
    scan = JsonScan(find([str(path)]).files[0], Dialect(), Sought())
    reader = scan.columns_for(Projection((Wanted("v", scan.names.index("a.v")),)))
    for cells in [[first], *blocks]:
        path.write_text(
            "".join(json.dumps({"a": {"v": cell}, "other": cell}) + "\n" for cell in cells)
        )
        for block in Text(find([str(path)]).files[0], None).blocks(Span(0, None), 1 << 16):
            fast = reader.by_arrow(block)
            assert fast or cells != [first]
            if fast:
                slow = reader.by_python(block)
                assert (fast.columns, list(fast.positions), fast.bad) == (
                    slow.columns,
                    list(slow.positions),
                    slow.bad,
                )


@pytest.mark.parametrize(
    "gap,indent", [("", None), (" ", None), (",\n", None), ("\r\n", 2), ("", 1)]
)
def test_objects_one_after_another(gap, indent):
    records = [{"n": n, "s": ['}{"', "\\", "é"][n % 3], "o": {"l": [{}]}} for n in range(300)]
    path = file("a.json", gap.join(json.dumps(record, indent=indent) for record in records))
    assert len(scan_of(path).spans(Projection(), 2000)) > 1
    for split_bytes in (50, 2000, 1 << 20):
        found = scanned(path, "n", "s", split_bytes=split_bytes)
        assert found.rows == [(record["n"], record["s"]) for record in records]


def test_a_line_of_json_lines_may_hold_several_objects():
    path = file("a.jsonl", '{"n": 1}\n{"n": 2}{"n": 3, "s": "}"} {"n": 4}\n{"n": 5}{"n":\n')
    found = scanned(path, "n")
    assert (found.rows, list(found.bad)) == ([(1,), (2,), (3,), (4,)], [3])


def test_faults_among_objects_name_their_lines():
    start = '{\n"n": 1\n}\n'
    assert "line 4: the JSON is cut short" in error(file("a.json", start + '{\n"n":'), column="n")
    assert "line 5: this is not JSON" in error(file("a.json", start + "\n[2]"), column="n")
    assert "line 4: this is not JSON" in error(file("a.json", f"{start}\0{start}"), column="n")
    found = read(file("a.json", start + '{\n"n" 2}{"n": 3}'), column="n", skip_bad_rows=True)
    assert (found.count, [bad.line for bad in found.bad]) == (2, [4])
    assert "--records" in error(file("a.json", '{\n"rows": [{"n": 1}]}'), column="n")
