"""count_union: one call from values or sets to their answer."""

from typing import Any

from f0beam.sketches.errors import TooCostly, warn
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.fallback import for_sampling
from f0beam.sketches.limits import MAX_SECONDS, PATIENCE
from f0beam.sketches.parameters import AnySketch, Family, Parameters, Profile
from f0beam.sketches.rows import KeyedBatch, RowBatch
from f0beam.sketches.sampling.sampler import shard_sampler
from f0beam.sketches.sets.universe import Bits, Reals
from f0beam.sketches.table import Recipe, SketchTable


def count_union(
    values: Any,
    epsilon: float = 0.05,
    delta: float = 0.05,
    seed: int = 0,
    *,
    sketch: AnySketch = "auto",
    universe: Bits | Reals | None = None,
    profile: Profile = "tight",
    family: Family | None = None,
) -> Estimate:
    """Count the distinct values, or the members of a union of sets, in one call.

    Args:
        values: Anything that `Sketch.update` takes.
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        sketch: The kind of sketch. "auto" is exact where that is cheap. Otherwise it uses Minimum,
            or sampling where hashing would be slow.
        universe: The `Bits` or `Reals` that points and sets lie in, or None for plain values.
        profile: "tight" for the smallest proven sizes, "compact" for the fewest stored bytes, or
            "paper" for those of the paper.
        family: The hash functions of the "paper" profile.

    Example:
        >>> from f0beam.sketches import Bits, Range, count_union
        >>> count_union(["ada", "bo", "ada"])
        Estimate(2, exact)
        >>> count_union([Range(0, 99), Range(50, 10**6)], universe=Bits(32))
        Estimate(1000001, exact)
    """
    if isinstance(values, str | bytes):
        warn("count_union counts the characters of one text: for a file use f0beam.pipelines.count")
    parameters = Parameters(epsilon, delta, seed, universe, profile, family)
    if sketch == "sampling":
        return _sampled(values, parameters)
    # An iterator cannot be read a second time.
    instead = for_sampling(parameters) if sketch == "auto" and hasattr(values, "__len__") else None
    try:
        table = SketchTable(Recipe.named(sketch, parameters, PATIENCE if instead else MAX_SECONDS))
        table.add(KeyedBatch({}, RowBatch(values)))
        return table.estimate()
    except TooCostly:
        if instead is None:
            raise
    return _sampled(values, instead)


def _sampled(values: Any, parameters: Parameters) -> Estimate:
    sampler = shard_sampler(parameters, 0)
    sampler.update(values)
    return sampler.estimate()
