"""`--range`: the universe that a table's columns span, and their boxes."""

import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import addresses, cells, convert, whole_ranges
from f0beam.pipelines.columns.cells import Cells
from f0beam.pipelines.columns.names import fold, matches
from f0beam.pipelines.formats.faults import Faults
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.sketches import Bits, F0Error, Field, Reals
from f0beam.sketches.hashing.elements import Hashed
from f0beam.sketches.sets.batch import SetBatch
from f0beam.sketches.sets.boxes import box_batch
from f0beam.sketches.windows import Windows

_WIDTHS = {"integer": 64, "date": 32, "timestamp": 64, "ipv4": 32, "ipv6": 128}
_ADVICE = {"is finer": "--resolution ms, us or ns", "is outside": "a wider --bits"}
_MOST_WINDOWS = 100_000  # that one span may cross


@dataclass(frozen=True)
class Dimension:
    """One `--range`. An end or a step that names no column is a number. A range of one name has
    whole ranges in its cells, and may name other columns to fall back on: `a|b`."""

    lo: str
    hi: str
    step: str | None = None
    whole: bool = False

    @staticmethod
    def parse(text: str) -> "Dimension":
        parts = text.split(":")
        if len(parts) > 3 or not all(parts):
            raise F0Error("--range takes LO:HI or LO:HI:STEP, which name columns, or one COLUMN")
        return Dimension(text, text, None, True) if len(parts) == 1 else Dimension(*parts)  # type: ignore[arg-type]

    @property
    def ends(self) -> list[str]:
        return self.lo.split("|") if self.whole else [self.lo, self.hi]


class _Sides(NamedTuple):
    """A box for each of `rows`, which may repeat. Each list has an array for each dimension."""

    rows: np.ndarray
    lo: list[np.ndarray]
    hi: list[np.ndarray]
    step: list[np.ndarray | None]

    def take(self, chosen: np.ndarray) -> "_Sides":
        lo, hi = ([column[chosen] for column in ends] for ends in (self.lo, self.hi))
        return _Sides(self.rows[chosen], lo, hi, [s if s is None else s[chosen] for s in self.step])


class Boxed(NamedTuple):
    """Box i of `batch` comes from row `rows[batch.owner[i]]`. `keys` has a row for each of
    `rows`."""

    universe: Bits | Reals
    batch: SetBatch
    rows: np.ndarray
    keys: dict[str, pa.Array]


