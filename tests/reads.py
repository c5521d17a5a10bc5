"""Reads files by a scan alone, or by a whole plan, without the command and without Beam."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.scan import Log, Projection, Sought, Wanted
from f0beam.pipelines.formats.tables.columnar import Rows
from f0beam.pipelines.io import reports
from f0beam.pipelines.io.source import Source
from f0beam.pipelines.reading.opening import open_scan
from f0beam.pipelines.reading.planning import plan_one
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.sources.listing import find
from f0beam.sketches import F0Error
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.state.keys import key_values
from f0beam.sketches.storage import codec
from f0beam.sketches.table import Recipe, SketchTable


def file(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def batch(path="a.csv", folders=None, **columns):
    """For a stage. A list becomes an Arrow array."""
    arrays = {n: pa.array(c) if isinstance(c, list) else c for n, c in columns.items()}
    rows = np.arange(len(next(iter(arrays.values()))))
    return Batch(File(path, path, 0, folders=folders or {}), arrays, rows, Rows(0, {}))


def values(column):
    return column if isinstance(column, list) else cells.decoded(column).to_pylist()


def scan_of(path, *names, **options):
    sought = Sought(names, table=bool(names))
    return open_scan(find([str(path)]).files[0], Request.of(**options), sought)


@dataclass
class Scanned:
    rows: list = field(default_factory=list)
    bad: dict = field(default_factory=dict)  # by line: what is wrong, and the row's text


def scanned(path, *names, split_bytes=1 << 25, **options):
    """The cells of these columns, as the format alone gives them, span by span."""
    scan, found = scan_of(path, *names, **options), Scanned()
    folded = [name.lower() for name in scan.names]
    projection = Projection(tuple(Wanted(name, folded.index(name.lower())) for name in names))
    for span in scan.spans(projection, split_bytes):
        for each in scan.batches(span, projection, Log()):
            found.rows += zip(*(values(each.columns[name]) for name in names), strict=True)
            for position, problem in each.bad.items():
                line, text = each.origin.describe(position)
                found.bad[scan.lines_before(span) + line] = problem, text
    return found


def _patterns(paths):
    return [str(path) for path in (paths if isinstance(paths, list | tuple) else [paths])]


def plan(paths, **options):
    return plan_one(Request.of(**options), find(_patterns(paths))).plan


@dataclass
class Read:
    """By key, a tuple: each count, and each sketch's bytes."""

    counts: dict
    sketches: dict
    warnings: str
    bad: list
    nulls: int

    @property
    def count(self):
        (count,) = self.counts.values() or [0]
        return count

    @property
    def sketch(self):
        (sketch,) = self.sketches.values()
        return sketch


def read(paths, sketch="auto", parameters=None, **options):
    """What `f0 count` would make of the files."""
    tables, told = {}, []
    for split in Source.of(_patterns(paths), Request.of(**options)).splits():
        for item in split.read():
            if not isinstance(item, KeyedBatch):
                told.append(item)
                continue
            own = Parameters(**(parameters or {}), universe=item.rows.universe)
            tables.setdefault(own, SketchTable(Recipe.named(sketch, own))).add(item)
    counts, sketches = {}, {}
    for part in (part for table in tables.values() for part in table.finished(sketches=True)):
        keys = key_values(part.keys, composite=True) or [()]
        exact, others = part.estimates()
        for row, key in enumerate(keys):
            counts[key] = others[row].value if row in others else int(exact[row])
        sketches |= zip(keys, codec.encode(part.sketches), strict=True)
    before = reports.lines_before(told)
    bad = [r for t in told if isinstance(t, reports.BadRows) for r in reports.numbered(t, before)]
    nulls = sum(report.nulls for report in reports.in_order(told))
    return Read(counts, sketches, "\n".join(reports.warnings_of(told)), bad, nulls)


def error(paths, **options):
    with pytest.raises(F0Error) as raised:
        read(paths, **options)
    return str(raised.value)
