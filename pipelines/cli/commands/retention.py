"""`f0 retention`: from files, or from stored sketches with windows."""

import functools

import pyarrow as pa

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.calls.launcher import Launcher, check_series
from f0beam.pipelines.cli.terminal import present
from f0beam.pipelines.formats.stored import holds_sketches
from f0beam.pipelines.jobs import graphs
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.results import tables
from f0beam.sketches import F0Error
from f0beam.sketches.windows import COHORT, START
from f0beam.transforms import results


def run(call: Invocation) -> None:
    launcher, request, files = Launcher(call), call.request(), call.arguments.files
    call.check_outputs(files)
    if any(map(holds_sketches, call.listing(files).files[:1])):
        request = request.of_sketches().keeping_windows()
    elif not request.windowing.windows:
        raise F0Error("cohorts need --window, and --time for rows")
    call.learning(request, functools.partial(_retention, launcher))


def _retention(launcher: Launcher, request: Request) -> None:
    call = launcher.call
    given = call.input(call.arguments.files, request)
    check_series(given)
    if COHORT in given.plan.output.keys:
        raise F0Error(f"a key cannot be named {COHORT!r} here: that is a key of the result")
    if given.holds == "sketches":
        launcher.warn_of_accuracy("the sketches are made already", given.schema.stored.model)
    series = graphs.Series(request, call.arguments.fill)
    graph = functools.partial(graphs.retention, plan=launcher.plan(given), series=series)
    with launcher.running(graph, given) as outcome:
        table = tables.of_results(outcome.results)
    if table is None:
        table = tables.with_keys(
            dict.fromkeys((COHORT, START), pa.nulls(0)), results.of_estimates([])
        )
    present(call, table)