class Ranges:
    """The universe follows from types and flags alone, never from the values, so that sketches of
    different files merge. Only the two families of address are told apart row by row."""

    def __init__(self, options: ReadOptions, names: Sequence[str] = ()) -> None:
        self._options, self.dimensions = options, list(map(Dimension.parse, options.range))
        if len(options.bits) not in (0, 1, len(self.dimensions)):
            raise F0Error("give --bits once for all ranges, or once for each")

        def is_column(name: str | None) -> bool:
            return name is not None and (
                not cells.NUMBER.fullmatch(name) or bool(matches(name, names))
            )

        self.ends = [name for d in self.dimensions for name in d.ends if d.whole or is_column(name)]
        self.steps = [d.step for d in self.dimensions if d.step and is_column(d.step)]
        self.kinds: list[str] = []

    def guess(self, name: str, column: Cells) -> str | None:
        whole = any(d.whole and name in d.ends for d in self.dimensions)
        if (
            whole
            and not isinstance(column, list)
            and cells.is_text((texts := cells.decoded(column)).type)
        ):
            kind = whole_ranges.kind_of(texts)
            return convert.guess(column) if kind == "text" else kind
        kind = convert.guess(column)
        return "integer" if whole and kind == "float" else kind

    def settle(self, guessed: Mapping[str, str | None]) -> None:
        """Fix the kind of each dimension, from the types of its columns."""
        for d in self.dimensions:
            found = {guessed[name] for name in d.ends if name in self.ends} - {None}
            fixed = [end for end in d.ends if end not in self.ends]
            if len(fixed) == 2 or (fixed and not found <= {"integer", "float"}):
                raise F0Error(
                    f"the range {d.lo}:{d.hi} needs a column of numbers beside its number"
                )
            found |= {"float" for end in fixed if not end.lstrip("+-").isdecimal()}
            wider = [
                w
                for w, narrow in (("float", "integer"), ("timestamp", "date"))
                if found == {w, narrow}
            ]
            kind = next(iter(wider or found or ["integer"]))
            if (len(found) > 1 and not wider) or kind not in (
                "integer",
                "float",
                "date",
                "timestamp",
                "ip",
            ):
                raise F0Error(
                    f"the range {d.lo}{f':{d.hi}' * (not d.whole)} must hold two integers, floats "
                    "(like 1234.5), IP addresses, dates (like 2024-01-31) or timestamps "
                    "(--time-format names "
                    "another form)"
                )
            self.kinds.append(kind)
        if "float" in self.kinds:
            options = self._options
            if not set(self.kinds) <= {"float", "integer"} or options.bits or options.column:
                raise F0Error(
                    "floats mean volume, which does not go with dates, addresses, --column or "
                    "--bits: if they are whole numbers, use --type COLUMN=integer"
                )
            self.kinds = ["float"] * len(self.kinds)
        if self._options.window and not self._options.time and self._clock is None:
            raise F0Error("--time and --window go together, unless a --range holds dates or times")

    @property
    def _clock(self) -> int | None:
        """The dimension whose spans are shared out between windows."""
        return next((p for p, kind in enumerate(self.kinds) if kind in ("date", "timestamp")), None)

    @property
    def types(self) -> dict[str, str]:
        """To read each column as. Addresses and whole ranges are read from their text."""
        types = dict.fromkeys(self.steps, "integer")
        for d, kind in zip(self.dimensions, self.kinds, strict=True):
            as_text = kind == "ip" or (d.whole and kind == "integer")
            types |= {name: "text" if as_text else kind for name in d.ends if name in self.ends}
        return types

    @property
    def keyed_by_family(self) -> bool:
        wholes = any(
            d.whole and kind == "ip" for d, kind in zip(self.dimensions, self.kinds, strict=True)
        )
        asked = "family" in self._options.by or len(self._options.shared.families) > 1
        return "ip" in self.kinds and (wholes or asked)

    def universe(self, family: str = "ipv4", value_kind: str | None = None) -> Bits | Reals:
        """With `--column`, the first field holds the hash of its value, and is named for its
        kind."""
        if "float" in self.kinds:
            return Reals(len(self.kinds))
        fields = [self._field(place, family) for place in range(len(self.kinds))]
        return Bits([Field(f"{value_kind} value", 64, unit="name")] * bool(value_kind) + fields)

    def _field(self, place: int, family: str = "ipv4") -> Field:
        d, kind, bits = self.dimensions[place], self.kinds[place], self._options.bits
        name = fold(d.ends[d.lo not in self.ends and not d.whole]) if len(self.kinds) > 1 else ""
        if kind == "ip":
            return Field(name or "address", _WIDTHS[family], False, family)
        if not bits or kind != "integer":
            unit = {"integer": "", "timestamp": self._options.resolution}.get(kind, kind)
            return Field(name, _WIDTHS[kind], True, unit)
        width = bits[place % len(bits)]
        if not re.fullmatch(r"s?\d{1,8}", width):
            raise F0Error(f"--bits takes a width, such as 32, or s32 for signed; not {width!r}")
        return Field(name, int(width.lstrip("s")), width.startswith("s"))

    def cells_of(self, columns: Mapping[str, Cells]) -> dict[str, Cells]:
        """The cells that each box needs, with `a|b` as one column."""
        needed = {
            name: columns[name]
            for d in self.dimensions
            if not d.whole
            for name in (d.lo, d.hi, d.step)
            if name and name in columns
        }
        for d in (d for d in self.dimensions if d.whole):
            first, *others = (cells.decoded(columns[name]) for name in d.ends)
            for other in others:
                first = (
                    other
                    if pa.types.is_null(first.type)
                    else pc.coalesce(first, other.cast(first.type))
                )
            needed[d.lo] = first
        return needed

    def boxes(
        self, columns: Mapping[str, Cells], value: Hashed | None, faults: Faults
    ) -> Iterator[Boxed]:
        """Of the columns of `cells_of`, without nulls; `value` has the hashes of `--column`."""
        sides, families = self._sides(columns, faults)
        for family in sorted(set(families.tolist()) - {""}) or [""]:
            own = sides if len(set(families.tolist())) < 2 else sides.take(families == family)
            universe = self.universe(family or "ipv4", value.kind if value else None)
            keys: dict[str, pa.Array] = {}
            if self._options.windows and not self._options.time:
                own, keys = self._shared_out(own, self._options.windows, faults)
            if self.keyed_by_family:
                keys = {"family": pa.repeat(family or "ipv4", len(own.rows)), **keys}
            lo, hi, step = own.lo, [_whole(end) for end in own.hi], own.step
            if value:
                hashes = value.hashes[own.rows]
                lo, hi, step = (
                    [hashes, *lo],
                    [hashes + np.uint64(self._options.half_open), *hi],
                    [None, *step],
                )
            batch, wrong = box_batch(
                universe, list(map(_whole, lo)), hi, step, self._options.half_open
            )
            for box, error in wrong.items():
                fault = str(error)
                advice = "".join(f": use {fix}" for sign, fix in _ADVICE.items() if sign in fault)
                if "is outside" in fault and "(ns)" in fault:
                    advice = ": use a coarser --resolution"
                faults.setdefault(int(own.rows[box]), fault + advice)
            yield Boxed(universe, batch, own.rows, keys)

    def _sides(self, columns: Mapping[str, Cells], faults: Faults) -> tuple[_Sides, np.ndarray]:
        count = len(next(iter(columns.values())))
        sides, families = (
            _Sides(np.arange(count), [], [], []),
            np.zeros(count if "ip" in self.kinds else 0, "U4"),
        )
        for place, (d, kind) in enumerate(zip(self.dimensions, self.kinds, strict=True)):
            step = None if d.step is None else _array(columns, d.step, count, "integer")
            if kind != "ip" and not (d.whole and kind == "integer"):
                lo, hi = (_array(columns, end, count, kind) for end in (d.lo, d.hi))
                if d.whole and self._options.half_open:
                    raise F0Error("--half-open does not go with a --range of single times")
                if not d.whole and not (d.lo in columns and d.hi in columns):
                    rows = np.flatnonzero(~(lo > hi))  # a point past a fixed end adds nothing
                    sides, families = _joined(sides, families, rows, lo[rows], hi[rows], step, None)
                    continue
                whole = len(sides.rows) == count and (
                    len(sides.lo) == 0 or (sides.rows == np.arange(count)).all()
                )
                chosen = slice(None) if whole else sides.rows
                sides.lo.append(lo[chosen])
                sides.hi.append(hi[chosen])
                sides.step.append(step if step is None else step[chosen])
                continue
            rows, ends = self._read(place, columns, faults)
            own = np.array([end.family for end in ends], "U4")
            lo, hi = (np.array([end[at] for end in ends], object) for at in (1, 2))
            hi += int(self._options.half_open and d.whole and kind == "ip") * (own != "")
            sides, families = _joined(
                sides, families, rows, lo, hi, step, own if kind == "ip" else None
            )
        return (
            self._with_families(sides, families, faults)
            if "ip" in self.kinds
            else (sides, families)
        )

    def _read(
        self, place: int, columns: Mapping[str, Cells], faults: Faults
    ) -> tuple[np.ndarray, list[whole_ranges.Ends]]:
        d = self.dimensions[place]
        if not d.whole:
            texts = pc.binary_join_element_wise(columns[d.lo], columns[d.hi], "\n")
            rows, ends, wrong = whole_ranges.read_cells(texts, _address_pair, False)
        elif self.kinds[place] == "ip":
            rows, ends, wrong = whole_ranges.read_cells(
                columns[d.lo], whole_ranges.address_ends, True
            )
        else:
            if self._options.half_open:
                raise F0Error(
                    "--half-open does not go with cells like 80-443, which include both ends"
                )
            read = functools.partial(
                whole_ranges.integer_ends, field=self._field(place), sized=bool(self._options.bits)
            )
            rows, ends, wrong = whole_ranges.read_cells(columns[d.lo], read, True)
        for row, fault in wrong.items():
            faults.setdefault(row, fault.replace("\\n", "' to '"))
        return rows, ends

    def _with_families(
        self, sides: _Sides, families: np.ndarray, faults: Faults
    ) -> tuple[_Sides, np.ndarray]:
        """`any` is every address of its row's family or, alone, of each family in the input."""
        for row in sides.rows[families == "both"].tolist():
            faults.setdefault(row, "the row mixes IPv4 and IPv6")
        known, unknown = (
            np.flatnonzero((families != "") & (families != "both")),
            np.flatnonzero(families == ""),
        )
        present = sorted(self._options.shared.families) or ["ipv4"]
        sides = sides.take(np.concatenate([known, np.tile(unknown, len(present))]))
        families = np.concatenate([families[known], np.repeat(present, len(unknown))])
        for place in (place for place, kind in enumerate(self.kinds) if kind == "ip"):
            for family in addresses.FAMILIES:
                every = (sides.hi[place] < 0) & (families == family)
                sides.hi[place][every] = (1 << _WIDTHS[family]) - (not self._options.half_open)
        return sides, families

    def _shared_out(
        self, sides: _Sides, windows: Windows, faults: Faults
    ) -> tuple[_Sides, dict[str, pa.Array]]:
        """Each span cut to each window that it crosses."""
        place, closed = self._clock or 0, int(not self._options.half_open)
        if sides.step[place] is not None:
            raise F0Error("a range with a step cannot be shared out between windows")
        unit: Any = "D" if self.kinds[place] == "date" else self._options.resolution
        if unit == "D" and not windows.months and (windows.every % 86400 or windows.size % 86400):
            raise F0Error("ranges of dates need a --window of whole days")
        lo, hi = sides.lo[place], sides.hi[place]
        tick = np.timedelta64(1, unit)
        first, last = (
            end.astype("M8[s]").view(np.int64)
            for end in (lo, np.maximum(lo, hi - (1 - closed) * tick))
        )
        local = (
            Windows(windows.size, windows.every, windows.origin, windows.months)
            if unit == "D"
            else windows
        )
        start, stop = local.last(first) - (windows.overlap - 1), local.last(last) + 1
        for box in np.flatnonzero(stop - start > _MOST_WINDOWS).tolist():
            faults.setdefault(
                int(sides.rows[box]), f"the span crosses over {_MOST_WINDOWS:,} windows"
            )
            stop[box] = start[box]
        boxes = np.repeat(np.arange(len(first)), stop - start)
        numbers = np.arange(len(boxes)) - np.repeat(
            np.cumsum(stop - start) - (stop - start) - start, stop - start
        )
        opens, closes = local.edges(numbers)
        inside = first[boxes] < closes
        sides, numbers = sides.take(boxes[inside]), numbers[inside]
        opens, closes = (
            edge[inside].astype("M8[s]").astype(f"M8[{unit}]") for edge in (opens, closes)
        )
        sound = (
            sides.lo[place] <= sides.hi[place]
        )  # a reversed span is left for its fault to be named
        sides.lo[place] = np.where(sound, np.maximum(sides.lo[place], opens), sides.lo[place])
        sides.hi[place] = np.where(
            sound, np.minimum(sides.hi[place], closes - closed * tick), sides.hi[place]
        )
        return sides, windows.keys(numbers)


