"""What a call asks of its files: the flags of `f0`, which are the Read transforms' keywords.

A `Request` has been checked against itself. `bind` checks it against the files.
"""

import dataclasses
import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from f0beam.pipelines.columns.addresses import FAMILIES, FAMILY
from f0beam.pipelines.columns.convert import TYPES
from f0beam.pipelines.columns.names import fold
from f0beam.pipelines.columns.times import Clock
from f0beam.pipelines.formats import faults
from f0beam.pipelines.formats.catalog import FORMATS
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.reading.sql.expression import Expression
from f0beam.sketches.errors import F0Error
from f0beam.sketches.frames import listed
from f0beam.sketches.limits import NEVER, Deadline, Expansion
from f0beam.sketches.rows import COLUMN
from f0beam.sketches.sets.universe import TICKS
from f0beam.sketches.windows import END, START, Windows

SIGNS = ("!=", "<=", ">=", "==", "=", "<", ">")
DIALECT = tuple(each.name for each in dataclasses.fields(Dialect))
OPTIONS = (
    *DIALECT,
    *("column", "range", "by", "total", "explode", "ignore_case", "half_open", "bits"),
    *("type", "null", "time_format", "timezone", "resolution", "where", "no_pruning"),
    *("define", "filter", "each_column"),
    *("time", "window", "every", "week_start", "sketches", "theta", "epsilon"),
    *("skip_bad_rows", "split_bytes", "deadline", "memory_limit"),
)
_REPEATED = (
    "column",
    "range",
    "by",
    "type",
    "bits",
    "null",
    "records",
    "where",
    "define",
    "filter",
)
_SWITCHES = (
    *("header", "no_header", "no_quotes", "blocks", "chr_prefix", "total", "explode"),
    *("ignore_case", "half_open", "no_pruning", "sketches", "skip_bad_rows", "each_column"),
)
_CHOICES: dict[str, Collection[str]] = {
    "format": FORMATS,
    "resolution": TICKS,
    "masks": ("netmask", "wildcard", "none"),
    "escape": ("quote", "backslash"),
    "task": ("mc", "pmc", "wmc", "pwmc"),
}
_SPLIT_BYTES = 32 << 20


def flag_of(option: str) -> str:
    return f"--{option.replace('_', '-')}"


@dataclass(frozen=True)
class Range:
    """One `--range`. An end or a step that names no column is a number. A range of one name has
    `whole` ranges in its cells, and may name other columns to fall back on: `a|b`."""

    lo: str
    hi: str
    step: str | None = None
    whole: bool = False

    @staticmethod
    def parse(text: str) -> "Range":
        parts = text.split(":")
        if len(parts) > 3 or not all(parts):
            raise F0Error("--range takes LO:HI or LO:HI:STEP, which name columns, or one COLUMN")
        if len(parts) == 1:
            return Range(text, text, whole=True)
        return Range(parts[0], parts[1], parts[2] if len(parts) == 3 else None)

    @property
    def ends(self) -> list[str]:
        return self.lo.split("|") if self.whole else [self.lo, self.hi]

    def __str__(self) -> str:
        return self.lo if self.whole else f"{self.lo}:{self.hi}"


