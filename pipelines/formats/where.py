"""`--where COLUMN=VALUE`: which rows count. The value is data, and is never evaluated."""

import datetime
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells, convert
from f0beam.pipelines.columns.cells import Cells
from f0beam.pipelines.columns.spellings import spelled
from f0beam.pipelines.columns.times import Clock
from f0beam.pipelines.formats.faults import Faults
from f0beam.sketches.errors import F0Error
from f0beam.sketches.sets.universe import TICKS

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "=": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_Order = tuple[np.ndarray, np.ndarray]  # -1, 0 or 1 for each cell; and which cells have an order


@dataclass(frozen=True)
class Condition:
    """A null matches nothing. Text is compared as a number or a time where the value is one."""

    column: str
    sign: str
    value: str

    @staticmethod
    def parse(text: str) -> "Condition":
        found = re.fullmatch(rf"(.+?)({'|'.join(_OPERATORS)})(.*)", text, re.DOTALL)
        if not found or (found[2] == "<" and found[3][:1] == ">") or not found[1].strip(" !<>="):
            raise F0Error(f"a condition is COLUMN=VALUE, or has !=, <, <=, > or >=; not {text!r}")
        column, spaced = found[1].strip(), found[1].endswith(" ")
        return Condition(column, found[2], found[3].strip() if spaced else found[3])

    def holds(
        self, column: Cells, clock: Clock, faults: Faults, kind: str | None = None
    ) -> np.ndarray:
        """For each row. `kind` is the type that the user gave the column, which it has already."""
        if isinstance(column, pa.DictionaryArray) and len(column.dictionary) < len(column):
            own: Faults = {}
            entries = np.append(self.holds(column.dictionary, clock, own, kind), False)
            if not own:
                return entries[column.indices.cast(pa.int64()).fill_null(-1).to_numpy()]
        kind = "decimal" if isinstance(column, list) else kind
        values = cells.decoded(column)
        present = cells.mask(values.is_valid())
        if not present.any():
            return present
        order, comparable = self._order(values, clock, kind)
        if self.sign not in ("=", "==", "!=") and cells.is_text(values.type):
            for row in np.flatnonzero(present & ~comparable).tolist():
                cell = values[row].as_py()
                advice = (
                    f"--null {cell} skips it"
                    if cell in convert.NULL_WORDS
                    else f"--type {self.column}=text compares text"
                )
                if cell.strip():
                    faults.setdefault(
                        row,
                        f"{cell[:60]!r} in {self.column!r} cannot be compared with {self.value} "
                        f"({advice})",
                    )
        return present & np.where(comparable, _OPERATORS[self.sign](order, 0), self.sign == "!=")

    def _order(self, values: pa.Array, clock: Clock, kind: str | None) -> _Order:
        of, types = values.type, pa.types
        loose = cells.is_text(of) and kind in (None, "decimal")
        numeric = types.is_integer(of) or types.is_floating(of) or types.is_decimal(of)
        number, plain = cells.number(self.value.strip()), replace(clock, format=None)
        if types.is_timestamp(of) or types.is_date(of):
            return self._times(values, plain, plain if spelled(self.value) else clock)
        if (loose or numeric) and number is not None:
            return _numbers(values, number)
        if (loose or (numeric and clock.format)) and spelled(self.value):
            return self._times(values, clock, plain)
        if loose and clock.format and clock.instants(pa.array([self.value]), []).null_count == 0:
            return self._times(values, clock, clock)
        if numeric:
            raise F0Error(f"{self.column!r} holds numbers, and {self.value!r} is none")
        kind = "boolean" if types.is_boolean(of) else kind if kind in ("uuid", "ip") else "text"
        if (
            kind == "text"
            and cells.is_binary(of)
            and cells.mask(pc.equal(pc.binary_length(values), 16)).any()
            and re.fullmatch(r"[\da-fA-F-]{36}", self.value)
        ):
            kind = "uuid"
        wrong: Faults = {}
        value = convert.convert(pa.array([self.value]), kind, self.column, wrong)[0]
        if wrong:
            raise F0Error(f"--where: {wrong[0]}")
        if cells.is_binary(of):
            values, value = values.cast(pa.binary()), value.cast(pa.binary())
        elif kind == "text":
            values = convert.as_text(values, [])
        if self.sign in ("=", "==", "!="):
            return ~cells.mask(pc.equal(values, value)), np.ones(len(values), bool)
        above, below = (cells.mask(test(values, value)) for test in (pc.greater, pc.less))
        return above.astype(np.int8) - below, np.ones(len(values), bool)

    def _times(self, values: pa.Array, clock: Clock, own: Clock) -> _Order:
        limit, times = own.instants(pa.array([self.value]), []), clock.instants(values, [])
        if limit.null_count:
            raise F0Error(
                f"{self.column!r} holds times, and {self.value!r} is none like 2024-01-31"
            )
        exact = limit.cast(pa.int64())[0].as_py() * TICKS[limit.type.unit]
        whole, rest = divmod(exact, TICKS[times.type.unit])
        return _integers(times.cast(pa.int64()), whole, bool(rest))

    def may_hold(self, least: pa.Array, most: pa.Array, clock: Clock) -> bool:
        """Whether any value between these two, each an array of one, could match."""
        faults: Faults = {}
        if least == most:
            return bool(
                self.holds(least, clock, faults)[0]
                or faults
                or (self.sign == "!=" and pa.types.is_floating(least.type))
            )
        if cells.is_text(least.type) and (
            spelled(self.value) or cells.number(self.value.strip()) is not None or clock.format
        ):
            days = [re.match(r"\d{4}-\d\d-\d\d", end[0].as_py()) for end in (least, most)]
            if (
                not (days[0] and days[1] and spelled(self.value))
                or clock.format
                or days[0][0][:4] != days[1][0][:4]
            ):
                return True
            try:  # whatever zones the texts between them name, they lie within these days
                first, last = (datetime.date.fromisoformat(day[0]) for day in days if day)
                least = pa.array([first - datetime.timedelta(2)])
                most = pa.array([last + datetime.timedelta(3)])
            except (ValueError, OverflowError):
                return True
        if self.sign == "!=" or (clock.format and "%" in clock.format):
            return True
        tests = (
            [("<=", least), (">=", most)]
            if self.sign in ("=", "==")
            else [(self.sign, least if "<" in self.sign else most)]
        )
        return all(
            replace(self, sign=sign).holds(end, clock, faults)[0] for sign, end in tests
        ) or bool(faults)


