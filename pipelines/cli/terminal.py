"""What the user of `f0` sees: results on standard output, and all else on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator

import pyarrow as pa

from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.calls.listener import Listener, Splits
from f0beam.pipelines.cli.progress import Progress
from f0beam.pipelines.results import output


def say(message: str) -> None:
    print(f"f0: {output.safe(message)}", file=sys.stderr)


class Terminal(Listener):
    def warn(self, message: str) -> None:
        say(f"warning: {message}")

    def note(self, message: str) -> None:
        say(message)

    @contextlib.contextmanager
    def watching(self, splits: Splits) -> Iterator[Callable[[], None]]:
        with contextlib.closing(Progress(splits)) as progress:
            yield progress.show


def present(call: Invocation, table: pa.Table, quiet: bool = False) -> None:
    show(call, call.deliver(table), quiet)


def show(call: Invocation, table: pa.Table, quiet: bool = False) -> None:
    """With --output, nothing is printed unless --json asks for it too."""
    if call.arguments.json:
        sys.stdout.writelines(output.json_lines(table))
    elif not (quiet or call.flag("output")):
        sys.stdout.writelines(output.aligned(table))