@dataclass(frozen=True)
class Condition:
    """One `--where`. The value is data, and is never evaluated."""

    column: str
    sign: str
    value: str

    @staticmethod
    def parse(text: str) -> "Condition":
        found = re.fullmatch(rf"(.+?)({'|'.join(SIGNS)})(.*)", text, re.DOTALL)
        if not found or (found[2] == "<" and found[3][:1] == ">") or not found[1].strip(" !<>="):
            raise F0Error(f"a condition is COLUMN=VALUE, or has !=, <, <=, > or >=; not {text!r}")
        column, sign, value = found.groups()
        if column.endswith(" "):  # then `a = b` was written with spaces on both sides
            value = value.strip()
        return Condition(column.strip(), "=" if sign == "==" else sign, value)

    @property
    def orders(self) -> bool:
        """Whether it asks which value is greater, and not only whether two are equal."""
        return self.sign not in ("=", "!=")

    @property
    def suspicion(self) -> str | None:
        """What to say if no cell equals the value, where it looks like more than a value."""
        if self.orders:
            return None
        if self.value == ".":
            return "in a genome's file a dot may stand for no value, which meets no condition"
        if re.search("%[0-9][0-9A-F]", self.value):
            return "--where has no wildcards, and GFF3's and VCF's escapes are decoded before it"
        if re.search(r"[*%?]|^\^|\$$", self.value):
            return "--where has no wildcards, but --filter has LIKE"
        if re.search(r".[,;|].", self.value):
            return "--where takes one value, but --filter has IN for a list"
        return None

    @property
    def prunes(self) -> bool:
        """What `!=` would skip is just what shows that a suspect value does occur."""
        return not (self.sign == "!=" and self.suspicion)


@dataclass(frozen=True)
class Selection:
    """What is counted, and by which keys."""

    columns: tuple[str, ...] = ()
    ranges: tuple[Range, ...] = ()
    by: tuple[str, ...] = ()
    total: bool = False  # stored sketches lose their keys, which without `by` they would keep
    explode: bool = False
    ignore_case: bool = False
    half_open: bool = False
    bits: tuple[str, ...] = ()
    each_column: bool = False  # every column is counted apart, under the key `COLUMN`


@dataclass(frozen=True)
class Typing:
    """What cells mean."""

    types: tuple[tuple[str | None, str], ...] = ()  # each `--type`: its column, if it names one
    nulls: tuple[str, ...] = ()
    clock: Clock = field(default_factory=Clock)
    resolution: str = "s"


@dataclass(frozen=True)
class Filter:
    conditions: tuple[Condition, ...] = ()
    pruning: bool = True  # whether folders and row groups that cannot match are left unread
    expressions: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Windowing:
    """`windows` divide the column `time`; without one, a range of times or stored windows. The
    other fields are the flags that made them."""

    windows: Windows | None = None
    time: str | None = None
    window: str | None = None
    every: str | None = None
    week_start: str | None = None


@dataclass(frozen=True)
class Stored:
    """The files hold sketches."""

    column: str | None = None  # that holds them, if several could
    theta: Mapping[str, Any] | None = None  # they are DataSketches': the arguments of `from_theta`
    epsilon: float | None = None  # sketches with a smaller one are coarsened to this
    listed: bool = False  # they are to be shown as they are, not merged


@dataclass(frozen=True)
class Lessons:
    """What an earlier run of the same call found beyond the reach of the survey: further down, or
    in files that this run does not read."""

    fractions: frozenset[str] = frozenset()  # JSON fields with numbers that are not whole
    families: frozenset[str] = frozenset()  # of the addresses in ranges
    columns: frozenset[str] = frozenset()  # of those that the call names, the ones that exist
    header: tuple[str, ...] = ()  # of the first file
    text_folders: frozenset[str] = frozenset()  # folders with values that can only be text
    kinds: tuple[tuple[str, str], ...] = ()  # of the columns that expressions read
    counted: tuple[str, ...] = ()  # the columns of `--each-column`, in their order


