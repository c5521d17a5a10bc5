"""Opens a file by its format, holds it against the others, and finds the call's columns in it."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.addresses import FAMILY
from f0beam.pipelines.columns.names import NameIndex, matches, missing
from f0beam.pipelines.formats.catalog import FORMATS
from f0beam.pipelines.formats.detect import detect
from f0beam.pipelines.formats.faults import BadInput, Unreadable, WrongColumn
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.scan import Bounds, Field, Projection, Scan, Sought, Wanted
from f0beam.pipelines.formats.stored import open_stored
from f0beam.pipelines.formats.tables.columnar import UNCOUNTABLE
from f0beam.pipelines.formats.tables.lake_file import LakeScan
from f0beam.pipelines.reading import stored
from f0beam.pipelines.reading.request import Request, flag_of
from f0beam.pipelines.reading.stages.path_columns import FILE
from f0beam.pipelines.reading.uses import Uses, sole_column
from f0beam.sketches import F0Error, IncompatibleSketches

_OF_TABLES = ("column", "each_column", "range", "explode", "ignore_case")


def open_scan(file: File, request: Request, sought: Sought) -> Scan:
    """Any fault of the file's layout, or a flag that its format cannot take, names the file."""
    try:
        if request.stored:
            return open_stored(file, request.dialect, request.stored.column, request.expansion)
        return _by_format(file, request, sought)
    except Unreadable as error:
        raise BadInput.of(file.name, str(error), file.original_line(error.line)) from None
    except F0Error as error:
        if error.file is not None:
            raise
        raise BadInput.of(file.name, str(error)) from None


def _by_format(file: File, request: Request, sought: Sought) -> Scan:
    detected = detect(file, request.dialect, sought)
    name, format = detected.format, FORMATS[detected.format]
    if request.dialect.format not in (None, name):
        raise F0Error(f"--format {request.dialect.format} does not apply: its table says {name}")
    foreign = [o for o in request.dialect.given if o not in (*format.options, "format", "encoding")]
    if not format.table:
        foreign += [option for option in _OF_TABLES if option in request.given]
    if file.size and foreign:
        raise F0Error(f"{flag_of(foreign[0])} does not apply to {name} files")
    scan: Any = format.load()(file, request.dialect, sought)
    if file.lake:
        scan = LakeScan(scan, file.lake)
    if file.size and request.selection.explode and not scan.typed and not request.definitions:
        raise F0Error(f"--explode does not apply to {name} files")
    if detected.overruled:
        scan.warn(
            f"its name says {detected.overruled} and its header {name}, which is how it is read; "
            f"--format {name} says so"
        )
    return scan


def lacks(scan: Scan, name: str, defined: Sequence[str] = ()) -> BadInput:
    """The error for a column that is not there, nor among those that are `defined` before it is
    needed."""
    if matches(name, defined):
        problem = f"there is no column {name!r}: a --define sees only the definitions before it"
        return WrongColumn.of(scan.file.name, problem)
    known = [*scan.names, *scan.file.folders, *scan.file.partitions, *defined]
    if scan.fixed_columns:
        problem = f"this format has no key {name!r}, only {', '.join([*known, FILE])}"
    else:
        problem = missing(name, known) + scan.advice if known else "it has no keys"
    return WrongColumn.of(scan.file.name, problem)


def projection_of(
    scan: Scan, names: Sequence[str], request: Request, uses: Uses, fractions: frozenset[str]
) -> Projection:
    """Those of these columns that the file has. Raises if one cannot serve."""
    columns, types, flagged_names = [], uses.read_types, set(uses.plain(uses.flagged))
    index = NameIndex(scan.names)
    for name in names:
        place = _place(scan, index, name, uses)
        if place is None:
            continue
        field = scan.fields[place]
        flagged = name in flagged_names
        if flagged:
            check_type(scan, name, field, request.selection.explode, name in uses.keys)
        else:
            _check_operand(scan, name, field)
        converted, instant = name in types, flagged and name == uses.time
        if field.mixed and not converted:
            raise scan.fail(_mixed(name, field))
        exact = name in uses.derived.inputs
        columns.append(Wanted(name, place, converted, name in fractions, instant and not exact))
    return Projection(tuple(columns), request.typing.nulls)


def _place(scan: Scan, index: NameIndex, name: str, uses: Uses) -> int | None:
    if uses.sole and name in uses.values and not scan.holds_sets:
        return scan.names.index(sole_column(scan))
    places = index.matches(name)
    if len(places) > 1:
        raise scan.fail(f"{len(places)} columns are named {name!r}")
    return places[0] if places else None


def _check_operand(scan: Scan, name: str, field: Field) -> None:
    if field.whole is None and _is_opaque(field.type):
        holds = field.holds or "values of several types"
        raise scan.fail(f"{name!r} holds {holds}, which an expression cannot read")


def _is_opaque(of: pa.DataType) -> bool:
    inside = (of.field(place).type for place in range(of.num_fields))
    return of == UNCOUNTABLE or any(map(_is_opaque, inside))


def check_type(scan: Scan, name: str, field: Field, explode: bool, is_key: bool) -> None:
    of, holds = field.type, field.holds or field.type
    if cells.is_list(of) and not explode:
        raise scan.fail(f"{name!r} holds {holds}: --explode counts a list's members")
    of = cells.member_type(of)
    if cells.repeats(of):
        raise scan.fail(f"{name!r} holds {holds}, which cannot be counted: name single values")
    if is_key and pa.types.is_struct(of):
        raise scan.fail(f"{name!r} cannot be a key as it is: name a field inside it")


