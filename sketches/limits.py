"""What f0beam refuses, so that no input exhausts memory or time unannounced."""

import mmap
import sys
import time
from dataclasses import dataclass
from typing import ClassVar, Self

from f0beam.sketches.errors import OutOfMemory, Timeout, TooCostly

MAX_VARIABLES = 10_000_000
MAX_COLUMNS = 1 << 17  # of delimited text, or of an Avro schema
MAX_FIELDS = 4096
MAX_DEPTH = 8192  # bits of a hash value: about log2(universe / union) + log2(threshold)
MAX_VALUES = 1 << 24  # hash values or registers in one sketch
MAX_SKETCH_BYTES = 1 << 29
MAX_NESTING = 32
MAX_SECONDS = 600.0  # predicted time of one batch of sets
PATIENCE = 5.0  # the same, for an answer that sampling could give too


def check_time(seconds: float, budget: float, what: str, advice: str) -> None:
    """Refuse work whose predicted time is over the budget."""
    if seconds > budget:
        raise TooCostly(f"{what} would take about {_duration(seconds)}: {advice}")


def resident(process: int | str = "self") -> int:
    """The bytes of memory that a process holds. Without /proc, this one's peak, and 0 for
    others."""
    try:
        with open(f"/proc/{process}/statm") as facts:
            return int(facts.read().split()[1]) * mmap.PAGESIZE
    except OSError:
        import resource

        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit if process == "self" else 0


def check_memory(limit: int | None) -> None:
    if limit is not None and resident() > limit:
        raise OutOfMemory(
            f"no result within the memory limit of {limit >> 20:,} MiB: raise it, or raise epsilon"
        )


@dataclass(frozen=True)
class Expansion:
    """Stored sketches may decode to `RATIO` times the size of their files, and to `room` bytes
    more in all. A merge needs about eight times what it decodes."""

    RATIO: ClassVar = 64
    room: int = 8 * MAX_VALUES

    @classmethod
    def within(cls, memory_limit: int | None) -> Self:
        return cls(max(cls.room, (memory_limit or 0) // 8))

    def allows(self, decoded: int, stored: int, shares: int = 1) -> bool:
        """For sketches that take `stored` bytes of a file, and have one of so many shares of the
        room."""
        return decoded <= self.RATIO * stored + self.room // shares

    def check(self, decoded: int, stored: int, shares: int = 1) -> None:
        if not self.allows(decoded, stored, shares):
            raise TooCostly(
                f"its sketches decode to far more than they are stored in: the limit is "
                f"{self.RATIO} times the files' size and {self.room >> 20:,} MiB more; a "
                "--memory-limit of over 1G raises that to an eighth of itself"
            )


@dataclass(frozen=True)
class Deadline:
    """When work gives up: `at` a `time.time()`, or once its `job` is cancelled in this process."""

    at: float | None = None
    job: str = ""

    @staticmethod
    def after(seconds: float | None, job: str = "") -> "Deadline":
        return Deadline(None if seconds is None else time.time() + seconds, job)

    def has_passed(self) -> bool:
        return self.job in _CANCELLED or (self.at is not None and time.time() > self.at)

    def cancel(self) -> None:
        assert self.job, "all other work would stop too"
        _CANCELLED.add(self.job)


_CANCELLED: set[str] = set()
NEVER = Deadline()


@dataclass
class Limits:
    """When a solver gives up: at a `deadline`, or past so many bytes of `memory`."""

    deadline: Deadline = NEVER
    memory: int | None = None

    @classmethod
    def of(cls, timeout: float | None, memory: int | None) -> Self:
        return cls(Deadline.after(timeout), memory)

    def check(self) -> None:
        if self.deadline.has_passed():
            raise Timeout("the SAT solver was still working when the time ran out")
        check_memory(self.memory)


def _duration(seconds: float) -> str:
    for unit, size in (("years", 3.15e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.2g} {unit}"
    return f"{seconds:.0f} seconds"
