"""Decides, each time that the input is listed, which files and lines are ready to be counted."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from f0beam.pipelines.formats.faults import BadInput, WrongColumn
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.growth import Growth
from f0beam.pipelines.sources.remote import is_remote
from f0beam.pipelines.updates import logs
from f0beam.pipelines.updates.excerpts import Arrival, Reader
from f0beam.pipelines.updates.ledger import Ledger, Position, Seen, place_of
from f0beam.pipelines.updates.rotation import Rotations, as_it_is

# In seconds since a file was last written:
_SETTLED = 1.0  # text that is read whole is taken as finished
_ODD = 5.0  # the user is told why a file or a line is still waiting
_PATIENCE = 30.0  # a file that cannot be read, or text without a last line end, is all there is


@dataclass(frozen=True)
class _Waiting:
    """This version of a file has given all that it can. A `fault` says why it cannot be read; else
    its last line has no end."""

    file: File
    since: float
    fault: BadInput | None = None

    @property
    def warning(self) -> str:
        if self.fault:
            return f"{self.fault}; it is not counted, in case it is still being written"
        return f"{self.file.name}: its last row is not counted, since it has no end yet"


def _written(file: File) -> float:
    """When it last was; or now, if it has gone or its clock is ahead."""
    try:
        return min(os.stat(file.path).st_mtime, time.time())
    except OSError:
        return time.time()


def _is_local(file: File) -> bool:
    """An object of a store appears whole, as does a file that a table's log names."""
    return file.lake is None and not is_remote(file.path)


class Watcher:
    """Copies go into `folder`. It is `behind` if the last look left work for the next."""

    def __init__(self, ledger: Ledger, folder: str, warn: Callable[[str], None]) -> None:
        self._ledger, self._folder, self._warn = ledger, folder, warn
        self._rotations = Rotations(ledger)
        self._waiting: dict[str, _Waiting] = {}  # by place
        self._unsettled: dict[str, tuple[File, float]] = {}  # and since when each has been
        self.behind = False

    def arrivals(self, listed: Sequence[File], reader: Reader, most: int) -> list[Arrival]:
        """Of about `most` bytes. A file that is read whole may bring more."""
        files = {place_of(file): file for file in listed}
        files |= self._rotations.logs(files)
        self._waiting = {p: each for p, each in self._waiting.items() if files.get(p) == each.file}
        self._unsettled = {p: each for p, each in self._unsettled.items() if p in files}
        self.behind = False
        found = list(self._of_departed(reader, most))
        for place, file in files.items():
            if self._ledger.has(file) or self._still_waits(place):
                continue
            if most <= 0:
                self.behind = True
                break
            if arrival := self._arrival(place, file, reader, most):
                found.append(arrival)
                most -= arrival.file.size
        return found

    def _still_waits(self, place: str) -> bool:
        waiting = self._waiting.get(place)
        if waiting is None:
            return False
        age = time.time() - waiting.since
        if waiting.fault and age > _PATIENCE:
            raise waiting.fault
        if age > _ODD:
            self._warn(waiting.warning)
        return True

    def _arrival(self, place: str, file: File, reader: Reader, most: int) -> Arrival | None:
        whole = Arrival(file, place, Seen.whole(file))
        seen = self._ledger.files.get(place)
        if seen and seen.position:
            return self._new_rows(place, file, seen.position, reader, most)
        if not _is_local(file):
            return whole
        if not file.size:
            return None
        try:
            growth = reader.growth(file)
            unsettled = growth is Growth.TEXT and not _has_settled(file)
        except BadInput as error:
            if not self._postpone(whole, error):
                raise
            return None
        if growth is Growth.LINES:
            return self._new_rows(place, file, Position(), reader, most)
        _, since = self._unsettled.pop(place, (file, time.time()))
        if not unsettled:
            return whole
        self._unsettled[place] = file, since
        if time.time() > since + _ODD:
            self._warn(_unsettled(file))
        return None

    def _new_rows(
        self, place: str, file: File, position: Position, reader: Reader, most: int
    ) -> Arrival | None:
        """If the log has just been rotated, the next look will see to that."""
        try:
            with file.reading():
                stream = open(file.path, "rb")  # noqa: SIM115  (it is held open)
        except BadInput:
            if os.path.exists(file.path):
                raise
            return None
        facts = os.fstat(stream.fileno())
        if position.bytes and facts.st_ino != position.inode:
            stream.close()
            return None
        self._rotations.hold(place, stream)
        file = as_it_is(file, facts)
        found = logs.new_rows(stream, file, position, reader, self._folder, most)
        read = found[1].bytes if found else position.bytes
        if found and position.bytes + most < file.size:
            self.behind = self.behind or read < file.size
        elif read < file.size:
            self._waiting[place] = _Waiting(file, _written(file))
        if found is None:
            return None
        return Arrival(found[0], place, Seen(file.name, read, file.version, found[1]), copied=True)

    def _of_departed(self, reader: Reader, most: int) -> Iterator[Arrival]:
        for log in list(self._rotations.departed):
            file = as_it_is(log.file, os.fstat(log.stream.fileno()))
            if found := logs.new_rows(log.stream, file, log.position, reader, self._folder, most):
                excerpt, log.position = found
                yield Arrival(excerpt, copied=True)
            elif time.monotonic() > log.until:
                if log.position.bytes < file.size:
                    self._warn(f"{file.name} has gone, and its last row is left out: it has no end")
                log.stream.close()
                self._rotations.departed.remove(log)

    def with_finished(
        self, arrivals: list[Arrival], count: Callable[[list[Arrival]], None]
    ) -> None:
        """Has them counted, but for those that turn out to be unfinished."""
        while arrivals:
            try:
                count(arrivals)
                return
            except BadInput as error:
                finished = [each for each in arrivals if not self._postpone(each, error)]
                if len(finished) == len(arrivals):
                    raise
                arrivals = finished

    def _postpone(self, arrival: Arrival, fault: BadInput) -> bool:
        """Whether the fault may only be that this file is unfinished. If so, it waits."""
        file = arrival.file
        if arrival.copied or not _is_local(file) or isinstance(fault, WrongColumn):
            return False
        if fault.file != file.name or time.time() - _written(file) > _PATIENCE:
            return False
        self._waiting[place_of(file)] = _Waiting(file, _written(file), fault)
        return True

    def release(self) -> None:
        self._rotations.close()

    def close(self) -> None:
        """Tells of what is still waiting."""
        self.release()
        for waiting in self._waiting.values():
            self._warn(waiting.warning)
        for file, _ in self._unsettled.values():
            self._warn(_unsettled(file))


def _has_settled(file: File) -> bool:
    """A time far ahead is that of another machine's clock, and says nothing."""
    ended = file.part(file.size - 4, 4).rstrip(b"\0").endswith((b"\n", b"\r"))
    with file.reading():
        age = abs(time.time() - os.stat(file.path).st_mtime)
    return age >= (_SETTLED if ended else _PATIENCE)


def _unsettled(file: File) -> str:
    return f"{file.name} is not counted yet: it is read whole, once nothing more is written to it"
