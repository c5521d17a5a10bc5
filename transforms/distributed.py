"""The paper's distributed counting as a Beam transform."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam
import numpy as np

from f0beam.sketches import Bits
from f0beam.sketches.counting.distributed import DistributedCount, Protocol
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.rows import RowBatch, SetRows
from f0beam.sketches.table import Recipe
from f0beam.transforms.base import combine_globally, display
from f0beam.transforms.combiners import combine_fn
from f0beam.transforms.keys import with_key_coder
from f0beam.transforms.sets import ExpandToDnf, FindMin


def _deal(rows: RowBatch, sites: int) -> Iterator[tuple[int, RowBatch]]:
    for site in range(sites):
        own = SetRows(batch.take(np.arange(site, len(batch), sites)) for batch in rows.values)
        yield site, replace(rows, values=own)


@beam.typehints.with_output_types(DistributedCount)
class CountDistributed(beam.PTransform):
    """(site, set) → one `DistributedCount`: each of at most `sites` sites sends one message.

    It takes a sketch's arguments. Bucketing sends the paper's short message, unless `short=False`.
    The batches of a `ReadSets` without keys are dealt out to the sites, set by set.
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
        self._protocol = Protocol(sketch, parameters, sites, short)
        self._recipe = Recipe.of(self._protocol.algorithm)

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        own = vars(self._recipe.parameters)
        if pairs.element_type is RowBatch:
            pairs = pairs | "Deal" >> beam.FlatMap(_deal, self._protocol.sites)
        return (
            with_key_coder(pairs)
            | ExpandToDnf(own["universe"], limit=0)
            | FindMin(sketch=self._recipe.sketch, per_key=True, **own)
            | "Sites" >> beam.CombinePerKey(combine_fn(self._recipe, "sketch"))
            | beam.Values()
            | "Send" >> beam.Map(self._protocol.message)
            | "Receive" >> combine_globally(beam.combiners.ToListCombineFn(), pairs)
            | "Coordinate" >> beam.Map(self._protocol.coordinate).with_input_types(Any)
        )

    def display_data(self) -> dict[str, Any]:
        protocol = self._protocol
        return {**display(protocol.sketch, protocol.parameters), "sites": protocol.sites}