def _mixed(name: str, field: Field) -> str:
    if pa.types.is_struct(cells.member_type(field.type)):
        return f"{name!r} holds {field.holds} of several types: name a field inside it"
    return f"{name!r} holds {field.holds} of several types: give it one, as in --type {name}=text"


@dataclass(frozen=True)
class Likeness:
    """What the first file that is not empty holds. Every other must hold the like."""

    file: str
    universe: str
    digest: str  # of the universe, whose weights may be many
    keys: tuple[str, ...] = ()  # of stored sketches that are to keep them all
    model: str | None = None  # the signature of a stored sketch that is not empty

    @staticmethod
    def of(scan: Scan) -> "Likeness":
        description = scan.universe.description if scan.universe else ""
        digest = hashlib.sha256(description.encode()).hexdigest()
        shown = repr(scan.universe) if scan.universe else "elements"
        return Likeness(scan.file.name, shown, digest)


@dataclass(frozen=True)
class Opened:
    """A file, and what to read of it. Without a `projection` it has nothing to give."""

    scan: Scan
    projection: Projection | None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Opener:
    """The part of a plan that comes before the stages."""

    request: Request
    sought: Sought
    uses: Uses
    path_names: tuple[str, ...]  # the columns that the paths give
    folders: tuple[str, ...]  # those of them that are keys of stored sketches
    fractions: frozenset[str] = frozenset()
    first: Likeness | None = None
    may_match: Callable[[Mapping[str, Bounds]], bool] | None = None

    def open(self, file: File) -> Opened:
        return self.admit(open_scan(file, self.request, self.sought))

    def admit(self, scan: Scan) -> Opened:
        """Raises unless the file fits in with the others."""
        if scan.empty or (self.request.stored and not self._sketches_count(scan)):
            return Opened(scan, None, tuple(scan.warnings))
        self.check_universe(scan)
        found = projection_of(scan, self.uses.read, self.request, self.uses, self.fractions)
        sets = scan.holds_sets or self.request.selection.ranges or self.request.stored
        large = bool(self.uses.derived) or not sets
        projection = replace(found, may_match=self.may_match, large_batches=large)
        return Opened(scan, projection, (*scan.warnings, *self._warnings(scan, projection)))

    def _lacking(self, scan: Scan) -> list[str]:
        known = NameIndex([*scan.names, *self.path_names])
        named = self.uses.read
        if self.uses.sole or self.request.selection.each_column:
            unnamed = set(self.uses.values) - {*self.sought.names, *self.sought.optional}
            named = tuple(name for name in named if name not in unnamed)
        return [name for name in named if not known.matches(name)]

    def _warnings(self, scan: Scan, projection: Projection) -> list[str]:
        found = [
            f"it has no column {n!r}, which is taken as null there" for n in self._lacking(scan)
        ]
        by, read = self.request.selection.by, [wanted.name for wanted in projection.columns]
        if FILE in by and FILE in read and not self.request.stored:
            found.append("--by file means its column of that name")
        for name in by:
            if name not in self.uses.keys and matches(name, scan.names):
                found.append(f"--by {name} means that of --window, and not its column of that name")
        return [f"{scan.file.name}: {warning}" for warning in found]

    def check_universe(self, scan: Scan) -> None:
        first, own = self.first, Likeness.of(scan)
        if first is None or own.digest == first.digest or FILE in self.request.selection.by:
            return
        why = " (in their weights or variables)" if first.universe == own.universe else ""
        raise IncompatibleSketches(
            f"{first.file} and {own.file} differ in universe: {first.universe} and "
            f"{own.universe}{why}; make them agree with --variables, --weights or --type, or count "
            "them apart with --by file"
        )

    def _sketches_count(self, scan: Scan) -> bool:
        """An input without rows cannot always tell what sketch its rows would have had, or that
        they would have been keyed by their family. So a file of only empty sketches is passed
        over, where it differs from the others in that way."""
        assert self.request.stored is not None and self.first is not None
        odd = self._odd_keys(scan)
        keyless = not (odd or scan.fields or self.uses.keys)
        if not self.request.stored.listed and (odd == [FAMILY] or (keyless and self.first.model)):
            contents = stored.contents_of(scan, self.request)
            if contents.hollow and (odd or stored.signature(contents.model) != self.first.model):
                return False
        if not odd:
            return True
        selection = self.request.selection
        if selection.by or selection.total or odd[0] not in (*self.first.keys, *scan.names):
            raise lacks(scan, odd[0], self.request.defined)
        raise IncompatibleSketches(
            f"{self.first.file} has the keys {list(self.first.keys)} and {scan.file.name} has "
            f"{list(stored.keys_with_folders(scan, self.folders))}: choose with --by or --total"
        )

    def _odd_keys(self, scan: Scan) -> list[str]:
        """Those that the call needs and the file lacks; and where all are kept, those that only
        one of this file and the first has."""
        assert self.first is not None
        if self.request.selection.by or self.request.selection.total:
            return self._lacking(scan)
        own = set(stored.keys_with_folders(scan, self.folders))
        return list(dict.fromkeys([*sorted(own ^ set(self.first.keys)), *self._lacking(scan)]))
