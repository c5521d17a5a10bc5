"""Spares a call an idle wait at the end of each of Beam's bundles."""

import contextlib
from collections.abc import Iterator

from apache_beam.runners.worker import statesampler

_BEAMS_PERIOD_MS = 200
_PERIOD_MS = 10


@contextlib.contextmanager
def short_sleeps() -> Iterator[None]:
    """A thread samples the step that each worker is in, and a bundle ends only when that thread
    next wakes: up to 200 ms later. Beam has no option for that period, so this changes the
    argument's default. A Beam that does it another way is left alone."""
    constructor = statesampler.StateSampler.__init__
    defaults = getattr(constructor, "__defaults__", None)
    if defaults != (_BEAMS_PERIOD_MS,):
        yield
        return
    constructor.__defaults__ = (_PERIOD_MS,)
    try:
        yield
    finally:
        constructor.__defaults__ = defaults
