"""Delimited rows. Delimiters, quotes and line ends are found 64 bytes at a time."""

import numpy as np

from f0beam.pipelines.formats.text.tokenisers.lines import (
    NEWLINE,
    PADDING,
    QUOTE,
    SPACE,
    TAB,
    at,
    is_blank,
)
from f0beam.sketches.kernels.bits import (
    load_word,
    low_bits,
    match_bytes,
    popcount,
    prefetch,
    store_word,
    trailing_zeros,
)
from f0beam.sketches.kernels.jit import (
    ONE,
    ZERO,
    Bytes,
    Bytes2,
    Ints,
    Ints2,
    Ints32,
    Ints32x2,
    helper,
    kernel,
    signed,
)

STRAY_QUOTE = -1
STRETCH = 8192
_TILE = 128  # rows, whose text and spans stay in the cache while each column is copied out


@helper
def _only_blanks(data: Bytes, first: int, last: int, also: int, and_also: int) -> bool:
    for i in range(first, last):
        byte = at(data, i)
        if not is_blank(byte) | (byte == also) | (byte == and_also):
            return False
    return True


@kernel
def split_rows(
    data: Bytes,
    size: int,
    delimiter: int,
    quote: int,
    least: int,
    slots: Ints,
    spans: Ints2,
    faults: Ints2,
) -> tuple[int, int, int]:
    """Find the cells of each row that is not blank. Returns (rows, faults, bytes used).

    A row has from `least` to `len(slots) - 1` cells, and may go on with empty ones. Row r starts at
    `spans[r, 0]`, and its cell c lies between `spans[r, slots[c]]` and the entry after that.
    Columns that nobody wants share a slot. A fault is (start, cells found or STRAY_QUOTE, end).
    A quote opens only at the start of a cell; a row whose quote is still open at `size` is not
    used.
    """
    most = len(slots) - 1
    rows = wrong = column = row_start = cell_start = 0
    quoted = stray = excess = False
    closed = escaped = -1
    for base in range(0, size, 64):
        events = match_bytes(data, base, np.uint8(delimiter)) | match_bytes(
            data, base, np.uint8(quote)
        )
        events = (events | match_bytes(data, base, np.uint8(NEWLINE))) & low_bits(size - base)
        while events:
            here = base + trailing_zeros(events)
            events &= events - ONE
            byte = at(data, here)
            if byte == quote:
                if not quoted:
                    quoted = _only_blanks(data, cell_start, here, -1, -1)
                elif here != escaped:
                    if at(data, here + 1) == quote:
                        escaped = here + 1
                    else:
                        quoted, closed = False, here
            elif not quoted:
                if closed >= cell_start:
                    stray |= not _only_blanks(data, closed + 1, here, -1, -1)
                if column >= most:
                    excess |= not _only_blanks(data, cell_start, here, quote, -1)
                row, slot = np.uint64(rows), np.uint64(slots[np.uint64(min(column, most))])
                spans[row, slot], spans[row, slot + ONE] = cell_start, here
                column, cell_start = column + 1, here + 1
                if byte == NEWLINE:
                    if not _only_blanks(
                        data, row_start, here, delimiter, quote if most > 1 else -1
                    ):
                        if stray or excess or column < least:
                            faults[wrong, 0], faults[wrong, 2] = row_start, here
                            faults[wrong, 1] = STRAY_QUOTE if stray else column
                            wrong += 1
                        else:
                            spans[row, 0] = row_start
                            rows += 1
                    column, row_start, stray, excess = 0, here + 1, False, False
    return rows, wrong, row_start


@kernel
def split_plain_rows(
    data: Bytes, size: int, delimiter: int, quote: int, slots: Ints, spans: Ints2, ends: Ints32
) -> int:
    """`split_rows` for the usual block: no quote, no blank row, and every row full. Returns the
    rows, or -1 for any other block. `ends` has room for `STRETCH` + a row's cells + 80.

    The ends of cells are first listed without a branch for each, since none can be predicted.
    """
    width = len(slots) - 1
    rows = count = row_start = 0
    for stretch in range(0, size, STRETCH):
        quotes = ZERO
        for base in range(stretch, min(stretch + STRETCH, size), 64):
            live = low_bits(size - base)
            events = match_bytes(data, base, np.uint8(delimiter)) | match_bytes(
                data, base, np.uint8(NEWLINE)
            )
            quotes |= match_bytes(data, base, np.uint8(quote)) & live
            events &= live
            to, count = count, count + popcount(events)
            while events:
                for i in range(8):
                    ends[np.uint64(to + i)] = base + trailing_zeros(events)
                    events &= events - ONE
                to += 8
        if quotes:
            return -1
        first = 0
        while first + width <= count:
            last, lead = ends[np.uint64(first + width - 1)], at(data, row_start)
            if (at(data, last) != NEWLINE) | (lead <= SPACE) | (lead == delimiter):
                return -1
            spans[np.uint64(rows), 0] = row_start
            for column in range(width):
                slot, end = np.uint64(slots[column]), ends[np.uint64(first + column)]
                spans[np.uint64(rows), slot], spans[np.uint64(rows), slot + ONE] = row_start, end
                row_start = end + 1
            rows, first = rows + 1, first + width
        count -= first
        for i in range(count):
            ends[i] = ends[first + i]
    return rows


