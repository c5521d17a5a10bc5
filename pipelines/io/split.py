"""The task of one worker: a span of a file, read by a plan."""

import itertools
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace

from f0beam.pipelines.formats.batch import Batch
from f0beam.pipelines.formats.faults import Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Log
from f0beam.pipelines.io.reports import BadRows, Report, SplitReport
from f0beam.pipelines.reading.expansion import DecodedBytes
from f0beam.pipelines.reading.opening import Opened
from f0beam.pipelines.reading.plan import ReadPlan, bad_rows
from f0beam.sketches.errors import F0Error, Timeout
from f0beam.sketches.rows import KeyedBatch, SetRows

_BAD_ROWS = 4096  # in one report


@dataclass(frozen=True)
class Part:
    """A span of a file. One that is not `opened` yet is read whole."""

    plan: ReadPlan
    file: File
    opened: Opened | None = None
    span: Span = Span(0, None)
    spans: int = 1  # that the file has


@dataclass
class _Tally:
    """What a split's batches have held so far. The bad rows `waiting` are not reported yet."""

    rows: int = 0
    nulls: int = 0
    bad: int = 0
    waiting: list[Unreadable] = field(default_factory=list)
    sequences: set[str] = field(default_factory=set)
    cleared: set[str] = field(default_factory=set)

    def add(self, batch: Batch, skip: bool) -> None:
        """Unless bad rows are to be skipped, the first one raises."""
        for fault in bad_rows(batch):
            if not skip:
                raise fault
            self.waiting.append(fault)
        self.rows += len(batch)
        self.nulls += batch.nulls
        self.bad += len(batch.bad)
        self.cleared |= batch.cleared


@dataclass(frozen=True)
class Split:
    """Part `number` of so many, in one `run`: one listing of an input, named in hexadecimal."""

    number: int
    count: int
    run: str
    part: Part
    warnings: tuple[str, ...] = ()

    def read(self) -> Generator[KeyedBatch | Report, None, None]:
        """Its batches, each with its origin; its bad rows; and last, its report."""
        plan, span = self.part.plan, self.part.span
        opened = self.part.opened or plan.open(self.part.file)
        try:
            yield from replace(self, part=replace(self.part, opened=opened))._items(opened)
        except Timeout:
            raise
        except F0Error as error:
            raise plan.explain(error, opened, span) from None

    def _items(self, opened: Opened) -> Iterator[KeyedBatch | Report]:
        plan, request = self.part.plan, self.part.plan.opener.request
        skip = request.skip_bad_rows and opened.scan.skippable
        log, tally, numbers = Log(), _Tally(), itertools.count()
        decoded = DecodedBytes(request.expansion, self.part.file, self.part.spans, self.count)
        for batch in plan.staged(opened, self.part.span, log):
            if request.deadline.has_passed():
                raise Timeout("the files were still being read when the time ran out")
            tally.add(batch, skip)
            log.warnings |= dict.fromkeys(batch.warnings)
            for keyed in plan.keyed(batch):
                decoded.add(keyed)
                if isinstance(keyed.rows.values, SetRows):
                    tally.sequences |= keyed.rows.hints.names
                origin = _Origin(self, next(numbers), log.first)
                yield KeyedBatch(keyed.keys, replace(keyed.rows, origin=origin))
            while len(tally.waiting) >= _BAD_ROWS:
                yield self._bad_rows(tally, next(numbers))
        if tally.waiting:
            yield self._bad_rows(tally, next(numbers))
        yield self._report(opened, log, tally)

    def _bad_rows(self, tally: _Tally, index: int) -> BadRows:
        rows = [(each.line, each.problem, each.content) for each in tally.waiting[:_BAD_ROWS]]
        del tally.waiting[:_BAD_ROWS]
        return BadRows(self.run, self.number, self.part.file.name, index, rows)

    def _report(self, opened: Opened, log: Log, tally: _Tally) -> SplitReport:
        first, excerpt = not self.part.span.start, self.part.file.excerpt
        return SplitReport(
            run=self.run,
            number=self.number,
            file=self.part.file.name,
            count=self.count,
            first=first,
            unit=opened.scan.unit,
            lines=log.lines,
            rows=log.records if opened.scan.expected else tally.rows,
            nulls=tally.nulls,
            bad=tally.bad,
            expected=opened.scan.expected,
            names=sorted(tally.sequences),
            warnings=[*self.warnings, *(opened.warnings if first else ()), *log.warnings],
            suspicions={each: each not in tally.cleared for each in self.part.plan.suspicions},
            omitted=excerpt.omitted if excerpt else 0,
        )


@dataclass(frozen=True)
class _Origin:
    split: Split
    index: int
    line: int  # in the span

    @property
    def name(self) -> str:
        return self.split.part.file.name

    @property
    def place(self) -> tuple[int, ...]:
        return self.split.number, self.split.count, int(self.split.run, 16), self.index

    def explain(self, error: F0Error) -> F0Error:
        part = self.split.part
        assert part.opened is not None
        if isinstance(error, Timeout):
            return error
        return part.plan.explain(error, part.opened, part.span, self.line)

    def read_again(self) -> Iterator[KeyedBatch]:
        return (item for item in self.split.read() if isinstance(item, KeyedBatch))
