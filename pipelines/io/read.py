"""ReadElements, ReadSets and ReadSketches: files as `f0` reads them, in any pipeline."""

import logging
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import apache_beam as beam
import pyarrow as pa

from f0beam.pipelines.formats.faults import Surprise
from f0beam.pipelines.formats.formulas.probabilities import read_weights
from f0beam.pipelines.io import reports
from f0beam.pipelines.io.source import Source, splits_of
from f0beam.pipelines.io.split import Split
from f0beam.pipelines.reading.plan import ReadPlan
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.reading.stages.path_columns import FILE
from f0beam.pipelines.sources.listing import find
from f0beam.pipelines.sources.remote import Storage
from f0beam.sketches import F0Error, Sketch
from f0beam.sketches.rows import KeyedBatch, RowBatch
from f0beam.sketches.sketch import sketch_of
from f0beam.sketches.state.array import SketchArray
from f0beam.sketches.state.keys import key_values
from f0beam.sketches.storage import codec
from f0beam.transforms.base import Spread, Step
from f0beam.transforms.errors import carrying
from f0beam.transforms.keys import pair_type
from f0beam.transforms.metrics import count

Path = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Source
_OUTPUTS = ("bad_rows", "warnings", "reports")
_DASK_LANES = 1024


@dataclass(frozen=True)
class _Failure:
    split: int
    error: F0Error
    time: float


# By a job's run: the first split known to have failed in this process, and how.
_FAILED: dict[str, _Failure] = {}


def _splits(seed: int, source: Source, holds: str) -> Iterator[tuple[int, Split]]:
    if seed:
        return
    plan, files = source.planned()
    _check_holds(plan, holds)
    if not files:  # else the first split tells of them
        _logged([*plan.notices, *plan.suspicions])
    yield from ((split.number, split) for split in splits_of(plan, files))


def _check_holds(plan: ReadPlan, asked: str) -> None:
    """Files that are counted apart may be of both kinds."""
    first = plan.opener.first
    holds = "Sets" if plan.output.holds in ("sets", "formulas") else "Elements"
    if first and asked not in (holds, "Sketches") and FILE not in plan.opener.request.selection.by:
        raise F0Error(f"{first.file} holds {holds.lower()}, as it is read here: use Read{holds}")


class _ReadFn(beam.DoFn):
    """Once a split has failed, the bundles that are under way beside it stop reading later ones. A
    bundle that starts afterwards may be a runner's second try, and knows nothing of it."""

    def start_bundle(self) -> None:
        self._started = time.perf_counter()

    def _earlier_failure(self, split: Split) -> _Failure | None:
        failure = _FAILED.get(split.run)
        if failure and failure.time > self._started and failure.split < split.number:
            return failure
        return None

    def process(self, split: Split) -> Iterator[KeyedBatch | reports.Report]:
        with carrying(Surprise):
            try:
                yield from self._read(split)
            except F0Error as error:
                if not self._earlier_failure(split):
                    copy = type(error)(*error.args)
                    _FAILED[split.run] = _Failure(split.number, copy, time.perf_counter())
                raise

    def _read(self, split: Split) -> Iterator[KeyedBatch | reports.Report]:
        for item in split.read():
            if failure := self._earlier_failure(split):
                raise type(failure.error)(*failure.error.args)
            if isinstance(item, reports.SplitReport):
                counts = {"rows_read": item.rows, "nulls_read": item.nulls, "bad_rows": item.bad}
                count(files=item.first, warnings=len(item.warnings), **counts)
            yield item


def _only(item: Any, kind: type) -> Iterable[Any]:
    return (item,) if isinstance(item, kind) else ()


def _bad_rows(file: tuple[str, Iterable[reports.Report]]) -> Iterator[reports.BadRow]:
    before, seen = reports.lines_before(file[1]), set()
    for report in file[1]:
        if isinstance(report, reports.BadRows) and (report.number, report.index) not in seen:
            seen.add((report.number, report.index))
            yield from reports.numbered(report, before)


def _by_file(report: reports.Report) -> tuple[str, reports.Report]:
    return report.file, report


def _notable(report: reports.Report) -> Iterator[tuple[int, reports.Report]]:
    if isinstance(report, reports.SplitReport) and (
        report.warnings or report.expected or report.names or report.suspicions
    ):
        yield 0, report


def _warnings(group: tuple[int, Iterable[reports.Report]]) -> list[str]:
    return _logged(reports.warnings_of(group[1]))


def _logged(warnings: list[str]) -> list[str]:
    for warning in warnings:
        logging.getLogger("f0beam").warning("warning: %s", warning)
    return warnings


