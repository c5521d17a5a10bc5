"""The errors that f0beam raises on purpose."""

from fractions import Fraction


class F0Error(ValueError):
    """A wrong call or bad input. The message says what was found and what to do."""


class IncompatibleSketches(F0Error):
    """Two sketches, or a sketch and a value, that cannot be combined."""


class CorruptSketch(F0Error):
    """Stored bytes that are truncated, altered, or written by a newer release."""


class TooCostly(F0Error):
    """A request refused before it starts, because of the time or memory it would take."""


class Stopped(F0Error):
    """A computation that met a limit. A model counter's `bounds` say what it knew by then."""

    bounds = Fraction(0), Fraction(0)


class Timeout(Stopped):
    """A computation that was still running at its deadline."""


class OutOfMemory(Stopped):
    """A computation that was stopped at its limit of memory."""
