"""Ganak, an exact model counter, in a child process that can be stopped at any time."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

from f0beam.sketches.counting.simplify import total
from f0beam.sketches.limits import resident
from f0beam.sketches.sets.cnf import Cnf

_CHILD = Path(__file__).with_name("ganak_child.py")
_LEAST_RATIO = Fraction(1, 10**150)  # of a variable's two weights: Ganak takes doubles


def can_count(formula: Cnf) -> bool:
    ratios = (min(pair) / max(pair) for pair in (formula.weights or {}).values() if min(pair))
    installed = importlib.util.find_spec("pyganak") is not None
    return installed and bool(sys.executable) and min(ratios, default=1) >= _LEAST_RATIO


class Ganak:
    """One count, which starts at once. The child ends when its standard input closes, and so when
    this process ends, however that happens."""

    def __init__(self, formula: Cnf, shown: Sequence[int]) -> None:
        weights, clauses = formula.weights or {}, list(formula.clauses)
        own = {v: weights[v] for v in shown if v in weights and any(weights[v])}
        last = max(formula.variables, *shown)
        for row in formula.xors:
            clauses += _as_clauses(row, last)
            last += max(len(row) - 3, 0) // 2
        clauses += [[sign * v] for v, pair in own.items() for sign in (1, -1) if not pair[sign > 0]]
        chances = [[v, *(float(w / sum(pair)) or 1.0 for w in pair)] for v, pair in own.items()]
        self._scale = formula.multiplier * total((v for v in shown if v in weights), weights)
        task = {"variables": last, "clauses": clauses, "shown": list(shown), "weights": chances}
        with tempfile.TemporaryFile("w+") as question:
            question.write(json.dumps(task))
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


def _as_clauses(xor: list[int], last: int) -> Iterator[list[int]]:
    """In pieces of at most four literals, joined by new variables from `last` + 1 on."""
    while True:
        long = len(xor) > 4
        piece, xor, last = [*xor[:3], -last - 1] if long else xor, [last + 1, *xor[3:]], last + 1
        for signs in range(1 << len(piece)):
            if signs.bit_count() % 2 == 0:
                yield [-literal if signs >> at & 1 else literal for at, literal in enumerate(piece)]
        if not long:
            return
