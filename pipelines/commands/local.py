"""The commands that need no pipeline: inspect, compare, sample, export and models."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines import results, store
from f0beam.pipelines.commands import common
from f0beam.pipelines.readers import open_reader
from f0beam.pipelines.readers.base import Log, ReadOptions, Unreadable
from f0beam.pipelines.readers.dimacs import CnfReader, DnfReader
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.stored import StoredReader
from f0beam.sketches import (
    Bits,
    Comparison,
    F0Error,
    Field,
    IncompatibleSketches,
    Minimum,
    Sketch,
    codec,
)
from f0beam.sketches import compare as compare_sketches
from f0beam.sketches.counting import counters
from f0beam.sketches.keys import KeyIndex, columns, concatenate
from f0beam.sketches.sketch import empty_like, merge_bytes
from f0beam.sketches.smallest import SmallestValues
from f0beam.sketches.universe import name_codes

COUNTERS = {
    "approxmc": counters.approx_mc,
    "approxmc2": counters.approx_mc2,
    "min": counters.approx_model_count_min,
    "est": counters.approx_model_count_est,
    "fm": counters.flajolet_martin,
}


class _Shelf:
    """The sketches of some files, one at a time, and afterwards their keys."""

    def __init__(self, files: Sequence[File]) -> None:
        self.readers = [StoredReader(file, ReadOptions()) for file in files]
        self.key_names = self.readers[0].key_names
        for reader in self.readers:
            if set(reader.key_names) != set(self.key_names):
                raise reader.fail(f"its keys are {reader.key_names}, not {self.key_names}")
        self.names = sorted({name for reader in self.readers for name in reader.names})
        self._keys: list[pa.Table] = []

    def __iter__(self) -> Iterator[Sketch]:
        for reader in self.readers:
            for keys, row, sketch in reader.sketches():
                if not row:
                    self._keys.append(pa.table({name: keys[name] for name in self.key_names}))
                yield sketch

    def keys(self) -> pa.Table:
        return concatenate(self._keys or [pa.table(dict.fromkeys(self.key_names, pa.nulls(0)))])


def _table(keys: pa.Table, rows: list[dict[str, Any]], estimates: dict[str, Any]) -> pa.Table:
    others = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    return results.by_key(results.with_keys(columns(keys), estimates | others))


def _settings(sketch: Sketch) -> dict[str, Any]:
    return {"sketch": sketch.name, "epsilon": sketch.epsilon, "delta": sketch.delta}


def inspect(arguments: Namespace) -> None:
    with common.inputs(arguments.files) as (files, _):
        common.check_outputs(arguments, files)
        shelf, rows, estimates = _Shelf(files), [], []
        for sketch in shelf:
            estimates.append(sketch.estimate())
            holds = repr(sketch.universe) if sketch.universe else sketch.value_kind or "elements"
            details = {"seed": sketch.seed, "profile": sketch.parameters.profile, "holds": holds}
            sizes = {"threshold": sketch.threshold, "repetitions": sketch.repetitions}
            stored = {"bytes": len(sketch.to_bytes()), "format": codec.VERSION}
            rows.append(_settings(sketch) | details | sizes | stored)
        common.present(_table(shelf.keys(), rows, results.of_estimates(estimates)), arguments)


def compare(arguments: Namespace) -> None:
    with common.inputs([arguments.a]) as (a, _), common.inputs([arguments.b]) as (b, _):
        common.check_outputs(arguments, a + b)
        shelves, index = (_Shelf(a), _Shelf(b)), KeyIndex()
        if set(shelves[0].key_names) != set(shelves[1].key_names):
            raise IncompatibleSketches(
                f"the keys differ: {shelves[0].key_names} and {shelves[1].key_names}; roll one "
                "side up first, with `f0 merge --by` or `--total`"
            )
        sides: dict[int, tuple[list[bytes], list[bytes]]] = {}
        for side, shelf in enumerate(shelves):
            stored = [sketch.to_bytes() for sketch in shelf]
            keys = columns(shelf.keys().select(shelves[0].key_names))
            for group, data in zip(
                index.number(keys).tolist() if keys else [0] * len(stored), stored, strict=True
            ):
                sides.setdefault(group, ([], []))[side].append(data)
    rows, comparisons = [], []
    for group in sorted(sides):
        first, second = (merge_bytes(stored) if stored else None for stored in sides[group])
        pair = [sketch or empty_like(first or second) for sketch in (first, second)]  # type: ignore[arg-type]
        comparisons.append(compare_sketches(*pair))
        rows.append(_settings(max(pair, key=lambda sketch: sketch.epsilon)))
    parts = {
        name: results.of_estimates([getattr(c, name) for c in comparisons])
        for name in Comparison._fields
    }
    if arguments.json or arguments.output:
        fields = (*results.NUMBERS, "exact")
        flat = {f"{name}.{field}": part[field] for name, part in parts.items() for field in fields}
        common.present(_table(index.table(), rows, flat), arguments)
        return
    blocks = [
        _table(index.table(), rows, {"part": [name] * len(rows)} | part)
        for name, part in parts.items()
    ]
    common.present(results.by_key(pa.concat_tables(blocks)), arguments)


def sample(arguments: Namespace) -> None:
    with common.inputs(arguments.files) as (files, _):
        common.check_outputs(arguments, files)
        shelf, owners, points, short = _Shelf(files), [], [], False
        names = (
            dict(zip(name_codes(shelf.names).tolist(), shelf.names, strict=True))
            if shelf.names
            else {}
        )
        numbers = any(reader.ranges for reader in shelf.readers)
        for row, sketch in enumerate(shelf):
            if not isinstance(sketch, SmallestValues):
                raise F0Error(
                    "an Estimation sketch holds no members: sample a Minimum or Bucketing one"
                )
            members = sketch.sample(arguments.n)
            short |= len(members) < arguments.n and not sketch.estimate().exact
            assert sketch.universe is not None
            points += [_written(point, sketch.universe, names, numbers) for point in members]
            owners += [row] * len(members)
        keys = {
            name: key.take(np.array(owners, np.int64))
            for name, key in columns(shelf.keys()).items()
        }
    if short:
        common.say(
            f"a sketch holds fewer than {arguments.n:,} members: a smaller epsilon keeps more"
        )
    common.present(
        results.by_key(results.with_keys(keys, {"sample": pa.array(points, pa.string())})),
        arguments,
    )


def _written(point: Any, universe: Bits, names: dict[int, str], numbers: bool) -> str:
    """An assignment as its literals, a base as NAME:POSITION from 0, and a tuple with commas."""
    if universe.fields == (Field("", universe.variables),) and not numbers:
        return " ".join(map(str, universe.assignment(point)))
    values = point if isinstance(point, tuple) else (point,)
    texts = [
        names.get(v, f"#{v:x}") if f.unit == "name" else str(v)
        for f, v in zip(universe.fields, values, strict=True)
    ]
    return (":" if universe.fields[0].unit == "name" else ",").join(texts)


def export(arguments: Namespace) -> None:
    with common.inputs(arguments.files) as (files, _):
        common.check_outputs(arguments, files)
        shelf, stored = _Shelf(files), []
        for sketch in shelf:
            if not isinstance(sketch, Minimum):
                raise F0Error(f"only a Minimum sketch is a theta sketch, and this is {sketch.name}")
            stored.append(sketch.to_theta(arguments.compressed))
        keys = shelf.keys()
        table = results.with_keys(columns(keys), {"theta": pa.array(stored, pa.large_binary())})
        store.save(arguments.save, keys.schema, [table], (), False, "theta")


def models(arguments: Namespace) -> None:
    with common.inputs([arguments.file]) as (files, folder):
        options = common.read_options(arguments, folder)
        reader = open_reader(files[0], options, careful=True)
        if len(files) > 1 or not isinstance(reader, CnfReader | DnfReader) or reader.empty:
            raise F0Error("a counter takes one DIMACS formula, CNF or DNF; `f0 count` takes unions")
        log = Log()
        try:
            formula = reader.formula if isinstance(reader, CnfReader) else reader.whole(log)
        except Unreadable as fault:
            raise reader.fail(fault.describe(), fault.line) from None
    for warning in reader.verify(log.rows):
        common.say(f"warning: {warning}")
    names = ("epsilon", "delta", "seed", "profile", "family", "timeout")
    given = {name: getattr(arguments, name) for name in names}
    assert isinstance(reader.universe, Bits)
    answer = COUNTERS[arguments.counter](formula, reader.universe, **given)
    rough = arguments.counter == "fm"  # a factor of 5, three times in five
    accuracy = {
        "epsilon": 4.0 if rough else arguments.epsilon,
        "delta": 0.4 if rough else arguments.delta,
    }
    row = {"counter": arguments.counter, **accuracy, "oracle_calls": answer.oracle_calls}
    common.present(_table(pa.table({}), [row], results.of_estimates([answer.estimate])), arguments)
