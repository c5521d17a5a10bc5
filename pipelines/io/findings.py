"""The steps from the splits' reports to a Read transform's bad rows and warnings."""

import logging
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam

from f0beam.pipelines.io import reports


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
    return logged(reports.warnings_of(group[1]))


def logged(warnings: list[str]) -> list[str]:
    for warning in warnings:
        logging.getLogger("f0beam").warning("warning: %s", warning)
    return warnings


def bad_rows_of(told: beam.PCollection) -> beam.PCollection:
    by_file = beam.Map(_by_file).with_output_types(tuple[str, Any])
    files = told | "ByFile" >> by_file | "Files" >> beam.GroupByKey()
    return files | "BadRows" >> beam.FlatMap(_bad_rows).with_input_types(Any)


def warnings_of(told: beam.PCollection) -> beam.PCollection:
    notable = beam.FlatMap(_notable).with_output_types(tuple[int, Any])
    together = told | "Notable" >> notable | "Together" >> beam.GroupByKey()
    return together | "Warnings" >> beam.FlatMap(_warnings).with_input_types(Any)
