"""The unions under each prefix of a table's keys, as SQL's ROLLUP gives them."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa

from f0beam.sketches.errors import F0Error
from f0beam.sketches.sets.universe import Bits, Reals
from f0beam.sketches.state.keys import columns
from f0beam.sketches.table import SketchTable
from f0beam.sketches.windows import END, START

# The key that tells a subtotal from a null key. As in SQL's GROUPING, it has a bit for each other
# key, the last one's lowest, which is set if that key is rolled up.
GROUPING_KEY = "\0grouping"
MOST_KEYS = 63
_FAMILY = "family"


def rolled_up(grouping: int, names: Sequence[str]) -> list[str]:
    """Those of the keys that a row with this grouping has rolled up."""
    return [name for place, name in enumerate(reversed(names)) if grouping >> place & 1]


def levels(names: Sequence[str], keep: Collection[str]) -> list[list[str]]:
    """The keys that each level rolls up, beyond those of the level before. A window's two edges
    are one key."""
    windowed = START in names and END in names
    own = [name for name in reversed(names) if name not in keep and not (windowed and name == END)]
    return [[START, END] if windowed and name == START else [name] for name in own]


def has_addresses(universe: Bits | Reals | None) -> bool:
    fields = universe.fields if isinstance(universe, Bits) else ()
    return any(field.unit in ("ipv4", "ipv6") for field in fields)


def with_subtotals(table: SketchTable, keep: Collection[str] = ()) -> Iterator[SketchTable]:
    """The table itself, and one for each level, all with the key `GROUPING_KEY`. The keys to `keep`
    are never rolled up, nor is the family of addresses, since each family has its own universe."""
    names = table.keys.column_names
    if len(names) > MOST_KEYS:
        raise F0Error(f"subtotals take at most {MOST_KEYS} keys")
    if any(name not in names for name in keep):
        raise F0Error(f"keep={list(keep)} must be among the keys, which are {names}")
    if has_addresses(table.parameters.universe):
        keep = [*keep, _FAMILY]
    grouping = 0
    ungrouped = {**columns(table.keys), GROUPING_KEY: pa.repeat(grouping, len(table))}
    table = table.take(np.arange(len(table)), ungrouped)
    for gone in levels(names, keep):
        grouping += sum(1 << (len(names) - 1 - names.index(name)) for name in gone)
        # The grand total of nothing is still a row.
        rows = max(len(table), int(grouping == (1 << len(names)) - 1))
        keys = columns(table.keys) if rows == len(table) else dict.fromkeys(names, pa.nulls(rows))
        changed = {**dict.fromkeys(gone, pa.nulls(rows)), GROUPING_KEY: pa.repeat(grouping, rows)}
        coarser = SketchTable(table.recipe)
        groups = coarser.groups({**keys, **changed})
        coarser.merge(table, groups[: len(table)])
        yield table
        table = coarser
    yield table
