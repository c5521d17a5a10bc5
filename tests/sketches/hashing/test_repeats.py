"""Turning repeats away before they are hashed changes no sketch."""

import pickle

import numpy as np
import pyarrow as pa
import pytest

from f0beam.sketches.errors import F0Error
from f0beam.sketches.hashing.repeats import LEAST_ROWS, RecentValues, used_entries
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.state.array import FIRST, SketchArray
from f0beam.sketches.storage import codec
from f0beam.sketches.table import Recipe

ROWS = 6 * LEAST_ROWS


def sketched(columns, step, name="minimum"):
    array = SketchArray(Recipe.named(name, Parameters(0.05, 0.05, 0)).algorithm)
    for column in columns:
        for first in range(0, len(column), step):
            array.update(column[first : first + step])
    return next(codec.encode(array)), array.nulls


def agree(*columns, name="minimum"):
    """Short slices are hashed as they are."""
    return sketched(columns, ROWS // 2 + 1, name) == sketched(columns, LEAST_ROWS - 1, name)


@pytest.mark.parametrize("distinct", [1, 100, 3000, 10**6])
@pytest.mark.parametrize("nulls", [0, 0.3, 1])
def test_columns_of_every_width(distinct, nulls):
    rng = np.random.default_rng(distinct)
    numbers, mask = rng.integers(-distinct, distinct, ROWS), rng.random(ROWS) < nulls
    for dtype in ("i1", "u2", "i4", "i8", "u8", "f4", "f8", "M8[s]", "M8[D]", "m8[ms]", "?"):
        assert agree(pa.array(numbers.astype(dtype), mask=mask)), dtype
    texts = pa.array(numbers, mask=mask).cast(pa.string())
    assert agree(texts.dictionary_encode())
    assert agree(pa.array(numbers, mask=mask), name="bucketing")


def test_equal_words_of_two_types_are_two_values():
    ones = np.ones(ROWS, np.int64)
    assert agree(pa.array(ones, pa.timestamp("s")), pa.array(ones, pa.timestamp("ms")))
    assert agree(pa.array(-ones, pa.int8()), pa.array(255 * ones, pa.uint8()))


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"])
def test_a_narrow_range_at_either_end_or_the_middle_of_its_type(dtype):
    ends = np.iinfo(dtype)
    for middle in (ends.min, ends.max, (ends.min + ends.max) // 2):
        steps = (np.arange(ROWS) % 40 - 20).astype(dtype)
        assert agree(pa.array(np.array(middle, dtype) + steps)), middle


@pytest.mark.parametrize("dtype", ["i4", "i8"])
@pytest.mark.parametrize("far", [-32769, -32768, 32767, 32768, 65536, 2**31 - 8])
def test_one_value_at_the_edge_of_a_narrow_range_or_beyond_it(dtype, far):
    for row in (1, ROWS - 1):
        numbers = np.full(ROWS, 7, dtype)
        numbers[row] += far
        assert agree(pa.array(numbers))
        assert set(RecentValues().news(pa.array(numbers)).to_pylist()) == {7, 7 + far}


def test_only_the_entries_that_a_row_has_count():
    places = np.zeros(ROWS, np.int32)
    places[-1] = 2
    assert agree(pa.DictionaryArray.from_arrays(places, ["a", "unused", "last"]))
    assert agree(pa.DictionaryArray.from_arrays(places, [None, "unused", "last"]))


@pytest.mark.parametrize("row", [0, 8191, 8192, 16383, 16384, 39_999])
def test_an_entry_is_found_in_whichever_row_has_it(row):
    places = np.zeros(40_000, np.int32)
    places[row] = 1
    for entries in (["a", "rare"], ["a", "rare", "unused"]):
        column = pa.DictionaryArray.from_arrays(places, entries)
        assert used_entries(column).to_pylist() == ["a", "rare"]


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"])
def test_indices_of_every_type_with_nulls_over_an_unused_entry(dtype):
    last = min(np.iinfo(dtype).max, 40_000)
    places = np.ones(50_000, dtype)
    places[-2:] = 0, last
    indices = pa.array(places, mask=places == 1)
    column = pa.DictionaryArray.from_arrays(indices, np.arange(last + 1))
    assert used_entries(column[3:]).to_pylist() == [0, last]


@pytest.mark.parametrize("index", [-1, 2])
def test_an_index_outside_the_dictionary_is_refused(index):
    places = np.zeros(ROWS, np.int32)
    places[-1] = index
    with pytest.raises(F0Error, match="outside its dictionary"):
        used_entries(pa.DictionaryArray.from_arrays(places, ["a", "b"], safe=False))


@pytest.mark.parametrize("name", ["minimum", "bucketing", "estimation"])
@pytest.mark.parametrize("distinct", [5000, 40_000, 150_000, 400_000])
def test_a_long_column_whose_slots_suffice_grow_or_are_given_up(name, distinct):
    """Its last rows are new. Rows that come with their groups are all hashed."""
    rng = np.random.default_rng(distinct)
    numbers = rng.integers(-(2**63), 2**63, distinct)[rng.integers(0, distinct, 700_001)]
    numbers[-50:] = np.arange(50)
    algorithm = Recipe.named(name, Parameters(0.005, 0.05, 0)).algorithm
    plain = SketchArray(algorithm)
    plain.update(numbers, np.zeros(len(numbers), np.int64))
    for column in (numbers, pa.array(numbers), pa.chunked_array([numbers[:9], numbers[9:]])):
        sifted = SketchArray(algorithm)
        sifted.update(column)
        assert next(codec.encode(sifted)) == next(codec.encode(plain))


def test_registers_that_wait_as_bytes_are_in_every_view_of_the_sketch():
    algorithm = Recipe.named("estimation", Parameters(0.05, 0.05, 0)).algorithm
    waiting, plain = SketchArray(algorithm), SketchArray(algorithm)
    views = (
        lambda array: array,
        lambda array: pickle.loads(pickle.dumps(array)),
        lambda array: array.take(FIRST),
    )
    for step, view in enumerate(views * 2):
        for size in (50_000, 1):
            numbers = np.arange(size) + 10**6 * step + size
            waiting.update(numbers)
            plain.update(numbers, np.zeros(size, np.int64))
        assert next(codec.encode(view(waiting))) == next(codec.encode(plain))
