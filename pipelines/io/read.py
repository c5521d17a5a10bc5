"""The steps that the Read transforms share: listing, reading, and reporting."""

import functools
import inspect
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, ParamSpec, Self, cast

import apache_beam as beam

from f0beam.pipelines.formats.faults import Surprise
from f0beam.pipelines.formats.formulas.probabilities import read_weights
from f0beam.pipelines.io import findings, read_ahead, reports
from f0beam.pipelines.io.source import Source, splits_of
from f0beam.pipelines.io.split import Split
from f0beam.pipelines.reading.request import OPTIONS, Request
from f0beam.pipelines.reading.stages.path_columns import FILE
from f0beam.pipelines.sources.listing import find
from f0beam.pipelines.sources.paths import patterns_of
from f0beam.pipelines.sources.remote import Storage
from f0beam.sketches import F0Error
from f0beam.sketches.errors import warn
from f0beam.sketches.rows import KeyedBatch, RowBatch
from f0beam.transforms.base import Spread, Step
from f0beam.transforms.batch_coder import MostlyBatches
from f0beam.transforms.errors import carrying
from f0beam.transforms.grain import Mark, marked
from f0beam.transforms.keys import pair_type
from f0beam.transforms.metrics import count

P = ParamSpec("P")
_OUTPUTS = ("bad_rows", "warnings", "reports")
_DASK_LANES = 1024
_IMPULSE = b""  # what Beam's Impulse emits
_OF_SKETCHES = ("epsilon", "delta", "seed", "sketch", "profile", "family")
_OF_LATER_STEPS = {
    **dict.fromkeys(_OF_SKETCHES, "CountDistinct or BuildSketches"),
    "cumulative": "Cumulative",
    "fill": "FillWindows",
    "save": "WriteSketches",
    **dict.fromkeys(("incremental", "follow"), "ReadAllElements or ReadAllSets, and WriteSketches"),
    "bad_rows": "skip_bad_rows=True and with_outputs('bad_rows')",
}


@dataclass(frozen=True)
class _Failure:
    split: int
    error: F0Error
    time: float


# By a job's run: the first split known to have failed in this process, and how.
_FAILED: dict[str, _Failure] = {}


def _seeds(pipeline: beam.Pipeline) -> beam.PTransform:
    """Dask has no more partitions after a shuffle than its first step has elements. Elsewhere an
    impulse is enough, and two steps fewer for Beam to build."""
    if type(pipeline.runner).__name__ == "DaskRunner":
        return beam.Create([_IMPULSE, *(b"%d" % n for n in range(1, _DASK_LANES))], reshuffle=False)
    return beam.Impulse()


def _splits(seed: bytes, source: Source, holds: str) -> Iterator[tuple[int, Split]]:
    if seed == _IMPULSE:
        splits = read_ahead.splits_for(source) or checked_splits(source, holds, "Read")
        yield from ((split.number, split) for split in splits)


def checked_splits(source: Source, asked: str, reader: str) -> list[Split]:
    """Those of a source that holds what is `asked`. The names of its transforms start with
    `reader`. Files that are counted apart may be of both kinds."""
    plan, files = source.planned()
    first = plan.opener.first
    holds = "Sets" if plan.output.holds in ("sets", "formulas") else "Elements"
    if first and asked not in (holds, "Sketches") and FILE not in plan.opener.request.selection.by:
        raise F0Error(
            f"{first.file} holds {holds.lower()}, as it is read here: use {reader}{holds}"
        )
    if not files:  # else the first split tells of them
        findings.logged([*plan.notices, *plan.suspicions])
    return splits_of(plan, files)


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
        for item in read_ahead.items_of(split):
            if failure := self._earlier_failure(split):
                raise type(failure.error)(*failure.error.args)
            if isinstance(item, reports.SplitReport):
                counts = {"rows_read": item.rows, "nulls_read": item.nulls, "bad_rows": item.bad}
                count(files=item.first, warnings=len(item.warnings), **counts)
            yield item


def _unpack(batch: KeyedBatch) -> Iterable[Any]:
    return batch.by_key() if batch.keys else (batch.rows,)


def _only(item: Any, kind: type) -> Iterable[Any]:
    return (item,) if isinstance(item, kind) else ()


def taking_any_option(init: Callable[P, None]) -> Callable[P, None]:
    """A Read transform's signature lists the options that apply to it. This lets it accept the
    others too, so that the call can warn of them, or say what to use instead."""
    listed = inspect.signature(init).parameters

    @functools.wraps(init)
    def accepting(self: Any, *arguments: Any, **options: Any) -> None:
        self._unlisted = {name: options.pop(name) for name in list(options) if name not in listed}
        init(self, *arguments, **options)

    return cast(Callable[P, None], accepting)


