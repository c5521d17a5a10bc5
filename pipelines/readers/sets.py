"""JSON Lines of sets: each line has a `dnf`, an `xor` or a `cnf`, and other fields may be keys."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

from f0beam.pipelines.readers.base import Faults, Log, ReadOptions
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.jsonl import JsonReader, parse
from f0beam.pipelines.readers.text import Block
from f0beam.sketches import AffineSpace, Bits, Cnf, Dnf, F0Error
from f0beam.sketches.sets.cnf import Formulas
from f0beam.sketches.sets.dnf import Rows
from f0beam.sketches.sets.lowering import lower
from f0beam.sketches.table import Sets

KINDS = ("dnf", "xor", "cnf")
_SET = "\0set"  # a column name that no file has


class SetsReader(JsonReader):
    """In an `xor` list an odd number of literals is true. Beside a `cnf`, they are XOR clauses."""

    flags = frozenset({"variables", "weights", "type", "time"})

    def __init__(self, file: File, options: ReadOptions, careful: bool = False) -> None:
        super().__init__(file, options, careful)
        if options.variables is None:
            raise self.fail("say how many variables the sets have, with --variables N")
        self.universe = Bits(options.variables, weights=options.weights)
        self.has_cnf = any(_has_cnf(line) for _, line in itertools.islice(self.text.head(), 1000))

    def value_columns(self, names: Sequence[str]) -> list[str]:
        return []

    def _by_arrow(self, block: Block) -> None:
        return None

    def cells(self, record: dict[str, Any]) -> dict[str, Any]:
        return {**super().cells(record), _SET: self._set(record)}

    def _set(self, record: dict[str, Any]) -> Dnf | AffineSpace | Cnf | None:
        given = {kind: self._rows(record[kind]) for kind in KINDS if record.get(kind) is not None}
        if not given and any(kind in record for kind in KINDS):
            return None
        if not given or ("dnf" in given and len(given) > 1):
            raise F0Error('a line needs one of "dnf", "xor" and "cnf", or "cnf" with "xor"')
        if "cnf" not in given:
            return Dnf(given["dnf"]) if "dnf" in given else AffineSpace.from_xors(given["xor"])
        if self.options.weights is not None:
            raise F0Error("a CNF cannot be weighted")
        return Cnf(given["cnf"], given.get("xor", ()))

    def _rows(self, lists: Any) -> Rows:
        sound = isinstance(lists, list) and all(isinstance(row, list) for row in lists)
        if not sound or set(map(type, itertools.chain.from_iterable(lists))) - {int}:
            raise F0Error("a set is a list of lists of signed integers, such as [[1, -2], [3]]")
        rows = Rows.of(lists)
        if rows.variables > (self.options.variables or 0):
            raise F0Error(
                f"variable {rows.variables} is beyond --variables {self.options.variables}"
            )
        return rows

    def values(self, columns: dict[str, Any], faults: Faults, log: Log) -> Sets:
        assert self.universe is not None
        batches, nulls = lower(columns.get(_SET, []), self.universe)
        log.nulls += nulls
        deadline = self.options.deadline
        return Sets(
            dataclasses.replace(b, deadline=deadline) if isinstance(b, Formulas) else b
            for b in batches
        )


def _has_cnf(line: str) -> bool:
    try:
        return '"cnf"' in line and parse(line).get("cnf") is not None
    except F0Error:
        return False
