"""Stored sketches one at a time, for the commands that need no pipeline."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Log
from f0beam.pipelines.reading.opening import Opened
from f0beam.pipelines.reading.plan import bad_rows
from f0beam.pipelines.reading.request import Stored
from f0beam.pipelines.reading.stages.keys import keys_of
from f0beam.sketches import F0Error, Sketch
from f0beam.sketches.rows import Hints
from f0beam.sketches.state.keys import concatenate


class Shelf:
    """Iterate over it first, and ask for the `keys` afterwards. The `hints` are those so far."""

    def __init__(self, call: Invocation) -> None:
        call.check_outputs(call.arguments.files)
        request = replace(call.request(sketches=True), stored=Stored(listed=True))
        self._input = call.input(call.arguments.files, request)
        self._keys: list[pa.Table] = []
        self.hints = Hints()
        for warning in self._input.plan.notices:
            call.listener.warn(warning)

    def __iter__(self) -> Iterator[Sketch]:
        for opened in map(self._input.plan.open, self._input.files):
            try:
                yield from self._sketches(opened)
            except F0Error as error:
                raise opened.scan.explain(error, Span(0, None)) from None

    def _sketches(self, opened: Opened) -> Iterator[Sketch]:
        plan = self._input.plan
        for batch in plan.staged(opened, Span(0, None), Log()):
            if fault := next(bad_rows(batch), None):
                raise fault
            if len(batch):
                keys = keys_of(batch, plan.keys)
                self._keys.append(pa.table({n: cells.decoded(key) for n, key in keys.items()}))
                self.hints |= batch.hints
                yield from plan.sketches(batch)

    def keys(self) -> pa.Table:
        return concatenate(self._keys or [pa.schema(self._input.plan.output.keys).empty_table()])
