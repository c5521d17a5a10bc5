"""The one place where text is decompressed and decoded."""

import codecs
import contextlib
import io
import lzma
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines.formats.faults import BadInput, Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.text.blocks import Block, Stream, cut_blocks
from f0beam.pipelines.formats.text.decompressing import Gunzip, on_its_own_thread

ENCODING_ADVICE = "name the file's code page, such as --encoding cp1252"
_WORTH_A_THREAD = 1 << 20  # bytes of a block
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
                raise Unreadable(message, self._lines + before + 1) from None
            self._lines += text.count("\n")
            if not raw:
                break
        size = min(len(buffer), len(self._ready))
        buffer[:size], self._ready = self._ready[:size], self._ready[size:]
        return size


def compression_of(start: bytes) -> str | None:
    return next((name for name, magic in _COMPRESSIONS.items() if re.match(magic, start)), None)


class Text:
    """A text file. Compression and byte-order marks are told by content, not by name."""

    def __init__(self, file: File, encoding: str | None) -> None:
        self.file = file
        self._compression = compression_of(file.start(16))
        with file.reading(), self._raw() as stream:
            start = bytes(stream.read(4096))
        marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
        self.skip = 3 if marked == "utf-8" else 0
        self.encoding = marked or (codecs.lookup(encoding).name if encoding else _unmarked(start))
        if self.encoding in ("utf-8-sig", "ascii"):
            self.encoding = "utf-8"
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            advice = "unpack it, or save it as CSV or .xlsx"
            raise BadInput(f"{file.name} is a zip file or a workbook: {advice}", file.name)
        self.opening = start[self.skip :].decode(self.encoding, "ignore").lstrip()[:200]
        # The mean length of the first lines, roughly.
        self.line_bytes = len(start) // max(start.count(b"\n"), start.count(b"\r"), 1)
        self.seekable = self.encoding == "utf-8" and not self._compression
        self.splittable = self.seekable and (b"\n" in start or b"\r" not in start)

    @contextlib.contextmanager
    def _raw(self) -> Iterator[Any]:
        with self.file.open(sequential=bool(self._compression)) as stream:
            if self._compression == "gzip":
                yield io.BufferedReader(Gunzip(stream))
                return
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
        if not self.splittable:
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
        with contextlib.ExitStack() as stack:
            source, left = stack.enter_context(self.stream(span))
            capacity = min(size, max(min(left + 1, 8 * self.file.size), 4096))
            if self._compression and capacity >= _WORTH_A_THREAD:
                source = stack.enter_context(on_its_own_thread(source, capacity))
            yield from cut_blocks(source, left, capacity)

    @contextlib.contextmanager
    def stream(self, span: Span) -> Iterator[tuple[Stream, int]]:
        """(UTF-8 from the start of the span, its bytes at most)."""
        with self.file.reading(), self._raw() as stream:
            start = max(span.start, self.skip)
            if self._compression:
                stream.read(start)
            else:
                stream.seek(start)
            source = stream if self.encoding == "utf-8" else _Transcoder(stream, self.encoding)
            yield source, 1 << 62 if span.end is None else span.end - start

    def start(self, size: int) -> str:
        """Up to so many bytes from the top, however long its lines are."""
        data, filled = memoryview(bytearray(size)), 0
        with contextlib.suppress(Unreadable), self.stream(Span(0, None)) as (source, _):
            while filled < size and (got := source.readinto(data[filled:])):
                filled += got
        return str(data[:filled], errors="replace")

    def head(self) -> Iterator[tuple[int, str]]:
        """(number, text) of the lines from the top, for a scan to learn the layout."""
        try:
            for block in self.blocks(Span(0, None), 1 << 16):
                text = block.text(0, block.size - 1, "surrogateescape")
                yield from enumerate(text.split("\n"), block.line + 1)
        except Unreadable as error:
            raise self._located(error) from None

    def _located(self, error: Unreadable) -> BadInput:
        return BadInput.of(self.file.name, error.problem, self.file.original_line(error.line))

    def lines_before(self, offset: int) -> int:
        """How many lines lie before this start of a line."""
        return sum(block.count for block in self.blocks(Span(0, offset), 1 << 22)) if offset else 0

    def lines_with(self, *marks: bytes) -> Iterator[tuple[int, str]]:
        """(number, text) of each line that holds one of these marks, from the whole file."""
        try:
            for block in self.blocks(Span(0, None), 1 << 22):
                data, starts = block.bytes(), set()
                for mark in marks:
                    at = data.find(mark)
                    while at >= 0:
                        starts.add(data.rfind(b"\n", 0, at) + 1)
                        at = data.find(mark, data.index(b"\n", at))
                yield from block.describe_all(np.array(sorted(starts), np.int64))
        except Unreadable as error:
            raise self._located(error) from None


def _unmarked(start: bytes) -> str:
    """UTF-16 without a mark shows as a NUL beside most letters."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4 and 20 * min(even, odd) < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
