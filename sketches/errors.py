"""The errors that f0beam raises on purpose, and its warnings."""

import inspect
import warnings
from fractions import Fraction

_NOT_THE_CALLER = ("f0beam.", "apache_beam.", "contextlib")


class F0Error(ValueError):
    """The base class of every error that f0beam raises for a wrong call or bad input.

    The message says what was found and what to do. Whatever a program acts on is a further argument
    of the error, so that it survives the copies that Beam makes. `file` is set once the message
    names the file at fault.

    Example:
        >>> from f0beam.sketches import F0Error, Minimum
        >>> try:
        ...     Minimum(delta=2)
        ... except F0Error as error:
        ...     print(error)
        delta must be in [1e-15, 1), not 2.0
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
    """Two sketches, or a sketch and a value, cannot be combined.

    Example:
        >>> from f0beam.sketches import IncompatibleSketches, Minimum
        >>> try:
        ...     Minimum(seed=1) | Minimum(seed=2)
        ... except IncompatibleSketches as error:
        ...     print(error)
        the sketches differ in seed: 1 and 2
    """


class CorruptSketch(F0Error):
    """Stored bytes are no sketch, or are truncated, altered, or from a newer release.

    Example:
        >>> from f0beam.sketches import CorruptSketch, from_bytes
        >>> try:
        ...     from_bytes(b"hello")
        ... except CorruptSketch as error:
        ...     print(error)
        this is not an f0beam sketch
    """


class TooCostly(F0Error):
    """A request was refused before it started, because of the time or memory it would take.

    Example:
        >>> from f0beam.sketches import Minimum, TooCostly
        >>> try:
        ...     Minimum(epsilon=1e-6)
        ... except TooCostly as error:
        ...     print(error)
        epsilon 1e-06 and delta 0.05 need ... raise epsilon
    """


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
    """A computation was still running at its deadline.

    From a model counter, its `bounds` are the lowest and highest that the answer can be.

    Args:
        message: What happened.
        so_far: What a model counter knew of the answer by then, in words.

    Example:
        >>> from f0beam.sketches import Cnf, Timeout, approx_mc2
        >>> try:
        ...     approx_mc2(Cnf([[1, 2]]), timeout=-1)
        ... except Timeout as error:
        ...     print(error)
        the SAT solver was still working when the time ran out; so far, ...
    """


class OutOfMemory(Stopped):
    """A computation was stopped at its limit of memory.

    From a model counter, its `bounds` are the lowest and highest that the answer can be.

    Args:
        message: What happened.
        so_far: What a model counter knew of the answer by then, in words.

    Example:
        >>> from f0beam.sketches import Cnf, OutOfMemory, approx_mc2
        >>> try:
        ...     approx_mc2(Cnf([[1, 2]]), memory_limit=1 << 20)
        ... except OutOfMemory as error:
        ...     print(error)
        no result within the memory limit of 1 MiB: raise it, ...
    """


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
