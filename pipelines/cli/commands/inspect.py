"""`f0 inspect`."""

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.cli.shelf import Shelf
from f0beam.pipelines.cli.terminal import present
from f0beam.pipelines.results import tables
from f0beam.sketches.state.keys import columns
from f0beam.sketches.storage import codec
from f0beam.transforms import results


def run(call: Invocation) -> None:
    shelf, rows, estimates = Shelf(call), [], []
    for sketch in shelf:
        estimates.append(sketch.estimate())
        data = sketch.to_bytes()
        rows.append(
            {
                "sketch": sketch.name,
                "epsilon": sketch.epsilon,
                "delta": sketch.delta,
                "seed": sketch.seed,
                "profile": sketch.parameters.profile,
                "holds": repr(sketch.universe)
                if sketch.universe
                else sketch.value_kind or "elements",
                "threshold": sketch.threshold,
                "repetitions": sketch.repetitions,
                "bytes": len(data),
                "format": codec.version_of(data),
            }
        )
    values = {**results.of_estimates(estimates), **tables.of_rows(rows)}
    present(call, tables.by_key([tables.with_keys(columns(shelf.keys()), values)]))
