"""Copies of what has been added to a text, cut at the end of a row, for a job to read."""

import os
import tempfile
import uuid
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import Excerpt, File
from f0beam.pipelines.formats.growth import Growth, growth_of
from f0beam.pipelines.formats.scan import Scan, Sought
from f0beam.pipelines.formats.text.blocks import MAX_LINE
from f0beam.pipelines.formats.text.scan import TextScan
from f0beam.pipelines.formats.text.tokenisers.lines import count_ends
from f0beam.pipelines.reading.opening import open_scan
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.reading.stages.path_columns import path_names
from f0beam.pipelines.reading.uses import sought_by
from f0beam.pipelines.updates.ledger import Position, Seen

HEAD_BYTES = 256 << 10  # about so much of the top of a text goes before each excerpt
STEP = 1 << 20


@dataclass(frozen=True)
class Arrival:
    """A file for the next job. Once that is done, the ledger has `seen` for its `place`. A pipe
    has neither."""

    file: File
    place: str | None = None
    seen: Seen | None = None
    copied: bool = False  # the file is a temporary one

    def discard(self) -> None:
        if self.copied:
            os.remove(self.file.path)


@dataclass(frozen=True)
class Cut:
    """An excerpt, if a row was complete; where the text then stands; and the bytes left over."""

    file: File | None
    position: Position
    head: bytes
    rest: bytes


@dataclass(frozen=True)
class Reader:
    """Looks at a file as the call's job will."""

    request: Request

    def _sought(self, file: File) -> Sought:
        return sought_by(self.request, path_names(file))

    def growth(self, file: File) -> Growth:
        return growth_of(file, self.request.dialect, self._sought(file))

    def scan(self, file: File) -> Scan:
        return open_scan(file, self.request, self._sought(file))


class Copy:
    """A temporary file: the `head` of the text, and then what is written of it from its `position`
    on. The job knows it by the name and the folders of the `original`."""

    def __init__(self, folder: str, original: File, position: Position, head: bytes) -> None:
        self._original, self._position, self._head = original, position, head
        descriptor, self._path = tempfile.mkstemp(dir=folder, prefix="excerpt")
        self._stream: IO[bytes] = open(descriptor, "r+b")  # noqa: SIM115  (`cut` closes it)
        preamble = head
        if position.latest_header and position.bytes > position.head:
            preamble += position.latest_header.encode() + b"\n"
        lines = preamble.count(b"\n")
        self._excerpt = Excerpt(len(preamble), lines, position.lines - lines)
        self._stream.write(preamble)
        self.added = 0  # bytes
        self.lines = 0  # ends of lines among them

    def write(self, data: bytes | memoryview) -> None:
        self._stream.write(data)
        self.added += len(data)
        self.lines += count_ends(np.frombuffer(data, np.uint8))

    def as_file(self) -> File:
        """All that it holds so far."""
        self._stream.flush()
        size = self._excerpt.preamble_bytes + self.added
        name, folders = self._original.name, self._original.folders
        return File(name, self._path, size, uuid.uuid4().hex, folders, excerpt=self._excerpt)

    def whole(self) -> File:
        """For a text that has ended, whether or not its last line has."""
        file = self.as_file()
        self._stream.close()
        return file

    def discard(self) -> None:
        self._stream.close()
        os.remove(self._path)

    def cut(self, reader: Reader) -> Cut:
        """At the end of the last complete row, which in a quoted cell is not the last line."""
        rest = self._take_from(self._after_last_line())
        scan = self._scan(reader)
        if scan is not None and (end := scan.boundary(scan.file.size)) < scan.file.size:
            rest = self._take_from(end) + rest
            scan = self._scan(reader)
        if not self.added:
            self.discard()
            if len(rest) > MAX_LINE:
                problem = f"the row is longer than {MAX_LINE >> 20} MiB, which is the limit"
                raise BadInput.of(self._original.name, problem, self._position.lines + 1)
            return Cut(None, self._position, self._head, rest)
        head = self._longer_head(scan)
        before = self._position
        position = replace(
            before,
            bytes=before.bytes + self.added,
            lines=before.lines + self.lines,
            head=len(head),
            latest_header=scan.latest_header() if scan else before.latest_header,
        )
        return Cut(self.whole(), position, head, rest)

    def _scan(self, reader: Reader) -> TextScan | None:
        """None if nothing was added, or the text is blank."""
        scan = reader.scan(self.as_file()) if self.added else None
        return scan if isinstance(scan, TextScan) and not scan.empty else None

    def _after_last_line(self) -> int:
        file, first = self.as_file(), self._excerpt.preamble_bytes
        for end in range(file.size, first, -STEP) if self.lines else ():
            start = max(end - STEP, first)
            if (found := file.part(start, end - start).rfind(b"\n")) >= 0:
                return start + found + 1
        return first

    def _take_from(self, offset: int) -> bytes:
        offset = max(offset, self._excerpt.preamble_bytes)
        self._stream.seek(offset)
        taken = self._stream.read()
        self._stream.truncate(offset)
        self.added -= len(taken)
        self.lines -= taken.count(b"\n")
        return taken

    def _longer_head(self, scan: TextScan | None) -> bytes:
        """While all of the text is its head, that grows with it."""
        if self._position.bytes > len(self._head) or len(self._head) >= HEAD_BYTES:
            return self._head
        file = self.as_file()
        size = scan.boundary(HEAD_BYTES) if scan and file.size > HEAD_BYTES else file.size
        return file.start(max(size, len(self._head)))


def above_line(file: File, line: int) -> File:
    """Shortens an excerpt to what lies above this line of its text."""
    assert file.excerpt is not None
    with open(file.path, "r+b") as stream:
        for _ in range(max(line - 1 - file.excerpt.omitted, file.excerpt.preamble_lines)):
            stream.readline()
        return replace(file, size=stream.truncate(stream.tell()), version=uuid.uuid4().hex)
