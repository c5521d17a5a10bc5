"""The one accumulator, which serves one key and a million, and how it travels between workers."""

import pickle
from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam

from f0beam.sketches.errors import IncompatibleSketches, warn
from f0beam.sketches.estimate import Estimate
from f0beam.sketches.hashing.elements import is_many
from f0beam.sketches.rows import KeyedBatch, RowBatch
from f0beam.sketches.seal import is_sketch
from f0beam.sketches.sets.batch import SetBatch, StructuredSet
from f0beam.sketches.sets.universe import IPV4, IPV6, Bits, Reals
from f0beam.sketches.sketch import Sketch, array_of, from_bytes, sketch_of
from f0beam.sketches.storage import codec
from f0beam.sketches.table import Recipe, SketchTable, one_row_a_key
from f0beam.transforms.metrics import count, count_work

PLAIN = frozenset((int, str, bytes, float, tuple))  # the usual classes of single elements
BUFFER = 4096
FEW_ROWS = 64  # so few travel as they are, which is smaller and quicker than their sketch
_SMALL = [Estimate.exactly(size) for size in range(FEW_ROWS + 1)]


def common_universe(given: Bits | Reals | None, own: Bits | Reals | None) -> Bits | Reals | None:
    """That of a step and that of its rows. A list of addresses may hold both families."""
    if given is None or own is None or given == own:
        return own or given
    if {given, own} == {IPV4, IPV6}:
        asked, other = ("IPV4", "IPv6") if given == IPV4 else ("IPV6", "IPv4")
        warn(
            f"the universe {asked} is no filter, and the {other} addresses are counted too: give "
            f"ReadSets where='family={asked.lower()}' to leave them out, or name no universe"
        )
        return own
    why = " (in their weights or variables)" if repr(given) == repr(own) else ""
    raise IncompatibleSketches(f"the sets are in the universe {own!r}, not in {given!r}{why}")


