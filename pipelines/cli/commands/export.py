"""`f0 export`."""

import tempfile
from collections.abc import Iterator
from typing import IO

import pyarrow as pa

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.cli.shelf import Shelf
from f0beam.pipelines.formats.stored import THETA
from f0beam.pipelines.io import sketch_file
from f0beam.sketches import F0Error, Minimum
from f0beam.sketches.rows import Hints
from f0beam.sketches.state.keys import columns
from f0beam.sketches.storage import theta

_TABLE_BYTES = 16 << 20


def run(call: Invocation) -> None:
    """The keys' types are known only after the last sketch, so the sketches wait in a file."""
    shelf, sizes = Shelf(call), []
    with tempfile.TemporaryFile(dir=call.folder) as waiting:
        for sketch in shelf:
            if not isinstance(sketch, Minimum):
                raise F0Error(f"only a Minimum sketch is a theta sketch, and this is {sketch.name}")
            sizes.append(waiting.write(sketch.to_theta(call.arguments.compressed)))
        if shelf.hints.wide:
            call.listener.warn(theta.WIDE_INTEGERS)
        keys = shelf.keys()
        sketch_file.check_keys(keys.column_names, THETA)
        schema = keys.schema.append(pa.field(THETA, pa.large_binary()))
        waiting.seek(0)
        contents = sketch_file.Contents(schema, _tables(keys, waiting, sizes), Hints())
        sketch_file.save(call.arguments.save, call.storage, contents)


def _tables(keys: pa.Table, waiting: IO[bytes], sizes: list[int]) -> Iterator[pa.Table]:
    first = 0
    while first < len(sizes):
        stored, total = list[bytes](), 0
        while total < _TABLE_BYTES and first + len(stored) < len(sizes):
            stored.append(waiting.read(sizes[first + len(stored)]))
            total += len(stored[-1])
        own = columns(keys.slice(first, len(stored)))
        yield pa.table({**own, THETA: pa.array(stored, pa.large_binary())})
        first += len(stored)
