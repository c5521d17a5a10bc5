import datetime as dt
from decimal import Decimal

import mmh3
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import SKETCHES, filled, state, trimmed

from f0beam.sketches import Bucketing, Estimation, F0Error, Minimum
from f0beam.sketches.kernels import screen
from f0beam.sketches.kernels.murmur import hash_words

UTC = dt.UTC
ROUTES = {
    "integer": (
        [1, 0, 100],
        [np.array([1, 0, 100], t) for t in ("i1", "u2", ">i4", "u8")]
        + [pa.array([1, None, 0, 100], pa.int16())],
    ),
    "float": (
        [0.0, 1.5, float("nan")],
        [np.array([-0.0, 1.5, -np.nan], "f4"), pa.array([0.0, 1.5, float("nan")], pa.float32())],
    ),
    "text": (
        ["", "é", "a" * 40],
        [
            np.array(["", "é", "a" * 40]),
            *(
                pa.array(["x", "", None, "é", "a" * 40], t)[1:]
                for t in (pa.string(), pa.large_string(), pa.string_view())
            ),
            pa.array(["x", "", "é", None, "a" * 40]).dictionary_encode()[1:],
        ],
    ),
    "bytes": (
        [b"ab", b"\0\1"],
        [pa.array([b"ab", b"\0\1"], pa.binary(2)), [bytearray(b"ab"), b"\0\1"]],
    ),
    "boolean": ([True, False], [np.array([True, False]), pa.array([True, None, True, False])[1:]]),
    "date": (
        [dt.date(1969, 7, 20)],
        [np.array(["1969-07-20"], "M8[D]"), pa.array([dt.date(1969, 7, 20)], pa.date64())],
    ),
    "timestamp": (
        [dt.datetime(2020, 1, 1, 12), dt.datetime(9999, 1, 1)],
        [
            np.array(["2020-01-01T12", "9999-01-01", "NaT"], "M8[s]"),
            pa.array(
                [dt.datetime(2020, 1, 1, 12, tzinfo=UTC), dt.datetime(9999, 1, 1, tzinfo=UTC)],
                pa.timestamp("ms", "Asia/Tokyo"),
            ),
        ],
    ),
    "decimal": (
        [Decimal("1.5"), Decimal(0), Decimal("1e30")],
        [
            pa.array([Decimal("1.500"), Decimal(0), Decimal("1e30")], t)
            for t in (pa.decimal128(38, 3), pa.decimal256(60, 9))
        ],
    ),
    "(integer, text)": (
        [(1, "a"), (2, "b")],
        [
            pa.table({"x": [1, 2, None], "y": ["a", "b", "c"]}),
            pa.array([{"x": 1, "y": "a"}, {"x": 2, "y": "b"}]),
        ],
    ),
}


@pytest.mark.parametrize("method", SKETCHES)
@pytest.mark.parametrize("kind", ROUTES)
def test_every_route_gives_the_same_hash(method, kind):
    values, routes = ROUTES[kind]
    singly = method()
    for value in [*values, None, *values]:
        singly.add(value)
    assert (singly.value_kind, singly.estimate().value) == (kind, len(values))
    for route in routes:
        assert filled(method(), route) == singly, route


def murmur(data, seed=0):
    return mmh3.hash64(data, 9001 + seed, signed=False)[0] >> 1


@given(st.lists(st.binary(max_size=80), max_size=300), st.integers(0, 1000))
def test_bytes_hash_as_murmur_does(values, seed):
    for method in (Minimum, Bucketing):
        sketch = filled(method(0.5, seed=seed), pa.array(values, pa.binary()))
        assert state(sketch) == [trimmed(sketch, [murmur(value, seed) for value in values])]


@pytest.mark.parametrize("method", [Minimum, Bucketing])
def test_many_integers_hash_as_murmur_does(method):
    values = np.random.default_rng(0).integers(-(2**63), 2**63, 150_000).repeat(2)
    sketch = filled(method(), values)
    assert state(sketch) == [trimmed(sketch, [murmur(value.tobytes()) for value in values[::2]])]


@pytest.mark.parametrize("seed", [0, 8, 9001, 2**24 - 1, 2**30 - 1])
def test_the_screen_loses_no_hash(seed):
    values = np.random.default_rng(seed).integers(0, 2**64, 2_000_003, np.uint64)
    hashes, out, seed = np.empty_like(values), np.empty_like(values), np.uint64(seed)
    hash_words(values, seed, hashes)
    # A hash just under the bound is the easiest to lose, as is one near 0, where errors wrap.
    ordered = np.sort(hashes)
    for bound in (0, 2**62 - 1, *(ordered[rank] + np.uint64(1) for rank in (0, 9, 999, 99_999))):
        kept = screen.hash_words_below(values, seed, np.uint64(bound), out)
        assert np.array_equal(np.sort(out[:kept]), ordered[ordered < bound])
    for at in np.flatnonzero(hashes < 2**56):
        row = np.roll(values[at : at + 32], at % 32)
        kept = screen.hash_words_below(row, seed, hashes[at] + np.uint64(1), out)
        assert hashes[at] in out[:kept]


@pytest.mark.parametrize("longest", [0, 8, 9, 15, 16, 24, 25, 31, 32, 33])
def test_strings_of_like_length_skip_only_needless_steps(longest):
    rng = np.random.default_rng(longest)
    for shortest in (longest, max(longest - 3, 0)):
        values = [rng.bytes(size) for size in rng.integers(shortest, longest + 1, 200)]
        sketch = filled(Minimum(), pa.array(values, pa.binary()))
        assert state(sketch) == [trimmed(sketch, list(map(murmur, values)))]


def test_registers_hold_the_depth_of_their_smallest_hash():
    sketch, depths = filled(Estimation(0.2), np.arange(150_000)), {}
    spare = 25 - sketch.threshold.bit_length()
    for value in range(150_000):
        hashed = murmur(value.to_bytes(8, "little"))
        register = hashed % 2**24 >> spare
        depths[register] = min(depths.get(register, 99), (hashed >> 24).bit_length())
    assert list(sketch.to_bytes()[-8 - sketch.threshold : -8]) == [
        depths[r] + 1 for r in range(sketch.threshold)
    ]


def test_integers_of_any_size_stay_apart():
    values = [-1, 2**64 - 1, 2**63, -(2**63), 2**200, 2**200 + 1]
    assert filled(Minimum(), values).estimate().value == 6
    assert filled(Minimum(), np.array([2**64 - 1], "u8")) == filled(Minimum(), [2**64 - 1])


@pytest.mark.parametrize(
    "values",
    [
        [1, "1"],
        [1, 1.0],
        [True, 1],
        [(1,), (1, 2)],
        [{"a": 1}],
        ["\ud800"],
        "text",
        pa.array([[1]]),
    ],
)
def test_what_cannot_be_counted_is_refused(values):
    with pytest.raises(F0Error):
        Minimum().update(values)


@pytest.mark.parametrize("distinct", [1, 1000, 300_000])
def test_turning_repeats_away_changes_nothing(distinct):
    values = np.random.default_rng(0).integers(0, distinct, 1 << 21) * 2**40
    for make in (lambda: Minimum(0.01), Estimation, lambda: Estimation(profile="compact")):
        assert filled(make(), values) == filled(make(), np.unique(values))
