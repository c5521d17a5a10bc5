"""Whoever a call tells of its progress, and of what it noticed."""

import contextlib
import logging
from collections.abc import Callable, Iterator

from f0beam.sketches.errors import warn

Splits = Callable[[], tuple[int, int]]  # how many have been read, and how many there are


class Listener:
    """For a caller in Python, to whom nothing is printed."""

    def warn(self, message: str) -> None:
        """The answer may not be what was meant."""
        warn(message)

    def note(self, message: str) -> None:
        logging.getLogger("f0beam").info("%s", message)

    @contextlib.contextmanager
    def watching(self, splits: Splits) -> Iterator[Callable[[], None]]:
        """Gives a function to call now and then while a job runs."""
        yield lambda: None
