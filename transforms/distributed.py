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
    """Count a union of sets that lie at several sites, and report the bytes that they send.

    This is the paper's distributed protocol, in which each site sends one message. It takes (site,
    set) pairs, and emits one `DistributedCount`. What `ReadSets` emits without keys is dealt out to
    the sites, set by set.

    Args:
        universe: The `Bits` that the sets lie in.
        sites: The most sites that there may be.
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        sketch: The kind of sketch that each site makes.
        short: Whether to send the paper's short message instead of the whole sketch. It is the
            default for Bucketing, and no other sketch has one.
        profile: "tight" for the smallest proven sizes, or "paper" for those of the paper.
        family: The hash functions of the "paper" profile.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.sketches import Bits, Range
        >>> from f0beam.transforms import CountDistributed
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     sets = pipeline | beam.Create([("a", Range(1, 5)), ("b", Range(4, 9))])
        ...     answer = sets | CountDistributed(Bits(8), sites=2)
        ...     _ = answer | beam.Map(lambda count: print(count.estimate.value))
        9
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
