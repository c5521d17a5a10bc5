"""The compact profile: its bytes, its guarantee and its decoder."""

import pickle
import random

import datasketches
import numpy as np
import pytest
import xxhash
from truth import ROOT, filled, stored

from f0beam.sketches import (
    Bits,
    CorruptSketch,
    Estimation,
    F0Error,
    IncompatibleSketches,
    Minimum,
    from_bytes,
    merge_bytes,
)
from f0beam.sketches.hashing.elements import hash_column, murmur_seed
from f0beam.sketches.sizing import bitmaps
from f0beam.sketches.sketch import array_of

GOLDEN = {
    "empty": ({}, []),
    "listed": ({}, ["a", "b"]),
    "few": ({}, range(100)),
    "integers": ({}, range(1_000_000)),
    "tuples": ({"epsilon": 0.2, "delta": 0.001, "seed": 7}, [(n, "x") for n in range(3000)]),
}


def compact(values=(), **options):
    return filled(Estimation(profile="compact", **options), values)


@pytest.mark.parametrize("name", GOLDEN)
def test_the_bytes_never_change(name):
    data = (ROOT / "tests" / "golden" / "v2" / f"compact-{name}.f0").read_bytes()
    sketch = compact(GOLDEN[name][1], **GOLDEN[name][0])
    assert sketch.to_bytes() == data == from_bytes(data).to_bytes() and data[4] == 2
    assert (
        from_bytes(data).estimate() == sketch.estimate()
        and pickle.loads(pickle.dumps(sketch)) == sketch
    )


@pytest.mark.parametrize("size", [5, 30, 700, 200_000])
def test_the_registers_are_those_of_a_plain_loop_however_they_were_filled(size):
    values = np.random.default_rng(size).integers(0, 2**62, size)
    whole = compact(values)
    parts = [
        compact(part) for part in np.array_split(np.concatenate([values[::-1], values[::3]]), 40)
    ]
    assert merge_bytes(part.to_bytes() for part in parts) == whole == whole | parts[0]
    truth, algorithm = {}, array_of(whole).algorithm
    for value in hash_column(values, murmur_seed(0)).hashes.tolist():
        level = min(63 - value.bit_length(), 42)
        register = (value << level + 2) % 2**64 // 2**32 * whole.threshold >> 32
        truth[register] = truth.get(register, 0) | 1 << level
    assert whole.estimate().exact == (size < algorithm.list_threshold)
    if size >= algorithm.list_threshold:
        assert array_of(whole).lists().values[:, 0].tolist() == [
            1 << 63 | r << 43 | truth[r] for r in sorted(truth)
        ]


SIZES = {  # which stored sketches rely on
    (0.05, 0.05): (1336, 9),
    (0.1, 0.01): (504, 22),
    (0.1, 0.004): (584, 44),
    (0.047, 0.0014): (2928, 112),
    (0.03, 0.001): (7392, 138),
    (0.012, 0.0016): (42528, 253),
    (0.0061, 0.00011): (225000, 1155),
    (0.2, 1e-9): (560, 96),
    (0.5, 0.05): (24, 9),
    (0.038, 0.72): (704, 9),
    (1, 0.5): (8, 8),
}


def check_every_count(epsilon, delta, last):
    """In runs of counts, as long as one bound covers them."""
    (registers, first), step = SIZES[epsilon, delta], 0
    while first <= last:
        if bitmaps.failure(registers, first, epsilon, first + step) <= delta:
            first += step + 1
            step += 1 + step // 8
        else:
            assert step, f"the bound fails at {first}"
            step = 3 * step // 4


@pytest.mark.parametrize(("epsilon", "delta"), SIZES)
def test_the_bound_holds_at_every_small_count(epsilon, delta):
    assert bitmaps.sizes(epsilon, delta) == SIZES[epsilon, delta]
    check_every_count(epsilon, delta, 12 / epsilon)
    registers, listed = SIZES[epsilon, delta]
    counts = np.geomspace(listed, 2000 * registers, 100).round().astype(int).tolist()
    assert max(bitmaps.failure(registers, count, epsilon) for count in counts) <= delta


