"""How much `--follow` gives each job, and when it starts the next."""

import math
import time

_FIRST_BYTES, _LEAST_BYTES, _MOST_BYTES = 64 << 20, 1 << 20, 512 << 20
_SHARE = 0.8  # of the time between two refreshes, that a job aims to take
_LEAST_WORK = 1.5  # that a job aims at, as a multiple of its overhead
_SAVING_SHARE = 0.2  # of all the time, at most
_QUICK_SAVE = 0.25  # seconds, in which a store is written after every job
_MOST_OVERHEAD = 0.5  # seconds of a job that are put down to Beam


class Pace:
    """Learns from each job how many `bytes` the next can count within `refresh` seconds."""

    def __init__(self, refresh: float) -> None:
        self._refresh = refresh
        self.bytes = _FIRST_BYTES
        self._overhead = math.inf  # the seconds of the quickest job
        self._latest = 0.0  # and of the latest round
        self._next_save = 0.0

    def counted(self, size: int, seconds: float, showing: float) -> None:
        """A job took `seconds`, and its answers then took those of `showing`, whatever its size. A
        round that is mostly such overhead would never catch up, however short the refresh."""
        self._latest = seconds + showing
        self._overhead = min(self._overhead, seconds, _MOST_OVERHEAD)
        work, fixed = max(seconds - self._overhead, 0.01), self._overhead + showing
        wanted = max(_SHARE * self._refresh - fixed, _LEAST_WORK * fixed)
        if size >= self.bytes / 2 or work > wanted:
            scaled = min(size * wanted / work, 8 * self.bytes)
            self.bytes = int(min(max(scaled, _LEAST_BYTES), _MOST_BYTES))

    @property
    def pause(self) -> float:
        """After a refresh, the seconds until the next job must start."""
        return max(_SHARE * self._refresh - 1.25 * self._latest, (1 - _SHARE) * self._refresh)

    @property
    def may_save(self) -> bool:
        return time.monotonic() >= self._next_save

    def saved(self, seconds: float) -> None:
        """A store that takes long to write is written less often."""
        if seconds > _QUICK_SAVE:
            self._next_save = time.monotonic() + seconds / _SAVING_SHARE - seconds
