"""One call of a command: its inputs and options, checks before the work, and outputs after it."""

import dataclasses
import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import pyarrow as pa

from f0beam.pipelines.cli import output, plot, tables
from f0beam.pipelines.formats.faults import Surprise
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.formulas.dnf import read_weights
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.io import atomic
from f0beam.pipelines.io.source import Input, Source
from f0beam.pipelines.sources.listing import Listing, copy_pipes, find
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.sketches.errors import F0Error
from f0beam.sketches.windows import COHORT, END, START

T = TypeVar("T")
_NOT_FLAGS = ("epsilon", "weights", "deadline")


def say(message: str) -> None:
    print(f"f0: {output.safe(message)}", file=sys.stderr)


class Invocation:
    """`folder` is a temporary one, which goes when the command ends."""

    def __init__(self, arguments: Namespace, folder: str) -> None:
        self.arguments, self.folder, self.storage = arguments, folder, Storage()
        timeout = self.flag("timeout")
        self.deadline = None if timeout is None else time.time() + timeout
        self._pipes: dict[str, File] = {}
        self._listings: dict[tuple[str, ...], Listing] = {}
        if arguments.beam:
            from apache_beam.options.pipeline_options import PipelineOptions

            self.storage = Storage.of(PipelineOptions(arguments.beam))

    def flag(self, name: str) -> Any:
        """Its value, or None where the command has no such flag."""
        return getattr(self.arguments, name, None)

    def listing(self, patterns: Sequence[str]) -> Listing:
        if (names := tuple(patterns)) not in self._listings:
            self._pipes |= copy_pipes([p for p in patterns if p not in self._pipes], self.folder)
            self._listings[names] = find(patterns, self.storage, self._pipes)
        return self._listings[names]

    def options(self, **own: Any) -> ReadOptions:
        names = (f.name for f in dataclasses.fields(ReadOptions) if f.name not in _NOT_FLAGS)
        given = {name: self.flag(name) for name in names} | {"deadline": self.deadline}
        given["skip_bad_rows"] = bool(self.flag("skip_bad_rows") or self.flag("bad_rows"))
        if path := self.flag("weights"):
            given["weights"] = read_weights(self.listing([path]).files[0], self.flag("encoding"))
        return ReadOptions.of(**given | own)

    def input(self, patterns: Sequence[str], options: ReadOptions) -> Input:
        listing = self.listing(patterns)
        source = Source.of(patterns, options, storage=self.storage, pipes=self._pipes)
        return Input(source.surveyed(listing), listing.files)

    @staticmethod
    def learning(options: ReadOptions, attempt: Callable[[ReadOptions], T]) -> T:
        """Starts again with another flag, whenever the input belies what its start had shown."""
        tried = set()
        while True:
            try:
                return attempt(options)
            except Surprise as surprise:
                if surprise.option in tried:
                    raise
                tried.add(surprise.option)
                options = options.with_flag(*surprise.option)

    def check_outputs(self, patterns: Sequence[str], may_replace: bool = False) -> None:
        """Only a file of sketches may replace an input, and only when it holds all of that
        input."""
        paths = {f: p for f in ("save", "output", "plot", "bad_rows") if (p := self.flag(f))}
        sources, targets = {file.path for file in self.listing(patterns).files}, set()
        for flag, path in paths.items():
            real = path if is_remote(path) else os.path.realpath(path)
            if real in targets or (real in sources and not (may_replace and flag == "save")):
                raise F0Error(
                    f"--{flag.replace('_', '-')} {path} would overwrite an input or another output"
                )
            targets.add(real)
            atomic.check_writable(path, self.storage)
        if "output" in paths:
            output.check_name(paths["output"])
        if "plot" in paths:
            plot.check(paths["plot"])

    def present(self, table: pa.Table, quiet: bool = False) -> None:
        """With --output, nothing is printed unless --json asks for it too."""
        for name in (START, END, COHORT) if self.flag("timezone") else ():
            place = table.schema.get_field_index(tables.KEY + name)
            if place >= 0 and pa.types.is_timestamp(of := table[place].type):
                local = table[place].cast(pa.timestamp(of.unit, self.flag("timezone")))
                table = table.set_column(place, tables.KEY + name, local)
        if path := self.flag("output"):
            output.write(table, path, self.storage)
        if self.flag("plot"):
            plot.draw(table, self.flag("plot"), self.storage)
        if self.arguments.json or not (quiet or path):
            sys.stdout.writelines(
                (output.json_lines if self.arguments.json else output.aligned)(table)
            )
