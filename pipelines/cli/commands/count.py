"""`f0 count`."""

import functools
from dataclasses import replace

import pyarrow as pa

from f0beam.pipelines.calls.invocation import Invocation, say
from f0beam.pipelines.calls.launcher import Launcher, check_series, nothing, table_of
from f0beam.pipelines.cli import competition
from f0beam.pipelines.columns.addresses import FAMILY
from f0beam.pipelines.formats.formulas.cnf import CnfScan
from f0beam.pipelines.formats.formulas.dimacs import DimacsScan
from f0beam.pipelines.formats.stored import SKETCH
from f0beam.pipelines.io import write
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs import graphs
from f0beam.pipelines.reading.request import Request
from f0beam.sketches import Bits, F0Error, TooCostly
from f0beam.sketches.fallback import for_sampling
from f0beam.sketches.limits import PATIENCE
from f0beam.sketches.sampling.sampler import NOT_MERGEABLE
from f0beam.sketches.state.keys import columns
from f0beam.sketches.storage import codec
from f0beam.sketches.table import SketchTable
from f0beam.transforms import results


def run(call: Invocation) -> None:
    arguments, launcher = call.arguments, Launcher(call)
    series = arguments.fill or arguments.cumulative
    if arguments.sketch == "sampling" and (arguments.save or series):
        raise F0Error(NOT_MERGEABLE)
    if series and not arguments.window:
        raise F0Error("--fill and --cumulative need --window")
    launcher.parameters()
    call.check_outputs(arguments.files)
    write.check_keys(arguments.by or () if arguments.save else ())
    call.learning(call.request(), functools.partial(_count, launcher))


def _count(launcher: Launcher, request: Request) -> None:
    call, arguments = launcher.call, launcher.call.arguments
    given = call.input(arguments.files, request)
    plan, task = launcher.plan(given), _task(call, given)
    apart = len(given.files) == 1 or "file" in request.selection.by
    only_cnf = bool(given.scans) and all(isinstance(scan, CnfScan) for scan in given.scans)
    if apart and only_cnf and not (arguments.save or arguments.fill or arguments.cumulative):
        plan = replace(plan, sketch=arguments.sketch)
        graph = functools.partial(
            graphs.count_formulas, plan=plan, memory_limit=arguments.memory_limit
        )
        answer(launcher, given, plan, task, graph)
        return
    instead = _for_sampling(given, plan)
    if instead and not (arguments.save or arguments.fill or arguments.cumulative):
        try:
            answer(launcher, given, replace(plan, budget=PATIENCE), task)
            return
        except TooCostly:
            say("hashing these sets would be slow: sampling them instead")
            plan = instead
    answer(launcher, given, plan, task)


def _for_sampling(given: Input, plan: graphs.Plan) -> graphs.Plan | None:
    """The plan that may take over if hashing is refused."""
    if plan.sketch != "auto" or plan.holds != "sets" or not given.universes:
        return None
    own = for_sampling(replace(plan.parameters, universe=given.universes[0]))
    if own is None:
        return None
    return replace(plan, sketch="sampling", parameters=replace(own, universe=None))


def _task(call: Invocation, given: Input) -> str | None:
    """The competition's name for this count, if its lines are asked for."""
    if not call.arguments.competition:
        return None
    universe = next(iter(given.universes), None)
    keys = set(given.plan.output.keys)
    if len(given.schema.families.seen) == 1 and not given.request.selection.by:
        keys.discard(FAMILY)  # there is still just one row
    if not isinstance(universe, Bits) or keys or call.arguments.json:
        raise F0Error(
            "--competition prints one count of models: it goes with neither keys nor --json"
        )
    first = given.schema.filled[0]
    if isinstance(first, DimacsScan):
        return first.task
    return "mc" if universe.weights is None else "wmc"


def answer(
    launcher: Launcher,
    given: Input,
    plan: graphs.Plan,
    task: str | None = None,
    solver: graphs.Graph | None = None,
) -> None:
    """Run the job of `count` or `merge`, and show what comes of it."""
    call, arguments = launcher.call, launcher.call.arguments
    series = graphs.Series(given.request, arguments.fill, arguments.cumulative)
    if series:
        check_series(given)
    graph = solver or functools.partial(graphs.count, plan=plan, series=series, save=arguments.save)
    with launcher.running(graph, given, solving=solver is not None) as outcome:
        if not outcome.results:
            outcome.results = [_of_nothing(call, given, plan)]
        only, table = outcome.results[0].only, table_of(outcome)
    assert table is not None
    if plan.sketch == "sampling":  # it may have had only what hashing left of the call's delta
        delta = pa.repeat(launcher.parameters().delta, len(table))
        table = table.set_column(table.schema.get_field_index("delta"), "delta", delta)
    if task and only:
        row = table.to_pylist()[0]
        remark = (
            f"method {only.method or row['sketch']}, epsilon {row['epsilon']}, delta {row['delta']}"
        )
        print(*competition.lines(only, task, remark), sep="\n")
    call.present(table, quiet=bool(task))


def _of_nothing(call: Invocation, given: Input, plan: graphs.Plan) -> results.ResultTable:
    table = nothing(given, plan)
    if call.arguments.save:
        _save_nothing(call, given, table)
    return results.of_table(table)


def _save_nothing(call: Invocation, given: Input, table: SketchTable) -> None:
    """Stored sketches without a row do not tell what sketch to make, so theirs has none either."""
    schema = pa.schema({**given.plan.output.keys, SKETCH: pa.large_binary()})
    stored = pa.table({**columns(table.keys), SKETCH: codec.encode_all(table.sketches)})
    asked = given.request.stored
    unknown = asked is not None and asked.theta is None and given.schema.stored.model is None
    write.save(call.arguments.save, call.storage, schema, [] if unknown else [stored], table.hints)
