"""Standard input or a named pipe, copied by a thread while the jobs run."""

import contextlib
import io
import sys
import threading
import time
from typing import Any

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.growth import Growth
from f0beam.pipelines.sources.listing import STANDARD_INPUT
from f0beam.pipelines.updates.excerpts import STEP, Arrival, Copy, Reader
from f0beam.pipelines.updates.ledger import Position

_PAUSE = 0.01


class Pipe:
    """The thread waits once the `limit` of new bytes is reached, and so does whoever writes. A
    pipe that is not `by_lines` can be read only when it has ended."""

    def __init__(self, name: str, folder: str, limit: int) -> None:
        self.name = STANDARD_INPUT if name == "-" else name
        self.limit = limit
        self.ended = False  # the writer has closed it
        self.drained = False  # and all of it has been taken
        self.by_lines = True
        self._path, self._folder = name, folder
        self._original = File(self.name, name, 0)
        self._copy = Copy(folder, self._original, Position(), b"")
        self._kept = 0  # bytes of the copy that the last cut left over
        self._started = False  # whether a row has been taken
        self._error: OSError | None = None
        self._lock = threading.Lock()
        threading.Thread(target=self._run, daemon=True).start()

    @property
    def ready(self) -> bool:
        """Whether to wait for more would only hold the writer up."""
        return self._full or (self.ended and not self.drained)

    @property
    def _full(self) -> bool:
        return self.by_lines and self._copy.added - self._kept >= self.limit

    @property
    def left_out(self) -> str | None:
        """What to say if the call ends now, and it has bytes that are not counted."""
        if self.drained or not self._copy.added:
            return None
        if not self.by_lines:
            return f"{self.name} is not counted: it has not ended"
        return f"{self.name}: its last row is left out, since it has no end"

    def _run(self) -> None:
        try:
            if self._path == "-":
                self._fill(getattr(sys.stdin.buffer, "raw", sys.stdin.buffer))
            else:
                with open(self._path, "rb", buffering=0) as stream:
                    self._fill(stream)
        except OSError as error:
            self._error = error
        self.ended = True

    def _fill(self, stream: Any) -> None:
        _widen(stream)
        buffer = memoryview(bytearray(STEP))
        while (size := None if self._full else stream.readinto(buffer)) != 0:
            if size is None:
                time.sleep(_PAUSE)
                continue
            with self._lock:
                self._copy.write(buffer[:size])

    def take(self, reader: Reader, interrupted: bool) -> Arrival | None:
        """Its new rows. The end of the pipe ends its last line too, unless the writer may have been
        `interrupted`."""
        if self._error is not None:
            raise self._error
        with self._lock:
            ended = self.ended
            if self.drained:
                return None
            if ended and not interrupted:
                self.drained = True
                return Arrival(self._copy.whole(), copied=True)
            telling = self._copy.lines or self._copy.added >= STEP
            if self.by_lines and telling and not self._started:
                self.by_lines = reader.growth(self._copy.as_file()) is Growth.LINES
            if not self.by_lines or self._copy.added == self._kept:
                return None
            cut = self._copy.cut(reader)
            self._copy = Copy(self._folder, self._original, cut.position, cut.head)
            self._copy.write(cut.rest)
            self._kept = len(cut.rest)
        self._started = self._started or cut.file is not None
        return Arrival(cut.file, copied=True) if cut.file else None


def _widen(stream: Any) -> None:
    """The thread may wait some milliseconds for Python after each read, so each should be large."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError, io.UnsupportedOperation):
            fcntl.fcntl(stream.fileno(), fcntl.F_SETPIPE_SZ, STEP)
