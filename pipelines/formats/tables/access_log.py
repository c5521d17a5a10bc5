"""The access logs of nginx and Apache, in the common and the combined format."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Field, Log, Projection, Sought
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.decoding import Text
from f0beam.pipelines.formats.text.scan import TextScan
from f0beam.pipelines.formats.text.tokenisers import access_log as tokens
from f0beam.pipelines.formats.text.tokenisers.lines import PADDING

_COLUMNS = {
    "address": tokens.ADDRESS,
    "user": tokens.USER,
    "time": tokens.TIME,
    "method": tokens.METHOD,
    "path": tokens.PATH,
    "protocol": tokens.PROTOCOL,
    "status": tokens.STATUS,
    "bytes": tokens.BYTES,
    "referer": tokens.REFERER,
    "agent": tokens.AGENT,
}
_OF_REQUEST = ("method", "path", "protocol")
_NUMBERS = ("status", "bytes")
_PROBLEMS = {
    tokens.NO_TIME: "this is no line of an access log: it has no [time] before a quoted request",
    tokens.NO_CLIENT: "the time must follow three fields: the address, a dash and the user",
    tokens.NO_REQUEST: "the request's quotes are not closed before the status",
    tokens.NO_NUMBERS: "the request must be followed by the status and the bytes",
    tokens.NO_AGENT: "the bytes must be followed by both a quoted referer and agent, or neither",
}
_LINE = re.compile(r'[^\s"{,]\S* .{3,300}? \[[^\[\]"]{8,80}\] ".*?" (\d{3}|-) (\d+|-)(\s|$)')
_SNIFFED_LINES = 20
_ESCAPE = re.compile(rb'\\(x[\da-fA-F]{2}|["\\bnrtv])')
_ESCAPED = {b'"': b'"', b"b": b"\b", b"n": b"\n", b"r": b"\r", b"t": b"\t", b"v": b"\v"}


def is_access_log(text: Text) -> bool:
    """Whether most of its first lines are such. The very first may have been cut."""
    lines = (line for _, line in text.head() if line.strip())
    first = [bool(_LINE.match(line[:20_000])) for line in itertools.islice(lines, _SNIFFED_LINES)]
    return 2 * sum(first) >= len(first) > 0


class AccessLogScan(TextScan):
    """`status` and `bytes` are integers, and the other columns text. A dash is null, as are the
    parts of a request that is not one of HTTP."""

    typed = True

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        self.fields = [Field(n, pa.int64() if n in _NUMBERS else pa.string()) for n in _COLUMNS]
        self.empty = not self.text.opening

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        for block in self.blocks(span, log, self.size_for(projection)):
            yield self._batch(block, projection)

    def _batch(self, block: Block, projection: Projection) -> Batch:
        spans = np.empty((block.count + 1, tokens.ENTRIES), np.int64)
        faults = np.empty((block.count, 2), np.int64)
        rows, wrong = tokens.split_lines(block.data, block.size, spans, faults)
        spans = spans[:rows]
        names = {wanted.name: self.fields[wanted.place].name for wanted in projection.columns}
        parts = np.empty((rows, tokens.REQUEST_ENTRIES), np.int64)
        if set(names.values()) & set(_OF_REQUEST):
            tokens.split_requests(block.data, spans, parts)
        columns = {}
        for asked, name in names.items():
            texts = _gathered(block, parts if name in _OF_REQUEST else spans, _COLUMNS[name])
            columns[asked] = texts.cast(pa.int64()) if name in _NUMBERS else texts
        bad = {start: _PROBLEMS[fault] for start, fault in faults[:wrong].tolist()}
        return Batch(self.file, columns, spans[:, tokens.ADDRESS], block, bad)


def _gathered(block: Block, spans: np.ndarray, entry: int) -> pa.Array:
    count = len(spans)
    text = np.empty(block.size + PADDING, np.uint8)
    offsets, valid = np.empty(count + 1, np.int32), np.empty(count, np.uint8)
    used = tokens.gather(block.data, spans, entry, text, offsets, valid)
    validity = None if valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
    data = text[:used].tobytes()
    buffers = [validity, pa.py_buffer(offsets), pa.py_buffer(data)]
    found = pa.Array.from_buffers(pa.binary(), count, buffers)
    if b"\\" not in data and (block.ascii or data.isascii()):
        return found.view(pa.string())
    odd = pc.match_substring_regex(found, r"[\\\x80-\xff]").fill_null(False)
    texts, places = cells.each_distinct(found.filter(odd), _unescaped)
    plain = found.view(pa.string())
    return pc.replace_with_mask(plain, odd, pa.array(texts, pa.string()).take(places))


def _unescaped(cell: bytes) -> str:
    r"""nginx writes a quote as \x22 and Apache as \", so both are undone. A byte that is not UTF-8
    stays like \xff; so a backslash stays doubled, and no two values become one."""

    def undone(escape: re.Match[bytes]) -> bytes:
        code = escape[1]
        byte = bytes.fromhex(code[1:].decode()) if len(code) > 1 else _ESCAPED.get(code, code)
        return b"\\\\" if byte == b"\\" else byte

    return _ESCAPE.sub(undone, cell).decode(errors="backslashreplace")
