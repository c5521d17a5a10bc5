"""Cuts a stream of UTF-8 into blocks of whole lines."""

import builtins
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from f0beam.pipelines.formats.faults import Unreadable
from f0beam.pipelines.formats.text.tokenisers import lines as scanner
from f0beam.sketches.kernels.jit import Bytes

MAX_LINE = 64 << 20
_NEAR = 1 << 16  # bytes


class Stream(Protocol):
    def readinto(self, buffer: memoryview, /) -> int: ...


@dataclass
class Block:
    """`data[:size]` is `count` lines of UTF-8, each ended by LF, after `line` others of its span.

    The next block overwrites it. A scan lowers `used` to have the rest again in that block.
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

    def end_of(self, index: int) -> int:
        """As `ends[index]`, without a search of the whole block for one of its first lines."""
        near = np.flatnonzero(self.data[: min(self.size, _NEAR)] == scanner.NEWLINE)
        return int(near[index] if index < len(near) else self.ends[index])

    def describe(self, position: int) -> tuple[int, str]:
        """The number in its span of the line that starts here, and its text."""
        index = int(np.searchsorted(self.ends, position))
        return self.line + index + 1, self.text(position, int(self.ends[index]))

    def describe_all(self, positions: np.ndarray) -> Iterator[tuple[int, str]]:
        """As `describe`, for many lines at once."""
        if not len(positions):
            return
        data, indices = self.bytes(), np.searchsorted(self.ends, positions)
        lines = zip(indices.tolist(), positions.tolist(), self.ends[indices].tolist(), strict=True)
        for index, first, last in lines:
            yield self.line + index + 1, data[first:last].decode(errors="backslashreplace")

    @property
    def starts(self) -> np.ndarray:
        return np.concatenate([[0], self.ends[:-1] + 1])

    def parts(self, size: int) -> Iterator["Block"]:
        """The same lines, in blocks of about so many bytes."""
        first = start = 0
        while first < self.count:
            last = min(int(np.searchsorted(self.ends, start + size)) + 1, self.count)
            end = int(self.ends[last - 1]) + 1
            data, used = self.data[start:], end - start
            yield Block(data, used, self.line + first, last - first, self.ascii, False, used)
            first, start = last, end

    def bytes(self) -> builtins.bytes:
        return self.data[: self.size].tobytes()

    def text(self, first: int, last: int, errors: str = "backslashreplace") -> str:
        return self.data[first:last].tobytes().decode(errors=errors)

    def lines(self) -> Iterator[tuple[int, builtins.bytes]]:
        """(start, bytes) of each line that is not blank."""
        start = 0
        for line in self.bytes().split(b"\n"):
            if line.strip():
                yield start, line
            start += len(line) + 1


def cut_blocks(stream: Stream, left: int, capacity: int) -> Iterator[Block]:
    """The next `left` bytes, about `capacity` at a time."""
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
                raise Unreadable("there is a NUL byte: the file is damaged, or is not text", where)
            yield block
            used, quoted = block.used, block.used < size
            line += count - (int((data[used:size] == scanner.NEWLINE).sum()) if quoted else 0)
        if final:
            return
        rest = np.concatenate([data[used:size], data[end:filled]])
        if len(rest) >= MAX_LINE:
            what = "a quote is still open after" if quoted else "the line is longer than"
            raise Unreadable(f"{what} {MAX_LINE >> 20} MiB, which is the limit", line + 1)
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
