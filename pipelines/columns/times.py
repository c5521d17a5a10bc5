"""Columns as instants: from text, from numbers, and from Arrow's own dates and timestamps."""

import functools
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells, usual_times
from f0beam.pipelines.columns.spellings import Moment, by_pattern, spelled
from f0beam.sketches.errors import F0Error
from f0beam.sketches.sets.universe import TICKS
from f0beam.sketches.windows import from_local, seconds_of, to_local, zone_named

_YEARS = -62135596800, 253402300800  # 1 to 9999, in seconds
_EXCEL_1970 = 25569
_NANOSECOND_YEARS = 2**63 // 10**9 - 1
# Numbers between these, which as seconds lie in 1970 or in the far future, are likelier this.
_LOOKALIKES = (
    (10_000, 80_000, "a spreadsheet's days", "excel"),
    (190_001, 219_912, "months", "%Y%m"),
    (19_000_101, 21_991_231, "dates", "%Y%m%d"),
    (1_990_010_100, 2_099_123_123, "dates with an hour", "%Y%m%d%H"),
    (10**10, 10**14, "milliseconds", "ms"),
)


@dataclass(frozen=True)
class Clock:
    """How times are written. `format` is a strptime pattern, "excel" or a unit since 1970. A time
    that names no zone is in `zone`, or in UTC. Without a format, a number counts the unit `epochs`
    since 1970, if there is one."""

    format: str | None = None
    zone: str | None = None
    epochs: str | None = None

    @staticmethod
    def of(format: str | None, zone: str | None) -> "Clock":
        if (
            format is not None
            and format not in (*TICKS, "excel")
            and not re.search("%[YyGcx]", format)
        ):
            raise F0Error(
                "--time-format is a strptime pattern with a year, such as %d/%m/%Y; or excel, s, "
                f"ms, us or ns; not {format!r}"
            )
        if zone is not None:
            zone_named(zone)
        return Clock(format, zone)

    @property
    def days_only(self) -> bool:
        return "%" in (self.format or "") and not re.search("%[HIcX]", self.format or "")

    def instants(self, values: pa.Array, wrong: list[int]) -> pa.Array:
        """Timestamps in UTC. Rows that hold no time are null, and are added to `wrong`."""
        of = values.type
        if pa.types.is_date(of):
            days = values.cast(pa.date32(), safe=False).cast(pa.int32()).cast(pa.int64())
            values = pc.multiply(days, 86400).cast(pa.timestamp("s"))
        if pa.types.is_timestamp(values.type):
            return self._zoned(values)
        numeric = pa.types.is_integer(of) or pa.types.is_floating(of) or pa.types.is_decimal(of)
        if not (numeric or cells.is_text(of)):
            wrong += np.flatnonzero(cells.mask(values.is_valid())).tolist()
            return pa.nulls(len(values), pa.timestamp("s", "UTC"))
        if self.format in TICKS or self.format == "excel":
            return self._from_numbers(values, self.format, wrong)
        if self.epochs and self.format is None:
            return self._from_numbers_or_words(values, self.epochs, wrong)
        texts = cells.trimmed(values)
        if numeric:  # 20260301.0 is 20260301
            texts = pc.replace_substring_regex(texts, r"\.0*$", "")
        if self.format is None and (usual := usual_times.usual(texts)) is not None:
            return self._zoned(usual)
        read = (
            spelled if self.format is None else functools.partial(by_pattern, pattern=self.format)
        )
        return self._from_moments(texts, *cells.each_distinct(texts, read), wrong)

    def dates(self, instants: pa.Array) -> pa.Array:
        days = to_local(seconds_of(instants), self.zone) // 86400
        return pa.array(days.astype(np.int32), pa.date32(), mask=cells.nulls(instants))

    def _zoned(self, times: pa.Array) -> pa.Array:
        unit = times.type.unit
        if times.type.tz or self.zone is None:
            return times.cast(pa.timestamp(unit, "UTC"))
        seconds = seconds_of(times)
        shift = (from_local(seconds, self.zone) - seconds) * (10**9 // TICKS[unit])
        return pc.add(times.cast(pa.int64()), shift).cast(pa.timestamp(unit, "UTC"))

    def _from_moments(
        self, values: pa.Array, moments: list[Moment | None], places: np.ndarray, wrong: list[int]
    ) -> pa.Array:
        seconds, nanoseconds, zoned = np.array([(m or (0, 0, 1))[:3] for m in moments], np.int64).T
        seconds = np.where(zoned, seconds, from_local(seconds, self.zone))
        null = np.array([moment is None for moment in moments])
        fine = (nanoseconds % 1000).any()
        if fine:  # nanoseconds cannot share an array with years that overflow them
            null |= np.abs(seconds) > _NANOSECOND_YEARS
        ticks = seconds * 10**9 + nanoseconds if fine else seconds * 10**6 + nanoseconds // 1000
        wrong += np.flatnonzero(null[places] & cells.mask(values.is_valid())).tolist()
        return pa.array(
            ticks[places], pa.timestamp("ns" if fine else "us", "UTC"), mask=null[places]
        )

    def _from_numbers(self, values: pa.Array, format: str, wrong: list[int]) -> pa.Array:
        if format != "excel" and (whole := _integers(values)) is not None:
            seconds = seconds_of(whole.cast(pa.timestamp(format)))
            outside = (seconds < _YEARS[0]) | (seconds >= _YEARS[1])
            wrong += np.flatnonzero(outside).tolist()
            return pc.if_else(outside, None, whole).cast(pa.timestamp(format, "UTC"))
        texts = cells.trimmed(values)
        read = functools.partial(_counted, format=format)
        return self._from_moments(texts, *cells.each_distinct(texts, read), wrong)

    def _from_numbers_or_words(self, values: pa.Array, unit: str, wrong: list[int]) -> pa.Array:
        """Files of one input may write their times in both ways."""
        if not cells.is_text(values.type) or _integers(values) is not None:
            return self._from_numbers(values, unit, wrong)
        texts = cells.trimmed(values)
        if (usual := usual_times.usual(texts)) is not None:
            return self._zoned(usual)

        def read(cell: str) -> Moment | None:
            return spelled(cell) if cells.number(cell) is None else _counted(cell, unit)

        return self._from_moments(texts, *cells.each_distinct(texts, read), wrong)


UTC = Clock()


def _counted(cell: str, format: str) -> Moment | None:
    """The time that a number stands for, by the format "excel" or a unit since 1970."""
    value = cells.number(cell)
    if value is None or abs(value) > 10**22:
        return None
    if format == "excel":  # its fractions of a day are only near the millisecond
        value = ((value - _EXCEL_1970) * 86_400_000).to_integral_value()
    seconds, rest = divmod(int(value * TICKS["ms" if format == "excel" else format]), 10**9)
    return Moment(seconds, rest, format != "excel") if _YEARS[0] <= seconds < _YEARS[1] else None


def _integers(values: pa.Array) -> pa.Array | None:
    if (
        cells.is_text(values.type)
        and pc.any(pc.match_substring(values, "x", ignore_case=True)).as_py()
    ):
        return None
    try:
        return values.cast(pa.int64())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def lookalike(instants: pa.Array) -> str | None:
    """A warning, if numbers that were read as seconds seem to be something else."""
    seconds = seconds_of(instants.drop_null())
    for least, most, what, format in _LOOKALIKES if len(seconds) else ():
        alike = seconds[(seconds >= least) & (seconds <= most)]
        if 10 * len(alike) < 9 * len(seconds) and not (len(alike) and format == "ms"):
            continue
        if "%" not in format or all(by_pattern(str(value), format) for value in alike[:20]):
            return (
                f"is read as seconds since 1970, but its numbers look like {what}: "
                f"say which with --time-format {format}, or --time-format s"
            )
    return None
