"""Windows of time as key columns, so that they work on every runner and can be stored."""

import datetime
import math
import re
import zoneinfo
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.sketches.errors import F0Error
from f0beam.sketches.kernels.jit import Ints, Ints2

START, END, COHORT = "window_start", "window_end", "cohort"
DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
INSTANT = pa.timestamp("s", "UTC")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_MOST_OVERLAP = 10_000
_EPOCH = datetime.datetime(1970, 1, 1)
_CALENDAR = -62135596800 + 2 * 86400, 253402300800 - 2 * 86400  # what `datetime` can hold


def zone_named(name: str) -> datetime.tzinfo:
    if fixed := re.fullmatch(r"([+-])([01]\d):?([0-5]\d)?", name):
        offset = datetime.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return datetime.timezone(-offset if fixed[1] == "-" else offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise F0Error(
            f"there is no time zone {name!r}: name one like Europe/Oslo or +02:00"
        ) from None


def _offsets(seconds: Ints, offset_at: Callable[[datetime.datetime], datetime.datetime]) -> Ints:
    """Clocks change on a quarter of an hour, so each quarter is looked up once."""
    quarters = pa.array(np.clip(seconds, *_CALENDAR) // 900).dictionary_encode()
    times = (_EPOCH + datetime.timedelta(0, 900 * q) for q in quarters.dictionary.to_pylist())
    found = [
        (offset_at(time).utcoffset() or datetime.timedelta()).total_seconds() for time in times
    ]
    return np.array(found, np.int64)[quarters.indices.to_numpy()]


def to_local(seconds: Ints, zone: str | None) -> Ints:
    """What the clocks of a zone show at these instants, as seconds since 1970."""
    if zone is None:
        return seconds
    info = zone_named(zone)
    return seconds + _offsets(seconds, lambda at: at.replace(tzinfo=datetime.UTC).astimezone(info))


def from_local(seconds: Ints, zone: str | None) -> Ints:
    """The instants at which they show these times: the first, where a time comes twice."""
    if zone is None:
        return seconds
    info = zone_named(zone)
    return seconds - _offsets(seconds, lambda at: at.replace(tzinfo=info))


def _first_reaching(local: Ints, zone: str | None) -> Ints:
    """The first instants at which the clocks show these times or later ones. Unlike `from_local`,
    it never goes back: a time that the clocks skip is reached when they change."""
    if zone is None:
        return local
    instants = from_local(local, zone)
    ahead = to_local(instants, zone) - local
    skipped = np.flatnonzero(ahead > 0)
    early, late = instants[skipped] - ahead[skipped], instants[skipped]
    while (late - early > 1).any():
        middle = (early + late) // 2
        reached = to_local(middle, zone) >= local[skipped]
        early, late = np.where(reached, early, middle), np.where(reached, middle, late)
    instants[skipped] = late
    return instants


def seconds_of(times: pa.Array) -> Ints:
    """Whole seconds since 1970, rounded down, and 0 for a null."""
    if not pa.types.is_timestamp(times.type):
        times = times.cast(pa.timestamp("s"))
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[times.type.unit]
    ticks = times.cast(pa.int64())
    return np.asarray(ticks.fill_null(0) if ticks.null_count else ticks) // per_second


@dataclass(frozen=True)
class Windows:
    """Of `size` seconds or calendar months, one starting `every` so many from `origin`, by the
    clocks of `zone`. They are numbered from that origin."""

    size: int
    every: int
    origin: int = 0
    months: bool = False
    zone: str | None = None

    @staticmethod
    def parse(
        window: str,
        every: str | None = None,
        zone: str | None = None,
        week_start: str | None = None,
    ) -> "Windows":
        (size, unit), (step, step_unit) = _duration(window), _duration(every or window)
        if (unit == "mo") != (step_unit == "mo"):
            raise F0Error("--window and --every must both be in months or years, or neither")
        if not step <= size <= _MOST_OVERLAP * step:
            raise F0Error(f"--window must be from 1 to {_MOST_OVERLAP:,} times as long as --every")
        days = [day for day in DAYS if day.startswith((week_start or "monday").lower())]
        if len(days) != 1 or (week_start and (unit == "mo" or step % _SECONDS["w"])):
            raise F0Error("--week-start names a day, such as sunday, for windows of whole weeks")
        # 1970-01-01 was a Thursday.
        origin = (DAYS.index(days[0]) + 4) % 7 * 86400 if step_unit == "w" or week_start else 0
        if zone and unit != "mo" and step <= 3600:  # so the hour that comes twice is two windows
            return Windows(
                size, step, int(from_local(np.array([1_700_006_400]), zone)[0]) - 1_700_006_400
            )
        return Windows(size, step, origin, unit == "mo", zone)

    @staticmethod
    def inferred(edges: Ints2, zone: str | None = None) -> "Windows | None":
        """The windows that have these distinct (start, end), in order, or None if the edges leave
        that in doubt. They are by the clocks of `zone` if they fit those, and else by UTC's."""
        local = _fitted(edges, zone) if zone else None
        if local and (local.months or _starts_at_midnight(local)):
            return local
        return _fitted(edges, None)

    def last(self, seconds: Ints) -> Ints:
        """The number of the last window that has started at each instant."""
        local = to_local(seconds, self.zone)
        ticks = _months(local) if self.months else local
        numbers = (ticks - self.origin) // self.every
        if self.zone is not None:
            # After the clocks go back, a window may have started that they do not show yet.
            repeated = np.flatnonzero(from_local(local, self.zone) < seconds)
            while len(repeated):
                repeated = repeated[self.edges(numbers[repeated] + 1)[0] <= seconds[repeated]]
                numbers[repeated] += 1
        return numbers

    def edges(self, numbers: Ints) -> tuple[Ints, Ints]:
        """The instants at which these windows start and end."""
        starts = numbers * self.every + self.origin
        both = [starts, starts + self.size]
        if self.months:
            both = [t.astype("M8[M]").astype("M8[s]").view(np.int64) for t in both]
        return _first_reaching(both[0], self.zone), _first_reaching(both[1], self.zone)

    @property
    def overlap(self) -> int:
        """The most windows that hold one instant."""
        return -(-self.size // self.every)

    def keys(self, numbers: Ints, null: np.ndarray | None = None) -> dict[str, pa.Array]:
        edges = (pa.array(edge, INSTANT, mask=null) for edge in self.edges(numbers))
        return dict(zip((START, END), edges, strict=True))

    def assign(self, times: pa.Array) -> Iterator[tuple[np.ndarray | None, dict[str, pa.Array]]]:
        """For each window that a time can be in at once: which rows are (None if all), and the
        windows of all rows. A null time has a null window."""
        numbers, places = self._last_by_entry(times)
        yield None, self._coded_keys(numbers, places)
        if self.overlap == 1:
            return
        seconds, entries = seconds_of(times), places.fill_null(0).to_numpy()
        dated = times.is_valid().to_numpy(zero_copy_only=False)
        for back in range(1, self.overlap):
            inside = dated & (seconds < self.edges(numbers - back)[1][entries])
            yield None if inside.all() else inside, self._coded_keys(numbers - back, places)

    def _last_by_entry(self, times: pa.Array) -> tuple[Ints, pa.Array]:
        """`last`, as a dictionary: some windows' numbers, and each row's place among them. Rows
        mostly come in the order of time, so all of a batch are often in one window."""
        extremes = pc.min_max(times)
        ends = seconds_of(pa.array([extremes["min"], extremes["max"]], times.type))
        first, final = self.last(ends).tolist()
        null = times.is_null().to_numpy(zero_copy_only=False) if times.null_count else None
        places: np.ndarray
        if first == final:
            numbers, places = np.array([first]), np.zeros(len(times), np.int32)
        elif final - first < len(times):
            numbers, places = np.arange(first, final + 1), self.last(seconds_of(times)) - first
        else:
            numbers, places = self.last(seconds_of(times)), np.arange(len(times))
        return numbers, pa.array(places.astype(np.int32, copy=False), mask=null)

    def _coded_keys(self, numbers: Ints, places: pa.Array) -> dict[str, pa.Array]:
        return {
            name: pa.DictionaryArray.from_arrays(places, edges, safe=False)
            for name, edges in self.keys(numbers).items()
        }

    def cover(self, starts: Ints, ends: Ints) -> np.ndarray:
        """Which of these stretches of time are each a union of whole windows."""
        opens, closes = self.edges(self.last(starts))
        ending = replace(self, origin=self.origin + self.size)
        at_an_end = ending.edges(ending.last(ends))[0] == ends
        return np.asarray((opens == starts) & (closes <= ends) & at_an_end)

    def roll_up(
        self, start: pa.Array, end: pa.Array, sliding: "Windows | None" = None
    ) -> Iterator[tuple[np.ndarray | None, dict[str, pa.Array]]]:
        """As `assign`, for stored windows: each goes to the new ones that hold it whole.

        One that lies across the edge of a new window is refused, unless the stored windows are
        `sliding` and those inside the new one cover it.
        """
        firsts, lasts = seconds_of(start), seconds_of(end)
        dated = start.is_valid().to_numpy(zero_copy_only=False)
        latest = self.last(np.maximum(firsts, lasts - 1))
        earliest = self.last(firsts) - (self.overlap - 1)
        for back in range(int((latest - earliest)[dated].max(initial=0)) + 1):
            opens, closes = self.edges(latest - back)
            inside = (opens <= firsts) & (lasts <= closes)
            across = dated & ~inside & (opens < lasts) & (firsts < closes)
            if sliding is not None:
                across &= ~sliding.cover(opens, closes)
            if across.any():
                row = int(np.argmax(across))
                raise F0Error(
                    f"the stored window from {start[row]} to {end[row]} lies across the "
                    "edge of a new one, and a sketch cannot be cut: choose a multiple of it, "
                    "with the same --timezone and --week-start"
                )
            inside = np.where(dated, inside, back == 0)
            yield None if inside.all() else inside, self.keys(latest - back, ~dated)


def _months(seconds: Ints) -> Ints:
    return seconds.astype("M8[s]").astype("M8[M]").view(np.int64)


def _starts_at_midnight(windows: Windows) -> bool:
    """Whether `Windows.parse` could have made these, with their zone."""
    return windows.every > 3600 and windows.origin % math.gcd(windows.every, 86400) == 0


def _fitted(edges: Ints2, zone: str | None) -> Windows | None:
    ticks = to_local(edges.ravel(), zone)
    monthly = bool((_months(ticks).astype("M8[M]") == ticks.astype("M8[s]")).all())
    starts, ends = (_months(ticks) if monthly else ticks).reshape(-1, 2).T
    # An edge at which the clocks jump ahead may stand for any of the times that they skip.
    sure = (ticks - to_local(edges.ravel() - 1, zone) <= 1).reshape(-1, 2)
    whole = np.flatnonzero(sure.all(axis=1))
    if len(whole):
        size = int(ends[whole[0]] - starts[whole[0]])
    else:  # they lie on either side of one jump
        size = int(ends[-1] - starts[0]) // len(edges)
    starts = np.union1d(starts[sure[:, 0]], ends[sure[:, 1]] - size)
    gaps = np.diff(starts)
    every = math.gcd(*gaps.tolist()) if (gaps < size).any() else size
    if not len(starts) or every < 1 or size > _MOST_OVERLAP * every:
        return None
    windows = Windows(size, every, int(starts[0]) % every, monthly, zone)
    remade = np.stack(windows.edges(windows.last(edges[:, 0])), axis=1)
    return windows if (remade == edges).all() else None


def _duration(text: str) -> tuple[int, str]:
    found = re.fullmatch(r"([1-9]\d{0,8}) ?(s|m|h|d|w|mo|y)", text.strip())
    if not found:
        raise F0Error(f"a window is like 30s, 15m, 1h, 1d, 1w, 1mo or 1y, not {text!r}")
    if found[2] == "y":
        return 12 * int(found[1]), "mo"
    return int(found[1]) * _SECONDS.get(found[2], 1), found[2]
