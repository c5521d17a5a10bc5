"""The work of `f0 count`, which `f0beam.pipelines.count` shares."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.io import sketch_file
from f0beam.pipelines.io.read_ahead import reading_ahead
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.jobs.overlapping import SharedChanges
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.sources.remote import is_remote
from f0beam.sketches import F0Error
from f0beam.sketches.sampling.sampler import NOT_MERGEABLE

if TYPE_CHECKING:
    from f0beam.pipelines.calls.answering import Answer


@contextlib.contextmanager
def _short_turns() -> Iterator[None]:
    """A thread that reads wants the GIL many times in each batch. By default it waits 5 ms each
    time for one that imports, and so gets little done."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(min(before, 1e-4))
    try:
        yield
    finally:
        sys.setswitchinterval(before)


_SHORT_TURNS = SharedChanges(_short_turns)


def count_files(call: Invocation, check: Callable[[Input], object] = lambda _: None) -> "Answer":
    """`check` may refuse the input, once it is bound and before any work."""
    request = checked_request(call)
    call.check_outputs(call.arguments.files)
    return call.learning(request, functools.partial(_count, call, check))


def checked_request(call: Invocation) -> Request:
    """That of a count. It raises the faults that no file is needed to see."""
    arguments = call.arguments
    series = arguments.fill or arguments.cumulative
    if arguments.sketch == "sampling" and (call.merges or series or arguments.subtotals):
        raise F0Error(NOT_MERGEABLE)
    if series and not arguments.window:
        raise F0Error("--fill and --cumulative need --window")
    call.parameters()
    request = call.request()
    sketch_file.check_keys(request.selection.by if arguments.save else ())
    return request


def _count(call: Invocation, check: Callable[[Input], object], request: Request) -> "Answer":
    given = call.input(call.arguments.files, request)
    with contextlib.ExitStack() as stack:
        if _may_read_ahead(call, given):
            stack.enter_context(_SHORT_TURNS)
            given = stack.enter_context(reading_ahead(given))
        from f0beam.pipelines.calls.answering import count_input  # and with it Beam, meanwhile

        return count_input(call, given, check)


def _may_read_ahead(call: Invocation, given: Input) -> bool:
    """Only local tables gain by it, on the embedded runner with a core to spare. A call's limits
    are watched by its job, so one that has any leaves all the reading to that."""
    if call.arguments.beam or call.workers == 1 or given.holds != "elements":
        return False
    if call.flag("timeout") or call.flag("memory_limit"):
        return False
    files = given.wanted
    return bool(files) and not any(is_remote(file.path) for file in files)
