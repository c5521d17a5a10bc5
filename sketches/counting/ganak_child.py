"""The child process of `ganak.py`. It imports nothing of f0beam's, so that it starts at once.

It reads a task from one file descriptor, and writes n and e, for the count n·2^e, to another.
"""

import json
import math
import os
import signal
import sys
from fractions import Fraction
from typing import Any

_REACH = 1000  # a double has all its digits from 2^-_REACH to 2^_REACH
_PRECISION = 128  # bits


def _end_with_the_parent() -> None:
    """Ganak holds the GIL, so a process, not a thread, waits for standard input to close."""
    counter = os.getpid()
    if os.fork() == 0:
        os.read(0, 1)
        if os.getppid() == counter:
            os.kill(counter, signal.SIGKILL)
        os._exit(0)


def _loaded(counter: Any, task: dict[str, Any]) -> Any:
    counter.new_vars(task["variables"])
    counter.add_clauses(task["clauses"])
    return counter


def _plain(task: dict[str, Any]) -> int:
    import pyganak

    counter = _loaded(pyganak.Counter(), task)
    counter.set_sampling_set(task["shown"])
    return int(counter.count())


def _scaled(task: dict[str, Any], shift: int) -> float:
    """The weighted count over 2^shift. Variables that are always true carry that factor, so that no
    weight changes. Weights that may cancel get the precision for any count within `_REACH`."""
    import pyganak

    precision = task["most"] - shift + _REACH + _PRECISION if task["signed"] else _PRECISION
    counter = _loaded(pyganak.WeightedCounter(prec=precision), task)
    weights, shown = list(task["weights"]), list(task["shown"])
    for variable, done in enumerate(range(0, shift, _REACH), task["variables"] + 1):
        counter.add_clause([variable])
        shown.append(variable)
        weights.append([variable, math.ldexp(1, -min(shift - done, _REACH)), 1])
    counter.set_sampling_set(shown)
    for variable, true, false in weights:
        counter.set_lit_weight(variable, true)
        counter.set_lit_weight(-variable, false)
    return float(counter.count())


def _weighted(task: dict[str, Any]) -> tuple[int, int]:
    """The count is a whole number under 2^most. Ganak works with exponents of any size, but answers
    with a double; so shifts are tried until the answer is one that has all its digits."""
    low, high = 0, task["most"]  # of the shifts that may still serve
    shift, step = task["likely"], 2 * _REACH
    while True:
        found = _scaled(task, shift)
        if math.isinf(found):
            low = shift
            shift = min(shift + step, (low + high) // 2)
        elif shift < _REACH:
            return round(Fraction(found) * (1 << shift)), 0
        elif abs(found) < math.ldexp(1, -_REACH):
            high = shift
            shift = max(shift - step, (low + high) // 2 if low else 0)
        else:
            top, bottom = found.as_integer_ratio()
            return top, shift + 1 - bottom.bit_length()
        step *= 2


def main() -> None:
    _end_with_the_parent()
    with open(int(sys.argv[1])) as question:
        task = json.load(question)
    sys.set_int_max_str_digits(0)
    digits, power = _weighted(task) if task["weights"] else (_plain(task), 0)
    with open(int(sys.argv[2]), "w") as answer:
        answer.write(f"{digits:x} {power}")
    os._exit(0)


if __name__ == "__main__":
    main()
