"""Which comparison a condition is: its value is read in the type of its column."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns import cells, convert, spellings
from f0beam.pipelines.columns.cells import Faults
from f0beam.pipelines.columns.times import Clock
from f0beam.pipelines.reading import comparisons
from f0beam.pipelines.reading.comparisons import Comparison
from f0beam.pipelines.reading.request import Condition
from f0beam.pipelines.reading.schema import Column
from f0beam.sketches.errors import F0Error
from f0beam.sketches.sets.universe import TICKS
from f0beam.sketches.windows import from_local

_EXAMPLES = {
    "integer": "numbers, and {} is none",
    "float": "numbers, and {} is none",
    "decimal": "numbers, and {} is none",
    "boolean": "booleans, and {} is none of true, false, 1 and 0",
    "date": "times, and {} is none like 2024-01-31",
    "timestamp": "times, and {} is none like 2024-01-31",
    "time": "times of day, and {} is none like 09:30",
    "duration": "durations, and {} is none like 90s, 1.5h or 01:30:00",
    "uuid": "UUIDs, and {} is none",
    "ip": "IP addresses, and {} is not one address",
    "nested": "several fields, so it cannot be compared with {}: name one of them",
}
# Patterns whose digits, read as one number, are in the order of their times.
_SORTED_PATTERN = re.compile(r"%Y(%m(%d(%H(%M(%S)?)?)?)?)?")
_WHOLE = re.compile(r"-?(0|[1-9]\d*)")  # with a leading zero, it would be a code


def comparison_for(
    condition: Condition, column: Column, declared: str | None, clock: Clock
) -> Comparison:
    """`declared` is the column's `--type`. Raises if the value is none of the column's type."""
    comparison = _by_type(condition, column, declared, clock)
    if isinstance(comparison, comparisons.Instants) and not condition.orders:
        return _whole_day(comparison, condition.value)
    return comparison


def _whole_day(comparison: comparisons.Instants, value: str) -> Comparison:
    """Where the value is a date, it stands for all of that day."""
    moment, zone = spellings.spelled(value), comparison.clock.zone
    if moment is None or not moment.day_only:
        return comparison
    start, end = from_local(moment.seconds + np.array([0, 86400]), zone).tolist()
    # With a `--time-format`, the value may have been read in another way.
    same = start * 10**9 == comparison.nanoseconds
    return replace(comparison, until=end * 10**9) if same else comparison


def _by_type(
    condition: Condition, column: Column, declared: str | None, clock: Clock
) -> Comparison:
    if declared is not None:
        found = of_kind(declared, condition, clock)
        if found is None:
            raise _misfit(condition, declared)
        return found
    fitting = []
    for file, of in column.types.items():
        kind = cells.kind_of(of)
        if kind in ("text", "null"):
            continue
        if (found := of_kind(kind, condition, clock)) is not None:
            fitting.append(found)
        elif file in column.samples:  # else it is all null there, and its type says nothing
            raise _misfit(condition, kind)
    # Whether a number must be written just so is for the text to say, where some file has text.
    if not fitting or ("text" in column.kinds and isinstance(fitting[0], comparisons.Numbers)):
        return _of_text(condition, column, clock)
    return fitting[0]


def needs_values(condition: Condition, kinds: set[str], clock: Clock) -> bool:
    """Whether `comparison_for` depends on the column's first values, and not on its types alone."""
    if any(of_kind(kind, condition, clock) is None for kind in kinds):
        return True
    if "text" not in kinds:
        return False
    if cells.number(condition.value.strip()) is not None:
        return not condition.orders
    return _lookalike(condition) is not None


