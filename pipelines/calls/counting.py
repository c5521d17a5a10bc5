"""The work of `f0 count`, which `f0beam.pipelines.count` shares."""

import functools
from collections.abc import Callable

from f0beam.pipelines.calls.answering import Answer, count_input
from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.io import sketch_file
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.reading.request import Request
from f0beam.sketches import F0Error
from f0beam.sketches.sampling.sampler import NOT_MERGEABLE


def count_files(call: Invocation, check: Callable[[Input], object] = lambda _: None) -> Answer:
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


def _count(call: Invocation, check: Callable[[Input], object], request: Request) -> Answer:
    return count_input(call, call.input(call.arguments.files, request), check)
