"""From the columns of any table to pieces: values or boxes, with their keys and windows."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from f0beam.pipelines.readers import convert
from f0beam.pipelines.readers.base import Faults, Located, Log, Reader, Span, matches, missing
from f0beam.pipelines.readers.ranges import Ranges
from f0beam.sketches.errors import F0Error
from f0beam.sketches.hashing.elements import Columns
from f0beam.sketches.table import Piece, Sets
from f0beam.sketches.universe import TICKS

TABLE_FLAGS = frozenset({"column", "range", "type", "half_open", "bits", "time"})
_WHOLE_FLOATS = "floats mean volume; to count the whole numbers, add --type integer"
_YEARS = -62135596800, 253402300800  # 1 to 9999, in seconds


class Chunk(NamedTuple):
    """Some rows' columns, under the names that the user gave.

    Row i is at `positions[i]` of `where`; `faults` are, by position, the rows left out already.
    """

    columns: dict[str, Any]
    positions: np.ndarray
    where: Located
    faults: Faults


class TableReader(Reader):
    """A format calls `choose` with its columns' names, and yields `chunks` of those chosen."""

    def chunks(self, span: Span) -> Iterator[Chunk]:
        raise NotImplementedError

    def asked(self) -> list[str]:
        """The columns that the options name. `file` and numeric steps may be no columns."""
        options, ranges = self.options, Ranges(self.options)
        steps = [step for step in ranges.steps if not step.isdecimal()]
        keys = [key for key in options.by if key != "file"]
        return [*options.column, *ranges.ends, *steps, *keys, *filter(None, [options.time])]

    def choose(self, names: Sequence[str], hint: str = "") -> None:
        """Set `chosen`: the place among `names` of each column that is needed."""
        options, self._ranges = self.options, Ranges(self.options)
        self._values = self.value_columns(names)
        optional = [
            n for n in ("file", *self._ranges.steps) if n in (*options.by, *self._ranges.steps)
        ]
        self.chosen: dict[str, int] = {}
        for name in [*self._values, *self.asked(), *(n for n in optional if n in names)]:
            if len(places := matches(name, names)) != 1:
                many = f"{len(places)} columns are named {name!r}"
                raise self.fail(many if places else missing(name, names) + hint)
            self.chosen[name] = places[0]
        if "file" in self.chosen and "file" in options.by:
            self.warnings.append(f"{self.file.name}: --by file means its column of that name")
        self.types = self._asked_types() | dict.fromkeys(
            set(self._ranges.steps) & set(self.chosen), "integer"
        )

    def value_columns(self, names: Sequence[str]) -> list[str]:
        options = self.options
        if options.column or options.range:
            return list(options.column)
        if len(names) != 1:
            shown = ", ".join(repr(name[:60]) for name in names[:20])
            raise self.fail(f"say what to count with --column or --range; the columns are {shown}")
        return list(names)

    def _asked_types(self) -> dict[str, str]:
        types: dict[str, str] = {}
        for text in self.options.type:
            name, named, kind = text.rpartition("=")
            if kind not in convert.TYPES:
                raise F0Error(f"--type takes [COLUMN=]TYPE, one of {', '.join(convert.TYPES)}")
            if named and name not in self.chosen:
                raise F0Error(f"--type names {name!r}, which no other flag uses")
            types |= dict.fromkeys([name] if named else self._values or self._ranges.ends, kind)
        return types

    def inspect(self) -> None:
        """Settle the types of ranges and times, and so the universe, from the first rows."""
        time = self.options.time
        unknown = [n for n in [*self._ranges.ends, *filter(None, [time])] if n not in self.types]
        guessed: dict[str, str | None] = dict.fromkeys(unknown) | self.types
        for chunk in self.first_chunks() if unknown else ():
            guessed |= {n: convert.guess(chunk.columns[n]) for n in unknown if not guessed[n]}
            if all(guessed[name] for name in unknown):
                ends = [name for name in unknown if name in self._ranges.ends]
                floats = any(guessed[name] == "float" for name in ends)
                if floats and all(convert.all_whole(chunk.columns[name]) for name in ends):
                    self.warnings.append(f"{self.file.name}: {_WHOLE_FLOATS}")
                break
        self._clock = guessed[time] if time else None
        if self._ranges.sides:
            try:
                self.universe, types = self._ranges.settle(guessed)
            except F0Error as error:
                raise self.fail(str(error)) from None
            self.types |= types
            self.empty = not any(guessed[name] for name in self._ranges.ends)

    def first_chunks(self) -> Iterator[Chunk]:
        raise NotImplementedError

    def read(self, span: Span, log: Log) -> Iterator[Piece]:
        for columns, positions, where, earlier in self.chunks(span):
            faults: Faults = {}
            times = self._times(columns[self.options.time], faults) if self.options.time else None
            for name, kind in self.types.items():
                columns[name] = convert.convert(columns[name], kind, name, faults)
            keys = {key: self._key(key, columns[key]) for key in self.options.by if key in columns}
            values = self.values(columns, faults, log)
            log.reject(where, earlier | {int(positions[row]): f for row, f in faults.items()})
            log.rows += len(positions) - len(faults)
            sound = None
            if faults:
                sound = np.ones(len(positions), bool)
                sound[list(faults)] = False
            windows = self.options.windows
            for inside, window in windows.assign(times) if windows else [(None, {})]:
                keep = sound if inside is None else inside if sound is None else inside & sound
                if piece := self._piece(keys | window, values, keep, len(positions)):
                    yield piece

    def values(self, columns: dict[str, Any], faults: Faults, log: Log) -> Any:
        """What the rows hold. Rows with a null are counted in the log; they add nothing."""
        names = self._values or [
            n for n in (*self._ranges.ends, *self._ranges.steps) if n in columns
        ]
        nulls = {name: _nulls(columns[name]) for name in names}
        masks = [mask for mask in nulls.values() if mask is not None]
        absent = np.logical_or.reduce(masks) if masks else np.zeros(len(columns[names[0]]), bool)
        if self.universe is not None and masks:
            ends = [nulls[name] for name in self._ranges.ends]
            blank = np.logical_and.reduce([absent & (False if m is None else m) for m in ends])
            for row in np.flatnonzero(absent & ~blank).tolist():
                faults.setdefault(row, "a range lacks one of its ends, or its step")
        if masks:
            log.nulls += int(absent.sum()) - int(absent[list(faults)].sum())
        if self.universe is None:
            return [columns[name] for name in names]
        absent[list(faults)] = True
        rows = np.flatnonzero(~absent)
        if not len(rows):
            return Sets()
        batch, wrong = self._ranges.boxes(
            self.universe, {n: _filter(columns[n], ~absent) for n in names}
        )
        faults |= {int(rows[row]): fault for row, fault in wrong.items()}
        return Sets([batch.owned_by(rows[batch.owner])])

    def _piece(
        self, keys: dict[str, Any], values: Any, keep: np.ndarray | None, rows: int
    ) -> Piece | None:
        if keep is not None:
            keys, rows = {name: _filter(key, keep) for name, key in keys.items()}, int(keep.sum())
            if isinstance(values, Sets):
                kept, place = [b.where(keep[b.owner]) for b in values], np.cumsum(keep) - 1
                values = Sets(batch.owned_by(place[batch.owner]) for batch in kept)
            else:
                values = [_filter(column, keep) for column in values]
        if not isinstance(values, Sets):
            values = values[0] if len(values) == 1 else Columns(values)
        return Piece(self.keys(rows, keys), values, self.universe) if rows else None

    def _key(self, name: str, column: Any) -> pa.Array:
        if isinstance(column, list) or pa.types.is_nested(column.type):
            raise self.fail(f"{name!r} cannot be a key as it is: try --type '{name}=text'")
        return column

    def _times(self, column: Any, faults: Faults) -> pa.Array:
        """Numbers count the unit of `--resolution` since 1970."""
        name = self.options.time or ""
        if self._clock not in ("integer", "float"):
            return convert.convert(column, "timestamp", name, faults)
        numbers = convert.convert(column, self._clock, name, faults)
        if isinstance(numbers, list):
            numbers = pa.array([n if n is None else float(min(abs(n), 2**99)) for n in numbers])
        null = numbers.is_null().to_numpy(zero_copy_only=False)
        ticks = np.zeros(len(null)) if null.all() else numbers.fill_null(0).to_numpy()
        with np.errstate(invalid="ignore"):
            seconds = ticks // (10**9 // TICKS[self.options.resolution])
        wrong = ~((seconds >= _YEARS[0]) & (seconds < _YEARS[1]))
        for row in np.flatnonzero(wrong).tolist():
            faults.setdefault(
                row, f"{ticks[row]} in {name!r} is past the year 9999: set --resolution"
            )
        return pa.array(np.where(wrong, 0, seconds).astype(np.int64), pa.timestamp("s"), mask=null)


def _nulls(column: Any) -> np.ndarray | None:
    if isinstance(column, list):
        return np.array([value is None for value in column], bool)
    return column.is_null().to_numpy(zero_copy_only=False) if column.null_count else None


def _filter(column: Any, keep: np.ndarray) -> Any:
    if keep.all():
        return column
    return (
        list(itertools.compress(column, keep)) if isinstance(column, list) else column.filter(keep)
    )
