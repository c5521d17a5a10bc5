"""A change to the whole process that several calls need, which may overlap on any threads."""

import contextlib
import threading
from collections.abc import Callable


class SharedChanges:
    """The first to enter makes the changes, and the last to leave undoes them."""

    def __init__(self, *changes: Callable[[], contextlib.AbstractContextManager[None]]) -> None:
        self._changes = changes
        self._lock = threading.Lock()
        self._users = 0
        self._made = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                for change in self._changes:
                    self._made.enter_context(change())

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._made.close()
