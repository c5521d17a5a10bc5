"""Runs a pipeline: on the embedded runner unless Beam's options name another."""

import argparse
import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.options import pipeline_options as beam_options

from f0beam.sketches.errors import F0Error, Timeout

_POLL = 0.1


def split_flags(argv: Sequence[str], unknown: Sequence[str]) -> tuple[list[str], list[str]]:
    """(the rest, Beam's): which of the flags that `f0` does not know are pipeline options."""
    if any("dask" in word.lower() for word in argv):
        with contextlib.suppress(ImportError):
            import apache_beam.runners.dask.dask_runner  # noqa: F401  (it defines its own flags)
    parser = beam_options._BeamArgumentParser(add_help=False, conflict_handler="resolve")
    for cls in beam_options.PipelineOptions.__subclasses__():
        cls._add_argparse_args(parser)
    rest, flags, words = [], [], iter(argv)
    for word in words:
        action = (
            parser._option_string_actions.get(word.partition("=")[0]) if word in unknown else None
        )
        if action is None:
            rest.append(word)
        else:
            flags += [word] if "=" in word or action.nargs == 0 else [word, next(words, "")]
    parser.exit_on_error = False
    try:
        parser.parse_known_args(flags)
    except argparse.ArgumentError as error:
        raise F0Error(str(error)) from None
    return rest, flags


class Engine:
    """The embedded runner uses threads, since kernels and Arrow release the GIL."""

    def __init__(self, flags: Sequence[str], workers: int | None, timeout: float | None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.workers, self._flags, self._timeout = workers or cores or 1, list(flags), timeout
        self.deadline = None if timeout is None else time.time() + timeout
        given = beam_options.PipelineOptions(self._flags)
        self._runner = given.view_as(beam_options.StandardOptions).runner or "FnApiRunner"
        self.temp_location = given.view_as(beam_options.GoogleCloudOptions).temp_location
        self.embedded = self._runner == "FnApiRunner"
        if given.view_as(beam_options.StandardOptions).streaming:
            raise F0Error("f0 runs batch jobs over files: leave --streaming out")

    def _pipeline(self, tasks: int) -> beam.Pipeline:
        workers = min(self.workers, max(tasks, 1))
        defaults = [f"--runner={self._runner}", f"--direct_num_workers={workers}"]
        if "dask" in self._runner.lower() and not any(
            "--dask_partition_size" in f for f in self._flags
        ):
            defaults.append(f"--dask_npartitions={min(max(tasks, 1), 4 * self.workers)}")
        try:
            return beam.Pipeline(options=beam_options.PipelineOptions([*defaults, *self._flags]))
        except (ValueError, ImportError) as error:
            raise F0Error(f"Beam refused its options: {error}") from None

    def run(
        self, build: Callable[[beam.Pipeline], Any], tasks: int, watch: Callable[[], None]
    ) -> None:
        """The pipeline runs on another thread, so this one can show progress and take Ctrl-C."""
        pipeline, started, failures = self._pipeline(tasks), [], []
        build(pipeline)

        def work() -> None:
            try:
                started.append(pipeline.run())
                started[0].wait_until_finish()
            except BaseException as error:  # noqa: BLE001  (raised again below)
                failures.append(error)

        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        try:
            while thread.is_alive():
                if self.deadline is not None and time.time() > self.deadline:
                    raise self.timed_out()
                thread.join(_POLL)
                watch()
        finally:
            if thread.is_alive() and started and not self.embedded:
                print("f0: cancelling the job", file=sys.stderr)
                with contextlib.suppress(NotImplementedError):
                    started[0].cancel()
            if started and hasattr(started[0], "client"):  # Dask's runner leaves its client open
                started[0].client.close()
        if failures:
            raise _root(failures[0])

    def timed_out(self) -> Timeout:
        return Timeout(
            f"no result within --timeout {self._timeout:g} s: raise it, or raise epsilon"
        )


def _root(error: BaseException) -> BaseException:
    """A full disk or a lack of memory, out of the wrapping that Beam gives a worker's error."""
    cause: BaseException | None = error
    while cause is not None:
        error = cause if isinstance(cause, OSError | MemoryError) else error
        cause = cause.__cause__ or cause.__context__
    return error
