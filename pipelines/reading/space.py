"""`--range`, bound: the kind of each dimension, and the universe that they span.

The universe follows from types and flags alone, never from the values, so that sketches of
different files merge. Only the two families of address are told apart row by row.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from f0beam.pipelines.columns import cells, convert
from f0beam.pipelines.columns.addresses import FAMILIES
from f0beam.pipelines.columns.cells import Cells
from f0beam.pipelines.columns.names import fold
from f0beam.pipelines.columns.times import UTC, Clock
from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.reading import whole_ranges
from f0beam.pipelines.reading.request import Range, Request
from f0beam.pipelines.reading.schema import Column
from f0beam.pipelines.reading.uses import Uses
from f0beam.sketches import Bits, F0Error, Field, IncompatibleSketches, Reals

End: TypeAlias = str | int | float  # the name of a column, or a number
_KINDS = ("integer", "float", "date", "timestamp", "ip")
_WIDER = {frozenset({"integer", "float"}): "float", frozenset({"date", "timestamp"}): "timestamp"}
_TIMES = ("date", "timestamp")


class RangesDiffer(IncompatibleSketches):
    """Two files hold different kinds of value in the columns of one range."""


@dataclass(frozen=True)
class Dimension:
    """One range. Its ends are `lo` and `hi`, or each cell of the columns `whole` has both."""

    kind: str  # one of `_KINDS`
    field: Field  # for addresses, that of IPv4
    lo: End
    hi: End
    step: End | None = None
    whole: tuple[str, ...] = ()
    clock: Clock = UTC
    inferred: bool = False  # whether the files showed its kind, and no flag named it
    sized: bool = False  # whether `--bits` gave its width

    @property
    def is_written_out(self) -> bool:
        """Whether its ranges are read from text, such as 10.0.0.0/8 or 80-443."""
        return self.kind == "ip" or (bool(self.whole) and self.kind == "integer")


@dataclass(frozen=True)
class Space:
    dimensions: tuple[Dimension, ...]
    half_open: bool = False

    @property
    def has_addresses(self) -> bool:
        return any(dimension.kind == "ip" for dimension in self.dimensions)

    @property
    def time_place(self) -> int | None:
        """The first dimension of dates or times."""
        return next((p for p, each in enumerate(self.dimensions) if each.kind in _TIMES), None)

    def universe(self, family: str = "ipv4", value_kind: str | None = None) -> Bits | Reals:
        """With `--column`, the first field holds the hash of its value, and is named for its
        kind."""
        if self.dimensions[0].kind == "float":
            return Reals(len(self.dimensions))
        fields = [Field(f"{value_kind} value", 64, unit="name")] if value_kind else []
        for each in self.dimensions:
            address = replace(each.field, width=FAMILIES[family].width, unit=family)
            fields.append(address if each.kind == "ip" else each.field)
        return Bits(fields)


def guess(values: Cells, whole: bool) -> str | None:
    """The kind of a column of a range's ends, or of `whole` ranges, from its first values."""
    if not whole:
        return convert.guess(values)
    if not isinstance(values, list) and cells.is_text(values.type):
        kind = whole_ranges.kind_of(values)
        return convert.guess(values) if kind == "text" else kind
    kind = convert.guess(values)
    return "integer" if kind == "float" else kind


def bind_space(request: Request, columns: Mapping[str, Column], uses: Uses) -> Space:
    """`columns` has the ends and steps that are not numbers."""
    selection, types = request.selection, uses.types
    kinds = _settled(request, _shown_kinds(selection.ranges, columns, types), columns, uses)
    if "float" in kinds and (set(kinds) != {"float"} or selection.bits or selection.columns):
        raise F0Error(
            "floats mean volume, which does not go with dates, addresses, --column or --bits: if "
            "they are whole numbers, use --type COLUMN=integer"
        )
    names = _field_names(selection.ranges, columns)
    dimensions = []
    for place, (asked, kind) in enumerate(zip(selection.ranges, kinds, strict=True)):
        bits = selection.bits[place % len(selection.bits)] if selection.bits else None
        field = _field(names[place], kind, bits, request.typing.resolution)
        inferred = not any(end in types for end in asked.ends)
        dimension = _dimension(asked, kind, field, columns)
        clock = request.clock_for(asked.lo)
        dimensions.append(replace(dimension, clock=clock, inferred=inferred, sized=bool(bits)))
    space = Space(tuple(dimensions), selection.half_open)
    _check(space, request)
    return space


def _shown_kinds(
    ranges: Sequence[Range], columns: Mapping[str, Column], types: Mapping[str, str]
) -> list[str | None]:
    """The kind of each range, on which all files must agree; None if none has a value for it."""
    ends = [end for asked in ranges for end in asked.ends if end in columns]
    files = dict.fromkeys(file for end in ends for file in columns[end].samples)
    if not files:
        return _kinds_in("", ranges, columns, types)
    kinds: list[str | None] = [None for _ in ranges]
    shown_by = ["" for _ in ranges]
    for file in files:
        try:
            own = _kinds_in(file, ranges, columns, types)
        except F0Error as error:
            raise BadInput.of(file, str(error)) from None
        for place, kind in enumerate(own):
            if kinds[place] is None:
                kinds[place], shown_by[place] = kind, file
            elif kind not in (None, kinds[place]):
                raise RangesDiffer(
                    f"{shown_by[place]} and {file} differ in universe: the range {ranges[place]} "
                    f"is {kinds[place]} in one and {kind} in the other; make them agree with "
                    "--type, or count them apart with --by file"
                )
    return kinds