@pytest.mark.long
@pytest.mark.parametrize(("epsilon", "delta"), [(0.05, 0.05), (0.1, 0.004), (0.038, 0.72)])
def test_the_bound_holds_at_every_count_until_it_repeats(epsilon, delta):
    check_every_count(epsilon, delta, 64 * SIZES[epsilon, delta][0])


@pytest.mark.parametrize(("registers", "members"), [(64, 12), (584, 54), (2928, 133)])
def test_collisions_are_no_likelier_than_their_bound(registers, members):
    rng, shape = np.random.default_rng(members), (40_000, members)
    cells = np.sort(rng.geometric(0.5, shape) * registers + rng.integers(0, registers, shape))
    lost = (cells[:, 1:] == cells[:, :-1]).sum(axis=1)
    for least in range(1, 6):
        bound = bitmaps._colliding_sharply(registers, members, least)
        assert (lost >= least).mean() <= bound + 3 * (bound / len(lost)) ** 0.5


@pytest.mark.parametrize("size", [12, 20, 41, 150, 1500, 6000, 40_000])
def test_estimates_fail_no_more_often_than_the_bound_says(size):
    values = np.arange(size)
    found = np.array([compact(values, seed=seed).estimate().value for seed in range(300)])
    bound = bitmaps.failure(compact().threshold, size, 0.05)
    assert ((found > size * 1.05) | (found < size / 1.05)).mean() <= bound + 3 * (
        bound / 300
    ) ** 0.5
    assert abs(found.mean() / size - 1) < 0.005


@pytest.mark.parametrize("size,most", [(100, 1.5), (1000, 1), (10_000, 1), (100_000, 0.8)])
def test_it_is_smaller_than_cpc(size, most):
    cpc = datasketches.cpc_sketch(11)
    for value in range(size):
        cpc.update(value)
    union = datasketches.cpc_union(11)
    union.update(cpc)
    assert len(compact(range(size)).to_bytes()) <= most * len(union.get_result().serialize())


def test_damage_is_refused_and_forgery_is_harmless():
    rng, outcomes = random.Random(0), set()
    for data in (compact(range(size), seed=3).to_bytes() for size in (3, 90, 50_000)):
        for size in range(len(data)):
            altered = bytearray(data)
            altered[size] ^= 1 << rng.randrange(8)
            for damaged in (data[:size], bytes(altered)):
                with pytest.raises(CorruptSketch):
                    from_bytes(damaged)
            for body in (data[:size], bytes(altered[:-8]), data[: size % 16] + rng.randbytes(40)):
                try:
                    sketch = from_bytes(body + xxhash.xxh3_64_digest(body))
                except CorruptSketch:
                    outcomes.add("refused")
                    continue
                estimate = sketch.estimate()
                assert (
                    from_bytes(sketch.to_bytes()) == sketch
                    and estimate.lower <= estimate.value <= estimate.upper
                )
                outcomes.add("read")
    assert outcomes == {"refused", "read"}


def test_what_it_cannot_do_is_refused():
    for other, why in ((compact(epsilon=0.1), "cannot be folded"), (Estimation(), "profile")):
        with pytest.raises(IncompatibleSketches, match=why):
            compact().merge(other)
    for make in (
        lambda: Minimum(profile="compact"),
        lambda: compact(universe=Bits(8)),
        lambda: compact(epsilon=0.0005),
    ):
        with pytest.raises(F0Error, match="compact"):
            make()


def test_keys_are_counted_saved_merged_and_inspected(f0):
    f0.file("a.csv", "k,v\n" + "".join(f"{int(n**0.25)},{n}\n" for n in range(30_000)))
    words = "count", "a.csv", "--column", "v", "--profile", "compact", "--split-bytes", 50_000
    rows = f0.rows(*words, "--by", "k", "--save", "keys.parquet")
    assert f0.rows("merge", "keys.parquet") == rows and rows[0]["sketch"] == "estimation"
    assert f0.rows("merge", "keys.parquet", "--total", "--save", "merged.parquet") == f0.rows(
        *words, "--save", "whole.parquet"
    )
    assert stored("merged.parquet") == stored("whole.parquet")
    (row,) = f0.rows("inspect", "whole.parquet")
    assert (row["format"], row["profile"], row["bytes"]) == (
        2,
        "compact",
        len(compact(map(str, range(30_000))).to_bytes()),
    )
