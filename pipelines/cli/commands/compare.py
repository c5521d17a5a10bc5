"""`f0 compare`: two inputs, or two parts of one; files or stored sketches."""

import functools
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.calls.launcher import Launcher, like, nothing
from f0beam.pipelines.cli.terminal import present
from f0beam.pipelines.columns.addresses import FAMILIES, FAMILY
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.stored import holds_sketches
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs import graphs
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.results import tables
from f0beam.sketches import Comparison, Estimate, F0Error, IncompatibleSketches
from f0beam.sketches.algebra import RATES
from f0beam.sketches.estimate import NUMBERS
from f0beam.sketches.state.keys import columns
from f0beam.sketches.windows import END, START
from f0beam.transforms import results


def run(call: Invocation) -> None:
    arguments, launcher = call.arguments, Launcher(call)
    if arguments.second is None and not (arguments.a and arguments.b):
        raise F0Error("compare takes two inputs, or one with --a and --b to name two parts of it")
    call.check_outputs([arguments.first, arguments.second or arguments.first])
    call.learning(call.request(), functools.partial(_compare, launcher))


def _compare(launcher: Launcher, request: Request) -> None:
    call, inputs = launcher.call, _inputs(launcher.call, request)
    facts = [given.schema.stored for given in inputs if given.holds == "sketches"]
    if facts:
        launcher.warn_of_accuracy("stored sketches settle that", facts[0].model)
    a, b = (_plan(launcher, own, other) for own, other in (inputs, inputs[::-1]))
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


def _inputs(call: Invocation, request: Request) -> list[Input]:
    """Both sides get the same keys, in one order."""
    arguments = call.arguments
    sides = []
    for path, own in (
        (arguments.first, arguments.a),
        (arguments.second or arguments.first, arguments.b),
    ):
        stored = any(map(holds_sketches, call.listing([path]).files[:1]))
        side = request.of_sketches() if stored else request
        sides.append(([path], side.with_conditions(own or ())))
    inputs = call.inputs(sides)
    if not any(side.stored for _, side in sides):
        return inputs
    keys = _common_keys(request, inputs)
    return call.inputs([(path, side.with_keys(keys)) for path, side in sides])


def _common_keys(request: Request, inputs: list[Input]) -> list[str]:
    """In the order of the files' keys, if one side is files."""
    shared = len(request.filter.conditions)
    parting = [c.column for given in inputs for c in given.request.filter.conditions[shared:]]
    first, second = sorted(inputs, key=lambda given: given.holds == "sketches")
    ours, theirs = (
        _keys(given, [] if request.selection.by else parting) for given in (first, second)
    )
    if set(ours) == set(theirs) or _may_lack(second, set(ours) - set(theirs)):
        return ours
    if _may_lack(first, set(theirs) - set(ours)):
        return theirs
    a, b = (_keys(given, []) for given in inputs)
    none = f"--by {START}" if request.windowing.windows else "--total"
    raise IncompatibleSketches(f"the keys differ: {a} and {b}; choose with --by KEY or {none}")


def _keys(given: Input, parting: list[str]) -> list[str]:
    """Stored sketches lose the keys that `--a` and `--b` are `parting` them by."""
    keys = list(given.plan.output.keys)
    if given.holds != "sketches":
        return keys
    every = dict.fromkeys([*keys, FAMILY])
    return [k for k in every if _always_kept(k, given) or (k in keys and not matches(k, parting))]


def _may_lack(given: Input, keys: set[str]) -> bool:
    """A side without a single range could not tell that its ranges would be addresses."""
    schema = given.schema
    if given.holds == "sketches":
        return keys == {FAMILY} and schema.stored.hollow
    blank = not any(schema.columns[end].samples for end in schema.uses.ends)
    return keys == {FAMILY} and bool(schema.uses.ends) and blank


def _always_kept(key: str, given: Input) -> bool:
    """The two families of address are never pooled, and windows that are asked for stay."""
    if key in (START, END):
        return given.request.windowing.windows is not None
    facts = given.schema.stored
    fields = facts.model.universe.fields if facts.model and facts.model.universe else ()
    return key == FAMILY and key in facts.keys and any(f.unit in FAMILIES for f in fields)


def _plan(launcher: Launcher, own: Input, other: Input) -> graphs.Plan:
    """Files are sketched as the stored sketches that they are compared with were."""
    plan, model = launcher.plan(own), other.schema.stored.model
    if model is not None and own.holds != "sketches":
        return like(model, plan)
    return replace(launcher.plan(other), holds=own.holds) if other.holds == "formulas" else plan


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
