"""Changes to Beam that save time, and that last only while a job of ours runs."""

import contextlib
import threading

from f0beam.pipelines.jobs import signatures, state_sampler


class _Tuning:
    """Jobs may overlap, on any threads. The first makes the changes, and the last undoes them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0
        self._changes = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._jobs += 1
            if self._jobs == 1:
                self._changes.enter_context(signatures.remembered())
                self._changes.enter_context(state_sampler.short_sleeps())

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                self._changes.close()


TUNED = _Tuning()
