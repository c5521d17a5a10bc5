"""Which columns a call uses, and for what."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.addresses import FAMILY
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.faults import WrongColumn
from f0beam.pipelines.formats.scan import Scan, Sought
from f0beam.pipelines.reading import each_column
from f0beam.pipelines.reading.derived import Derived, resolve, sought_names
from f0beam.pipelines.reading.request import Request
from f0beam.sketches.windows import END, START


@dataclass(frozen=True)
class Uses:
    """Columns, by the names that the call gives them. Each is in a file or in its path, or is
    defined."""

    values: tuple[str, ...] = ()
    sole: bool = False  # whether no flag names the value, which is then each table's one column
    ends: tuple[str, ...] = ()  # of ranges; not those that are numbers
    steps: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()  # not those that windows or ranges give
    tested: tuple[str, ...] = ()
    time: str | None = None
    types: Mapping[str, str] = field(default_factory=dict)  # that flags give them
    asks_family: bool = False  # whether a key or a condition is the family of a range's addresses
    left_out: tuple[str, ...] = ()  # a warning for each column that `--each-column` cannot count
    derived: Derived = field(default_factory=Derived)

    @property
    def flagged(self) -> tuple[str, ...]:
        """Those that flags use, other than in an expression."""
        time = () if self.time is None else (self.time,)
        every = (*self.values, *self.ends, *self.steps, *self.keys, *self.tested, *time)
        return tuple(dict.fromkeys(every))

    @property
    def names(self) -> tuple[str, ...]:
        operands = (operand.column for operand in self.derived.operands)
        return tuple(dict.fromkeys([*self.flagged, *operands]))

    @property
    def read(self) -> tuple[str, ...]:
        """Those that come from the files and their paths."""
        return tuple(dict.fromkeys([*self.plain(self.flagged), *self.derived.inputs]))

    @property
    def read_types(self) -> dict[str, str]:
        """The `types` of the columns that are read. That of a defined name is the definition's."""
        return {name: self.types[name] for name in self.plain(self.types)}

    def plain(self, names: Iterable[str]) -> list[str]:
        """Those of them that are not defined."""
        derived = self.derived
        return [n for n in names if n not in derived.spellings and n not in derived.definitions]

    def sources(self, names: Sequence[str]) -> list[str]:
        """The columns to read for these."""
        return list(dict.fromkeys([*self.plain(names), *self.derived.only(names).inputs]))


def sought_by(request: Request, path_names: Sequence[str]) -> Sought:
    """What a file is searched for, before any is open. `path_names` are those that paths give."""
    selection, time = request.selection, request.windowing.time
    bounds = [end for each in selection.ranges for end in (*each.ends, each.step) if end]
    tested = [condition.column for condition in request.filter.conditions]
    flagged = [*selection.columns, *bounds, *selection.by, *tested, *filter(None, [time])]
    operands = sought_names(request.definitions, request.filter.expressions)
    defined = request.defined
    asked = dict.fromkeys([*(name for name in flagged if not matches(name, defined)), *operands])

    def is_optional(name: str) -> bool:
        return (
            bool(matches(name, path_names))
            or (name in bounds and _may_be_number(request, name))
            or (name == FAMILY and bool(selection.ranges))
            or (name in (START, END) and request.windowing.windows is not None)
        )

    names = tuple(name for name in asked if not is_optional(name))
    optional = tuple(name for name in asked if name not in names)
    table = bool(selection.columns or selection.ranges or selection.each_column)
    header = request.lessons.header
    return Sought(names, optional, table, header, tuple(operands), selection.each_column)


def known_names(request: Request, scans: Sequence[Scan], path_names: Sequence[str]) -> list[str]:
    """The columns that some file is known to have."""
    in_files = (name for scan in scans for name in scan.names)
    return [*path_names, *in_files, *request.lessons.columns]


