"""Ganak, an exact model counter, in a child process that can be stopped at any time."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

from f0beam.sketches.counting.ganak_task import Task
from f0beam.sketches.limits import resident
from f0beam.sketches.sets.cnf import Cnf

_CHILD = Path(__file__).with_name("ganak_child.py")


def is_installed() -> bool:
    return importlib.util.find_spec("pyganak") is not None and bool(sys.executable)


class Ganak:
    """One count, which starts at once. The child ends when its standard input closes, and so when
    this process ends, however that happens."""

    def __init__(self, formula: Cnf, shown: Sequence[int]) -> None:
        task = Task(formula, shown)
        self._scale = task.scale
        with tempfile.TemporaryFile("w+") as question:
            question.write(json.dumps(task.message()))
            question.seek(0)
            self._answer = tempfile.TemporaryFile()  # noqa: SIM115  (closed by `stop`)
            files = question.fileno(), self._answer.fileno()
            self._child = subprocess.Popen(
                [sys.executable, "-P", str(_CHILD), *map(str, files)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=files,
                start_new_session=True,
            )

    @property
    def running(self) -> bool:
        return self._child.poll() is None

    @property
    def memory(self) -> int:
        return resident(self._child.pid)

    def result(self, seconds: float = 0) -> Fraction | None:
        """The count, if it comes within so long."""
        try:
            if self._child.wait(max(seconds, 0)) or self._answer.closed:
                return None
        except subprocess.TimeoutExpired:
            return None
        self._answer.seek(0)
        digits, power = self._answer.read().split()
        return self._scale * int(digits, 16) * Fraction(2) ** int(power)

    def stop(self) -> None:
        if self.running:
            os.kill(self._child.pid, signal.SIGKILL)
        self._child.communicate()
        self._answer.close()
