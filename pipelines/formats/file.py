"""A file as a scan sees it, wherever it lies."""

import contextlib
import errno
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.lake import LakeEntry

_LASTING = (errno.ENOENT, errno.EACCES, errno.EISDIR, errno.ENOTDIR, errno.ELOOP, errno.EINVAL)


class StorageError(OSError):
    """The storage failed, even when asked again. It says nothing of the file's content."""


class Span(NamedTuple):
    """A part of a file, in the scan's own unit. An `end` of None is the end of the file."""

    start: int
    end: int | None


@dataclass(frozen=True)
class Excerpt:
    """Of a copy that holds the new lines of a text which grows. Before them is a preamble, such as
    a header, which only tells how to read them. `omitted` lines of the text lie in between."""

    preamble_bytes: int
    preamble_lines: int
    omitted: int


@dataclass(frozen=True)
class File:
    """`name` is what the user knows it by; a pipe is read from a copy at another `path`.

    `version` changes when the content does. `folders` are the values in its path, such as
    `day=…`, as they are written. `lake` is what its table's log says of it, if it has one.
    """

    name: str
    path: str
    size: int
    version: str = ""
    folders: Mapping[str, str | None] = field(default_factory=dict, compare=False)
    lake: LakeEntry | None = field(default=None, compare=False)
    excerpt: Excerpt | None = field(default=None, compare=False)

    def original_line(self, line: int) -> int:
        """The number of a line in what the user knows by `name`."""
        if self.excerpt is None or line <= self.excerpt.preamble_lines:
            return line
        return line + self.excerpt.omitted

    @property
    def partitions(self) -> Mapping[str, pa.Array]:
        return self.lake.partitions if self.lake else {}

    def open(self, sequential: bool = False) -> pa.NativeFile:
        """`sequential` says that it will be read from start to end, a little at a time."""
        return pa.OSFile(os.fsencode(self.path))

    def start(self, size: int) -> bytes:
        return self.part(0, size)

    def part(self, offset: int, size: int) -> bytes:
        with self.reading(), self.open() as stream:
            stream.seek(min(max(offset, 0), self.size))
            return bytes(stream.read(min(size, self.size)))

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Turns what a damaged file raises into an error that names it. A failure of the storage
        stays an `OSError`, so that a runner tries again."""
        try:
            yield
        except (StorageError, MemoryError):
            raise
        except (OSError, EOFError, pa.ArrowException, UnicodeError) as error:
            reason = str(error).strip().partition("\n")[0]
            if getattr(error, "errno", None) not in (None, *_LASTING):
                raise StorageError(f"{self.name} could not be read just now: {reason}") from None
            raise BadInput(
                f"{self.name} cannot be read, or is damaged: {reason}", self.name
            ) from None