@helper
def likeness(size: int, first: int, last: int) -> int:
    """16 bits of a cell's size and its first and last bytes."""
    return (first << 8 | last) ^ (size * 40503) & 0xFFFF


@helper
def _copy_unescaped(data: Bytes, first: int, last: int, text: Bytes, used: int) -> int:
    """Append these bytes, with one quote for each pair of them, and return where they end."""
    while first < last:
        text[np.uint64(used)] = at(data, first)
        first += 1 + (at(data, first) == QUOTE)
        used += 1
    return used


@helper
def _copy_cell(data: Bytes, first: int, last: int, quote: int, text: Bytes, used: int) -> int:
    """Append it without its quotes, and return where it ends. Up to 32 bytes more are written."""
    if first < last and at(data, first) == quote == QUOTE:
        first, last = first + 1, max(last - 1, first + 1)
        if last - first > 64 or match_bytes(data, first, np.uint8(QUOTE)) & low_bits(last - first):
            return _copy_unescaped(data, first, last, text, used)
    done = 0
    while True:
        for i in range(0, 32, 8):
            store_word(text, used + done + i, load_word(data, first + done + i))
        done += 32
        if first + done >= last:
            return used + last - first


@helper
def _lay_out(spans: Ints2, starts: Ints) -> None:
    """Start each column after the cells of the one before, as they are written, and `PADDING`."""
    for column in range(len(starts)):
        starts[column] = 0
    for row in range(len(spans)):
        for column in range(1, len(starts)):
            slot = np.uint64(2 * column)
            starts[column] += spans[row, slot] - spans[row, slot - ONE]
    for column in range(1, len(starts)):
        starts[column] += starts[column - 1] + PADDING


@kernel
def gather(
    data: Bytes,
    spans: Ints2,
    quote: int,
    watched: Bytes,
    texts: Bytes,
    starts: Ints,
    offsets: Ints32x2,
    valid: Bytes2,
    odd: Ints2,
    odd_counts: Ints,
) -> None:
    """Copy each column out in Arrow's layout, trimmed and unquoted. An empty cell is null unless it
    is quoted. Column c is in `texts` from `starts[c]` on, and `odd[c]` gets its rows whose
    `likeness` is `watched`. Each column's first offset and its count must be 0."""
    _lay_out(spans, starts)
    for top in range(0, len(spans), _TILE):
        for column in range(len(offsets)):
            text, slot = texts[starts[column] :], np.uint64(1 + 2 * column)
            used = signed(offsets[column, top])
            for row in range(top, min(top + _TILE, len(spans))):
                prefetch(data, spans[np.uint64(min(row + _TILE, len(spans) - 1)), slot])
                first, last = spans[np.uint64(row), slot], spans[np.uint64(row), slot + ONE]
                while first < last and is_blank(at(data, first)):
                    first += 1
                while first < last and is_blank(at(data, last - 1)):
                    last -= 1
                start, used = used, _copy_cell(data, first, last, quote, text, used)
                valid[column, np.uint64(row)] = first < last
                offsets[column, np.uint64(row + 1)] = used
                if start == used:
                    continue
                if watched[np.uint64(likeness(used - start, at(text, start), at(text, used - 1)))]:
                    odd[column, odd_counts[column]] = row
                    odd_counts[column] += 1


@kernel
def squeeze_spaces(data: Bytes, size: int, quote: int) -> None:
    """Leave one space between two cells, and none before the first. The others become tabs, which
    are trimmed, so that every row stays where it is."""
    quoted, in_cell = False, False
    for i in range(size):
        byte = at(data, i)
        if byte == quote and (quoted or not in_cell or at(data, i - 1) == quote):
            quoted, in_cell = not quoted, True
        elif not quoted:
            if byte == SPACE and not in_cell:
                data[np.uint64(i)] = TAB
            in_cell = byte != SPACE and byte != NEWLINE
