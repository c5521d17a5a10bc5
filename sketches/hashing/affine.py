"""Affine hashes of bit strings, each held as the list of the universe in order of hash value.

The z-th point of that list is x = Gz + c, and sketches store z. The default family draws an
invertible G, so z is the hash value. The paper's families, h(x) = Ax + b, get (G, c) by one
elimination.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from f0beam.sketches.errors import TooCostly
from f0beam.sketches.kernels import matrices, words
from f0beam.sketches.kernels.bits import draw
from f0beam.sketches.kernels.jit import Words, Words2, Words3
from f0beam.sketches.limits import MAX_DEPTH

# n − 64 random columns are independent with probability over 1 − 2^-64: they need no check.
_MARGIN = 64
_STREAMS = ("permutation", "toeplitz", "xor", "polynomial", "fingerprint", "sampling")


def stream(key: int | np.uint64, first: int, count: int) -> Words:
    """Words `first`, `first + 1`, … of the random stream named `key`."""
    return draw(np.uint64(key), np.arange(first, first + count))  # type: ignore[arg-type]


def stream_keys(purpose: str, seed: int, first: int, count: int) -> Words:
    """One independent stream for each repetition."""
    return stream(stream(seed, _STREAMS.index(purpose), 1)[0], first, count)


def random_bits(key: np.uint64, count: int) -> int:
    return int.from_bytes(stream(key, 0, words.count(count)).tobytes(), "little") % (1 << count)


class Matrices(NamedTuple):
    """Several repetitions' hashes, as `kernels.matrices` lays them out."""

    keys: Words
    rows: Words3
    columns: Words3


class Ordering(NamedTuple):
    """Bit j of z adds `points[j]` to x and `images[j]` to h(x); z = 0 is (`origin`, `least`)."""

    points: list[int]
    images: list[int]
    origin: int
    least: int


def toeplitz(bits: int, n: int, m: int) -> tuple[list[int], int]:
    """The columns of A, and b, from n + 2m − 1 random bits."""
    mask = (1 << m) - 1
    return [bits >> (m + v) & mask for v in range(n)], bits & mask


def dense_xor(bits: int, n: int, m: int) -> tuple[list[int], int]:
    """The columns of A, and b, from (n + 1)·m random bits."""
    mask = (1 << m) - 1
    return [bits >> (m * (v + 1)) & mask for v in range(n)], bits & mask


def order(columns: list[int], offset: int) -> Ordering:
    """List the universe by h(x) = Ax + b. Points with equal hashes differ in z's lowest bits."""
    reduced: dict[int, tuple[int, int]] = {}  # (image, point) by the image's highest bit
    null = []

    def reduce(image: int, point: int) -> tuple[int, int]:
        for lead, (other_image, other_point) in reduced.items():
            if image >> lead & 1:
                image, point = image ^ other_image, point ^ other_point
        return image, point

    for v, column in enumerate(columns):
        image, point = reduce(column, 1 << v)
        if not image:
            null.append((0, point))
            continue
        lead = image.bit_length() - 1
        for other, (other_image, other_point) in reduced.items():
            if other_image >> lead & 1:
                reduced[other] = other_image ^ image, other_point ^ point
        reduced[lead] = image, point
    least, origin = reduce(offset, 0)
    basis = null + sorted(reduced.values())
    return Ordering([point for _, point in basis], [image for image, _ in basis], origin, least)


@dataclass(frozen=True)
class HashFamily:
    """The hashes of one seed, from `width` bits to `output` bits; one for each repetition."""

    name: str
    seed: int
    width: int
    output: int

    @property
    def bijective(self) -> bool:
        return self.name in ("ideal", "permutation")

    def needs_table(self, depth: int) -> bool:
        """Whether values of this many bits need all of G, and not only its first columns."""
        return not self.bijective or depth > self.width - _MARGIN

    def table_seconds(self) -> float:
        """The predicted time to make one repetition's table."""
        if self.width > MAX_DEPTH:
            return float("inf")
        compiled = self.width**2 * (2 + words.count(self.width)) * 1e-9
        return compiled if self.bijective else 1e-4 + compiled + self.width**2 * 1.5e-7

    def matrices(self, repetitions: range, table: bool) -> Matrices:
        if table and self.width > MAX_DEPTH:
            raise TooCostly(f"this needs a whole {self.width:,} × {self.width:,} hash matrix")
        return _matrices(self, repetitions, table)

    def hash_value(self, repetition: int, z: int) -> int:
        """h(x) of the z-th point."""
        if self.bijective:
            return z
        ordering = _ordering(self, repetition)
        value = ordering.least
        for j in range(z.bit_length()):
            value ^= ordering.images[j] * (z >> j & 1)
        return value

    def cell(self, repetition: int, limit: int) -> tuple[int, int]:
        """(level, size) of the largest cell {x: h(x) starts with `level` zeros} within `limit`."""
        depth = limit.bit_length() - 1
        level = self.output - self.hash_value(repetition, 1 << depth).bit_length() + 1
        inside = self.hash_value(repetition, 0).bit_length() <= self.output - level
        return level, 1 << depth if inside else 0

    def points(self, repetition: int, values: Words2) -> np.ndarray:
        """The points with these z, as 0/1 rows over the hashed bits."""
        depth = int(words.bit_length(values).max(initial=1))
        keys, rows, _ = self.matrices(range(repetition, repetition + 1), self.needs_table(depth))
        points = np.zeros((len(values), self.width), np.uint8)
        for slot in range(words.count(depth) + 1):
            column = (
                rows[0, :, slot]
                if rows.size
                else stream(stream(keys[0], slot, 1)[0], 0, self.width)
            )
            for point, value in zip(points, values, strict=True):
                point ^= words.parity(column & (value[slot - 1] if slot else np.uint64(1)))
        return points & 1


@functools.lru_cache(maxsize=1 << 14)
def _ordering(family: HashFamily, repetition: int) -> Ordering:
    n, m = family.width, family.output
    key = stream_keys(family.name, family.seed, repetition, 1)[0]
    if family.name == "toeplitz":
        return order(*toeplitz(random_bits(key, n + 2 * m - 1), n, m))
    return order(*dense_xor(random_bits(key, (n + 1) * m), n, m))


@functools.lru_cache(maxsize=64)
def _matrices(family: HashFamily, repetitions: range, table: bool) -> Matrices:
    """Built once in each process; no hash function ever travels with a sketch."""
    keys = stream_keys(family.name, family.seed, repetitions.start, len(repetitions))
    n = family.width if table else 0
    size = words.count(n)
    rows = np.zeros((len(keys), n, size + 1), np.uint64)
    columns = np.zeros((len(keys), n + 1, size), np.uint64)
    if table:
        for at, repetition in enumerate(() if family.bijective else repetitions):
            ordering = _ordering(family, repetition)
            vectors = words.to_bits(words.from_ints([ordering.origin, *ordering.points], size), n)
            rows[at, :, 0], rows[at, :, 1:] = vectors[0], words.from_bits(vectors[1:].T)
        matrices.invert(keys, rows, columns, np.empty_like(columns[0]), not family.bijective)
    return Matrices(keys, rows, columns)
