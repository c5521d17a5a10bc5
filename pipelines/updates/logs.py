"""A text file that grows: its new rows, whether it is still the same, and where it has gone."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import IO

import xxhash

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.updates.excerpts import STEP, Copy, Reader
from f0beam.pipelines.updates.ledger import Position

_LAST_BYTES = 4096


def _bytes_at(stream: IO[bytes], start: int, size: int) -> bytes:
    """Past any buffer, since the file may have been cut or rewritten."""
    return os.pread(stream.fileno(), size, start)


def _digest(stream: IO[bytes], position: Position) -> str:
    start = max(position.bytes - _LAST_BYTES, position.head)
    last = _bytes_at(stream, start, position.bytes - start)
    return xxhash.xxh3_128_hexdigest(_bytes_at(stream, 0, position.head) + last)


def goes_on(stream: IO[bytes], position: Position) -> bool:
    """Whether it has the first and the last bytes that were read, in their places."""
    long_enough = os.fstat(stream.fileno()).st_size >= position.bytes
    return long_enough and _digest(stream, position) == position.digest


def new_rows(
    stream: IO[bytes], file: File, position: Position, reader: Reader, folder: str, most: int
) -> tuple[File, Position] | None:
    """An excerpt of about `most` bytes, from the `position` to no further than the file's size;
    and the position after it. None if no row is complete, or the file is cut meanwhile."""
    head = _bytes_at(stream, 0, position.head)
    while True:
        end = min(position.bytes + most, file.size)
        copy = Copy(folder, file, position, head)
        for start in range(position.bytes, end, STEP):
            copy.write(_bytes_at(stream, start, min(STEP, end - start)))
        same = not position.bytes or goes_on(stream, position)
        if not same or copy.added < end - position.bytes:
            copy.discard()
            return None
        cut = copy.cut(reader)
        if cut.file is not None:
            facts, digest = os.fstat(stream.fileno()), _digest(stream, cut.position)
            return cut.file, replace(
                cut.position, digest=digest, inode=facts.st_ino, modified=facts.st_mtime_ns
            )
        if end == file.size:
            return None
        most *= 2


def successor(path: str, position: Position, others: Sequence[os.DirEntry[str]]) -> str | None:
    """Which of these files of its folder now holds the text that was at this path: it has been
    renamed, or copied to a name like its own. A copy is known only by its content, so it must be
    no older than what was read, and that must be more than a header."""
    name = os.path.basename(path)
    stem = name.partition(".")[0] or name
    renamed = [entry for entry in others if entry.inode() == position.inode]
    alike = [entry for entry in others if entry.name.startswith(stem) and entry.name != name]
    for entry in [*renamed, *alike] if position.lines > 1 else renamed:
        with contextlib.suppress(OSError), open(entry.path, "rb") as stream:
            recent = os.fstat(stream.fileno()).st_mtime_ns >= position.modified
            if recent and goes_on(stream, position):
                return entry.path
    return None
