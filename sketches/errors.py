"""The errors that f0beam raises on purpose, and its warnings."""

import inspect
import warnings
from fractions import Fraction

_NOT_THE_CALLER = ("f0beam.", "apache_beam.", "contextlib")


class F0Error(ValueError):
    """A wrong call or bad input. The message says what was found and what to do.

    The first argument is the message, which is for people. Whatever a program acts on is a further
    argument, so that it survives the copies that Beam makes. `file` is set once the message names
    the file at fault.
    """

    file: str | None = None

    def __str__(self) -> str:
        return str(self.args[0]) if self.args else ""


class OutsideField(F0Error):
    """A value that needs more bits than its field has. `unit` is the field's."""

    def __init__(self, message: str, unit: str = "") -> None:
        super().__init__(message, unit)
        self.unit = unit


class FinerThanField(F0Error):
    """A time that lies between two ticks of its field."""


class IncompatibleSketches(F0Error):
    """Two sketches, or a sketch and a value, that cannot be combined."""


class CorruptSketch(F0Error):
    """Stored bytes that are truncated, altered, or written by a newer release."""


class TooCostly(F0Error):
    """A request refused before it starts, because of the time or memory it would take."""


class Stopped(F0Error):
    """A computation that met a limit. A model counter's `bounds` are what it knew of the answer
    by then, and `so_far` says that in words."""

    bounds = Fraction(0), Fraction(0)

    def __init__(self, message: str = "", so_far: str = "") -> None:
        super().__init__(message, so_far)
        self.message, self.so_far = message, so_far

    def __str__(self) -> str:
        return f"{self.message}; {self.so_far}" if self.so_far else self.message


class Timeout(Stopped):
    """A computation that was still running at its deadline."""


class OutOfMemory(Stopped):
    """A computation that was stopped at its limit of memory."""


class F0Warning(UserWarning):
    """A call ran, but probably does not do what was meant. The message says what to change.

    Example:
        >>> import warnings
        >>> from f0beam.sketches import F0Warning, count_union
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", F0Warning)  # make every warning an error
        ...     count_union("visits.csv")
        Traceback (most recent call last):
        f0beam.sketches.errors.F0Warning: count_union counts the characters of one text...
    """


def warn(message: str) -> None:
    """Issue an `F0Warning` that points at the first caller outside f0beam and Beam."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(_NOT_THE_CALLER):
        frame = frame.f_back
        level += 1
    warnings.warn(message, F0Warning, stacklevel=level)
