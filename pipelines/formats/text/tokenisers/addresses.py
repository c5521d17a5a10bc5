"""The common forms of IP addresses, blocks and ranges. Python reads whatever these leave."""

import numpy as np

from f0beam.pipelines.formats.text.tokenisers.lines import (
    NEWLINE,
    at,
    is_digit,
    skip_blanks,
)
from f0beam.sketches.kernels.bits import load_word, low_bits, match_bytes, trailing_zeros
from f0beam.sketches.kernels.jit import (
    ONE,
    ZERO,
    Bytes,
    Ints,
    Word,
    Words2,
    helper,
    kernel,
    signed,
)

_HASH, _MINUS, _DOT, _SLASH, _COLON, _SEMICOLON = 35, 45, 46, 47, 58, 59


@helper
def _small(data: Bytes, position: int) -> tuple[int, int]:
    """(value, digits) of a number of 1 to 3 digits without a leading zero; else a value over 999.

    It has no branch: the lengths of the parts of addresses cannot be predicted.
    """
    word = load_word(data, position) ^ np.uint64(0x30303030)
    others = ((word + np.uint64(0x76767676)) | word) & np.uint64(0x80808080)
    digits = min(trailing_zeros(others) >> 3, 4)
    kept = signed(word << np.uint64(8 * ((3 - digits) & 7)))
    value = 100 * (kept & 255) + 10 * (kept >> 8 & 255) + (kept >> 16 & 255)
    wrong = (digits == 0) | (digits == 4) | ((digits > 1) & (word & np.uint64(255) == ZERO))
    return value + 1000 * signed(wrong), digits


@helper
def _ipv4(data: Bytes, position: int) -> tuple[int, int]:
    """(address, the position after it), or a negative address."""
    address, wrong = 0, False
    for part in range(4):
        value, digits = _small(data, position)
        wrong |= (value > 255) | ((part < 3) & (at(data, position + digits) != _DOT))
        address, position = address << 8 | value, position + digits + 1
    return -1 if wrong else address, position - 1


@helper
def _ends(data: Bytes, position: int) -> bool:
    byte = at(data, skip_blanks(data, position))
    return (byte == NEWLINE) | (byte == _HASH) | (byte == _SEMICOLON)


@kernel
def read_ipv4(
    data: Bytes, size: int, lo: Words2, hi: Words2, starts: Ints, others: Ints
) -> tuple[int, int]:
    """Write each range, and where its line `starts`. Returns (ranges, others): the starts of the
    lines that are neither IPv4, blank nor comments."""
    count = skipped = line = 0
    for base in range(0, size, 64):
        ends = match_bytes(data, base, np.uint8(NEWLINE)) & low_bits(size - base)
        while ends:
            first, position = _ipv4(data, skip_blanks(data, line))
            last = first
            if first >= 0 and at(data, position) == _SLASH:
                prefix, digits = _small(data, position + 1)
                free = signed(low_bits(32 - prefix))
                first, last = first & ~free, first | free if prefix <= 32 else -1
                position += 1 + digits
            elif first >= 0 and at(data, skip_blanks(data, position)) == _MINUS:
                last, position = _ipv4(data, skip_blanks(data, skip_blanks(data, position) + 1))
            if 0 <= first <= last and _ends(data, position):
                lo[np.uint64(count), 0], hi[np.uint64(count), 0] = first, last
                starts[np.uint64(count)] = line
                count += 1
            elif not _ends(data, line):
                others[skipped] = line
                skipped += 1
            line = base + trailing_zeros(ends) + 1
            ends &= ends - ONE
    return count, skipped


@helper
def _ipv6(data: Bytes, position: int) -> tuple[Word, Word, int]:
    """(high word, low word, the position after the address or -1)."""
    high = low = head_high = head_low = ZERO
    groups, gap = 0, -1
    if at(data, position) == _COLON:
        if at(data, position + 1) != _COLON:
            return high, low, -1
        position, gap = position + 2, 0
    while groups < 8:
        value = digits = 0
        while digits < 4:
            byte = at(data, position + digits)
            if not (is_digit(byte) or 97 <= byte | 32 <= 102):
                break
            value, digits = value << 4 | (byte & 15) + 9 * (byte >> 6), digits + 1
        if not digits:
            if gap != groups:
                return high, low, -1
            break
        if gap < 0:
            placed = np.uint64(value) << np.uint64(48 - 16 * (groups & 3))
            head_high, head_low = (
                head_high | (placed if groups < 4 else ZERO),
                head_low | (ZERO if groups < 4 else placed),
            )
        else:
            high, low = (
                high << np.uint64(16) | low >> np.uint64(48),
                low << np.uint64(16) | np.uint64(value),
            )
        position, groups = position + digits, groups + 1
        if groups == 8 or at(data, position) != _COLON:
            break
        position += 1
        if at(data, position) == _COLON and gap < 0:
            position, gap = position + 1, groups
    return high | head_high, low | head_low, position if (groups == 8) == (gap < 0) else -1


@kernel
def read_ipv6(data: Bytes, lines: Ints, lo: Words2, hi: Words2, starts: Ints) -> tuple[int, int]:
    """As `read_ipv4`, for the lines that start at `lines`. The others move to its front."""
    count = skipped = 0
    for i in range(len(lines)):
        high, low, position = _ipv6(data, skip_blanks(data, lines[i]))
        prefix = 128
        if position >= 0 and at(data, position) == _SLASH:
            prefix, digits = _small(data, position + 1)
            position += 1 + digits
        if position >= 0 and prefix <= 128 and _ends(data, position):
            lo[count, 0], hi[count, 0] = low & ~low_bits(128 - prefix), low | low_bits(128 - prefix)
            lo[count, 1], hi[count, 1] = high & ~low_bits(64 - prefix), high | low_bits(64 - prefix)
            starts[count] = lines[i]
            count += 1
        else:
            lines[skipped] = lines[i]
            skipped += 1
    return count, skipped
