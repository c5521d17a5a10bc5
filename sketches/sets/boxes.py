"""Ranges, boxes and arithmetic progressions, one at a time or as columns."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa

from f0beam.sketches.errors import F0Error
from f0beam.sketches.kernels import words
from f0beam.sketches.kernels.jit import Floats, Ints, Words2
from f0beam.sketches.sets.batch import SetBatch, StructuredSet
from f0beam.sketches.sets.box_batch import BoxBatch
from f0beam.sketches.sets.cnf import Cnf
from f0beam.sketches.sets.dnf import Dnf
from f0beam.sketches.sets.intervals import Intervals
from f0beam.sketches.sets.universe import Bits, Field, Reals, integer

Faults = dict[int, F0Error]  # what is wrong, by row


@dataclass(frozen=True, eq=False)
class RealBoxes(SetBatch):
    """Boxes of real numbers, a row of corners each. Only sampling takes them."""

    lo: Floats
    hi: Floats


class Box(StructuredSet):
    """The points that lie in a range in each field of a universe.

    Args:
        sides: One side for each field, or a mapping from the names of some fields to their sides,
            which leaves the others free. A side is `(lo, hi)` with both ends included, `(lo, hi,
            step)`, or one value.

    Example:
        >>> from f0beam.sketches import Bits, Box, count_union
        >>> rules = [Box([(0, 9), (80, 81)]), Box({"port": 443})]
        >>> count_union(rules, universe=Bits({"host": 8, "port": 16}))
        Estimate(276, exact)
    """

    def __init__(self, sides: Sequence[Any] | Mapping[str, Any] | np.ndarray) -> None:
        if not isinstance(sides, Sequence | Mapping | np.ndarray):
            raise F0Error("a box takes a list of (lo, hi) pairs, or a mapping from field names")
        self._names = list(sides) if isinstance(sides, Mapping) else None
        self._sides = [_side(s) for s in (sides.values() if isinstance(sides, Mapping) else sides)]

    def __repr__(self) -> str:
        sides = [side[:2] if side[2] == 1 else side for side in self._sides]
        return f"Box({dict(zip(self._names, sides, strict=True)) if self._names else sides})"

    def _arranged(self, universe: Bits | Reals) -> list[tuple[Any, Any, Any]]:
        """A side for each dimension, in the universe's order."""
        if self._names is None or isinstance(universe, Reals):
            _check_dimensions(len(self._sides), universe)
            return self._sides
        given = dict(zip(self._names, self._sides, strict=True))
        sides = [
            given.pop(field.name, (-field.bias, (1 << field.width) - 1 - field.bias, 1))
            for field in universe.fields
        ]
        if given:
            raise F0Error(f"the universe {universe!r} has no field {next(iter(given))!r}")
        return sides

    @staticmethod
    def _columns(sets: Sequence["Box"], universe: Bits | Reals) -> tuple[Any, Any, Any]:
        dimensions = list(zip(*(box._arranged(universe) for box in sets), strict=True))
        lo, hi, step = ([[side[p] for side in sides] for sides in dimensions] for p in range(3))
        return lo, hi, step

    @classmethod
    def gather(cls, sets: Sequence[Self], universe: Bits) -> list[SetBatch]:
        return _checked(*box_batch(universe, *cls._columns(sets, universe)))

    @classmethod
    def gather_real(cls, sets: Sequence[Self], universe: Reals) -> list[SetBatch]:
        return _checked(*box_batch(universe, *cls._columns(sets, universe)))

    def can_wait(self, universe: Bits) -> bool:
        if universe.weights is not None or universe.width > 256 or len(universe.fields) > 4:
            return False
        return all(
            type(lo) is type(hi) is type(step) is int
            and step == 1
            and 0 <= lo + field.bias <= hi + field.bias < 1 << field.width
            for field, (lo, hi, step) in zip(universe.fields, self._arranged(universe), strict=True)
        )

    def terms(self, universe: Bits) -> Iterator[list[int]]:
        """The paper's expansion into at most (2n)^d terms, one at a time.

        A step that is no power of two has no short DNF: that side has a term for each member.
        """
        sides = list(coded_sides(self, universe))

        def expand(prefix: list[int], dimension: int) -> Iterator[list[int]]:
            for term in range_terms(*sides[dimension]):
                last = dimension + 1 == len(sides)
                yield from [prefix + term] if last else expand(prefix + term, dimension + 1)

        return expand([], 0)

    def to_dnf(self, universe: Bits) -> Dnf:
        """Return the same set as a `Dnf`, of at most (2n)^d terms for d sides of n bits.

        Args:
            universe: The universe that the box lies in.

        Example:
            >>> from f0beam.sketches import Bits, Range
            >>> Range(4, 7).to_dnf(Bits(3))
            Dnf([[1]])
        """
        return Dnf(self.terms(universe))

    def to_cnf(self, universe: Bits) -> Cnf:
        """Return the same set as a `Cnf`, with at most 2n clauses for each side of n bits.

        Args:
            universe: The universe that the box lies in. No variable is added to it.

        Example:
            >>> from f0beam.sketches import Bits, Range
            >>> Range(4, 7).to_cnf(Bits(3))
            Cnf(1 clauses, 0 xors)
        """
        clauses: list[list[int]] = []
        for variables, lo, hi, step in coded_sides(self, universe):
            if step & (step - 1):
                raise F0Error(f"a step of {step}, which is no power of two, has no short CNF")
            # The side's complement is a few aligned blocks; a clause forbids each.
            outside = itertools.chain(
                range_terms(variables, 0, lo - 1, 1),
                range_terms(variables, hi + 1, (1 << len(variables)) - 1, 1),
            )
            clauses += [[-literal for literal in term] for term in outside]
            clauses += [
                [literal] for literal in _literals(variables, lo)[::-1][: step.bit_length() - 1]
            ]
        return Cnf(clauses)


