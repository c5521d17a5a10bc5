"""`f0 compare`: two inputs, two parts of one, or a funnel; of files or of stored sketches."""

import functools
from argparse import Namespace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.calls import sides
from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.calls.launcher import Launcher, nothing
from f0beam.pipelines.calls.sides import Side
from f0beam.pipelines.cli.terminal import present
from f0beam.pipelines.columns.addresses import FAMILY
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs import graphs
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.results import tables
from f0beam.sketches import Comparison, Estimate, F0Error, FunnelStep
from f0beam.sketches.algebra import RATES
from f0beam.sketches.estimate import NUMBERS, STEP
from f0beam.sketches.state.keys import columns
from f0beam.transforms import results


def run(call: Invocation) -> None:
    asked = _sides(call.arguments)
    call.check_outputs([side.path for side in asked])
    call.learning(call.request(), functools.partial(_answer, Launcher(call), asked))


def _sides(arguments: Namespace) -> list[Side]:
    first, second = arguments.first, arguments.second
    if arguments.step:
        if second is not None or arguments.a or arguments.b:
            raise F0Error("--step takes the steps from one input, without --a or --b")
        if len(arguments.step) < 2:
            raise F0Error("a funnel needs two or more steps: repeat --step")
        return [Side(first, [condition]) for condition in arguments.step]
    if second is None and not (arguments.a and arguments.b):
        raise F0Error(
            "compare takes two inputs, or one with --a and --b to name two parts of it, or one "
            "with a --step for each step of a funnel"
        )
    return [Side(first, arguments.a or ()), Side(second or first, arguments.b or ())]


def _answer(launcher: Launcher, asked: list[Side], request: Request) -> None:
    call = launcher.call
    inputs = sides.inputs_of(call, request, asked)
    plans = sides.plans_of(launcher, inputs)
    graph = graphs.funnel if call.arguments.step else graphs.compare
    with launcher.running(functools.partial(graph, plans=plans), *inputs) as outcome:
        table = tables.of_results(outcome.results)
    if call.arguments.step:
        _present_funnel(call, table, inputs[0], plans)
    else:
        _present_comparison(call, table, inputs[0], plans)


def _present_comparison(
    call: Invocation, table: pa.Table | None, first: Input, plans: list[graphs.Plan]
) -> None:
    if table is None:
        table = _comparison_of_nothing(first, plans[0])
    if keys := _parting_keys(table, "in_both"):
        call.listener.warn(
            f"the two sides share no key ({keys}), so every overlap is 0: {_advice(plans)}"
        )
    table = table.drop_columns("in_both")
    present(call, table if call.arguments.json or call.arguments.output else _a_row_a_part(table))


def _present_funnel(
    call: Invocation, table: pa.Table | None, first: Input, plans: list[graphs.Plan]
) -> None:
    if table is None:
        table = _funnel_of_nothing(first, plans[0], len(plans))
    if keys := _parting_keys(table, "in_all"):
        call.listener.warn(
            f"the steps share no key ({keys}), so every funnel ends in 0: {_advice(plans)}"
        )
    call.listener.note("the order in time is ignored: the steps may have been taken in any order")
    conditions = pa.array(call.arguments.step).take(pc.subtract(table[STEP], 1))
    table = table.add_column(table.column_names.index(STEP) + 1, "condition", conditions)
    present(call, table.drop_columns("in_all"))


def _parting_keys(table: pa.Table, shared: str) -> str:
    """The names of the keys, if the column `shared` says that none is on every side."""
    keys = tables.keys_of(table)
    if set(keys) - {FAMILY} and len(table) and not pc.any(table[shared]).as_py():
        return ", ".join(keys)
    return ""


def _advice(plans: list[graphs.Plan]) -> str:
    if any(plan.holds == "sketches" for plan in plans):
        return "--total compares them whole, and --by KEY by some of the keys"
    return "leave out the --by or --window that parts them"


def _funnel_of_nothing(given: Input, plan: graphs.Plan, steps: int) -> pa.Table:
    empty, step = nothing(given, plan), FunnelStep(Estimate.exactly(0), None, None)
    values = results.of_funnels([[step] * steps] * len(empty), empty)
    rows = np.arange(len(empty)).repeat(steps)
    values["in_all"] = pa.repeat(True, len(rows))
    return tables.with_keys({n: key.take(rows) for n, key in columns(empty.keys).items()}, values)


def _comparison_of_nothing(given: Input, plan: graphs.Plan) -> pa.Table:
    empty, zero = nothing(given, plan), Estimate.exactly(0)
    comparison = Comparison(zero, zero, zero, zero, Estimate.exactly(1.0))
    values = results.of_comparisons([comparison] * len(empty), [None] * len(empty), empty)
    values["in_both"] = pa.repeat(True, len(empty))
    return tables.with_keys(columns(empty.keys), values)


def _a_row_a_part(table: pa.Table) -> pa.Table:
    settings = {name: table[name] for name in ("sketch", "epsilon", "delta")}
    blocks = []
    for part in (*Comparison._fields, *RATES):
        own = {name: table[f"{part}.{name}"] for name in (*NUMBERS, "exact")}
        needs = table["needs_epsilon"] if part == "intersection" else pa.nulls(len(table))
        values = {"part": pa.repeat(part, len(table)), **own, **settings, "needs_epsilon": needs}
        blocks.append(tables.with_keys(tables.keys_of(table), values))
    return tables.by_key(blocks)
