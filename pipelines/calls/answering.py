"""The job that answers `f0 count` and `f0 merge`, for an input that is bound."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import pyarrow as pa

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.calls.launcher import Launcher, check_series, nothing
from f0beam.pipelines.calls.summaries import checked_summary, warn_of_doubt
from f0beam.pipelines.formats.formulas.cnf import CnfScan
from f0beam.pipelines.formats.stored import SKETCH
from f0beam.pipelines.io import sketch_file
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs import graphs
from f0beam.pipelines.results.tables import of_results
from f0beam.sketches import ModelCount, TooCostly
from f0beam.sketches.fallback import for_sampling
from f0beam.sketches.limits import PATIENCE
from f0beam.sketches.state.keys import columns
from f0beam.sketches.storage import codec
from f0beam.sketches.table import SketchTable
from f0beam.transforms import results


@dataclass(frozen=True)
class Answer:
    """The results for an input. `only` is the answer with all its digits, if there is just one."""

    table: pa.Table
    only: ModelCount | None
    given: Input


def count_input(call: Invocation, given: Input, check: Callable[[Input], object]) -> Answer:
    """By the solver, by hashing or by sampling, whichever suits the input."""
    launcher, arguments = Launcher(call), call.arguments
    plan = launcher.plan(given)
    check(given)
    needs_sketches = arguments.save or arguments.fill or arguments.cumulative or arguments.subtotals
    apart = len(given.files) == 1 or "file" in given.request.selection.by
    only_cnf = bool(given.scans) and all(isinstance(scan, CnfScan) for scan in given.scans)
    if apart and only_cnf and not needs_sketches:
        plan = replace(plan, sketch=arguments.sketch)
        graph = functools.partial(
            graphs.count_formulas, plan=plan, memory_limit=arguments.memory_limit
        )
        return answer(launcher, given, plan, graph)
    instead = _for_sampling(given, plan)
    if instead and not needs_sketches:
        try:
            return answer(launcher, given, replace(plan, budget=PATIENCE))
        except TooCostly:
            call.listener.note("hashing these sets would be slow: sampling them instead")
            plan = instead
    return answer(launcher, given, plan)


def _for_sampling(given: Input, plan: graphs.Plan) -> graphs.Plan | None:
    """The plan that may take over if hashing is refused."""
    if plan.sketch != "auto" or plan.holds != "sets" or not given.universes:
        return None
    own = for_sampling(replace(plan.parameters, universe=given.universes[0]))
    if own is None:
        return None
    return replace(plan, sketch="sampling", parameters=replace(own, universe=None))


def answer(
    launcher: Launcher,
    given: Input,
    plan: graphs.Plan,
    solver: graphs.Graph | None = None,
) -> Answer:
    """Run the job of `count` or `merge`."""
    call, arguments = launcher.call, launcher.call.arguments
    series = graphs.Series(given.request, arguments.fill, arguments.cumulative)
    if series:
        check_series(given)
    save = arguments.save and arguments.save.rstrip("/")  # it is one file, and never a folder
    summary = checked_summary(call, given)
    graph = solver or functools.partial(graphs.count, plan=plan, series=series, save=save)
    graph = functools.partial(graph, summary=summary)
    with launcher.running(graph, given, solving=solver is not None) as outcome:
        if not outcome.results:
            outcome.results = _of_nothing(call, given, plan, summary)
        only, table = outcome.results[0].only, of_results(outcome.results, given.each_column)
    assert table is not None
    if plan.sketch == "sampling":  # it may have had only what hashing left of the call's delta
        delta = pa.repeat(call.parameters().delta, len(table))
        table = table.set_column(table.schema.get_field_index("delta"), "delta", delta)
    warn_of_doubt(call, table)
    return Answer(table, only, given)


def _of_nothing(
    call: Invocation, given: Input, plan: graphs.Plan, summary: graphs.Summary
) -> list[results.ResultTable]:
    table = nothing(given, plan)
    if call.arguments.save:
        _save_nothing(call, given, table)
    return summary.of([table]) if summary else [results.of_table(table)]


def _save_nothing(call: Invocation, given: Input, table: SketchTable) -> None:
    """Stored sketches without a row do not tell what sketch to make, so theirs has none either."""
    schema = pa.schema({**given.plan.output.keys, SKETCH: pa.large_binary()})
    stored = pa.table({**columns(table.keys), SKETCH: codec.encode_all(table.sketches)})
    asked = given.request.stored
    unknown = asked is not None and asked.theta is None and given.schema.stored.model is None
    contents = sketch_file.Contents(schema, [] if unknown else [stored], table.hints)
    sketch_file.save(call.arguments.save, call.storage, contents)
