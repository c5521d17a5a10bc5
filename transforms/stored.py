"""Steps on sketches that exist already: `Sketch` objects, their bytes, or tables of them."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.trigger import DefaultTrigger

from f0beam.sketches import Estimate, Sketch, from_bytes
from f0beam.sketches.errors import warn
from f0beam.sketches.table import SketchTable
from f0beam.transforms.base import Step, Variants, check_windows, combine_globally
from f0beam.transforms.bulk import SHARDS, CombineTables, as_results, merged_tables
from f0beam.transforms.combiners import MergeCombineFn
from f0beam.transforms.grain import (
    Mark,
    by_grain,
    is_partial,
    mark_of,
    marked,
    marks_upstream,
    may_be_bulk,
)
from f0beam.transforms.keys import pair_type, with_key_coder
from f0beam.transforms.results import ResultTable, finished_results, of_table


def _estimate(stored: Sketch | bytes) -> Estimate:
    return (stored if isinstance(stored, Sketch) else from_bytes(stored)).estimate()


def _estimate_pair(pair: tuple[Any, Any]) -> tuple[Any, Estimate]:
    return pair[0], _estimate(pair[1])


def _merged_globally(sketches: beam.PCollection) -> beam.PCollection:
    merge = combine_globally(MergeCombineFn(), sketches, defaults=False)
    return marked(sketches | merge.with_output_types(Sketch), Mark(merged=True))


def _merged_pairs(pairs: beam.PCollection) -> beam.PCollection:
    fn = MergeCombineFn().with_input_types(Any).with_output_types(Sketch)
    return marked(with_key_coder(pairs) | beam.CombinePerKey(fn), Mark(merged=True))


class MergeSketches(Variants):
    """Merge sketches, or their bytes, into the sketch of their union.

    Use `MergeSketches.Globally` or `MergeSketches.PerKey`. Sketches that differ only in epsilon get
    the largest. Any other difference raises `IncompatibleSketches`.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.sketches import Minimum
        >>> from f0beam.transforms import ExtractEstimates, MergeSketches
        >>> monday, tuesday = Minimum(), Minimum()
        >>> monday.update(["ada", "bo"])
        >>> tuesday.update(["bo", "cy"])
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     stored = pipeline | beam.Create([monday.to_bytes(), tuesday.to_bytes()])
        ...     both = stored | MergeSketches.Globally()
        ...     _ = both | ExtractEstimates.Globally() | beam.Map(print)
        Estimate(3, exact)
    """

    @beam.typehints.with_output_types(Sketch)
    class Globally(Step):
        """Merge all the sketches of each window into one. An empty input gives none.

        Args:
            label: The name of the step in the pipeline.

        Example:
            >>> import apache_beam as beam
            >>> from f0beam.sketches import Minimum
            >>> from f0beam.transforms import MergeSketches
            >>> monday, tuesday = Minimum(), Minimum()
            >>> monday.update(["ada", "bo"])
            >>> tuesday.update(["bo", "cy"])
            >>> with beam.Pipeline("FnApiRunner") as pipeline:
            ...     sketches = pipeline | beam.Create([monday, tuesday])
            ...     _ = sketches | MergeSketches.Globally() | beam.Map(print)
            <Minimum of text, epsilon=0.05, delta=0.05, seed=0: Estimate(3, exact)>
        """

        def expand(self, sketches: beam.PCollection) -> beam.PCollection:
            return _merged_globally(sketches)

    class PerKey(Step):
        """Merge the sketches of each key, and emit (key, `Sketch`) pairs.

        It takes pairs of a key and a sketch or its bytes. From tables of sketches, it emits tables.

        Args:
            label: The name of the step in the pipeline.
            shards: The number of groups that the keys are split into. A worker holds one at a time.

        Example:
            >>> import apache_beam as beam
            >>> from f0beam.sketches import Minimum
            >>> from f0beam.transforms import MergeSketches
            >>> monday, tuesday = Minimum(), Minimum()
            >>> monday.update(["ada", "bo"])
            >>> tuesday.update(["bo", "cy"])
            >>> with beam.Pipeline("FnApiRunner") as pipeline:
            ...     sketches = pipeline | beam.Create([("NO", monday), ("NO", tuesday)])
            ...     _ = sketches | MergeSketches.PerKey() | beam.Map(print)
            ('NO', <Minimum of text, epsilon=0.05, delta=0.05, seed=0: Estimate(3, exact)>)
        """

        def __init__(self, label: str | None = None, *, shards: int = SHARDS) -> None:
            super().__init__(label)
            self._shards = shards

        def expand(self, pairs: beam.PCollection) -> beam.PCollection:
            check_windows(pairs)
            of_tables = functools.partial(merged_tables, shards=self._shards)
            return by_grain(pairs, of_tables, _merged_pairs)


def _results(table: SketchTable) -> Iterator[ResultTable]:
    for number, part in enumerate(table.finished(sketches=False)):
        part.name = f"{table.name}-{number}"
        yield of_table(part)


def _written_key(pair: Any) -> tuple[str, None]:
    return repr(pair[0]), None


def _no_key(_: Any) -> tuple[str, None]:
    return "", None


def _warn_if_several(group: tuple[str, Iterable[None]], variant: str) -> tuple[()]:
    if len(list(itertools.islice(group[1], 2))) > 1:
        what = "a key" if variant == "PerKey" else "the input"
        warn(
            f"{what} has several sketches, and ExtractEstimates.{variant} gives an estimate for "
            f"each: for that of their union, put MergeSketches.{variant} before it"
        )
    return ()


def _check_merged(sketches: beam.PCollection, variant: str) -> None:
    """Adds a branch that warns of unmerged sketches. It is left out where several for a key are
    usual, as with a trigger, and where grouping would never end or would change the windows."""
    mark, windowing = mark_of(sketches), sketches.windowing
    once = windowing.triggerfn == DefaultTrigger() and not windowing.windowfn.is_merging()
    if (mark and mark.merged) or not (sketches.is_bounded and once):
        return
    named = beam.Map(_written_key if variant == "PerKey" else _no_key).with_input_types(Any)
    groups = sketches | "Name" >> named | "Repeats" >> beam.GroupByKey()
    _ = groups | "Warn" >> beam.FlatMap(_warn_if_several, variant)


def _estimates_of_tables(tables: beam.PCollection) -> beam.PCollection:
    """To merge finished tables again would lose the exact answers that they know."""
    sources = [mark for mark in marks_upstream(tables) if mark.bulk]
    if len(sources) == 1 and sources[0].merged:
        return as_results(tables | "Results" >> beam.FlatMap(_results))
    return as_results(tables | CombineTables(MergeCombineFn(), finished_results, SHARDS))


def _estimates_of_pairs(pairs: beam.PCollection) -> beam.PCollection:
    if is_partial(pairs):
        pairs = _merged_pairs(pairs)
    _check_merged(pairs, "PerKey")
    estimate = beam.Map(_estimate_pair).with_output_types(pair_type(Estimate, pairs))
    return marked(pairs | "Estimates" >> estimate, Mark())


class ExtractEstimates(Variants):
    """Turn sketches, or their bytes, into estimates.

    Use `ExtractEstimates.Globally` or `ExtractEstimates.PerKey`. Each sketch gets its own estimate,
    so if a key may have several, put `MergeSketches` first; there is a warning otherwise. What
    comes straight from `FindMin` or from `ReadSketches(bulk=True)` is merged for you.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.transforms import BuildSketches, ExtractEstimates
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     sketch = pipeline | beam.Create([1, 2, 2]) | BuildSketches.Globally()
        ...     _ = sketch | ExtractEstimates.Globally() | beam.Map(print)
        Estimate(2, exact)
    """

    @beam.typehints.with_output_types(Estimate)
    class Globally(Step):
        """Emit the `Estimate` of each sketch that has no key.

        Args:
            label: The name of the step in the pipeline.

        Example:
            >>> import apache_beam as beam
            >>> from f0beam.sketches import Minimum
            >>> from f0beam.transforms import ExtractEstimates
            >>> users = Minimum()
            >>> users.update(["ada", "bo"])
            >>> with beam.Pipeline("FnApiRunner") as pipeline:
            ...     stored = pipeline | beam.Create([users.to_bytes()])
            ...     _ = stored | ExtractEstimates.Globally() | beam.Map(print)
            Estimate(2, exact)
        """

        def expand(self, sketches: beam.PCollection) -> beam.PCollection:
            if is_partial(sketches) or may_be_bulk(sketches):
                sketches = _merged_globally(sketches)
            _check_merged(sketches, "Globally")
            return marked(sketches | beam.Map(_estimate).with_input_types(Any), Mark())

    class PerKey(Step):
        """Turn (key, sketch) pairs into (key, `Estimate`) pairs.

        From tables of sketches, it emits tables of results.

        Args:
            label: The name of the step in the pipeline.

        Example:
            >>> import apache_beam as beam
            >>> from f0beam.sketches import Minimum
            >>> from f0beam.transforms import ExtractEstimates
            >>> users = Minimum()
            >>> users.update(["ada", "bo"])
            >>> with beam.Pipeline("FnApiRunner") as pipeline:
            ...     sketches = pipeline | beam.Create([("NO", users)])
            ...     _ = sketches | ExtractEstimates.PerKey() | beam.Map(print)
            ('NO', Estimate(2, exact))
        """

        def expand(self, pairs: beam.PCollection) -> beam.PCollection:
            return by_grain(pairs, _estimates_of_tables, _estimates_of_pairs)
