"""Rows and frames as Python holds them."""

import collections
import datetime
import uuid
from typing import Any

import apache_beam as beam
import numpy as np
import pandas as pd
import polars as pl
import pytest
from beams import collect
from truth import filled

from f0beam.sketches import Bits, Box, F0Error, Minimum
from f0beam.transforms import BuildSketches, CountDistinct, ExpandToDnf

Visit = collections.namedtuple("Visit", "day user")
ROWS = [Visit(datetime.date(2026, 1, 1 + n % 2), f"user{n % 7}") for n in range(12)]
TRUTH = {datetime.date(2026, 1, 1): 6, datetime.date(2026, 1, 2): 6}


@pytest.mark.parametrize(
    "form", [lambda row: row, Visit._asdict, lambda row: beam.Row(**row._asdict())]
)
@pytest.mark.parametrize("flags", [[], ["--runtime_type_check"]])
def test_rows_with_date_keys(form, flags):
    found = collect(
        list(range(12)),
        beam.Map(lambda n: form(ROWS[n])) | CountDistinct.PerKey(key="day", value="user"),
        *flags,
    )
    assert {key: estimate.value for key, estimate in found} == TRUTH


def test_pairs_with_date_keys_and_a_dict_that_is_no_pair():
    found = collect(list(map(tuple, ROWS)), CountDistinct.PerKey(), "--runtime_type_check")
    assert {key: estimate.value for key, estimate in found} == TRUTH
    with pytest.raises(Exception, match="key= and value="):
        collect(
            [{"a": 1, "b": 2}],
            beam.Map(lambda row: row).with_output_types(Any) | CountDistinct.PerKey(),
        )


def test_update_takes_frames_and_missing_values():
    class Own(pd.DataFrame):
        pass

    pairs, plain = filled(Minimum(), [(1, "a"), (2, "b")]), filled(Minimum(), [1, 2])
    columns = {"n": [1, 2, 2], "s": ["a", "b", "b"]}
    assert filled(Minimum(), pl.DataFrame(columns)) == filled(Minimum(), Own(columns)) == pairs
    for values in (
        pl.Series([1, None, 2]),
        pd.array([1, pd.NA, 2]),
        pd.Series([1, pd.NA, 2], dtype=object),
        [1, pd.NA, pd.NaT, 2],
    ):
        assert filled(Minimum(), values) == plain
    assert filled(Minimum(), [uuid.UUID(int=n % 3) for n in range(9)]).estimate().value == 3
    for wrong in ([1, "a"], columns, *[np.ones(2, np.longdouble)] * (np.longdouble().itemsize > 8)):
        with pytest.raises(F0Error):
            Minimum().update(wrong)


@pytest.mark.long
def test_one_huge_expansion_is_spread_and_gives_the_box_s_sketch():
    universe, box = Bits({"x": 24, "y": 24, "z": 24}), Box([(1, 2**24 - 2)] * 3)
    chunks = collect([box], ExpandToDnf(universe, limit=None))
    assert sum(map(len, chunks)) == 46**3
    assert collect(chunks, BuildSketches.Globally(1, 0.9, universe=universe)) == [
        filled(Minimum(1, 0.9, universe=universe), [box])
    ]


def test_frames_with_columns_of_objects():
    frame = pd.DataFrame(ROWS).astype(object).assign(other=[[]] * len(ROWS))
    steps = beam.Map(lambda _: frame) | CountDistinct.PerKey(key="day", value="user")
    assert {key: estimate.value for key, estimate in collect([0], steps)} == TRUTH
