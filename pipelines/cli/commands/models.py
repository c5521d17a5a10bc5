"""`f0 models`: one of the paper's counters, as the paper states it."""

import functools

import pyarrow as pa

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.cli.terminal import present
from f0beam.pipelines.formats.formulas.dimacs import DimacsScan
from f0beam.pipelines.formats.scan import Log
from f0beam.pipelines.reading.request import Request
from f0beam.sketches import F0Error
from f0beam.sketches.counting import counters
from f0beam.transforms import results

COUNTERS = {
    "approxmc": counters.approx_mc,
    "approxmc2": counters.approx_mc2,
    "min": counters.approx_model_count_min,
    "est": counters.approx_model_count_est,
    "fm": counters.flajolet_martin,
}
_OPTIONS = ("epsilon", "delta", "seed", "profile", "family", "timeout", "memory_limit")


def run(call: Invocation) -> None:
    call.learning(call.request(), functools.partial(_count, call))


def _count(call: Invocation, request: Request) -> None:
    arguments, log = call.arguments, Log()
    given = call.input([arguments.file], request)
    scan = given.scans[0] if len(given.files) == 1 else None
    if not isinstance(scan, DimacsScan) or scan.universe is None:
        raise F0Error("a counter takes one DIMACS formula, CNF or DNF; `f0 count` takes unions")
    formula = scan.whole(log)
    warnings = [*given.plan.notices, *scan.warnings, *log.warnings]
    if scan.expected and scan.expected[0] != log.records:
        count, what = scan.expected
        warnings.append(
            f"{scan.file.name}: the header says {count} {what}, but there are {log.records}"
        )
    options = {name: call.flag(name) for name in _OPTIONS}
    if arguments.counter == "fm" and (options.pop("epsilon"), options.pop("delta")) != (0.8, 0.2):
        warnings.append("--epsilon and --delta do not apply: the accuracy of fm is fixed")
    for warning in warnings:
        call.listener.warn(warning)
    answer = COUNTERS[arguments.counter](formula, scan.universe, **options)
    # FlajoletMartin is within a factor of 5, three times in five.
    epsilon, delta = (
        (4.0, 0.4) if arguments.counter == "fm" else (arguments.epsilon, arguments.delta)
    )
    row = {
        "counter": arguments.counter,
        "epsilon": epsilon,
        "delta": delta,
        "oracle_calls": answer.oracle_calls,
    }
    present(
        call,
        pa.table(
            {
                **results.of_estimates([answer.estimate]),
                **{name: [value] for name, value in row.items()},
            }
        ),
    )
