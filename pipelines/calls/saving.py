"""When `--follow` writes its files."""

import contextlib
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from f0beam.pipelines.calls.updating import Updater
from f0beam.pipelines.sources.listing import Listing

_QUICK = 0.25  # seconds, in which a file is written after every round
_SHARE = 0.2  # of all the time, that a slower one gets


class _Chore:
    """Work that is done less often if it is `slow`."""

    def __init__(self) -> None:
        self.slow = False
        self._next = 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    def do(self, work: Callable[[], object]) -> None:
        started = time.monotonic()
        work()
        seconds = time.monotonic() - started
        self.slow = seconds > _QUICK
        self._next = started + seconds / _SHARE if self.slow else 0.0


class Saver:
    """Keeps the store, `--output` and `--plot` up to date. A store that is slow to write is written
    by another thread, so that it delays no answer."""

    def __init__(self, updater: Updater) -> None:
        self._updater = updater
        self._saving, self._delivering = _Chore(), _Chore()
        self._thread = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._delivered: int | None = None  # the revision of the totals

    @property
    def in_background(self) -> bool:
        return self._saving.slow

    def keep_up(self, listing: Listing) -> None:
        if self._writing is None or self._writing.done():
            self._wait()
            if self._updater.unsaved and self._saving.due:
                self._save(listing)
        if self._delivering.due:
            self._deliver()

    def finish(self, listing: Listing) -> None:
        """Returns once the files hold all that is counted."""
        with contextlib.suppress(OSError):  # the store is then unsaved, so it is tried again
            self._wait()
        self._updater.save(listing)
        self._deliver()

    def close(self) -> None:
        self._thread.shutdown(wait=False)

    def _wait(self) -> None:
        """Raises what the other thread has met."""
        writing, self._writing = self._writing, None
        if writing is not None:
            writing.result()

    def _save(self, listing: Listing) -> None:
        updater = self._updater
        if self._saving.slow:
            draft = updater.draft(listing)
            self._writing = self._thread.submit(self._saving.do, lambda: updater.write(draft))
        else:
            self._saving.do(lambda: updater.save(listing))

    def _deliver(self) -> None:
        updater, call = self._updater, self._updater.call
        wanted = call.flag("output") or call.flag("plot")
        if wanted and updater.totals.usable and self._delivered != updater.revision:
            self._delivering.do(lambda: call.deliver(updater.answers()))
            self._delivered = updater.revision