class _Read(Step):
    _holds: ClassVar[str]

    def __init__(self, path: Path, *, bulk: bool = False, **options: Any) -> None:
        super().__init__()
        self._bulk, self._outputs, self._weights = bulk, list[str](), None
        if isinstance(path, Source):
            self._source = path
            return
        if not isinstance(options.get("weights"), Mapping | None):
            self._weights = os.fspath(options.pop("weights"))
        patterns = [path] if isinstance(path, str | os.PathLike) else list(path)
        if not patterns:
            raise F0Error("no file is named: the list of paths is empty")
        self._source = Source.of([os.fspath(each) for each in patterns], Request.of(**options))

    def with_outputs(self, *names: str) -> Self:
        """Emit a dict: the usual output as "rows", and those named, by default the first two of

        - "bad_rows": a `BadRow` for each that `skip_bad_rows=True` skips;
        - "warnings": texts, which are logged too;
        - "reports": each split's own account of both, as soon as it is read.
        """
        if unknown := set(names) - set(_OUTPUTS):
            raise F0Error(f"the outputs are {', '.join(_OUTPUTS)}, not {unknown.pop()!r}")
        self._outputs = list(names or _OUTPUTS[:2])
        return self

    def expand(self, begin: beam.pvalue.PBegin) -> Any:
        pipeline, source = begin.pipeline, self._source
        if source.plan is None:
            source = replace(source, storage=Storage.of(pipeline.options))
        if self._weights:
            weights = read_weights(
                find([self._weights], source.storage).files[0], source.request.dialect.encoding
            )
            source = replace(source, request=source.request.with_weights(weights))
        # Dask has no more partitions after a shuffle than its first step has elements.
        seeds = range(_DASK_LANES if type(pipeline.runner).__name__ == "DaskRunner" else 1)
        splits = beam.FlatMap(_splits, source, self._holds).with_output_types(tuple[int, Any])
        items = begin | "Start" >> beam.Create(seeds, reshuffle=False) | "List" >> splits | Spread()
        items |= "Read" >> beam.ParDo(_ReadFn()).with_output_types(Any)
        told = items | "Reports" >> beam.FlatMap(_only, reports.Report).with_output_types(Any)
        outputs = {"reports": told}
        if "bad_rows" in self._outputs:
            files = (
                told
                | "ByFile" >> beam.Map(_by_file).with_output_types(tuple[str, Any])
                | "Files" >> beam.GroupByKey()
            )
            outputs["bad_rows"] = files | "BadRows" >> beam.FlatMap(_bad_rows).with_input_types(Any)
        if self._outputs != ["reports"]:
            notable = (
                told
                | "Notable" >> beam.FlatMap(_notable).with_output_types(tuple[int, Any])
                | "Together" >> beam.GroupByKey()
            )
            outputs["warnings"] = notable | "Warnings" >> beam.FlatMap(_warnings).with_input_types(
                Any
            )
        rows = items | "Rows" >> beam.FlatMap(_only, KeyedBatch).with_output_types(KeyedBatch)
        if not self._bulk:
            rows |= "ByKey" >> beam.FlatMap(self._unpack).with_output_types(self._element_type())
        return (
            {"rows": rows} | {name: outputs[name] for name in self._outputs}
            if self._outputs
            else rows
        )

    @staticmethod
    def _unpack(batch: KeyedBatch) -> Iterable[Any]:
        return batch.by_key() if batch.keys else (batch.rows,)

    def _element_type(self) -> Any:
        """Only the files tell whether there is a key, where no option names one."""
        request, plan = self._source.request, self._source.plan
        if request.selection.by or request.windowing.windows or request.dialect.format == "ip":
            return pair_type(RowBatch)
        return RowBatch if self._holds == "Elements" or (plan and not plan.output.keys) else Any

    def display_data(self) -> dict[str, Any]:
        patterns, request = self._source.patterns, self._source.request
        more = f" and {len(patterns) - 1:,} more" if len(patterns) > 1 else ""
        shown = {
            "path": patterns[0] + more,
            "format": request.dialect.format,
            "column": request.selection.columns,
            "range": tuple(map(str, request.selection.ranges)),
            "by": request.selection.by,
        }
        return {name: str(value) for name, value in shown.items() if value}


class ReadElements(_Read):
    """The values in files: `ReadElements("visits/*.parquet", column="user", by="country")`.

    `path` is a file, a glob or a folder, or a list of them, here or on any of Beam's file systems.
    The options are the flags of `f0 count`, with underscores.

    It emits batches, for a CombineFn or `CountDistinct`: alone, or with `by` as (key, batch), where
    several key columns give a tuple. With `bulk=True` each element holds many keys, which is far
    faster for thousands of them; the `PerKey` transforms take that grain.
    """

    _holds = "Elements"


class ReadSets(_Read):
    """The sets in files, as `ReadElements` emits values: `ReadSets("blocks.txt", format="ip")`.

    Each batch knows its universe. Addresses are keyed by their family. `weights` is a file or a
    mapping.
    """

    _holds = "Sets"


class ReadSketches(_Read):
    """Stored sketches, as (key, `Sketch`), or alone if they have no key.

    The options are the flags of `f0 merge`: `by`, `total`, `where`, `window` and so on. `theta`,
    a dict of the arguments of `Minimum.from_theta`, reads DataSketches' sketches instead.
    """

    _holds = "Sketches"

    def __init__(self, path: Path, *, bulk: bool = False, **options: Any) -> None:
        super().__init__(path, bulk=bulk, sketches=True, **options)

    @staticmethod
    def _unpack(batch: KeyedBatch) -> Iterator[Any]:
        run = batch.rows.values
        keys = key_values(pa.table(batch.keys)) if batch.keys else None
        for row, data in enumerate(run.stored):
            with batch.rows.blamed():
                array = SketchArray(run.algorithm)
                codec.decode(array, run._replace(stored=[data]), None)
            yield sketch_of(array) if keys is None else (keys[row], sketch_of(array))

    def _element_type(self) -> Any:
        request = self._source.request
        if request.selection.by or request.windowing.windows:
            return pair_type(Sketch)
        return Sketch if request.selection.total else Any
