"""`f0 sample`."""

import functools
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.cli.shelf import Shelf
from f0beam.pipelines.cli.terminal import present
from f0beam.pipelines.results import tables
from f0beam.sketches import Bits, F0Error, Field
from f0beam.sketches.sets.universe import name_codes
from f0beam.sketches.sketch import SampleSketch
from f0beam.sketches.state.keys import columns


def run(call: Invocation) -> None:
    shelf, wanted, owners, points, short = Shelf(call), call.arguments.n, [], [], False
    for row, sketch in enumerate(shelf):
        if not isinstance(sketch, SampleSketch):
            raise F0Error(
                "an Estimation sketch holds no members: sample a Minimum or Bucketing one"
            )
        members = sketch.sample(wanted)
        names = _by_code(shelf.hints.names)
        short |= len(members) < wanted and not sketch.estimate().exact
        assert sketch.universe is not None
        points += [_written(point, sketch.universe, names, shelf.hints.ranges) for point in members]
        owners += [row] * len(members)
    keys = {
        name: key.take(np.array(owners, np.int64)) for name, key in columns(shelf.keys()).items()
    }
    if short:
        call.listener.note(
            f"a sketch holds fewer than {wanted:,} members: a smaller epsilon keeps more"
        )
    present(
        call, tables.by_key([tables.with_keys(keys, {"sample": pa.array(points, pa.string())})])
    )


@functools.lru_cache(maxsize=1)
def _by_code(names: frozenset[str]) -> dict[int, str]:
    known = sorted(names)
    return dict(zip(name_codes(known).tolist(), known, strict=True)) if known else {}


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
