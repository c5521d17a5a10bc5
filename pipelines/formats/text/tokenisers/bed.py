"""The first three fields of BED lines."""

import numpy as np

from f0beam.pipelines.formats.text.tokenisers.lines import (
    NEWLINE,
    QUOTE,
    SPACE,
    TAB,
    at,
    is_blank,
    is_digit,
    skip_blanks,
)
from f0beam.sketches.kernels.bits import low_bits, match_bytes, trailing_zeros
from f0beam.sketches.kernels.jit import ONE, Bytes, Ints, Ints32, Words2, helper, kernel

_HASH = 35


@helper
def _position(data: Bytes, start: int) -> tuple[int, int]:
    """(the number after these blanks or -1, where it ends)."""
    first = end = skip_blanks(data, start)
    value = 0
    while is_digit(at(data, end)):
        value, end = 10 * value + at(data, end) - 48, end + 1
    ended = is_blank(at(data, end)) or at(data, end) == NEWLINE
    return value if ended and 0 < end - first <= 18 else -1, end


@helper
def _has_tab(data: Bytes, position: int) -> bool:
    while at(data, position) != TAB and at(data, position) != NEWLINE:
        position += 1
    return at(data, position) == TAB


@kernel
def read_intervals(
    data: Bytes, size: int, names: Bytes, offsets: Ints32, ends: Words2, starts: Ints, others: Ints
) -> tuple[int, int]:
    """Write each line's name in Arrow's layout, its (start, end), and where the line `starts`.
    Returns (intervals, others): the starts of the lines that are neither plain intervals, blank
    nor comments."""
    count = skipped = line = used = 0
    offsets[0] = 0
    for base in range(0, size, 64):
        breaks = match_bytes(data, base, np.uint8(NEWLINE)) & low_bits(size - base)
        while breaks:
            position, length = skip_blanks(data, line), 0
            if at(data, position) != NEWLINE and at(data, position) != _HASH:
                while SPACE < at(data, position + length) < 127:
                    names[np.uint64(used + length)] = at(data, position + length)
                    length += 1
                spaced = at(data, position + length) == SPACE and _has_tab(data, position)
                start, position = _position(data, position + length)
                end, position = _position(data, position)
                if 0 <= start <= end and not spaced and at(data, line) != QUOTE:
                    used += length
                    ends[count, 0], ends[count, 1], offsets[count + 1] = start, end, used
                    starts[count] = line
                    count += 1
                else:
                    others[skipped] = line
                    skipped += 1
            line = base + trailing_zeros(breaks) + 1
            breaks &= breaks - ONE
    return count, skipped
