"""The stages that settle what each cell holds: the path's columns, lists, nulls and types."""

import datetime as dt
from dataclasses import replace
from decimal import Decimal

import pyarrow as pa
import pytest
from reads import batch, values

from f0beam.pipelines.formats.batch import Batch, Remarks
from f0beam.pipelines.reading.stages.keys import Key, keys_of
from f0beam.pipelines.reading.stages.nulls import Nulls
from f0beam.pipelines.reading.stages.path_columns import PathColumns, folder_kind
from f0beam.pipelines.reading.stages.shapes import NoteNulls, Values
from f0beam.pipelines.reading.stages.types import Conversion, Types, reject_doubts


def test_a_path_gives_the_columns_that_a_file_lacks():
    stage = PathColumns(("v", "Zip", "month", "shop", "file", "new"), {"month": "integer"})
    folders = {"v": "folder's", "zip": "01234", "month": "03", "shop": None}
    found = stage(batch("a.csv", folders, v=["own", "own"]))
    assert {name: values(column)[1] for name, column in found.columns.items()} == {
        "v": "own",
        "Zip": "01234",
        "month": 3,
        "shop": None,
        "file": "a.csv",
        "new": None,
    }


@pytest.mark.parametrize(
    ("texts", "kind"),
    [
        (["1", "02"], "integer"),
        (["2", "02"], "text"),
        (["2026-01-31"], "date"),
        (["2026-02-31"], "text"),
        (["1", "x"], "text"),
    ],
)
def test_folders_are_typed_only_if_no_two_values_become_one(texts, kind):
    assert folder_kind(texts) == kind


def test_lists_give_a_row_for_each_member():
    found = Batch.exploded(batch(k=["a", "b", "c"], tags=[[[1, 2], [3]], [], None]))
    assert list(zip(*map(values, found.columns.values()), found.positions, strict=True)) == [
        ("a", 1, 0),
        ("a", 2, 0),
        ("a", 3, 0),
        ("b", None, 1),
        ("c", None, 2),
    ]


@pytest.mark.parametrize(
    ("column", "word"),
    [
        (pa.array(["NA", "x"]), "NA"),
        (pa.array(["NA", "x"]).dictionary_encode(), "NA"),
        (pa.array([-1, 1]), "-1"),
        (pa.array([-0.1, 0.1], pa.float32()), "-0.1"),
        (pa.array([float("nan"), 0.1]), "NaN"),
        (pa.array([Decimal("-1.50"), Decimal(1)]), "-1.500"),
        (pa.array([dt.date(1970, 1, 1), dt.date(2026, 1, 1)]), "1970-01-01"),
        (pa.array([0, 5], pa.timestamp("ms")), "1970-01-01 00:00"),
        (pa.array([b"-", b"x"]), "-"),
    ],
)
def test_a_word_is_null_in_a_column_of_any_type(column, word):
    found = Nulls(("v",), (word, "other"))(batch(v=column))
    assert values(found.columns["v"]) == [None, values(column)[1]]


def test_a_cell_that_its_format_calls_text_is_no_null():
    marked = replace(batch(v=["NA", "NA"]), remarks={"v": Remarks(quoted=(1,))})
    assert values(Nulls(("v",), ("NA",))(marked).columns["v"]) == [None, "NA"]


@pytest.mark.parametrize("encoded", [False, True])
def test_a_cell_that_does_not_fit_is_in_doubt_and_then_a_bad_row(encoded):
    column = pa.array(["7", "x", None, "07", "x"])
    typed = Types((Conversion("v", "integer"),))(
        batch(v=column.dictionary_encode() if encoded else column)
    )
    assert values(typed.columns["v"]) == [7, None, None, 7, None] and not typed.bad
    assert isinstance(typed.columns["v"], pa.DictionaryArray) == encoded
    sound = reject_doubts(typed)
    assert sound.positions.tolist() == [0, 2, 3]
    assert sound.bad == dict.fromkeys([1, 4], "'x' in 'v' is not an integer")


def test_rows_with_a_null_among_their_values_are_counted():
    assert (
        NoteNulls(Values(("a", "b")))(batch(a=[1, None, 3, None], b=[1, 2, None, None])).nulls == 3
    )


def test_no_stage_copies_a_column_that_it_leaves_as_it_is():
    given = batch(k=["a", "b"], v=[1, 2])
    for stage in (
        PathColumns(("k", "v", "file")),
        Batch.exploded,
        Nulls(("k", "v"), ("NA",)),
        Types((Conversion("v", "integer"),)),
        reject_doubts,
        NoteNulls(Values(("v",))),
    ):
        found = stage(given)
        assert all(found.columns[name] is given.columns[name] for name in "kv"), stage
    assert keys_of(given, (Key("k", "k"),))["k"] is given.columns["k"]
