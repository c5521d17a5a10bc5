"""Timing, and the table that the benchmarks print."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
F0 = [sys.executable, "-m", "f0beam.pipelines"]


@dataclass(frozen=True)
class Setting:
    folder: Path  # for generated inputs, which later runs reuse
    data: Path | None  # public inputs with their expected.json
    pepin: str | None
    runs: int
    scale: float
    formulas: Path | None  # a folder of public CNFs

    def size(self, full: int) -> int:
        return max(int(full * self.scale), 20)

    def medians(self, *steps: Callable[[], object]) -> list[float]:
        """Seconds of each step. They take turns, so that a busy moment hurts all alike; the first
        round only warms up."""
        rounds = [[seconds(step) for step in steps] for _ in range(self.runs + 1)][1:]
        return [statistics.median(times) for times in zip(*rounds, strict=True)]

    def processes(self, *commands: Sequence[object]) -> list["Ran"]:
        """As `medians`, for whole processes."""
        rounds = [[process(command) for command in commands] for _ in range(self.runs + 1)][1:]
        return [sorted(runs)[len(runs) // 2] for runs in zip(*rounds, strict=True)]


class Ran(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def seconds(step: Callable[[], object]) -> float:
    start = time.perf_counter()
    step()
    return time.perf_counter() - start


def process(command: Sequence[object], **environment: str) -> Ran:
    """A child inherits its parent's peak memory, so a small one starts the command and measures."""
    with tempfile.NamedTemporaryFile("r") as figures:
        words = [sys.executable, "-S", ROOT / "benchmarks" / "meter.py", figures.name, *command]
        done = subprocess.run(
            list(map(str, words)),
            capture_output=True,
            text=True,
            cwd=ROOT,
            env=os.environ | environment,
        )
        if done.returncode:
            raise RuntimeError(f"{command} failed: {done.stderr}")
        elapsed, kilobytes = map(float, figures.read().split())
    return Ran(elapsed, kilobytes / 1024, done.stdout)


def peer(*arguments: object) -> list[object]:
    """The command of a program in `peers`."""
    return [sys.executable, "-m", "benchmarks.peers", *arguments]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    columns = columns or ("work", "f0beam", "peer", "the peer's", "ratio")
    row(*columns)
    row(*["---"] * len(columns))


def figure(value: float, unit: str = "s") -> str:
    if unit == "s" and abs(value) < 0.1:
        value, unit = 1000 * value, "ms"
    return f"{float(f'{value:.3g}'):,g} {unit}".replace(" ×", "×")


def versus(work: str, ours: float, name: str, theirs: float, unit: str = "s") -> None:
    """The ratio is the peer's figure over f0beam's, so above 1 f0beam is ahead."""
    row(work, figure(ours, unit), name, figure(theirs, unit), figure(theirs / ours, "×"))


def skipped(work: str, why: str) -> None:
    row(work, f"not run: {why}", "", "", "")
