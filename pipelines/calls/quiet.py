"""Keeps Beam's log out of the way of a caller in Python, whose own logging is left as it was."""

import contextlib
import logging
from collections.abc import Iterator

from f0beam.pipelines.jobs.overlapping import SharedChanges
from f0beam.sketches.errors import F0Error


def _is_not_ours(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], F0Error))


@contextlib.contextmanager
def _beam_silenced() -> Iterator[None]:
    beam, handler = logging.getLogger("apache_beam"), logging.NullHandler()
    propagated = beam.propagate
    beam.propagate = False
    beam.addHandler(handler)
    try:
        yield
    finally:
        beam.propagate = propagated
        beam.removeHandler(handler)


_SILENCE = SharedChanges(_beam_silenced)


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
