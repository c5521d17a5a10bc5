"""`f0 count`."""

import functools

from f0beam.pipelines.calls.counting import count_files
from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.cli import competition
from f0beam.pipelines.cli.terminal import present
from f0beam.pipelines.columns.addresses import FAMILY
from f0beam.pipelines.formats.formulas.dimacs import DimacsScan
from f0beam.pipelines.io.source import Input
from f0beam.sketches import Bits, F0Error


def run(call: Invocation) -> None:
    arguments = call.arguments
    if arguments.refresh and not arguments.follow:
        raise F0Error("--refresh needs --follow")
    if arguments.competition and (arguments.follow or arguments.incremental):
        raise F0Error("--competition goes with neither --incremental nor --follow")
    if arguments.competition and (arguments.subtotals or arguments.top):
        raise F0Error("--competition prints one count: it goes with neither --subtotals nor --top")
    if arguments.follow:  # what updates need is imported only for them
        from f0beam.pipelines.cli.commands import follow

        follow.run(call)
    elif arguments.incremental:
        from f0beam.pipelines.calls import incremental

        present(call, incremental.update(call))
    else:
        _once(call)


def _once(call: Invocation) -> None:
    answer = count_files(call, check=functools.partial(_task, call))
    task = _task(call, answer.given)
    if task and answer.only:
        row = answer.table.to_pylist()[0]
        method = answer.only.method or row["sketch"]
        remark = f"method {method}, epsilon {row['epsilon']}, delta {row['delta']}"
        print(*competition.lines(answer.only, task, remark), sep="\n")
    present(call, answer.table, quiet=bool(task))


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
