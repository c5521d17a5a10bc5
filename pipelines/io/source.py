"""An input, from its names to the splits that workers read."""

import contextlib
import json
import os
import time
import uuid
import zlib
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

from f0beam.pipelines.formats.faults import Log, Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.options import ReadOptions, Shared
from f0beam.pipelines.formats.reader import Reader
from f0beam.pipelines.formats.survey import Likeness, Survey, survey
from f0beam.pipelines.io.reports import BadRows, Report, SplitReport
from f0beam.pipelines.sources.listing import Listing, find
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.sketches.errors import F0Error, Timeout
from f0beam.sketches.rows import KeyedBatch

_BAD_ROWS = 4096  # in one report


@dataclass(frozen=True)
class Source:
    """What a job's graph holds of its input. The workers list the files themselves, and survey them
    unless that is done."""

    names: bytes  # compressed, since a shell may expand a glob into a great many
    options: ReadOptions
    storage: Storage = field(default_factory=Storage)
    pipes: Mapping[str, File] = field(default_factory=dict)
    root: str = field(default_factory=os.getcwd)
    found: Survey | None = None

    @staticmethod
    def of(patterns: Sequence[str], options: ReadOptions, **rest: object) -> "Source":
        return Source(zlib.compress(json.dumps(list(patterns)).encode(), 9), options, **rest)  # type: ignore[arg-type]

    @property
    def patterns(self) -> list[str]:
        return list(json.loads(zlib.decompress(self.names)))

    def listing(self) -> Listing:
        root = self.root if os.path.isdir(self.root) and self.root != os.getcwd() else ""
        return find(self.patterns, self.storage, self.pipes, root)

    def surveyed(self, listing: Listing) -> "Source":
        if self.found is not None:
            return self
        options = self.options.within(listing.folders)
        files = self.wanted(listing.files) or listing.files[:1]
        found = survey(files, options) if files else Survey(options, None)
        return replace(self, options=found.options, found=found)

    def wanted(self, files: list[File]) -> list[File]:
        """Without those whose folders fail a condition."""
        if not self.options.where:
            return files
        return [file for file in files if Reader(file, self.options).may_match()]

    def splits(self) -> list["Split"]:
        listing = self.listing()
        found = self.surveyed(listing).found
        assert found is not None

        def cut(file: File) -> list[tuple[File, Reader | None, Span | None]]:
            """A small file is opened only by the worker that reads it."""
            if 16 * file.size <= found.options.split_bytes and len(files) > 64:
                return [(file, None, None)]
            reader = found.open(file)
            return [(file, reader, span) for span in reader.spans()] or [(file, reader, None)]

        files, run = self.wanted(listing.files), uuid.uuid4().hex
        with (
            ThreadPoolExecutor(16)
            if files and is_remote(files[0].path)
            else contextlib.nullcontext() as pool
        ):
            parts = [part for each in (pool.map if pool else map)(cut, files) for part in each]
        splits = [Split(number, len(parts), run, found, *part) for number, part in enumerate(parts)]
        return [replace(split, warnings=tuple(listing.warnings)) for split in splits[:1]] + splits[
            1:
        ]


@dataclass(frozen=True)
class Input:
    """A surveyed source and its files, as whoever starts a job knows them."""

    source: Source
    files: list[File]

    @property
    def readers(self) -> Sequence[Reader]:
        """Of a sample of the files."""
        return self.source.found.readers if self.source.found else ()

    @property
    def holds(self) -> str:
        """Elements, sets, formulas (sets with a CNF among them) or sketches."""
        if self.source.options.sketches:
            return "sketches"
        if any(reader.has_cnf for reader in self.readers):
            return "formulas"
        return "sets" if any(reader.universe for reader in self.readers) else "elements"

    @property
    def wanted(self) -> list[File]:
        return self.source.wanted(self.files)

    @property
    def tasks(self) -> int:
        """About how many workers it can keep busy. Sets with keys are searched after the shuffle,
        which is work for all."""
        options = self.source.options
        late = self.holds == "formulas" or (self.holds == "sets" and options.by)
        return max(
            sum(-(-file.size // options.split_bytes) for file in self.files), 32 * bool(late)
        )

    def sharing(self, shared: Shared) -> "Input":
        """With what a look at more files than its own has shown of numbers and addresses."""
        own = replace(
            self.source.options.shared, fractions=shared.fractions, families=shared.families
        )
        options = replace(self.source.options, shared=own)
        readers = [type(reader)(reader.file, options) for reader in self.readers]
        first = next((Likeness.of(reader) for reader in readers if not reader.empty), None)
        return Input(
            replace(self.source, options=options, found=Survey(options, first, readers)), self.files
        )


@dataclass(frozen=True)
class Split:
    """Part `number` of so many, in one `run` of a job: a span of a file, or all of it."""

    number: int
    count: int
    run: str
    survey: Survey
    file: File
    reader: Reader | None
    span: Span | None
    warnings: tuple[str, ...] = ()

    def read(self) -> Generator[KeyedBatch | Report, None, None]:
        """Its batches, each with its origin; its bad rows; and last, its report."""
        reader, options = self.reader or self.survey.open(self.file), self.survey.options
        bad: list[Unreadable] = []
        log, numbers = Log(bad.append if options.skip_bad_rows else None), iter(range(1 << 62))
        span = self.span or Span(0, None)
        try:
            for batch in () if reader.empty and self.span is None else reader.read(span, log):
                if options.deadline is not None and time.time() > options.deadline:
                    raise Timeout("the files were still being read when the time ran out")
                origin = _Origin(replace(self, reader=reader), next(numbers), log.first)
                yield KeyedBatch(batch.keys, replace(batch.rows, origin=origin))
                while len(bad) >= _BAD_ROWS:
                    yield BadRows(
                        self.number,
                        self.file.name,
                        next(numbers),
                        [f.args for f in bad[:_BAD_ROWS]],
                    )
                    del bad[:_BAD_ROWS]
        except F0Error as error:
            raise error if isinstance(error, Timeout) else reader.explain(error, span) from None
        for first in range(0, len(bad), _BAD_ROWS):
            yield BadRows(
                self.number,
                self.file.name,
                next(numbers),
                [f.args for f in bad[first : first + _BAD_ROWS]],
            )
        warnings = [*self.warnings, *(() if span.start else reader.warnings), *log.warnings]
        yield SplitReport(
            self.number, self.file.name, self.count, not span.start, reader.unit, log.lines,
            log.rows, log.nulls, log.bad, reader.expected, sorted(log.names), warnings,
        )  # fmt: skip


@dataclass(frozen=True)
class _Origin:
    split: Split
    index: int
    line: int  # in the span

    @property
    def name(self) -> str:
        return self.split.file.name

    @property
    def place(self) -> tuple[int, ...]:
        return self.split.number, self.split.count, self.index

    def explain(self, error: F0Error) -> F0Error:
        assert self.split.reader is not None
        if isinstance(error, Timeout):
            return error
        return self.split.reader.explain(error, self.split.span or Span(0, None), self.line)

    def read_again(self) -> Iterator[KeyedBatch]:
        return (item for item in self.split.read() if isinstance(item, KeyedBatch))
