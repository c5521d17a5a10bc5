"""`f0 merge`."""

from collections.abc import Mapping
from typing import Any

from f0beam.pipelines.cli.commands.count import answer
from f0beam.pipelines.cli.invocation import Invocation
from f0beam.pipelines.cli.launcher import Launcher


def run(call: Invocation, theta: Mapping[str, Any] | None = None) -> None:
    arguments, launcher = call.arguments, Launcher(call)
    options = call.options(sketches=True, theta=theta)
    options = options.keeping_windows() if arguments.fill or arguments.cumulative else options
    whole = theta is None and not (arguments.where or arguments.cumulative)
    call.check_outputs(arguments.files, may_replace=whole)
    given = call.input(arguments.files, options)
    answer(launcher, given, launcher.plan(given))
