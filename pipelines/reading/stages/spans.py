"""`--window` on a range of times: each span is shared out between the windows that it crosses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.reading.stages.ranges import SIDES, Sides, runs_from
from f0beam.sketches.windows import END, START, Windows

SPAN_START, SPAN_END = "\0window_start", "\0window_end"
_MOST_WINDOWS = 100_000  # that one span may cross


@dataclass(frozen=True)
class ShareSpans:
    """Gives each box a row for each window that its dimension number `place` crosses, cut to that
    window, with the columns `SPAN_START` and `SPAN_END`. `unit` is NumPy's for that dimension."""

    windows: Windows
    place: int
    unit: str
    half_open: bool = False

    def __call__(self, batch: Batch) -> Batch:
        _, counts = self._crossed(batch.columns[SIDES])
        long = batch.columns[SIDES].owner[counts > _MOST_WINDOWS].tolist()
        problem = f"the span crosses over {_MOST_WINDOWS:,} windows"
        batch = batch.rejecting(dict.fromkeys(long, problem))
        sides: Sides = batch.columns[SIDES]
        first, counts = self._crossed(sides)
        sides = sides.take(np.repeat(np.arange(len(counts)), counts))
        numbers = runs_from(first, counts)
        opens, closes = self._on_the_axis.edges(numbers)
        inside = np.flatnonzero((self._seconds(sides.lo[self.place]) < closes) & (opens < closes))
        sides = self._cut(sides.take(inside), opens[inside], closes[inside])
        keys = self.windows.keys(numbers[inside])
        boxes = replace(sides, owner=np.arange(len(inside)))
        columns = {SIDES: boxes, SPAN_START: keys[START], SPAN_END: keys[END]}
        return batch.without_columns([SIDES]).take(sides.owner).with_columns(columns)

    @property
    def _on_the_axis(self) -> Windows:
        """Dates are local already, so their windows are counted without a zone."""
        return replace(self.windows, zone=None) if self.unit == "D" else self.windows

    @property
    def _tick(self) -> np.timedelta64:
        unit: Any = self.unit
        return np.timedelta64(1, unit)

    @staticmethod
    def _seconds(times: np.ndarray) -> np.ndarray:
        return times.astype("M8[s]").view(np.int64)

    def _crossed(self, sides: Sides) -> tuple[np.ndarray, np.ndarray]:
        """For each box, the number of the first window that it may lie in, and how many."""
        if not len(sides.owner):
            return sides.owner, sides.owner
        lo, hi = sides.lo[self.place], sides.hi[self.place]
        last = np.maximum(lo, hi - self._tick if self.half_open else hi)
        windows = self._on_the_axis
        first = windows.last(self._seconds(lo)) - (windows.overlap - 1)
        return first, windows.last(self._seconds(last)) + 1 - first

    def _cut(self, sides: Sides, opens: np.ndarray, closes: np.ndarray) -> Sides:
        if not len(sides.owner):
            return sides
        least, end = (edge.astype("M8[s]").astype(f"M8[{self.unit}]") for edge in (opens, closes))
        most = end if self.half_open else end - self._tick
        lo, hi = list(sides.lo), list(sides.hi)
        # A reversed span is left as it is, so that its fault is named.
        sound = lo[self.place] <= hi[self.place]
        lo[self.place] = np.where(sound, np.maximum(lo[self.place], least), lo[self.place])
        hi[self.place] = np.where(sound, np.minimum(hi[self.place], most), hi[self.place])
        return replace(sides, lo=tuple(lo), hi=tuple(hi))
