"""JSON Lines of sets: each line has a `dnf`, an `xor` or a `cnf`, and other fields may be keys."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.formats.batch import SETS, Batch, SetColumn
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.faults import Surprise
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.formulas.probabilities import unweighted
from f0beam.pipelines.formats.scan import Log, Projection, Sought
from f0beam.pipelines.formats.tables.json_columns import JsonColumns
from f0beam.pipelines.formats.tables.json_records import parse
from f0beam.pipelines.formats.tables.jsonl import JsonScan
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.sketches import AffineSpace, Bits, Cnf, Dnf, F0Error
from f0beam.sketches.rows import SetRows
from f0beam.sketches.sets.dnf import LiteralRows
from f0beam.sketches.sets.lowering import lower

KINDS = ("dnf", "xor", "cnf")


class SetsScan(JsonScan):
    """In an `xor` list an odd number of literals is true. Beside a `cnf`, they are XOR clauses."""

    holds_sets = True

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, replace(sought, table=True))
        if dialect.variables is None:
            raise self.fail("say how many variables the sets have, with --variables N")
        self.universe: Bits = Bits(dialect.variables, weights=dialect.weights)
        self.has_cnf = any(_has_cnf(line) for _, line in itertools.islice(self.text.head(), 1000))

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        columns = self.columns_for(projection)
        for block in self.blocks(span, log, self.size_for(projection)):
            yield self._batch(block, columns, log)

    def _batch(self, block: Block, columns: JsonColumns, log: Log) -> Batch:
        rows, sets, starts, bad = [], [], [], Faults()
        variables: set[int] = set()
        for start, line in block.lines():
            try:
                record = parse(line)
                row, lists = columns.cells(record), self._lists(record)
                sets.append(_set_of(lists))
            except Surprise:
                raise
            except F0Error as error:
                bad[start] = str(error)
                continue
            rows.append(row)
            starts.append(start)
            if self.dialect.weights:
                for each in lists.values():
                    variables.update(np.abs(each.literals).tolist())
        weighted = frozenset(self.dialect.weights or ())
        if warning := unweighted(np.array(sorted(variables)), weighted):
            log.warn(f"{self.file.name}: {warning}")
        absent = np.array([each is None for each in sets], bool)
        held = SetColumn(SetRows(lower(sets, self.universe)[0]), self.universe, absent=absent)
        found = {**columns.columns(rows), SETS: held}
        return Batch(self.file, found, np.array(starts, np.int64), block, bad)

    def _lists(self, record: dict[str, Any]) -> dict[str, LiteralRows]:
        """By kind. A record whose set is null has none."""
        given = {kind: self._rows(record[kind]) for kind in KINDS if record.get(kind) is not None}
        if not any(kind in record for kind in KINDS) or ("dnf" in given and len(given) > 1):
            raise F0Error('a line needs one of "dnf", "xor" and "cnf", or "cnf" with "xor"')
        return given

    def _rows(self, lists: Any) -> LiteralRows:
        sound = isinstance(lists, list) and all(isinstance(row, list) for row in lists)
        if not sound or set(map(type, itertools.chain.from_iterable(lists))) - {int}:
            raise F0Error("a set is a list of lists of signed integers, such as [[1, -2], [3]]")
        rows = LiteralRows.of(lists)
        if rows.variables > self.universe.variables:
            raise F0Error(
                f"variable {rows.variables} is beyond --variables {self.universe.variables}"
            )
        return rows


def _set_of(lists: dict[str, LiteralRows]) -> Dnf | AffineSpace | Cnf | None:
    if "cnf" in lists:
        return Cnf(lists["cnf"], lists.get("xor", ()))
    if "dnf" in lists:
        return Dnf(lists["dnf"])
    return AffineSpace.from_xors(lists["xor"]) if "xor" in lists else None


def _has_cnf(line: str) -> bool:
    try:
        return '"cnf"' in line and parse(line).get("cnf") is not None
    except F0Error:
        return False
