"""Single values out of JSON Lines. Every byte is checked, but nothing else is built.

These kernels take only lines that Python's `json` takes too, and give up on a block with any other.
"""

import numpy as np

from f0beam.pipelines.formats.text.tokenisers.lines import (
    NEWLINE,
    QUOTE,
    SPACE,
    at,
    is_digit,
    next_line,
    skip_blanks,
)
from f0beam.sketches.kernels.bits import (
    bytes_under,
    copy_block,
    load_word,
    low_bits,
    match_bytes,
    popcount,
    trailing_zeros,
)
from f0beam.sketches.kernels.jit import (
    ONE,
    Bytes,
    Const,
    Ints,
    Ints2,
    Ints32,
    Word,
    helper,
    kernel,
    signed,
)

# A node is a step of the wanted paths, and node 0 the record. It has its name's place in the names,
# the next node in its bucket, the column that it fills, and the last row in which it was met.
PARENT, NAME, NAME_END, NEXT, COLUMN, LAST_ROW = range(6)
NONE = -1  # as a node, a column or a position
BUCKETS = 256
_STRETCH = 8192  # bytes, whose marks are listed at a time
_IN_ARRAY = -2  # in the stack, where an object has its node
_COMMA, _COLON, _BACKSLASH, _MINUS, _PLUS, _POINT, _ZERO = b",:\\-+.0"
_OBJECT, _OBJECT_END, _ARRAY, _ARRAY_END = b"{}[]"
_A, _E, _F, _N, _U = b"aefnu"
_NULL, _TRUE, _FALSE = (int.from_bytes(word, "little") for word in (b"null", b"true", b"false"))
_ESCAPES = np.zeros(256, np.uint8)  # what each letter after a backslash stands for
_ESCAPES[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')


@helper
def bucket(parent: int, size: int, first: int, last: int) -> int:
    """That of a name, by its size and its first and last bytes."""
    return (parent * 101 + size * 31 + first * 7 + last) & (BUCKETS - 1)


@helper
def _hexadecimal(data: Bytes, position: int) -> int:
    """The four digits from here, or `NONE`."""
    value = 0
    for place in range(position, position + 4):
        byte = at(data, place)
        if not is_digit(byte) and not _A <= byte | 32 <= _F:
            return NONE
        value = 16 * value + (byte - _ZERO if is_digit(byte) else (byte | 32) - _A + 10)
    return value


@helper
def _marks_at(data: Bytes, position: int) -> Word:
    """Which of 64 bytes are quotes, backslashes or control characters, as a line's end is."""
    marks = match_bytes(data, position, np.uint8(QUOTE))
    marks |= match_bytes(data, position, np.uint8(_BACKSLASH))
    return marks | bytes_under(data, position, np.uint8(SPACE))


@helper
def _list_marks(data: Bytes, first: int, last: int, marks: Ints32) -> None:
    """Write their positions. Then the search for one text's end need not wait for the last's."""
    count = 0
    for base in range(first, last, 64):
        found = _marks_at(data, base)
        to, count = count, count + popcount(found)
        while found:
            for i in range(8):
                marks[np.uint64(to + i)] = base + trailing_zeros(found)
                found &= found - ONE
            to += 8


@helper
def _mark_after(marks: Ints32, mark: int, position: int) -> tuple[int, int]:
    """The position of the next one, from the list's entry `mark` on; and the entry after it."""
    while marks[np.uint64(mark)] <= position:
        mark += 1
    return signed(marks[np.uint64(mark)]), mark + 1


@helper
def _text_end(data: Bytes, position: int, marks: Ints32, mark: int) -> tuple[int, int]:
    position, mark = _mark_after(marks, mark, position)
    while at(data, position) == _BACKSLASH:
        letter = at(data, position + 1)
        if not (_hexadecimal(data, position + 2) >= 0 if letter == _U else _ESCAPES[letter] > 0):
            return NONE, mark
        position, mark = _mark_after(marks, mark, position + 1)
    return position + 1 if at(data, position) == QUOTE else NONE, mark


@helper
def _digits_end(data: Bytes, position: int) -> int:
    """There must be one at least."""
    if not is_digit(at(data, position)):
        return NONE
    while True:
        digits = bytes_under(data, position, np.uint8(_ZERO + 10))
        others = ~digits | bytes_under(data, position, np.uint8(_ZERO))
        if others:
            return position + trailing_zeros(others)
        position += 64


@helper
def _number_end(data: Bytes, position: int) -> int:
    position += at(data, position) == _MINUS
    position = position + 1 if at(data, position) == _ZERO else _digits_end(data, position)
    if position >= 0 and at(data, position) == _POINT:
        position = _digits_end(data, position + 1)
    if position >= 0 and at(data, position) | 32 == _E:
        sign = at(data, position + 1)
        position = _digits_end(data, position + 1 + (sign in (_MINUS, _PLUS)))
    return position


@helper
def _word_end(data: Bytes, position: int) -> int:
    """The position after a number, null, true or false; or `NONE`."""
    word = signed(load_word(data, position))
    if word & 0xFFFFFFFF == _NULL or word & 0xFFFFFFFF == _TRUE:
        return position + 4
    if word & 0xFFFFFFFFFF == _FALSE:
        return position + 5
    return _number_end(data, position)


@helper
def _is_named(data: Bytes, first: int, size: int, names: Const[Bytes], name: int) -> bool:
    for done in range(0, size, 8):
        difference = load_word(data, first + done) ^ load_word(names, name + done)
        if difference & low_bits(8 * (size - done)):
            return False
    return True


@helper
def _node_named(
    data: Bytes, first: int, end: int, parent: int, nodes: Ints2, buckets: Ints, names: Const[Bytes]
) -> int:
    size = end - first
    node = buckets[np.uint64(bucket(parent, size, at(data, first), at(data, end - 1)))]
    while node != NONE:
        own = nodes[np.uint64(node)]
        alike = own[PARENT] == parent and own[NAME_END] - own[NAME] == size
        if alike and _is_named(data, first, size, names, own[NAME]):
            break
        node = own[NEXT]
    return node


@helper
def _after_key(data: Bytes, closing: int) -> int:
    """Where the value starts, given the key's first mark. So one with an escape is given up on."""
    if at(data, closing) != QUOTE:
        return NONE
    colon = skip_blanks(data, closing + 1)
    return skip_blanks(data, colon + 1) if at(data, colon) == _COLON else NONE


@helper
def _note(nodes: Ints2, node: int, row: int, opening: int, position: int, places: Ints2) -> bool:
    """Note where a wanted value starts. False if its key came before, or it has the wrong form."""
    own = nodes[np.uint64(node)]
    if own[LAST_ROW] == row:
        return False
    own[LAST_ROW] = row
    if opening == _N:
        return True
    if own[COLUMN] == NONE:
        return opening == _OBJECT
    places[np.uint64(own[COLUMN]), np.uint64(row)] = position
    return opening != _OBJECT and opening != _ARRAY


@helper
def _next_member(data: Bytes, position: int, stack: Ints, depth: int) -> tuple[int, int]:
    """Pass the brackets that close after a value, and then a comma unless the record has ended."""
    while position >= 0 and depth > 0:
        position = skip_blanks(data, position)
        byte = at(data, position)
        if byte == _COMMA:
            return skip_blanks(data, position + 1), depth
        closing = _ARRAY_END if stack[np.uint64(depth)] == _IN_ARRAY else _OBJECT_END
        if byte != closing:
            return NONE, depth
        position, depth = skip_blanks(data, position + 1), depth - 1
    return position, depth


@helper
def _record(
    data: Bytes,
    position: int,
    marks: Ints32,
    mark: int,
    row: int,
    nodes: Ints2,
    buckets: Ints,
    names: Const[Bytes],
    stack: Ints,
    places: Ints2,
) -> tuple[int, int]:
    """The position after the object that starts here and any blanks, or `NONE`; and the mark to go
    on from. Each turn reads one value, and then the way to the next."""
    node = depth = 0
    while position >= 0:
        opening, filled = at(data, position), False
        if node != NONE and not _note(nodes, node, row, opening, position, places):
            break
        if opening == QUOTE:
            position, mark = _text_end(data, position, marks, mark)
        elif opening != _OBJECT and opening != _ARRAY:
            position = _word_end(data, position)
        elif depth + 1 == len(stack):
            break
        else:
            depth += 1
            stack[np.uint64(depth)] = node if opening == _OBJECT else _IN_ARRAY
            position = skip_blanks(data, position + 1)
            filled = at(data, position) != (_OBJECT_END if opening == _OBJECT else _ARRAY_END)
        if not filled:
            position, depth = _next_member(data, position, stack, depth)
            if depth == 0 or position < 0:
                return position, mark
        node, parent = NONE, stack[np.uint64(depth)]
        if parent != _IN_ARRAY:
            if at(data, position) != QUOTE:
                break
            end, mark = _mark_after(marks, mark, position)
            node = _node_named(data, position + 1, end, parent, nodes, buckets, names)
            position = _after_key(data, end)
    return NONE, mark


@kernel
def find_values(
    data: Bytes,
    size: int,
    nodes: Ints2,
    buckets: Ints,
    names: Const[Bytes],
    marks: Ints32,
    stack: Ints,
    starts: Ints,
    places: Ints2,
) -> int:
    """Write where each line that is not blank starts, and count those; or return `NONE`. Column c
    of row r starts at `places[c, r]`, which is `NONE` if it is null or missing. `marks` has room
    for one at each byte of the data and its padding."""
    position = rows = listed = mark = 0
    while position < size:
        if position >= listed:
            listed, mark = next_line(data, min(position + _STRETCH, size - 1)), 0
            _list_marks(data, position, listed, marks)
        starts[np.uint64(rows)] = position
        position = skip_blanks(data, position)
        if at(data, position) == _OBJECT:
            for column in range(len(places)):
                places[column, np.uint64(rows)] = NONE
            position, mark = _record(
                data, position, marks, mark, rows, nodes, buckets, names, stack, places
            )
            rows += 1
        if position < 0 or at(data, position) != NEWLINE:
            return NONE
        position += 1
    return rows


@kernel
def read_integers(data: Bytes, places: Ints, out: Ints) -> bool:
    """False unless each value is an integer of 64 bits, without a point or an exponent."""
    for row in range(len(places)):
        out[row] = 0
        if places[row] == NONE:
            continue
        negative = at(data, places[row]) == _MINUS
        first = position = places[row] + negative
        value = np.uint64(0)
        while is_digit(at(data, position)):
            value = value * np.uint64(10) + np.uint64(at(data, position) - _ZERO)
            position += 1
        if at(data, position) == _POINT or at(data, position) | 32 == _E:
            return False
        if not 0 < position - first <= 19 or signed(value) < 0:
            return False
        out[row] = -signed(value) if negative else signed(value)
    return True


@kernel
def copy_numbers(data: Bytes, places: Ints, ends: Ints32, out: Bytes) -> bool:
    """Their texts, and where each ends. False unless each value is a number."""
    used = 0
    for row in range(len(places)):
        if places[row] != NONE:
            end = _number_end(data, places[row])
            if end < 0:
                return False
            for done in range(0, end - places[row], 64):
                copy_block(out, used + done, data, places[row] + done)
            used += end - places[row]
        ends[row] = used
    return True


@helper
def _append_utf8(point: int, out: Bytes, used: int) -> int:
    more = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000)
    lead = 0xF0 << (3 - more) if more else 0
    out[used] = lead | point >> 6 * more
    for place in range(1, more + 1):
        out[used + place] = 0x80 | point >> 6 * (more - place) & 63
    return used + more + 1


