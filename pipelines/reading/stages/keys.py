"""`--by`: the key columns of a batch."""

from dataclasses import dataclass

import pyarrow as pa

from f0beam.pipelines.columns import cells, convert
from f0beam.pipelines.formats.batch import Batch
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.storage.codec import StoredRun


@dataclass(frozen=True)
class Key:
    """The key `name` comes from the batch's `column`, which has the `--type` `kind`."""

    name: str
    column: str
    kind: str | None = None


def keys_of(batch: Batch, keys: tuple[Key, ...]) -> dict[str, pa.Array]:
    found = {}
    for key in keys:
        values = convert.as_key(batch.columns[key.column], key.kind)
        remarks = batch.remarks.get(key.column)
        if remarks and remarks.zoneless and not key.kind and pa.types.is_timestamp(values.type):
            values = values.cast(pa.timestamp(values.type.unit))
        found[key.name] = values
    return found


def with_shared_keys(batch: KeyedBatch) -> KeyedBatch:
    """Where all rows have one key, it is given once, and is then not looked up for each. Stored
    sketches keep theirs, since they may be written out again as they are."""
    if isinstance(batch.rows.values, StoredRun):
        return batch
    if not batch.keys or not all(map(cells.is_constant, batch.keys.values())):
        return batch
    return KeyedBatch({n: cells.decoded(key[:1]) for n, key in batch.keys.items()}, batch.rows)
