"""DoFns that gather elements over a bundle, and emit what is left when the bundle ends."""

from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from f0beam.transforms.accumulator import BUFFER, PLAIN

State = TypeVar("State")


class GatherFn(beam.DoFn, Generic[State]):
    """Each window has a state of its own, so nothing learnt in one can prune another."""

    def start(self) -> State:
        raise NotImplementedError

    def add(self, state: State, element: Any) -> bool:
        """Take an element in; return whether the state is large enough to be emitted at once."""
        raise NotImplementedError

    def emit(self, state: State) -> Iterable[Any]:
        raise NotImplementedError

    def start_bundle(self) -> None:
        self._windows: dict[Any, tuple[State, Any]] = {}

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        time: Any = beam.DoFn.TimestampParam,
    ) -> Iterator[Any]:
        state, latest = (
            self._windows.pop(window) if window in self._windows else (self.start(), time)
        )
        if self.add(state, element):
            yield from self.emit(state)
        else:
            self._windows[window] = state, max(latest, time)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        while self._windows:
            window, (state, latest) = self._windows.popitem()
            for output in self.emit(state):
                yield WindowedValue(output, latest, (window,))


class ListRowsFn(beam.DoFn):
    """Plain elements of the global window become lists, which spares each of them Beam's keying
    and its table of accumulators. Anything else passes."""

    def start_bundle(self) -> None:
        self._rows: list[Any] = []

    def process(self, element: Any) -> tuple[Any, ...]:
        if type(element) not in PLAIN:
            return (element,)
        rows = self._rows
        rows.append(element)
        if len(rows) < BUFFER:
            return ()
        self._rows = []
        return (rows,)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        if self._rows:
            yield GlobalWindows.windowed_value(self._rows)