class Progression(Box):
    """A box whose sides are arithmetic progressions, of any step.

    Args:
        sides: As for `Box`, where a side may be `(lo, hi, step)`.

    Example:
        >>> from f0beam.sketches import Bits, Progression, count_union
        >>> count_union([Progression([(0, 99, 7), (1, 9, 2)])], universe=Bits({"x": 8, "y": 8}))
        Estimate(75, exact)
    """


class Range(Box):
    """A range of integers, addresses or times, in a universe of one field.

    Args:
        lo: The first member.
        hi: The upper end, which is included.
        step: The distance between members.

    Example:
        >>> from f0beam.sketches import IPV4, Range, count_union
        >>> count_union([Range("10.0.0.0", "10.0.1.255")], universe=IPV4)
        Estimate(512, exact)
    """

    def __init__(self, lo: Any, hi: Any, step: int = 1) -> None:
        super().__init__([(lo, hi, step)])


class Boxes(StructuredSet):
    """Many boxes at once, given as arrays. This is much faster than a `Box` for each.

    Args:
        lo: The lower corners: an array or a table, with a row for each box and a column for each
            field.
        hi: The upper corners, which are included, in the same shape.
        step: One step for all, or an array of the same shape.

    Example:
        >>> from f0beam.sketches import Bits, Boxes, count_union
        >>> squares = Boxes(lo=[[0, 0], [1, 1]], hi=[[1, 1], [2, 2]])
        >>> count_union(squares, universe=Bits({"x": 4, "y": 4}))
        Estimate(7, exact)
    """

    def __init__(self, lo: Any, hi: Any, step: Any = 1) -> None:
        self._lo, self._hi = columns_of(lo), columns_of(hi)
        shape = len(self._lo), len(self._lo[0])
        self._step = [[step] * shape[1]] * shape[0] if np.ndim(step) == 0 else columns_of(step)
        if isinstance(step, int) and step == 1:
            self._step = [None] * shape[0]
        if any(len(part) != shape[0] for part in (self._hi, self._step)) or any(
            column is not None and len(column) != shape[1] for column in self._hi + self._step
        ):
            raise F0Error("lo, hi and step must have the same shape")

    def __len__(self) -> int:
        return len(self._lo[0])

    def __repr__(self) -> str:
        return f"Boxes({len(self)} in {len(self._lo)} dimensions)"

    def rows(self, universe: Bits | Reals) -> list[SetBatch]:
        """As `gather`, but each box is its own owner."""
        _check_dimensions(len(self._lo), universe)
        return _checked(*box_batch(universe, self._lo, self._hi, self._step))

    @classmethod
    def gather(cls, sets: Sequence[Self], universe: Bits | Reals) -> list[SetBatch]:
        return [
            batch.owned_by(np.full(len(batch), index))
            for index, boxes in enumerate(sets)
            for batch in boxes.rows(universe)
        ]

    gather_real = gather

    def terms(self, universe: Bits) -> Iterator[list[int]]:
        for row in range(len(self)):
            parts = zip(self._lo, self._hi, self._step, strict=True)
            sides = [(lo[row], hi[row], 1 if s is None else s[row]) for lo, hi, s in parts]
            yield from Box(sides).terms(universe)


