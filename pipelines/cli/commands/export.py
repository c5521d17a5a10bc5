"""`f0 export`."""

import pyarrow as pa

from f0beam.pipelines.cli.invocation import Invocation, say
from f0beam.pipelines.cli.shelf import Shelf
from f0beam.pipelines.formats.stored import THETA
from f0beam.pipelines.io import write
from f0beam.sketches import F0Error, Minimum
from f0beam.sketches.rows import Hints
from f0beam.sketches.state.keys import columns
from f0beam.sketches.storage import theta


def run(call: Invocation) -> None:
    shelf, stored = Shelf(call), []
    for sketch in shelf:
        if not isinstance(sketch, Minimum):
            raise F0Error(f"only a Minimum sketch is a theta sketch, and this is {sketch.name}")
        stored.append(sketch.to_theta(call.arguments.compressed))
    if shelf.hints.wide:
        say(f"warning: {theta.WIDE_INTEGERS}")
    keys = columns(shelf.keys())
    write.check_keys(keys, THETA)
    table = pa.table({**keys, THETA: pa.array(stored, pa.large_binary())})
    write.save(call.arguments.save, call.storage, table.schema, [table], Hints())
