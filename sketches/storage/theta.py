"""Apache DataSketches' compact theta format, written in serial version 3 or 4, and read in 1 to
4."""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from f0beam.sketches.errors import CorruptSketch, F0Error, IncompatibleSketches
from f0beam.sketches.hashing.elements import hash_column, murmur_seed
from f0beam.sketches.hashing.lists import HashLists
from f0beam.sketches.kernels import murmur, words
from f0beam.sketches.kernels.jit import ONES, Words
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.state.algorithm import Algorithm
from f0beam.sketches.state.array import SketchArray

_MAX_THETA = 2**63 - 1
_PREAMBLE = struct.Struct(
    "<6BH"
)  # longs, version, family, entry bits, count bytes, flags, seed hash
_COMPACT, _USUAL_FLAGS, _BIG_ENDIAN, _EMPTY = 3, 0x1A, 1, 4
WIDE_INTEGERS = (
    "integers from 2^63 up were counted, which DataSketches hashes as negative ones: "
    "a union with its own sketches would count those twice"
)
_BAD_PREAMBLE = "the theta sketch's preamble is not valid"
_PART = 1 << 18  # hashes
_KINDS = ("integer", "float", "text", "bytes")


def _seed_hash(seed: int) -> int:
    """The low 16 bits of Murmur's first word over the seed, with seed 0."""
    return int(murmur.whole_hash(np.array([murmur_seed(seed)]), np.zeros(1, np.uint64))[0]) & 0xFFFF


def export(array: SketchArray, compressed: bool) -> bytes:
    if array.algorithm.family != "ideal":
        raise F0Error("only a sketch of elements with the tight profile is a theta sketch")
    seed, lists = array.algorithm.parameters.seed, array.lists()
    hashes, theta = lists.at(0)[:, 0], lists.limit(0) or _MAX_THETA
    if array.kind in ("text", "bytes"):  # DataSketches ignores the empty string
        hashes = hashes[hashes != hash_column([b""], murmur_seed(seed)).hashes[0]]
    hashes = hashes[hashes > 0]
    estimating = theta < _MAX_THETA
    stored_theta = struct.pack("<Q", theta) if estimating else b""

    def preamble(longs: int, version: int, bits: int = 0, size: int = 0, flags: int = 0) -> bytes:
        return _PREAMBLE.pack(
            longs, version, _COMPACT, bits, size, _USUAL_FLAGS | flags, _seed_hash(seed)
        )

    if not estimating and len(hashes) <= 1:
        return preamble(1, 3, flags=0 if len(hashes) else _EMPTY) + hashes.tobytes()
    if not compressed or not len(hashes):
        counts = struct.pack("<II", len(hashes), 0)
        return preamble(2 + estimating, 3) + counts + stored_theta + hashes.tobytes()
    gaps = np.diff(hashes, prepend=np.uint64(0))
    bits, size = int(gaps.max()).bit_length(), (len(hashes).bit_length() + 7) // 8
    packed = np.packbits(words.to_bits(gaps[:, None], bits)[:, ::-1]).tobytes()
    return (
        preamble(1 + estimating, 4, bits, size)
        + stored_theta
        + len(hashes).to_bytes(size, "little")
        + packed
    )


class _Preamble(NamedTuple):
    """So many `hashes`, under θ, follow from the byte `at`. With fewer than 64 `bits` each, they
    are stored as their gaps."""

    hashes: int
    theta: int
    at: int
    bits: int = 64


def _parse(data: bytes, seed: int, wanted: int) -> tuple[Words, int]:
    """The smallest hashes, up to so many, and θ."""
    count, theta, at, bits = _preamble(data, seed)
    if len(data) < at + (count * bits + 7) // 8:  # more is padding
        raise CorruptSketch("the theta sketch is truncated, or its count is wrong")
    if bits < 64:
        parts = _summed_gaps(np.frombuffer(data, np.uint8, offset=at), count, bits)
    else:
        parts = iter([np.sort(np.frombuffer(data, "<u8", count, at))])
    return _smallest(parts, theta, wanted), theta