def coded_sides(box: Box, universe: Bits) -> Iterator[tuple[Sequence[int], int, int, int]]:
    """For each field: its variables, highest bit first, and lo, hi and step as stored."""
    box.gather([box], universe)
    first = 0
    for field, (lo, hi, step) in zip(universe.fields, box._arranged(universe), strict=True):
        variables = universe.labels[first : first + field.width]
        yield variables, field.encode(lo), field.encode(hi), int(step)
        first += field.width


def _side(side: Any) -> tuple[Any, Any, Any]:
    if isinstance(side, Range):
        return side._sides[0]
    if not isinstance(side, tuple | list | np.ndarray):
        return side, side, 1
    if len(side) not in (2, 3):
        raise F0Error(f"a side is (lo, hi), (lo, hi, step) or one value, not {side!r}")
    lo, hi, step = (*side, 1)[:3]
    if isinstance(lo, int | float) and isinstance(hi, int | float) and lo > hi:
        raise F0Error(_reversed(lo, hi))
    return lo, hi, step


def _reversed(lo: Any, hi: Any) -> str:
    return f"the range from {lo} to {hi} is reversed"


def _check_dimensions(count: int, universe: Bits | Reals) -> None:
    wanted = universe.dimensions if isinstance(universe, Reals) else len(universe.fields)
    if count != wanted:
        raise F0Error(f"{universe!r} has {wanted} dimensions, but this has {count}")


def _checked(batch: SetBatch, faults: Faults) -> list[SetBatch]:
    if faults:
        raise faults[min(faults)]
    return [batch]


def _literals(variables: Sequence[int], value: int) -> list[int]:
    digits = format(value, f"0{len(variables)}b")
    return [v if digit == "1" else -v for v, digit in zip(variables, digits, strict=True)]


def range_terms(variables: Sequence[int], lo: int, hi: int, step: int) -> Iterator[list[int]]:
    """The dyadic blocks of a range, with the low bits fixed for a step that is a power of two."""
    if step & (step - 1):
        yield from (_literals(variables, value) for value in range(lo, hi + 1, step))
        return
    width, shift = len(variables), step.bit_length() - 1
    start, end = lo >> shift, (lo >> shift) + (hi - lo) // step + 1
    while start < end:
        size = min((start & -start or end).bit_length(), (end - start).bit_length()) - 1
        literals = _literals(variables, start << shift | lo % step)
        yield literals[: max(width - shift - size, 0)] + literals[max(width - shift, 0) :]
        start += 1 << size


def columns_of(values: Any) -> list[Any]:
    """The columns of a table or an array, with no integer turned into a float on the way."""
    if isinstance(values, pa.Table | pa.RecordBatch):
        return [columns_of(column)[0] for column in values.columns]
    if isinstance(values, pa.Array | pa.ChunkedArray):
        if pa.types.is_struct(values.type):
            return [columns_of(column)[0] for column in values.flatten()]
        return [values.to_pylist() if values.null_count else values.to_numpy(zero_copy_only=False)]
    array = values if isinstance(values, np.ndarray) else np.array(values, object)
    if array.ndim not in (1, 2):
        raise F0Error("give an array with a row for each box and a column for each field")
    return [array] if array.ndim == 1 else list(array.T)


def _codes(field: Field, column: Any, faults: Faults, less: int = 0) -> np.ndarray:
    """A column as the field stores it, minus `less`: uint64 if that fits, else Python's ints."""
    small = field.width <= 64
    plain = small and isinstance(column, list) and set(map(type, column)) == {int}
    if plain and min(column) >= -(2**63) and max(column) < 2**63:
        column = np.array(column, np.int64)
    rows: Any = range(len(column))
    codes = np.zeros(len(column), np.uint64 if small else object)
    if small and isinstance(column, np.ndarray):
        numbers, inexact = column, False
        if column.dtype.kind == "M" and field.unit in ("date", "s", "ms", "us", "ns"):
            ticks = column.astype(f"M8[{'D' if field.unit == 'date' else field.unit}]")
            numbers, inexact = ticks.view(np.int64), ticks.astype(column.dtype) != column
        if numbers.dtype.kind in "iu":
            least = less - field.bias
            rows = np.flatnonzero(
                (numbers < least) | (numbers >= least + (1 << field.width)) | inexact
            )
            codes = numbers.astype(np.uint64) + np.uint64(-least % 2**64)
    for row in rows:
        try:
            codes[row] = field.encode(column[row], less)
        except F0Error as error:
            faults.setdefault(int(row), error)
    return codes


