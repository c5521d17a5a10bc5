"""The commands that run on Beam: count, distribute, merge and import."""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from f0beam.pipelines import job, output, results, store
from f0beam.pipelines.commands import common
from f0beam.pipelines.engine import Engine
from f0beam.pipelines.readers import open_reader
from f0beam.pipelines.readers.base import Reader, ReadOptions
from f0beam.pipelines.readers.dimacs import CnfReader
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.ip import IpReader
from f0beam.pipelines.readers.stored import SKETCH, StoredReader, ThetaReader
from f0beam.pipelines.scratch import Scratch
from f0beam.pipelines.windows import END, START
from f0beam.pipelines.workers import Task
from f0beam.sketches import Bits, F0Error, IncompatibleSketches, Reals, TooCostly, codec
from f0beam.sketches.column import Column
from f0beam.sketches.counting.distributed import Protocol
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.sampling.sampler import NOT_MERGEABLE, shard_sampler

_PATIENCE = 5.0  # predicted seconds for one batch, past which `--sketch auto` turns to sampling


@contextlib.contextmanager
def _setting(
    arguments: Namespace, may_replace: bool = False
) -> Iterator[tuple[list[File], ReadOptions, Engine, Scratch]]:
    engine = Engine(arguments.beam, arguments.workers, getattr(arguments, "timeout", None))
    with common.inputs(arguments.files) as (files, folder):
        common.check_outputs(arguments, files, may_replace)
        scratch = Scratch(engine.temp_location or folder).child()
        try:
            yield files, common.read_options(arguments, folder, engine.deadline), engine, scratch
        finally:
            if engine.temp_location:
                scratch.remove()


def _parameters(arguments: Namespace, cnf: bool = False) -> Parameters:
    epsilon, delta = (0.8, 0.2) if cnf else (0.05, 0.05)
    given = [
        d if v is None else v for v, d in ((arguments.epsilon, epsilon), (arguments.delta, delta))
    ]
    return Parameters(*given, arguments.seed, None, arguments.profile, arguments.family)  # type: ignore[call-arg, arg-type]


def _readers(files: Sequence[File], options: ReadOptions, apart: bool) -> list[Reader]:
    """Unless the files are counted `apart`, they must share a universe."""
    readers = [open_reader(file, options) for file in files]
    first, *others = [reader for reader in readers if not reader.empty] or readers[:1]
    for other in () if apart else others:
        if other.universe != first.universe:
            a, b = (repr(reader.universe or "elements") for reader in (first, other))
            raise IncompatibleSketches(
                f"{first.file.name} and {other.file.name} differ in universe: {a} and {b}"
                f"{' (in their weights or variables)' * (a == b)}; make them agree with "
                "--variables, --weights or --type, or count them apart with --by file"
            )
    return readers


def _task(arguments: Namespace, readers: Sequence[Reader]) -> Task:
    """Choose the sketch, and refuse at once what it cannot do."""
    universes = {reader.universe for reader in readers if not reader.empty}
    cnf, real = any(r.has_cnf for r in readers), any(isinstance(u, Reals) for u in universes)
    sketch = arguments.sketch
    if sketch == "auto":
        sketch = "sampling" if real else "bucketing" if cnf else "minimum"
    skip = arguments.skip_bad_rows or bool(arguments.bad_rows)
    task = Task(sketch, _parameters(arguments, cnf), bool(getattr(arguments, "save", None)), skip)
    if sketch == "sampling" and task.save:
        raise F0Error("real-valued boxes need sampling, and " * real + NOT_MERGEABLE)
    if sketch == "sampling" and (cnf or None in universes):
        raise F0Error("sampling takes sets that have a size: not elements, and not CNF")
    for universe in universes:
        if sketch == "sampling":
            shard_sampler(replace(task.parameters, universe=universe), 0)
        else:
            task.spec(universe)
    return task


def count(arguments: Namespace) -> None:
    if arguments.sketch == "sampling" and arguments.save:
        raise F0Error(NOT_MERGEABLE)
    _parameters(arguments)
    with _setting(arguments) as (files, options, engine, scratch):
        readers = _readers(files, options, apart="file" in options.by)
        task, kind = _task(arguments, readers), _competition_type(arguments, options, readers)
        if task.save:
            store.check_keys(options.by, SKETCH)
        elif len(readers) == 1 and isinstance(only := readers[0], CnfReader) and only.universe:
            task = replace(task, free=only.shrink())
        fallback = arguments.sketch == "auto" and task.sketch == "minimum" and not task.save
        fallback &= task.parameters.profile == "tight" and all(
            r.universe or r.empty for r in readers
        )
        try:
            outcome = job.run(
                replace(task, budget=_PATIENCE) if fallback else task, readers, engine, scratch
            )
        except TooCostly:
            if not fallback:
                raise
            common.say("hashing these sets would be slow: sampling them instead")
            task = replace(task, sketch="sampling")
            outcome = job.run(task, readers, engine, scratch)
        if outcome.table is None:
            outcome.table = _nothing(task, readers, options, outcome.scratch)
        _finish(arguments, outcome, readers, kind)


