"""What every reader has: spans that workers read apart, keys, and conditions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns.cells import Cells
from f0beam.pipelines.columns.convert import TYPES, as_key, convert
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.columns.times import Clock
from f0beam.pipelines.formats.faults import BadInput, Faults, Log, Unreadable
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.where import Condition
from f0beam.sketches import Bits, F0Error, Reals
from f0beam.sketches.rows import KeyedBatch


class Reader:
    """One file. Making one learns the file's layout; it is then sent to the workers, so it holds
    nothing that grows with the file."""

    unit: ClassVar = "line"
    flags: ClassVar[frozenset[str]] = frozenset()  # the options that only some formats take
    has_cnf = False

    def __init__(self, file: File, options: ReadOptions) -> None:
        self.file, self.options = file, options
        self.universe: Bits | Reals | None = None
        self.empty = False  # whether the file is known to hold nothing, and so has no universe
        self.expected: tuple[int, str] | None = None  # the rows that a header declares, and of what
        self.types: dict[str, str] = {}
        self.warnings: list[str] = []

    def spans(self) -> list[Span]:
        return [Span(0, None)]

    def read(self, span: Span, log: Log) -> Iterator[KeyedBatch]:
        raise NotImplementedError

    def lines_before(self, span: Span) -> int:
        return 0

    @property
    def key_names(self) -> list[str]:
        """Those of its batches, but for windows."""
        return list(self.options.by)

    def warn(self, warning: str) -> None:
        self.warnings.append(f"{self.file.name}: {warning}")

    def fail(self, message: str, line: int | None = None) -> BadInput:
        return BadInput(f"{self.file.name}{f', {self.unit} {line}' if line else ''}: {message}")

    def explain(self, error: F0Error, span: Span, line: int | None = None) -> F0Error:
        """An error that arose from this span's content, with the file's name in it; and the `line`
        at which the rows in hand began."""
        if isinstance(error, Unreadable):
            return self.fail(error.describe(), self.lines_before(span) + error.line)
        if str(error).startswith(self.file.name):
            return error
        where = f" (in the rows from {self.unit} {self.lines_before(span) + line})" if line else ""
        return type(error)(f"{self.file.name}: {error}{where}")

    def asked_types(self) -> Iterator[tuple[str | None, str]]:
        """(column or None, type) for each `--type`."""
        for text in self.options.type:
            name, named, kind = text.rpartition("=")
            if kind not in TYPES:
                raise F0Error(f"--type takes [COLUMN=]TYPE, one of {', '.join(TYPES)}")
            yield name if named else None, kind

    @property
    def used(self) -> list[str]:
        """The columns that are keys, or that a condition tests."""
        return list(dict.fromkeys([*self.options.by, *(c.column for c in self.options.conditions)]))

    def constant(self, name: str) -> pa.Array | None:
        """The one value of a column that the file's path gives."""
        names = list(self.file.partitions)
        if found := matches(name, names):
            return self.file.partitions[names[found[0]]]
        return pa.array([self.file.name]) if name == "file" else None

    def offer(self, *names: str) -> None:
        """Refuse any key or condition but on these columns, and those of the path."""
        for name in self.used:
            if name not in names and self.constant(name) is None:
                known = ", ".join([*names, *self.file.partitions, "file"])
                raise self.fail(f"this format has no key {name!r}, only {known}")
        self.types |= {name: kind for name, kind in self.asked_types() if name}

    def clock_of(self, name: str) -> Clock:
        """`--time-format` is that of `--time`; without one, of any column of times."""
        own = self.options.time in (None, name)
        return self.options.clock if own else replace(self.options.clock, format=None)

    def with_constants(self, columns: Mapping[str, Cells], rows: int) -> dict[str, Cells]:
        """With the path's columns that are used, for so many rows."""
        constants = {name: self.constant(name) for name in self.used if name not in columns}
        same = np.zeros(rows, np.int64)
        return {**columns, **{n: c.take(same) for n, c in constants.items() if c is not None}}

    def matching(
        self, columns: Mapping[str, Cells], faults: Faults, only: Sequence[Condition] | None = None
    ) -> np.ndarray | None:
        """Which rows meet every condition, or None if there is none. A row that cannot be compared
        is a fault, unless another condition leaves it out."""
        keep, doubts = None, Faults()
        for condition in self.options.conditions if only is None else only:
            name, own = condition.column, Faults()
            column, kind, clock = columns[name], self.types.get(name), self.clock_of(name)
            column = column if kind is None else convert(column, kind, name, own, clock)
            holds = condition.holds(column, clock, own, kind)
            holds[list(own)] = True
            keep, doubts = holds if keep is None else keep & holds, own | doubts
        if keep is not None:
            faults |= {row: fault for row, fault in doubts.items() if keep[row]}
            keep[list(doubts)] = False
        return keep

    def selected(self, columns: Mapping[str, Cells], rows: int, faults: Faults) -> np.ndarray:
        keep = self.matching(columns, faults)
        return np.ones(rows, bool) if keep is None else keep

    def may_match(self) -> bool:
        """Whether its folders leave room for a row that meets every condition."""
        self.types, faults = {name: kind for name, kind in self.asked_types() if name}, Faults()
        own = [c for c in self.options.conditions if matches(c.column, list(self.file.partitions))]
        keep = self.matching(self.with_constants({}, 1), faults, own)
        return keep is None or bool(keep[0] or faults)

    def keys(self, columns: Mapping[str, Cells], faults: Faults) -> dict[str, pa.Array]:
        """The keys of `--by`, in its order and of their `--type`."""
        keys = {}
        for name in self.options.by:
            column, kind = columns[name], self.types.get(name)
            column = (
                column if kind is None else convert(column, kind, name, faults, self.clock_of(name))
            )
            keys[name] = as_key(column, kind)
        return keys

    def path_keys(self, **known: pa.Array) -> dict[str, pa.Array] | None:
        """The keys, in one row, where all rows share them; None if those fail a condition."""
        columns, faults = self.with_constants(known, 1), Faults()
        keep, keys = self.matching(columns, faults), self.keys(columns, faults)
        if faults:
            raise self.fail(faults[0])
        return keys | known if keep is None or keep[0] else None
