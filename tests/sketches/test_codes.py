"""Keys that are numbered by their codes get the numbers that a dict gives them."""

import numpy as np
import pyarrow as pa
import pytest

from f0beam.sketches.state.codes import row_codes
from f0beam.sketches.state.keys import KeyIndex, key_values

ROWS = 9000
TEXTS = ["", "\0", "a", "a\0", "é", "12345678", "123456789", "fifteen bytes 1", "fifteen bytes 2"]
KINDS = {
    "bytes": lambda picks: pa.array([-128, 0, -120], pa.int8()).take(picks % 3),
    "wide": lambda picks: pa.array(picks.astype(np.uint64) + np.uint64(2**64 - 9)),
    "across 2³¹": lambda picks: pa.array(picks + 2**31 - 4),
    "days": lambda picks: pa.array(picks.astype(np.int32), pa.date32()),
    "texts": lambda picks: pa.array(TEXTS).take(picks),
    "long texts": lambda picks: pa.array([*TEXTS[1:], "sixteen bytes 12"]).take(picks),
    "entries twice": lambda picks: pa.DictionaryArray.from_arrays(picks, ["a", None, "b"] * 3),
    "unused entries": lambda picks: pa.DictionaryArray.from_arrays(picks + 50, np.arange(9000)),
    "constant": lambda picks: pa.DictionaryArray.from_arrays(picks * 0, ["a"]),
    "floats": lambda picks: pa.array(picks / 2),
}


def drawn(rng, kind):
    column = KINDS[kind](rng.integers(0, 9, ROWS + 5))
    if rng.random() < 0.3:
        column = column.take(pa.array(np.arange(len(column)), mask=rng.random(len(column)) < 0.1))
    return column[5:]


@pytest.mark.parametrize("seed", range(60))
def test_columns_of_any_kinds(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(list(KINDS), rng.integers(1, 4), replace=False).tolist()
    index, truth = KeyIndex(), {}
    for _ in range(2):
        keys = {kind: drawn(rng, kind) for kind in kinds}
        rows = zip(*(column.to_pylist() for column in keys.values()), strict=True)
        assert index.number(keys).tolist() == [truth.setdefault(row, len(truth)) for row in rows]
    assert key_values(index.table(), composite=True) == list(truth)


def test_columns_with_the_same_indices_count_once():
    indices = np.arange(ROWS) % 2000
    edges = [pa.DictionaryArray.from_arrays(indices, np.arange(2000) + n) for n in (0, 1)]
    assert row_codes(edges).span == 2000
    assert row_codes([edges[0], edges[1][::-1]]) is None
