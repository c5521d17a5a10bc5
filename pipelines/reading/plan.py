"""A bound call: all that a worker needs to read any part of any of its files."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import pyarrow as pa

from f0beam.pipelines.formats.batch import SKETCHES, Batch
from f0beam.pipelines.formats.faults import Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Log, Scan
from f0beam.pipelines.reading import assembly
from f0beam.pipelines.reading.assembly import Stage
from f0beam.pipelines.reading.idle import Idle
from f0beam.pipelines.reading.opening import Opened, Opener
from f0beam.pipelines.reading.pruning import FileFilter
from f0beam.pipelines.reading.stages.keys import Key, keys_of, with_shared_keys
from f0beam.pipelines.reading.stages.preambles import after_line
from f0beam.pipelines.reading.stages.sketches import line_of
from f0beam.sketches import Bits, CorruptSketch, F0Error, Reals, Sketch, from_bytes
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.state.keys import Keys

Shape = Callable[[Batch, Keys], Iterator[KeyedBatch]]
Windower = Callable[[KeyedBatch], Iterator[KeyedBatch]]


@dataclass(frozen=True)
class Output:
    """What the plan's batches are, which is known even if there is none."""

    holds: str  # "elements", "sets", "formulas" (sets with a CNF among them) or "sketches"
    keys: Mapping[str, pa.DataType]  # in their order; of the null type where no file tells
    universe: Bits | Reals | None = None  # of a table's ranges; other sets have their file's
    family: str | None = None  # where addresses bring the key `family`: that of an empty result


@dataclass(frozen=True)
class ReadPlan:
    """A file is opened, its batches go through the `stages`, and the `shape` gives their rows to
    their `keys`, and those to their `windows`."""

    opener: Opener
    stages: tuple[Stage, ...]
    keys: tuple[Key, ...]
    shape: Shape
    windows: Windower | None
    output: Output
    files: FileFilter = field(default_factory=FileFilter)
    apart: bool = False  # whether the files differ so that each is bound by itself
    warnings: tuple[str, ...] = ()
    suspicions: tuple[str, ...] = ()  # warnings that stand unless some batch clears them
    idle: Mapping[str, Idle] = field(default_factory=dict)  # the flags that do nothing

    @property
    def notices(self) -> list[str]:
        """Every warning about the call as a whole."""
        return [*self.warnings, *(each.message for each in self.idle.values())]

    def open(self, file: File) -> Opened:
        return self.opener.open(file)

    def spans(self, opened: Opened) -> list[Span]:
        if opened.projection is None:
            return []
        return opened.scan.spans(opened.projection, self.opener.request.split_bytes)

    def staged(self, opened: Opened, span: Span, log: Log) -> Iterator[Batch]:
        """The batches of a span, as the last stage leaves them."""
        if opened.projection is None:
            return
        preamble = _preamble_lines(opened.scan, span)
        for batch in opened.scan.batches(span, opened.projection, log):
            if log.first <= preamble:
                batch = after_line(batch, preamble)
            yield assembly.run(self.stages, batch)

    def keyed(self, batch: Batch) -> Iterator[KeyedBatch]:
        """The rows of a staged batch, for the sketches of their keys."""
        if not len(batch):
            return
        for shaped in self.shape(batch, keys_of(batch, self.keys)):
            for each in self.windows(shaped) if self.windows else [shaped]:
                keys = {name: each.keys[name] for name in self.output.keys}
                yield with_shared_keys(KeyedBatch(keys, each.rows))

    def sketches(self, batch: Batch) -> Iterator[Sketch]:
        """Those of a staged batch of stored sketches, one at a time."""
        for row, data in enumerate(batch.columns[SKETCHES] if len(batch) else ()):
            try:
                sketch = from_bytes(data)
            except F0Error as error:
                raise Unreadable(str(error), line_of(batch, row)) from None
            yield sketch

    def explain(
        self, error: F0Error, opened: Opened, span: Span, line: int | None = None
    ) -> F0Error:
        """As `Scan.explain`. Sketches are read in bulk, so a damaged one is looked for again."""
        if isinstance(error, CorruptSketch) and error.file is None:
            try:
                for batch in self.staged(opened, span, Log()):
                    list(self.sketches(batch))
            except Unreadable as located:
                return opened.scan.explain(located, span)
        return opened.scan.explain(error, span, line)


def _preamble_lines(scan: Scan, span: Span) -> int:
    """How many of the span's first lines are those of an excerpt's preamble."""
    excerpt = scan.file.excerpt
    if excerpt is None or span.start >= excerpt.preamble_bytes:
        return 0
    return excerpt.preamble_lines - scan.lines_before(span)


def bad_rows(batch: Batch) -> Iterator[Unreadable]:
    """In the order of the file. Their text is at hand only until the next batch is read."""
    for position in sorted(batch.bad):
        yield Unreadable(batch.bad[position], *batch.origin.describe(position))
