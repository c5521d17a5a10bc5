"""A condition's value in one type, and how the cells of any column stand to it.

The value is read once, when the call is bound. Files may hold a column in different types, so each
comparison brings the cells to its own.
"""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import addresses, cells, convert
from f0beam.pipelines.columns.times import Clock
from f0beam.sketches.sets.universe import TICKS

_DAY = 86400 * 10**9


class Order(NamedTuple):
    """For each cell: -1, 0 or 1 as it is below, at or above the value; and if that is known."""

    signs: np.ndarray
    known: np.ndarray


class Comparison:
    """The methods take plain arrays: no dictionary, and no list."""

    kinds: ClassVar[tuple[str, ...] | None] = None  # that it takes beside text; None for any

    def order(self, values: pa.Array) -> Order:
        raise NotImplementedError

    def equal(self, values: pa.Array) -> np.ndarray:
        signs, known = self.order(values)
        return np.asarray(known & (signs == 0))

    def doubtful(self, values: pa.Array, equal: np.ndarray) -> str | None:
        """A cell for which another reading of the value would turn `equal` round."""
        return None

    def bound(self, ends: pa.Array) -> tuple[int, int] | None:
        """The lowest and the highest sign that a cell between these two can have; None if cells
        do not stand to the value in the order in which a file sorts them."""
        signs, known = self.order(ends)
        if cells.is_text(ends.type) or not known.all():
            return None
        return int(signs[0]), int(signs[1])


@dataclass(frozen=True)
class Texts(Comparison):
    value: str

    def order(self, values: pa.Array) -> Order:
        return _by_arrow(_texts(values), pa.scalar(self.value))

    def equal(self, values: pa.Array) -> np.ndarray:
        return cells.mask(pc.equal(_texts(values), self.value))

    def bound(self, ends: pa.Array) -> tuple[int, int] | None:
        if not cells.is_text(ends.type):
            return None
        signs, _ = self.order(ends)
        return int(signs[0]), int(signs[1])


@dataclass(frozen=True)
class Bytes(Comparison):
    """A value that spells a `uuid` also equals its 16 bytes."""

    value: bytes
    uuid: bytes | None = None

    def order(self, values: pa.Array) -> Order:
        data = cells.decoded(convert.convert(values, "bytes", "", {})).cast(pa.binary())
        order = _by_arrow(data, pa.scalar(self.value))
        if self.uuid is None:
            return order
        packed = cells.mask(pc.equal(pc.binary_length(data), 16))
        signs = np.where(packed, _by_arrow(data, pa.scalar(self.uuid)).signs, order.signs)
        return Order(signs, order.known)

    def bound(self, ends: pa.Array) -> None:
        return None


@dataclass(frozen=True)
class Booleans(Comparison):
    value: bool
    kinds = ("boolean", "integer", "float", "decimal")

    def order(self, values: pa.Array) -> Order:
        flags = cells.decoded(convert.convert(values, "boolean", "", {}))
        return _of_integers(flags.cast(pa.int8()), int(self.value))


@dataclass(frozen=True)
class Numbers(Comparison):
    """`written` is how the call wrote the value. With `verbatim`, a text equals it only if it is
    written just so; the order is that of numbers either way."""

    value: Decimal
    written: str
    verbatim: bool = False
    kinds = ("integer", "float", "decimal", "boolean")

    def order(self, values: pa.Array) -> Order:
        if pa.types.is_integer(values.type):
            whole = int(self.value.to_integral_value("ROUND_FLOOR"))
            return _of_integers(values, whole, whole != self.value)
        floats = cells.decoded(convert.convert(values, "float", "", {})).cast(pa.float64())
        doubles, limit = floats.to_numpy(zero_copy_only=False), float(self.value)
        if pa.types.is_floating(values.type):  # 0.1 means the nearest value that it can hold
            with np.errstate(over="ignore"):
                limit = float(np.array(limit).astype(f"f{values.type.bit_width // 8}"))
        signs = (doubles > limit).astype(np.int8) - (doubles < limit)
        ties = np.flatnonzero(doubles == limit)
        if len(ties) and not pa.types.is_floating(values.type):
            signs[ties] = self._exactly(values.take(ties))
        return Order(signs, ~np.isnan(doubles))

    def _exactly(self, values: pa.Array) -> np.ndarray:
        """The signs of cells whose last digits a double may hide."""
        texts = convert.as_text(values, [])
        numbers, places = cells.each_distinct(texts, lambda cell: cells.number(cell.strip()))
        return np.array([0 if n is None else int(n.compare(self.value)) for n in numbers])[places]

    def equal(self, values: pa.Array) -> np.ndarray:
        if self.verbatim and cells.is_text(values.type):
            return Texts(self.written).equal(values)
        return super().equal(values)

    def doubtful(self, values: pa.Array, equal: np.ndarray) -> str | None:
        if not cells.is_text(values.type):
            return None
        distinct = pc.unique(values if self.verbatim else values.filter(pa.array(equal)))
        alike = distinct.filter(pa.array(super().equal(distinct))).to_pylist()
        if self.verbatim:
            return next((cell for cell in alike if cell != self.written), None)
        return next((cell for cell in alike if _digits(cell) != _digits(self.written)), None)

    def bound(self, ends: pa.Array) -> tuple[int, int] | None:
        return Texts(self.written).bound(ends) if self.verbatim else super().bound(ends)


