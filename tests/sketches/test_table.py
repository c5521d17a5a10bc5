import collections
import itertools
import pickle
from fractions import Fraction
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from truth import SKETCHES, filled

from f0beam.sketches import Bits, Boxes, Estimation, IncompatibleSketches, Minimum, Range
from f0beam.sketches.hashing.arrays import arrow_column
from f0beam.sketches.hashing.lists import HashLists
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.rows import KeyedBatch, RowBatch
from f0beam.sketches.state.algorithm import Algorithm
from f0beam.sketches.state.keys import KeyIndex, key_values
from f0beam.sketches.storage import codec
from f0beam.sketches.table import Recipe, SketchTable, one_row_a_key


def table_like(sketch):
    return SketchTable(Recipe(sketch.name, sketch.parameters))


def batch(keys, *rows):
    return KeyedBatch(keys, RowBatch(*rows))


def contents(table):
    merged = {}
    for _, shard in table.shards(3):
        twin = SketchTable(shard.recipe)
        twin.merge(pickle.loads(pickle.dumps(shard)))
        for part in twin.finished(sketches=True):
            keys = (tuple(row.values()) for row in part.keys.to_pylist())
            merged |= dict(zip(keys, codec.encode(part.sketches), strict=True))
    return merged


@pytest.mark.parametrize("method", SKETCHES)
def test_skewed_composite_and_null_keys(method):
    rng, table, truth = (
        np.random.default_rng(0),
        table_like(method(0.3)),
        collections.defaultdict(list),
    )
    for _ in range(5):
        first = pa.array(np.minimum(rng.zipf(1.5, 9000), 60), mask=rng.random(9000) < 0.1)
        second, values = pa.array(rng.choice(["a", "", None], 9000)), rng.integers(0, 10**6, 9000)
        table.add(batch({"first": first, "second": second}, values))
        for *key, value in zip(first.to_pylist(), second.to_pylist(), values.tolist(), strict=True):
            truth[tuple(key)].append(value)
    assert contents(table) == {
        key: filled(method(0.3), values).to_bytes() for key, values in truth.items()
    }


@pytest.mark.parametrize("method", SKETCHES)
def test_keys_with_few_and_many_ranges(method):
    rng, universe, keys = np.random.default_rng(1), Bits(24), 6 if method is Estimation else 150
    table, truth = (
        table_like(method(1, universe=universe)),
        collections.defaultdict(list),
    )
    for _ in range(4):
        key, lo = np.minimum(rng.zipf(1.6, 400), keys), rng.integers(0, 10**6, 400)
        hi = lo + rng.integers(0, 300, 400)
        table.add(batch({"key": pa.array(key)}, Boxes(lo, hi), universe))
        for each, *ends in zip(key.tolist(), lo.tolist(), hi.tolist(), strict=True):
            truth[each,].append(Range(*ends))
    assert contents(table) == {
        key: filled(method(1, universe=universe), sets).to_bytes() for key, sets in truth.items()
    }


