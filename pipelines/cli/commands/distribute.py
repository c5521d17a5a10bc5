"""`f0 distribute`."""

import functools
from dataclasses import replace

import pyarrow as pa

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.calls.launcher import Launcher
from f0beam.pipelines.cli.terminal import present
from f0beam.pipelines.jobs import graphs
from f0beam.pipelines.reading.request import Request
from f0beam.sketches import Bits, F0Error
from f0beam.transforms import results


def run(call: Invocation) -> None:
    call.check_outputs(call.arguments.files)
    call.learning(call.request(), functools.partial(_distribute, Launcher(call)))


def _distribute(launcher: Launcher, request: Request) -> None:
    call, arguments = launcher.call, launcher.call.arguments
    given = call.input(arguments.files, request)  # without a key, so that universes must agree
    universe = next(iter(given.universes), None)
    if not isinstance(universe, Bits) or given.plan.output.keys or given.holds != "sets":
        raise F0Error("distributed counting takes DNF, XOR systems, BED or integer ranges")
    plan = launcher.plan(given)
    plan = replace(plan, parameters=replace(plan.parameters, universe=universe))
    if not arguments.sites:
        given = call.input(arguments.files, request.with_keys(["file"]))
    short = plan.sketch == "bucketing" and not arguments.whole_sketches
    graph = functools.partial(
        graphs.distribute, plan=plan, sites=arguments.sites or len(given.files), short=short
    )
    with launcher.running(graph, given, bulk=False) as outcome:
        answer = outcome.results[0]
    values = results.of_estimates([answer.estimate]) | results.settings(
        plan.sketch, plan.parameters, 1
    )
    present(call, pa.table({**values, "sites": [answer.sites], "bytes_sent": [answer.bytes_sent]}))