def _steps(column: Any, small: bool, faults: Faults) -> np.ndarray:
    if not (isinstance(column, np.ndarray) and column.dtype.kind in "iu"):
        column = np.array([integer(step, "a step") for step in column], object)
    for row in np.flatnonzero(column < 1).tolist():
        faults.setdefault(row, F0Error(f"a step must be 1 or more, not {column[row]}"))
    column = np.where(column < 1, 1, column)
    return column.astype(np.uint64 if small and column.max(initial=1) < 2**64 else object)


def _as_words(codes: np.ndarray, size: int) -> Words2:
    if codes.dtype == object:
        return words.from_ints(map(int, codes), size)
    return words.resize(codes[:, None], size)


def box_batch(
    universe: Bits | Reals,
    lo: Sequence[Any],
    hi: Sequence[Any],
    step: Sequence[Any],
    half_open: bool = False,
) -> tuple[SetBatch, Faults]:
    """The sound, non-empty boxes among these columns, owned by their rows; and the rows' faults."""
    faults: Faults = {}
    if isinstance(universe, Reals):
        return _real_batch(lo, hi, step, faults), faults
    if universe.weights is not None:
        raise F0Error(
            "a weighted universe holds DNF formulas and XOR systems, not ranges or points"
        )
    count, size = len(lo[0]), words.count(max(field.width for field in universe.fields))
    keep = np.ones(count, bool)
    ends = np.empty((2, count, len(lo), size), np.uint64)
    odd, shift = np.ones((count, len(lo)), np.int64), np.zeros((count, len(lo)), np.int64)
    for place, field in enumerate(universe.fields):
        empty = np.zeros(count, bool)
        if half_open:
            empty = np.asarray(lo[place] == hi[place])
        own: Faults = {}
        first, last = _codes(field, lo[place], own), _codes(field, hi[place], own, int(half_open))
        for row in np.flatnonzero((first > last) & ~empty).tolist():
            own.setdefault(row, F0Error(_reversed(lo[place][row], hi[place][row])))
        faults = {row: fault for row, fault in own.items() if not empty[row]} | faults
        keep &= ~empty
        last = np.maximum(first, last)
        if step[place] is not None:
            steps = _steps(step[place], field.width <= 64, faults)
            last = last - (last - first) % steps
            odd[:, place], shift[:, place] = _factor(np.where(first == last, 1, steps), faults)
        ends[0, :, place], ends[1, :, place] = _as_words(first, size), _as_words(last, size)
    keep[list(faults)] = False
    lows, highs = ends.reshape(2, -1, size)
    if len(lo) == 1 and (odd == 1).all() and not shift.any():
        return Intervals(np.arange(count), lows, highs).where(keep), faults
    widths = np.array([field.width for field in universe.fields])
    firsts = np.cumsum(widths) - widths
    boxes = BoxBatch(
        np.arange(count), np.arange(count + 1) * len(lo), np.tile(firsts, count),
        np.tile(widths, count), lows, highs, odd.ravel(), shift.ravel(),
    )  # fmt: skip
    return boxes.where(keep), faults


def _factor(steps: np.ndarray, faults: Faults) -> tuple[Ints, Ints]:
    """(odd, shift) with step = odd · 2^shift."""
    power = steps & (~steps + 1)
    odd = steps // power
    for row in np.flatnonzero(odd >= 2**63).tolist():
        faults.setdefault(
            row, F0Error(f"the odd part of a step must be under 2^63, not {odd[row]}")
        )
        odd[row] = 1
    if power.dtype == object:
        return odd.astype(np.int64), np.array([int(p).bit_length() - 1 for p in power], np.int64)
    return odd.astype(np.int64), words.bit_length(power[:, None]) - 1


def _real_batch(
    lo: Sequence[Any], hi: Sequence[Any], step: Sequence[Any], faults: Faults
) -> SetBatch:
    if any(column is not None and (np.asarray(column) != 1).any() for column in step):
        raise F0Error("a range of real numbers has no step")
    try:
        lows, highs = (np.array(columns, float).T.copy() + 0.0 for columns in (lo, hi))
    except (TypeError, ValueError, OverflowError):
        raise F0Error("the corners of a real-valued box must be numbers") from None
    with np.errstate(invalid="ignore", over="ignore"):
        finite = np.isfinite(highs - lows)
    for row, place in np.argwhere(~finite | (lows > highs)).tolist():
        ends = lows[row, place], highs[row, place]
        fault = (
            _reversed(*ends)
            if finite[row, place]
            else f"the range from {ends[0]} to {ends[1]} is not finite"
        )
        faults.setdefault(row, F0Error(fault))
    return RealBoxes(np.arange(len(lows)), lows, highs).where((finite & (lows < highs)).all(axis=1))
