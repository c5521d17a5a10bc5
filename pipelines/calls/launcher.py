"""What the commands that run on Beam share: choosing the sketch, running, and telling of it."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import pyarrow as pa

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.calls.reporting import Reporter
from f0beam.pipelines.columns.addresses import FAMILIES, FAMILY
from f0beam.pipelines.io.folder import Folder
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs import job
from f0beam.pipelines.jobs.engine import Engine
from f0beam.pipelines.jobs.graphs import Graph, Plan
from f0beam.pipelines.jobs.hand_back import splits_read
from f0beam.sketches import Bits, F0Error, Reals, Sketch
from f0beam.sketches.limits import check_memory
from f0beam.sketches.rows import COLUMN
from f0beam.sketches.sampling.sampler import NOT_MERGEABLE, shard_sampler
from f0beam.sketches.series import NO_WINDOWS
from f0beam.sketches.table import Recipe, SketchTable
from f0beam.sketches.windows import END, START

_ACCURACY = {
    "sketch": "auto",
    "epsilon": None,
    "delta": None,
    "seed": 0,
    "profile": "tight",
    "family": None,
}
_GRACE = 2.0  # seconds for a solver to stop by itself, and tell its bounds


class Launcher:
    def __init__(self, call: Invocation) -> None:
        self.call = call
        self.reporter = Reporter(call)
        self.engine = Engine(call.arguments.beam, call.workers, call.deadline.at)

    def sketch(self, cnf: bool) -> str:
        sketch: str = self.call.flag("sketch") or "minimum"
        return "bucketing" if cnf and sketch == "auto" else sketch

    def plan(self, given: Input) -> Plan:
        """Choose the sketch, and refuse at once what it cannot do."""
        cnf = given.holds == "formulas"
        plan = Plan(given.holds, self.sketch(cnf), self.call.parameters(cnf), self._shards(given))
        if given.holds == "sketches":
            return plan
        if self.call.merges:
            _check_mergeable(plan, given)
        _check_universes(plan, given)
        return plan

    def _shards(self, given: Input) -> int:
        size = sum(file.size for file in given.files)
        if given.holds == "elements" and size < 1 << 20:
            return 2
        least = 4 * self.engine.workers if self.engine.embedded else 64
        return min(least + (size >> 27), 4096)

    def warn_of_accuracy(self, why: str, model: Sketch | None = None) -> None:
        """Of each flag that would choose the sketch, where stored sketches have done that. A flag
        that agrees with their `model` is no cause."""
        chosen = {**vars(model.parameters), "sketch": model.name} if model else {}
        for name, default in _ACCURACY.items():
            if self.call.flag(name) not in (None, default, chosen.get(name)):
                self.call.listener.warn(f"--{name} does not apply: {why}")

    @contextlib.contextmanager
    def running(
        self, graph: Graph, *inputs: Input, bulk: bool = True, solving: bool = False
    ) -> Iterator[job.Outcome]:
        """Runs the job, and tells what it skipped. A job that is `solving` heeds the limits
        itself."""
        call, engine = self.call, self.engine
        folder = Folder.inside(engine.temp_location or call.folder, call.storage)
        due = call.deadline.at
        engine.deadline = due + _GRACE if due and solving else due

        def watch(show: Callable[[], None]) -> None:
            show()
            check_memory(None if solving else call.flag("memory_limit"))

        try:
            with call.listener.watching(functools.partial(splits_read, folder)) as show:
                watching = functools.partial(watch, show)
                outcome = job.run(graph, inputs, engine, folder, watching, bulk)
            self.reporter.report(outcome, inputs)
            yield outcome
        finally:
            folder.close()


def _check_mergeable(plan: Plan, given: Input) -> None:
    real = any(isinstance(universe, Reals) for universe in given.universes)
    if plan.sketch == "sampling" or (real and plan.sketch == "auto"):
        why = "real-valued boxes need sampling, and " if real else ""
        raise F0Error(why + NOT_MERGEABLE)


def _check_universes(plan: Plan, given: Input) -> None:
    """Raises unless the sketch takes its parameters in each of them."""
    sampling = plan.sketch == "sampling"
    if sampling and (given.holds == "formulas" or None in given.universes):
        raise F0Error("sampling takes sets that have a size: not elements, and not CNF")
    for universe in given.universes:
        parameters = replace(plan.parameters, universe=universe)
        if sampling:
            shard_sampler(parameters, 0)
        else:
            Recipe.named(plan.sketch, parameters)


def check_series(given: Input) -> None:
    if not {START, END} <= given.plan.output.keys.keys():
        raise F0Error(NO_WINDOWS)


def like(model: Sketch, plan: Plan) -> Plan:
    """The plan that makes sketches which merge with this one."""
    return replace(plan, sketch=model.name, parameters=replace(model.parameters, universe=None))


def nothing(given: Input, plan: Plan) -> SketchTable:
    """The sketches of no rows: one that is empty, or none if there are keys. Addresses without
    another key have the one row of a family, and columns without one have a row each."""
    output, model = given.plan.output, given.schema.stored.model
    universe = output.universe or next(iter(given.universes), None)
    if model is not None:
        plan, universe = like(model, plan), model.universe
    elif output.family and output.universe is None:
        universe = FAMILIES[output.family]
    parameters = replace(plan.parameters, universe=universe if isinstance(universe, Bits) else None)
    table = SketchTable(Recipe.named(plan.sketch.replace("sampling", "minimum"), parameters))
    if output.family and list(output.keys) == [FAMILY]:
        table.groups({FAMILY: pa.array([output.family])})
    elif given.each_column and list(output.keys) == [COLUMN]:
        table.groups({COLUMN: pa.array(sorted(given.each_column), pa.string())})
    else:
        table.groups(dict.fromkeys(output.keys, pa.nulls(0)))
    return table
