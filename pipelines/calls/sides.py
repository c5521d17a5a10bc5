"""The inputs of a comparison or a funnel, which must be read and sketched alike."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.calls.launcher import Launcher, like
from f0beam.pipelines.columns.addresses import FAMILIES, FAMILY
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.formats.stored import holds_sketches
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs import graphs
from f0beam.pipelines.reading.request import Request
from f0beam.sketches import IncompatibleSketches
from f0beam.sketches.windows import END, START


class Side(NamedTuple):
    """The rows of `path` that meet these `conditions`, beside the call's own."""

    path: str
    conditions: Sequence[str]


def inputs_of(call: Invocation, request: Request, asked: Sequence[Side]) -> list[Input]:
    """All get the same keys, in one order. More than two sides have one path."""
    sides = []
    for path, own in asked:
        stored = any(map(holds_sketches, call.listing([path]).files[:1]))
        side = request.of_sketches() if stored else request
        sides.append(([path], side.with_conditions(own)))
    inputs = call.inputs(sides)
    if not any(side.stored for _, side in sides):
        return inputs
    keys = _common_keys(request, inputs)
    return call.inputs([(path, side.with_keys(keys)) for path, side in sides])


def _common_keys(request: Request, inputs: list[Input]) -> list[str]:
    """In the order of the files' keys, if one side is files."""
    shared = len(request.filter.conditions)
    parting = [c.column for given in inputs for c in given.request.filter.conditions[shared:]]
    first, *_, second = sorted(inputs, key=lambda given: given.holds == "sketches")
    ours, theirs = (
        _keys(given, [] if request.selection.by else parting) for given in (first, second)
    )
    if set(ours) == set(theirs) or _may_lack(second, set(ours) - set(theirs)):
        return ours
    if _may_lack(first, set(theirs) - set(ours)):
        return theirs
    a, b = (_keys(given, []) for given in (inputs[0], inputs[-1]))
    none = f"--by {START}" if request.windowing.windows else "--total"
    raise IncompatibleSketches(f"the keys differ: {a} and {b}; choose with --by KEY or {none}")


def _keys(given: Input, parting: list[str]) -> list[str]:
    """Stored sketches lose the keys that the sides' own conditions are `parting` them by."""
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


def plans_of(launcher: Launcher, inputs: Sequence[Input]) -> list[graphs.Plan]:
    facts = [given.schema.stored for given in inputs if given.holds == "sketches"]
    if facts:
        launcher.warn_of_accuracy("stored sketches settle that", facts[0].model)
    return [_plan(launcher, own, inputs[place - 1]) for place, own in enumerate(inputs)]


def _plan(launcher: Launcher, own: Input, other: Input) -> graphs.Plan:
    """Files are sketched as the stored sketches that they are compared with were."""
    plan, model = launcher.plan(own), other.schema.stored.model
    if model is not None and own.holds != "sketches":
        return like(model, plan)
    return replace(launcher.plan(other), holds=own.holds) if other.holds == "formulas" else plan
