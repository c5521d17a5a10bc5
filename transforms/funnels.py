"""Funnel: how many members pass each of some steps, key by key."""

import apache_beam as beam
import numpy as np
import pyarrow as pa

from f0beam.sketches import F0Error, funnel
from f0beam.sketches.funnels import steps_of
from f0beam.transforms import results
from f0beam.transforms.bulk import SHARDS
from f0beam.transforms.sides import Aligned, Question, SideBySide

_USAGE = (
    "write (first, second, ...) | Funnel(), with two or more collections of (key, sketch), or of "
    "tables"
)


def _of_table(aligned: Aligned) -> results.ResultTable:
    funnels = [list(steps_of(operands)) for operands in aligned.operands()]
    values = results.of_funnels(funnels, aligned.table)
    rows = np.arange(len(funnels)).repeat(aligned.rows.shape[1])
    values["in_all"] = aligned.on_every_side[rows]
    keys = aligned.keys.take(rows) if aligned.keys.num_columns else aligned.keys
    return results.ResultTable(keys, pa.table(values), aligned.table.traits)


class Funnel(SideBySide):
    """Estimate how many members pass each step of a funnel, key by key.

    A member passes a step if it is in that one and in every earlier one. The order in which it
    took the steps is ignored.

    Apply it to a tuple of two or more collections of (key, sketch) pairs. It emits each key with a
    list of `FunnelStep`s. A key that a step lacks is an empty set there, and one that it repeats is
    merged. From collections of tables it emits tables of results, with a row for each key and
    `step`, whose `in_all` says whether every step has the key. There the unions that
    `FindMin(sketch="auto")` keeps are intersected exactly.

    Args:
        label: The name of the step in the pipeline.
        shards: The number of groups that the keys are split into. A worker holds one at a time.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.pipelines import ReadElements
        >>> from f0beam.transforms import BuildSketches, Funnel
        >>> def users_who(event):
        ...     where = f"event={event}"
        ...     rows = ReadElements("examples/orders.csv", column="user", where=where, bulk=True)
        ...     return event >> (rows | BuildSketches.PerKey())
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     steps = (pipeline | users_who("view"), pipeline | users_who("buy")) | Funnel()
        ...     _ = steps | beam.Map(lambda table: print(table.values["estimate"].to_pylist()))
        ['3', '1']
    """

    def __init__(self, label: str | None = None, *, shards: int = SHARDS) -> None:
        super().__init__(label, shards, Question(funnel, _of_table, _USAGE))

    def expand(self, steps: tuple[beam.PCollection, ...]) -> beam.PCollection:
        if not isinstance(steps, tuple | list) or len(steps) < 2:
            raise F0Error(_USAGE)
        return self._of_sides({f"Step{number}": step for number, step in enumerate(steps, 1)})
