"""`f0 models`: one of the paper's counters, as the paper states it."""

import functools

import pyarrow as pa

from f0beam.pipelines.cli.invocation import Invocation, say
from f0beam.pipelines.formats.faults import Log, Unreadable
from f0beam.pipelines.formats.formulas.cnf import CnfReader
from f0beam.pipelines.formats.formulas.dnf import DnfReader
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.sketches import Bits, F0Error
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
    call.learning(call.options(), functools.partial(_count, call))


def _count(call: Invocation, options: ReadOptions) -> None:
    arguments, log = call.arguments, Log()
    given = call.input([arguments.file], options)
    reader = given.readers[0]
    if len(given.files) > 1 or not isinstance(reader, CnfReader | DnfReader) or reader.empty:
        raise F0Error("a counter takes one DIMACS formula, CNF or DNF; `f0 count` takes unions")
    try:
        formula = reader.whole(log)
    except Unreadable as fault:
        raise reader.fail(fault.describe(), fault.line) from None
    for warning in [*reader.warnings, *log.warnings]:
        say(f"warning: {warning}")
    if reader.expected and reader.expected[0] != log.rows:
        say(
            f"warning: {reader.file.name}: the header says {reader.expected[0]} "
            f"{reader.expected[1]}, but there are {log.rows}"
        )
    assert isinstance(reader.universe, Bits)
    answer = COUNTERS[arguments.counter](
        formula, reader.universe, **{name: call.flag(name) for name in _OPTIONS}
    )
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
    call.present(
        pa.table(
            {
                **results.of_estimates([answer.estimate]),
                **{name: [value] for name, value in row.items()},
            }
        )
    )
