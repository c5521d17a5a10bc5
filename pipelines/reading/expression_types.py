"""The types of the call's expressions, which DuckDB gives from those of the files, without rows."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.scan import Field, Scan
from f0beam.pipelines.formats.tables.columnar import Rows
from f0beam.pipelines.reading.derived import Operand
from f0beam.pipelines.reading.deriving import Deriver, Usual
from f0beam.pipelines.reading.opening import check_type
from f0beam.pipelines.reading.pruning import path_type
from f0beam.pipelines.reading.sampling import Sampler
from f0beam.pipelines.reading.schema import Column
from f0beam.pipelines.reading.sql import values
from f0beam.sketches.errors import F0Error

_KINDS = {**values.TYPES, "local timestamp": pa.timestamp("us")}


@dataclass(frozen=True)
class Typed:
    """The usual type of each operand, and each defined column by the names that flags give it."""

    operands: Usual = field(default_factory=dict)
    defined: Mapping[str, Column] = field(default_factory=dict)


def expression_types(sampler: Sampler, scans: Sequence[Scan], files: Sequence[File]) -> Typed:
    """Raises if an expression does not fit one of the `scans`. Where a file lacks a column, its
    nulls have the type that the first of the others gives it.

    Some writers give a column of only nulls any type, as pandas gives it floats. So where types
    differ or do not fit, the files are searched for values, and only those with some count."""
    if not sampler.uses.derived or not scans:
        return Typed()
    declared = [_declared(sampler, scan) for scan in scans]
    distinct = {(name, of) for own in declared for name, of in own.items()}
    if len(distinct) == len(dict(distinct)):
        with contextlib.suppress(F0Error):
            return _typed(sampler, scans, files, declared)
    for scan, own in zip(scans, declared, strict=True):
        for name in set(own) - sampler.filled(scan, list(own)):
            del own[name]
    return _typed(sampler, scans, files, declared)


def _typed(
    sampler: Sampler,
    scans: Sequence[Scan],
    files: Sequence[File],
    own_types: Sequence[Mapping[str, pa.DataType]],
) -> Typed:
    usual: dict[Operand, pa.DataType] = {}
    for name in sampler.uses.derived.inputs:
        declared = (own[name] for own in own_types if name in own)
        usual[Operand(name)] = next(declared, None) or _undeclared(sampler, files, name)
    defined: dict[str, Column] = {}
    for scan, own in zip(scans, own_types, strict=True):
        types = usual | {Operand(name): of for name, of in own.items()}
        for name, of in _defined_types(sampler, scan, types).items():
            column = Column(
                {scan.file.name: cells.member_type(of)}, typed=True, lists=cells.is_list(of)
            )
            defined[name] = defined.get(name, Column()) | column
            usual.setdefault(Operand(name, defined=True), of)
    return Typed(usual, defined)


def kinds_of(operands: Usual) -> dict[str, str]:
    """What a later survey needs to know of the files' columns, should its own files lack them."""
    found = {}
    for operand, of in operands.items():
        kind = "uuid" if cells.is_uuid(of) else cells.kind_of(of)
        if kind == "timestamp" and not cells.plain_type(of).tz:
            kind = "local timestamp"
        if kind in _KINDS and not operand.defined:
            found[operand.column] = kind
    return found


def _declared(sampler: Sampler, scan: Scan) -> dict[str, pa.DataType]:
    """Of the columns that the file has, and gives a type."""
    found = {}
    for wanted in sampler.projection(scan, sampler.uses.derived.inputs).columns:
        own = scan.fields[wanted.place]
        of = own.whole or own.type
        if wanted.fractions and pa.types.is_integer(cells.member_type(of)):
            of = _with_floats(of)
        if not pa.types.is_null(cells.member_type(of)):
            found[wanted.name] = of
    return found


def _with_floats(of: pa.DataType) -> pa.DataType:
    return pa.list_(_with_floats(of.value_type)) if cells.is_list(of) else pa.float64()


def _undeclared(sampler: Sampler, files: Sequence[File], name: str) -> pa.DataType:
    if matches(name, sampler.paths.names):
        return path_type(sampler.request, sampler.uses, sampler.paths, files, name)
    kind = dict(sampler.request.lessons.kinds).get(name)
    return pa.null() if kind is None else _KINDS[kind]


def _defined_types(sampler: Sampler, scan: Scan, types: Usual) -> dict[str, pa.DataType]:
    """By each name that the call has for a defined column."""
    request, uses, derived = sampler.request, sampler.uses, sampler.uses.derived
    nothing = dict.fromkeys(derived.inputs, pa.nulls(0))
    batch = Batch(scan.file, nothing, np.zeros(0, np.int64), Rows(0, {}))
    try:
        for stage in Deriver(request, uses, derived, types, uses.names).everything():
            batch = stage(batch)
    except F0Error as error:
        raise scan.fail(str(error)) from None
    found = {name: batch.columns[name].type for name in uses.names if not uses.plain([name])}
    for name in derived.spellings:
        explode = request.selection.explode
        check_type(scan, name, Field(name, found[name]), explode, name in uses.keys)
    return found