def _integers(values: pa.Array, whole: int, more: bool) -> _Order:
    """Against `whole`, or with `more` a number between it and the next."""
    numbers = values.fill_null(0).to_numpy()
    limits = np.iinfo(numbers.dtype)
    if not limits.min <= whole <= limits.max:
        order = np.full(len(values), 1 if whole < 0 else -1)
    else:
        bound = numbers.dtype.type(whole)
        order = (numbers > bound).astype(np.int8) - (numbers <= bound if more else numbers < bound)
    return order, cells.mask(values.is_valid())


def _numbers(values: pa.Array, number: Decimal) -> _Order:
    if pa.types.is_integer(values.type):
        whole = int(number.to_integral_value("ROUND_FLOOR"))
        return _integers(values, whole, whole != number)
    doubles = (
        cells.decoded(convert.convert(values, "float", "", {}))
        .cast(pa.float64())
        .to_numpy(zero_copy_only=False)
    )
    limit = float(number)
    if pa.types.is_floating(values.type):  # 0.1 means the nearest value that the column can hold
        with np.errstate(over="ignore"):
            limit = float(np.array(limit).astype(f"f{values.type.bit_width // 8}"))
    order = (doubles > limit).astype(np.int8) - (doubles < limit)
    if not pa.types.is_floating(values.type) and len(ties := np.flatnonzero(doubles == limit)):
        texts = convert.as_text(values.take(ties), [])  # a double may hide their last digits
        exact, places = cells.each_distinct(texts, lambda cell: cells.number(cell.strip()))
        order[ties] = np.array([0 if v is None else int(v.compare(number)) for v in exact])[places]
    return order, ~np.isnan(doubles)
