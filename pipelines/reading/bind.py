"""Binds a request to a schema. Every fault of the call is raised here, before any row is read.

A stage with nothing to do is left out of the plan.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from f0beam.pipelines.columns import cells, convert
from f0beam.pipelines.columns.addresses import FAMILIES, FAMILY
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.reading import assembly, idle, stored
from f0beam.pipelines.reading.assembly import Stage
from f0beam.pipelines.reading.deriving import Deriver
from f0beam.pipelines.reading.opening import Likeness, Opener
from f0beam.pipelines.reading.plan import Output, ReadPlan, Shape, Windower
from f0beam.pipelines.reading.pruning import BoundsFilter
from f0beam.pipelines.reading.request import Condition, Request
from f0beam.pipelines.reading.schema import Column, Schema
from f0beam.pipelines.reading.space import RangesDiffer, Space, bind_space
from f0beam.pipelines.reading.stages import windows as window_stages
from f0beam.pipelines.reading.stages.boxes import BuildBoxes
from f0beam.pipelines.reading.stages.conditions import BoundCondition, Conditions
from f0beam.pipelines.reading.stages.keys import Key
from f0beam.pipelines.reading.stages.misread_sketches import NoteSketches
from f0beam.pipelines.reading.stages.ranges import ROW_FAMILY, ExpandRanges
from f0beam.pipelines.reading.stages.rounding import NoteRounding
from f0beam.pipelines.reading.stages.shapes import EachColumn, Members, NoteNulls, Values
from f0beam.pipelines.reading.stages.sketches import DecodeSketches, SketchRuns
from f0beam.pipelines.reading.stages.spans import SPAN_END, SPAN_START, ShareSpans
from f0beam.pipelines.reading.stages.types import reject_doubts
from f0beam.sketches import Bits, F0Error, IncompatibleSketches, windows
from f0beam.sketches.rows import COLUMN
from f0beam.sketches.windows import END, START

_WHOLE_FLOATS = "floats mean volume; to count the whole numbers, add --type integer"
_POINTS = "whole numbers are counted, with both ends; for a hypervolume, add --type float"
_KEY_TYPES = {
    "text": pa.string(),
    "uuid": pa.string(),
    "ip": pa.string(),
    "integer": pa.int64(),
    "float": pa.float64(),
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "bytes": pa.binary(),
}


def bind(request: Request, schema: Schema) -> ReadPlan:
    untargeted = any(column is None for column, _ in request.typing.types)
    if untargeted and schema.uses.values and schema.uses.ends:
        raise F0Error("with both --column and --range, write --type COLUMN=TYPE")
    _check_hidden(request, schema)
    if request.selection.each_column:
        _check_one_kind_each(schema)
    space = _space(request, schema) if request.selection.ranges else None
    conditions = [_bound(request, schema, condition) for condition in request.filter.conditions]
    call = _Call(request, schema, space, conditions)
    call.check_family()
    plan = ReadPlan(
        call.opener(),
        tuple(call.stages()),
        tuple(call.keys()),
        call.shape(),
        call.windows(),
        call.output(),
        warnings=tuple(call.warnings()),
        suspicions=tuple(filter(None, (each.suspicion for each in call.on_cells))),
        idle=idle.idle_flags(request, schema, space, conditions),
    )
    for scan in schema.scans:
        plan.opener.admit(scan)
    return plan


def _check_hidden(request: Request, schema: Schema) -> None:
    """Of the files' columns that a definition hides."""
    derived = schema.uses.derived
    typed = [column for column, _ in request.typing.types if column is not None]
    for name in derived.inputs:
        if matches(name, list(derived.definitions)) and matches(name, typed):
            raise F0Error(
                f"--type {name}=… could mean the files' column or the defined one: give the "
                "definition another name, or cast in it"
            )
    for name in (key for scan in schema.scans for key in scan.implied_keys):
        if name in derived.spellings:
            raise F0Error(f"--define {name}: that name has a meaning of its own: choose another")


