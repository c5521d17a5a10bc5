"""An input, from its names to the splits that workers read."""

import json
import os
import uuid
import zlib
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Scan
from f0beam.pipelines.io.split import Part, Split
from f0beam.pipelines.reading.plan import ReadPlan
from f0beam.pipelines.reading.planning import Planned, plan_for, plan_one
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.reading.schema import Schema
from f0beam.pipelines.sources.listing import Listing, find
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.sketches import Bits, Reals

_MANY_FILES = 64


@dataclass(frozen=True)
class Source:
    """What a job's graph holds of its input. A worker lists the files and makes the `plan`, unless
    whoever started the job has `chosen` some, or has made it. If the launcher has begun to read,
    `run` is that of its splits."""

    names: bytes  # compressed, since a shell may expand a glob into a great many
    request: Request
    storage: Storage = field(default_factory=Storage)
    pipes: Mapping[str, File] = field(default_factory=dict)
    root: str = field(default_factory=os.getcwd)
    plan: ReadPlan | None = None
    chosen: Listing | None = None
    run: str = ""

    @staticmethod
    def of(patterns: Sequence[str], request: Request) -> "Source":
        return Source(_packed(patterns), request)

    def named(self, patterns: Sequence[str]) -> "Source":
        """The same call on other files."""
        return replace(self, names=_packed(patterns))

    @property
    def patterns(self) -> list[str]:
        return list(json.loads(zlib.decompress(self.names)))

    def listing(self) -> Listing:
        if self.chosen is not None:
            return self.chosen
        root = self.root if os.path.isdir(self.root) and self.root != os.getcwd() else ""
        return find(self.patterns, self.storage, self.pipes, root)

    def planned(self) -> tuple[ReadPlan, list[File]]:
        """The plan, and the files that it reads."""
        listing = self.listing()
        plan = self.plan or plan_one(self.request, listing).plan
        return plan, list(filter(plan.files.leaves, listing.files))

    def splits(self) -> list[Split]:
        return splits_of(*self.planned())


def _packed(patterns: Sequence[str]) -> bytes:
    return zlib.compress(json.dumps(list(patterns)).encode(), 9)


def splits_of(plan: ReadPlan, files: Sequence[File]) -> list[Split]:
    def cut(file: File) -> list[Part]:
        """Of many files, a small one is opened only by the worker that reads it."""
        own = plan_for(plan, file)
        if len(files) > _MANY_FILES and 16 * file.size <= own.opener.request.split_bytes:
            return [Part(own, file)]
        opened = own.open(file)
        spans = own.spans(opened) or [Span(0, None)]
        return [Part(own, file, opened, span, len(spans)) for span in spans]

    if files and is_remote(files[0].path):
        with ThreadPoolExecutor(16) as pool:
            parts = [part for each in pool.map(cut, files) for part in each]
    else:
        parts = [part for file in files for part in cut(file)]
    run = uuid.uuid4().hex
    splits = [Split(number, len(parts), run, part) for number, part in enumerate(parts)]
    return [replace(split, warnings=tuple(plan.notices)) for split in splits[:1]] + splits[1:]


@dataclass(frozen=True)
class Input:
    """A source with its plan, as whoever starts a job knows it: with its files and their schema."""

    source: Source
    plan: ReadPlan
    schema: Schema
    files: list[File]

    @staticmethod
    def of(source: Source, planned: Planned, listing: Listing) -> "Input":
        return Input(
            replace(source, plan=planned.plan), planned.plan, planned.schema, listing.files
        )

    @property
    def request(self) -> Request:
        return self.source.request

    @property
    def scans(self) -> Sequence[Scan]:
        """Of a sample of the files."""
        return self.schema.scans

    @property
    def holds(self) -> str:
        return self.plan.output.holds

    @property
    def each_column(self) -> tuple[str, ...]:
        """The columns that `--each-column` counts, in their order; without it, none."""
        return self.schema.uses.values if self.request.selection.each_column else ()

    @property
    def universes(self) -> list[Bits | Reals | None]:
        """Of the files that were looked at and are not empty; None for plain elements."""
        return list(
            dict.fromkeys(self.plan.output.universe or s.universe for s in self.schema.filled)
        )

    @property
    def wanted(self) -> list[File]:
        return list(filter(self.plan.files.leaves, self.files))

    @property
    def tasks(self) -> int:
        """About how many workers it can keep busy. Sets with keys are searched after the shuffle,
        which is work for all."""
        splits = sum(-(-file.size // self.request.split_bytes) for file in self.files)
        late = self.holds == "formulas" or (self.holds == "sets" and self.request.selection.by)
        return max(splits, 32) if late else splits