class Accumulator:
    """Rows that wait to be hashed in bulk, and a table of sketches for each set of parameters met.

    It starts tiny, since Beam holds 100,000 at once. The methods take the `recipe` of the step; in
    a merge there is none, and the rows are stored sketches. The first `counted` rows are in Beam's
    counters.
    """

    __slots__ = ("counted", "rows", "tables")

    def __init__(self, rows: list[Any], tables: dict[Any, SketchTable] | None = None) -> None:
        self.rows, self.counted, self.tables = rows, len(rows), tables

    @staticmethod
    def holding(*tables: SketchTable) -> "Accumulator":
        return Accumulator([], _by_name(tables))

    def __reduce__(self) -> tuple[Any, ...]:
        stored = self.stored()
        return (Accumulator, (self.rows, self.tables)) if stored is None else (_load, (stored,))

    def stored(self) -> bytes | None:
        """The bytes of the one sketch, if that is all there is."""
        if self.rows or len(self.tables or ()) != 1:
            return None
        (table,) = (self.tables or {}).values()
        plain = len(table) == 1 and not (table.kept or table.keys.num_columns)
        return next(codec.encode(table.sketches)) if plain and not table.partial else None

    @property
    def nbytes(self) -> int:
        return sum(table.nbytes for table in (self.tables or {}).values())

    def _table(self, recipe: Recipe, lane: str = "") -> SketchTable:
        self.tables = self.tables or {}
        name = recipe.sketch, recipe.parameters, lane
        if name not in self.tables:
            self.tables[name] = SketchTable(recipe)
        return self.tables[name]

    def _table_for(self, recipe: Recipe | None, own: Recipe, lane: str) -> SketchTable:
        """Where sketches of the recipe `own` go: they may be finer than the step's."""
        if recipe is None:
            return self._table(own, lane)
        if own.parameters.epsilon > recipe.parameters.epsilon:
            warn(
                f"epsilon={recipe.parameters.epsilon} has no effect on sketches that were made "
                f"with epsilon={own.parameters.epsilon}: give it to the FindMin or BuildSketches "
                "that makes them, or merge them as they are with MergeSketches"
            )
        given, theirs = recipe.parameters.universe, own.parameters.universe
        alike = given is None or {given, theirs} == {IPV4, IPV6}
        return self._table(recipe.in_universe(theirs) if alike else recipe, lane)

    def add(self, recipe: Recipe | None, value: Any) -> None:
        """Take anything but a plain element."""
        if isinstance(value, Sketch):
            value = SketchTable.of(array_of(value))
        if isinstance(value, SketchTable):
            self._table_for(recipe, value.recipe, value.lane).merge(value)
        elif isinstance(value, KeyedBatch | RowBatch):
            self._add_batch(
                recipe, value if isinstance(value, KeyedBatch) else KeyedBatch({}, value)
            )
        elif value is None:
            count(rows=1, nulls=1)
        elif recipe is not None and is_many(value):
            count(rows=len(value) if hasattr(value, "__len__") else 0)
            self._add_batch(recipe, KeyedBatch({}, RowBatch(value)))
        else:
            self.rows.append(value)
            if isinstance(value, StructuredSet | SetBatch):
                count(sets=1)
                if hasattr(value, "__len__") and len(value) > FEW_ROWS:
                    self.flush(recipe)

    def _add_batch(self, recipe: Recipe | None, batch: KeyedBatch) -> None:
        rows = batch.rows
        with rows.blamed():
            if isinstance(rows.values, codec.StoredRun):
                table = self._table_for(recipe, Recipe.of(rows.values.algorithm), batch.lane)
            else:
                assert recipe is not None, "a merge takes sketches"
                universe = common_universe(recipe.parameters.universe, rows.universe)
                table = self._table(recipe.in_universe(universe), batch.lane)
        table.add(batch)
        count_work(table.sketches)

    def count_rows(self) -> None:
        if len(self.rows) > self.counted:
            count(rows=len(self.rows) - self.counted)
            self.counted = len(self.rows)

    def flush(self, recipe: Recipe | None) -> None:
        self.count_rows()
        for values in codec.runs(self.rows) if recipe is None else filter(None, [self.rows]):
            self._add_batch(recipe, KeyedBatch({}, RowBatch(values)))
        self.rows, self.counted = [], 0

    def merge(self, recipe: Recipe | None, other: "Accumulator") -> None:
        """Copy the other's content, which sliding windows may need again."""
        self.count_rows()
        self.rows += other.rows
        self.counted += other.counted
        for table in (other.tables or {}).values():
            self.add(recipe, table)
        if len(self.rows) >= BUFFER:
            self.flush(recipe)

    def settled(self, recipe: Recipe | None) -> list[SketchTable]:
        """The tables, with every row in them and each key in just one."""
        self.flush(recipe)
        tables = one_row_a_key(list((self.tables or {}).values()))
        self.tables = _by_name(tables) or None
        return tables

    def one(self, recipe: Recipe | None) -> SketchTable | None:
        """The union of everything, whatever its keys, as a table of one row."""
        if recipe is not None and not self.tables:
            self._table(recipe).groups({})
        tables = one_row_a_key([table.without_keys() for table in self.settled(recipe)])
        return tables[0] if tables else None

    def sketch(self, recipe: Recipe | None) -> Sketch | None:
        table = self.one(recipe)
        if table is None:
            return None
        return sketch_of(next(table.finished(sketches=True, exact=False)).sketches).copy()

    def estimate(self, recipe: Recipe) -> Estimate:
        if self.tables is None and len(self.rows) <= FEW_ROWS:
            self.count_rows()
            if (few := count_few(self.rows, recipe)) is not None:
                return few
        table = self.one(recipe)
        assert table is not None
        return table.estimate()

    def drain(self, recipe: Recipe | None) -> Iterator[SketchTable]:
        """Hand the tables over, and keep nothing."""
        self.flush(recipe)
        while self.tables:
            yield self.tables.popitem()[1]


def _by_name(tables: Sequence[SketchTable]) -> dict[Any, SketchTable]:
    return {(t.recipe.sketch, t.recipe.parameters, t.lane): t for t in tables}


def count_few(rows: Sequence[Any], recipe: Recipe) -> Estimate | None:
    """A few plain elements need no hash: their sketch would hold every one."""
    if len(rows) > recipe.few:
        return None
    classes = set(map(type, rows))
    if classes == {bytes} and is_sketch(rows[0]):  # its table will warn of that
        return None
    if classes in ({int}, {bytes}) or (classes == {str} and all(map(str.isascii, rows))):
        return _SMALL[len(set(rows))]
    return None


def _load(stored: bytes) -> Accumulator:
    return Accumulator.holding(SketchTable.of(array_of(from_bytes(stored))))


class AccumulatorCoder(beam.coders.Coder):
    """A few rows as Beam encodes them, or the sketch's bytes. No hash function travels."""

    def encode(self, accumulator: Accumulator) -> bytes:
        if accumulator.tables is None:
            return b"R" + _ROWS.encode(accumulator.rows)
        return accumulator.stored() or b"P" + pickle.dumps(accumulator, pickle.HIGHEST_PROTOCOL)

    def decode(self, encoded: bytes) -> Accumulator:
        if encoded[:1] == b"R":
            return Accumulator(_ROWS.decode(encoded[1:]))
        # Only this pipeline's own workers write these bytes; stored sketches never come this way.
        return pickle.loads(encoded[1:]) if encoded[:1] == b"P" else _load(encoded)

    def is_deterministic(self) -> bool:
        return False

    def to_type_hint(self) -> type:
        return Accumulator


_ROWS = beam.coders.FastPrimitivesCoder()
