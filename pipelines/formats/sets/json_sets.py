"""JSON Lines of sets: each line has a `dnf`, an `xor` or a `cnf`, and other fields may be keys."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from f0beam.pipelines.columns.cells import Cells
from f0beam.pipelines.formats.faults import Faults, Log
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.formulas.dnf import unweighted
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.table import Held
from f0beam.pipelines.formats.tables.jsonl import JsonReader, parse
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.sketches import AffineSpace, Bits, Cnf, Dnf, F0Error
from f0beam.sketches.rows import SetRows
from f0beam.sketches.sets.cnf import Formulas
from f0beam.sketches.sets.dnf import LiteralRows
from f0beam.sketches.sets.lowering import lower

KINDS = ("dnf", "xor", "cnf")
_SET = "\0set"  # a column name that no file has


class SetsReader(JsonReader):
    """In an `xor` list an odd number of literals is true. Beside a `cnf`, they are XOR clauses."""

    flags = frozenset({"variables", "weights", "type", "time", "time_format"})

    def __init__(self, file: File, options: ReadOptions) -> None:
        self._variables: set[int] = set()  # of the block in hand
        super().__init__(file, options)
        if options.variables is None:
            raise self.fail("say how many variables the sets have, with --variables N")
        self.universe = Bits(options.variables, weights=options.weights)
        self.has_cnf = any(_has_cnf(line) for _, line in itertools.islice(self.text.head(), 1000))

    def value_columns(self, names: Sequence[str]) -> list[str]:
        return []

    def by_arrow(self, block: Block) -> None:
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
        return Cnf(given["cnf"], given.get("xor", ()))

    def _rows(self, lists: Any) -> LiteralRows:
        sound = isinstance(lists, list) and all(isinstance(row, list) for row in lists)
        if not sound or set(map(type, itertools.chain.from_iterable(lists))) - {int}:
            raise F0Error("a set is a list of lists of signed integers, such as [[1, -2], [3]]")
        rows = LiteralRows.of(lists)
        if rows.variables > (self.options.variables or 0):
            raise F0Error(
                f"variable {rows.variables} is beyond --variables {self.options.variables}"
            )
        self._variables.update(np.abs(rows.literals).tolist() if self.options.weights else ())
        return rows

    def values(self, columns: dict[str, Cells], faults: Faults, log: Log) -> Iterator[Held]:
        assert self.universe is not None
        batches, nulls = lower(columns[_SET], self.universe)
        log.nulls += nulls
        used, self._variables = np.array(sorted(self._variables)), set()
        if warning := unweighted(used, frozenset(self.options.weights or ())):
            log.warn(f"{self.file.name}: {warning}")
        deadline = self.options.deadline
        timed = (
            dataclasses.replace(b, deadline=deadline) if isinstance(b, Formulas) else b
            for b in batches
        )
        yield Held(SetRows(timed), self.universe)


def _has_cnf(line: str) -> bool:
    try:
        return '"cnf"' in line and parse(line).get("cnf") is not None
    except F0Error:
        return False
