"""Columns of unsigned integers of any size: uint64 arrays of (rows, words), low word first."""

from collections.abc import Iterable

import numpy as np

from f0beam.sketches.kernels import bits
from f0beam.sketches.kernels.jit import ONES, Floats, Ints, Words2


def count(bit_count: int) -> int:
    """The words that hold so many bits."""
    return max(1, (bit_count + 63) // 64)


def from_ints(values: Iterable[int], words: int) -> Words2:
    data = bytearray().join(value.to_bytes(8 * words, "little") for value in values)
    return np.frombuffer(data, np.uint64).reshape(-1, words)


def to_ints(rows: Words2) -> list[int]:
    if rows.shape[1] == 1:
        return rows[:, 0].tolist()
    return [int.from_bytes(row.tobytes(), "little") for row in rows]


def resize(rows: Words2, words: int) -> Words2:
    """The same integers in more words, or their low words."""
    if rows.shape[1] == words:
        return rows
    out = np.zeros((len(rows), words), np.uint64)
    out[:, : rows.shape[1]] = rows[:, :words]
    return out


def bit_length(rows: Words2) -> Ints:
    out = np.empty(len(rows), np.int64)
    bits.bit_lengths(np.ascontiguousarray(rows), out)
    return out


def masks(bit_counts: Ints, words: int) -> Words2:
    """2^b − 1 for each b."""
    within = np.clip(bit_counts[:, None] - 64 * np.arange(words), 0, 64).astype(np.uint64)
    return ~(ONES << within)  # NumPy shifts by 64 to 0


def less(a: Words2, b: Words2) -> np.ndarray:
    result = a[:, 0] < b[:, 0]
    for w in range(1, a.shape[1]):
        result = (a[:, w] < b[:, w]) | ((a[:, w] == b[:, w]) & result)
    return result


def contains(ascending: Words2, sought: Words2) -> np.ndarray:
    """Whether each of `sought` is among `ascending`, which has as many words."""
    if not len(ascending):
        return np.zeros(len(sought), bool)
    among, keys = _sortable(ascending), _sortable(sought)
    return np.asarray(among.take(among.searchsorted(keys), mode="clip") == keys)


def _sortable(rows: Words2) -> np.ndarray:
    """One item for each integer, which NumPy puts in their order."""
    if rows.shape[1] == 1:
        return rows[:, 0]
    return rows[:, ::-1].astype(">u8", order="C").view(f"S{8 * rows.shape[1]}")[:, 0]


def subtract(a: Words2, b: Words2) -> Words2:
    out = a - b
    for w in range(1, a.shape[1]):
        out[:, w] -= less(a[:, :w], b[:, :w])
    return out


def log2(rows: Words2, plus: int = 0) -> Floats:
    """log2(value + plus), which is -inf for 0."""
    with np.errstate(divide="ignore"):
        out = np.log2(rows[:, 0] + float(plus))
        for w in range(1, rows.shape[1]):
            if rows[:, w].any():
                out = np.logaddexp2(out, np.log2(rows[:, w].astype(float)) + 64 * w)
    return out


def exp2(exponents: Floats, words: int) -> Words2:
    """About 2^e for each e below 64·words, rounded up."""
    shift = np.maximum(np.floor(exponents).astype(np.int64) - 30, 0)
    mantissa = np.ceil(np.exp2(exponents - shift)).astype(np.uint64)[:, None]
    left = shift[:, None] - 64 * np.arange(words)
    amount = np.minimum(np.abs(left), 64).astype(np.uint64)
    return np.where(left >= 0, mantissa << amount, mantissa >> amount)


def to_bits(rows: Words2, bit_count: int) -> np.ndarray:
    """A 0/1 matrix with bit i of each row in column i."""
    data = np.ascontiguousarray(rows).view(np.uint8)
    return np.unpackbits(data, axis=1, count=bit_count, bitorder="little")


def from_bits(matrix: np.ndarray) -> Words2:
    packed = np.packbits(matrix, axis=1, bitorder="little")
    out = np.zeros((len(matrix), 8 * count(matrix.shape[1])), np.uint8)
    out[:, : packed.shape[1]] = packed
    return out.view(np.uint64)


def shifted(rows: Words2, bits: int, words: int) -> Words2:
    """Each integer times 2^bits, in so many words."""
    whole, rest = divmod(bits, 64)
    rows, out = resize(rows, words - whole), np.zeros((len(rows), words), np.uint64)
    out[:, whole:] = rows << np.uint64(rest)
    if rest:
        out[:, whole + 1 :] |= rows[:, :-1] >> np.uint64(64 - rest)
    return out


def parity(values: np.ndarray) -> np.ndarray:
    """Whether each word has an odd number of ones, as bytes."""
    for shift in (32, 16, 8, 4, 2, 1):
        values = values ^ values >> np.uint64(shift)
    return values.astype(np.uint8) & np.uint8(1)
