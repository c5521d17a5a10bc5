"""`f0 compare`: two inputs, or two parts of one; files or stored sketches."""

import functools

import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.calls import sides
from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.calls.launcher import Launcher, nothing
from f0beam.pipelines.cli.terminal import present
from f0beam.pipelines.columns.addresses import FAMILY
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs import graphs
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.results import tables
from f0beam.sketches import Comparison, Estimate, F0Error
from f0beam.sketches.algebra import RATES
from f0beam.sketches.estimate import NUMBERS
from f0beam.sketches.state.keys import columns
from f0beam.transforms import results


def run(call: Invocation) -> None:
    arguments, launcher = call.arguments, Launcher(call)
    if arguments.second is None and not (arguments.a and arguments.b):
        raise F0Error("compare takes two inputs, or one with --a and --b to name two parts of it")
    call.check_outputs([arguments.first, arguments.second or arguments.first])
    call.learning(call.request(), functools.partial(_compare, launcher))


def _compare(launcher: Launcher, request: Request) -> None:
    call, inputs = launcher.call, sides.inputs_of(launcher.call, request)
    facts = [given.schema.stored for given in inputs if given.holds == "sketches"]
    if facts:
        launcher.warn_of_accuracy("stored sketches settle that", facts[0].model)
    a, b = (sides.plan_of(launcher, own, other) for own, other in (inputs, inputs[::-1]))
    with launcher.running(functools.partial(graphs.compare, plans=(a, b)), *inputs) as outcome:
        table = tables.of_results(outcome.results)
    if table is None:
        table = _of_nothing(inputs[0], a)
    keys = tables.keys_of(table)
    if set(keys) - {FAMILY} and len(table) and not pc.any(table["in_both"]).as_py():
        stored = "--total compares them whole, and --by KEY by some of the keys"
        advice = (
            stored
            if "sketches" in (a.holds, b.holds)
            else "leave out the --by or --window that parts them"
        )
        call.listener.warn(
            f"the two sides share no key ({', '.join(keys)}), so every overlap is 0: {advice}"
        )
    table = table.drop_columns("in_both")
    present(call, table if call.arguments.json or call.arguments.output else _a_row_a_part(table))


def _of_nothing(given: Input, plan: graphs.Plan) -> pa.Table:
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
