"""count_distinct: the distinct values of a frame's column, for each key."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

import numpy as np
import pyarrow as pa

from f0beam.sketches.errors import F0Error, warn
from f0beam.sketches.estimate import NUMBERS, Estimate, real, result_name
from f0beam.sketches.frames import KeyedRows, Names, frame_of, listed
from f0beam.sketches.kernels.jit import Ints
from f0beam.sketches.parameters import Family, HashingOrAuto, Output, Parameters, Profile
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.sketch import Sketch, merge_bytes
from f0beam.sketches.state.keys import KeyIndex, columns
from f0beam.sketches.storage import codec
from f0beam.sketches.table import Recipe, SketchTable

FrameT = TypeVar("FrameT")
_THREAD_ROWS = 1 << 19  # fewer are not worth a thread
_MOST_THREADS = 8  # each has a sketch of its own for every key


def count_distinct(
    frame: FrameT,
    column: Names,
    by: Names | None = None,
    *,
    epsilon: float = 0.05,
    delta: float = 0.05,
    seed: int = 0,
    sketch: HashingOrAuto = "auto",
    profile: Profile = "tight",
    family: Family | None = None,
    output: Output = "estimate",
) -> FrameT:
    """Count the distinct values in a column of a pandas, Polars or Arrow frame, for each key.

    Missing values are not counted; in pandas NaN is missing, and elsewhere it is a value. A missing
    key gets a row of its own. Large frames use up to 8 of the threads that `pyarrow.cpu_count()`
    allows. Beam is not needed.

    If the column holds the bytes of sketches, as the result of `output="sketch"` does, each key's
    sketches are merged. They then keep the parameters that they were made with.

    Args:
        frame: A pandas `DataFrame`, a Polars `DataFrame` or `LazyFrame`, or an Arrow `Table` or
            `RecordBatch`.
        column: The column whose values are counted. With several, their combinations are counted.
        by: The key column, or several. Without one, the result has one row.
        epsilon: The relative error. An estimate is within a factor 1 + epsilon of the true count.
        delta: The probability that an estimate is outside that factor.
        seed: Chooses the hash functions. Only sketches with the same seed merge.
        sketch: The kind of sketch. "auto" is Minimum, or Estimation for the compact profile.
        profile: "tight" for the smallest proven sizes, "compact" for the fewest stored bytes, or
            "paper" for the sizes and hash functions of the paper.
        family: The hash functions of the "paper" profile.
        output: "estimate" for the counts, or "sketch" for sketches that can be stored and merged.

    Returns:
        A frame of the same kind, with a row for each key, sorted by key with missing keys last.
        After the key columns come `estimate`, `lower` and `upper` (int64) and `exact` (boolean); or
        with `output="sketch"` the column `sketch`, of bytes. A key that has one of those names
        becomes `key_NAME`. Only stored sketches of sets can have a count that int64 does not hold,
        and the three numbers are then float64.

    Example:
        >>> import pandas as pd
        >>> from f0beam.sketches import count_distinct
        >>> visits = pd.DataFrame({"country": ["NO", "NO", "SE"], "user": ["ada", "bo", "ada"]})
        >>> count_distinct(visits, "user", by="country")
          country  estimate  lower  upper  exact
        0      NO         2      2      2   True
        1      SE         1      1      1   True
        >>> sketches = count_distinct(visits, "user", by="country", output="sketch")
        >>> count_distinct(sketches, "sketch")  # both countries together
           estimate  lower  upper  exact
        0         2      2      2   True
    """
    if output not in ("estimate", "sketch"):
        raise F0Error(f"the output is 'estimate' or 'sketch', not {output!r}")
    recipe = Recipe.named(sketch, Parameters(epsilon, delta, seed, None, profile, family))
    keys = list(dict.fromkeys(listed(by)))
    values = listed(column)
    if not values:
        raise F0Error("name the column whose values are to be counted")
    source = frame_of(frame, [*keys, *values])
    rows = KeyedRows(source, keys, values)
    if rows.holds_sketches():
        answers = _merged(rows, len(source), recipe, output)
    else:
        answers = _counted(rows, len(source), recipe, output)
    # The keys are taken from the frame itself, so that they keep their types.
    results = answers.values.column_names
    own = {result_name(name, results, keys): source.take(name, answers.rows) for name in keys}
    return source.build(own, answers.values)


@dataclass(frozen=True)
class _Answers:
    """Row i of `values` belongs to the key of the frame's row `rows[i]`."""

    rows: Ints
    values: pa.Table


class _Examples:
    """A row of the frame for each group."""

    def __init__(self) -> None:
        self.rows = np.empty(0, np.int64)

    def note(self, groups: Ints, first: int, count: int) -> None:
        """The frame's rows from `first` on are in these `groups`, of which there are `count`."""
        if count > len(self.rows):
            self.rows = np.append(self.rows, np.empty(count - len(self.rows), np.int64))
            self.rows[groups] = np.arange(first, first + len(groups))


@dataclass(frozen=True)
class _Partial:
    """What one thread made of its rows: the `shards` of its table, and a row for each key."""

    table: SketchTable
    shards: dict[int, SketchTable]
    rows: Ints


