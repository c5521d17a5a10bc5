"""Parquet's pages: their headers, and the plain and the dictionary encoding of values.

Nothing in a file is trusted. A kernel gives up at whatever it does not know, or that does not add
up, and Arrow then reads the column. Each array of bytes has `PADDING` more after its data.
"""

import numpy as np

from f0beam.sketches.kernels.bits import copy_block, load_word, low_bits, store_word
from f0beam.sketches.kernels.jit import Bytes, Const, Ints, Ints2, Ints32, helper, kernel, signed

PADDING = 64
# A page: where its compressed bytes start and end, their CRC or -1, and what its header says.
START, END, CRC, SIZE, ROWS, KIND = range(6)
ENTRIES, PLAIN, CODED = range(3)  # the kinds: the dictionary, values, and indices into the former
_NONE = -1  # as a position: the bytes are not as expected
_ABSENT = -(1 << 62)  # as a field of a header
# Thrift's compact protocol: the types that a header may have.
_STOP, _TRUE, _FALSE, _I16, _I64, _BINARY, _STRUCT = 0, 1, 2, 4, 6, 8, 12
FIELDS = 16  # the fields of a struct that are known have lower numbers
# parquet.thrift: a page's type, the structs inside its header, and the encodings.
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_TOP, _OF_DATA, _OF_DICTIONARY = 0, 5, 7
_PLAIN, _PLAIN_DICTIONARY, _RLE, _RLE_DICTIONARY = 0, 2, 3, 8


@helper
def _varint(data: Const[Bytes], at: int, end: int) -> tuple[int, int]:
    """An unsigned integer of up to 63 bits, and the position after it."""
    value = 0
    for place in range(min(end - at, 9)):
        byte = signed(data[at + place])
        value |= (byte & 127) << 7 * place
        if byte < 128:
            return value, at + place + 1
    return 0, _NONE


@helper
def _header(data: Const[Bytes], at: int, end: int, fields: Ints2) -> int:
    """Write integer j of the header to `fields[_TOP, j]`, and that of the struct in its field i to
    `fields[i, j]`. Statistics, which lie deeper, are passed over. Returns where it ends."""
    depth = field = outer = inner = 0
    while 0 <= at < end:
        kind, step = signed(data[at]) & 15, signed(data[at]) >> 4
        at, field = at + 1, field + step
        if kind == _STOP and not step:
            if depth == 0:
                return at
            depth, field = depth - 1, outer if depth == 1 else inner
        elif not step or field >= FIELDS:
            return _NONE
        elif kind == _STRUCT and depth == 0:
            depth, outer, field = 1, field, 0
        elif kind == _STRUCT and depth == 1:
            depth, inner, field = 2, field, 0
        elif _I16 <= kind <= _I64:
            value, at = _varint(data, at, end)
            if depth < 2:
                fields[outer if depth else _TOP, field] = (value >> 1) ^ -(value & 1)
        elif kind == _BINARY:
            size, at = _varint(data, at, end)
            at = at + size if at >= 0 and size <= end - at else _NONE
        elif kind != _TRUE and kind != _FALSE:
            return _NONE
    return _NONE


@helper
def _kind_and_rows(fields: Ints2, optional: bool) -> tuple[int, int]:
    if fields[_TOP, 1] == _DICTIONARY_PAGE:
        rows, encoding = fields[_OF_DICTIONARY, 1], fields[_OF_DICTIONARY, 2]
        return ENTRIES if encoding in (_PLAIN, _PLAIN_DICTIONARY) else _NONE, rows
    rows, encoding, levels = fields[_OF_DATA, 1], fields[_OF_DATA, 2], fields[_OF_DATA, 3]
    if fields[_TOP, 1] != _DATA_PAGE or (optional and levels != _RLE):
        return _NONE, rows
    if encoding in (_PLAIN_DICTIONARY, _RLE_DICTIONARY):
        return CODED, rows
    return PLAIN if encoding == _PLAIN else _NONE, rows


@kernel
def list_pages(data: Const[Bytes], end: int, optional: bool, fields: Ints2, pages: Ints2) -> int:
    """Describe the pages of a column chunk, and count them; or return -1. `fields` is scratch, of
    `FIELDS` × `FIELDS`."""
    at = count = 0
    while at < end:
        for struct in range(FIELDS):
            for field in range(FIELDS):
                fields[struct, field] = _ABSENT
        start = _header(data, at, end, fields)
        size, stored, crc = fields[_TOP, 2], fields[_TOP, 3], fields[_TOP, 4]
        kind, rows = _kind_and_rows(fields, optional)
        if start < 0 or count == len(pages) or not 0 < stored <= end - start:
            return -1
        if kind == _NONE or (kind == ENTRIES and count) or not min(size, rows) > 0:
            return -1
        if max(size, rows) >= 1 << 31:
            return -1
        at = start + stored
        page = pages[count]
        page[START], page[END], page[SIZE], page[ROWS], page[KIND] = start, at, size, rows, kind
        page[CRC] = -1 if crc == _ABSENT else crc & 0xFFFFFFFF
        count += 1
    return count


@kernel
def join(data: Const[Bytes], pages: Ints2, out: Bytes) -> None:
    """Copy the compressed bytes of these pages end to end. The data needs no padding."""
    to = 0
    for page in pages:
        source, target = data[page[START] : page[END]], out[to:]
        for i in range(len(source)):
            target[i] = source[i]
        to += len(source)


