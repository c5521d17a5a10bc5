"""Keeps track of logs that are renamed, copied aside and cut, or deleted."""

import contextlib
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import IO

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.sources.listing import with_folders
from f0beam.pipelines.sources.trees import local_version
from f0beam.pipelines.updates import logs
from f0beam.pipelines.updates.ledger import Ledger, Position, Seen

_MOST_HELD = 64  # logs that are kept open
_GRACE = 30.0  # seconds for which a writer may go on with a log that has left its folder


@dataclass
class Departed:
    """A log that has no name any more, and is read through the stream that was kept open."""

    stream: IO[bytes]
    file: File
    position: Position
    until: float


def as_it_is(file: File, facts: os.stat_result) -> File:
    return replace(file, size=facts.st_size, version=local_version(facts))


class Rotations:
    """Moves the ledger's entries along with their logs."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._held: dict[str, IO[bytes]] = {}  # by place, the latest last
        self.departed: list[Departed] = []

    def hold(self, place: str, stream: IO[bytes]) -> None:
        """What is written just before a log is deleted or compressed can then still be read."""
        self._release(place)
        self._held[place] = stream
        if len(self._held) > _MOST_HELD:
            self._release(next(iter(self._held)))

    def _release(self, place: str) -> None:
        if place in self._held:
            self._held.pop(place).close()

    def close(self) -> None:
        for stream in [*self._held.values(), *(each.stream for each in self.departed)]:
            stream.close()

    def logs(self, listed: Mapping[str, File]) -> dict[str, File]:
        """By place, those that are partly read and still followed. One that has been rotated keeps
        the name that it had, and with it its format and its keys."""
        self._follow_moves(listed)
        names, found = {file.name for file in listed.values()}, {}
        for place, seen, position in self._entries():
            if place in listed:
                found[place] = replace(listed[place], name=seen.name)
            elif position.rotated or seen.name in names:  # a link now leads to another file
                with contextlib.suppress(FileNotFoundError):
                    found[place] = as_it_is(_file_of(place, seen), os.stat(place))
        return found

    def _entries(self) -> list[tuple[str, Seen, Position]]:
        entries = self._ledger.files.items()
        return [(place, seen, seen.position) for place, seen in entries if seen.position]

    def _follow_moves(self, listed: Mapping[str, File]) -> None:
        """All leave their places first, since each may move to that of the next."""
        moved = list(self._displaced(listed))
        streams = {place: self._held.pop(place, None) for place, _, _ in moved}
        for place, _, _ in moved:
            del self._ledger.files[place]
        folders = {os.path.dirname(place) for place, _, _ in moved}
        unread = {folder: self._unread_in(folder) for folder in folders}
        for place, seen, position in moved:
            others = [e for e in unread[os.path.dirname(place)] if e.path not in self._ledger.files]
            self._move(
                place, seen, position, logs.successor(place, position, others), streams[place]
            )

    def _displaced(self, listed: Mapping[str, File]) -> Iterator[tuple[str, Seen, Position]]:
        for place, seen, position in self._entries():
            try:
                file = listed.get(place) or as_it_is(_file_of(place, seen), os.stat(place))
                if self._ledger.has(file):
                    continue
                with open(place, "rb") as stream:
                    facts = os.fstat(stream.fileno())
                    same = facts.st_ino == position.inode and logs.goes_on(stream, position)
            except OSError:
                same = False
            if not same:
                yield place, seen, position
            elif facts.st_size == seen.size and facts.st_mtime_ns != position.modified:
                self._ledger.forget(place)  # it has not grown, so it has been rewritten

    def _unread_in(self, folder: str) -> list[os.DirEntry[str]]:
        with contextlib.suppress(OSError):
            files = (entry for entry in os.scandir(folder) if entry.is_file(follow_symlinks=False))
            return [entry for entry in files if entry.path not in self._ledger.files]
        return []

    def _move(
        self, place: str, seen: Seen, position: Position, to: str | None, held: IO[bytes] | None
    ) -> None:
        facts = None
        with contextlib.suppress(FileNotFoundError):
            facts = os.stat(to) if to else None
        if to and facts:
            moved = replace(position, inode=facts.st_ino, modified=facts.st_mtime_ns, rotated=True)
            self._ledger.files[to] = replace(seen, version=local_version(facts), position=moved)
        else:
            self._ledger.repeatable = False
        if held is None:
            return
        if to and facts and facts.st_ino == position.inode:
            self.hold(to, held)
        elif logs.goes_on(held, position):
            until = time.monotonic() + _GRACE
            self.departed.append(Departed(held, _file_of(place, seen), position, until))
        else:
            held.close()


def _file_of(place: str, seen: Seen) -> File:
    return with_folders(File(seen.name, place, seen.size, seen.version))
