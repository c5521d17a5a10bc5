"""The child process of `ganak.py`. It imports nothing of f0beam's, so that it starts at once.

It reads a task from one file descriptor, and writes n and e, for the count n·2^e, to another.
"""

import json
import math
import os
import signal
import sys
from typing import Any


def _end_with_the_parent() -> None:
    """Ganak holds the GIL, so a process, not a thread, waits for standard input to close."""
    counter = os.getpid()
    if os.fork() == 0:
        os.read(0, 1)
        if os.getppid() == counter:
            os.kill(counter, signal.SIGKILL)
        os._exit(0)


def _count(task: dict[str, Any], shift: int = 0) -> Any:
    """The weights are raised by powers of two that come to 2^shift."""
    import pyganak

    counter = pyganak.WeightedCounter() if task["weights"] else pyganak.Counter()
    counter.new_vars(task["variables"])
    counter.add_clauses(task["clauses"])
    counter.set_sampling_set(task["shown"])
    for place, (variable, true, false) in enumerate(task["weights"]):
        own = (shift + place) // len(task["weights"])
        counter.set_lit_weight(variable, math.ldexp(true, own))
        counter.set_lit_weight(-variable, math.ldexp(false, own))
    return counter.count()


def _weighted(task: dict[str, Any]) -> tuple[int, int]:
    """The answer comes as a double, so the weights are scaled until one can hold it."""
    low = -len(task["shown"])
    high = math.ceil(-sum(math.log2(min(pair)) for _, *pair in task["weights"]))
    shift = 0
    while not 1e-290 < (found := _count(task, shift)) < math.inf:
        if found < 1 and shift >= high:
            return 0, 0
        low, high = (shift, high) if found < 1 else (low, shift)
        shift = high if high - low < 900 else min((low + high) // 2, 2 * abs(shift) + 1800)
    top, bottom = found.as_integer_ratio()
    return top, 1 - bottom.bit_length() - shift


def main() -> None:
    _end_with_the_parent()
    with open(int(sys.argv[1])) as question:
        task = json.load(question)
    sys.set_int_max_str_digits(0)
    digits, power = _weighted(task) if task["weights"] else (_count(task), 0)
    with open(int(sys.argv[2]), "w") as answer:
        answer.write(f"{digits:x} {power}")
    os._exit(0)


if __name__ == "__main__":
    main()
