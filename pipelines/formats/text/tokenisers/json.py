"""The members of a JSON array or object: where each ends. What is inside one is not checked."""

import numpy as np

from f0beam.pipelines.formats.text.tokenisers.lines import NEWLINE, QUOTE, RETURN, SPACE, TAB, at
from f0beam.sketches.kernels.jit import Bytes, Ints, Ints2, helper, kernel

DEPTH, QUOTED, ESCAPED, LINE = range(4)  # the entries of `state`
_COMMA, _BACKSLASH, _OPENING, _CLOSING = 44, 92, 123, 125  # a bracket is a brace less 32


@helper
def _end(data: Bytes, position: int, size: int, state: Ints) -> int:
    depth, quoted, escaped, line = state[DEPTH], state[QUOTED], state[ESCAPED], state[LINE]
    while position < size:
        byte = at(data, position)
        line += byte == NEWLINE
        if quoted:
            quoted, escaped = (
                int(byte != QUOTE or escaped == 1),
                int(byte == _BACKSLASH and escaped == 0),
            )
        elif byte == QUOTE:
            quoted = 1
        elif depth == 0 and (byte == _COMMA or byte | 32 == _CLOSING):
            break
        else:
            depth += int(byte | 32 == _OPENING) - int(byte | 32 == _CLOSING)
        position += 1
    state[DEPTH], state[QUOTED], state[ESCAPED], state[LINE] = depth, quoted, escaped, line
    return position


@helper
def _copy_as_line(data: Bytes, first: int, last: int, out: Bytes, used: int) -> int:
    """Returns the bytes of `out` that are then used."""
    for i in range(first, last):
        byte = at(data, i)
        out[np.uint64(used + i - first)] = TAB if (byte == NEWLINE) | (byte == RETURN) else byte
    out[used + last - first] = NEWLINE
    return used + last - first + 1


@kernel
def member_end(data: Bytes, position: int, size: int, state: Ints) -> int:
    """The comma or the closing bracket after a member; or `size`, with the `state` to go on
    from."""
    return _end(data, position, size, state)


@kernel
def members_as_lines(
    data: Bytes, position: int, size: int, state: Ints, out: Bytes, lines: Ints2
) -> tuple[int, int, int]:
    """Copy each whole member from `position` to a line of `out`, and its start there and its line
    in the file to `lines`. Returns (the position after the last, or of a closing bracket; bytes;
    members). An empty member is an empty line."""
    used = count = 0
    while count < len(lines):
        line, first = state[LINE], position
        state[DEPTH] = state[QUOTED] = state[ESCAPED] = 0
        end = last = _end(data, position, size, state)
        if end == size:
            state[LINE] = line
            break
        while first < last and at(data, first) <= SPACE:
            line, first = line + (at(data, first) == NEWLINE), first + 1
        while first < last and at(data, last - 1) <= SPACE:
            last -= 1
        lines[count, 0], lines[count, 1] = used, line
        used, count = _copy_as_line(data, first, last, out, used), count + 1
        if at(data, end) != _COMMA:
            return end, used, count
        position = end + 1
    return position, used, count


@kernel
def objects_as_lines(
    data: Bytes, position: int, size: int, state: Ints, out: Bytes, lines: Ints2
) -> tuple[int, int, int]:
    """As `members_as_lines`, for objects that follow one another with only blanks or commas
    between. It stops before anything else, and before an object that is not whole."""
    used = count = 0
    while count < len(lines) and position < size:
        byte, line = at(data, position), state[LINE]
        if 0 < byte <= SPACE or byte == _COMMA:  # NULs stand where data was lost
            state[LINE] += byte == NEWLINE
            position += 1
            continue
        if byte != _OPENING:
            break
        state[DEPTH] = state[QUOTED] = state[ESCAPED] = 0
        end = _end(data, position + 1, size, state)
        while end < size and at(data, end) == _COMMA:
            end = _end(data, end + 1, size, state)
        if end == size:
            state[LINE] = line
            break
        lines[count, 0], lines[count, 1] = used, line
        used = _copy_as_line(data, position, end + 1, out, used)
        position, count = end + 1, count + 1
    return position, used, count
