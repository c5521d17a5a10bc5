"""`f0 merge`."""

import functools
from collections.abc import Mapping
from typing import Any

from f0beam.pipelines.calls.answering import answer
from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.calls.launcher import Launcher
from f0beam.pipelines.cli.terminal import present
from f0beam.pipelines.reading.request import Request


def run(call: Invocation, theta: Mapping[str, Any] | None = None) -> None:
    arguments, launcher = call.arguments, Launcher(call)
    request = call.request(sketches=True, theta=theta)
    if arguments.fill or arguments.cumulative:
        request = request.keeping_windows()
    lossy = arguments.where or arguments.filter or arguments.null or arguments.cumulative
    whole = theta is None and not lossy
    call.check_outputs(arguments.files, may_replace=whole)
    call.learning(request, functools.partial(_merge, launcher))


def _merge(launcher: Launcher, request: Request) -> None:
    given = launcher.call.input(launcher.call.arguments.files, request)
    present(launcher.call, answer(launcher, given, launcher.plan(given)).table)
