"""`f0 count --follow`."""

import contextlib
import functools
import gc
import signal
import sys
import threading
import time
from collections.abc import Iterator

import pyarrow as pa

from f0beam.pipelines.calls.following import Follower
from f0beam.pipelines.calls.invocation import Invocation
from f0beam.pipelines.cli.flags import REFRESH
from f0beam.pipelines.cli.terminal import show

_TOGETHER = 1.0  # seconds in which signals are one, since `timeout` sends each twice
_TURN = 0.0001  # seconds that a thread waits for Python


def run(call: Invocation) -> None:
    follower = Follower(call, call.arguments.refresh or REFRESH, functools.partial(_show, call))
    with _tuned(), _stopping(follower):
        follower.run()


@contextlib.contextmanager
def _tuned() -> Iterator[None]:
    """The collection after each job passes over the libraries' objects. And a pipe's thread gets
    its turns quickly, so that it copies the next job's rows while Beam builds this one."""
    interval = sys.getswitchinterval()
    gc.freeze()
    sys.setswitchinterval(_TURN)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        gc.unfreeze()


def _show(call: Invocation, changed: pa.Table) -> None:
    show(call, changed)
    sys.stdout.flush()


@contextlib.contextmanager
def _stopping(follower: Follower) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM stops it in good order, and a later one at once."""
    times: list[float] = []

    def stop(*_: object) -> None:
        times.append(time.monotonic())
        if times[-1] > times[0] + _TOGETHER:
            raise SystemExit(128 + signal.SIGINT)
        follower.stop()

    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