def _check_one_kind_each(schema: Schema) -> None:
    """The sketches would refuse to merge too, but could not say of which column."""
    for name in schema.uses.values:
        column = schema.columns[name]
        files = {cells.kind_of(of): f for f, of in column.types.items() if f in column.samples}
        kinds = sorted(files.keys() - ({"integer"} if name in schema.fractions else set()))
        if len(kinds) > 1 and name not in schema.uses.types:
            raise IncompatibleSketches(
                f"{name!r} is {kinds[0]} in {files[kinds[0]]} and {kinds[1]} in {files[kinds[1]]}: "
                f"give it one type with --type {name}=TYPE, or all columns with --type text"
            )


def _space(request: Request, schema: Schema) -> Space:
    """The kinds that the ranges are refused for are a file's, so the error names one."""
    columns = {name: schema.columns[name] for name in (*schema.uses.ends, *schema.uses.steps)}
    try:
        return bind_space(request, columns, schema.uses)
    except RangesDiffer:
        raise
    except F0Error as error:
        if error.file is not None or not schema.filled:
            raise
        raise schema.filled[0].fail(str(error)) from None


def _bound(request: Request, schema: Schema, condition: Condition) -> BoundCondition:
    if condition.column not in schema.columns:  # the family of a range's addresses
        bound = assembly.bind_condition(request, schema.uses, condition, Column())
        return replace(bound, column=ROW_FAMILY)
    for scan in schema.filled if schema.uses.plain([condition.column]) else ():
        for place in matches(condition.column, scan.names)[:1]:
            condition = replace(condition, value=scan.spelling(place, condition.value))
    column = schema.columns[condition.column]
    return assembly.bind_condition(request, schema.uses, condition, column)


