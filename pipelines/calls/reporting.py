"""Tells of what a call's jobs warned of and skipped."""

import os
import shutil
from collections.abc import Iterable, Sequence

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.io import atomic, reports
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs import job
from f0beam.pipelines.results import output


class Reporter:
    """A call that follows its input runs many jobs. It tells of their nulls only at the end, and
    its file of bad rows has those of them all."""

    def __init__(self, call: Invocation) -> None:
        self._call = call
        self._nulls = 0
        self._bad_rows = os.path.join(call.folder, "bad-rows.csv")

    def report(self, outcome: job.Outcome, inputs: Sequence[Input]) -> None:
        listener = self._call.listener
        for warning in _warnings(outcome, inputs):
            listener.warn(warning)
        self._nulls += sum(report.nulls for own in outcome.reports for report in own)
        if not self._call.flag("follow"):
            self.report_nulls()
        if bad := sum(report.bad for own in outcome.reports for report in own):
            bad = bad if len(inputs) == 1 else sum(1 for _ in outcome.bad_rows())
            row, unit = next(outcome.bad_rows())
            rows = "row" if bad == 1 else "rows"
            listener.note(f"skipped {bad:,} bad {rows}; the first is {row.describe(unit)}")
        if bad or not os.path.exists(self._bad_rows):
            self.write_bad_rows(row for row, _ in outcome.bad_rows())

    def report_nulls(self) -> None:
        nulls, self._nulls = self._nulls, 0
        if nulls:
            self._call.listener.note(
                f"skipped {nulls:,} null {'value' if nulls == 1 else 'values'}"
            )

    def write_bad_rows(self, rows: Iterable[reports.BadRow]) -> None:
        """After those of the earlier jobs, if the call asks for them."""
        path = self._call.flag("bad_rows")
        if not path:
            return
        with open(self._bad_rows, "a", encoding="utf-8", newline="") as text:
            if not text.tell():
                text.write(",".join(reports.BadRow._fields) + "\r\n")
            text.writelines(",".join(map(output.csv_cell, row)) + "\r\n" for row in rows)
        with open(self._bad_rows, "rb") as so_far, atomic.writing(path, self._call.storage) as file:
            shutil.copyfileobj(so_far, file)


def _warnings(outcome: job.Outcome, inputs: Sequence[Input]) -> list[str]:
    """Each once. Where no file was read, nothing has cleared a suspicion."""
    warnings = [notice for given in inputs for notice in given.plan.notices]
    warnings += [warning for own in outcome.reports for warning in reports.warnings_of(own)]
    for given, own in zip(inputs, outcome.reports, strict=True):
        if not own:
            warnings += given.plan.suspicions
    splits = (report for own in outcome.reports for report in own)
    warnings += reports.spelt_twice(name for report in splits for name in report.names)
    return list(dict.fromkeys(warnings))