@dataclass(frozen=True)
class Instants(Comparison):
    """The value is so many `nanoseconds` since 1970, and the cells are read by `clock`. A value
    that is a whole day lasts `until` a later instant, and each cell before that is at it."""

    nanoseconds: int
    clock: Clock
    until: int | None = None
    kinds = ("date", "timestamp", "integer", "float", "decimal")

    def order(self, values: pa.Array) -> Order:
        return self._order(self.clock.instants(values, []))

    def _order(self, times: pa.Array, later: int = 0) -> Order:
        """Against a value that is so many nanoseconds `later`."""
        signs, known = _of_ticks(times, self.nanoseconds + later)
        if self.until is not None:
            signs[(signs > 0) & (_of_ticks(times, self.until + later).signs < 0)] = 0
        return Order(signs, known)

    def bound(self, ends: pa.Array) -> tuple[int, int] | None:
        temporal = pa.types.is_temporal(ends.type)
        if not temporal and "%" in (self.clock.format or ""):
            return None
        # A zone's clocks may go back, and a text may name any zone.
        slack = _DAY if self.clock.zone else 0
        if cells.is_text(ends.type):
            if self.clock.format or (days := _days_between(*ends.to_pylist())) is None:
                return None
            ends, slack = pa.array(days), 3 * _DAY
        times = self.clock.instants(ends, [])
        if times.null_count:
            return None
        return int(self._order(times, slack).signs[0]), int(self._order(times, -slack).signs[1])


@dataclass(frozen=True)
class Lengths(Comparison):
    """Durations or times of day, in `nanoseconds`. Cells of text are `read` so."""

    nanoseconds: int
    read: Callable[[str], int | None]
    kinds = ("duration", "time")

    def order(self, values: pa.Array) -> Order:
        if cells.kind_of(values.type) in self.kinds:
            return _of_ticks(values, self.nanoseconds)
        return _by_python(_texts(values), self.read, self.nanoseconds)


@dataclass(frozen=True)
class Addresses(Comparison):
    """In the order of their numbers, with IPv4 before IPv6. `rank` is the value's place in that."""

    rank: int

    def order(self, values: pa.Array) -> Order:
        texts = cells.decoded(convert.convert(values, "ip", "", {})).cast(pa.string())
        four = pc.match_substring_regex(texts, addresses.USUAL_IPV4)
        signs, known = _by_python(pc.if_else(four, None, texts), address_rank, self.rank)
        rows = np.flatnonzero(cells.mask(four))
        parts = pc.split_pattern(texts.take(rows), ".").flatten().cast(pa.int64())
        numbers = parts.to_numpy().reshape(-1, 4) @ np.array([1 << 24, 1 << 16, 1 << 8, 1])
        signs[rows], known[rows] = _of_integers(pa.array(numbers), self.rank)
        return Order(signs, known)

    def bound(self, ends: pa.Array) -> None:
        return None


def address_rank(text: str) -> int | None:
    usual = addresses.canonical(text.strip())
    if usual is None:
        return None
    found = addresses.address(usual)
    return found.first if found.family == "ipv4" else (1 << 32) + found.first


def _texts(values: pa.Array) -> pa.Array:
    return values if cells.is_text(values.type) else convert.as_text(values, [])


def _digits(number: str) -> str:
    """Without a point that only zeros follow, as a tool adds that keeps integers as floats."""
    return re.sub(r"\.0*$", "", number.strip())


def _by_arrow(values: pa.Array, value: pa.Scalar) -> Order:
    above, below = cells.mask(pc.greater(values, value)), cells.mask(pc.less(values, value))
    return Order(above.astype(np.int8) - below, cells.mask(values.is_valid()))


def _by_python(texts: pa.Array, read: Callable[[str], int | None], value: int) -> Order:
    numbers, places = cells.each_distinct(texts, read)
    signs = np.array([0 if n is None else (n > value) - (n < value) for n in numbers], np.int8)
    return Order(signs[places], np.array([n is not None for n in numbers])[places])


def _of_ticks(times: pa.Array, nanoseconds: int) -> Order:
    whole, rest = divmod(nanoseconds, TICKS[times.type.unit])
    ticks = times.cast(pa.int32() if times.type.bit_width == 32 else pa.int64())
    return _of_integers(ticks, whole, bool(rest))


def _of_integers(values: pa.Array, whole: int, more: bool = False) -> Order:
    """Against `whole`, or with `more` a number between it and the next."""
    numbers = values.fill_null(0).to_numpy()
    limits = np.iinfo(numbers.dtype)
    if not limits.min <= whole <= limits.max:
        signs = np.full(len(values), 1 if whole < 0 else -1, np.int8)
    else:
        bound = numbers.dtype.type(whole)
        signs = (numbers > bound).astype(np.int8) - (numbers <= bound if more else numbers < bound)
    return Order(signs, cells.mask(values.is_valid()))


def _days_between(least: str, most: str) -> list[datetime.date] | None:
    """The first and the last day that a text between these two can name, where they start like
    dates of one year. Only the part that both share is sure, as a text may drop a leading zero."""
    if not all(re.match(r"\d{4}-\d\d-\d\d", end, re.ASCII) for end in (least, most)):
        return None
    try:
        first, last = (datetime.date.fromisoformat(end[:10]) for end in (least, most))
        if least[:9] == most[:9]:
            return [first, last]
        if least[:7] == most[:7]:
            return [first.replace(day=1), first.replace(day=28) + datetime.timedelta(3)]
    except (ValueError, OverflowError):
        return None
    if least[:4] == most[:4]:
        return [first.replace(month=1, day=1), first.replace(month=12, day=31)]
    return None
