"""CompareSketches: how two collections' unions overlap, key by key."""

import operator

import apache_beam as beam
import pyarrow as pa

from f0beam.sketches import Comparison, F0Error, Sketch, compare
from f0beam.sketches.algebra import Regions
from f0beam.transforms import results
from f0beam.transforms.bulk import SHARDS
from f0beam.transforms.sides import Aligned, Question, SideBySide

_USAGE = "write (a, b) | CompareSketches(), with two collections of (key, sketch), or two of tables"


def _of_sketches(sketches: list[Sketch]) -> Comparison:
    return compare(*sketches)


def _of_table(aligned: Aligned) -> results.ResultTable:
    comparisons, needs = [], []
    for operands in aligned.operands():
        regions = Regions(operands)
        comparisons.append(regions.comparison())
        needs.append(regions.needs_epsilon(operator.and_))
    values = results.of_comparisons(comparisons, needs, aligned.table)
    values["in_both"] = aligned.on_every_side
    return results.ResultTable(aligned.keys, pa.table(values), aligned.table.traits)


class CompareSketches(SideBySide):
    """Estimate how two collections of sketches overlap, key by key.

    Apply it to a tuple of two collections of (key, sketch) pairs. It emits (key, `Comparison`)
    pairs. A key that one side lacks is an empty set there, and one that it repeats is merged. From
    two collections of tables it emits tables of results, and the unions that
    `FindMin(sketch="auto")` keeps are compared exactly.

    Args:
        label: The name of the step in the pipeline.
        shards: The number of groups that the keys are split into. A worker holds one at a time.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.sketches import Minimum
        >>> from f0beam.transforms import CompareSketches
        >>> monday, tuesday = Minimum(), Minimum()
        >>> monday.update(["ada", "bo"])
        >>> tuesday.update(["bo", "cy"])
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     a = pipeline | "Monday" >> beam.Create([("NO", monday)])
        ...     b = pipeline | "Tuesday" >> beam.Create([("NO", tuesday)])
        ...     overlaps = (a, b) | CompareSketches()
        ...     _ = overlaps | beam.MapTuple(lambda key, parts: print(key, parts.intersection))
        NO Estimate(1, exact)
    """

    def __init__(self, label: str | None = None, *, shards: int = SHARDS) -> None:
        super().__init__(label, shards, Question(_of_sketches, _of_table, _USAGE))

    def expand(self, sides: tuple[beam.PCollection, beam.PCollection]) -> beam.PCollection:
        if not isinstance(sides, tuple | list) or len(sides) != 2:
            raise F0Error(_USAGE)
        return self._of_sides({"A": sides[0], "B": sides[1]})
