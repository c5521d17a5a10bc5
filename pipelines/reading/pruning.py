"""Which files and row groups need not be read. This only ever saves time: when in doubt they are
read, and the conditions are held against every row that is."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.scan import Bounds
from f0beam.pipelines.formats.tables.columnar import Rows
from f0beam.pipelines.reading import assembly
from f0beam.pipelines.reading.assembly import Stage
from f0beam.pipelines.reading.derived import Operand
from f0beam.pipelines.reading.deriving import Deriver
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.reading.schema import Column, Paths
from f0beam.pipelines.reading.stages.conditions import BoundCondition, Conditions
from f0beam.pipelines.reading.stages.path_columns import folder_kind, path_names
from f0beam.pipelines.reading.uses import Uses
from f0beam.sketches.errors import F0Error

_SAMPLED_PATHS = 256


@dataclass(frozen=True)
class _PathTest:
    """The stages that hold one condition or filter against some columns of the path."""

    columns: tuple[str, ...]
    stages: tuple[Stage, ...]

    def leaves(self, file: File) -> bool:
        if not all(matches(name, path_names(file)) for name in self.columns):
            return True  # the file itself may have the column
        try:
            batch = assembly.run(self.stages, _one_row(file))
        except F0Error:
            return True  # binding the call or reading the file will name the fault
        return len(batch) > 0 or bool(batch.warnings)  # reading the file will give the warning


@dataclass(frozen=True)
class FileFilter:
    tests: tuple[_PathTest, ...] = ()

    def leaves(self, file: File) -> bool:
        """Whether its path leaves room for a row that meets every condition."""
        return all(test.leaves(file) for test in self.tests)


@dataclass(frozen=True)
class BoundsFilter:
    conditions: tuple[BoundCondition, ...]

    def __call__(self, bounds: Mapping[str, Bounds]) -> bool:
        """Whether these statistics leave room for a row that meets every condition."""
        known = (each for each in self.conditions if each.column in bounds)
        return all(each.may_hold(bounds[each.column]) for each in known)


def file_filter(
    request: Request, uses: Uses, paths: Paths, files: Sequence[File], own: Collection[str] = ()
) -> FileFilter:
    """Of the conditions on columns that the paths give; but not on those that files have too, as
    their `own`, since a file's column comes first."""
    tests = []
    for condition in request.filter.conditions:
        name = condition.column
        of_path = name not in own and matches(name, paths.names) and uses.plain([name])
        if not of_path or not condition.prunes:
            continue
        column = path_column(request, uses, paths, files, name)
        stages: tuple[Stage, ...] = (
            *assembly.cell_stages(request, uses, paths, [name]),
            *assembly.type_stages(request, uses, [name]),
            Conditions((assembly.bind_condition(request, uses, condition, column),)),
        )
        tests.append(_PathTest((name,), stages))
    for resolved in uses.derived.filters:
        derived = uses.derived.only((), [resolved])
        names = derived.inputs
        if names and all(name not in own and matches(name, paths.names) for name in names):
            usual = {Operand(n): path_type(request, uses, paths, files, n) for n in names}
            expressions = Deriver(request, uses, derived, usual, ()).everything()
            stages = (*assembly.path_stages(request, uses, paths, names), *expressions)
            tests.append(_PathTest(tuple(names), stages))
    return FileFilter(tuple(tests))


def paths_of(files: Sequence[File], folders: Sequence[str], null_words: Sequence[str]) -> Paths:
    values: dict[str, set[str]] = {}
    names: dict[str, None] = {}
    for file in files:
        names |= dict.fromkeys(path_names(file))
        for name, value in file.folders.items():
            own = values.setdefault(name, set())
            if value is not None and value not in null_words:
                own.add(value)
    kinds = {name: folder_kind(texts) for name, texts in values.items()}
    return Paths(tuple(names), kinds, tuple(folders))


def path_column(
    request: Request, uses: Uses, paths: Paths, files: Sequence[File], name: str
) -> Column:
    """A column that the paths give, as some of the files have it."""
    stages = [
        *assembly.path_stages(request, uses, paths, [name]),
        *assembly.null_stages(request, [name]),
    ]
    samples = {}
    for file in files[:: len(files) // _SAMPLED_PATHS + 1]:
        value = cells.decoded(assembly.run(stages, _one_row(file)).columns[name])
        if not value.null_count:
            samples[file.name] = value
    return Column({file: value.type for file, value in samples.items()}, samples, typed=True)


def path_type(
    request: Request, uses: Uses, paths: Paths, files: Sequence[File], name: str
) -> pa.DataType:
    """That of a column that the paths give, or the null type if none of those seen has a value."""
    return next(iter(path_column(request, uses, paths, files, name).types.values()), pa.null())


def _one_row(file: File) -> Batch:
    return Batch(file, {}, np.zeros(1, np.int64), Rows(0, {}))
