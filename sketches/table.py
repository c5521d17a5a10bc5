"""A sketch for each key of a table."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from f0beam.sketches import codec
from f0beam.sketches.column import Column
from f0beam.sketches.kernels.jit import Ints
from f0beam.sketches.keys import KeyIndex, Keys, columns
from f0beam.sketches.parameters import Spec
from f0beam.sketches.sets.batch import Batch
from f0beam.sketches.universe import Bits, Reals


class Piece(NamedTuple):
    """Rows on their way to the sketches of their keys.

    `values` has a row for each row of `keys`: it is anything that `Sketch.update` takes, `Sets`
    or `Stored`. Keys of one row serve every value.
    """

    keys: Keys
    values: Any
    universe: Bits | Reals | None = None


class Sets(list[Batch]):
    """Batches whose owners are rows of a piece."""


class Stored(NamedTuple):
    """Stored sketches that share a header."""

    header: codec.Header
    run: list[bytes]


class Shard(NamedTuple):
    """Sketches with their keys, as they travel between workers."""

    keys: pa.Table
    column: Column


class SketchTable:
    """Without key columns it has exactly one sketch."""

    def __init__(self, spec: Spec) -> None:
        self.column = Column(spec, 0)
        self._index = KeyIndex()

    def _groups(self, keys: Keys) -> Ints:
        groups = self._index.number(keys) if keys else np.zeros(1, np.int64)
        self.column.grow(self._index.count if keys else 1)
        return groups

    def add(self, piece: Piece) -> None:
        groups, values, column = self._groups(piece.keys), piece.values, self.column
        shared = len(groups) == 1
        if isinstance(values, Sets):
            owners = (np.full(len(b), groups[0]) if shared else groups[b.owner] for b in values)
            column.add_sets(
                [b.owned_by(o) for b, o in zip(values, owners, strict=True)], defer=column.size > 1
            )
        elif isinstance(values, Stored):
            codec.decode(column, *values, np.resize(groups, len(values.run)))
        elif column.size == 1:
            column.update(values)
        elif len(groups):
            column.update(values, np.broadcast_to(groups, 1 << 40) if shared else groups)

    def merge(self, shard: Shard) -> None:
        groups = self._groups(columns(shard.keys))
        self.column.merge(shard.column, groups[: shard.column.size])

    def whole(self) -> Shard:
        return Shard(self._index.table(), self.column)

    def shards(self, count: int) -> Iterator[tuple[int, Shard]]:
        """The sketches dealt out by key. Empty shards come too: they carry the spec and the kind
        of value, so that every worker refuses a mismatch, and settles on one epsilon."""
        keys = self._index.table()
        if not keys.num_columns:
            yield 0, self.whole()
            return
        place = self._index.fingerprints()[1] % np.uint64(count)
        for number in range(count):
            groups = np.flatnonzero(place == number)
            yield number, Shard(keys.take(groups), self.column.take(groups))