def _competition_type(
    arguments: Namespace, options: ReadOptions, readers: Sequence[Reader]
) -> str | None:
    universe = readers[0].universe
    if not arguments.competition:
        return None
    if (
        not isinstance(universe, Bits)
        or options.by
        or options.windows
        or isinstance(readers[0], IpReader)
        or arguments.json
    ):
        raise F0Error(
            "--competition prints one count of models: it goes with neither keys nor --json"
        )
    projected = isinstance(readers[0], CnfReader) and readers[0].formula.projection
    return "pmc" if projected else "mc" if universe.weights is None else "wmc"


def _nothing(
    task: Task, readers: Sequence[Reader], options: ReadOptions, scratch: Scratch
) -> pa.Table:
    """The result of no rows: 0, or no keys. An IP list then counts as IPv4."""
    names = [*options.by, *((START, END) if options.windows else ())]
    rows = 0 if names else 1
    keys = dict.fromkeys(names, pa.nulls(0))
    if isinstance(readers[0], IpReader):
        keys["family"] = pa.repeat("ipv4", rows)
    universe = readers[0].universe
    column = Column(
        replace(task, sketch=task.sketch.replace("sampling", "minimum")).spec(
            universe if isinstance(universe, Bits) else None
        ),
        rows,
    )
    stored = pa.array(list(codec.encode(column)) if rows else [], pa.large_binary())
    scratch.put_table("sketches", "none", results.with_keys(keys, {SKETCH: stored}))
    return results.with_keys(
        keys, results.of_column(column) | results.settings(task.sketch, task.parameters, rows)
    )


def _finish(
    arguments: Namespace,
    outcome: job.Outcome,
    readers: Sequence[Reader],
    competition: str | None = None,
) -> None:
    assert outcome.table is not None
    common.report(outcome, arguments)
    if arguments.save:
        keys = pa.schema((name, key.type) for name, key in results.keys_of(outcome.table).items())
        ranges = any(reader.ranges for reader in readers)
        store.save(arguments.save, keys, store.parts(outcome.scratch), outcome.names, ranges)
    if competition:
        sys.stdout.writelines(output.competition(outcome.table, competition))
    common.present(outcome.table, arguments, quiet=bool(competition))


def distribute(arguments: Namespace) -> None:
    with _setting(arguments) as (files, options, engine, scratch):
        readers = _readers(
            files, replace(options, by=[] if arguments.sites else ["file"]), apart=False
        )
        universe = next((reader.universe for reader in readers if not reader.empty), None)
        if not isinstance(universe, Bits) or any(
            isinstance(r, IpReader) or r.has_cnf for r in readers
        ):
            raise F0Error("distributed counting takes DNF, XOR systems, BED or integer ranges")
        task = _task(arguments, readers)
        short = task.sketch == "bucketing" and not arguments.whole_sketches
        parameters = replace(task.parameters, universe=universe)
        protocol = Protocol(
            codec.method_named(task.sketch), parameters, arguments.sites or len(files), short
        )
        task = replace(
            task,
            parameters=protocol.spec.parameters,
            save=True,
            protocol=protocol,
            deal=bool(arguments.sites),
        )
        outcome = job.run(task, readers, engine, scratch)
        common.report(outcome, arguments)
        answer = protocol.coordinate(
            [m for part in store.parts(outcome.scratch) for m in part[SKETCH].to_pylist()]
        )
        values = results.of_estimates([answer.estimate]) | results.settings(
            task.sketch, parameters, 1
        )
        common.present(
            pa.table(values | {"sites": [answer.sites], "bytes_sent": [answer.bytes_sent]}),
            arguments,
        )


def merge(arguments: Namespace, theta: dict[str, Any] | None = None) -> None:
    if arguments.total and (arguments.by or arguments.window):
        raise F0Error("--total gives one row, so it goes with neither --by nor --window")
    with _setting(arguments, may_replace=theta is None) as (files, options, engine, scratch):
        readers = [
            ThetaReader(file, options, theta) if theta else StoredReader(file, options)
            for file in files
        ]
        first = readers[0]
        for reader in readers:
            if not (arguments.total or options.by) and set(reader.key_names) != set(
                first.key_names
            ):
                raise IncompatibleSketches(
                    f"{first.file.name} has the keys {first.key_names} and {reader.file.name} has "
                    f"{reader.key_names}: choose with --by or --total"
                )
            reader.keep([] if arguments.total else list(options.by) or first.key_names)
        task = Task(save=bool(arguments.save))
        outcome = job.run(task, readers, engine, scratch)
        if outcome.table is None:
            outcome.table = _nothing(
                task, readers, replace(options, by=first.kept), outcome.scratch
            )
        _finish(arguments, outcome, readers)


def import_theta(arguments: Namespace) -> None:
    settings = {
        name: getattr(arguments, name) for name in ("epsilon", "delta", "seed", "value_kind")
    }
    merge(arguments, settings)
