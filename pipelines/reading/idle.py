"""The flags of a call that can have no effect on it. None is passed over in silence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.addresses import FAMILY
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.reading import assembly
from f0beam.pipelines.reading.comparisons import Instants
from f0beam.pipelines.reading.request import DIALECT, Request, flag_of
from f0beam.pipelines.reading.schema import Schema
from f0beam.pipelines.reading.space import Dimension, Space
from f0beam.pipelines.reading.stages.conditions import BoundCondition
from f0beam.pipelines.reading.uses import Uses
from f0beam.sketches.windows import END, START

_TIMES = {"date", "timestamp"}
_OF_ROWS = ("each_column", "range", "explode", "ignore_case", "half_open", "bits")
_Reasons = Iterator[tuple[str, str]]  # each option that would do nothing, and why


@dataclass(frozen=True)
class Idle:
    """A flag that does nothing. It is `refused`, unless programs may rely on its being accepted."""

    message: str
    refused: bool = False


def idle_flags(
    request: Request, schema: Schema, space: Space | None, conditions: Sequence[BoundCondition]
) -> dict[str, Idle]:
    """By flag. Without a file to judge by, none is idle."""
    if not schema.filled:
        return {}
    reasons = dict(
        _of_stored(request, schema) if request.stored else _of_files(request, schema, space)
    )
    reasons |= dict(_of_times(request, schema, space, conditions))
    if set(schema.uses.read) <= {key for scan in schema.filled for key in scan.implied_keys}:
        reasons["null"] = "no column is read"
    fixed_columns = any(scan.fixed_columns for scan in schema.filled)
    found = {}
    for option, why in reasons.items():
        if option in request.given:
            refused = fixed_columns and option in ("null", "time_format")
            found[flag_of(option)] = Idle(f"{flag_of(option)} does not apply: {why}", refused)
    return found | dict(_of_types(request, schema)) | dict(_of_definitions(request, schema))


def _of_stored(request: Request, schema: Schema) -> _Reasons:
    assert request.stored is not None
    why = "the files hold sketches, which are made already"
    as_text = any(scan.textual for scan in schema.filled)
    for option in (*_OF_ROWS, *DIALECT):
        if not (as_text and option in request.dialect.given):
            yield option, why
    if request.windowing.time is None:
        yield "time", "the sketches have windows of their own, which are rolled up"
    if request.stored.column is None:
        yield "column", why
    model, epsilon = schema.stored.model, request.stored.epsilon
    if model is not None and epsilon is not None and epsilon < model.epsilon:
        yield "epsilon", f"the sketches were made with {model.epsilon:g}: give it to BuildSketches"
    yield "skip_bad_rows", "a stored sketch is never left out"


def _of_files(request: Request, schema: Schema, space: Space | None) -> _Reasons:
    uses, scans = schema.uses, schema.filled
    yield "epsilon", "it is an argument of CountDistinct and BuildSketches"
    yield "memory_limit", "it bounds only what stored sketches decode to"
    yield "theta", "the files are not read as sketches"
    if request.dialect.weights is None and not any(scan.textual for scan in scans):
        yield "encoding", "no file is text"
    if request.dialect.no_quotes:
        yield "escape", "with --no-quotes nothing is quoted"
    if not any(scan.skippable for scan in scans):
        yield "skip_bad_rows", "a clause that is left out would add models"
    if request.selection.explode and not any(_holds_lists(schema, name) for name in uses.flagged):
        yield "explode", "no column that is read holds lists"
    if not any(_may_hold_text(schema, name) for name in uses.values):
        yield "ignore_case", "no --column holds text"
    if space and not any(each.kind == "integer" for each in space.dimensions):
        yield "bits", "no range holds integers"


def _holds_lists(schema: Schema, name: str) -> bool:
    if name in schema.uses.derived.spellings:
        return schema.columns[name].lists
    return any(
        cells.is_list(scan.fields[place].type)
        for scan in schema.filled
        for place in matches(name, scan.names)
    )


def _may_hold_text(schema: Schema, name: str) -> bool:
    kinds = _kinds(schema, name)
    return not kinds or bool(kinds & {"text", "ip"})


def _kinds(schema: Schema, name: str) -> set[str]:
    """Once the column has its `--type`."""
    types = schema.uses.types
    return {types[name]} if name in types else schema.columns[name].kinds


def _of_times(
    request: Request, schema: Schema, space: Space | None, conditions: Sequence[BoundCondition]
) -> _Reasons:
    uses = schema.uses
    dimensions = [each for each in space.dimensions if each.kind in _TIMES] if space else []
    tested = [each.column for each in conditions if isinstance(each.comparison, Instants)]
    names = _read_as_times(request, uses, dimensions, tested)
    named_nulls = request.typing.nulls and any(_kinds(schema, n) & _TIMES for n in uses.names)
    if not names and not named_nulls and not uses.derived:
        yield "timezone", "there is no window, and no column is read as times"
    written = [name for name in names if not _are_times(schema.columns[name].kinds)]
    if not any(request.clock_for(name).format for name in [*written, *tested]):
        yield "time_format", "no column of text or numbers is read as times"
    if not _may_have_epochs(request, schema) and "timestamp" not in (d.kind for d in dimensions):
        yield "resolution", "no range holds timestamps, and no --time holds plain numbers"


def _read_as_times(
    request: Request, uses: Uses, dimensions: Sequence[Dimension], tested: Sequence[str]
) -> list[str]:
    """The columns that `--time`, a `--type`, these ranges or these conditions take as times."""
    found = {uses.time, *tested}
    found.update(name for name, kind in uses.types.items() if kind in _TIMES)
    if request.stored:
        found.update((START, END))
    ends = [end for each in dimensions for end in (each.lo, each.hi, *each.whole)]
    return [name for name in uses.names if name in found or name in ends]


def _are_times(kinds: set[str]) -> bool:
    return bool(kinds) and kinds <= _TIMES


def _may_have_epochs(request: Request, schema: Schema) -> bool:
    time = schema.uses.time
    if time is None:
        return False
    column = schema.columns[time]
    unseen = not column.samples and column.kinds <= {"text"}
    return unseen or assembly.clock_of(request, schema.uses, time, column).epochs is not None


def _of_types(request: Request, schema: Schema) -> Iterator[tuple[str, Idle]]:
    uses = schema.uses
    tables = not request.stored and any(scan.typed or not scan.holds_sets for scan in schema.filled)
    formulas = not request.stored and not any(scan.fields for scan in schema.filled)
    operands = [operand.column for operand in uses.derived.operands]
    for column, kind in request.typing.types:
        flag = f"--type {kind}" if column is None else f"--type {column}={kind}"
        if column is None and not (uses.values or uses.ends):
            why = "no column is counted; for a key, write --type KEY=TYPE"
            yield flag, Idle(f"{flag} does not apply: {why}", formulas)
        elif column == FAMILY and uses.asks_family:
            yield flag, Idle(f"{flag} does not apply: the family is always text")
        elif column is not None and column not in uses.names and not matches(column, operands):
            message = f"--type names {column!r}, which no other flag uses"
            yield flag, Idle(message, tables or formulas)


def _of_definitions(request: Request, schema: Schema) -> Iterator[tuple[str, Idle]]:
    for name in request.defined:
        if name not in schema.uses.derived.definitions:
            flag = f"--define {name}"
            yield flag, Idle(f"{flag} does not apply: no other flag uses that column")
