"""Runs a pipeline: on the embedded runner unless Beam's options name another."""

import argparse
import contextlib
import logging
import signal
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.options import pipeline_options as beam_options

from f0beam.pipelines.jobs.failures import workers_error
from f0beam.sketches.errors import F0Error, Timeout

EMBEDDED = "apache_beam.runners.portability.fn_api_runner.FnApiRunner"  # older Beams need it whole
_POLL = 0.1
_CANCEL_SECONDS = 5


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


class _Options(beam_options.PipelineOptions):
    """Beam asks for a view of its options some 200 times while it builds a job, and makes a new
    parser of flags for each. All views share their values, so one of each class is enough."""

    def view_as(self, cls: type) -> Any:
        views = _VIEWS.setdefault(self, {})
        if cls not in views:
            views[cls] = super().view_as(cls)
        return views[cls]


# They are kept apart from the options, which Beam copies and pickles.
_VIEWS: weakref.WeakKeyDictionary[_Options, dict[type, Any]] = weakref.WeakKeyDictionary()


class Engine:
    """The embedded runner uses threads, since kernels and Arrow release the GIL. A job that is
    still running at `deadline`, a `time.time()`, is stopped."""

    def __init__(self, flags: Sequence[str], workers: int, deadline: float | None) -> None:
        self.workers, self._flags, self.deadline = workers, list(flags), deadline
        given = beam_options.PipelineOptions(self._flags)
        self._runner = given.view_as(beam_options.StandardOptions).runner or EMBEDDED
        self._runner = EMBEDDED if self._runner == "FnApiRunner" else self._runner
        self.temp_location = given.view_as(beam_options.GoogleCloudOptions).temp_location
        self.embedded = self._runner == EMBEDDED
        self.runs_one_branch = "dask" in self._runner.lower()
        if given.view_as(beam_options.StandardOptions).streaming:
            raise F0Error("f0 runs batch jobs over files: leave --streaming out")

    def _pipeline(self, tasks: int, scratch: str) -> beam.Pipeline:
        workers = min(self.workers, max(tasks, 1))
        defaults = [f"--direct_num_workers={workers}"]
        if self.runs_one_branch and not any("--dask_partition_size" in f for f in self._flags):
            defaults.append(f"--dask_npartitions={min(max(tasks, 1), 4 * self.workers)}")
        own = [f"--runner={self._runner}"]
        if self.embedded:
            own.append(f"--temp_location={scratch}")
        try:
            return beam.Pipeline(options=_Options([*defaults, *self._flags, *own]))
        except (ValueError, ImportError) as error:
            raise F0Error(f"Beam refused its options: {error}") from None

    def run(
        self,
        build: Callable[[beam.Pipeline], Any],
        tasks: int,
        scratch: str,
        watch: Callable[[], None],
    ) -> None:
        """The job is awaited on another thread, so this one can `watch` it and take Ctrl-C. What
        the embedded runner's steps leave in `scratch` goes with it, even if the job fails."""
        pipeline, started, failures = (
            self._pipeline(tasks, scratch),
            list[Any](),
            list[BaseException](),
        )
        build(pipeline)

        def work() -> None:
            try:
                (started[0] if started else pipeline.run()).wait_until_finish()
            except BaseException as error:  # noqa: BLE001  (raised again below)
                failures.append(error)
            done.set()

        done = threading.Event()
        try:
            if not self.embedded:  # portable runners set signal handlers, as only this thread may
                with self._alarm():
                    started.append(pipeline.run())
            threading.Thread(target=work, daemon=True).start()
            while not done.wait(_POLL):
                if self.deadline is not None and time.time() > self.deadline:
                    raise Timeout
                watch()
        except Exception as error:  # noqa: BLE001  (raised again below)
            failures.insert(0, error)
        finally:
            for result in started:
                _release(result, cancel=not done.is_set())
        if failures:
            raise workers_error(failures[0])

    @contextlib.contextmanager
    def _alarm(self) -> Iterator[None]:
        """Some runners finish the whole job before `run` returns."""
        if self.deadline is None or threading.current_thread() is not threading.main_thread():
            yield
            return

        def ring(*_: object) -> None:
            raise Timeout

        before = signal.signal(signal.SIGALRM, ring)
        signal.setitimer(signal.ITIMER_REAL, max(self.deadline - time.time(), 1e-3))
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, before)


def _release(result: Any, cancel: bool) -> None:
    def stop() -> None:
        with contextlib.suppress(Exception):  # its service may have taken the Ctrl-C too
            result.cancel()

    if cancel:
        logging.getLogger("f0beam").info("cancelling the job")
        stopping = threading.Thread(target=stop, daemon=True)
        stopping.start()
        stopping.join(_CANCEL_SECONDS)
    if hasattr(result, "client"):  # Dask's runner leaves its client open
        result.client.close()
