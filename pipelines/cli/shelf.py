"""Stored sketches one at a time, for the commands that need no pipeline."""

from collections.abc import Iterator

import pyarrow as pa

from f0beam.pipelines.cli.invocation import Invocation
from f0beam.pipelines.formats.stored import StoredReader
from f0beam.sketches import Sketch
from f0beam.sketches.rows import Hints
from f0beam.sketches.state.keys import concatenate


class Shelf:
    """Iterate over it first, and ask for the `keys` afterwards."""

    def __init__(self, call: Invocation) -> None:
        call.check_outputs(call.arguments.files)
        listing, options = call.listing(call.arguments.files), call.options(sketches=True)
        options = options.within(listing.folders)
        self._readers = [StoredReader(file, options) for file in listing.files]
        self._names, self.hints = self._readers[0].key_names, Hints()
        for reader in self._readers:
            if set(reader.key_names) != set(self._names):
                raise reader.fail(f"its keys are {reader.key_names}, not {self._names}")
            self.hints |= reader.hints
        self._keys: list[pa.Table] = []

    def __iter__(self) -> Iterator[Sketch]:
        for reader in self._readers:
            for keys, row, sketch in reader.sketches():
                if not row:
                    self._keys.append(pa.table({name: keys[name] for name in self._names}))
                yield sketch

    def keys(self) -> pa.Table:
        return concatenate(self._keys or [pa.table(dict.fromkeys(self._names, pa.nulls(0)))])
