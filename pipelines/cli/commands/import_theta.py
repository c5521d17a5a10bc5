"""`f0 import`: a merge, of DataSketches' theta sketches."""

from f0beam.pipelines.cli.commands import merge
from f0beam.pipelines.cli.invocation import Invocation


def run(call: Invocation) -> None:
    merge.run(call, {name: call.flag(name) for name in ("epsilon", "delta", "seed", "value_kind")})
