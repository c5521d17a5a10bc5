"""The one place where text is decompressed, decoded and cut into blocks of whole lines."""

import codecs
import contextlib
import functools
import lzma
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines.readers.base import Span, Unreadable
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.scanners import lines as scanner
from f0beam.sketches.errors import F0Error
from f0beam.sketches.kernels.jit import Bytes

MAX_LINE = 64 << 20
ENCODING_ADVICE = "name the file's code page, such as --encoding cp1252"
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "xz": rb"\xfd7zXZ\x00",
}
_MARKS = (  # UTF-32's starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass
class Block:
    """`data[:size]` is `count` lines of UTF-8, each ended by LF, after `line` others of its span.

    The next block overwrites it. A reader lowers `used` to have the rest again in that block.
    """

    data: Bytes
    size: int
    line: int
    count: int
    ascii: bool
    final: bool
    used: int

    @functools.cached_property
    def ends(self) -> np.ndarray:
        return np.flatnonzero(self.data[: self.size] == scanner.NEWLINE)

    def describe(self, position: int) -> tuple[int, str]:
        """The number in its span of the line that starts here, and its text."""
        index = int(np.searchsorted(self.ends, position))
        return self.line + index + 1, self.text(position, int(self.ends[index]))

    def text(self, first: int, last: int, errors: str = "backslashreplace") -> str:
        return self.data[first:last].tobytes().decode(errors=errors)

    def lines(self) -> Iterator[tuple[int, bytes]]:
        """(start, bytes) of each line that is not blank."""
        start = 0
        for line in self.data[: self.size].tobytes().split(b"\n"):
            if line.strip():
                yield start, line
            start += len(line) + 1


class _Transcoder:
    """Reads a stream of another encoding as UTF-8."""

    def __init__(self, stream: Any, encoding: str) -> None:
        self._stream, self._encoding = stream, encoding
        self._decoder = codecs.getincrementaldecoder(encoding)()
        self._ready, self._lines = memoryview(b""), 0

    def readinto(self, buffer: memoryview) -> int:
        while not self._ready:
            raw = self._stream.read(1 << 20)
            try:
                text = self._decoder.decode(raw, final=not raw)
                self._ready = memoryview(text.encode())
            except UnicodeDecodeError as error:
                before = error.object[: error.start].decode(self._encoding, "replace").count("\n")
                message = f"the text is not {self._encoding}: {ENCODING_ADVICE}"
                raise Unreadable(self._lines + before + 1, message) from None
            self._lines += text.count("\n")
            if not raw:
                break
        size = min(len(buffer), len(self._ready))
        buffer[:size], self._ready = self._ready[:size], self._ready[size:]
        return size


class Text:
    """A text file. Compression and byte-order marks are told by content, not by name."""

    def __init__(self, file: File, encoding: str | None) -> None:
        self.file, start = file, file.start(16)
        self._compression = next((c for c, m in _COMPRESSIONS.items() if re.match(m, start)), None)
        with file.reading(), self._raw() as stream:
            start = stream.read(4096)
        marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
        self._skip = 3 if marked == "utf-8" else 0
        self.encoding = marked or (codecs.lookup(encoding).name if encoding else _unmarked(start))
        if self.encoding in ("utf-8-sig", "ascii"):
            self.encoding = "utf-8"
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise F0Error(f"{file.name} is a zip file or a workbook: unpack it, or save it as CSV")
        self._splittable = (
            self.encoding == "utf-8"
            and not self._compression
            and (b"\n" in start or b"\r" not in start)
        )

    @contextlib.contextmanager
    def _raw(self) -> Iterator[Any]:
        with self.file.open() as stream:
            if self._compression != "xz":
                yield (
                    pa.CompressedInputStream(stream, self._compression)
                    if self._compression
                    else stream
                )
                return
            try:
                with lzma.LZMAFile(stream) as unpacked:
                    yield unpacked
            except lzma.LZMAError as error:
                raise OSError(error) from None

    def spans(self, target: int) -> list[Span]:
        """Equal runs of bytes, a power of two of them so that they share out evenly."""
        size = self.file.size
        if not self._splittable:
            return [Span(0, None)]
        wanted = max(-(-size // target), min(16 * size // target, 8), 1)
        count = 1 << (wanted - 1).bit_length()
        cuts = [size * i // count for i in range(count)]
        return list(map(Span, cuts, [*cuts[1:], None]))

    def line_start(self, offset: int) -> int:
        """The first start of a line at or after this byte."""
        with self.file.reading(), self.file.open() as stream:
            stream.seek(min(offset - 1, self.file.size))
            while chunk := stream.read(1 << 14):
                if (found := chunk.find(b"\n")) >= 0:
                    return int(stream.tell()) - len(chunk) + found + 1
        return self.file.size

    def blocks(self, span: Span, size: int) -> Iterator[Block]:
        """The lines of a span whose ends are starts of lines."""
        with self.file.reading(), self._raw() as stream:
            start = max(span.start, self._skip)
            if self._compression:
                stream.read(start)
            else:
                stream.seek(start)
            source = stream if self.encoding == "utf-8" else _Transcoder(stream, self.encoding)
            yield from _blocks(source, 1 << 62 if span.end is None else span.end - start, size)

    def head(self) -> Iterator[tuple[int, str]]:
        """(number, text) of the lines from the top, for a reader to learn the layout."""
        try:
            for block in self.blocks(Span(0, None), 1 << 16):
                text = block.text(0, block.size - 1, "surrogateescape")
                yield from enumerate(text.split("\n"), block.line + 1)
        except Unreadable as error:
            raise F0Error(f"{self.file.name}, line {error.line}: {error.message}") from None

    def lines_before(self, offsets: Sequence[int]) -> list[int]:
        """How many lines lie before each of these ascending starts of lines."""
        counts, previous = [0], 0
        for offset in offsets:
            blocks = self.blocks(Span(previous, offset), 1 << 22) if offset > previous else ()
            counts.append(counts[-1] + sum(block.count for block in blocks))
            previous = offset
        return counts[1:]


def _unmarked(start: bytes) -> str:
    """UTF-16 without a mark shows as a NUL beside most letters."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4 and 20 * min(even, odd) < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _blocks(stream: Any, left: int, capacity: int) -> Iterator[Block]:
    data, filled, line, quoted = np.empty(capacity + scanner.PADDING, np.uint8), 0, 0, False
    while True:
        while filled < capacity and left > 0:
            got = stream.readinto(data[filled : min(capacity, filled + left)].data)
            filled, left = filled + got, left - got if got else 0
        final = left <= 0
        if final and filled and data[filled - 1] == 0x1A:  # the end-of-file mark of DOS
            filled -= 1
        if final and filled and data[filled - 1] != scanner.NEWLINE:
            data[filled], filled = scanner.NEWLINE, filled + 1
        end = filled if final else _last_line_end(data, filled)
        used = size = end
        if end:
            count, returns, nuls, beyond = scanner.survey(data, size)
            if returns:
                size = scanner.drop_returns(data, size)
                count = scanner.survey(data, size)[0]
            block = Block(data, size, line, count, not beyond, final, size)
            if nuls:
                where = block.describe(int(np.argmin(data[:size])))[0]
                raise Unreadable(where, "there is a NUL byte: the file is damaged, or is not text")
            yield block
            used, quoted = block.used, block.used < size
            line += count - (int((data[used:size] == scanner.NEWLINE).sum()) if quoted else 0)
        if final:
            return
        rest = np.concatenate([data[used:size], data[end:filled]])
        if len(rest) >= MAX_LINE:
            what = "a quote is still open after" if quoted else "the line is longer than"
            raise Unreadable(line + 1, f"{what} {MAX_LINE >> 20} MiB, which is the limit")
        if 2 * len(rest) > capacity and capacity < MAX_LINE:
            capacity = min(4 * capacity, MAX_LINE)
            data = np.empty(capacity + scanner.PADDING, np.uint8)
        data[: len(rest)], filled = rest, len(rest)


def _last_line_end(data: Bytes, filled: int) -> int:
    """A CR in the last byte ends no line yet: its LF may follow."""
    for first in (max(filled - 4096, 0), 0):
        tail = data[first:filled].tobytes()
        if (found := max(tail.rfind(b"\n"), tail.rfind(b"\r", 0, -1))) >= 0:
            return first + found + 1
    return 0