@dataclass(frozen=True)
class Request:
    dialect: Dialect = field(default_factory=Dialect)
    selection: Selection = Selection()
    typing: Typing = Typing()
    filter: Filter = Filter()
    windowing: Windowing = Windowing()
    definitions: tuple[Expression, ...] = ()
    stored: Stored | None = None
    skip_bad_rows: bool = False
    split_bytes: int = _SPLIT_BYTES
    deadline: Deadline = NEVER  # past which reading and the SAT solver give up
    expansion: Expansion = field(default_factory=Expansion)  # of stored sketches
    lessons: Lessons = Lessons()
    given: frozenset[str] = frozenset()  # the options that the call named

    @staticmethod
    def of(**options: Any) -> "Request":
        """One value may stand for a list of one, and `type` and `define` may be mappings."""
        given = normalised(options)
        _check_clashes(given)
        stored = _stored(given) if given.get("sketches") else None
        request = Request(
            Dialect(**{name: given[name] for name in DIALECT if name in given}),
            _selection(given),
            _typing(given),
            _filter(given),
            _windowing(given),
            _definitions(given),
            skip_bad_rows="skip_bad_rows" in given,
            split_bytes=given.get("split_bytes", _SPLIT_BYTES),
            deadline=Deadline(given.get("deadline")),
            expansion=Expansion.within(given.get("memory_limit")),
            given=frozenset(given),
        )
        if stored is None:
            return request
        return replace(request.of_sketches(), dialect=request.dialect, stored=stored)

    @property
    def defined(self) -> list[str]:
        """The names of the definitions."""
        return [each.name for each in self.definitions if each.name]

    def clock_for(self, column: str) -> Clock:
        """`--time-format` is that of `--time`; without one, of any column of times."""
        if self.windowing.time is None or self.is_time(column):
            return self.typing.clock
        return replace(self.typing.clock, format=None)

    def is_time(self, column: str) -> bool:
        return self.windowing.time is not None and fold(column) == fold(self.windowing.time)

    def of_sketches(self) -> "Request":
        """The same call on stored sketches, less what only other files can be asked."""
        return replace(
            self,
            dialect=Dialect(),
            selection=Selection(by=self.selection.by, total=self.selection.total),
            stored=Stored(),
            skip_bad_rows=False,
        )

    def by_stored_windows(self) -> "Request":
        """For sketches that have windows of their own, which are rolled up in place of `--time`."""
        typing = replace(self.typing, clock=self.clock_for(START))
        return replace(self, typing=typing, windowing=replace(self.windowing, time=None))

    def with_keys(self, keys: Iterable[str]) -> "Request":
        """With just these keys, beside those of its windows."""
        by = tuple(dict.fromkeys(keys))
        return replace(self, selection=replace(self.selection, by=by, total=not by))

    def with_conditions(self, texts: Iterable[str]) -> "Request":
        conditions = (*self.filter.conditions, *map(Condition.parse, texts))
        return replace(self, filter=replace(self.filter, conditions=conditions))

    def with_weights(self, weights: Mapping[int, Fraction]) -> "Request":
        dialect = replace(self.dialect, weights=weights)
        return replace(self, dialect=dialect, given=self.given | {"weights"})

    def keeping_windows(self) -> "Request":
        """For a series of stored sketches: a roll-up to some of their keys leaves the windows."""
        if self.windowing.windows or not (self.selection.by or self.selection.total):
            return self
        return self.with_keys([*self.selection.by, START, END])

    def after(self, surprise: faults.Surprise) -> "Request":
        """The request that would not have met this surprise."""
        lessons = self.lessons
        if surprise.change == faults.FRACTIONS:
            lessons = replace(lessons, fractions=lessons.fractions | {surprise.value})
        elif surprise.change == faults.BOTH_FAMILIES:
            lessons = replace(lessons, families=frozenset(FAMILIES))
        elif surprise.change == faults.SPLIT_BYTES:
            return replace(self, split_bytes=max(self.split_bytes, int(surprise.value)))
        return replace(self, lessons=lessons)


