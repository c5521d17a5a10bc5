"""The header and the blocks of an Avro file.

The blocks are unpacked here, and not by fastavro: so each has a limit, and its records can be
decoded by another schema than the header's.
"""

import bz2
import contextlib
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import cramjam
import fastavro
import pyarrow as pa

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File, Span
from f0beam.sketches.errors import F0Error

MAX_BLOCK = 1 << 29
_MOST_EMPTY_RECORDS = 1 << 24
_SYNC = 16
_SEARCHED = 1 << 18  # bytes at a time, for a sync marker
_METADATA = {"type": "map", "values": "bytes"}
# fastavro and the codecs raise whatever the damage leads to.
_DAMAGE = (ValueError, LookupError, OverflowError, StopIteration, TypeError, RecursionError)
_DAMAGE_OF_CODECS = (zlib.error, lzma.LZMAError, cramjam.DecompressionError)


@dataclass(frozen=True)
class Header:
    schema: bytes
    codec: str
    sync: bytes
    size: int


@dataclass(frozen=True)
class Block:
    count: int
    packed: bytes


@contextlib.contextmanager
def _decoding(file: File) -> Iterator[None]:
    with file.reading():
        try:
            yield
        except F0Error:
            raise
        except (*_DAMAGE, *_DAMAGE_OF_CODECS) as error:
            raise BadInput.of(file.name, f"it is not Avro, or is damaged: {error!r}") from None


class _Bounded(io.RawIOBase):
    """A damaged length must not make anyone ask for more than the file has."""

    def __init__(self, stream: pa.NativeFile, size: int) -> None:
        self._stream, self._size = stream, size

    def read(self, size: int = -1) -> bytes:
        if not 0 <= size <= self._size - self._stream.tell():
            raise EOFError("it is cut short")
        return bytes(self._stream.read(size))


def header_of(file: File) -> Header:
    with _decoding(file), file.open(sequential=True) as stream:
        source: Any = _Bounded(stream, file.size)
        if source.read(4) != b"Obj\x01":
            raise ValueError("it does not start with Obj")
        metadata: Any = fastavro.schemaless_reader(source, _METADATA, None)
        codec = metadata.get("avro.codec", b"null").decode()
        if codec not in _CODECS:
            known = ", ".join(_CODECS)
            raise BadInput.of(file.name, f"its codec is {codec!r}, and f0 reads {known}")
        return Header(metadata["avro.schema"], codec, source.read(_SYNC), stream.tell())


def blocks(file: File, header: Header, span: Span) -> Iterator[Block]:
    """Those from the first sync marker of the span to the first of the next."""
    start, end = (_boundary(file, header, offset) for offset in span)
    with _decoding(file), file.open(sequential=True) as stream:
        stream.seek(start)
        source: Any = _Bounded(stream, file.size)
        while stream.tell() < end:
            count: Any = fastavro.schemaless_reader(source, "long", None)
            size = fastavro.schemaless_reader(source, "long", None)
            block = Block(count, source.read(size))
            if count < 0 or source.read(_SYNC) != header.sync:
                raise ValueError("a block does not end with the file's sync marker")
            yield block


def count_records(file: File, span: Span = Span(0, None)) -> int:
    return sum(block.count for block in blocks(file, header_of(file), span))


def _boundary(file: File, header: Header, offset: int | None) -> int:
    if offset is not None and offset <= header.size:
        return header.size
    at = file.size if offset is None else offset - _SYNC
    while at < file.size:
        if (found := file.part(at, _SEARCHED + _SYNC).find(header.sync)) >= 0:
            return at + found + _SYNC
        at += _SEARCHED
    return file.size


def records(file: File, header: Header, span: Span, schema: Any) -> Iterator[Any]:
    """A block is encoded as an array is, but for the count before it and the 0 after it."""
    with _decoding(file):
        array = fastavro.parse_schema({"type": "array", "items": schema})
        for block in blocks(file, header, span):
            data = _CODECS[header.codec](block.packed)
            if block.count > max(len(data), _MOST_EMPTY_RECORDS):
                raise ValueError("a block has more records than bytes")
            stream = io.BytesIO()
            fastavro.schemaless_writer(stream, "long", block.count)
            size = stream.tell() + stream.write(data + b"\0" if block.count else data)
            stream.seek(0)
            decoded: Any = fastavro.schemaless_reader(stream, array, None)
            if stream.tell() != size:
                raise ValueError("a block has more bytes than its records")
            yield from decoded


def _check_size(size: int) -> None:
    if size > MAX_BLOCK:
        raise F0Error(f"a block is over {MAX_BLOCK >> 20} MiB when unpacked, which is the limit")


def _by(decompressor: Callable[[], Any]) -> Callable[[bytes], bytes]:
    def unpacked(data: bytes) -> bytes:
        own = decompressor()
        found = own.decompress(data, MAX_BLOCK + 1)
        _check_size(len(found))
        if not own.eof:
            raise EOFError("a block is cut short")
        return bytes(found)

    return unpacked


def _snappy(data: bytes) -> bytes:
    """A checksum of what it holds follows it."""
    _check_size(cramjam.snappy.decompress_raw_len(data[:-4]))
    found = bytes(cramjam.snappy.decompress_raw(data[:-4]))
    if zlib.crc32(found) != int.from_bytes(data[-4:], "big"):
        raise ValueError("a block's checksum is wrong")
    return found


def _zstandard(data: bytes) -> bytes:
    found = bytearray()
    with pa.CompressedInputStream(pa.BufferReader(data), "zstd") as stream:
        while part := stream.read(1 << 18):
            found += part
            _check_size(len(found))
    return bytes(found)


_CODECS: dict[str, Callable[[bytes], bytes]] = {
    "null": bytes,
    "deflate": _by(lambda: zlib.decompressobj(-15)),
    "snappy": _snappy,
    "bzip2": _by(bz2.BZ2Decompressor),
    "xz": _by(lzma.LZMADecompressor),
    "zstandard": _zstandard,
}
