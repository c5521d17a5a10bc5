"""One call of a command: its inputs and options, checks before the work, and outputs after it."""

import contextlib
import os
import tempfile
import uuid
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import pyarrow as pa

from f0beam.pipelines.calls.listener import Listener
from f0beam.pipelines.formats.faults import Surprise
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.formulas.probabilities import read_weights
from f0beam.pipelines.io import atomic
from f0beam.pipelines.io.source import Input, Source
from f0beam.pipelines.reading.planning import plan_one, plan_together
from f0beam.pipelines.reading.request import OPTIONS, Request
from f0beam.pipelines.results import output, plot, tables
from f0beam.pipelines.sources.listing import Listing, copy_pipes, find
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.sketches.errors import F0Error, Timeout
from f0beam.sketches.limits import Deadline, Expansion
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.windows import COHORT, END, START

T = TypeVar("T")
_NOT_FLAGS = ("epsilon", "weights", "deadline", "memory_limit")


@contextlib.contextmanager
def invoked(arguments: Namespace, listener: Listener) -> Iterator["Invocation"]:
    """When the call ends, for whatever reason, its workers stop and its folder goes."""
    with tempfile.TemporaryDirectory(prefix="f0-", ignore_cleanup_errors=True) as folder:
        call = Invocation(arguments, listener, folder)
        try:
            yield call
        except Timeout as error:
            limit = f"no result within --timeout {arguments.timeout:g} s"
            raise Timeout(f"{limit}: raise it, or raise epsilon", error.so_far) from None
        finally:
            call.deadline.cancel()


def real_path(path: str) -> str:
    """As a listing has it."""
    return path if is_remote(path) else os.path.realpath(path)


class Invocation:
    """The `arguments` are named as the command's flags are. `folder` is a temporary one."""

    def __init__(self, arguments: Namespace, listener: Listener, folder: str) -> None:
        self.arguments = arguments
        self.listener = listener
        self.folder = folder
        self.storage = Storage()
        self.deadline = Deadline.after(self.flag("timeout"), job=uuid.uuid4().hex)
        self._pipes: dict[str, File] = {}
        self._listings: dict[tuple[str, ...], Listing] = {}
        if arguments.beam:
            from apache_beam.options.pipeline_options import PipelineOptions

            self.storage = Storage.of(PipelineOptions(arguments.beam))

    def flag(self, name: str) -> Any:
        """Its value, or None where the command has no such flag."""
        return getattr(self.arguments, name, None)

    def parameters(self, cnf: bool = False) -> Parameters:
        flag, defaults = self.flag, (0.8, 0.2) if cnf else (0.05, 0.05)
        epsilon, delta = (
            d if flag(n) is None else flag(n)
            for n, d in zip(("epsilon", "delta"), defaults, strict=True)
        )
        return Parameters(
            epsilon, delta, flag("seed") or 0, None, flag("profile") or "tight", flag("family")
        )

    @property
    def merges(self) -> bool:
        """Whether the job's sketches are to be merged with others."""
        return bool(self.flag("save") or self.flag("follow"))

    @property
    def workers(self) -> int:
        """By default, one for each core that the process may use."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return int(self.flag("workers") or cores or 1)

    def listing(self, patterns: Sequence[str]) -> Listing:
        if (names := tuple(patterns)) not in self._listings:
            self._pipes |= copy_pipes([p for p in patterns if p not in self._pipes], self.folder)
            self._listings[names] = find(patterns, self.storage, self._pipes)
        return self._listings[names]

    def request(self, **own: Any) -> Request:
        """Of the command's flags, and these options."""
        given = {name: self.flag(name) for name in OPTIONS if name not in _NOT_FLAGS}
        given["skip_bad_rows"] = bool(self.flag("skip_bad_rows") or self.flag("bad_rows"))
        weights = self.flag("weights")
        if isinstance(weights, Mapping):
            given["weights"] = weights
        elif weights:
            given["weights"] = read_weights(self.listing([weights]).files[0], self.flag("encoding"))
        # The flag limits every job, so it is not given as an option, which might be called idle.
        expansion = Expansion.within(self.flag("memory_limit"))
        return replace(Request.of(**given | own), expansion=expansion, deadline=self.deadline)

    def chosen(self, listing: Listing, request: Request) -> Input:
        """Of just these files, which no worker lists again."""
        source = Source.of(self.arguments.files, request)
        source = replace(source, storage=self.storage, chosen=listing)
        return Input.of(source, plan_one(request, listing), listing)

    def input(self, patterns: Sequence[str], request: Request) -> Input:
        return self.inputs([(patterns, request)])[0]

    def inputs(self, calls: Sequence[tuple[Sequence[str], Request]]) -> list[Input]:
        """Surveyed and bound together."""
        planned = plan_together([(request, self.listing(names)) for names, request in calls])
        inputs = []
        for (names, request), own in zip(calls, planned, strict=True):
            source = replace(Source.of(names, request), storage=self.storage, pipes=self._pipes)
            inputs.append(Input.of(source, own, self.listing(names)))
        return inputs

    @staticmethod
    def learning(request: Request, attempt: Callable[[Request], T]) -> T:
        """Binds the call again, whenever the input belies what its start had shown."""
        while True:
            try:
                return attempt(request)
            except Surprise as surprise:
                wiser = request.after(surprise)
                if wiser == request:
                    raise
                request = wiser

    @property
    def outputs(self) -> dict[str, str]:
        """By flag, the files that it writes."""
        return {f: p for f in ("save", "output", "plot", "bad_rows") if (p := self.flag(f))}

    def check_outputs(self, patterns: Sequence[str], may_replace: bool = False) -> None:
        """Only a file of sketches may replace an input, and only when it holds all of that
        input."""
        self.check_outputs_among(self.listing(patterns).files, may_replace)

    def check_outputs_among(self, inputs: Sequence[File], may_replace: bool) -> None:
        paths = self.outputs
        sources, targets = {file.path for file in inputs}, set()
        for flag, path in paths.items():
            real = real_path(path)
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

    def localised(self, table: pa.Table) -> pa.Table:
        """The results, with their windows in the call's time zone."""
        for name in (START, END, COHORT) if self.flag("timezone") else ():
            place = table.schema.get_field_index(tables.KEY + name)
            if place >= 0 and pa.types.is_timestamp(of := table[place].type):
                local = table[place].cast(pa.timestamp(of.unit, self.flag("timezone")))
                table = table.set_column(place, tables.KEY + name, local)
        return table

    def deliver(self, table: pa.Table) -> pa.Table:
        """Write the results to the files that the call names. Returns them, `localised`."""
        table = self.localised(table)
        if path := self.flag("output"):
            output.write(table, path, self.storage)
        if self.flag("plot"):
            plot.draw(table, self.flag("plot"), self.storage)
        return table
