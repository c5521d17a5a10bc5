"""The paper's distributed counting as a Beam transform."""

from typing import Any

import apache_beam as beam

from f0beam.sketches import Bits
from f0beam.sketches.codec import method_named
from f0beam.sketches.counting.distributed import DistributedCount, Protocol
from f0beam.sketches.parameters import Parameters
from f0beam.transforms.base import combine_globally
from f0beam.transforms.combiners import combine_fn, display


@beam.typehints.with_input_types(tuple[Any, Any])
@beam.typehints.with_output_types(DistributedCount)
class CountDistributed(beam.PTransform):
    """(site, set) → one `DistributedCount`: each of at most `sites` sites sends one message.

    It takes a sketch's arguments. Bucketing sends the paper's short message, unless `short=False`.
    """

    def __init__(
        self,
        universe: Bits,
        sites: int,
        epsilon: float = 0.05,
        delta: float = 0.05,
        seed: int = 0,
        *,
        sketch: str = "bucketing",
        short: bool | None = None,
        profile: str = "tight",
        family: str | None = None,
    ) -> None:
        super().__init__()
        parameters = Parameters(epsilon, delta, seed, universe, profile, family)
        short = sketch == "bucketing" if short is None else short
        self._protocol = Protocol(method_named(sketch), parameters, sites, short)
        options = {"universe": universe, "profile": profile, "family": family, "output": "sketch"}
        self._fn = combine_fn(
            sketch, epsilon, self._protocol.spec.parameters.delta, seed, **options
        )

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        return (
            pairs
            | "Sites" >> beam.CombinePerKey(self._fn)
            | beam.Values()
            | "Send" >> beam.Map(self._protocol.message)
            | "Receive" >> combine_globally(beam.combiners.ToListCombineFn(), pairs)
            | "Coordinate" >> beam.Map(self._protocol.coordinate).with_input_types(Any)
        )

    def display_data(self) -> dict[str, Any]:
        protocol = self._protocol
        return {**display(protocol.method.name, protocol.parameters), "sites": protocol.sites}
