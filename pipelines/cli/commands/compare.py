"""`f0 compare`: two inputs, or two parts of one; files or stored sketches."""

import functools
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.cli import tables
from f0beam.pipelines.cli.invocation import Invocation, say
from f0beam.pipelines.cli.launcher import Launcher, nothing, table_of
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.stored import StoredReader, holds_sketches
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs import graphs
from f0beam.sketches import Comparison, Estimate, F0Error, IncompatibleSketches, Sketch
from f0beam.sketches.estimate import NUMBERS
from f0beam.sketches.state.keys import columns
from f0beam.sketches.windows import END, START
from f0beam.transforms import results


def run(call: Invocation) -> None:
    arguments, launcher = call.arguments, Launcher(call)
    if arguments.second is None and not (arguments.a and arguments.b):
        raise F0Error("compare takes two inputs, or one with --a and --b to name two parts of it")
    call.check_outputs([arguments.first, arguments.second or arguments.first])
    call.learning(call.options(), functools.partial(_compare, launcher))


def _compare(launcher: Launcher, options: ReadOptions) -> None:
    call, inputs = launcher.call, _inputs(launcher.call, options)
    a, b = (_plan(launcher, own, other) for own, other in (inputs, inputs[::-1]))
    with launcher.running(functools.partial(graphs.compare, plans=(a, b)), *inputs) as outcome:
        table = table_of(outcome)
    if table is None:
        table = _of_nothing(inputs[0], a)
    keys = tables.keys_of(table)
    if set(keys) - {"family"} and len(table) and not pc.any(table["in_both"]).as_py():
        stored = "--total compares them whole, and --by KEY by some of the keys"
        advice = (
            stored
            if "sketches" in (a.holds, b.holds)
            else "leave out the --by or --window that parts them"
        )
        say(
            f"warning: the two sides share no key ({', '.join(keys)}), so every overlap is 0: "
            f"{advice}"
        )
    table = table.drop_columns("in_both")
    call.present(table if call.arguments.json or call.arguments.output else _a_row_a_part(table))


def _side(call: Invocation, path: str, options: ReadOptions, conditions: list[str] | None) -> Input:
    options = replace(options, where=(*options.where, *(conditions or ())))
    if any(map(holds_sketches, call.listing([path]).files[:1])):
        return call.input([path], options.of_sketches())
    return call.input([path], options)


def _inputs(call: Invocation, options: ReadOptions) -> tuple[Input, Input]:
    """Both sides get the same keys, in one order; and files learn what they must share."""
    arguments = call.arguments
    sides = (arguments.first, arguments.a), (arguments.second or arguments.first, arguments.b)
    a, b = (_side(call, path, options, conditions) for path, conditions in sides)
    if "sketches" not in (a.holds, b.holds):
        if arguments.second:
            shared = call.input([arguments.first, arguments.second], options).source.options.shared
            a, b = (given.sharing(shared) for given in (a, b))
        return a, b
    parted = {
        c.column for given in (a, b) for c in given.source.options.conditions[len(options.where) :]
    }
    names = [
        [name for name in _keys(given) if name not in parted or options.by] for given in (a, b)
    ]
    if set(names[0]) != set(names[1]):
        raise IncompatibleSketches(
            f"the keys differ: {names[0]} and {names[1]}; choose with --by or --total"
        )
    order = names[a.holds == "sketches" and b.holds != "sketches"]
    order = [name for name in order if not options.windows or name not in (START, END)]
    rolled = replace(options, by=tuple(order), total=not (order or options.window))
    a, b = (
        _side(call, side[0], rolled, side[1]) if given.holds == "sketches" else given
        for side, given in zip(sides, (a, b), strict=True)
    )
    return a, b


def _first_sketch(given: Input) -> Sketch | None:
    reader = next(iter(given.readers), None)
    found = next(reader.sketches(), None) if isinstance(reader, StoredReader) else None
    return found[2] if found else None


def _keys(given: Input) -> list[str]:
    """The two families of address are never pooled, whatever keys are asked for."""
    names, sketch = given.readers[0].key_names if given.readers else [], _first_sketch(given)
    fields = sketch.universe.fields if sketch and sketch.universe else ()
    addresses = any(field.unit in ("ipv4", "ipv6") for field in fields)
    family = ["family"] if addresses and "family" in getattr(given.readers[0], "stored", ()) else []
    return list(
        dict.fromkeys([*names, *family, *((START, END) if given.source.options.windows else ())])
    )


def _plan(launcher: Launcher, own: Input, other: Input) -> graphs.Plan:
    """Files are sketched as the stored sketches that they are compared with were."""
    plan, stored = launcher.plan(own), _first_sketch(other)
    if stored and own.holds != "sketches":
        return replace(
            plan, sketch=stored.name, parameters=replace(stored.parameters, universe=None)
        )
    return replace(launcher.plan(other), holds=own.holds) if other.holds == "formulas" else plan


def _of_nothing(given: Input, plan: graphs.Plan) -> pa.Table:
    empty, values = nothing(given, plan), results.Columns()
    for name in Comparison._fields:
        values |= results.of_estimates(
            [Estimate.exactly(1.0 if name == "jaccard" else 0)] * len(empty), f"{name}."
        )
    values |= results.settings(empty.recipe.sketch, empty.parameters, len(empty))
    values |= {"needs_epsilon": pa.nulls(len(empty)), "in_both": pa.repeat(True, len(empty))}
    return tables.with_keys(columns(empty.keys), values)


def _a_row_a_part(table: pa.Table) -> pa.Table:
    settings = {name: table[name] for name in ("sketch", "epsilon", "delta")}
    blocks = []
    for part in Comparison._fields:
        own = {name: table[f"{part}.{name}"] for name in (*NUMBERS, "exact")}
        needs = table["needs_epsilon"] if part == "intersection" else pa.nulls(len(table))
        values = {"part": pa.repeat(part, len(table)), **own, **settings, "needs_epsilon": needs}
        blocks.append(tables.with_keys(tables.keys_of(table), values))
    return tables.by_key(blocks)
