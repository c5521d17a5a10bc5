"""Sketches for many keys at once: whole batches in, shards of a `SketchTable` out."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa
from xxhash import xxh3_64_intdigest

from f0beam.sketches.parameters import Spec
from f0beam.sketches.table import Piece, Shard, SketchTable, Stored
from f0beam.transforms.accumulator import count, count_work
from f0beam.transforms.bundles import GatherFn

Tables = dict[Any, SketchTable]  # by universe: sketches of two universes never meet


class Source:
    """Turns a pipeline's elements into pieces. Both methods run on the workers."""

    def spec(self, piece: Piece) -> Spec:
        """Of the sketches that this piece goes into."""
        raise NotImplementedError

    def feed(self, element: Any, take: Callable[[Piece], None]) -> None:
        """Hand each piece of the element to `take`."""
        raise NotImplementedError

    def guard(self, step: Callable[[], Any]) -> Any:
        """Run a step of the work. A source that reports errors by itself returns None for one."""
        return step()

    def tune(self, table: SketchTable) -> None:
        """Adjust a new table."""


class _SketchFn(GatherFn[Tables]):
    def __init__(self, source: Source, partitions: int) -> None:
        super().__init__()
        self._source, self._partitions = source, partitions

    def start(self) -> Tables:
        return {}

    def add(self, state: Tables, element: Any) -> bool:
        def take(piece: Piece) -> None:
            if piece.universe not in state:
                stored = isinstance(piece.values, Stored)
                spec = piece.values.header.spec if stored else self._source.spec(piece)
                state[piece.universe] = SketchTable(spec)
                self._source.tune(state[piece.universe])
            state[piece.universe].add(piece)

        self._source.feed(element, take)
        return False

    def emit(self, state: Tables) -> Iterator[tuple[tuple[int, int], Shard]]:
        while state:
            universe, table = state.popitem()
            # Dask groups by Python's hash, which for text differs between processes.
            name = xxh3_64_intdigest(universe.description.encode()) >> 1 if universe else 0
            shards: Callable[[], list[Any]] = functools.partial(
                list, table.shards(self._partitions)
            )
            for number, shard in self._source.guard(shards) or ():
                yield (name, number), shard
            count_work(table.column)


class _MergeFn(beam.CombineFn):
    """Shards wait in a list until several can be merged in one go."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source = source

    def create_accumulator(self) -> list[Shard]:
        return []

    def add_input(self, shards: list[Shard], shard: Shard) -> list[Shard]:
        shards.append(shard)
        return self.compact(shards) if len(shards) >= 8 else shards

    def merge_accumulators(self, accumulators: Iterable[list[Shard]]) -> list[Shard]:
        merged: list[Shard] = []
        for shards in accumulators:
            for shard in shards:
                merged = self.add_input(merged, shard)
        return merged

    def compact(self, shards: list[Shard]) -> list[Shard]:
        def merge() -> list[Shard]:
            table = SketchTable(shards[0].column.spec)
            for shard in shards:
                table.merge(shard)
            return [table.whole()]

        return (self._source.guard(merge) or []) if len(shards) > 1 else shards

    def extract_output(self, shards: list[Shard]) -> Shard | None:
        return next(iter(self.compact(shards)), None)


class SketchTables(beam.PTransform):
    """Elements → ((universe, partition), `Shard`), with each key in exactly one shard.

    This is FindMin and the CombineFn for batches: a worker keeps every key's bound from batch to
    batch, and no Python runs for a row or a key. It is one straight line of steps, and needs no
    combiner lifting, so it suits every runner.
    """

    def __init__(self, source: Source, partitions: int = 16) -> None:
        super().__init__()
        self._source, self._partitions = source, partitions

    def expand(self, elements: beam.PCollection) -> beam.PCollection:
        find_min = beam.ParDo(_SketchFn(self._source, self._partitions))
        partial = elements | "FindMin" >> find_min.with_output_types(tuple[tuple[int, int], Any])
        return partial | "Merge" >> beam.CombinePerKey(_MergeFn(self._source)).with_output_types(
            Any
        )


class ArrowSource(Source):
    """Arrow tables, record batches or data frames, whose columns are keys and values."""

    def __init__(self, spec: Spec, key: str | list[str], value: str | list[str]) -> None:
        self._spec, self._composite = spec, not isinstance(key, str)
        self._keys, self._values = ([c] if isinstance(c, str) else list(c) for c in (key, value))

    def spec(self, piece: Piece) -> Spec:
        return self._spec

    def feed(self, element: Any, take: Callable[[Piece], None]) -> None:
        for batch in pa.table(element).to_batches():
            count(rows=len(batch))
            take(
                Piece(
                    {name: batch[name] for name in self._keys},
                    batch.select(self._values),
                    self._spec.universe,
                )
            )

    def keys(self, shard: Shard) -> Iterable[Any]:
        """As Python's values: a tuple for a composite key."""
        columns = [column.to_pylist() for column in shard.keys.columns]
        return zip(*columns, strict=True) if self._composite else columns[0] if columns else ()
