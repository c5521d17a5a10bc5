"""Refuses Parquet, Arrow and ORC files that were joined end to end, as `cat` does.

The last file's footer would be taken for that of them all, and its offsets would lead into the
first. Where their layouts agree, the first file's rows would be read, and no others.
"""

import contextlib
import io
import re
import struct
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File

_LEAST_FILE = 32  # bytes
_MOST_INDEXES = 1 << 16  # bytes between a file's data and its footer, as far as they are searched


def _check(file: File, unexplained: int, seam: bytes) -> None:
    """The footer does not say what so many bytes are. They are the file's indexes, and any files
    before it. In that case the `seam`, where it starts, lies a little below that number."""
    if unexplained < _LEAST_FILE:
        return
    start = max(unexplained - _MOST_INDEXES, 0)
    if re.search(seam, file.part(start, unexplained - start + _LEAST_FILE), re.DOTALL):
        raise BadInput.of(file.name, "it is several files joined end to end: pass them apart")


def check_orc(file: File, table: Any) -> None:
    """`table` is the file as pyarrow has opened it."""
    tail = table.stripe_statistics_length + table.file_footer_length + table.file_postscript_length
    _check(file, file.size - table.content_length - tail, rb"\x03ORC.ORC")


def check_arrow(file: File) -> None:
    size = int.from_bytes(file.part(file.size - 10, 4), "little") + 10
    end = _end_of_batches(file.part(file.size - size, size))
    _check(file, file.size - size - end, rb"ARROW1ARROW1\0\0")


def _end_of_batches(footer: bytes) -> int:
    """pyarrow does not give their places. The footer is a flatbuffer that it has verified, and the
    fourth field is a vector of each batch's offset, metadata's size and body's size."""
    (table,) = struct.unpack_from("<I", footer)
    fields = table - struct.unpack_from("<i", footer, table)[0]
    has_fourth = struct.unpack_from("<H", footer, fields)[0] >= 12
    field = struct.unpack_from("<H", footer, fields + 10)[0] if has_fourth else 0
    if not field:
        return 0
    vector = table + field + struct.unpack_from("<I", footer, table + field)[0]
    (count,) = struct.unpack_from("<I", footer, vector)
    blocks = struct.iter_unpack("<qi4xq", footer[vector + 4 : vector + 4 + 24 * count])
    return max(map(sum, blocks), default=0)


def check_parquet(file: File, metadata: pq.FileMetaData, footer_size: int) -> None:
    """The last chunk's place is learnt by starting to read it. To ask the metadata would end the
    process, were that column encrypted or its entry damaged."""
    probe = _Probe(file.size)
    if metadata.num_row_groups and metadata.num_columns:
        with contextlib.suppress(OSError, pa.ArrowException):
            table = pq.ParquetFile(pa.PythonFile(probe, "r"), metadata=metadata, pre_buffer=False)
            last_group, last_column = metadata.num_row_groups - 1, metadata.num_columns - 1
            table.reader.read_row_group(last_group, [last_column], use_threads=False)
    _check(file, file.size - footer_size - probe.end, rb"\0....PAR1PAR1")


class _Probe(io.RawIOBase):
    """Stands for a file of this size, gives no byte, and notes the `end` of what was asked for."""

    def __init__(self, size: int) -> None:
        self._size, self._at, self.end = size, 0, 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = self._size + offset if whence == io.SEEK_END else offset
        return self._at

    def read(self, size: int = -1) -> bytes:
        self.end = self._at + size
        return b""
