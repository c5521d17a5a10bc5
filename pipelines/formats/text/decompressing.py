"""Streams of decompressed bytes."""

import collections
import contextlib
import io
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any

import numpy as np
from isal import igzip, isal_zlib

from f0beam.pipelines.formats.text.blocks import Stream

_PIECE = 1 << 20


class Gunzip(io.RawIOBase):
    """Members one after another, as gzip reads them: zeros after one are padding. It is isal's
    file, since its plain decompressor misreads a header that comes in two pieces."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._members = igzip.IGzipFile(fileobj=stream, mode="rb")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return int(self._members.readinto1(buffer))
        except isal_zlib.error as error:  # type: ignore[misc]
            raise OSError(error) from None


class _Ahead:
    """Reads a stream, of which the `pool` has up to so many `pieces` ready."""

    def __init__(self, stream: Stream, pool: ThreadPoolExecutor, pieces: int) -> None:
        self._stream, self._pool, self._pieces = stream, pool, pieces
        self._coming = collections.deque[Future[memoryview]]()
        self._ready = memoryview(b"")

    def _piece(self) -> memoryview:
        piece = np.empty(_PIECE, np.uint8).data
        return piece[: self._stream.readinto(piece)]

    def readinto(self, buffer: memoryview) -> int:
        if not self._ready:
            while len(self._coming) < self._pieces:
                self._coming.append(self._pool.submit(self._piece))
            self._ready = self._coming.popleft().result()
        size = min(len(buffer), len(self._ready))
        buffer[:size], self._ready = self._ready[:size], self._ready[size:]
        return size


@contextlib.contextmanager
def on_its_own_thread(stream: Stream, block: int) -> Iterator[Stream]:
    """A compressed file cannot be split between workers. So while one block of so many bytes is
    worked on, another thread decompresses the next."""
    pool = ThreadPoolExecutor(1)
    try:
        yield _Ahead(stream, pool, block // _PIECE + 1)
    finally:
        pool.shutdown(cancel_futures=True)
