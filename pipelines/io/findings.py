"""The steps from the splits' reports to a Read transform's bad rows and warnings."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import apache_beam as beam
from apache_beam.transforms import userstate
from apache_beam.transforms.window import GlobalWindows

from f0beam.pipelines.io import reports


def _bad_rows(group: tuple[Any, Iterable[reports.Report]]) -> Iterator[reports.BadRow]:
    """The group has every report of its files."""
    before, seen = reports.lines_before(group[1]), set()
    for report in group[1]:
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
    return logged(reports.warnings_of(group[1]))


def logged(warnings: list[str]) -> list[str]:
    for warning in warnings:
        logging.getLogger("f0beam").warning("warning: %s", warning)
    return warnings


def of_whole_input(told: beam.PCollection, with_bad_rows: bool) -> dict[str, beam.PCollection]:
    """For an input, or a window of one, whose splits are all of one run."""
    notable = beam.FlatMap(_notable).with_output_types(tuple[int, Any])
    together = told | "Notable" >> notable | "Together" >> beam.GroupByKey()
    outputs = {"warnings": together | "Warnings" >> beam.FlatMap(_warnings).with_input_types(Any)}
    if with_bad_rows:
        by_file = beam.Map(_by_file).with_output_types(tuple[str, Any])
        files = told | "ByFile" >> by_file | "Files" >> beam.GroupByKey()
        outputs["bad_rows"] = files | "BadRows" >> beam.FlatMap(_bad_rows).with_input_types(Any)
    return outputs


def _by_run(report: reports.Report) -> tuple[str, reports.Report]:
    return report.run, report


class _WholeRunsFn(beam.DoFn):
    """Holds the reports of a run until they are all there. No trigger could tell when that is."""

    _TOLD = beam.DoFn.StateParam(userstate.BagStateSpec("told", beam.coders.PickleCoder()))
    _DUE = beam.DoFn.StateParam(
        userstate.ReadModifyWriteStateSpec("due", beam.coders.PickleCoder())
    )

    def process(
        self, named: tuple[str, Any], told: Any = _TOLD, due: Any = _DUE
    ) -> Iterator[tuple[int, list[reports.Report]]]:
        report = named[1]
        told.add(report)
        arrivals = due.read() or _Arrivals()
        arrivals.add(report)
        if arrivals.complete:
            yield 0, list(told.read())
            told.clear()
            due.clear()
        else:
            due.write(arrivals)


@dataclass
class _Arrivals:
    """The reports of a run that have come, in any order and perhaps twice."""

    splits: int | None = None
    declared: dict[int, int] = field(default_factory=dict)  # each split's bad rows
    bad: dict[tuple[int, int], int] = field(default_factory=dict)  # those of each `BadRows`

    def add(self, report: reports.Report) -> None:
        if isinstance(report, reports.SplitReport):
            self.splits = report.count
            self.declared[report.number] = report.bad
        elif isinstance(report, reports.BadRows):
            self.bad[report.number, report.index] = len(report.rows)

    @property
    def complete(self) -> bool:
        every_split = len(self.declared) == self.splits
        return every_split and sum(self.bad.values()) == sum(self.declared.values())


def of_each_run(told: beam.PCollection, with_bad_rows: bool) -> dict[str, beam.PCollection]:
    """For a stream, in which each element makes a run of its own."""
    if told.windowing.windowfn.is_merging():  # state cannot be kept in such windows
        told |= "Unwindowed" >> beam.WindowInto(GlobalWindows())
    by_run = told | "ByRun" >> beam.Map(_by_run).with_output_types(tuple[str, Any])
    runs = by_run | "Runs" >> beam.ParDo(_WholeRunsFn()).with_output_types(Any)
    outputs = {"warnings": runs | "Warnings" >> beam.FlatMap(_warnings).with_input_types(Any)}
    if with_bad_rows:
        outputs["bad_rows"] = runs | "BadRows" >> beam.FlatMap(_bad_rows).with_input_types(Any)
    return outputs
