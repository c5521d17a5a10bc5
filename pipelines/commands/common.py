"""What the commands share: checks before the work, and outputs after it."""

import contextlib
import csv
import dataclasses
import io
import os
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pyarrow as pa

from f0beam.pipelines import atomic, output, plot
from f0beam.pipelines.readers.base import ReadOptions
from f0beam.pipelines.readers.dimacs import read_weights
from f0beam.pipelines.readers.files import File, find
from f0beam.pipelines.windows import Windows
from f0beam.sketches.errors import F0Error

if TYPE_CHECKING:
    from f0beam.pipelines.job import Outcome


def say(message: str) -> None:
    print(f"f0: {output.safe(message)}", file=sys.stderr)


@contextlib.contextmanager
def inputs(patterns: Sequence[str]) -> Iterator[tuple[list[File], str]]:
    """The files, and a temporary folder."""
    with tempfile.TemporaryDirectory(prefix="f0-", ignore_cleanup_errors=True) as folder:
        yield find(patterns, folder), folder


def check_outputs(arguments: Namespace, files: Sequence[File], may_replace: bool = False) -> None:
    """Only a file of sketches may replace an input, and only when it holds all of that input."""
    paths = {
        f: p for f in ("save", "output", "plot", "bad_rows") if (p := getattr(arguments, f, None))
    }
    sources, targets = {file.path for file in files}, set()
    for flag, path in paths.items():
        real = path if "://" in path else os.path.realpath(path)
        if real in targets or (real in sources and not (may_replace and flag == "save")):
            raise F0Error(
                f"--{flag.replace('_', '-')} {path} would overwrite an input or another output"
            )
        targets.add(real)
        atomic.check_writable(path)
    if "output" in paths:
        output.check_name(paths["output"])
    if "plot" in paths:
        plot.check(paths["plot"])


def read_options(arguments: Namespace, folder: str, deadline: float | None = None) -> ReadOptions:
    given = {f.name: getattr(arguments, f.name, None) for f in dataclasses.fields(ReadOptions)}
    window, every = getattr(arguments, "window", None), getattr(arguments, "every", None)
    if (every and not window) or (
        hasattr(arguments, "time") and bool(arguments.time) != bool(window)
    ):
        raise F0Error(
            "--every needs --window"
            if not given["time"] and not window
            else "--time and --window go together"
        )
    if given["column"] and given["range"]:
        raise F0Error("count either values (--column) or ranges (--range), not both")
    if (given["half_open"] or given["bits"]) and not given["range"]:
        raise F0Error("--half-open and --bits need --range")
    if given["weights"]:
        given["weights"] = read_weights(find([given["weights"]], folder)[0], given["encoding"])
    given |= {"windows": window and Windows.parse(window, every), "deadline": deadline}
    given["by"] = list(dict.fromkeys(given["by"] or ()))
    return ReadOptions(**{name: value for name, value in given.items() if value is not None})


def present(table: pa.Table, arguments: Namespace, quiet: bool = False) -> None:
    """With --output, nothing is printed unless --json asks for it too."""
    if getattr(arguments, "output", None):
        output.write(table, arguments.output)
    if getattr(arguments, "plot", None):
        plot.draw(table, arguments.plot)
    if arguments.json or not (quiet or getattr(arguments, "output", None)):
        sys.stdout.writelines((output.json_lines if arguments.json else output.aligned)(table))


def report(outcome: "Outcome", arguments: Namespace) -> None:
    """Say what was skipped, and write the bad rows."""
    for warning in outcome.warnings:
        say(f"warning: {warning}")
    if outcome.nulls:
        say(f"skipped {outcome.nulls:,} null value{'s' * (outcome.nulls > 1)}")
    if outcome.bad:
        reader, fault = next(outcome.bad_rows())
        first = reader.fail(fault.describe(), fault.line)
        say(f"skipped {outcome.bad:,} bad row{'s' * (outcome.bad > 1)}; the first is {first}")
    if getattr(arguments, "bad_rows", None):
        rows = (
            (r.file.name, fault.line, fault.message, fault.content)
            for r, fault in outcome.bad_rows()
        )
        with atomic.writing(arguments.bad_rows) as stream:
            text = io.TextIOWrapper(stream, "utf-8", newline="")
            writer = csv.writer(text)
            writer.writerow(["file", "line", "error", "content"])
            writer.writerows(map(output.csv_cell, row) for row in rows)
            text.detach()
