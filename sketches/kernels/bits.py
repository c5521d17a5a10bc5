"""Machine instructions that Numba lacks, and integers of several words (lowest word first)."""

import numpy as np

from f0beam.sketches.kernels.jit import ONE, ZERO, Bytes, Ints, Word, Words, Words2, helper, kernel

GOLDEN = np.uint64(0x9E3779B97F4A7C15)

# These are only declared here. Their code is in `compiler.instructions`.


def trailing_zeros(word: Word) -> int:
    """64 for a word of zeros."""
    raise NotImplementedError


def bit_length(word: Word) -> int:
    raise NotImplementedError


def popcount(word: Word) -> int:
    raise NotImplementedError


def load_word(data: Bytes, position: int) -> Word:
    """The eight bytes from `data[position]`, little-endian."""
    raise NotImplementedError


def store_word(data: Bytes, position: int, word: Word) -> None:
    """Write eight bytes from `data[position]`, little-endian."""
    raise NotImplementedError


def copy_block(out: Bytes, to: int, data: Bytes, position: int) -> None:
    """Copy 64 bytes."""
    raise NotImplementedError


def prefetch(data: np.ndarray, position: int) -> None:
    """Ask for `data[position]` to be brought into the cache. Any position is harmless."""
    raise NotImplementedError


def match_bytes(data: Bytes, position: int, byte: np.uint8) -> Word:
    """A word whose bit i says whether `data[position + i]` is `byte`."""
    raise NotImplementedError


def bytes_under(data: Bytes, position: int, byte: np.uint8) -> Word:
    """As `match_bytes`, for those that are less than `byte`."""
    raise NotImplementedError


def has_word(words: Words, position: int, word: Word) -> bool:
    """Whether it is one of the eight from `words[position]`."""
    raise NotImplementedError


def xor_four(data: Words, to: int, a: int, b: int) -> None:
    """`data[to : to + 4] = data[a : a + 4] ^ data[b : b + 4]`."""
    raise NotImplementedError


@helper
def mix(word: Word) -> Word:
    """SplitMix64's output function."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@helper
def draw(key: Word, index: int) -> Word:
    """Word `index` of the random stream named `key`. All of f0beam's randomness comes from here."""
    return mix(key + np.uint64(index + 1) * GOLDEN)


@helper
def load_short(data: Bytes, start: int) -> Word:
    """`load_word`, with zeros past the end of the data."""
    if start + 8 <= len(data):
        return load_word(data, start)
    word = ZERO
    for i in range(min(len(data) - start, 7)):
        word |= np.uint64(data[start + i]) << np.uint64(8 * i)
    return word


@helper
def low_bits(count: int) -> Word:
    """A mask of the lowest `count` bits, for any count."""
    return ~ZERO if count >= 64 else (ONE << np.uint64(max(count, 0))) - ONE


@helper
def mask_below(block: Words, bound: Word) -> Word:
    """A mask of those of up to 64 words that are under `bound`."""
    mask = ZERO
    for i in range(len(block)):
        mask |= np.uint64(block[i] < bound) << np.uint64(i)
    return mask


@helper
def bit(rows: Words2, row: int, index: int) -> Word:
    return (rows[row, index >> 6] >> np.uint64(index & 63)) & ONE


@helper
def less(a: Words2, i: int, b: Words2, j: int, words: int) -> bool:
    w = words - 1
    while w > 0 and a[i, w] == b[j, w]:
        w -= 1
    return a[i, w] < b[j, w]


@helper
def equal(a: Words2, i: int, b: Words2, j: int, words: int) -> bool:
    difference = ZERO
    for w in range(words):
        difference |= a[i, w] ^ b[j, w]
    return difference == ZERO


@helper
def copy(to: Words2, i: int, source: Words2, j: int, words: int) -> None:
    for w in range(words):
        to[i, w] = source[j, w]


@helper
def xor(to: Words2, i: int, source: Words2, j: int, words: int) -> None:
    for w in range(words):
        to[i, w] ^= source[j, w]


@helper
def length(rows: Words2, row: int, words: int) -> int:
    """The bit length of a row."""
    w = words - 1
    while w > 0 and rows[row, w] == ZERO:
        w -= 1
    return 64 * w + bit_length(rows[row, w])


@helper
def window(rows: Words2, row: int, shift: int, words: int) -> Word:
    """The 64 bits of a row from bit `shift` up."""
    w, offset = shift >> 6, shift & 63
    if w >= words:
        return ZERO
    word = rows[row, w] >> np.uint64(offset)
    if offset and w + 1 < words:
        word |= rows[row, w + 1] << np.uint64(64 - offset)
    return word


@kernel
def bit_lengths(rows: Words2, out: Ints) -> None:
    for row in range(len(rows)):
        out[row] = length(rows, row, rows.shape[1])
