"""A progress bar for long jobs, on a terminal only."""

import sys
import time
from collections.abc import Callable
from typing import Any

_DELAY, _EVERY = 1.5, 0.5


class Progress:
    def __init__(self, splits: Callable[[], tuple[int, int]]) -> None:
        self._splits, self._start = splits, time.time()
        self._due = self._start + _DELAY if sys.stderr.isatty() else float("inf")
        self._bar: Any = None

    def show(self) -> None:
        if time.time() < self._due:
            return
        self._due = time.time() + _EVERY
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc="f0", unit="split", leave=False, smoothing=0)
            self._bar.start_t = self._start
        self._bar.n, self._bar.total = self._splits()
        self._bar.refresh()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