@helper
def _levels(data: Const[Bytes], at: int, end: int, valid: Bytes) -> bool:
    """Runs of one flag, and of flags that are packed eight to a byte."""
    done = 0
    while done < len(valid):
        run, at = _varint(data, at, end)
        size = run >> 1 if run & 1 else 1
        if at < 0 or run < 2 or size > end - at or not (run & 1 or data[at] <= 1):
            return False
        flags = valid[done : done + min(8 * size if run & 1 else run >> 1, len(valid))]
        if run & 1:
            for i in range(len(flags)):
                flags[i] = data[np.uint64(at + (i >> 3))] >> (i & 7) & 1
        else:
            flag = data[at]
            for i in range(len(flags)):
                flags[i] = flag
        at, done = at + size, done + len(flags)
    return True


@kernel
def find_values(data: Const[Bytes], optional: bool, pages: Ints2, valid: Bytes) -> bool:
    """The pages lie end to end in the data. Change their START, END and ROWS to those of the values
    that are not null. If some may be, flag the rows that are `valid`."""
    at = done = 0
    for page in pages:
        end, flags = at + page[SIZE], valid[done : done + page[ROWS]]
        if optional:
            levels, at = at + 4, at + 4 + signed(load_word(data, at) & low_bits(32))
            if at > end or not _levels(data, levels, at, flags):
                return False
            count = np.uint32(0)
            for i in range(len(flags)):
                count = np.uint32(count + flags[i])
            page[ROWS] = count
        page[START], page[END] = at, end
        at, done = end, done + len(flags)
    return True


@helper
def _spread(valid: Bytes, count: int, values: Ints | Ints32) -> None:
    for row in range(len(valid), 0, -1):
        values[np.uint64(row)] = values[np.uint64(count)]
        count -= valid[np.uint64(row - 1)]


@kernel
def spread_ints(valid: Bytes, count: int, values: Ints) -> None:
    """Move the `count` values after the first to the places of the `valid` rows, which start at 1
    too. A null repeats the value before it."""
    _spread(valid, count, values)


@kernel
def spread_ints32(valid: Bytes, count: int, values: Ints32) -> None:
    _spread(valid, count, values)


@helper
def _unpack(data: Const[Bytes], at: int, width: int, groups: int, codes: Ints32) -> None:
    """So many groups of eight integers of `width` bits."""
    mask = low_bits(width)
    for group in range(groups):
        first = at + group * width
        if width <= 8:
            word = load_word(data, first)
            for i in range(8):
                codes[np.uint64(8 * group + i)] = word >> np.uint64(i * width) & mask
        else:
            for i in range(8):
                word = load_word(data, first + (i * width >> 3))
                codes[np.uint64(8 * group + i)] = word >> np.uint64(i * width & 7) & mask


@helper
def _codes(data: Const[Bytes], at: int, end: int, rows: int, entries: int, codes: Ints32) -> bool:
    """Runs of one index and of packed ones. `codes` has room for seven more than the rows."""
    width, done = signed(data[at]), 0
    at += 1
    while done < rows:
        run, at = _varint(data, at, end)
        count = min(run >> 1, rows - done)
        groups = min(count, (rows - done + 7) // 8)
        size = groups * width if run & 1 else (width + 7) // 8
        if at < 0 or not count or width > 31 or size > end - at:
            return False
        if run & 1:
            count = 8 * groups
            _unpack(data, at, width, groups, codes[done:])
        else:
            code = load_word(data, at) & low_bits(8 * size)
            if code >= np.uint64(entries):
                return False
            for i in range(count):
                codes[np.uint64(done + i)] = code
        at, done = at + size, done + count
    highest = np.int32(0)
    for i in range(rows):
        highest = max(highest, codes[i])
    return bool(highest < entries)


@kernel
def read_codes(data: Const[Bytes], pages: Ints2, entries: int, out: Ints32) -> bool:
    """The indices of these pages, which are all `CODED`, as `find_values` leaves them."""
    done = 0
    for page in pages:
        if not _codes(data, page[START], page[END], page[ROWS], entries, out[done:]):
            return False
        done += page[ROWS]
    return True


@kernel
def read_numbers(
    data: Const[Bytes],
    pages: Ints2,
    width: int,
    dictionary: Const[Bytes],
    entries: int,
    codes: Ints32,
    out: Bytes,
) -> bool:
    """The values of these pages, of 4 or 8 bytes each. `codes` is scratch for the longest."""
    to = 0
    for page in pages:
        at, end, rows = page[START], page[END], page[ROWS]
        if page[KIND] == CODED:
            if not _codes(data, at, end, rows, entries, codes):
                return False
            for i in range(rows):
                store_word(out, to + i * width, load_word(dictionary, codes[i] * width))
        else:
            if rows * width != end - at:
                return False
            for done in range(0, rows * width, PADDING):
                copy_block(out, to + done, data, at + done)
        to += rows * width
    return True


@kernel
def read_texts(data: Const[Bytes], pages: Ints2, ends: Ints32, out: Bytes) -> bool:
    """The values of these pages, none of which is `CODED`, and where each of them ends."""
    used = done = 0
    for page in pages:
        at, end, rows = page[START], page[END], page[ROWS]
        for row in range(done, done + rows):
            size = signed(load_word(data, at) & low_bits(32))
            at += 4
            if size > end - at:
                return False
            copy_block(out, used, data, at)
            for copied in range(PADDING, size, PADDING):
                copy_block(out, used + copied, data, at + copied)
            at, used = at + size, used + size
            ends[np.uint64(row)] = used
        if at != end:
            return False
        done += rows
    return True
