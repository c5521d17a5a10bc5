"""One run of a pipeline over its inputs, and what comes back from it."""

import contextlib
import gc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import numpy as np

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.io import reports
from f0beam.pipelines.io.folder import Folder
from f0beam.pipelines.io.read_elements import ReadElements
from f0beam.pipelines.io.read_sets import ReadSets
from f0beam.pipelines.io.read_sketches import ReadSketches
from f0beam.pipelines.io.reports import BadRow, SplitReport
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs.engine import Engine
from f0beam.pipelines.jobs.graphs import Graph
from f0beam.pipelines.jobs.hand_back import HandBack, bad_rows, handed_back
from f0beam.pipelines.jobs.tuning import TUNED
from f0beam.sketches.errors import F0Error
from f0beam.sketches.state.keys import KeyIndex
from f0beam.sketches.table import check_alike
from f0beam.transforms.results import ResultTable

_LARGE = 1 << 26
_READS = {
    "elements": ReadElements,
    "sets": ReadSets,
    "formulas": ReadSets,
    "sketches": ReadSketches,
}


@dataclass
class Outcome:
    """`reports` has a list for each input. The bad rows stay in the `folder`."""

    results: list[Any]
    reports: list[list[SplitReport]]
    folder: Folder

    def bad_rows(self) -> Iterator[tuple[BadRow, str]]:
        """Each once, in the order of the files, with the name of its file's unit."""
        seen = set()
        for place, own in enumerate(self.reports):
            before = reports.lines_before(own)
            for bad in bad_rows(self.folder, f"input{place}"):
                for row in reports.numbered(bad, before):
                    if row[:2] not in seen or not place:
                        yield row, own[bad.number].unit
                    if len(self.reports) > 1:
                        seen.add(row[:2])


def run(
    graph: Graph,
    inputs: Sequence[Input],
    engine: Engine,
    folder: Folder,
    watch: Callable[[], None],
    bulk: bool = True,
) -> Outcome:
    def build(pipeline: beam.Pipeline) -> None:
        rows, ends = [], []
        for place, given in enumerate(inputs):
            read = _READS[given.holds](given.source, bulk=bulk).with_outputs("reports")
            label = f"{read.label} {place + 1}" if len(inputs) > 1 else read.label
            outputs = pipeline | label >> read
            rows.append(outputs["rows"])
            ends.append(outputs["reports"] | HandBack(folder, f"input{place}"))
        for place, output in enumerate(graph(*rows)):
            ends.append(output | HandBack(folder, f"output{place}"))
        if engine.runs_one_branch:
            _ = ends | beam.Flatten() | "End" >> beam.Map(bool)

    try:
        with TUNED:
            engine.run(build, sum(given.tasks for given in inputs), folder.path, watch)
    except BadInput as error:
        if engine.embedded and error.line is not None:
            for place, given in enumerate(inputs):
                _read_rest(given, {report.number for report in _reports(folder, place)})
        raise
    if sum(file.size for file in folder.entries().values()) > _LARGE:
        gc.collect()  # the embedded runner's shuffles lie in cycles, and the results need the room
    return _outcome(inputs, folder)


def _reports(folder: Folder, place: int) -> list[SplitReport]:
    return reports.in_order(handed_back(folder, f"input{place}"))


def _outcome(inputs: Sequence[Input], folder: Folder) -> Outcome:
    """What a job that has ended left in its folder. Raises unless it is all there, and alike."""
    results = list(handed_back(folder, "output0"))
    told = [_reports(folder, place) for place in range(len(inputs))]
    for given, own in zip(inputs, told, strict=True):
        if given.wanted and (not own or len(own) < own[0].count):
            raise F0Error(
                "the workers' results are not here: give a --temp_location that all share"
            )
    if all(isinstance(result, ResultTable) for result in results):
        results = _each_once(results)
        check_alike([table.traits for table in results if table.traits])
    return Outcome(results, told, folder)


def _read_rest(given: Input, done: set[int]) -> None:
    """Workers meet faults in any order. This raises the first one of the input."""
    for split in given.source.splits():
        if split.number not in done:
            with contextlib.closing(split.read()) as items:
                for _ in items:
                    pass


def _each_once(tables: list[ResultTable]) -> list[ResultTable]:
    """A runner may finish a shard twice, or give up half way and start it again."""
    shards: dict[str, list[ResultTable]] = {}
    for table in {table.name: table for table in tables}.values():
        shards.setdefault(table.name.split("-")[0], []).append(table)
    kept = []
    for own in shards.values():
        if len({table.name.split("-")[1] for table in own}) == 1 or not own[0].keys.num_columns:
            kept += own if own[0].keys.num_columns else own[:1]
            continue
        index = KeyIndex()
        for table in own:
            known = index.count
            new = np.flatnonzero(index.number(table.identities) >= known)
            kept.append(table.take(new))
    return kept
