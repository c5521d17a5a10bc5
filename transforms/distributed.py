"""The paper's distributed counting as a Beam transform."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam
import numpy as np

from f0beam.sketches import Bits
from f0beam.sketches.counting.distributed import DistributedCount, Protocol
from f0beam.sketches.parameters import Family, Hashing, Parameters, Profile
from f0beam.sketches.rows import RowBatch, SetRows
from f0beam.sketches.table import Recipe
from f0beam.transforms.base import combine_globally, display
from f0beam.transforms.combiners import combine_fn
from f0beam.transforms.grain import Mark, marked
from f0beam.transforms.keys import checked_pair, pair_type
from f0beam.transforms.sets import ExpandToDnf, FindMin


def _deal(rows: Any, sites: int) -> Iterator[tuple[Any, Any]]:
    """A batch without a key is shared out. Anything else names its site."""
    if not isinstance(rows, RowBatch):
        yield checked_pair(rows)
        return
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
        sketch: Hashing = "bucketing",
        short: bool | None = None,
        profile: Profile = "tight",
        family: Family | None = None,
    ) -> None:
        super().__init__()
        parameters = Parameters(epsilon, delta, seed, universe, profile, family)
        short = sketch == "bucketing" if short is None else short
        self._protocol = Protocol(sketch, parameters, sites, short)
        self._recipe = Recipe.of(self._protocol.algorithm)

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        own: dict[str, Any] = {**vars(self._recipe.parameters), "sketch": self._recipe.sketch}
        deal = beam.FlatMap(_deal, self._protocol.sites).with_output_types(pair_type(Any))
        counted = (
            pairs
            | "Deal" >> deal
            | ExpandToDnf(own["universe"], limit=0)
            | FindMin(per_key=True, **own)
            | "Sites" >> beam.CombinePerKey(combine_fn(self._recipe, "sketch"))
            | beam.Values()
            | "Send" >> beam.Map(self._protocol.message)
            | "Receive" >> combine_globally(beam.combiners.ToListCombineFn(), pairs)
            | "Coordinate" >> beam.Map(self._protocol.coordinate).with_input_types(Any)
        )
        return marked(counted, Mark())

    def display_data(self) -> dict[str, Any]:
        protocol = self._protocol
        return {**display(protocol.sketch, protocol.parameters), "sites": protocol.sites}
