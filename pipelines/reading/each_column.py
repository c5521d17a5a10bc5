"""`--each-column`: which columns there are to count."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.names import fold
from f0beam.pipelines.formats.scan import Field, Scan
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.reading.stages.path_columns import FILE

MOST_COLUMNS = 10_000


@dataclass(frozen=True)
class Chosen:
    """The `names` to count, in the order of the files, and why each of the others is left out."""

    names: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def choose(request: Request, scans: Sequence[Scan], path_names: Sequence[str]) -> Chosen:
    """The files' columns, those of their folders, and the defined ones. A name that differs from
    another file's only in case is the same column."""
    names = {fold(name): [name] for name in request.lessons.counted}
    problems: dict[str, str] = {}
    for scan in scans:
        own: dict[str, list[str]] = {}
        for field in _leaves(scan):
            own.setdefault(fold(field.name), []).append(field.name)
            if problem := _problem(request, field):
                problems.setdefault(field.name, f"{scan.file.name}: {problem}")
        if scan.textual and scan.from_spreadsheets and scan.names[-1:] == [""]:
            problem = "a delimiter ends its header, so columns without a name are left out"
            problems.setdefault("", f"{scan.file.name}: {problem}")
        for folded, spellings in own.items():
            if len(spellings) > len(set(spellings)):
                problem = f"{len(spellings)} columns are named {spellings[0]!r}, and are left out"
                problems.setdefault(spellings[0], f"{scan.file.name}: {problem}")
            if len(spellings) > len(names.get(folded, ())):
                names[folded] = spellings
    for name in (*path_names, *request.defined):
        if name != FILE:
            names.setdefault(fold(name), [name])
    hidden = set(map(fold, request.defined))
    problems = {name: why for name, why in problems.items() if fold(name) not in hidden}
    left_out = set(map(fold, problems))
    counted = [name for folded, own in names.items() if folded not in left_out for name in own]
    if len(counted) > MOST_COLUMNS:
        raise scans[0].fail(f"there are over {MOST_COLUMNS:,} columns, the limit of --each-column")
    return Chosen(tuple(counted), tuple(problems.values()))


def _leaves(scan: Scan) -> Iterator[Field]:
    """Not the structs, whose fields are columns of their own."""
    parents = {name.rpartition(".")[0] for name in scan.names}
    for field in scan.fields:
        if not (field.name in parents and pa.types.is_nested(field.type)):
            yield field


def _problem(request: Request, field: Field) -> str | None:
    name, holds = field.name, field.holds or field.type
    if cells.repeats(cells.member_type(field.type)):
        return f"{name!r} holds {holds}, which cannot be counted, and is left out"
    if cells.is_list(field.type) and not request.selection.explode:
        return f"{name!r} holds lists, and is left out: --explode counts their members"
    typed = any(column in (None, name) for column, _ in request.typing.types)
    if field.mixed and not typed:
        return f"{name!r} holds several types, and is left out: --type {name}=text counts it"
    return None
