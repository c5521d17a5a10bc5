"""What the surveys of the files counted so far have settled, and where new files upset that."""

import hashlib
from dataclasses import dataclass, field, replace

from f0beam.pipelines.columns.addresses import FAMILY
from f0beam.pipelines.columns.names import matches
from f0beam.pipelines.io.source import Input
from f0beam.pipelines.reading.expression_types import kinds_of
from f0beam.pipelines.reading.request import Lessons, Request
from f0beam.pipelines.reading.stages.path_columns import FILE
from f0beam.sketches import Bits, F0Error


class Upset(F0Error):
    """One run over all the files would read the earlier ones in another way than they were read.
    The `advice` is what would have settled the matter from the start."""

    def __init__(self, problem: str, advice: str = "") -> None:
        super().__init__(problem)
        self.advice = advice


@dataclass(frozen=True)
class Surveyed:
    """The last seven fields are those of the next survey's `Lessons`."""

    keys: list[str] = field(default_factory=list)
    universe: str = ""  # as it is shown, and its digest; "" where each file may have its own
    cnf: bool = False
    wild: bool = False  # whether a range of addresses says `any`
    fractions: list[str] = field(default_factory=list)
    families: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    folders: dict[str, str] = field(default_factory=dict)  # the kind of each one's values
    kinds: dict[str, str] = field(default_factory=dict)  # of the columns that expressions read
    counted: list[str] = field(default_factory=list)  # by `--each-column`

    @staticmethod
    def of(given: Input) -> "Surveyed":
        schema = given.schema
        kinds = schema.paths.kinds.items()
        return Surveyed(
            keys=list(given.plan.output.keys),
            universe=_universe_of(given),
            cnf=given.holds == "formulas",
            wild=schema.families.wild,
            fractions=sorted(schema.fractions),
            families=sorted(schema.families.seen),
            columns=sorted(schema.uses.read),
            header=list(schema.sought.header),
            folders={name: kind for name, kind in kinds if matches(name, schema.uses.read)},
            kinds=kinds_of(schema.operands),
            counted=list(given.each_column),
        )

    def teach(self, request: Request) -> Request:
        """The request that reads other files as if those so far were among them."""
        texts = {name for name, kind in self.folders.items() if kind == "text"}
        lessons = Lessons(
            frozenset(self.fractions),
            frozenset(self.families),
            frozenset(self.columns),
            tuple(self.header),
            frozenset(texts),
            tuple(self.kinds.items()),
            tuple(self.counted),
        )
        return replace(request, lessons=lessons)

    def joined(self, later: "Surveyed") -> "Surveyed":
        """Raises `Upset` unless the sketches of both are those of one reading."""
        families = sorted({*self.families, *later.families})
        if later.keys != self.keys:
            advice = f"give --by {FAMILY}" if FAMILY in (*self.keys, *later.keys) else "give --by"
            raise Upset(f"the keys were {self.keys}, and are now {later.keys}", advice)
        if self.wild and families != self.families:
            raise Upset(
                f"`any` stood for the addresses of {self.families[0] if self.families else 'ipv4'} "
                "alone, and there are now others",
                "write 0.0.0.0/0,::/0 for both families",
            )
        by_family = FAMILY in self.keys and later.families != self.families
        if later.universe != self.universe and not by_family:
            raise Upset(
                f"the universe was {self.universe}, and is now {later.universe}",
                "make the files agree with --type, --variables or --weights",
            )
        if later.cnf and not self.cnf:
            raise Upset("there is now a CNF", "name the --sketch, --epsilon and --delta")
        return replace(
            later,
            cnf=self.cnf,
            wild=self.wild or later.wild,
            fractions=sorted({*self.fractions, *later.fractions}),
            families=families,
            columns=sorted({*self.columns, *later.columns}),
            folders=self.folders | later.folders,
            kinds=self.kinds | later.kinds,
            counted=list(dict.fromkeys([*self.counted, *later.counted])),
        )

    def check_types(self, later: "Surveyed") -> None:
        """For sketches that do not merge: raises `Upset`, if a column's new type is the cause."""
        for name in later.fractions:
            if name not in self.fractions:
                problem = f"the numbers in {name!r} were whole, and now one is not"
                raise Upset(problem, f"give --type {name}=float")
        for name, kind in later.folders.items():
            if self.folders.get(name, kind) != kind:
                problem = f"the folders {name}=… held {self.folders[name]}, and now {kind}"
                raise Upset(problem, f"give --type {name}=text")


def _universe_of(given: Input) -> str:
    if FILE in given.request.selection.by:
        return ""
    universe = next(iter(given.universes), None)
    if not isinstance(universe, Bits):
        return "that of plain values"
    return f"{universe!r} ({hashlib.sha256(universe.description.encode()).hexdigest()[:16]})"