def _address_pair(text: str) -> whole_ranges.Ends:
    first, _, last = text.partition("\n")
    return whole_ranges.Ends(*addresses.between(first, last))


def _joined(
    sides: _Sides,
    families: np.ndarray,
    rows: np.ndarray,
    lo: np.ndarray,
    hi: np.ndarray,
    step: np.ndarray | None,
    own: np.ndarray | None,
) -> tuple[_Sides, np.ndarray]:
    """Each box so far, with each of the ranges that its row has in one more dimension."""
    first, last = (np.searchsorted(rows, sides.rows, side) for side in ("left", "right"))
    boxes = np.repeat(np.arange(len(first)), last - first)
    chosen = np.arange(len(boxes)) - np.repeat(np.cumsum(last - first) - last, last - first)
    sides, families = sides.take(boxes), families[boxes] if len(families) else families
    sides.lo.append(lo[chosen])
    sides.hi.append(hi[chosen])
    sides.step.append(step if step is None else step[sides.rows])
    if own is not None:
        new = own[chosen]
        agreed = np.where((new == "") | (new == families), families, "both")
        families = np.where(families == "", new, agreed)
    return sides, families


def _array(columns: Mapping[str, Cells], name: str, count: int, kind: str) -> np.ndarray:
    if name not in columns:
        if kind != "float" and cells.whole_number(name) is None:
            raise F0Error(f"{name} is not a whole number")
        return np.array([float(name) if kind == "float" else cells.whole_number(name)]).repeat(
            count
        )
    column = columns[name]
    return (
        np.array(column, object)
        if isinstance(column, list)
        else column.to_numpy(zero_copy_only=False)
    )


def _whole(column: np.ndarray) -> np.ndarray:
    """Python's integers as NumPy's, where they fit."""
    try:
        return column.astype(np.int64) if column.dtype == object else column
    except OverflowError:
        return column
