"""`f0 retention`: from files, or from stored sketches with windows."""

import functools

import pyarrow as pa

from f0beam.pipelines.cli import tables
from f0beam.pipelines.cli.invocation import Invocation
from f0beam.pipelines.cli.launcher import Launcher, table_of
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.stored import holds_sketches
from f0beam.pipelines.jobs import graphs
from f0beam.sketches import F0Error
from f0beam.sketches.windows import COHORT, START
from f0beam.transforms import results


def run(call: Invocation) -> None:
    launcher, options, files = Launcher(call), call.options(), call.arguments.files
    call.check_outputs(files)
    if any(map(holds_sketches, call.listing(files).files[:1])):
        options = options.of_sketches().keeping_windows()
    elif not options.window:
        raise F0Error("cohorts need --window, and --time for rows")
    call.learning(options, functools.partial(_retention, launcher))


def _retention(launcher: Launcher, options: ReadOptions) -> None:
    call = launcher.call
    given, series = (
        call.input(call.arguments.files, options),
        graphs.Series(options, call.arguments.fill),
    )
    graph = functools.partial(graphs.retention, plan=launcher.plan(given), series=series)
    with launcher.running(graph, given) as outcome:
        table = table_of(outcome)
    if table is None:
        table = tables.with_keys(
            dict.fromkeys((COHORT, START), pa.nulls(0)), results.of_estimates([])
        )
    call.present(table)
