"""Lines of a web server's log, in the common and the combined format."""

import numpy as np

from f0beam.pipelines.formats.text.tokenisers.lines import (
    NEWLINE,
    QUOTE,
    SPACE,
    at,
    is_blank,
    is_digit,
)
from f0beam.sketches.kernels.bits import load_word, match_bytes, store_word, trailing_zeros
from f0beam.sketches.kernels.jit import ZERO, Bytes, Ints2, Ints32, helper, kernel

# Each part of a line lies from this entry of its row of `spans` to the next. The address starts it.
ADDRESS, USER, TIME, REQUEST, STATUS, BYTES, REFERER, AGENT, ENTRIES = range(0, 18, 2)
METHOD, PATH, PROTOCOL, REQUEST_ENTRIES = range(0, 8, 2)
# What is wrong with a line.
SOUND, NO_TIME, NO_CLIENT, NO_REQUEST, NO_NUMBERS, NO_AGENT = range(6)
_DASH, _SLASH, _OPENING, _BACKSLASH, _CLOSING = 45, 47, 91, 92, 93
_HTTP = np.uint64(int.from_bytes(b"HTTP/", "little"))
_FIVE_BYTES = np.uint64((1 << 40) - 1)


@helper
def _next_of(data: Bytes, position: int, byte: int) -> int:
    """The next such byte, or the line's end."""
    while True:
        found = match_bytes(data, position, np.uint8(byte))
        found |= match_bytes(data, position, np.uint8(NEWLINE))
        if found != ZERO:
            return position + trailing_zeros(found)
        position += 64


@helper
def _next_quote(data: Bytes, start: int) -> int:
    """The next that no backslash escapes, or the line's end."""
    position = start
    while True:
        position = _next_of(data, position, QUOTE)
        before = position
        while before > start and at(data, before - 1) == _BACKSLASH:
            before -= 1
        if (position - before) % 2 == 0 or at(data, position) == NEWLINE:
            return position
        position += 1


@helper
def _number_end(data: Bytes, position: int) -> int:
    """Of up to 18 digits, or of a dash."""
    if at(data, position) == _DASH:
        return position + 1
    end = position
    while is_digit(at(data, end)) and end < position + 18:
        end += 1
    return end


@helper
def _client_and_time(data: Bytes, start: int, spans: Ints2, row: int) -> int:
    """`address ident user [time] "`. Only beside the usual ident, a dash, may a user have spaces:
    otherwise the line has a field too many, and the first may not be the address."""
    quote = _next_quote(data, start)
    if (
        at(data, quote) == QUOTE
        and at(data, quote + 1) == QUOTE
        and at(data, quote + 3) == _OPENING
    ):
        quote = _next_quote(data, quote + 2)  # Apache writes an empty user as ""
    if quote < start + 9 or at(data, quote) != QUOTE or at(data, quote - 2) != _CLOSING:
        return NO_TIME
    opening = quote - 29  # where it is with the usual form of time
    if opening < start or at(data, opening) != _OPENING:
        opening = quote - 2
        while opening > start and at(data, opening) != _OPENING:
            opening -= 1
    first_space = _next_of(data, start, SPACE)
    if first_space == start or first_space + 4 >= opening or at(data, opening - 1) != SPACE:
        return NO_CLIENT
    user = first_space + 3
    if at(data, first_space + 1) != _DASH or at(data, first_space + 2) != SPACE:
        user = _next_of(data, first_space + 1, SPACE) + 1
        if user >= opening or _next_of(data, user, SPACE) != opening - 1:
            return NO_CLIENT
    spans[row, ADDRESS], spans[row, ADDRESS + 1] = start, first_space
    spans[row, USER], spans[row, USER + 1] = user, opening - 1
    spans[row, TIME], spans[row, TIME + 1] = opening + 1, quote - 2
    spans[row, REQUEST] = quote + 1
    return SOUND


@helper
def _request_and_numbers(data: Bytes, spans: Ints2, row: int) -> int:
    """`request" status bytes`."""
    quote = _next_quote(data, spans[row, REQUEST])
    if at(data, quote) != QUOTE or at(data, quote + 1) != SPACE:
        return NO_REQUEST
    status_end = _number_end(data, quote + 2)
    if status_end == quote + 2 or at(data, status_end) != SPACE:
        return NO_NUMBERS
    end = _number_end(data, status_end + 1)
    if end == status_end + 1 or at(data, end) > SPACE:
        return NO_NUMBERS
    spans[row, REQUEST + 1] = quote
    spans[row, STATUS], spans[row, STATUS + 1] = quote + 2, status_end
    spans[row, BYTES], spans[row, BYTES + 1] = status_end + 1, end
    return SOUND