def _preamble(data: bytes, seed: int) -> _Preamble:
    if len(data) < 8:
        raise CorruptSketch("the theta sketch is truncated")
    longs, version, family, bits, size, flags, seed_hash = _PREAMBLE.unpack_from(data)
    if family != _COMPACT or not 1 <= version <= 4 or (version > 2 and flags & _BIG_ENDIAN):
        raise CorruptSketch(
            f"this is not a compact theta sketch of serial version 1 to 4 (it says family "
            f"{family}, version {version})"
        )
    if flags & _EMPTY and version == 3:
        if longs not in (1, 2, 3) or len(data) < 8 * longs or any(data[8 : min(12, 8 * longs)]):
            raise CorruptSketch("the theta sketch says that it is empty, but holds more")
        return _Preamble(0, _MAX_THETA, 8 * longs)
    if version > 1 and seed_hash != _seed_hash(seed):  # version 1 does not say
        raise IncompatibleSketches(
            f"the theta sketch was not made with DataSketches' seed {9001 + seed}"
        )
    if version == 4:
        return _compressed_preamble(data, longs, bits, size)
    return _plain_preamble(data, 3 if version == 1 else longs, version)


def _plain_preamble(data: bytes, longs: int, version: int) -> _Preamble:
    if not 1 <= longs <= 3:
        raise CorruptSketch(_BAD_PREAMBLE)
    count = int(version == 3) if longs == 1 else int.from_bytes(data[8:12], "little")
    theta = int.from_bytes(data[16:24], "little") if longs == 3 else _MAX_THETA
    return _Preamble(count, theta, 8 * longs)


def _compressed_preamble(data: bytes, longs: int, bits: int, count_bytes: int) -> _Preamble:
    if not (1 <= longs <= 2 and 1 <= bits <= 63 and 1 <= count_bytes <= 4):
        raise CorruptSketch(_BAD_PREAMBLE)
    at = 8 * longs + count_bytes
    theta = int.from_bytes(data[8:16], "little") if longs == 2 else _MAX_THETA
    return _Preamble(int.from_bytes(data[8 * longs : at], "little"), theta, at, bits)


def _smallest(parts: Iterator[Words], theta: int, wanted: int) -> Words:
    """The first hashes. All the others must ascend too, and stay under θ."""
    problem = "the theta sketch holds repeated hashes, or hashes outside (0, θ)"
    kept, last = np.empty(0, np.uint64), np.zeros(1, np.uint64)
    for part in parts:
        ordered = np.concatenate([last, part])
        if (ordered[1:] <= ordered[:-1]).any():
            raise CorruptSketch(problem)
        if len(kept) < wanted:
            kept = np.concatenate([kept, part[: wanted - len(kept)]])
        last = ordered[-1:]
    if not int(last[0]) < theta <= _MAX_THETA:
        raise CorruptSketch(problem)
    return kept


def _summed_gaps(packed: np.ndarray, count: int, bits: int) -> Iterator[Words]:
    """The hashes of serial version 4, a part at a time: a gap of one bit becomes a whole word."""
    last = np.uint64(0)
    for first in range(0, count, _PART):
        size = min(_PART, count - first)
        gaps = np.unpackbits(packed[first * bits // 8 :][: _PART * bits // 8], count=size * bits)
        hashes = last + words.from_bits(gaps.reshape(size, bits)[:, ::-1])[:, 0].cumsum()
        last = hashes[-1]
        yield hashes


def load(
    data: bytes,
    epsilon: float | None,
    delta: float,
    seed: int,
    kind: str | None,
) -> SketchArray:
    if kind not in (None, *_KINDS):
        raise F0Error(f"a theta sketch holds one of {', '.join(_KINDS)}, not {kind!r}")

    def sized_for(accuracy: float) -> Algorithm:
        return Algorithm.of("minimum", Parameters(accuracy, delta, seed))

    algorithm = sized_for(0.05 if epsilon is None else epsilon)
    hashes, theta = _parse(bytes(data), seed, algorithm.sizes.threshold)
    if theta < _MAX_THETA and len(hashes) < algorithm.sizes.threshold - 1:
        steps = range(math.ceil(100 * algorithm.parameters.epsilon), 101)
        best = next(
            (s / 100 for s in steps if sized_for(s / 100).sizes.threshold <= len(hashes) + 1), None
        )
        if epsilon is not None and epsilon < 1:
            raise IncompatibleSketches(
                f"the theta sketch keeps {len(hashes)} hashes, and epsilon "
                f"{algorithm.parameters.epsilon} needs {algorithm.sizes.threshold - 1}"
                + (f": use epsilon {best or 1}")
            )
        algorithm = sized_for(best or 1)  # at 1, a list may be short
    array = SketchArray(algorithm, kind=(kind or "") if len(hashes) or theta < _MAX_THETA else "")
    limit = np.array([[theta if theta < _MAX_THETA else ONES]], np.uint64)
    array.values.add_lists(
        np.zeros(1, np.int64), HashLists(np.array([0, len(hashes)]), hashes[:, None], limit)
    )
    return array
