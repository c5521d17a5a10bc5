"""One run of the pipeline over some files, and what comes back from it."""

import collections
import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from f0beam.pipelines import results, workers
from f0beam.pipelines.engine import Engine
from f0beam.pipelines.progress import Progress
from f0beam.pipelines.readers import open_reader
from f0beam.pipelines.readers.base import NeedsCare, Reader, Span, Unreadable
from f0beam.pipelines.scratch import Scratch
from f0beam.sketches import errors
from f0beam.sketches.keys import KeyIndex, concatenate
from f0beam.transforms.sampling import SHARDS, SampleUnions
from f0beam.transforms.tables import SketchTables


@dataclass
class Outcome:
    """`table` has a row for each key, sorted. The sketches and the bad rows stay in `scratch`."""

    table: pa.Table | None
    scratch: Scratch
    splits: list[tuple[Reader, Span]]
    nulls: int
    bad: int
    names: list[str]
    warnings: list[str]

    def bad_rows(self) -> Iterator[tuple[Reader, Unreadable]]:
        """In the order of the files, with their true line numbers."""
        numbers = sorted(map(int, self.scratch.sizes("bad")))
        for reader, own in itertools.groupby(numbers, lambda number: self.splits[number][0]):
            chosen = list(own)
            firsts = reader.lines_before([self.splits[number][1] for number in chosen])
            for number, first in zip(chosen, firsts, strict=True):
                with self.scratch.open("bad", number) as stream:
                    for line, *rest in map(json.loads, stream):
                        yield reader, Unreadable(first + line, *rest)


def run(task: workers.Task, readers: Sequence[Reader], engine: Engine, folder: Scratch) -> Outcome:
    readers = list(readers)
    while True:
        searches = [
            task.spec(r.universe).searches if r.has_cnf and not r.empty else 1 for r in readers
        ]
        splits = [
            (r, span) for r, count in zip(readers, searches, strict=True) for span in r.spans(count)
        ]
        scratch = folder.child()
        _execute(task, splits, engine, scratch)
        failed = sorted(scratch.sizes("error"), key=lambda name: int(name.partition("_")[0]))
        if not failed:
            return _collect(readers, splits, scratch)
        number, (kind, *arguments) = (
            int(failed[0].partition("_")[0]),
            scratch.get("error", failed[0]),
        )
        if kind == "Timeout":
            raise engine.timed_out()
        if kind not in (NeedsCare.__name__, Unreadable.__name__):
            raise getattr(errors, kind)(*arguments)
        reader, span = splits[number]
        if kind == Unreadable.__name__:
            fault = Unreadable(*arguments)
            raise reader.fail(fault.describe(), reader.lines_before([span])[0] + fault.line)
        # Files of one batch tend to be alike, so the later ones of its format get the same care.
        for place in range(readers.index(reader), len(readers)):
            if type(readers[place]) is type(reader):
                readers[place] = open_reader(readers[place].file, reader.options, careful=True)


def _execute(
    task: workers.Task, splits: list[tuple[Reader, Span]], engine: Engine, scratch: Scratch
) -> None:
    def by_hashing(pipeline: beam.Pipeline) -> Any:
        source = workers.Hashing(task, splits, scratch)
        numbers = pipeline | "Splits" >> beam.Create(range(len(splits)))
        shards = numbers | SketchTables(source, 4 * engine.workers if engine.embedded else 64)
        return shards | "Write" >> beam.MapTuple(source.write).with_input_types(Any)

    def by_sampling(pipeline: beam.Pipeline) -> Any:
        source = workers.Sampling(task, splits, scratch)
        shards = [(number * SHARDS // len(splits), number) for number in range(len(splits))]
        estimates = pipeline | "Splits" >> beam.Create(shards) | SampleUnions(source)
        return estimates | "Write" >> beam.Map(source.write).with_input_types(Any)

    if not splits:
        return
    progress = Progress(scratch, len(splits))
    # Keys with a few sets each are searched after the shuffle: work for all, even from one split.
    late = any(reader.universe is not None and reader.options.by for reader, _ in splits)
    tasks = max(len(splits), engine.workers if late and engine.embedded else 1)
    try:
        engine.run(by_sampling if task.sketch == "sampling" else by_hashing, tasks, progress.show)
    except (KeyboardInterrupt, errors.Timeout):
        scratch.put("error", f"{workers.STOP}_", [])
        raise
    finally:
        progress.close()


def _collect(
    readers: Sequence[Reader], splits: list[tuple[Reader, Span]], scratch: Scratch
) -> Outcome:
    if len(scratch.sizes("done")) < len(splits):
        raise errors.F0Error(
            "the workers' results are not here: give a --temp_location that all share"
        )
    rows: collections.Counter[Reader] = collections.Counter()
    nulls, bad, names = 0, 0, set()
    for number, (reader, _) in enumerate(splits):
        report = scratch.get("done", number)
        rows[reader] += report[0]
        nulls, bad = nulls + report[1], bad + report[2]
        names.update(report[3])
    parts = [scratch.get_table("results", name) for name in scratch.sizes("results")]
    table = _one_universe_a_key(results.by_key(concatenate(parts))) if parts else None
    warnings = [warning for reader in readers for warning in reader.verify(rows[reader])]
    return Outcome(table, scratch, splits, nulls, bad, sorted(names), warnings)


def _one_universe_a_key(table: pa.Table) -> pa.Table:
    """Sketches of two universes never meet on a worker, so a key that has both shows up twice."""
    keys = results.keys_of(table)
    groups = KeyIndex().number(keys) if keys else np.zeros(len(table))
    if len(twice := np.flatnonzero(groups[1:] == groups[:-1])):
        a, b = table["universe"][twice[0] : twice[0] + 2].to_pylist()
        why = " (in their weights or variables)" if a == b else ""
        advice = ": keep them apart with --by family" if "ipv4" in a + b and "ipv6" in a + b else ""
        raise errors.IncompatibleSketches(
            f"the sketches differ in universe: {a} and {b}{why}{advice}"
        )
    return table.drop_columns("universe")
