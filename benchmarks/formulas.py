"""Public CNFs beside pyganak and pyapproxmc, each as a whole process with a time limit."""

import json
import math
import subprocess
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from benchmarks.harness import F0, ROOT, Setting, figure, heading, peer, row

_LIMIT = 60
_PROGRAMS = ("f0", "f0 --sketch minimum", "pyganak", "pyapproxmc")


class Answer(NamedTuple):
    seconds: float
    size: Decimal
    exact: bool


def _run(command: Sequence[object], limit: float) -> Answer | None:
    start = time.perf_counter()
    try:
        done = subprocess.run(list(map(str, command)), capture_output=True, timeout=limit, cwd=ROOT)
    except subprocess.TimeoutExpired:
        return None
    if done.returncode:
        return None
    found = json.loads(done.stdout.splitlines()[-1], parse_float=Decimal, parse_int=Decimal)
    return Answer(time.perf_counter() - start, found["estimate"], found["exact"])


def _answers(path: Path, limit: float) -> list[Answer | None]:
    """A file with Cachet's weights is counted with them, which pyapproxmc cannot do. The named
    sketch is held against pyapproxmc alone, so it runs where that answers, and on BusyBox."""
    weighted = b"\nw" in path.read_bytes()
    ours = [*F0, "count", path, "--json", *["--task", "wmc"] * weighted]
    with ThreadPoolExecutor(1) as beside:  # a core each, as f0's own two solvers have
        exact = beside.submit(_run, peer("ganak", path), limit)
        hashing = None if weighted else _run(peer("approxmc", path), limit)
    named = (
        _run([*ours, "--sketch", "minimum"], limit) if hashing or "BusyBox" in path.name else None
    )
    return [_run(ours, limit), named, exact.result(), hashing]


def _is_right(answer: Answer, truth: Decimal) -> bool:
    factor = Decimal("1.000000001" if answer.exact else "1.8")
    return truth / factor <= answer.size <= truth * factor


def formulas(setting: Setting) -> None:
    heading("Public formulas, whole process", "formula", *_PROGRAMS)
    if not setting.formulas:
        row("not run: give --formulas", *[""] * 4)
        return
    limit = _LIMIT * setting.scale
    tiny = [*F0, "count", ROOT / "examples" / "colouring.cnf"]
    (start_up,) = setting.processes(tiny)
    times: list[list[float]] = [[] for _ in _PROGRAMS]
    wrong, late, lacking = [0] * len(_PROGRAMS), [], []
    for path in sorted(setting.formulas.glob("*.cnf")):
        answers, cells = _answers(path, limit), []
        truth = next((answer.size for answer in answers[::-1] if answer and answer.exact), None)
        best = [math.inf] * len(_PROGRAMS)
        for place, answer in enumerate(answers):
            right = bool(answer and (truth is None or _is_right(answer, truth)))
            cells.append(figure(answer.seconds) + " wrong" * (not right) if answer else "")
            wrong[place] += bool(answer) and not right
            if answer:
                times[place] += [answer.seconds] * right
                best[place] = answer.seconds if right or place < 2 else math.inf
        late += [path.stem] * (best[0] > 2 * min(best[2:]) + start_up.seconds)
        lacking += [path.stem] * (best[1] == math.inf > best[3])
        row(path.stem, *cells)
    row("answered within 1 + ε", *map(len, times))
    row("answered outside it", *wrong)
    print(f"\nOver twice the faster peer's time and {figure(start_up.seconds)} of start-up: {late}")
    print(f"\nAnswered by pyapproxmc, and not by the named sketch: {lacking}")
    picture = Figure(figsize=(6.5, 3.8), dpi=110, layout="constrained")
    axes = picture.subplots()
    for name, own, style in zip(_PROGRAMS, times, ("C0-", "C0:", "C1-", "C2-"), strict=True):
        axes.step(
            [*sorted(own), limit],
            [*range(1, len(own) + 1), len(own)],
            style,
            where="post",
            label=name,
        )
    axes.set(xscale="log", xlabel="seconds, whole process", ylabel="formulas answered rightly")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    picture.savefig(setting.folder / "formulas.png")
