"""From calls and their files to plans: the survey and the binding, each once."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.batch import SKETCHES
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Log, Scan, Sought
from f0beam.pipelines.reading.bind import bind
from f0beam.pipelines.reading.opening import open_scan
from f0beam.pipelines.reading.plan import ReadPlan
from f0beam.pipelines.reading.pruning import FileFilter, file_filter, paths_of
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.reading.schema import Paths, Schema
from f0beam.pipelines.reading.space import RangesDiffer
from f0beam.pipelines.reading.stages.path_columns import FILE
from f0beam.pipelines.reading.stages.sketches import SketchRuns
from f0beam.pipelines.reading.survey import survey
from f0beam.pipelines.reading.uses import uses_of
from f0beam.pipelines.sources.listing import Listing
from f0beam.sketches import F0Error
from f0beam.sketches.storage import codec
from f0beam.sketches.windows import START


@dataclass(frozen=True)
class Planned:
    plan: ReadPlan
    schema: Schema


def plan_one(request: Request, listing: Listing) -> Planned:
    return plan_together([(request, listing)])[0]


def plan_together(calls: Sequence[tuple[Request, Listing]]) -> list[Planned]:
    """The sides of a comparison read their folders, numbers and ranges alike. A flag is idle only
    if it is so for all of them."""
    calls = [(_with_time_settled(request, listing), listing) for request, listing in calls]
    every_file = [file for _, listing in calls for file in listing.files]
    surveyed = []
    for request, listing in calls:
        if request.windowing.windows and not _has_times(request):
            raise F0Error("--time and --window go together")
        own = paths_of(listing.files, listing.folders, request.typing.nulls)
        kinds = (
            paths_of(every_file, (), request.typing.nulls).kinds if len(calls) > 1 else own.kinds
        )
        kinds = {**kinds, **dict.fromkeys(request.lessons.text_folders, "text")}
        surveyed.append(_surveyed(request, listing.files, replace(own, kinds=kinds)))
    planned = []
    for (request, listing), (schema, files) in zip(calls, surveyed, strict=True):
        for other, _ in surveyed:
            schema = schema.sharing(other)
        plan = _with_one_epsilon(_bound(request, schema), schema)
        pruned = files if request.filter.pruning else FileFilter()
        plan = replace(plan, files=pruned, warnings=(*listing.warnings, *plan.warnings))
        planned.append(Planned(plan, schema))
    _check_universes([each for each in planned if not each.plan.opener.request.stored])
    idle = set.intersection(*(set(each.plan.idle) for each in planned))
    return [_idle_only(each, idle) for each in planned]


def plan_for(plan: ReadPlan, file: File) -> ReadPlan:
    """The plan that reads this file: the input's, unless each file is bound apart."""
    if not plan.apart:
        return plan
    own = plan_one(plan.opener.request, Listing([file], (), [])).plan
    return replace(own, files=plan.files)


def _check_universes(sides: Sequence[Planned]) -> None:
    for side in sides[1:]:
        if side.schema.filled:
            sides[0].plan.opener.check_universe(side.schema.filled[0])


def _with_time_settled(request: Request, listing: Listing) -> Request:
    """`--time` names a key of stored sketches only where they have no windows."""
    if not request.stored or request.windowing.time is None or not listing.files:
        return request
    keys = [*listing.folders, *open_scan(listing.files[0], request, Sought()).names]
    return request.by_stored_windows() if matches(START, keys) else request


def _has_times(request: Request) -> bool:
    return bool(request.windowing.time or request.selection.ranges or request.stored)


def _surveyed(request: Request, files: Sequence[File], paths: Paths) -> tuple[Schema, FileFilter]:
    """The survey starts from the files that the conditions on their paths leave, whether or not
    the others are then read, so that pruning cannot change the schema."""
    own: set[str] = set()
    while True:
        test = file_filter(request, uses_of(request, (), paths.names), paths, files, own)
        flags = [test.leaves(file) for file in files]
        likely = [file for file, leaves in zip(files, flags, strict=True) if leaves]
        ruled_out = [file for file, leaves in zip(files, flags, strict=True) if not leaves]
        schema = survey(request, likely, ruled_out, paths)
        in_files = [name for scan in schema.scans for name in scan.names]
        tested = [name for each in test.tests for name in each.columns]
        shadowed = {name for name in tested if matches(name, in_files)}
        if not shadowed:
            return schema, test
        own |= shadowed


def _bound(request: Request, schema: Schema) -> ReadPlan:
    try:
        return bind(request, schema)
    except RangesDiffer:
        if FILE not in request.selection.by:
            raise
    first = schema.filled[0].file
    return replace(plan_one(request, Listing([first], (), [])).plan, apart=True)


def _with_one_epsilon(plan: ReadPlan, schema: Schema) -> ReadPlan:
    """Where whole files of sketches differ in ε, every key is coarsened to the largest."""
    stored = plan.opener.request.stored
    if stored is None or stored.listed or stored.epsilon or stored.theta is not None:
        return plan
    found = {_finest(plan, scan) for scan in schema.filled} if len(schema.filled) > 1 else set()
    epsilons = [epsilon for epsilon in found if epsilon is not None]
    if len(epsilons) < 2:
        return plan
    epsilon = max(epsilons)
    warning = f"the files differ in epsilon, so every key gets the largest, {epsilon:g}"
    return replace(plan, shape=SketchRuns(epsilon), warnings=(*plan.warnings, warning))


def _finest(plan: ReadPlan, scan: Scan) -> float | None:
    """The smallest ε among the first sketches that the call takes from a file."""
    with contextlib.suppress(F0Error):  # reading the rows will name the fault
        for batch in plan.staged(plan.opener.admit(scan), Span(0, None), Log()):
            runs = codec.runs(batch.columns[SKETCHES] if len(batch) else [])
            return min((run.header.algorithm.parameters.epsilon for run in runs), default=None)
    return None


def _idle_only(planned: Planned, flags: set[str]) -> Planned:
    idle = {flag: each for flag, each in planned.plan.idle.items() if flag in flags}
    for each in idle.values():
        if each.refused:
            raise F0Error(each.message)
    return replace(planned, plan=replace(planned.plan, idle=idle))
