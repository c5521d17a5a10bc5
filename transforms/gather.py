"""Gathering a bundle's elements into accumulators, which are emitted when they grow or it ends."""

from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from f0beam.transforms.accumulator import BUFFER, PLAIN

State = TypeVar("State")


class Gatherer(Generic[State]):
    """What a `GatherFn` does with the elements of one window."""

    def start(self) -> State:
        raise NotImplementedError

    def add(self, state: State, element: Any) -> bool:
        """Take an element in; return whether the state is large enough to be emitted at once."""
        raise NotImplementedError

    def emit(self, state: State) -> Iterable[Any]:
        raise NotImplementedError

    def over(self, values: beam.PCollection) -> beam.ParDo:
        return beam.ParDo((_GlobalFn if values.windowing.is_default() else _WindowedFn)(self))


class _WindowedFn(beam.DoFn):
    """Each window has a state of its own, so nothing learnt in one can prune another."""

    def __init__(self, gatherer: Gatherer[Any]) -> None:
        super().__init__()
        self._gatherer = gatherer

    def start_bundle(self) -> None:
        self._windows: dict[Any, tuple[Any, Any]] = {}

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        time: Any = beam.DoFn.TimestampParam,
    ) -> Iterator[Any]:
        state, latest = (
            self._windows.pop(window) if window in self._windows else (self._gatherer.start(), time)
        )
        if self._gatherer.add(state, element):
            yield from self._gatherer.emit(state)
        else:
            self._windows[window] = state, max(latest, time)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        while self._windows:
            window, (state, latest) = self._windows.popitem()
            for output in self._gatherer.emit(state):
                yield WindowedValue(output, latest, (window,))


class _GlobalFn(beam.DoFn):
    """The same in the global window. Asking Beam for a row's window and time would cost more than
    all else that is done with the row."""

    def __init__(self, gatherer: Gatherer[Any]) -> None:
        super().__init__()
        self._gatherer = gatherer

    def start_bundle(self) -> None:
        self._state, self._add = self._gatherer.start(), self._gatherer.add

    def process(self, element: Any) -> Iterable[Any]:
        return self._emit() if self._add(self._state, element) else ()

    def _emit(self) -> Iterable[Any]:
        state, self._state = self._state, self._gatherer.start()
        return self._gatherer.emit(state)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        yield from map(GlobalWindows.windowed_value, self._emit())


class RowLists(Gatherer[list[Any]]):
    """Plain elements become lists, which spares each of them Beam's keying and its table of
    accumulators. Anything else passes at once."""

    def start(self) -> list[Any]:
        return []

    def add(self, state: list[Any], element: Any) -> bool:
        state.append(element)
        return type(element) not in PLAIN or len(state) >= BUFFER

    def emit(self, state: list[Any]) -> Iterator[Any]:
        if state and type(state[-1]) not in PLAIN:
            yield state.pop()
        if state:
            yield state