def _counted(rows: KeyedRows, size: int, recipe: Recipe, output: str) -> _Answers:
    """As on Beam: each thread sketches some rows, and then merges the sketches of some keys."""
    if rows.keys and not size:
        return _Answers(np.empty(0, np.int64), _values(SketchTable(recipe), output))
    threads = max(min(pa.cpu_count(), _MOST_THREADS, size // _THREAD_ROWS), 1)
    edges = np.linspace(0, size, threads + 1, dtype=np.int64).tolist()
    with ThreadPoolExecutor(threads) as pool:
        sketched = functools.partial(_partial, rows, recipe, threads)
        partials = list(pool.map(sketched, itertools.pairwise(edges)))
        finished = functools.partial(_shard_answers, partials, output)
        parts = list(itertools.chain.from_iterable(pool.map(finished, range(threads))))
    values = pa.concat_tables([values for _, values in parts])
    if not rows.keys:
        return _Answers(np.empty(0, np.int64), values)
    index = KeyIndex()
    for keys, _ in parts:
        index.number(columns(keys))
    examples = np.empty(index.count, np.int64)
    for partial in partials:
        examples[index.number(columns(partial.table.keys))] = partial.rows
    return _Answers(examples, values)


def _partial(rows: KeyedRows, recipe: Recipe, shards: int, span: tuple[int, int]) -> _Partial:
    table, examples = SketchTable(recipe), _Examples()
    for first, batch in rows.batches(*span):
        examples.note(table.add(batch), first, len(table))
    if not rows.keys:  # the one answer is wanted even if there are no rows
        table.groups({})
    return _Partial(table, dict(table.shards(shards)), examples.rows)


def _shard_answers(
    partials: Sequence[_Partial], output: str, number: int
) -> list[tuple[pa.Table, pa.Table]]:
    """The keys of one shard, with their answers."""
    shards = [partial.shards[number] for partial in partials if number in partial.shards]
    if not shards:
        return []
    table = shards[0]
    for other in shards[1:]:
        table.merge(other)
    for partial in partials:  # a key without values gets the column's kind, in any shard
        table.sketches.adopt(partial.table.sketches.algorithm, partial.table.sketches.kind)
    return [(part.keys, _values(part, output)) for part in table.finished(output == "sketch")]


def _values(table: SketchTable, output: str) -> pa.Table:
    if output == "sketch":
        return pa.table({"sketch": codec.encode_all(table.sketches).cast(pa.binary())})
    counts, others = table.estimates()
    numbers = {name: counts.copy() for name in NUMBERS}
    exact = counts >= 0
    for row, estimate in others.items():
        numbers["estimate"][row] = estimate.value
        numbers["lower"][row] = estimate.lower
        numbers["upper"][row] = estimate.upper
        exact[row] = estimate.exact
    return pa.table({**numbers, "exact": exact})


def _cells(batch: KeyedBatch) -> list[bytes | None]:
    values = batch.rows.values
    return values if isinstance(values, list) else values.to_pylist()


def _merged(rows: KeyedRows, size: int, recipe: Recipe, output: str) -> _Answers:
    index, examples = KeyIndex(), _Examples()
    stored: dict[int, list[bytes]] = {}
    for first, batch in rows.batches(0, size):
        cells = _cells(batch)
        groups = index.number(batch.keys) if batch.keys else np.zeros(len(cells), np.int64)
        examples.note(groups, first, max(index.count, 1))
        for group, cell in zip(groups.tolist(), cells, strict=True):
            if cell is not None:
                stored.setdefault(group, []).append(cell)
    unions = _unions(stored, len(examples.rows), recipe)
    if output == "sketch":
        data = [None if union is None else union.to_bytes() for union in unions]
        values = pa.table({"sketch": pa.array(data, pa.binary())})
    else:
        nothing = Estimate.exactly(0)
        values = _of_any_size([union.estimate() if union else nothing for union in unions])
    return _Answers(examples.rows, values)


def _unions(stored: dict[int, list[bytes]], count: int, asked: Recipe) -> Iterator[Sketch | None]:
    """Of each group, or None where all its cells are missing."""
    usual = {**vars(Parameters()), "sketch": "minimum"}
    given = {**vars(asked.parameters), "sketch": asked.sketch}
    chosen = {name: value for name, value in given.items() if value != usual[name]}
    for group in range(count):
        union = merge_bytes(stored[group]) if group in stored else None
        if union is not None:
            own = {**vars(union.parameters), "sketch": union.name}
            for name in [name for name, value in chosen.items() if value != own[name]]:
                warn(f"{name} does not apply: the column holds sketches, which are made already")
                del chosen[name]
        yield union


def _of_any_size(estimates: Sequence[Estimate]) -> pa.Table:
    """Sketches of sets may give a probability, or a count of any size."""
    rows = [(each.value, each.lower, each.upper) for each in estimates]
    numbers = list(itertools.chain.from_iterable(rows))
    if all(isinstance(number, int) and number < 2**63 for number in numbers):
        cells = np.array(rows, np.int64)
    elif all(isinstance(real(Fraction(number)), float) for number in numbers):
        cells = np.array(rows, np.float64)
    else:
        raise F0Error("an answer is outside the range of float64: get it with merge_bytes")
    exact = [each.exact for each in estimates]
    return pa.table({**dict(zip(NUMBERS, cells.T, strict=True)), "exact": exact})