@dataclass(frozen=True)
class _Call:
    """A request whose ranges and conditions are bound. Each method makes a part of its plan."""

    request: Request
    schema: Schema
    space: Space | None
    conditions: Sequence[BoundCondition]

    @property
    def values(self) -> Values:
        return Values(self.schema.uses.values, self.request.selection.ignore_case)

    @property
    def each_value(self) -> tuple[Values, ...]:
        return tuple(replace(self.values, names=(name,)) for name in self.schema.uses.values)

    @property
    def on_cells(self) -> tuple[BoundCondition, ...]:
        return tuple(each for each in self.conditions if each.column != ROW_FAMILY)

    @property
    def shares_spans(self) -> bool:
        return bool(self.space and self.request.windowing.windows and not self.schema.uses.time)

    @property
    def keyed_by_family(self) -> bool:
        """Cells of whole ranges always are, since any one of them may be of either family."""
        if self.space is None or not self.space.has_addresses:
            return False
        whole = any(each.whole and each.kind == "ip" for each in self.space.dimensions)
        return whole or FAMILY in self.request.selection.by or len(self.schema.families.seen) > 1

    def check_family(self) -> None:
        if self.schema.uses.asks_family and not (self.space and self.space.has_addresses):
            raise F0Error(f"there is no column {FAMILY!r}, and no --range holds addresses")

    def opener(self) -> Opener:
        request, schema = self.request, self.schema
        first = next(map(Likeness.of, schema.filled), None)
        if first and request.stored:
            facts = schema.stored
            model = None if facts.hollow else stored.signature(facts.model)
            first = replace(first, file=facts.file, keys=facts.keys, model=model)
        # Statistics are those of the cells as they are stored, before any `--type`.
        read = schema.uses.plain(schema.uses.tested)
        plain = tuple(
            each
            for each in self.on_cells
            if each.condition.prunes and not each.converted and each.column in read
        )
        may_match = BoundsFilter(plain) if plain and request.filter.pruning else None
        paths = schema.paths
        return Opener(
            request,
            schema.sought,
            schema.uses,
            paths.names,
            paths.folders,
            schema.fractions,
            first,
            may_match,
        )

    def stages(self) -> list[Stage]:
        """Only the columns that conditions test are converted or defined before those have left
        rows out. But an expression sees lists whole, so all come before `--explode`."""
        request, uses, derived = self.request, self.schema.uses, self.schema.uses.derived
        later = [*uses.values, *uses.keys, *filter(None, [uses.time])]
        deriver = Deriver(request, uses, derived, self.schema.operands, uses.flagged)
        first = deriver.everything() if request.selection.explode else deriver.inputs()
        paths = self.schema.paths
        stages = assembly.cell_stages(request, uses, paths, uses.flagged, first, derived.inputs)
        stages += self._rounding_stages(set(uses.plain(uses.flagged)))
        edges = tuple(name for name in (START, END) if name in uses.flagged)
        if request.stored and edges:
            needed = request.windowing.windows is not None
            stages.append(window_stages.StoredEdges(edges, request.typing.clock.format, needed))
        stages += deriver.columns(uses.tested)
        stages += assembly.type_stages(request, uses, uses.tested)
        if self.on_cells:
            spent = [name for name in uses.tested if name not in (*later, *uses.ends, *uses.steps)]
            stages.append(Conditions(self.on_cells, tuple(spent)))
        stages += [*deriver.filters(), *deriver.columns(uses.flagged)]
        stages += self._rounding_stages(derived.spellings)
        stages += assembly.type_stages(request, uses, [n for n in later if n not in uses.tested])
        if uses.time:
            stages.append(self._row_times(uses.time))
        if uses.types or uses.tested or uses.time or derived or (request.stored and edges):
            stages.append(reject_doubts)
        if request.stored:
            return [*stages, DecodeSketches(request.stored.theta)]
        stages += [NoteSketches(n) for n in uses.values if "bytes" in self.schema.columns[n].kinds]
        counted = self.each_value if request.selection.each_column else [self.values]
        return [*stages, *self._range_stages(), *map(NoteNulls, counted)]

    def _rounding_stages(self, names: Collection[str]) -> list[Stage]:
        uses = self.schema.uses
        counted = (name for name in (*uses.values, *uses.keys) if name in names)
        ids = tuple(name for name in counted if uses.types.get(name) != "float")
        at_risk = any(scan.from_spreadsheets for scan in self.schema.filled)
        return [NoteRounding(ids)] if ids and at_risk else []

    def _row_times(self, time: str) -> window_stages.RowTimes:
        clock = assembly.clock_of(self.request, self.schema.uses, time, self.schema.columns[time])
        return window_stages.RowTimes(time, clock)

    def _range_stages(self) -> list[Stage]:
        space, families = self.space, self.schema.families
        if space is None:
            return []
        stages: list[Stage] = [ExpandRanges(space, self.values, families, self.keyed_by_family)]
        on_family = tuple(each for each in self.conditions if each.column == ROW_FAMILY)
        if on_family:
            stages += [Conditions(on_family), reject_doubts]
        if self.shares_spans:
            assert self.request.windowing.windows and space.time_place is not None
            kind = space.dimensions[space.time_place].kind
            unit = "D" if kind == "date" else self.request.typing.resolution
            stages.append(
                ShareSpans(self.request.windowing.windows, space.time_place, unit, space.half_open)
            )
        only_family = None if self.keyed_by_family else families.present[0]
        return [*stages, BuildBoxes(space, self.values, only_family)]

    def keys(self) -> list[Key]:
        """The windows of `--time` are not made yet: the key `INSTANT` stands for them."""
        uses = self.schema.uses
        found = {name: Key(name, name, uses.types.get(name)) for name in uses.keys}
        if self.keyed_by_family:
            found.setdefault(FAMILY, Key(FAMILY, ROW_FAMILY))
        if self.shares_spans:
            found |= {START: Key(START, SPAN_START), END: Key(END, SPAN_END)}
        if uses.time:
            found[window_stages.INSTANT] = Key(window_stages.INSTANT, window_stages.INSTANT)
        return list(found.values())

    def shape(self) -> Shape:
        if self.request.stored:
            return SketchRuns(self.request.stored.epsilon)
        if self.request.selection.each_column:
            return EachColumn(self.each_value)
        return Members(self.values, self.space is not None, self.request.deadline)

    def windows(self) -> Windower | None:
        asked = self.request.windowing.windows
        if asked is None or self.shares_spans:
            return None
        if self.request.stored and self.schema.uses.time is None:
            return window_stages.RollUpWindows(asked, self.schema.stored.sliding)
        return window_stages.AssignWindows(asked)

    def output(self) -> Output:
        """The keys are the column's name, those of `--by` in its order, the family, and the
        window."""
        keys = {k.name: self._key_type(k) for k in self.keys() if k.name != window_stages.INSTANT}
        if self.request.windowing.windows:
            keys |= dict.fromkeys((START, END), windows.INSTANT)
        keys = {name: keys[name] for name in (*self.request.selection.by, *keys)}
        if self.request.selection.each_column:
            keys = {COLUMN: pa.string(), **keys}
        family = self._family_of_nothing()
        universe = self.space.universe(family) if self.space else None
        listed = any(FAMILY in scan.implied_keys for scan in self.schema.scans)
        implied = listed or (self.keyed_by_family and FAMILY not in self.request.selection.by)
        return Output(self._holds(), keys, universe, family if implied else None)

    def _holds(self) -> str:
        scans = self.schema.filled or self.schema.scans
        if self.request.stored:
            return "sketches"
        if any(scan.has_cnf for scan in scans):
            return "formulas"
        return "sets" if self.space or any(scan.holds_sets for scan in scans) else "elements"

    def _key_type(self, key: Key) -> pa.DataType:
        if key.column == ROW_FAMILY:
            return pa.string()
        if key.kind == "timestamp":
            return pa.timestamp("us", "UTC")
        if key.kind is not None:
            return _KEY_TYPES.get(key.kind, pa.null())
        declared = map(
            cells.plain_type, self.schema.columns.get(key.column, Column()).types.values()
        )
        of = next((of for of in declared if not pa.types.is_null(of)), pa.null())
        return _KEY_TYPES.get(cells.kind_of(of), of)

    def _family_of_nothing(self) -> str:
        """One that the input has and the conditions allow, where there is such a one."""
        present = self.schema.families.present
        tests = [each for each in self.conditions if each.condition.column == FAMILY]
        for family in [*present, *FAMILIES]:
            if all(each.verdict(pa.array([family])).holds[0] for each in tests):
                return family
        return present[0]

    def warnings(self) -> list[str]:
        return [*self.schema.uses.left_out, *self._time_warnings(), *self._range_warnings()]

    def _time_warnings(self) -> list[str]:
        """A condition on misread times may leave no row for the stage that would warn of them."""
        time = self.schema.uses.time
        if time is None or time not in self.schema.uses.tested:
            return []
        stage, samples = self._row_times(time), self.schema.columns[time].samples
        warnings = (stage.warning(file, values) for file, values in samples.items())
        return [warning for warning in warnings if warning]

    def _range_warnings(self) -> list[str]:
        """Of ranges whose other reading is likely too."""
        if self.space is None:
            return []
        selection, uses, found = self.request.selection, self.schema.uses, []
        samples = [self.schema.columns[end].samples for end in uses.ends if end not in uses.types]
        file = next((file for own in samples for file in own), None)
        values = [each for own in samples for each in own.values()]
        floats = any(convert.guess(each) == "float" for each in values)
        real = not isinstance(self.space.universe(), Bits)
        if real and floats and all(map(convert.all_whole, values)):
            found.append(f"{file}: {_WHOLE_FLOATS}")
        corners = len(uses.ends) == len(selection.ranges) > 1
        plain = not (selection.half_open or selection.bits or self.request.typing.types)
        if corners and plain and not real and file and not any(r.whole for r in selection.ranges):
            found.append(f"{file}: {_POINTS}")
        return found
