"""Reads the first batches of an input on a spare core, while the launcher prepares its job.

To import Beam and to build a job takes one core half a second or more. The job's Read transform
then gets the same splits, and each of their items just once, in the usual order.
"""

import collections
import contextlib
import pickle
import threading
from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from f0beam.pipelines.io.reports import Report
from f0beam.pipelines.io.source import Input, Source, splits_of
from f0beam.pipelines.io.split import Split
from f0beam.sketches.rows import KeyedBatch

MOST_BYTES = 192 << 20  # of batches that wait for the job
_ITEM_BYTES = 64 << 10  # what any item counts for, since it holds more than its values
_LAST_BATCH_SECONDS = 1  # a program that exits while a thread is inside Arrow may abort

Item = KeyedBatch | Report


class _Begun:
    """A split of which one thread reads the first items, until a worker takes it over."""

    def __init__(self, split: Split) -> None:
        self._rest = split.read()
        self._items = collections.deque[Item]()
        self._error: Exception | None = None
        self._taken = False
        self._lock = threading.Lock()

    @property
    def failed(self) -> bool:
        return self._error is not None

    def read_one(self) -> Item | None:
        """The next item, which is kept too; or None, if there is no more to read here."""
        with self._lock:
            if self._taken:
                return None
            try:
                self._items.append(next(self._rest))
            except StopIteration:
                return None
            except Exception as error:  # noqa: BLE001  (it is raised for the worker)
                self._error = error
                return None
            return self._items[-1]

    def take_over(self) -> Iterator[Item]:
        with self._lock:
            self._taken = True
        while self._items:
            yield self._items.popleft()
        if self._error is not None:
            raise self._error
        yield from self._rest


class _Ahead:
    """The `splits` of one run, which `read` goes through in order."""

    def __init__(self, splits: list[Split]) -> None:
        self.splits = splits
        self._begun: dict[int, _Begun] = {}
        self._stopped = False
        self._lock = threading.Lock()

    def read(self) -> None:
        held = 0
        for split in self.splits:
            # A worker gets a copy too, so no scan is made to be shared between threads.
            begun = _Begun(pickle.loads(pickle.dumps(split)))
            with self._lock:
                if self._stopped:
                    return
                self._begun[split.number] = begun
            while (item := begun.read_one()) is not None:
                held += _bytes_of(item)
                if self._stopped or held > MOST_BYTES:
                    return
            if begun.failed:
                return

    def stop(self) -> None:
        with self._lock:
            self._stopped = True

    def hand_over(self, split: Split) -> _Begun | None:
        """From the first call on, the job needs every core."""
        self.stop()
        return self._begun.pop(split.number, None)


def _bytes_of(item: Item) -> int:
    return _ITEM_BYTES + (item.nbytes if isinstance(item, KeyedBatch) else 0)


_UNDER_WAY: dict[str, _Ahead] = {}  # by the run of their splits


@contextlib.contextmanager
def reading_ahead(given: Input) -> Iterator[Input]:
    """Gives the input for a job whose workers are threads of this process. It must hold plain
    elements, and have a file to read."""
    pa.array([0])  # Arrow now imports pandas, which it must not do while Beam does
    ahead = _Ahead(splits_of(given.plan, given.wanted))
    run = ahead.splits[0].run
    thread = threading.Thread(target=ahead.read, daemon=True)
    thread.start()
    try:
        _UNDER_WAY[run] = ahead
        yield replace(given, source=replace(given.source, run=run))
    finally:
        _UNDER_WAY.pop(run, None)
        ahead.stop()
        thread.join(_LAST_BATCH_SECONDS)


def splits_for(source: Source) -> list[Split] | None:
    """Its splits, if this process is reading them ahead."""
    ahead = _UNDER_WAY.get(source.run)
    return None if ahead is None else ahead.splits


def items_of(split: Split) -> Iterator[Item]:
    """As `Split.read`. A second try at a split reads it from its start."""
    ahead = _UNDER_WAY.get(split.run)
    begun = None if ahead is None else ahead.hand_over(split)
    return split.read() if begun is None else begun.take_over()
