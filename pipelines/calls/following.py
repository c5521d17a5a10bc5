"""`f0 count --follow`: one small job after another, for as long as rows arrive."""

import contextlib
import functools
import gc
import sys
import time
from collections.abc import Callable, Iterator

import pyarrow as pa

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.calls.listener import Listener, Splits
from f0beam.pipelines.calls.pace import Pace
from f0beam.pipelines.calls.saving import Saver
from f0beam.pipelines.calls.updating import Updater
from f0beam.pipelines.formats.faults import BadInput, WrongColumn
from f0beam.pipelines.sources.listing import pipe_names
from f0beam.pipelines.updates.changes import Changes
from f0beam.pipelines.updates.excerpts import STEP, Arrival, Reader, above_line
from f0beam.pipelines.updates.ledger import Ledger
from f0beam.pipelines.updates.pipes import Pipe
from f0beam.pipelines.updates.surveys import Upset
from f0beam.pipelines.updates.watcher import Watcher
from f0beam.sketches import F0Error, Timeout

_TICK = 0.02
_LAST_JOB = 8.0  # seconds that a job over files may still take, once the call is to stop
_MOST_WARNINGS = 10_000  # that are remembered


class _Abandoned(Exception):
    """The call is to stop, and its job would take long. The next run reads those files."""


class _Calm(Listener):
    """Gives each warning once, and shows no progress. `check` is called while a job runs."""

    def __init__(self, listener: Listener, check: Callable[[], None]) -> None:
        self._listener, self._check = listener, check
        self._given: set[str] = set()

    def warn(self, message: str) -> None:
        if len(self._given) >= _MOST_WARNINGS:
            self._given.clear()
        if message not in self._given:
            self._given.add(message)
            self._listener.warn(message)

    def note(self, message: str) -> None:
        self._listener.note(message)

    @contextlib.contextmanager
    def watching(self, splits: Splits) -> Iterator[Callable[[], None]]:
        yield self._check