def uses_of(
    request: Request, scans: Sequence[Scan], path_names: Sequence[str], stored: Sequence[str] = ()
) -> Uses:
    """`scans` are the files that were looked at, and `stored` the keys that sketches keep."""
    selection = request.selection
    in_files = known_names(request, scans, path_names)
    known = [*in_files, *request.defined]
    ends = _columns_among(request, [end for each in selection.ranges for end in each.ends], known)
    steps = _columns_among(request, [each.step for each in selection.ranges if each.step], known)
    keys = _keys(request, scans, stored)
    tested = [condition.column for condition in request.filter.conditions]
    asks_family = (
        bool(selection.ranges) and FAMILY in (*keys, *tested) and not matches(FAMILY, known)
    )
    if asks_family:
        keys = [name for name in keys if name != FAMILY]
        tested = [name for name in tested if name != FAMILY]
    sole = _sole_value(request, scans)
    values = selection.columns if sole is None else (sole,)
    chosen = each_column.Chosen()
    if selection.each_column:
        chosen = each_column.choose(request, scans, path_names)
        values = chosen.names
    uses = Uses(
        values=values,
        sole=sole is not None,
        ends=ends,
        steps=steps,
        keys=tuple(dict.fromkeys(keys)),
        tested=tuple(dict.fromkeys(tested)),
        time=request.windowing.time,
        types=_types(request, values, ends),
        asks_family=asks_family,
        left_out=chosen.warnings,
    )
    derived = resolve(request.definitions, request.filter.expressions, uses.flagged, in_files)
    return replace(uses, derived=derived, types=_with_operands(uses.types, derived, in_files))


def _with_operands(types: Mapping[str, str], derived: Derived, known: list[str]) -> dict[str, str]:
    """SQL's names have no case, so a `--type` holds however an expression spells its column."""
    found, typed = dict(types), list(types)
    for operand in derived.operands:
        name = operand.column
        hidden = not operand.defined and matches(name, list(derived.definitions))
        for place in () if hidden else matches(name, typed):
            if name not in known or typed[place] not in known:  # else they are two columns
                found.setdefault(name, types[typed[place]])
    return found


def _columns_among(request: Request, parts: list[str], known: list[str]) -> tuple[str, ...]:
    """A part of a range is a number if it looks like one, and no column has that name."""
    return tuple(p for p in parts if not _may_be_number(request, p) or matches(p, known))


def _keys(request: Request, scans: Sequence[Scan], stored: Sequence[str]) -> list[str]:
    """With `--window`, the edges are read from stored windows, and are made for any other rows.
    They take the place of a stored key that is the `--time`."""
    stored = [key for key in stored if not request.is_time(key)]
    keys = [*request.selection.by, *stored, *(key for scan in scans for key in scan.implied_keys)]
    if request.windowing.windows is None:
        return keys
    if request.stored and request.windowing.time is None:
        return [*keys, START, END]
    return [key for key in keys if key not in (START, END)]


def _sole_value(request: Request, scans: Sequence[Scan]) -> str | None:
    """The one column of the first table, if no flag says what to count."""
    selection = request.selection
    if selection.columns or selection.ranges or selection.each_column or request.stored:
        return None
    tables = [scan for scan in scans if not scan.holds_sets and not scan.empty]
    return sole_column(tables[0]) if tables else None


def sole_column(scan: Scan) -> str:
    if len(scan.names) != 1:
        shown = ", ".join(repr(name[:60]) for name in scan.names[:20])
        problem = (
            f"say what to count with --column, --each-column or --range; the columns are {shown}"
        )
        raise WrongColumn.of(scan.file.name, problem)
    return scan.names[0]


def _may_be_number(request: Request, end: str) -> bool:
    whole = any(each.whole and end in each.ends for each in request.selection.ranges)
    return not whole and bool(cells.NUMBER.fullmatch(end))


def _types(request: Request, values: Sequence[str], ends: Sequence[str]) -> dict[str, str]:
    """A `--type` that names no column is for what is counted. Without any, and without `--time`, a
    `--time-format` says that the ranges are times."""
    typing = request.typing
    if typing.clock.format and not request.windowing.time and not typing.types:
        return dict.fromkeys(ends, "date" if typing.clock.days_only else "timestamp")
    types: dict[str, str] = {}
    for column, kind in typing.types:
        types |= dict.fromkeys(values or ends if column is None else [column], kind)
    return types
