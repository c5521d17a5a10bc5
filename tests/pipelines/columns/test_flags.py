import numpy as np
import pyarrow as pa
import pytest

from f0beam.pipelines.columns import cells


@pytest.mark.parametrize("rows", [0, 1, 63, 64, 65, 1000])
@pytest.mark.parametrize("share", [0, 0.05, 0.5, 1])
def test_the_rows_of_flags_are_those_that_numpy_finds(rows, share):
    flags = np.random.default_rng(rows).random(2 * rows) < share
    for given in (flags[:rows], flags[1:], flags[::2]):
        assert cells.rows_where(given).tolist() == np.flatnonzero(given).tolist()


@pytest.mark.parametrize("entries", [1, 2, 31, 32, 33, 64, 500])
@pytest.mark.parametrize("used", [1, 32, 33, 500])
def test_each_row_gets_the_flag_of_its_entry(entries, used):
    rng = np.random.default_rng(entries)
    indices = rng.integers(0, min(entries, used), 2000)
    column = pa.DictionaryArray.from_arrays(indices, np.arange(entries))
    for flags in (rng.random(entries) < 0.5, np.ones(entries, bool), np.zeros(entries, bool)):
        assert cells.by_entry(column, flags).tolist() == flags[indices].tolist()


@pytest.mark.parametrize("index", [-1, 3, 40])
def test_an_index_outside_the_dictionary_has_no_flag(index):
    column = pa.DictionaryArray.from_arrays([0, index], [7, 8, 9], safe=False)
    with pytest.raises(IndexError):
        cells.by_entry(column, np.ones(3, bool))
