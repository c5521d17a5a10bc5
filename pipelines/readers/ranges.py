"""`--range LO:HI[:STEP]`: the universe that a table's columns span, and their boxes."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines.readers.base import Faults, ReadOptions, fold
from f0beam.sketches.errors import F0Error
from f0beam.sketches.sets.batch import Batch
from f0beam.sketches.sets.boxes import box_batch
from f0beam.sketches.universe import Bits, Field, Reals

_WIDTHS = {"integer": 64, "date": 32, "timestamp": 64, "ipv4": 32, "ipv6": 128}


class Ranges:
    """A STEP is a column or, if no column has that name, a number."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self.sides = [text.split(":") for text in options.range]
        if any(len(side) not in (2, 3) or not all(side) for side in self.sides):
            raise F0Error("--range takes LO:HI or LO:HI:STEP, where LO and HI name columns")
        if len(options.bits) not in (0, 1, len(self.sides)):
            raise F0Error("give --bits once for all ranges, or once for each")
        self.ends = [name for side in self.sides for name in side[:2]]
        self.steps = [side[2] for side in self.sides if len(side) == 3]

    def settle(self, guessed: Mapping[str, str | None]) -> tuple[Bits | Reals, dict[str, str]]:
        """The universe, and the type to read each end as. It follows from types alone, never from
        the values, so that sketches of different files merge."""
        kinds = []
        for lo, hi, *_ in self.sides:
            found = {guessed[lo], guessed[hi]} - {None} or {"integer"}
            wider = {"float", "integer"} if "float" in found else {"timestamp", "date"}
            kind = next(iter(found)) if len(found) == 1 else None
            kind = (
                kind
                or (found <= wider and ("float" if "float" in found else "timestamp"))
                or "text"
            )
            if kind not in (*_WIDTHS, "float"):
                raise F0Error(
                    f"the range {lo}:{hi} must hold two integers, floats (like 1234.5), IP "
                    "addresses, dates (like 2024-01-31) or timestamps"
                )
            kinds.append(kind)
        if "float" in kinds:
            if not set(kinds) <= {"float", "integer"} or self._options.bits:
                raise F0Error(
                    "floats mean volume, which does not go with dates, addresses or --bits: "
                    "if they are whole numbers, use --type COLUMN=integer"
                )
            return Reals(len(kinds)), dict.fromkeys(self.ends, "float")
        types = {
            name: kind for side, kind in zip(self.sides, kinds, strict=True) for name in side[:2]
        }
        return Bits([self._field(place, kind) for place, kind in enumerate(kinds)]), types

    def _field(self, place: int, kind: str) -> Field:
        name = fold(self.sides[place][0]) if len(self.sides) > 1 else ""
        unit = {"integer": "", "timestamp": self._options.resolution}.get(kind, kind)
        if not self._options.bits or kind != "integer":
            return Field(
                name or ("address" if kind.startswith("ip") else ""),
                _WIDTHS[kind],
                not kind.startswith("ip"),
                unit,
            )
        bits = self._options.bits[place % len(self._options.bits)]
        if not re.fullmatch(r"s?\d{1,8}", bits):
            raise F0Error(f"--bits takes a width, such as 32, or s32 for signed; not {bits!r}")
        return Field(name, int(bits.lstrip("s")), bits.startswith("s"))

    def boxes(self, universe: Bits | Reals, columns: Mapping[str, Any]) -> tuple[Batch, Faults]:
        """Of columns without nulls."""
        lo, hi = ([_plain(columns[side[end]]) for side in self.sides] for end in (0, 1))
        steps = [_steps(side[2], columns, len(lo[0])) if side[2:] else None for side in self.sides]
        batch, faults = box_batch(universe, lo, hi, steps, self._options.half_open)
        for row, fault in faults.items():
            advice = {"is finer": "--resolution ms, us or ns", "is outside": "a wider --bits"}
            faults[row] += "".join(f": use {fix}" for sign, fix in advice.items() if sign in fault)
        return batch, faults


def _plain(column: Any) -> Sequence[Any] | np.ndarray:
    return column.to_numpy(zero_copy_only=False) if isinstance(column, pa.Array) else column


def _steps(step: str, columns: Mapping[str, Any], rows: int) -> Sequence[Any] | np.ndarray:
    return _plain(columns[step]) if step in columns else np.array([int(step)]).repeat(rows)
