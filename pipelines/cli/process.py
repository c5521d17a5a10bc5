"""The `f0` command. It exits with 0, 2 for a wrong call or bad input, and 1 for anything else."""

import argparse
import atexit
import contextlib
import gc
import importlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import NoReturn, TextIO

from f0beam.pipelines.cli import startup
from f0beam.pipelines.cli.arguments import COMMANDS, new_parser, parser_of

_PURPOSE = """f0 counts distinct values, and the members of unions of sets. Each answer has a
lower and an upper bound, and the sketches behind it can be stored and merged."""


def _top_parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:<12}{command.purpose}" for name, command in COMMANDS.items())
    examples = ("count visits.csv --column user --by country", "count blocklist_a.ip")
    parser = new_parser("f0", "COMMAND ...", f"{_PURPOSE}\n\ncommands:\n{listing}", examples)
    parser.add_argument(
        "command",
        choices=COMMANDS,
        metavar="COMMAND",
        help="Run this command. `f0 COMMAND --help` lists its flags.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="Show the version, and exit.")
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib.metadata import version

        print(f"f0beam {version('f0beam')}")
        parser.exit()


def _parse(name: str, argv: list[str]) -> argparse.Namespace:
    parser = parser_of(name)
    passes = "--" in argv and COMMANDS[name].on_beam and (name != "compare" or argv[0] != "--")
    end = argv.index("--") if passes else len(argv)
    own, checked = argv[:end], list[str]()
    if unknown := [
        w
        for w in own
        if w.startswith("--")
        and w != "--"
        and w.partition("=")[0] not in parser._option_string_actions
    ]:
        from f0beam.pipelines.jobs.engine import split_flags

        own, checked = split_flags(own, unknown)
    arguments = parser.parse_intermixed_args(own)
    arguments.beam = checked + argv[end + 1 :]
    return arguments


def _is_verbose(words: Sequence[str]) -> bool:
    """Libraries stay silent, unless a cluster runs the job or F0_DEBUG is set."""
    clusters = "FlinkRunner", "SparkRunner", "DataflowRunner", "PortableRunner"
    return bool(os.environ.get("F0_DEBUG")) or any(c in word for word in words for c in clusters)


class _MainThreadOnly:
    """Standard error, without the tracebacks that a runner's threads print there."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        wanted = threading.current_thread() is threading.main_thread()
        return self.stream.write(text) if wanted else len(text)

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)


@contextlib.contextmanager
def _logging(verbose: bool) -> Iterator[None]:
    root, ours = logging.getLogger(), logging.getLogger("f0beam")
    library = logging.StreamHandler() if verbose else logging.NullHandler()
    notices = logging.StreamHandler(getattr(sys.stderr, "stream", sys.stderr))
    notices.setFormatter(logging.Formatter("f0: %(message)s"))
    root.addHandler(library)
    ours.addHandler(notices)
    ours.propagate, level = False, ours.level
    ours.setLevel(logging.INFO)
    try:
        yield
    finally:
        root.removeHandler(library)
        ours.removeHandler(notices)
        ours.propagate = True
        ours.setLevel(level)


def main(argv: Sequence[str] | None = None) -> int:
    """Run `f0` with these arguments, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with _logging(_is_verbose(words)):
            name = _top_parser().parse_args(words[:1]).command
            arguments = _parse(name, words[1:])
            command = importlib.import_module(f"{__package__}.commands.{COMMANDS[name].module}")
            _call(command, arguments)
            sys.stdout.flush()
    except SystemExit as error:
        return int(error.code or 0)
    except KeyboardInterrupt:
        if "--follow" in words:  # it had not begun, so there is nothing to save
            return 0
        print("f0: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:  # whoever reads the results has seen enough
        return 1
    except (ValueError, OSError, MemoryError) as error:
        return _explain(error)
    return 0


def _call(command: ModuleType, arguments: argparse.Namespace) -> None:
    from f0beam.pipelines.calls.invocation import invoked
    from f0beam.pipelines.cli.terminal import Terminal

    with invoked(arguments, Terminal()) as call:
        command.run(call)


def _explain(error: Exception) -> int:
    from f0beam.pipelines.cli.terminal import say
    from f0beam.sketches.errors import F0Error, Stopped

    if not isinstance(error, F0Error | OSError | MemoryError):
        raise error
    text = error.strerror if isinstance(error, OSError) and not error.filename else None
    say(f"error: {'out of memory' if isinstance(error, MemoryError) else text or error}")
    return 2 if isinstance(error, F0Error) and not isinstance(error, Stopped) else 1


def _keep_ctrl_c() -> None:
    """While the SAT solver works, it replaces the handler of SIGINT. So no thread takes that
    signal but one, which waits for it and passes it on as SIGTERM."""

    def pass_on() -> None:
        signal.sigwait({signal.SIGINT})
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    if hasattr(signal, "sigwait") and signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        threading.Thread(target=pass_on, daemon=True).start()


def run() -> NoReturn:
    """The entry point of the process."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here multiplies matrices
    gc.set_threshold(1_000_000)  # importing Beam makes many objects, and no garbage
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.stdout.reconfigure(errors="backslashreplace", write_through=False)  # type: ignore[union-attr]
    _keep_ctrl_c()
    # Another runner may start processes, which must be ended.
    alone = not any(word.startswith(("--runner", "--direct_")) for word in sys.argv)
    if not alone and not _is_verbose(sys.argv):
        sys.stderr = _MainThreadOnly(sys.stderr)
        logging.getLogger().addHandler(logging.NullHandler())  # they log as the process ends, too
    if alone:
        startup.leave_out_pandas()
        startup.leave_out_ipython()
        startup.leave_out_connectors()
    status = main()
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    if status == 0 and not alone:
        sys.exit(0)
    if not alone:
        atexit._run_exitfuncs()
    os._exit(status)  # workers may still be in a kernel, and there is nothing left to tidy