def normalised(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, with a tuple of texts for each that can be repeated."""
    given = {}
    for name, value in options.items():
        if name not in OPTIONS:
            near = difflib.get_close_matches(name, OPTIONS, 1)
            raise F0Error(f"there is no option {name!r}" + (f"; try {near[0]!r}" if near else ""))
        if name in ("type", "define") and isinstance(value, Mapping):
            value = [f"{column}={meaning}" for column, meaning in value.items()]
        if name in _REPEATED and value is not None:
            value = tuple(map(str, listed(value)))
        if name == "sheet" and value is not None:
            value = str(value)
        off = not value and (name in _SWITCHES or name in _REPEATED)
        if value is not None and not off:
            given[name] = value
    return given


def _check_clashes(given: Mapping[str, Any]) -> None:
    for name, choices in _CHOICES.items():
        if name in given and given[name] not in choices:
            raise F0Error(f"--{name} is one of {', '.join(choices)}, not {given[name]!r}")
    for name in ("every", "week_start"):
        if name in given and "window" not in given:
            raise F0Error(f"{flag_of(name)} needs --window")
    if "time" in given and "window" not in given:
        raise F0Error("--time and --window go together")
    if ("half_open" in given or "bits" in given) and "range" not in given:
        raise F0Error("--half-open and --bits need --range")
    if "total" in given and ("by" in given or "window" in given):
        raise F0Error("--total gives one row, so it goes with neither --by nor --window")
    if "each_column" in given and ("column" in given or "range" in given):
        raise F0Error("--each-column counts every column, so it takes neither --column nor --range")
    if "each_column" in given and COLUMN in given.get("by", ()):
        raise F0Error(
            f"--each-column has its own key {COLUMN!r}: to group by a column of that name, "
            "--define another for it"
        )
    if given.get("split_bytes", 1) < 1:
        raise F0Error(f"--split-bytes must be 1 or more, not {given['split_bytes']}")


def _selection(given: Mapping[str, Any]) -> Selection:
    ranges, bits = tuple(map(Range.parse, given.get("range", ()))), given.get("bits", ())
    if len(bits) not in (0, 1, len(ranges)):
        raise F0Error("give --bits once for all ranges, or once for each")
    return Selection(
        columns=given.get("column", ()),
        ranges=ranges,
        by=tuple(dict.fromkeys(given.get("by", ()))),
        total="total" in given,
        explode="explode" in given,
        ignore_case="ignore_case" in given,
        half_open="half_open" in given,
        bits=bits,
        each_column="each_column" in given,
    )


def _typing(given: Mapping[str, Any]) -> Typing:
    types = []
    for text in given.get("type", ()):
        column, named, kind = text.rpartition("=")
        if kind not in TYPES:
            raise F0Error(f"--type takes [COLUMN=]TYPE, one of {', '.join(TYPES)}")
        types.append((column if named else None, kind))
    clock = Clock.of(given.get("time_format"), given.get("timezone"))
    return Typing(tuple(types), given.get("null", ()), clock, given.get("resolution", "s"))


def _filter(given: Mapping[str, Any]) -> Filter:
    conditions = tuple(map(Condition.parse, given.get("where", ())))
    zone = given.get("timezone")
    expressions = tuple(Expression.of_filter(text, zone) for text in given.get("filter", ()))
    return Filter(conditions, "no_pruning" not in given, expressions)


def _definitions(given: Mapping[str, Any]) -> tuple[Expression, ...]:
    found: dict[str, Expression] = {}
    for text in given.get("define", ()):
        definition = Expression.of_definition(text, given.get("timezone"))
        name = fold(definition.name or "")
        if name in found:
            raise definition.fail("that name is defined already")
        if name in ("file", START, END) or (name == FAMILY and "range" in given):
            raise definition.fail("that name has a meaning of its own: choose another")
        found[name] = definition
    return tuple(found.values())


def _windowing(given: Mapping[str, Any]) -> Windowing:
    if "window" not in given:
        return Windowing()
    window, every, week_start = given["window"], given.get("every"), given.get("week_start")
    windows = Windows.parse(window, every, given.get("timezone"), week_start)
    return Windowing(windows, given.get("time"), window, every, week_start)


def _stored(given: Mapping[str, Any]) -> Stored:
    columns = given.get("column", ())
    if len(columns) > 1:
        raise F0Error("--column names the one column that holds the sketches")
    return Stored(columns[0] if columns else None, given.get("theta"), given.get("epsilon"))