class Follower:
    """`show` is given the rows whose answers have changed."""

    def __init__(self, call: Invocation, refresh: float, show: Callable[[pa.Table], None]) -> None:
        call.listener = _Calm(call.listener, self._check_job)
        self._call, self._show = call, show
        self._stopped: float | None = None  # when it was asked to stop
        self._from_pipes = False  # whether the job in hand has rows that cannot be read again
        pipes = pipe_names(call.arguments.files)
        self._patterns = [name for name in call.arguments.files if name not in pipes]
        self._updater = Updater(call)
        self._pace = Pace(refresh, self._updater.launcher.engine.embedded)
        self._listing = self._updater.start(self._patterns)
        self._watcher = self._watching(self._updater.ledger)
        self._changes, self._shown = Changes(), self._updater.totals
        self._saver = Saver(self._updater)
        self._pipes = [Pipe(name, call.folder, self._pace.bytes) for name in pipes]

    def _watching(self, ledger: Ledger) -> Watcher:
        return Watcher(ledger, self._call.folder, self._call.listener.warn)

    def stop(self) -> None:
        """It counts what has arrived, saves, and returns. A signal's handler may call this."""
        self._stopped = self._stopped or time.monotonic()

    @property
    def stopping(self) -> bool:
        return self._stopped is not None

    def run(self) -> None:
        """Until it is stopped, or has only pipes and they have ended. Even after a fault, all that
        was counted is saved."""
        try:
            self._rounds()
        except (F0Error, OSError):
            with contextlib.suppress(F0Error, OSError):
                self._publish(last=True)
            raise
        finally:
            self._watcher.close()
            self._saver.close()
        self._publish(last=True)
        self._updater.launcher.reporter.report_nulls()
        for pipe in self._pipes:
            if warning := pipe.left_out:
                self._call.listener.warn(warning)

    def _rounds(self) -> None:
        """The one that starts after the call was stopped is the last."""
        while True:
            last, started = self.stopping, time.monotonic()
            if last and self._pipes:
                self._empty_pipes()
            size = self._round()
            counted = time.monotonic()
            self._publish(last=False)
            if last or not (self._patterns or any(not pipe.drained for pipe in self._pipes)):
                return
            if size:
                gc.collect()  # a job leaves its shuffles in cycles
                showing = time.monotonic() - counted
                self._pace.counted(size, counted - started, showing, self._saver.in_background)
            self._wait()

    def _round(self) -> int:
        """Counts what has arrived, and returns its bytes."""
        reader, arrivals = Reader(self._updater.request), []
        if not self._is_late():
            self._listing = self._updater.listing(self._patterns)
            for warning in self._listing.warnings:
                self._call.listener.warn(warning)
            arrivals = self._watcher.arrivals(self._listing.files, reader, self._pace.bytes)
        arrivals += filter(None, (pipe.take(reader, self.stopping) for pipe in self._pipes))
        for pipe in self._pipes:
            if not pipe.by_lines and not pipe.ended:
                self._call.listener.warn(
                    f"{pipe.name} is not plain lines, so it is read when it ends"
                )
        with contextlib.suppress(_Abandoned):
            self._count(arrivals)
        return sum(arrival.file.size for arrival in arrivals)

    def _empty_pipes(self) -> None:
        """Lets their threads take what was written before the call was stopped."""
        for pipe in self._pipes:
            pipe.limit += 2 * STEP
        time.sleep(5 * _TICK)

    def _wait(self) -> None:
        for pipe in self._pipes:
            pipe.limit = self._pace.bytes
        due = time.monotonic() + self._pace.pause
        while True:
            if self._call.deadline.has_passed():
                raise Timeout
            work = self._watcher.behind or any(pipe.ready for pipe in self._pipes)
            if work or self.stopping or time.monotonic() >= due:
                return
            time.sleep(_TICK)

    def _is_late(self) -> bool:
        return self._stopped is not None and time.monotonic() > self._stopped + _LAST_JOB

    def _check_job(self) -> None:
        if self._is_late() and not self._from_pipes:
            raise _Abandoned

    def _count(self, arrivals: list[Arrival]) -> None:
        self._from_pipes = any(arrival.place is None for arrival in arrivals)
        try:
            self._watcher.with_finished(arrivals, self._add)
        except F0Error as error:
            self._rescue([arrival for arrival in arrivals if arrival.place is None], error)
            raise
        finally:
            for arrival in arrivals:
                arrival.discard()

    def _add(self, arrivals: list[Arrival]) -> None:
        try:
            self._updater.add(arrivals, self._listing)
        except Upset as upset:
            self._updater.check_repeatable(upset, arrivals, self._listing)
            self._start_again(arrivals)
        except WrongColumn:
            ledger = self._updater.ledger
            if ledger.surveyed is not None or not (self._watcher.behind or ledger.files):
                raise
            # The column may be in a file that is not read yet, or in one that gave no row.
            self._start_again(arrivals)

    def _start_again(self, arrivals: list[Arrival]) -> None:
        """With every file in one job, as a batch would have them."""
        ledger = Ledger(self._updater.ledger.settings)
        watcher = self._watching(ledger)
        files = watcher.arrivals(self._listing.files, Reader(self._updater.request), sys.maxsize)
        piped = [arrival for arrival in arrivals if arrival.place is None]
        start = functools.partial(self._updater.start_again, listing=self._listing, ledger=ledger)
        try:
            watcher.with_finished([*files, *piped], start)
        finally:
            for arrival in files:
                arrival.discard()
        if self._updater.ledger is ledger:
            self._watcher, watcher = watcher, self._watcher
        watcher.release()

    def _rescue(self, piped: list[Arrival], error: F0Error) -> None:
        """What has been taken from a pipe cannot be read again. So before the call fails, it counts
        what lies above the fault."""
        line = error.line if isinstance(error, BadInput) else None
        sound = [arrival for arrival in piped if arrival.file.name != error.file]
        for arrival in piped:
            if arrival.file.name == error.file and line:
                sound.append(Arrival(above_line(arrival.file, line)))
        if sound and error.file:
            with contextlib.suppress(F0Error):
                self._updater.add(sound, self._listing)

    def _publish(self, last: bool) -> None:
        """It saves first, so that what is shown is stored, unless the store is slow to write."""
        updater, call = self._updater, self._call
        if last:
            self._saver.finish(self._listing)
        else:
            self._saver.keep_up(self._listing)
        if not updater.totals.usable:
            return
        if self._shown is not updater.totals:  # they were started again, perhaps with other keys
            self._changes, self._shown = Changes(), updater.totals
        answers = updater.answers(only_new=True)
        if answers is not None and len(changed := self._changes.among(answers)):
            self._show(call.localised(changed))
