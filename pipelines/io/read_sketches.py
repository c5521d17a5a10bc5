"""ReadSketches: stored sketches, as they are or rolled up."""

from collections.abc import Iterator, Mapping
from typing import Any

import apache_beam as beam
import pyarrow as pa

from f0beam.pipelines.io.read import ReadFiles, taking_any_option
from f0beam.pipelines.io.source import Source
from f0beam.pipelines.sources.paths import Paths
from f0beam.sketches import Sketch
from f0beam.sketches.frames import Names
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.sketch import sketch_of
from f0beam.sketches.state.array import SketchArray
from f0beam.sketches.state.keys import key_values
from f0beam.sketches.storage import codec
from f0beam.sketches.table import SketchTable
from f0beam.transforms.bulk import merged_tables, pairs_of
from f0beam.transforms.grain import Mark, marked
from f0beam.transforms.keys import pair_type


def _is_pane(batch: KeyedBatch) -> bool:
    return batch.rows.hints.pane


def _as_stored(batch: KeyedBatch) -> Iterator[Any]:
    if _is_pane(batch):
        return
    run = batch.rows.values
    keys = key_values(pa.table(batch.keys)) if batch.keys else None
    for row, data in enumerate(run.stored):
        with batch.rows.blamed():
            array = SketchArray(run.algorithm)
            codec.decode(array, run._replace(stored=[data]), None)
        yield sketch_of(array) if keys is None else (keys[row], sketch_of(array))


def _as_merged(table: SketchTable) -> Iterator[Any]:
    if table.keys.num_columns:
        yield from pairs_of(table)
    else:
        yield sketch_of(table.sketches).copy()


class ReadSketches(ReadFiles):
    """Read the sketches that `WriteSketches` or `f0 count --save` stored, and roll them up.

    It emits (key, `Sketch`) pairs, or plain sketches if there is no key. A key of several columns
    is a tuple. With `by`, `total` or `window` the sketches are merged, so each key comes once.
    So are the panes that `WriteSketches` put in a folder. Any other stored sketch is emitted as it
    is: if several files may hold one key, follow with `MergeSketches`. With `bulk=True`, the next
    step does the merging.

    Args:
        path: A file, a glob or a folder, or a list of them, on any of Beam's file systems.
        by: The stored keys to keep. The sketches that then share a key are merged.
        total: Merge all the sketches into one, which has no key.
        where: A condition on a key, such as "country=NO", or several that must all hold.
        filter: A condition in SQL, such as "country IN ('NO', 'SE')", or several that must all
            hold.
        define: Adds a column for other arguments to use, as "mail=lower(address)" does; or
            several, as a list or a mapping of names to SQL.
        no_pruning: Also read the folders and row groups that cannot meet the conditions.
        window: The length of the windows to roll the stored ones up to, such as "1w" or "1mo".
        every: How often a window starts, if windows are to overlap.
        week_start: The first day of a week. The default is "monday".
        timezone: The zone of windows, and of times that name none, such as "Europe/Oslo". The
            default is UTC.
        time: For sketches without windows, the key of dates or times that `window` divides.
        time_format: How times are written: a `strptime` pattern, "excel", or the unit of a number
            ("s", "ms", "us" or "ns").
        type: Converts keys, as {"day": "date"} does.
        null: A text that stands for a missing value, such as "NA", or several.
        column: The column that holds the sketches, if several could.
        epsilon: Sketches with a smaller epsilon are coarsened to this one.
        theta: Read Apache DataSketches' theta sketches, with these arguments of
            `Minimum.from_theta`. An empty dict takes its defaults.
        memory_limit: Bytes of memory. Over 1 GiB, it lets highly compressed files decode to more.
        split_bytes: How much of a file one worker reads at a time. The default is 32 MiB.
        deadline: A `time.time()` after which reading raises `Timeout`.
        bulk: Emit tables of many keys, which is far faster for thousands of keys.

    Example:
        >>> import apache_beam as beam
        >>> from f0beam.pipelines import ReadSketches, count
        >>> from f0beam.transforms import ExtractEstimates
        >>> daily = {"column": "user", "time": "time", "window": "1d"}
        >>> _ = count("examples/orders.csv", **daily, save="days.parquet")
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     weeks = pipeline | ReadSketches("days.parquet", window="1w")
        ...     _ = weeks | ExtractEstimates.PerKey() | beam.Values() | beam.Map(print)
        Estimate(4, exact)
    """

    _holds = "Sketches"

    @taking_any_option
    def __init__(
        self,
        path: Paths | Source,
        *,
        by: Names | None = None,
        total: bool = False,
        where: Names | None = None,
        filter: Names | None = None,
        define: Names | Mapping[str, str] | None = None,
        no_pruning: bool = False,
        window: str | None = None,
        every: str | None = None,
        week_start: str | None = None,
        timezone: str | None = None,
        time: str | None = None,
        time_format: str | None = None,
        type: Names | Mapping[str, str] | None = None,
        null: Names | None = None,
        column: str | None = None,
        epsilon: float | None = None,
        theta: Mapping[str, Any] | None = None,
        memory_limit: int | None = None,
        split_bytes: int | None = None,
        deadline: float | None = None,
        bulk: bool = False,
    ) -> None:
        super().__init__(locals())

    @property
    def _rolls_up(self) -> bool:
        request = self._source.request
        return bool(request.selection.by or request.selection.total or request.windowing.windows)

    def _in_bulk(self, batches: beam.PCollection) -> beam.PCollection:
        return marked(batches, Mark(bulk=True, partial=self._rolls_up))

    def _by_key(self, batches: beam.PCollection) -> beam.PCollection:
        if not self._rolls_up:
            stored = batches | "ByKey" >> beam.FlatMap(_as_stored).with_output_types(Any)
            panes = merged_tables(batches | "Panes" >> beam.Filter(_is_pane))
            windows = panes | "Windows" >> beam.FlatMap(_as_merged).with_output_types(Any)
            return marked((stored, windows) | "Either" >> beam.Flatten(), Mark())
        element = Sketch if self._source.request.selection.total else pair_type(Sketch)
        unpack = beam.FlatMap(_as_merged).with_output_types(element)
        return marked(merged_tables(batches) | "ByKey" >> unpack, Mark(merged=True))