def _kinds_in(
    file: str,
    ranges: Sequence[Range],
    columns: Mapping[str, Column],
    types: Mapping[str, str],
) -> list[str | None]:
    kinds = []
    for asked in ranges:
        found: set[str | None] = set()
        for end in asked.ends:
            if end in types:
                found.add(types[end])
            elif end in columns and file in columns[end].samples:
                found.add(guess(columns[end].samples[file], asked.whole))
        numbers = [end for end in asked.ends if end not in columns]
        kinds.append(_common_kind(asked, {kind for kind in found if kind}, numbers))
    return _all_real_if_one_is(kinds)


def _common_kind(asked: Range, found: set[str], numbers: list[str]) -> str | None:
    """Of the kinds `found` in a range's columns, and of its ends that are `numbers`."""
    if len(numbers) == 2 or (numbers and not found <= {"integer", "float"}):
        raise F0Error(f"the range {asked} needs a column of numbers beside its number")
    if any(not number.lstrip("+-").isdecimal() for number in numbers):
        found = found | {"float"}
    if not found:
        return None
    kind = next(iter(found)) if len(found) == 1 else _WIDER.get(frozenset(found))
    if kind not in _KINDS:
        raise F0Error(
            f"the range {asked} must hold two integers, floats (like 1234.5), IP addresses, dates "
            "(like 2024-01-31) or timestamps (--time-format names another form)"
        )
    return kind


def _all_real_if_one_is(kinds: list[str | None]) -> list[str | None]:
    if "float" not in kinds:
        return kinds
    return ["float" if kind in (None, "integer") else kind for kind in kinds]


def _settled(
    request: Request, shown: list[str | None], columns: Mapping[str, Column], uses: Uses
) -> list[str]:
    """A range without a value has the kind that its files declare, or else any that suits the call.
    Floats are passed over, since they are how pandas stores a column of nulls."""
    kinds = _all_real_if_one_is(list(shown))
    for place, asked in enumerate(request.selection.ranges):
        declared = {kind for end in asked.ends if end in columns for kind in columns[end].kinds}
        if kinds[place] is None and len(declared) == 1 and declared <= {"integer", *_TIMES}:
            kinds[place] = declared.pop()
    shares = request.windowing.windows and not request.windowing.time
    if shares and None in kinds and not set(kinds) & set(_TIMES):
        kinds[kinds.index(None)] = "timestamp"
    if uses.asks_family and None in kinds and "ip" not in kinds:
        kinds[kinds.index(None)] = "ip"
    if request.selection.half_open:  # of whole ranges, only addresses take it
        pairs = zip(request.selection.ranges, kinds, strict=True)
        kinds = ["ip" if asked.whole and kind is None else kind for asked, kind in pairs]
    return [kind or "integer" for kind in kinds]


def _field_names(ranges: Sequence[Range], columns: Mapping[str, Column]) -> list[str]:
    """One range has no name. Several are named after their first columns, and numbered where two
    start at the same one."""
    if len(ranges) == 1:
        return [""]
    names: list[str] = []
    for place, asked in enumerate(ranges):
        name = fold(next(end for end in asked.ends if end in columns))
        names.append(f"{name}:{place + 1}" if name in names else name)
    return names


def _field(name: str, kind: str, bits: str | None, resolution: str) -> Field:
    if kind == "ip":
        return Field(name or "address", 32, False, "ipv4")
    if kind == "date":
        return Field(name, 32, True, "date")
    if kind == "timestamp":
        return Field(name, 64, True, resolution)
    if bits is None:
        return Field(name, 64, True)
    if not re.fullmatch(r"s?\d{1,8}", bits):
        raise F0Error(f"--bits takes a width, such as 32, or s32 for signed; not {bits!r}")
    return Field(name, int(bits.lstrip("s")), bits.startswith("s"))


def _dimension(asked: Range, kind: str, field: Field, columns: Mapping[str, Column]) -> Dimension:
    if asked.whole:
        return Dimension(kind, field, asked.lo, asked.hi, whole=tuple(asked.ends))

    def end(text: str, real: bool) -> End:
        if text in columns:
            return text
        number = float(text) if real else cells.whole_number(text)
        if number is None:
            raise F0Error(f"{text} is not a whole number")
        return number

    step = None if asked.step is None else end(asked.step, real=False)
    if isinstance(step, int) and step < 1:
        raise F0Error(f"a step must be 1 or more, not {step}")
    if isinstance(step, int) and step != 1 and kind == "float":
        raise F0Error("a range of real numbers has no step")
    return Dimension(
        kind, field, end(asked.lo, kind == "float"), end(asked.hi, kind == "float"), step
    )


def _check(space: Space, request: Request) -> None:
    for each in space.dimensions:
        if space.half_open and each.whole and each.kind == "integer":
            raise F0Error("--half-open does not go with cells like 80-443, which include both ends")
        if space.half_open and each.whole and each.kind != "ip":
            raise F0Error("--half-open does not go with a --range of single times")
    windows = request.windowing.windows
    if windows is None or request.windowing.time:
        return
    if space.time_place is None:
        raise F0Error("--time and --window go together, unless a --range holds dates or times")
    shared = space.dimensions[space.time_place]
    if shared.step is not None:
        raise F0Error("a range with a step cannot be shared out between windows")
    whole_days = windows.months or not (windows.every % 86400 or windows.size % 86400)
    if shared.kind == "date" and not whole_days:
        raise F0Error("ranges of dates need a --window of whole days")
