"""Keeps Beam's log out of the way of a caller in Python, whose own logging is left as it was."""

import contextlib
import logging
import threading
from collections.abc import Iterator

from f0beam.sketches.errors import F0Error


def _is_not_ours(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], F0Error))


class _Silence:
    """Lasts as long as any call does, on any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._propagated = True
        self._handler = logging.NullHandler()

    def __enter__(self) -> None:
        beam = logging.getLogger("apache_beam")
        with self._lock:
            self._calls += 1
            if self._calls == 1:
                self._propagated, beam.propagate = beam.propagate, False
                beam.addHandler(self._handler)

    def __exit__(self, *_: object) -> None:
        beam = logging.getLogger("apache_beam")
        with self._lock:
            self._calls -= 1
            if not self._calls:
                beam.propagate = self._propagated
                beam.removeHandler(self._handler)


_SILENCE = _Silence()


@contextlib.contextmanager
def quietly(beam_too: bool) -> Iterator[None]:
    """Beam gives the root logger a handler that prints, unless it has one, so it is lent one.

    A worker may log the error that stops it after the call has ended, so that filter stays. The
    error itself is still raised.
    """
    root, lent = logging.getLogger(), logging.NullHandler()
    logging.getLogger("apache_beam.runners.common").addFilter(_is_not_ours)
    root.addHandler(lent)
    try:
        with _SILENCE if beam_too else contextlib.nullcontext():
            yield
    finally:
        root.removeHandler(lent)