@helper
def _escaped(data: Bytes, position: int) -> tuple[int, int]:
    """The code point of the escape here, or `NONE` for half of a pair; and the position after."""
    if at(data, position + 1) != _U:
        return signed(_ESCAPES[at(data, position + 1)]), position + 2
    point = _hexadecimal(data, position + 2)
    if not 0xD800 <= point < 0xE000:
        return point, position + 6
    follows = at(data, position + 6) == _BACKSLASH and at(data, position + 7) == _U
    low = _hexadecimal(data, position + 8) if follows else NONE
    if point >= 0xDC00 or not 0xDC00 <= low < 0xE000:
        return NONE, position
    return 0x10000 + ((point - 0xD800) << 10) + low - 0xDC00, position + 12


@helper
def _append_text(data: Bytes, position: int, out: Bytes, used: int) -> int:
    """The one that starts after this quote. Returns where it ends in `out`, or `NONE`."""
    position += 1
    while True:
        plain = trailing_zeros(_marks_at(data, position))
        copy_block(out, used, data, position)
        end, used = position + plain, used + plain
        if plain == 64:
            position = end
            continue
        if at(data, end) == QUOTE:
            return used
        point, position = _escaped(data, end)
        if point == NONE:
            return NONE
        used = _append_utf8(point, out, used)


@kernel
def copy_texts(data: Bytes, places: Ints, ends: Ints32, out: Bytes) -> bool:
    """Without their escapes, and where each ends. False unless each value is a text."""
    used = 0
    for row in range(len(places)):
        if places[row] != NONE:
            if at(data, places[row]) != QUOTE:
                return False
            used = _append_text(data, places[row], out, used)
            if used == NONE:
                return False
        ends[row] = used
    return True
