"""What a look at the files has shown: all that `bind` knows of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pyarrow as pa

from f0beam.pipelines.columns import cells
from f0beam.pipelines.columns.cells import Cells
from f0beam.pipelines.formats.scan import Scan, Sought
from f0beam.pipelines.reading.derived import Operand
from f0beam.pipelines.reading.uses import Uses
from f0beam.sketches import Sketch
from f0beam.sketches.windows import Windows


@dataclass(frozen=True)
class Column:
    """One column, in the files that were looked at. Both mappings go by the file's name."""

    types: Mapping[str, pa.DataType] = field(default_factory=dict)  # as each file declares it
    samples: Mapping[str, Cells] = field(default_factory=dict)  # first values, where they matter
    typed: bool = False  # whether its text was stored as such, by a format that has numbers too
    lists: bool = False  # whether a definition gives lists, whose members have the `types`

    @property
    def kinds(self) -> set[str]:
        return {cells.kind_of(of) for of in self.types.values()} - {"null"}

    @property
    def texts(self) -> list[str]:
        """The first values of the files in which it is text."""
        arrays = (values for values in self.samples.values() if not isinstance(values, list))
        return [cell for array in arrays if cells.is_text(array.type) for cell in array.to_pylist()]

    def __or__(self, other: "Column") -> "Column":
        types, samples = {**self.types, **other.types}, {**self.samples, **other.samples}
        return Column(types, samples, self.typed or other.typed, self.lists or other.lists)


@dataclass(frozen=True)
class Paths:
    """The columns that the files' paths give."""

    names: tuple[str, ...] = ()
    kinds: Mapping[str, str] = field(default_factory=dict)  # of the values of each folder
    folders: tuple[str, ...] = ()  # those that are keys of stored sketches


@dataclass(frozen=True)
class Families:
    """Those of the addresses in a table's ranges."""

    seen: frozenset[str] = frozenset()
    complete: bool = True  # False if rows that were not looked at may have another
    wild: bool = False  # whether a cell says `any`, whose meaning depends on the others

    def __or__(self, other: "Families") -> "Families":
        seen = self.seen | other.seen
        complete = len(seen) == 2 or (self.complete and other.complete)
        return Families(seen, complete, self.wild or other.wild)

    @property
    def present(self) -> list[str]:
        """An input that shows no address counts as IPv4."""
        return sorted(self.seen) or ["ipv4"]


@dataclass(frozen=True)
class StoredFacts:
    """Of the first file of sketches that is not hollow or, if all are, of the first."""

    file: str = ""
    keys: tuple[str, ...] = ()
    model: Sketch | None = None
    hollow: bool = True
    sliding: Windows | None = None  # the stored windows, where they overlap and are rolled up


@dataclass(frozen=True)
class Schema:
    """The schema that all the files of an input share. Only whoever starts a job has it."""

    scans: tuple[Scan, ...]  # the files that were looked at
    sought: Sought
    uses: Uses
    paths: Paths
    columns: Mapping[str, Column] = field(default_factory=dict)  # each of `uses.names`
    fractions: frozenset[str] = frozenset()  # JSON fields with numbers that are not whole
    families: Families = Families()
    stored: StoredFacts = StoredFacts()
    operands: Mapping[Operand, pa.DataType] = field(default_factory=dict)  # before any `--type`

    @property
    def filled(self) -> list[Scan]:
        return [scan for scan in self.scans if not scan.empty]

    def sharing(self, other: "Schema") -> "Schema":
        """With what the other side of a comparison shows of numbers, ranges and addresses."""
        ends = set(self.uses.ends) & set(other.uses.ends)
        columns = {n: c | other.columns[n] if n in ends else c for n, c in self.columns.items()}
        fractions, families = self.fractions | other.fractions, self.families | other.families
        known = {own: of for own, of in self.operands.items() if not pa.types.is_null(of)}
        operands = {own: other.operands.get(own, of) for own, of in self.operands.items()} | known
        return replace(
            self, columns=columns, fractions=fractions, families=families, operands=operands
        )
