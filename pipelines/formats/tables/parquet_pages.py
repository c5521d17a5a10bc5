"""The usual column chunk of Parquet, decoded many pages at a time.

That is a flat column of numbers or text, in Snappy or Zstandard. Arrow's reader takes up to three
times as long over one: it sets up a decompressor for each page and appends texts one by one, and
its Snappy is slower than cramjam's. It reads every other chunk, and says what is wrong with a bad
one.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import cramjam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from f0beam.pipelines.formats.tables.kernels import parquet as kernels
from f0beam.pipelines.formats.tables.kernels.parquet import (
    CODED,
    CRC,
    END,
    ENTRIES,
    KIND,
    PADDING,
    ROWS,
    SIZE,
    START,
)
from f0beam.sketches.kernels.jit import Bytes, Ints2
from f0beam.sketches.kernels.runs import offsets

_ENCODINGS = {"PLAIN", "PLAIN_DICTIONARY", "RLE_DICTIONARY", "RLE", "BIT_PACKED"}
_WIDTHS = {"INT32": 32, "FLOAT": 32, "INT64": 64, "DOUBLE": 64}
_LEAST_PAGE_ROWS = 256  # on average; each page takes a little Python
_MOST_BYTES = 256 << 20  # that the pages of one batch may decode to
_ZSTD = pa.Codec("zstd")
_ZSTD_PADDING = _ZSTD.compress(bytes(PADDING), asbytes=True)


class Unusual(Exception):
    """The chunk is for Arrow to read, or to refuse."""


def may_be_usual(chunk: pq.ColumnChunkMetaData, leaf: pq.ColumnSchema, of: pa.DataType) -> bool:
    """By the footer, for a column that Arrow gives this type."""
    if leaf.max_repetition_level or leaf.max_definition_level > 1 or chunk.file_path:
        return False
    if chunk.compression not in _DECOMPRESSORS or not _ENCODINGS.issuperset(chunk.encodings):
        return False
    if of in (pa.string(), pa.binary()):
        return bool(chunk.physical_type == "BYTE_ARRAY")
    kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_date32, pa.types.is_timestamp
    return any(kind(of) for kind in kinds) and _WIDTHS.get(chunk.physical_type) == of.bit_width


@dataclass(frozen=True)
class _Opened:
    """Some `pages` with their decompressed `content`, as `kernels.find_values` leaves them."""

    content: Bytes
    pages: Ints2
    valid: Bytes

    def room(self, width: int) -> np.ndarray:
        """For a zero, and then an integer of so many bytes for each row."""
        values = _room(width * (len(self.valid) + 1)).view(f"i{width}")
        values[0] = 0
        return values

    def spread(self, values: np.ndarray) -> pa.Buffer | None:
        """Move the values in a `room` to their rows. Returns Arrow's bitmap of those."""
        count = int(self.pages[:, ROWS].sum())
        if count == len(self.valid):
            return None
        spread = kernels.spread_ints if values.itemsize == 8 else kernels.spread_ints32
        spread(self.valid, count, values)
        return pa.py_buffer(np.packbits(self.valid, bitorder="little"))