class ReadFiles(Step):
    _holds: ClassVar[str]
    _unlisted: dict[str, Any]

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        """`arguments` are the `locals()` of the public constructor, as it starts."""
        super().__init__()
        path, self._bulk = arguments.get("path"), arguments["bulk"]
        self._outputs: list[str] = []
        self._weights: str | None = None
        if isinstance(path, Source):
            self._source = path
            return
        options = {name: value for name, value in arguments.items() if name in OPTIONS}
        options |= self._checked(self._unlisted)
        if self._holds == "Sketches":
            options["sketches"] = True
        if not isinstance(options.get("weights"), Mapping | None):
            self._weights = os.fspath(options.pop("weights"))
        patterns = patterns_of(arguments["path"]) if "path" in arguments else []
        self._source = Source.of(patterns, Request.of(**options))

    def _checked(self, unlisted: Mapping[str, Any]) -> dict[str, Any]:
        """Without the options that belong to a later step."""
        options, reader = dict(unlisted), type(self).__name__
        if options.get("epsilon") is not None and not options.get("sketches"):
            del options["epsilon"]
            warn(f"epsilon has no effect on {reader}: give it to {_OF_LATER_STEPS['epsilon']}")
        for name in options:
            if name in _OF_LATER_STEPS and name not in OPTIONS:
                raise F0Error(f"{reader} has no option {name!r}: use {_OF_LATER_STEPS[name]}")
        return options

    def with_outputs(self, *names: str) -> Self:
        """Emit a dict of collections: the usual one as "rows", and others beside it.

        Args:
            *names: Which others, by default the first two of these. "bad_rows" has the `file`,
                `line`, `error` and `content` of each row that `skip_bad_rows` leaves out.
                "warnings" has texts, which are logged too. "reports" has each split's own account
                of both, as soon as it is read.

        Example:
            >>> import apache_beam as beam
            >>> from f0beam.pipelines import ReadElements
            >>> options = {"column": "user", "type": "integer", "skip_bad_rows": True}
            >>> with beam.Pipeline("FnApiRunner") as pipeline:
            ...     read = ReadElements("examples/orders.csv", **options).with_outputs("bad_rows")
            ...     bad_rows = (pipeline | read)["bad_rows"]
            ...     _ = bad_rows | beam.combiners.Count.Globally() | beam.Map(print)
            6
        """
        if unknown := set(names) - set(_OUTPUTS):
            raise F0Error(f"the outputs are {', '.join(_OUTPUTS)}, not {unknown.pop()!r}")
        self._outputs = list(names or _OUTPUTS[:2])
        return self

    def expand(self, begin: Any) -> Any:
        splits = self._splits(begin, self._source_in(begin.pipeline))
        items = splits | "Read" >> beam.ParDo(_ReadFn()).with_output_types(MostlyBatches())
        told = items | "Reports" >> beam.FlatMap(_only, reports.Report).with_output_types(Any)
        outputs = {"reports": told}
        if self._outputs != ["reports"]:
            outputs |= self._findings(told)
        rows = items | "Rows" >> beam.FlatMap(_only, KeyedBatch).with_output_types(KeyedBatch)
        rows = self._in_bulk(rows) if self._bulk else self._by_key(rows)
        if not self._outputs:
            return rows
        return {"rows": rows} | {name: outputs[name] for name in self._outputs}

    def _source_in(self, pipeline: beam.Pipeline) -> Source:
        source = self._source
        if source.plan is None:
            source = replace(source, storage=Storage.of(pipeline.options))
        if self._weights:
            weights = read_weights(
                find([self._weights], source.storage).files[0], source.request.dialect.encoding
            )
            source = replace(source, request=source.request.with_weights(weights))
        return source

    def _splits(self, begin: Any, source: Source) -> beam.PCollection:
        """Shared out between the workers."""
        if isinstance(begin, beam.PCollection):
            advice = "" if self._holds == "Sketches" else f": use ReadAll{self._holds}"
            raise F0Error(f"{type(self).__name__} starts a pipeline, and takes no input{advice}")
        splits = beam.FlatMap(_splits, source, self._holds).with_output_types(tuple[int, Any])
        return begin | "Start" >> _seeds(begin.pipeline) | "List" >> splits | Spread()

    def _findings(self, told: beam.PCollection) -> dict[str, beam.PCollection]:
        return findings.of_whole_input(told, "bad_rows" in self._outputs)

    def _in_bulk(self, batches: beam.PCollection) -> beam.PCollection:
        return marked(batches, Mark(bulk=True))

    def _by_key(self, batches: beam.PCollection) -> beam.PCollection:
        unpack = beam.FlatMap(_unpack).with_output_types(self._element_type())
        return marked(batches | "ByKey" >> unpack, Mark())

    def _element_type(self) -> Any:
        """Only the files tell whether there is a key, where no option names one."""
        request, plan = self._source.request, self._source.plan
        keyed = request.selection.by or request.selection.each_column or request.windowing.windows
        if keyed or request.dialect.format == "ip":
            return pair_type(RowBatch)
        return RowBatch if self._holds == "Elements" or (plan and not plan.output.keys) else Any

    def display_data(self) -> dict[str, Any]:
        patterns, request = self._source.patterns, self._source.request
        more = f" and {len(patterns) - 1:,} more" if len(patterns) > 1 else ""
        shown = {
            "path": patterns and patterns[0] + more,
            "format": request.dialect.format,
            "column": request.selection.columns,
            "range": tuple(map(str, request.selection.ranges)),
            "by": request.selection.by,
        }
        return {name: str(value) for name, value in shown.items() if value}
