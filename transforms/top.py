"""TopKeys: the keys with the largest estimates, and whether their intervals settle that."""

import decimal
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.sketches import F0Error
from f0beam.sketches.estimate import GROUPING, IN_DOUBT, RANK
from f0beam.sketches.state.keys import KeyIndex, columns, concatenate, sort_order
from f0beam.sketches.subtotals import rolled_up
from f0beam.sketches.table import check_alike
from f0beam.transforms.base import Step, check_windows
from f0beam.transforms.bulk import as_results
from f0beam.transforms.results import ResultTable

_NONE = decimal.Decimal("-Infinity")


@dataclass(frozen=True)
class _Leaders:
    """The `best` rows of some results, largest first, and their `subtotals`. `rival` is the largest
    upper bound among the rows that are left out."""

    best: ResultTable
    subtotals: ResultTable
    rival: decimal.Decimal = _NONE


def _leaders(table: Any, count: int) -> _Leaders:
    if not isinstance(table, ResultTable) or "estimate" not in table.values.column_names:
        raise F0Error(
            "TopKeys takes the tables of estimates that come of a read with bulk=True; for pairs, "
            "use Beam's Top"
        )
    is_subtotal = np.zeros(len(table.values), bool)
    if GROUPING in table.values.column_names:
        is_subtotal = np.asarray(table.values[GROUPING]) > 0
    by_key = np.asarray(sort_order(table.keys), np.int64)
    rows = by_key[~is_subtotal[by_key]] if table.keys.num_columns else np.flatnonzero(~is_subtotal)
    rows = rows[np.argsort(_places(table.values["estimate"])[rows], kind="stable")]
    uppers = table.values["upper"].take(rows[count:]).unique().to_pylist()
    rival = max(map(decimal.Decimal, uppers), default=_NONE)
    return _Leaders(table.take(rows[:count]), table.take(np.flatnonzero(is_subtotal)), rival)


def _places(texts: pa.ChunkedArray) -> np.ndarray:
    """Each number's place among the distinct ones, from the largest. No float holds them all."""
    distinct = texts.unique().to_pylist()
    values = [decimal.Decimal(text) for text in distinct]
    places = {value: place for place, value in enumerate(sorted(set(values), reverse=True))}
    own = np.array([places[value] for value in values], np.int64)
    return np.asarray(own[np.asarray(pc.index_in(texts, pa.array(distinct, pa.string())))])


def _joined(tables: Sequence[ResultTable]) -> ResultTable:
    keys = concatenate([table.keys for table in tables])
    return ResultTable(keys, concatenate([table.values for table in tables]), tables[0].traits)


def _final(parts: Iterable[_Leaders], count: int) -> ResultTable:
    parts = list(parts)
    check_alike([part.best.traits for part in parts if part.best.traits])
    leaders = _leaders(_joined([part.best for part in parts]), count)
    rival = max(each.rival for each in (leaders, *parts))
    best = leaders.best
    doubts = [decimal.Decimal(lower) <= rival for lower in best.values["lower"].to_pylist()]
    subtotals = _above(best, _joined([part.subtotals for part in parts]))
    whole, others = _joined([best, subtotals]), [None] * len(subtotals.values)
    ranks = pa.array([*range(1, len(doubts) + 1), *others], pa.int64())
    values = whole.values.append_column(RANK, ranks)
    values = values.append_column(IN_DOUBT, pa.array([*doubts, *others], pa.bool_()))
    return ResultTable(whole.keys, values, whole.traits)


def _above(best: ResultTable, subtotals: ResultTable) -> ResultTable:
    """The subtotals that one of the best rows is a part of, and the grand total."""
    if not len(subtotals.values):
        return subtotals
    names, groupings = best.keys.column_names, np.asarray(subtotals.values[GROUPING])
    wanted = np.zeros(len(groupings), bool)
    for grouping in np.unique(groupings).tolist():
        rows = np.flatnonzero(groupings == grouping)
        shared = [name for name in names if name not in rolled_up(grouping, names)]
        if shared:
            index = KeyIndex()
            index.number(columns(best.keys.select(shared)))
            count = index.count
            rows = rows[index.number(columns(subtotals.keys.select(shared).take(rows))) < count]
        wanted[rows] = True
    return subtotals.take(np.flatnonzero(wanted))


def top_of(tables: Iterable[ResultTable], count: int) -> ResultTable:
    """What `TopKeys` makes of some results, at least one, that one process holds."""
    return _final([_leaders(table, count) for table in tables], count)


def _keyed_leaders(table: Any, count: int) -> tuple[int, _Leaders]:
    return 0, _leaders(table, count)


def _of_group(group: tuple[int, Iterable[_Leaders]], count: int) -> ResultTable:
    return _final(group[1], count)


class TopKeys(Step):
    """Keep the keys with the largest estimates, and say which of their places are in doubt.

    It takes the tables of results that `CountDistinct.PerKey`, `ExtractEstimates.PerKey` or
    `Subtotals` emit after a read with `bulk=True`. It emits one such table, largest first, and
    equal estimates in the order of their keys. Each row gets a `rank`, from 1, and is `in_doubt` if
    its lower bound is not above the upper bound of every key that is left out. The subtotals that
    the rows are a part of come after them, without a rank.

    Args:
        count: How many keys to keep.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.pipelines import ReadElements
        >>> from f0beam.transforms import CountDistinct, TopKeys
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     read = ReadElements("examples/visits.csv", column="user", by="country", bulk=True)
        ...     largest = pipeline | read | CountDistinct.PerKey() | TopKeys(2)
        ...     _ = largest | beam.Map(lambda table: print(table.keys["country"].to_pylist()))
        ['BR', 'DE']
    """

    def __init__(self, count: int) -> None:
        super().__init__()
        if isinstance(count, bool) or not isinstance(count, numbers.Integral) or count < 1:
            raise F0Error(f"the number of keys must be a positive integer, not {count!r}")
        self._count: int = int(count)

    def expand(self, results: beam.PCollection) -> beam.PCollection:
        check_windows(results, "ranking keys")
        each = beam.Map(_keyed_leaders, self._count).with_input_types(Any, Any)
        leaders = results | "Leaders" >> each.with_output_types(tuple[int, Any])
        final = beam.Map(_of_group, self._count).with_input_types(Any, Any)
        return as_results(leaders | beam.GroupByKey() | "Final" >> final.with_output_types(Any))

    def display_data(self) -> dict[str, Any]:
        return {"count": self._count}
