"""What the workers of a job do. They report through the scratch folder, errors included, since a
runner would wrap an exception in its own noise, and retry it."""

import contextlib
import json
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines import results
from f0beam.pipelines.readers.base import Log, Reader, Span, Unreadable
from f0beam.pipelines.scratch import Scratch
from f0beam.sketches import Estimate, F0Error, codec
from f0beam.sketches.counting.distributed import Protocol
from f0beam.sketches.keys import KeyIndex, columns, concatenate
from f0beam.sketches.limits import MAX_SECONDS
from f0beam.sketches.parameters import Parameters, Spec
from f0beam.sketches.sketch import wrap
from f0beam.sketches.table import Piece, Sets, Shard, SketchTable
from f0beam.transforms.sampling import SetSource
from f0beam.transforms.tables import Source

STOP = -1  # as a split's number: before every other, so an error under it stops them all
_CHECK_EVERY = 0.25


@dataclass(frozen=True)
class Task:
    """What to make of the files. `free` variables double each count; a `protocol` turns the
    sketches into its messages, and deals the sets out to its sites if `deal`."""

    sketch: str = "minimum"
    parameters: Parameters = field(default_factory=Parameters)
    save: bool = False
    skip_bad_rows: bool = False
    budget: float = MAX_SECONDS
    free: int = 0
    protocol: Protocol | None = None
    deal: bool = False

    def spec(self, universe: Any) -> Spec:
        return Spec.of(codec.method_named(self.sketch), replace(self.parameters, universe=universe))


@dataclass
class _Reading:
    task: Task
    splits: list[tuple[Reader, Span]]
    scratch: Scratch
    _checked: float = 0.0
    _first_error: float = float("inf")

    def _report(self, number: int, error: F0Error) -> None:
        self._first_error = min(self._first_error, number)
        self.scratch.put(
            "error", f"{number}_{uuid.uuid4().hex}", [type(error).__name__, *error.args]
        )

    def guard(self, step: Callable[[], Any]) -> Any:
        try:
            return step()
        except F0Error as error:
            self._report(len(self.splits), error)
            return None

    def _stopped(self, number: int) -> bool:
        """Splits before one that failed go on, so that the first error is always the one shown."""
        if time.time() > self._checked + _CHECK_EVERY:
            self._checked = time.time()
            failed = (int(name.partition("_")[0]) for name in self.scratch.sizes("error"))
            self._first_error = min([self._first_error, *failed])
        return self._first_error < number

    def read(self, number: int, take: Callable[[Piece], None]) -> None:
        reader, span = self.splits[number]
        with contextlib.ExitStack() as stack:
            log = Log(self._bad_rows(number, stack) if self.task.skip_bad_rows else None)
            try:
                for piece in () if self._stopped(number) else reader.read(span, log):
                    take(piece)
                    if self._stopped(number):
                        return
            except F0Error as error:
                self._report(number, reader.explain(error))
                return
        self.scratch.put("done", number, [log.rows, log.nulls, log.bad, sorted(log.names)])

    def _bad_rows(self, number: int, stack: contextlib.ExitStack) -> Callable[[Unreadable], None]:
        streams: list[Any] = []

        def skip(fault: Unreadable) -> None:
            if not streams:
                streams.append(stack.enter_context(self.scratch.create("bad", number)))
            streams[0].write(json.dumps(fault.args).encode() + b"\n")

        return skip


class Hashing(_Reading, Source):
    def spec(self, piece: Piece) -> Spec:
        return self.task.spec(piece.universe)

    def tune(self, table: SketchTable) -> None:
        table.column.budget = self.task.budget

    def feed(self, element: int, take: Callable[[Piece], None]) -> None:
        self.read(element, (lambda piece: take(self._dealt(piece))) if self.task.deal else take)

    def _dealt(self, piece: Piece) -> Piece:
        assert self.task.protocol is not None
        sites = self.task.protocol.sites
        sets = Sets(batch.owned_by(np.arange(len(batch)) % sites) for batch in piece.values)
        return Piece({"site": pa.array(np.arange(sites))}, sets, piece.universe)

    def write(self, place: tuple[int, int], shard: Shard | None) -> None:
        if shard is not None and shard.column.size:
            self.guard(lambda: self._write("_".join(map(str, place)), shard))

    def _write(self, name: str, shard: Shard) -> None:
        task, first, parts = self.task, 0, []
        shard.column.budget = task.budget
        for column in shard.column.chunks():
            spec, keys = column.spec, columns(shard.keys.slice(first, column.size))
            values = results.of_column(column, task.free) | results.settings(
                spec.method.name, spec.parameters, column.size
            )
            values["universe"] = pa.repeat(repr(spec.universe or "elements"), column.size)
            parts.append(results.with_keys(keys, values))
            if task.save:
                stored = (
                    codec.encode(column)
                    if task.protocol is None
                    else _messages(task.protocol, column)
                )
                table = results.with_keys(
                    keys, {"sketch": pa.array(stored, pa.large_binary(), size=column.size)}
                )
                self.scratch.put_table("sketches", f"{name}_{first}", table)
            first += column.size
        self.scratch.put_table("results", name, pa.concat_tables(parts))


def _messages(protocol: Protocol, column: Any) -> Iterator[bytes]:
    return (protocol.message(wrap(column.take(np.array([site])))) for site in range(column.size))


@dataclass(frozen=True)
class _Key:
    fingerprint: tuple[int, ...]
    row: pa.Table = field(compare=False)


class Sampling(_Reading, SetSource):
    def feed(self, elements: Iterable[int], take: Callable[[Any, Parameters, Any], None]) -> None:
        def by_key(piece: Piece) -> None:
            parameters = replace(self.task.parameters, universe=piece.universe)
            if not piece.keys:
                take(_Key((), pa.table({})), parameters, list(piece.values))
                return
            index = KeyIndex()
            groups, table = index.number(piece.keys), index.table()
            owned = [b.owned_by(groups[b.owner % len(groups)]).by_owner() for b in piece.values]
            for group, fingerprint in enumerate(
                zip(*(half.tolist() for half in index.fingerprints()), strict=True)
            ):
                runs = (np.arange(*np.searchsorted(b.owner, (group, group + 1))) for b in owned)
                sets = [batch.take(run) for batch, run in zip(owned, runs, strict=True)]
                take(_Key(fingerprint, table.take([group])), parameters, sets)

        for number in sorted(elements):
            self.read(number, by_key)

    def write(self, estimates: list[tuple[_Key, Estimate]]) -> None:
        if estimates:
            keys = columns(concatenate([key.row for key, _ in estimates]))
            values = results.of_estimates([estimate for _, estimate in estimates])
            values |= results.settings("sampling", self.task.parameters, len(estimates))
            values["universe"] = pa.repeat("", len(estimates))
            self.scratch.put_table("results", "all", results.with_keys(keys, values))