class Chunk:
    """One column of one row group, which is held compressed. Text is left encoded where it is."""

    def __init__(
        self, stream: pa.NativeFile, chunk: pq.ColumnChunkMetaData, optional: bool, of: pa.DataType
    ) -> None:
        self._optional, self._type = optional, of
        self._decompress = _DECOMPRESSORS[chunk.compression]
        start = chunk.data_page_offset
        if chunk.has_dictionary_page and 0 < chunk.dictionary_page_offset < start:
            start = chunk.dictionary_page_offset
        _require(start >= 0 and 0 < chunk.total_compressed_size <= stream.size() - start)
        stream.seek(start)
        self._data = np.frombuffer(stream.read_buffer(chunk.total_compressed_size), np.uint8)
        pages = self._pages_of(chunk.num_values)
        self._dictionary = self._latest = pa.array([], of)
        if pages[0, KIND] == ENTRIES:
            self._dictionary, pages = self._decoded(pages[:1]), pages[1:]
        self._pages, self._firsts = pages, offsets(pages[:, ROWS])
        _require(self._firsts[-1] == chunk.num_values)
        self._latest_start = 0

    def _pages_of(self, rows: int) -> Ints2:
        most = min(max(rows, 0) // _LEAST_PAGE_ROWS, len(self._data)) + 2
        pages, fields = np.empty((most, 6), np.int64), np.empty((kernels.FIELDS,) * 2, np.int64)
        count = kernels.list_pages(self._data, len(self._data), self._optional, fields, pages)
        _require(count > 0)
        for start, end, crc in pages[:count, [START, END, CRC]].tolist():
            _require(crc < 0 or zlib.crc32(self._data[start:end].data) == crc)
        return pages[:count]

    def rows(self, first: int, count: int) -> pa.Array:
        """Ranges must be asked for in order. Whole pages are decoded, and may serve the next."""
        if first + count > self._latest_start + len(self._latest):
            low = int(np.searchsorted(self._firsts, first, "right")) - 1
            high = int(np.searchsorted(self._firsts, first + count))
            self._latest = self._decoded(self._pages[low:high])
            self._latest_start = int(self._firsts[low])
        return self._latest.slice(first - self._latest_start, count)

    def _decoded(self, pages: Ints2) -> pa.Array:
        _require(pages[:, SIZE].sum() + 8 * pages[:, ROWS].sum() <= _MOST_BYTES)
        if pa.types.is_primitive(self._type):
            return self._numbers(pages)
        coded = int(np.count_nonzero(pages[:, KIND] == CODED))
        if not coded:
            return self._texts(pages)
        _require((pages[:coded, KIND] == CODED).all())  # a writer never returns to the dictionary
        indices = self._codes(pages[:coded])
        if coded == len(pages):
            return pa.DictionaryArray.from_arrays(indices, self._dictionary, safe=False)
        longest = pc.max(pc.binary_length(self._dictionary)).as_py()
        _require(longest * len(indices) <= _MOST_BYTES)
        return pa.concat_arrays([self._dictionary.take(indices), self._texts(pages[coded:])])

    def _opened(self, pages: Ints2) -> _Opened:
        try:
            content = self._decompress(self._data, pages)
        except (OSError, pa.ArrowException, cramjam.DecompressionError):
            raise Unusual from None
        optional = self._optional and pages[0, KIND] != ENTRIES
        opened = _Opened(content, pages.copy(), np.empty(pages[:, ROWS].sum(), np.uint8))
        _require(kernels.find_values(content, optional, opened.pages, opened.valid))
        return opened

    def _numbers(self, pages: Ints2) -> pa.Array:
        opened, width = self._opened(pages), self._type.bit_width // 8
        values, codes = opened.room(width), np.empty(pages[:, ROWS].max() + 8, np.int32)
        entries = np.frombuffer(self._dictionary.buffers()[1] or b"", np.uint8)
        source = opened.content, opened.pages, width, entries, len(self._dictionary)
        _require(kernels.read_numbers(*source, codes, values[1:].view(np.uint8)))
        buffers = [opened.spread(values), pa.py_buffer(values[1:])]
        return pa.Array.from_buffers(self._type, len(opened.valid), buffers)

    def _codes(self, pages: Ints2) -> pa.Array:
        opened = self._opened(pages)
        codes = opened.room(4)
        _require(kernels.read_codes(opened.content, opened.pages, len(self._dictionary), codes[1:]))
        buffers = [opened.spread(codes), pa.py_buffer(codes[1:])]
        return pa.Array.from_buffers(pa.int32(), len(opened.valid), buffers)

    def _texts(self, pages: Ints2) -> pa.Array:
        opened = self._opened(pages)
        edges, texts = opened.room(4), _room(len(opened.content))
        _require(kernels.read_texts(opened.content, opened.pages, edges[1:], texts))
        buffers = [opened.spread(edges), pa.py_buffer(edges), pa.py_buffer(texts)]
        return pa.Array.from_buffers(self._type, len(opened.valid), buffers)


def _require(holds: object) -> None:
    if not holds:
        raise Unusual


def _room(size: int) -> Bytes:
    """From Arrow's pool, which keeps the memory of one batch for the next."""
    return np.frombuffer(pa.allocate_buffer(size + PADDING), np.uint8)


def _zstd(data: Bytes, pages: Ints2) -> Bytes:
    """Frames end to end are a stream, whose size Arrow checks. The last gives the padding."""
    size = int((pages[:, END] - pages[:, START]).sum())
    frames = _room(size).data[: size + len(_ZSTD_PADDING)]
    kernels.join(data, pages, np.asarray(frames))
    frames[size:] = _ZSTD_PADDING
    return np.frombuffer(_ZSTD.decompress(frames, int(pages[:, SIZE].sum()) + PADDING), np.uint8)


def _snappy(data: Bytes, pages: Ints2) -> Bytes:
    content, at = _room(int(pages[:, SIZE].sum())), 0
    blocks, out = data.data, content.data
    for start, end, size in pages[:, [START, END, SIZE]].tolist():
        _require(cramjam.snappy.decompress_raw_into(blocks[start:end], out[at : at + size]) == size)
        at += size
    return content


_DECOMPRESSORS: dict[str, Callable[[Bytes, Ints2], Bytes]] = {
    "ZSTD": _zstd,
    "SNAPPY": _snappy,
}
