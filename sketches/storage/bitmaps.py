"""The entropy code of the compact profile (docs/format.md). Its model uses integers alone, so the
bytes are the same on every machine."""

import bisect
import functools
import itertools
from collections.abc import Iterable

import numpy as np

from f0beam.sketches.errors import CorruptSketch
from f0beam.sketches.kernels import bitmaps as kernels
from f0beam.sketches.kernels.bitmaps import CODE, LEVELS, PRECISION
from f0beam.sketches.kernels.jit import Bytes2, Ints, Ints2, Words2
from f0beam.sketches.kernels.runs import offsets

_ONE = 1 << 64
_ROOTS = (65536, 77936, 92682, 110218)  # 2^16 times the powers of the fourth root of 2
_STEPS = 256
_BELOW = 4 * (LEVELS - 1)  # the steps under the first, which the deeper levels take


@functools.cache
def _empty() -> list[int]:
    """2^64 times the chance that a cell is empty at each step, where its mean is 2^(step/4 − 21).
    Four steps double the mean, which squares that chance."""
    chances = [_ONE - (root << 27) for root in _ROOTS]
    while len(chances) < _STEPS:
        chances.append(chances[-4] ** 2 >> 64)
    return [_ONE] * _BELOW + chances


@functools.cache
def _expected() -> list[int]:
    """2^64 times the bits that a register has set, half way from each step to the next."""
    filled = [_ONE - chance for chance in _empty()]
    sums = [sum(filled[step : step + _BELOW + 1 : 4]) for step in range(_STEPS)]
    return [(a + b) // 2 for a, b in itertools.pairwise(sums)]


@functools.cache
def _model(empty: int) -> np.ndarray:
    """The cumulative frequencies of the 256 bytes of eight such cells. Each has at least 1."""
    room = (1 << PRECISION) - 256
    by_ones = [1 + (room * empty ** (8 - k) * (_ONE - empty) ** k >> 512) for k in range(9)]
    sizes = np.array([by_ones[byte.bit_count()] for byte in range(256)])
    sizes[0 if 2 * empty >= _ONE else 255] += (1 << PRECISION) - sizes.sum()
    return np.concatenate([[0], sizes.cumsum()])


@functools.lru_cache(maxsize=_STEPS)
def _models(step: int) -> tuple[Ints2, Bytes2]:
    """Of each level, and the decoder's guesses."""
    models = np.stack([_model(_empty()[_BELOW + step - 4 * level]) for level in range(LEVELS)])
    slots = np.arange(0, 1 << PRECISION, 64)
    return models, np.stack([model.searchsorted(slots, "right") - 1 for model in models]).astype(
        np.uint8
    )


def rows_of(codes: Words2, registers: int) -> tuple[Bytes2, Ints]:
    """A row of bits for each level, and how many are set in each."""
    rows, counts = np.zeros((LEVELS, registers // 8), np.uint8), np.zeros(LEVELS, np.int64)
    kernels.to_rows(codes, rows, counts)
    return rows, counts


def pack(codes: Words2, registers: int) -> bytes:
    """The step, the levels before which all is set and from which nothing is, and those between."""
    rows, counts = rows_of(codes, registers)
    step = bisect.bisect(_expected(), (int(counts.sum()) << 64) // registers)
    last = int(np.flatnonzero(counts)[-1]) + 1
    first = int(np.argmax(np.append(counts[:last], 0) < registers))
    out = np.empty(2 * rows.size + 8, np.uint8)
    at = kernels.encode(rows[first:last], _models(step)[0][first:last], out)
    return bytes([step, first, last]) + out[at:].tobytes()


def most_filled(data: bytes, registers: int) -> int:
    """The registers that a packed sketch may have filled, by its step, which tells about how many
    bits it has set."""
    step = data[0] if data else 0
    bits = _expected()[step] * registers >> 64 if step < _STEPS - 1 else registers
    return min(bits + 1, registers)


def unpack(stored: Iterable[bytes], registers: int) -> Words2:
    """The codes of the union of these sketches."""
    rows, full = np.zeros((LEVELS, registers // 8), np.uint8), 0
    declared = 0
    by_head: dict[bytes, list[bytes]] = {}
    for data in stored:
        by_head.setdefault(data[:3], []).append(data)
    for head, alike in by_head.items():
        step, first, last = head.ljust(3, b"\xff")
        models, guesses = _models(step)
        own = models[first:last], guesses[first:last], rows[first:last]
        joined = np.frombuffer(b"".join(alike), np.uint8)
        starts = offsets(np.fromiter(map(len, alike), np.int64))
        if not first <= last <= LEVELS or not kernels.decode(joined, starts, 3, *own):
            raise CorruptSketch("the sketch's registers break the rules of their code")
        full = max(full, first)
        declared += len(alike) * most_filled(head, registers)
    rows[:full] = 255
    bits = np.zeros((registers, 64), np.uint8)
    bits[:, :LEVELS] = np.unpackbits(rows, axis=1, bitorder="little").T
    bitmaps = np.packbits(bits, bitorder="little").view("<u8")
    filled = np.flatnonzero(bitmaps)
    if not 0 < len(filled) <= declared:
        raise CorruptSketch("the sketch's registers hold impossible values")
    return (CODE | filled.astype(np.uint64) << np.uint64(LEVELS) | bitmaps[filled])[:, None]
