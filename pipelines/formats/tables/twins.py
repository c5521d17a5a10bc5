"""Two readers of one file that ask for the same ranges, one soon after the other."""

import io

import pyarrow as pa

_Held = dict[tuple[int, int], bytes]  # by start and size, what only one of the two has had


def twins(stream: pa.NativeFile) -> tuple[io.RawIOBase, io.RawIOBase]:
    held: _Held = {}
    return _Twin(stream, held), _Twin(stream, held)


class _Twin(io.RawIOBase):
    def __init__(self, stream: pa.NativeFile, held: _Held) -> None:
        self._stream, self._held, self._at = stream, held, 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._stream.size())[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        data = self._held.pop((self._at, size), None)
        if data is None:
            data = self._held[self._at, size] = self._stream.read_at(size, self._at)
        self._at += len(data)
        return data
