"""Windows of time as key columns, so that they work on every runner and can be stored."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.sketches.errors import F0Error

START, END = "window_start", "window_end"
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_MONDAY = 4 * 86400  # 1970-01-01 was a Thursday
_MOST_OVERLAP = 10_000


@dataclass(frozen=True)
class Windows:
    """Of `size` seconds, one starting `every` so many, in UTC; or of `size` calendar months."""

    size: int
    every: int
    origin: int = 0
    months: bool = False

    @staticmethod
    def parse(window: str, every: str | None) -> "Windows":
        (size, unit), (step, step_unit) = _duration(window), _duration(every or window)
        if (unit == "mo") != (step_unit == "mo"):
            raise F0Error("--window and --every must both be in months, or neither")
        if not step <= size <= _MOST_OVERLAP * step:
            raise F0Error(f"--window must be from 1 to {_MOST_OVERLAP:,} times as long as --every")
        return Windows(size, step, _MONDAY if step_unit == "w" else 0, unit == "mo")

    def assign(self, times: pa.Array) -> Iterator[tuple[np.ndarray | None, dict[str, pa.Array]]]:
        """For each window that a time can be in at once: which rows are (None if all), and the
        windows of all rows. A null time has a null window."""
        null = times.is_null().to_numpy(zero_copy_only=False)
        ticks = seconds(times)
        if self.months:
            ticks = ticks.astype("M8[s]").astype("M8[M]").view(np.int64)
        last = ticks - (ticks - self.origin) % self.every
        for back in range(0, self.size, self.every):
            inside = np.where(null, back == 0, ticks < last - back + self.size)
            ends = (self._times(last - back + offset, null) for offset in (0, self.size))
            yield None if inside.all() else inside, dict(zip((START, END), ends, strict=True))

    def _times(self, ticks: np.ndarray, null: np.ndarray) -> pa.Array:
        if self.months:
            ticks = ticks.astype("M8[M]").astype("M8[s]").view(np.int64)
        return pa.array(ticks, pa.timestamp("s", "UTC"), mask=null)

    def roll_up(
        self, start: pa.Array, end: pa.Array
    ) -> Iterator[tuple[np.ndarray | None, dict[str, pa.Array]]]:
        """As `assign`, for stored windows, none of which may straddle the edge of a new one."""
        firsts, lasts = seconds(start), seconds(end)
        for _, window in self.assign(start):
            for edge in (
                seconds(window[END]),
                seconds(window[START]) + (0 if self.months else self.every),
            ):
                if len(cut := np.flatnonzero((firsts < edge) & (edge < lasts) & (firsts < lasts))):
                    raise F0Error(
                        f"the stored window from {start[cut[0]]} to {end[cut[0]]} lies across the "
                        "edge of a new one, and a sketch cannot be cut: choose a multiple of it"
                    )
        return self.assign(start)


def seconds(times: pa.Array) -> np.ndarray:
    """Whole seconds since 1970, rounded down, and 0 for a null."""
    if not pa.types.is_timestamp(times.type):
        times = times.cast(pa.timestamp("s"))
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[times.type.unit]
    return np.asarray(pc.fill_null(times.cast(pa.int64()), 0)) // per_second


def _duration(text: str) -> tuple[int, str]:
    found = re.fullmatch(r"([1-9]\d{0,8}) ?(s|m|h|d|w|mo)", text.strip())
    if not found:
        raise F0Error(f"a window is like 30s, 15m, 1h, 1d, 1w or 1mo, not {text!r}")
    return int(found[1]) * _SECONDS.get(found[2], 1), found[2]
