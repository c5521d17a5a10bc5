import contextlib
import functools
import operator
import random
import struct

import numpy as np
import pytest
from recipes import NAMES, make
from truth import ROOT, filled
from xxhash import xxh3_64_digest

from f0beam.sketches import (
    Bits,
    Bucketing,
    CorruptSketch,
    Estimation,
    F0Error,
    Minimum,
    Range,
    from_bytes,
    merge_bytes,
)
from f0beam.sketches.state.array import SketchArray
from f0beam.sketches.storage import codec

IDS = [f"{method.name}-{name}" for method, name in NAMES]


def golden(name):
    return (ROOT / "tests" / "golden" / "v1" / f"{name}.f0").read_bytes()


@pytest.mark.parametrize(("method", "name"), NAMES, ids=IDS)
def test_golden_sketches_open_and_merge_with_new_ones(method, name):
    old, new = golden(f"{method.name}-{name}"), make(method, name)
    assert new.to_bytes() == old
    assert (from_bytes(old) | new).estimate() == new.estimate()


def test_sizes_are_part_of_the_format():
    sizes = {
        (method.name, universe is None): [
            (s.threshold, s.repetitions)
            for s in (
                method(*a, universe=universe) for a in ((0.05, 0.05), (0.8, 0.2), (0.01, 1e-6))
            )
        ]
        for method in (Minimum, Bucketing, Estimation)
        for universe in (None, Bits(8))
    }
    assert sizes == {
        ("minimum", True): [(2111, 1), (9, 1), (255179, 1)],
        ("minimum", False): [(4036, 3), (28, 1), (60585, 33)],
        ("bucketing", True): [(3500, 1), (24, 1), (488982, 1)],
        ("bucketing", False): [(11289, 3), (146, 1), (189512, 33)],
        ("estimation", True): [(8192, 1), (1024, 1), (1048576, 1)],
        ("estimation", False): [(37218, 1), (2410, 1), (5158096, 1)],
    }


def test_the_layout_is_as_documented():
    data = filled(Minimum(), [1]).to_bytes()
    header = struct.pack("<4s4BddQ3I", b"F0SK", 1, 0, 0, 0, 0.05, 0.05, 0, 2111, 1, 7) + b"integer"
    body = header + struct.pack("<HIQ", 8, 2, 405753591161026837)
    assert data == body + xxh3_64_digest(body)


@pytest.mark.parametrize("name", IDS)
def test_truncated_or_altered_bytes_are_refused(name):
    data, rng = golden(name), random.Random(name)
    for size in {*range(60), *rng.sample(range(len(data)), 30)} - {len(data)}:
        with pytest.raises(CorruptSketch):
            from_bytes(data[:size] if size < len(data) else data + b"\0")
        altered = bytearray(data)
        altered[size % len(data)] ^= 1 << rng.randrange(8)
        with pytest.raises(CorruptSketch):
            from_bytes(bytes(altered))


def test_a_newer_format_says_to_upgrade():
    with pytest.raises(CorruptSketch, match=r"version 3.*upgrade"):
        from_bytes(b"F0SK\x03" + golden("minimum-text")[5:])


def mutate(rng, data):
    data = bytearray(data)
    for _ in range(rng.randrange(1, 4)):
        at = rng.randrange(min(len(data), rng.choice((140, len(data)))) or 1)
        data[at : at + rng.choice((1, 1, 1, 0, 4))] = rng.choice(
            (b"\xff", b"\0", b"9", b"", rng.randbytes(1), b"\xff" * 4)
        )
    return bytes(data)


@pytest.mark.parametrize("name", IDS)
def test_forged_bytes_give_a_sound_sketch_or_our_error(name):
    """With the checksum made right, so that every length and value is really checked."""
    data, rng, refused = golden(name), random.Random(name), 0
    for _ in range(120):
        body = mutate(rng, data[:-8])
        try:
            sketch = from_bytes(body + xxh3_64_digest(body))
        except F0Error:
            refused += 1
        else:
            assert from_bytes(sketch.to_bytes()).estimate() == sketch.estimate()
    assert refused


@pytest.mark.parametrize("name", IDS)
def test_a_forged_sketch_among_sound_ones_is_read_as_it_is_alone(name):
    """They are parsed end to end, so a wrong length must not reach into the next."""
    data, rng = golden(name), random.Random(name)
    for _ in range(40):
        body = mutate(rng, data[:-8])
        forged = body + xxh3_64_digest(body)
        try:
            expected = from_bytes(data) | from_bytes(forged)
        except F0Error:
            with pytest.raises(F0Error):
                merge_bytes([data, forged, data])
        else:
            assert merge_bytes([data, forged, data]) == expected


@pytest.mark.parametrize("block", [1, 300, 1 << 19])
@pytest.mark.parametrize("method", [Minimum, Bucketing])
def test_sketches_whose_values_differ_in_width_are_read_together(method, block, monkeypatch):
    monkeypatch.setattr(codec, "_BLOCK", block)
    rng, universe = random.Random(0), Bits(200)
    sets = [[Range(7, 6 + rng.choice((1, 9, 1 << 70, 1 << 190)))] * (i % 5 > 0) for i in range(30)]
    sketches = [filled(method(0.8, universe=universe), own) for own in sets]
    (run,) = codec.runs([sketch.to_bytes() for sketch in sketches])
    array = SketchArray(run.algorithm, 12)
    codec.decode(array, run, np.arange(30) % 12)
    unions = [functools.reduce(operator.or_, sketches[group::12]) for group in range(12)]
    assert list(codec.encode(array)) == [union.to_bytes() for union in unions]


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("size", [0, 1, 5, 900])
def test_forged_theta_bytes_give_a_sound_sketch_or_our_error(size, compressed):
    data, rng, sketches = (
        filled(Minimum(0.5), range(size)).to_theta(compressed),
        random.Random(size),
        [],
    )
    for _ in range(300):
        with contextlib.suppress(F0Error):
            sketches.append(Minimum.from_theta(mutate(rng, data), 0.5))
    assert len(sketches) < 300
    assert all(from_bytes(sketch.to_bytes()).estimate() == sketch.estimate() for sketch in sketches)
