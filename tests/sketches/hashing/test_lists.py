"""Values that come in any order end as the sorted sets that Python makes of them."""

import random

import numpy as np
import pytest

from f0beam.sketches.hashing.lists import HashLists, PendingValues, no_limits
from f0beam.sketches.kernels import words

KEPT = 300


def smallest(lists):
    return lists.under(lists.nth(KEPT + 1))


def as_ints(values):
    return [int.from_bytes(row.tobytes(), "little") for row in values]


@pytest.mark.parametrize("bits", [9, 63, 130])
@pytest.mark.parametrize("seed", range(4))
def test_new_values_are_merged_with_those_held(bits, seed):
    rng = random.Random(seed)
    pending = PendingValues(smallest, no_limits(0))
    truth, limits = [], []
    for _ in range(40):
        if not truth or rng.random() < 0.15:
            truth.append(set())
            limits.append(1 << bits)
            pending.grow(len(truth))
        index = rng.randrange(len(truth))
        values = [rng.getrandbits(rng.choice([9, bits])) for _ in range(rng.choice([0, 3, 400]))]
        values += rng.sample(sorted(truth[index]), len(truth[index]) // 3)
        if rng.random() < 0.5:
            size = words.count(max(values, default=0).bit_length() + 1)
            pending.add(np.full(len(values), index), words.from_ints(values, size))
        else:
            limit = rng.choice([None, None, rng.getrandbits(bits) + 1])
            values = sorted({value for value in values if limit is None or value < limit})
            pending.add_ints(index, values, limit)
            limits[index] = min(limits[index], limit or 1 << bits)
        truth[index].update(values)
        if rng.random() < 0.5:
            lists = pending.settle()
            for index, members in enumerate(truth):
                expected = sorted(value for value in members if value < limits[index])
                assert as_ints(lists.at(index)) == expected[:KEPT]


def test_lists_that_are_shared_stay_as_they_were():
    shared = HashLists(np.array([0, 2, 3]), words.from_ints([2, 8, 5], 1), no_limits(2))
    pending = PendingValues(smallest, no_limits(0))
    pending.hold(shared)
    pending.add_ints(0, [1, 2, 3], 7)
    assert as_ints(pending.settle().values) == [1, 2, 3, 5]
    assert (shared.starts.tolist(), as_ints(shared.values)) == ([0, 2, 3], [2, 8, 5])
    assert shared.limit(0) is None


SPREADS = {
    "even": lambda rng, size: rng.integers(0, 2**63, size, np.uint64),
    "repeating": lambda rng, size: rng.integers(0, 400, size, np.uint64) << np.uint64(54),
    "small": lambda rng, size: rng.integers(0, 900, size, np.uint64),
    "skewed": lambda rng, size: (
        rng.integers(0, 2**64 - 1, size, np.uint64) >> rng.integers(0, 50, size, np.uint64)
    ),
}


@pytest.mark.parametrize("spread", SPREADS)
@pytest.mark.parametrize("size", [1, 2, 5, 33, 3000, 70_000])
def test_a_list_of_words_is_sorted_however_they_are_spread(spread, size):
    values = SPREADS[spread](np.random.default_rng(size), size)
    pending = PendingValues(lambda lists: lists, no_limits(1))
    pending.add(np.zeros(size, np.int64), values[:, None].copy())
    assert np.array_equal(pending.settle().values[:, 0], np.unique(values))


@pytest.mark.parametrize("spread", SPREADS)
@pytest.mark.parametrize("seed", range(3))
def test_no_value_that_counts_is_dropped_unsorted(spread, seed, monkeypatch):
    monkeypatch.setattr("f0beam.sketches.hashing.lists._MOST_BUFFERED", 2000 * 10**seed)
    rng, given = np.random.default_rng(seed), []
    pending = PendingValues(smallest, no_limits(0), capacity=KEPT + 1)
    for count in range(1, 25):
        pending.grow(count)
        size = rng.choice([10, 700, 20_000])
        given.append(((rng.random(size) ** 3 * count).astype(np.int64), SPREADS[spread](rng, size)))
        pending.add_many(*(part.copy() for part in given[-1]))
    ids, values = map(np.concatenate, zip(*given, strict=True))
    lists = pending.settle()
    for index in range(len(lists)):
        expected = np.unique(values[ids == index]).tolist()
        assert lists.at(index)[:, 0].tolist() == expected[:KEPT]
        assert lists.limit(index) == (expected[KEPT] if len(expected) > KEPT else None)
