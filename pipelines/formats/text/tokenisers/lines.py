"""Lines, and the small steps that every tokeniser takes."""

import numpy as np

from f0beam.sketches.kernels.bits import bytes_under, low_bits, match_bytes, popcount
from f0beam.sketches.kernels.jit import ZERO, Bytes, Const, helper, kernel, signed

TAB, NEWLINE, RETURN, SPACE, QUOTE = 9, 10, 13, 32, 34
PADDING = 128


@helper
def is_blank(byte: int) -> bool:
    return (byte == SPACE) | (byte == TAB)


@helper
def is_digit(byte: int) -> bool:
    return (byte >= 48) & (byte <= 57)


@helper
def at(data: Bytes, position: int) -> int:
    """`data[position]`, without the test for a negative index."""
    return signed(data[np.uint64(position)])


@helper
def skip_blanks(data: Bytes, position: int) -> int:
    while is_blank(at(data, position)):
        position += 1
    return position


@helper
def next_line(data: Bytes, position: int) -> int:
    while at(data, position) != NEWLINE:
        position += 1
    return position + 1


@kernel
def count_ends(data: Const[Bytes]) -> int:
    """The LFs. The data needs no padding."""
    lines, whole = 0, len(data) - len(data) % 64
    for base in range(0, whole, 64):
        lines += popcount(match_bytes(data, base, np.uint8(NEWLINE)))
    for position in range(whole, len(data)):
        lines += data[position] == NEWLINE
    return lines


@kernel
def has_pair(data: Const[Bytes], first: int, second: int) -> bool:
    """Whether these two bytes stand side by side. The data needs no padding."""
    found, whole = ZERO, max(len(data) - 1, 0) // 64 * 64
    for base in range(0, whole, 64):
        firsts = match_bytes(data, base, np.uint8(first))
        found |= firsts & match_bytes(data, base + 1, np.uint8(second))
    for position in range(whole, len(data) - 1):
        if data[position] == first and data[position + 1] == second:
            return True
    return found != ZERO


@kernel
def survey(data: Bytes, size: int) -> tuple[int, bool, bool, bool]:
    """(LFs, whether there is a CR, a NUL, a byte beyond ASCII)."""
    lines, returns, nuls, beyond = 0, ZERO, ZERO, ZERO
    for base in range(0, size, 64):
        live = low_bits(size - base)
        lines += popcount(match_bytes(data, base, np.uint8(NEWLINE)) & live)
        returns |= match_bytes(data, base, np.uint8(RETURN)) & live
        nuls |= match_bytes(data, base, np.uint8(0)) & live
        beyond |= ~bytes_under(data, base, np.uint8(128)) & live
    return lines, returns != ZERO, nuls != ZERO, beyond != ZERO


@kernel
def drop_returns(data: Bytes, size: int) -> int:
    """Turn each CRLF and each lone CR into LF, in place; return the new size."""
    used, previous = 0, 0
    for i in range(size):
        byte = at(data, i)
        data[np.uint64(used)] = NEWLINE if byte == RETURN else byte
        used += (byte != NEWLINE) | (previous != RETURN)
        previous = byte
    return used