@helper
def _referer_and_agent(data: Bytes, spans: Ints2, row: int) -> int:
    """` "referer" "agent"`, or in the common format nothing: then both start after they end."""
    end = spans[row, BYTES + 1]
    if at(data, end) == NEWLINE or at(data, end + 1) != QUOTE:
        spans[row, REFERER], spans[row, REFERER + 1] = end + 1, end
        spans[row, AGENT], spans[row, AGENT + 1] = end + 1, end
        return SOUND
    middle = _next_quote(data, end + 2)
    if at(data, middle) != QUOTE or at(data, middle + 1) != SPACE or at(data, middle + 2) != QUOTE:
        return NO_AGENT
    last = _next_quote(data, middle + 3)
    if at(data, last) != QUOTE or at(data, last + 1) > SPACE:
        return NO_AGENT
    spans[row, REFERER], spans[row, REFERER + 1] = end + 2, middle
    spans[row, AGENT], spans[row, AGENT + 1] = middle + 3, last
    return SOUND


@kernel
def split_lines(data: Bytes, size: int, spans: Ints2, faults: Ints2) -> tuple[int, int]:
    """Find the parts of each line that is not blank. Whatever follows them is passed over. A fault
    is (the line's start, what is wrong). Returns (rows, faults)."""
    rows = wrong = start = 0
    while start < size:
        fault = _client_and_time(data, start, spans, rows)
        if fault == SOUND:
            fault = _request_and_numbers(data, spans, rows)
        if fault == SOUND:
            fault = _referer_and_agent(data, spans, rows)
        if fault == SOUND:
            start = _next_of(data, spans[rows, AGENT + 1], NEWLINE) + 1
            rows += 1
            continue
        first = start
        while is_blank(at(data, first)):
            first += 1
        if at(data, first) != NEWLINE:
            faults[wrong, 0], faults[wrong, 1] = start, fault
            wrong += 1
        start = _next_of(data, first, NEWLINE) + 1
    return rows, wrong


@kernel
def split_requests(data: Bytes, spans: Ints2, parts: Ints2) -> None:
    """`METHOD path HTTP/1.1`, or `METHOD /path` as the first HTTP had it. A part that a request
    lacks starts after it ends."""
    for row in range(len(spans)):
        first, last = spans[row, REQUEST], spans[row, REQUEST + 1]
        for entry in range(0, REQUEST_ENTRIES, 2):
            parts[row, entry], parts[row, entry + 1] = 1, 0
        gap = first
        while 65 <= at(data, gap) <= 90 or at(data, gap) == _DASH:
            gap += 1
        if gap == first or at(data, gap) != SPACE:
            continue
        protocol = last
        while at(data, protocol - 1) != SPACE:
            protocol -= 1
        if protocol > gap + 2 and load_word(data, protocol) & _FIVE_BYTES == _HTTP:
            parts[row, PROTOCOL], parts[row, PROTOCOL + 1] = protocol, last
            last = protocol - 1
        elif protocol != gap + 1 or at(data, protocol) != _SLASH:
            continue
        parts[row, METHOD], parts[row, METHOD + 1] = first, gap
        parts[row, PATH], parts[row, PATH + 1] = gap + 1, last


@kernel
def gather(
    data: Bytes, spans: Ints2, entry: int, text: Bytes, offsets: Ints32, valid: Bytes
) -> int:
    """Copy one part of each row out, in Arrow's layout. A dash is null. Returns the bytes."""
    used = 0
    offsets[0] = 0
    for row in range(len(spans)):
        first, last = spans[row, entry], spans[row, entry + 1]
        present = first <= last and not (last == first + 1 and at(data, first) == _DASH)
        valid[row] = present
        if present:
            for done in range(0, last - first, 16):
                store_word(text, used + done, load_word(data, first + done))
                store_word(text, used + done + 8, load_word(data, first + done + 8))
            used += last - first
        offsets[row + 1] = used
    return used
