"""`f0 import`: a merge, of DataSketches' theta sketches."""

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.cli.commands import merge


def run(call: Invocation) -> None:
    merge.run(call, {name: call.flag(name) for name in ("epsilon", "delta", "seed", "value_kind")})
