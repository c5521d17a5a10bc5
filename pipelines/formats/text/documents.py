"""Streams the records of JSON documents: the members of an array, or a run of objects."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from f0beam.pipelines.formats.faults import Unreadable
from f0beam.pipelines.formats.text.blocks import MAX_LINE, Block, Stream
from f0beam.pipelines.formats.text.tokenisers import json as scanner
from f0beam.pipelines.formats.text.tokenisers.lines import PADDING
from f0beam.sketches.limits import MAX_NESTING

_KEY = re.compile(rb'"(?:[^"\\]|\\.)*+"\s*:', re.DOTALL)
_MOST_RECORDS = 1 << 17  # in a block
_NOT_BLANK = re.compile(rb"[^ \t\r\n]")


@dataclass
class Records(Block):
    """Records, one to a line. `origins` has each one's start here, and its line in the file. The
    next record is `after` so many bytes of the stream, and `last` lines; -1 if there is none."""

    origins: np.ndarray
    after: int
    last: int

    def describe(self, position: int) -> tuple[int, str]:
        index = int(np.searchsorted(self.origins[:, 0], position))
        return int(self.origins[index, 1]) + 1, self.text(position, int(self.ends[index]))

    def parts(self, size: int) -> Iterator["Records"]:
        """It stays whole, with its `origins`."""
        yield self


class Documents:
    """Reads `left` bytes of a stream, about `capacity` at a time."""

    def __init__(self, stream: Stream, left: int, capacity: int) -> None:
        self._stream, self._left, self._capacity = stream, left, capacity
        self._data, self._at, self._passed = bytearray(), 0, 0
        self._state = np.zeros(4, np.int64)
        self.arrays: dict[str, int] = {}  # how often each path held an array

    def _fill(self) -> bool:
        """Drop what is read, and read more; return whether there was any."""
        del self._data[: self._at]
        self._passed, self._at = self._passed + self._at, 0
        if len(self._data) >= MAX_LINE:
            problem = f"a record is longer than {MAX_LINE >> 20} MiB, which is the limit"
            raise self._fault(f"{problem} (--records PATH names an array inside a document)")
        more = bytearray(min(max(self._capacity, len(self._data)), self._left))
        size = self._stream.readinto(memoryview(more)) if more else 0
        self._data += memoryview(more)[:size]
        self._left -= size
        return size > 0

    def _fault(self, message: str) -> Unreadable:
        shown = self._data[self._at : self._at + 60].decode(errors="backslashreplace")
        return Unreadable(message, int(self._state[scanner.LINE]) + 1, shown.partition("\n")[0])

    def _next(self) -> bytes:
        """The next byte that is not blank, without taking it; none at the end."""
        while True:
            found = _NOT_BLANK.search(self._data, self._at)
            end = found.start() if found else len(self._data)
            self._state[scanner.LINE] += self._data.count(b"\n", self._at, end)
            self._at = end
            if found or not self._fill():
                return bytes(self._data[self._at : self._at + 1])

    def _take(self, *expected: bytes) -> bytes:
        if (found := self._next()) not in expected:
            wanted = " or ".join(each.decode() for each in expected)
            raise self._fault(
                f"this is not JSON: expected {wanted}" if found else "the JSON is cut short"
            )
        self._at += 1
        return found

    def _key(self) -> str:
        self._next()
        while not (found := _KEY.match(self._data, self._at)):
            if self._data[self._at : self._at + 1] != b'"' or not self._fill():
                raise self._fault("this is not JSON: expected a name in quotes, and a colon")
        text, self._at = found[0], found.end()
        self._state[scanner.LINE] += text.count(b"\n")
        try:
            return str(json.loads(text[:-1].decode(errors="surrogateescape")))
        except ValueError:
            raise self._fault("this is not JSON: a name is not valid") from None

    def _skip(self) -> None:
        self._state[: scanner.LINE] = 0
        while True:
            self._at = scanner.member_end(
                np.frombuffer(self._data, np.uint8), self._at, len(self._data), self._state
            )
            if self._at < len(self._data) or not self._fill():
                return

    def records(self, paths: Sequence[str]) -> Iterator[Records]:
        """Of every document in the stream. The empty path is the top, and a path leads through the
        members of any array on its way."""
        while found := self._next():
            if found not in (b"[", b"{") or (found == b"{" and list(paths) == [""]):
                wanted = "a JSON array" if list(paths) == [""] else "a JSON array or object"
                raise self._fault(f"expected {wanted}")
            yield from self._value("", paths, 0)

    def _value(self, path: str, paths: Sequence[str], depth: int) -> Iterator[Records]:
        opening = self._next()
        on_the_way = depth < MAX_NESTING and any(
            not path or p.startswith(f"{path}.") for p in paths
        )
        if opening == b"[":
            self.arrays[path] = self.arrays.get(path, 0) + 1
        if opening == b"[" and path in paths:
            self._at += 1
            yield from self.members()
        elif path in paths and opening != b"n":
            raise self._fault(f"{path!r} is not an array of records")
        elif opening in (b"[", b"{") and on_the_way:
            closing, self._at = b"]" if opening == b"[" else b"}", self._at + 1
            while self._next() != closing:
                inner = path
                if opening == b"{":
                    inner = f"{path}.{self._key()}" if path else self._key()
                yield from self._value(inner, paths, depth + 1)
                if self._next() != closing:
                    self._take(b",", closing)
            self._at += 1
        else:
            self._skip()

    def members(self, cut: bool = False) -> Iterator[Records]:
        """From just inside an array to its end or, if it is `cut`, to the end of the stream."""
        while True:
            records, more = self._as_lines(scanner.members_as_lines)
            closed = records is not None and self._closed()
            if records is not None:
                yield replace(records, after=-1, final=True) if closed else records
            if closed:
                self._take(b"]")
                return
            if not more and not self._fill():
                if cut and not self._next():
                    return
                raise self._fault("the JSON is cut short: an array is never closed")

    def _closed(self) -> bool:
        """Whether the member that was just read is the last of its array."""
        after_comma = self._data[self._at - 1 : self._at] == b","
        return not after_comma or self._data[self._at : self._at + 1] in (b"]", b"}")

    def objects(self) -> Iterator[Records]:
        """Objects that follow one another, on a line or over many, to the end of the stream."""
        while True:
            records, more = self._as_lines(scanner.objects_as_lines)
            if records is not None:
                yield records
            if more:
                continue
            if self._data[self._at : self._at + 1] not in (b"", b"{"):
                raise self._fault("this is not JSON: expected {")
            if not self._fill():
                if self._data:
                    raise self._fault("the JSON is cut short: an object is never closed")
                return

    def _as_lines(self, kernel: Callable[..., tuple[int, int, int]]) -> tuple[Records | None, bool]:
        """The whole records that are at hand, if any; and whether there may be more of them."""
        size = len(self._data) - self._at
        most = min(size, _MOST_RECORDS)
        out, origins = np.empty(size + most + PADDING, np.uint8), np.empty((most, 2), np.int64)
        data = np.frombuffer(self._data, np.uint8)
        self._at, used, count = kernel(data, self._at, len(data), self._state, out, origins)
        if not count:
            return None, False
        records = Records(
            data=out,
            size=used,
            line=int(origins[0, 1]),
            count=count,
            ascii=bool(out[:used].max() < 128),
            final=False,
            used=used,
            origins=origins[:count],
            after=self._passed + self._at,
            last=int(self._state[scanner.LINE]),
        )
        return records, count == most
