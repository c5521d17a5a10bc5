"""Makes the stages that the survey and the pruning of folders share with the plan itself."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from f0beam.pipelines.columns import convert
from f0beam.pipelines.columns.addresses import FAMILY
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.columns.times import Clock
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.reading import literals
from f0beam.pipelines.reading.request import Condition, Request
from f0beam.pipelines.reading.schema import Column, Paths
from f0beam.pipelines.reading.stages.conditions import BoundCondition
from f0beam.pipelines.reading.stages.nulls import Nulls
from f0beam.pipelines.reading.stages.path_columns import PathColumns
from f0beam.pipelines.reading.stages.types import Conversion, Types
from f0beam.pipelines.reading.uses import Uses

Stage = Callable[[Batch], Batch]
_NUMERIC = {"integer", "float", "decimal"}


def run(stages: Iterable[Stage], batch: Batch) -> Batch:
    for stage in stages:
        if not len(batch):
            break
        batch = stage(batch)
    return batch


def cell_stages(
    request: Request,
    uses: Uses,
    paths: Paths,
    names: Sequence[str],
    expressions: Sequence[Stage] = (),
    inputs: Sequence[str] = (),
) -> list[Stage]:
    """Those that give a batch each of these columns, with one value or a null in each cell. The
    stages of some `expressions`, which read the `inputs`, come before any row is exploded."""
    plain = uses.plain(names)
    stages = [*path_stages(request, uses, paths, [*plain, *inputs]), *expressions]
    if request.selection.explode and names:
        others = (*uses.keys, *uses.tested, uses.time)
        apart = uses.values if request.selection.each_column else ()
        abreast = tuple(name for name in apart if name not in others)
        stages.append(functools.partial(Batch.exploded, abreast=abreast))
    return [*stages, *null_stages(request, plain)]


def path_stages(request: Request, uses: Uses, paths: Paths, names: Sequence[str]) -> list[Stage]:
    kinds = {name: _folder_kind(request, uses, paths, name) for name in names}
    return [PathColumns(tuple(kinds), kinds, request.typing.nulls)] if names else []


def null_stages(request: Request, names: Sequence[str]) -> list[Stage]:
    if not names or not request.typing.nulls:
        return []
    return [Nulls(tuple(names), request.typing.nulls, Clock(zone=request.typing.clock.zone))]


def _folder_kind(request: Request, uses: Uses, paths: Paths, name: str) -> str:
    """Where a flag says how to read a folder's value, it reads the text, leading zeros and all."""
    by_pattern = name == uses.time and name not in uses.keys and request.typing.clock.format
    if by_pattern or uses.read_types.get(name, "ip") != "ip":
        return "text"
    folders = list(paths.kinds)
    return next((paths.kinds[folders[place]] for place in matches(name, folders)), "text")


def type_stages(request: Request, uses: Uses, names: Iterable[str]) -> list[Stage]:
    """For those of these columns that have a `--type`."""
    typed = [name for name in dict.fromkeys(names) if name in uses.types]
    conversions = [Conversion(name, uses.types[name], request.clock_for(name)) for name in typed]
    return [Types(tuple(conversions))] if conversions else []


def clock_of(request: Request, uses: Uses, name: str, column: Column) -> Clock:
    """The numbers of a `--time` column count the unit of `--resolution`, unless a format says."""
    clock = request.clock_for(name)
    if clock.format or not request.is_time(name):
        return clock
    if name in uses.types:
        kinds: set[str | None] = {uses.types[name]}
    else:
        kinds = {*column.kinds, *map(convert.guess, column.samples.values())}
    return replace(clock, epochs=request.typing.resolution) if kinds & _NUMERIC else clock


def bind_condition(
    request: Request, uses: Uses, condition: Condition, column: Column
) -> BoundCondition:
    name = condition.column
    declared = None if name == FAMILY and uses.asks_family else uses.types.get(name)
    clock = clock_of(request, uses, name, column)
    comparison = literals.comparison_for(condition, column, declared, clock)
    return BoundCondition(name, condition, comparison, converted=declared is not None)