def test_few_sets_travel_as_they_are():
    table, lo = table_like(Minimum(universe=Bits(32))), np.arange(300_000) * 9999
    table.add(batch({"key": pa.array(np.arange(300_000) // 3)}, Boxes(lo, lo + 9000), Bits(32)))
    assert len(pickle.dumps(table)) < 100_000 * 200


def test_the_index_grows_and_ignores_width_and_encoding():
    index, values = KeyIndex(), np.random.default_rng(2).permutation(100_000)
    assert (index.number({"k": pa.array(values)}) == np.arange(100_000)).all()
    assert (
        index.number({"k": pa.array(values[::-1], pa.int32()).dictionary_encode()})
        == np.arange(100_000)[::-1]
    ).all()
    assert index.table()["k"].to_pylist() == values.tolist()
    with pytest.raises(IncompatibleSketches, match="integer here and text there"):
        index.number({"k": pa.array(["1"])})


def test_a_shared_key_is_compared_with_the_only_one_and_not_hashed_again():
    index = KeyIndex()
    index.number({"k": pa.array([1]), "j": pa.array(["a"])})
    with mock.patch.object(index, "fingerprints_of", side_effect=AssertionError):
        assert index.number({"k": pa.array([1]), "j": pa.array(["b", "a"])[1:]}).tolist() == [0]
    with pytest.raises(IncompatibleSketches, match="integer here and float there"):
        index.number({"k": pa.array([1.0]), "j": pa.array(["a"])})
    with pytest.raises(IncompatibleSketches, match="the keys differ"):
        index.number({"j": pa.array(["a"]), "k": pa.array([1])})
    assert index.number({"k": pa.array([1], pa.int8()), "j": pa.array(["a"])}).tolist() == [0]
    assert index.number({"k": pa.array([1]), "j": pa.array([None])}).tolist() == [1]


@pytest.mark.parametrize("others", [[2**63], [-1, 2**63], [2**70], [-(2**70), 2**64 - 1]])
def test_an_integer_key_is_one_key_whatever_type_holds_it(others):
    index = KeyIndex()
    numbers = [index.number({"k": arrow_column([1, other])}).tolist() for other in [5, *others]]
    assert numbers == [[0, place + 1] for place in range(len(numbers))]
    assert key_values(index.table()) == [1, 5, *others]


@pytest.mark.parametrize("method", SKETCHES)
def test_an_empty_set_merges_with_a_set_of_any_universe(method):
    def table(universe, **sizes):
        made = table_like(method(1, universe=universe))
        for key, size in sizes.items():
            made.add(batch({"k": pa.array([key])}, [Range(1, size)] if size else [], universe))
        return made

    for order in itertools.permutations([0, 1]):
        tables = table(Bits(8), a=3, b=0, c=0, e=1), table(Bits(9), a=0, b=2, d=0)
        merged = one_row_a_key([tables[place] for place in order])
        assert {each.parameters.universe: sorted(contents(each)) for each in merged} == {
            Bits(8): [("a",), ("c",), ("e",)],
            Bits(9): [("b",), ("d",)],
        }
    with pytest.raises(IncompatibleSketches, match="universe"):
        one_row_a_key([table(Bits(8), a=3), table(Bits(9), a=1)])


@pytest.mark.parametrize("lowest", [0, -(2**63), 2**63 - 500])
def test_small_integer_keys_are_numbered_as_any_others(lowest):
    codes = np.random.default_rng(0).integers(0, 500, 10_000)
    forms = pa.array(codes + lowest), pa.array(codes + lowest).dictionary_encode()
    order = {key: place for place, key in enumerate(dict.fromkeys([7, *codes.tolist()]))}
    for keys in forms:
        index = KeyIndex()
        index.number({"key": pa.array([lowest + 7])})
        assert index.number({"key": keys}).tolist() == [order[code] for code in codes.tolist()]
        assert key_values(index.table()) == [lowest + code for code in order]


@pytest.mark.parametrize("distinct", [50, 10**9])
def test_large_batches_in_which_keys_share_and_repeat_values(distinct):
    rng = np.random.default_rng(0)
    keys, values = rng.integers(0, 40, 700_000), rng.integers(0, distinct, 700_000)
    table = table_like(Minimum(0.01))
    for first in range(0, len(keys), 70_000):
        rows = slice(first, first + 70_000)
        table.add(batch({"key": pa.array(keys[rows])}, values[rows]))
    truth = {(k,): filled(Minimum(0.01), values[keys == k]).to_bytes() for k in range(40)}
    assert contents(table) == truth


@pytest.mark.parametrize("epsilon", [0.05, 0.25, 0.3, 0.999, 1.0])
def test_many_estimates_at_once_are_those_of_each(epsilon):
    """With limits that put an estimate or a bound on a whole number, a half, or a hair beside."""
    algorithm, rng = Algorithm.of("minimum", Parameters(epsilon)), np.random.default_rng(0)
    held, factor = algorithm.sizes.threshold - 1, 1 + Fraction(epsilon)
    sizes = [Fraction(2 * held + int(2**bits), 2) for bits in rng.uniform(2, 50, 300)]
    sizes += [Fraction(held << bits) for bits in range(1, 40)]
    aimed = [size * scale for size in sizes for scale in (1, factor, 1 / factor)]
    limits = [min(int((held << 63) / size), 2**63 - 2) + off for size in aimed for off in (0, 1)]
    limits += [held, 2**63 - 1, 2**64 - 1, *rng.integers(2**30, 2**63, 1000).tolist()]
    values = np.tile(np.arange(held, dtype=np.uint64), len(limits))[:, None]
    starts = held * np.arange(len(limits) + 1)
    lists = HashLists(starts, values, np.array(limits, np.uint64)[:, None])
    groups = rng.permutation(len(limits))
    expected = [algorithm.compute_est(lists, group) for group in groups.tolist()]
    assert algorithm.compute_ests(lists, groups) == expected