def of_kind(kind: str, condition: Condition, clock: Clock) -> Comparison | None:
    """For a column of this kind or `--type`; None if the value is not of it."""
    value = condition.value
    if kind == "text":
        return comparisons.Texts(value)
    if kind in ("integer", "float", "decimal"):
        return _of_numbers(value, clock)
    if kind in ("date", "timestamp"):
        return _instants(value, clock)
    if kind in ("time", "duration"):
        read = spellings.time_of_day if kind == "time" else spellings.duration
        nanoseconds = read(value)
        return None if nanoseconds is None else comparisons.Lengths(nanoseconds, read)
    if kind == "boolean":
        flag = _converted(value, kind)
        return None if flag is None else comparisons.Booleans(bool(flag))
    if kind == "ip":
        rank = comparisons.address_rank(value)
        return None if rank is None else comparisons.Addresses(rank)
    uuid = _converted(value, "uuid")
    uuid = uuid if isinstance(uuid, bytes) else None
    if kind == "uuid":
        return None if uuid is None else comparisons.Bytes(uuid)
    if kind == "bytes":
        return comparisons.Bytes(value.encode(errors="surrogateescape"), uuid)
    return None


def _misfit(condition: Condition, kind: str) -> F0Error:
    problem = f"{condition.column!r} holds {_EXAMPLES[kind].format(repr(condition.value))}"
    return F0Error(f"{problem}; {condition.suspicion}" if condition.suspicion else problem)


def _converted(value: str, kind: str) -> object:
    faults: Faults = {}
    return convert.convert(pa.array([value]), kind, "", faults)[0].as_py()


def _of_numbers(value: str, clock: Clock) -> Comparison | None:
    """Numbers may stand for times, which the value may then spell out."""
    number = cells.number(value.strip())
    if number is not None and not _is_time_in_digits(value, clock):
        return comparisons.Numbers(number, value)
    return _instants(value, clock) if clock.format or clock.epochs else None


def _is_time_in_digits(value: str, clock: Clock) -> bool:
    """Whether it is a time like 31012024, whose order is not that of the number."""
    pattern = clock.format or ""
    if "%" not in pattern or _SORTED_PATTERN.fullmatch(pattern):
        return False
    return spellings.is_written_by(value, pattern)


def _instants(value: str, clock: Clock) -> Comparison | None:
    """The value is spelled in one of the usual ways, or else written as the cells are."""
    usual = spellings.spelled(value) is not None and not (
        value.isdecimal() and _is_time_in_digits(value, clock)
    )
    own = replace(clock, format=None, epochs=None) if usual else clock
    limit = own.instants(pa.array([value]), [])
    if limit.null_count:
        return None
    return comparisons.Instants(limit.cast(pa.int64())[0].as_py() * TICKS[limit.type.unit], clock)


def _of_text(condition: Condition, column: Column, clock: Clock) -> Comparison:
    """Text is compared as what the value is: a number, a time, an address or a length of time."""
    value, texts = condition.value, column.texts
    number = cells.number(value.strip())
    if number is not None and not _is_time_in_digits(value, clock):
        verbatim = not condition.orders and _is_verbatim(value, texts, column.typed)
        return comparisons.Numbers(number, value, verbatim)
    if (instants := _instants(value, clock)) is not None:
        return instants
    lookalike = _lookalike(condition)
    if lookalike is not None:
        _, known = lookalike.order(pa.array(texts, pa.string()))
        if 2 * known.sum() >= len(texts):
            return lookalike
    return comparisons.Texts(value)


def _lookalike(condition: Condition) -> Comparison | None:
    """What the value may be, if the cells are so too. Its text would have another order."""
    if found := of_kind("time", condition, Clock()):
        return found
    if not condition.orders:
        return None
    return of_kind("ip", condition, Clock()) or of_kind("duration", condition, Clock())


def _is_verbatim(value: str, texts: list[str], typed: bool) -> bool:
    """Whether `=` wants the value as it is written, so that 1.10 is not 1.1.

    What a format stored as text is text; but a whole number may be sought among floats, which
    would write it with a point. Other cells are numbers, unless some are codes like 1.2.3.
    """
    if not typed:
        return any(re.search(r"\d", text) and cells.number(text.strip()) is None for text in texts)
    return not _WHOLE.fullmatch(value) or value in texts or not _are_floats(texts)


def _are_floats(texts: list[str]) -> bool:
    """Some writers leave the point off a whole one."""
    pointed = [text for text in texts if "." in text]
    numbers = all(cells.number(text.strip()) is not None for text in pointed)
    plain = all(_WHOLE.fullmatch(text) for text in texts if "." not in text)
    return bool(pointed) and numbers and plain
