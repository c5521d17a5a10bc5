"""How to read files: the flags of `f0`, which are the keyword arguments of the Read transforms."""

import codecs
import dataclasses
import difflib
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from f0beam.pipelines.columns.times import Clock
from f0beam.pipelines.formats.where import Condition
from f0beam.sketches.errors import F0Error
from f0beam.sketches.sets.universe import TICKS
from f0beam.sketches.windows import END, START, Windows

_MANY = ("column", "range", "by", "type", "bits", "null", "records", "where")
_CHOICES = {
    "resolution": tuple(TICKS),
    "masks": ("netmask", "wildcard", "none"),
    "escape": ("quote", "backslash"),
    "task": ("mc", "pmc", "wmc", "pwmc"),
}


@dataclass(frozen=True)
class Shared:
    """What a look at all the files tells the reader of each one."""

    columns: tuple[str, ...] = ()  # of the first table; another may lack a column, or the header
    lenient: bool = False  # whether a column that a file lacks is null there
    fractions: frozenset[str] = frozenset()  # JSON fields with numbers that are not whole
    folders: tuple[str, ...] = ()  # such as `day=…`, which are keys of stored sketches
    families: frozenset[str] = frozenset()  # of the addresses in a table


@dataclass(frozen=True)
class ReadOptions:
    """docs/files.md says what each means."""

    format: str | None = None
    column: Sequence[str] = ()
    range: Sequence[str] = ()
    by: Sequence[str] = ()
    where: Sequence[str] = ()
    type: Sequence[str] = ()
    encoding: str | None = None
    delimiter: str | None = None
    header: bool = False
    no_header: bool = False
    no_quotes: bool = False
    escape: str | None = None
    null: Sequence[str] = ()
    records: Sequence[str] = ()
    explode: bool = False
    ignore_case: bool = False
    half_open: bool = False
    bits: Sequence[str] = ()
    resolution: str = "s"
    masks: str | None = None
    blocks: bool = False
    chr_prefix: bool = False
    variables: int | None = None
    weights: Mapping[int, Fraction] | None = None
    task: str | None = None
    time: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    window: str | None = None
    every: str | None = None
    week_start: str | None = None
    skip_bad_rows: bool = False
    split_bytes: int = 32 << 20
    deadline: float | None = None  # a `time.time()`, past which reading and the SAT solver give up
    # Of stored sketches:
    sketches: bool = False
    total: bool = False
    epsilon: float | None = None  # to which finer sketches fall
    theta: Mapping[str, Any] | None = None  # the arguments of `Minimum.from_theta`
    shared: Shared = field(default_factory=Shared)

    @staticmethod
    def of(**given: Any) -> "ReadOptions":
        """One value may stand for a list of one, and `type` may map columns to types."""
        names = [each.name for each in dataclasses.fields(ReadOptions)]
        for name in given.keys() - set(names):
            near = difflib.get_close_matches(name, names, 1)
            raise F0Error(f"there is no option {name!r}" + "".join(f"; try {n!r}" for n in near))
        given = {name: value for name, value in given.items() if value is not None}
        if isinstance(types := given.get("type"), Mapping):
            given["type"] = [f"{column}={kind}" for column, kind in types.items()]
        for name in given.keys() & _MANY:
            many = isinstance(given[name], Iterable) and not isinstance(given[name], str)
            given[name] = tuple(map(str, given[name] if many else [given[name]]))
        given["by"] = tuple(dict.fromkeys(given.get("by", ())))
        return ReadOptions(**given)._checked()

    def _checked(self) -> "ReadOptions":
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise F0Error(
                    f"--{name} is one of {', '.join(choices)}, not {getattr(self, name)!r}"
                )
        if (self.every or self.week_start) and not self.window:
            raise F0Error(f"--{'every' if self.every else 'week-start'} needs --window")
        if self.time and not self.window:
            raise F0Error("--time and --window go together")
        if (self.half_open or self.bits) and not self.range:
            raise F0Error("--half-open and --bits need --range")
        if self.header and self.no_header:
            raise F0Error("give --header or --no-header, not both")
        if self.total and (self.by or self.window):
            raise F0Error("--total gives one row, so it goes with neither --by nor --window")
        if self.split_bytes < 1:
            raise F0Error(f"--split-bytes must be 1 or more, not {self.split_bytes}")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise F0Error(f"there is no encoding {self.encoding!r}") from None
        _ = self.windows, self.conditions, self.clock
        return self

    def within(self, folders: tuple[str, ...]) -> "ReadOptions":
        return dataclasses.replace(self, shared=dataclasses.replace(self.shared, folders=folders))

    def keeping_windows(self) -> "ReadOptions":
        """For a series of stored sketches: a roll-up to some of their keys leaves the windows."""
        if self.window or not (self.by or self.total):
            return self
        return dataclasses.replace(
            self, by=tuple(dict.fromkeys((*self.by, START, END))), total=False
        )

    def of_sketches(self) -> "ReadOptions":
        """Those that apply to stored sketches, where others were meant for other files."""
        names = [
            "by",
            "total",
            "where",
            "window",
            "every",
            "week_start",
            "timezone",
            "split_bytes",
            "deadline",
        ]
        return ReadOptions(sketches=True, **{name: getattr(self, name) for name in names})

    def with_flag(self, name: str, value: str) -> "ReadOptions":
        """With one more flag of the command line."""
        old = getattr(self, name)
        new = (*old, value) if name in _MANY else True if isinstance(old, bool) else int(value)
        return dataclasses.replace(self, **{name: new})  # type: ignore[arg-type]

    @functools.cached_property
    def clock(self) -> Clock:
        return Clock.of(self.time_format, self.timezone)

    @functools.cached_property
    def windows(self) -> Windows | None:
        if self.window is None:
            return None
        return Windows.parse(self.window, self.every, self.timezone, self.week_start)

    @functools.cached_property
    def conditions(self) -> list[Condition]:
        return list(map(Condition.parse, self.where))
