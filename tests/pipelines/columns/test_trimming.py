"""Cells lose the blanks around them, and a column that has none is not copied."""

import itertools

import pyarrow as pa
import pytest

from f0beam.pipelines.columns import cells

CELLS = [None, "", " ", "a", "a b", " a", "a\t", "\u00a0a", "a\u3000", "é", "a\x1f", "\x00"]


@pytest.mark.parametrize("of", [pa.string(), pa.large_string()])
def test_every_slice_is_trimmed_as_by_python(of):
    for pair in itertools.product(CELLS, repeat=2):
        texts = ["x", *pair, "y"]
        expected = [(text or "").strip() or None for text in texts]
        for start, end in itertools.combinations_with_replacement(range(5), 2):
            assert cells.trimmed(pa.array(texts, of)[start:end]).to_pylist() == expected[start:end]


def test_a_column_without_blanks_is_not_copied():
    texts = pa.array(["2026-03-01 00:00:00", "7"])
    assert cells.trimmed(texts).buffers()[2].address == texts.buffers()[2].address
