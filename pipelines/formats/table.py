"""From the columns of any table to batches: values or boxes, with their keys and windows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.columns import cells, convert, shaping, times
from f0beam.pipelines.columns.cells import Cells
from f0beam.pipelines.columns.names import matches, missing
from f0beam.pipelines.formats.faults import Faults, Located, Log, Surprise, Unreadable
from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.ranges import Ranges
from f0beam.pipelines.formats.reader import Reader
from f0beam.pipelines.formats.where import Condition
from f0beam.sketches import Bits, F0Error, Reals
from f0beam.sketches.hashing.elements import Columns, hash_column, murmur_seed
from f0beam.sketches.rows import Hints, KeyedBatch, RowBatch, SetRows, take

TABLE_FLAGS = frozenset(
    {"column", "range", "type", "half_open", "bits", "time", "time_format", "null", "ignore_case"}
)
_WHOLE_FLOATS = "floats mean volume; to count the whole numbers, add --type integer"
_POINTS = "whole numbers are counted, with both ends; for a hypervolume, add --type float"


class Chunk(NamedTuple):
    """Some rows' columns, under the names that the user gave.

    Row i is at `positions[i]` of `where`; `faults` are, by position, the rows left out already.
    """

    columns: dict[str, Cells]
    positions: np.ndarray
    where: Located
    faults: Faults


class Held(NamedTuple):
    """What some rows hold. Item i of `values` is from row `rows[i]`, or i, and has these keys
    too."""

    values: Any
    universe: Bits | Reals | None = None
    rows: np.ndarray | None = None
    keys: dict[str, pa.Array] | None = None


class TableReader(Reader):
    """A format calls `choose` with its columns' names, then `inspect`, and yields `chunks` of those
    `chosen`. With `options.total`, all are chosen, and none is counted."""

    names: Sequence[str] = ()
    lacking: Sequence[str] = ()  # columns that were asked for, and that this file does not have

    def chunks(self, span: Span, log: Log) -> Iterator[Chunk]:
        raise NotImplementedError

    def first_chunks(self) -> Iterator[Chunk]:
        """From the top, in small steps, to learn the types."""
        return self.chunks(Span(0, None), Log())

    def asked(self, names: Sequence[str] = ()) -> list[str]:
        """The columns that the options name, but for those that the path or the addresses give."""
        options, ranges = self.options, Ranges(self.options, names)
        asked = [*options.column, *ranges.ends, *ranges.steps, *self.used, options.time]
        given = [
            n
            for n in asked
            if n and (self.constant(n) is not None or (n == "family" and options.range))
        ]
        return [n for n in dict.fromkeys(asked) if n and (n not in given or matches(n, names))]

    def choose(self, names: Sequence[str], hint: str = "") -> None:
        """Set `chosen`: the place among `names` of each column that is needed."""
        self.names, self.ranges, self.hint = names, Ranges(self.options, names), hint
        self.counted = self.value_columns(names)
        self.chosen: dict[str, int] = {}
        wanted = dict.fromkeys([*self.counted, *self.asked(names)])
        for name in wanted:
            if len(places := matches(name, names)) > 1:
                raise self.fail(f"{len(places)} columns are named {name!r}")
            if places:
                self.chosen[name] = places[0]
            elif self.constant(name) is None:
                self.lacking = [*self.lacking, name]
        if self.lacking and not self.options.shared.lenient:
            raise self.lacks(self.lacking[0])
        for name in self.lacking:
            self.warn(f"it has no column {name!r}, which is taken as null there")
        if "file" in self.chosen and "file" in self.options.by:
            self.warn("--by file means its column of that name")
        usable = {*wanted, *self.used, *self.ranges.ends, self.options.time}
        for named, kind in self.asked_types():
            if named is not None and named not in usable:
                raise F0Error(f"--type names {named!r}, which no other flag uses")
            default = self.counted or self.ranges.ends
            if self.counted and self.ranges.ends and named is None:
                raise F0Error("with both --column and --range, write --type COLUMN=TYPE")
            self.types |= dict.fromkeys(default if named is None else [named], kind)

    def lacks(self, name: str) -> F0Error:
        return self.fail(missing(name, [*self.names, *self.file.partitions]) + self.hint)

    def value_columns(self, names: Sequence[str]) -> list[str]:
        options = self.options
        if options.total:
            return list(names)
        if options.column or options.range:
            return list(options.column)
        if len(names) != 1:
            shown = ", ".join(repr(name[:60]) for name in names[:20])
            raise self.fail(f"say what to count with --column or --range; the columns are {shown}")
        return list(names)

    @property
    def key_names(self) -> list[str]:
        family = ["family"] if not self.empty and self.ranges.keyed_by_family else []
        return list(dict.fromkeys([*self.options.by, *family]))

    def _complete(self, chunk: Chunk) -> tuple[dict[str, Cells], np.ndarray]:
        """Every column that is needed, with nulls named and lists exploded; and the positions."""
        options, columns, positions = self.options, dict(chunk.columns), chunk.positions
        if options.explode:
            columns, positions = shaping.exploded(columns, positions)
        if options.null:
            columns = {
                name: shaping.with_nulls(column, options.null) for name, column in columns.items()
            }
        columns |= dict.fromkeys(self.lacking, pa.nulls(len(positions)))
        for name in (*self.counted, *self.ranges.ends, *self.used, options.time):
            if name and name not in columns and (constant := self.constant(name)) is not None:
                columns[name] = constant.take(np.zeros(len(positions), np.int64))
        return columns, positions

    def inspect(self) -> None:
        """Settle the types of ranges and times, and so the universe, from the first rows."""
        options, ranges = self.options, self.ranges
        if options.time_format and not options.time and not options.type:
            self.types |= dict.fromkeys(
                ranges.ends, "date" if options.clock.days_only else "timestamp"
            )
        timed = [options.time] if options.time and not options.time_format else []
        unknown = [
            n for n in [*ranges.ends, *timed] if n not in self.types and n not in self.lacking
        ]
        guessed: dict[str, str | None] = dict.fromkeys([*ranges.ends, *timed]) | self.types
        try:
            for chunk in self.first_chunks() if unknown else ():
                columns = self._complete(chunk)[0]
                guessed |= {n: ranges.guess(n, columns[n]) for n in unknown if not guessed[n]}
                if all(guessed[name] for name in unknown):
                    ends = [name for name in unknown if name in ranges.ends]
                    floats = any(guessed[name] == "float" for name in ends)
                    if floats and all(convert.all_whole(columns[name]) for name in ends):
                        self.warn(_WHOLE_FLOATS)
                    break
        except Unreadable as error:
            raise self.fail(error.message, error.line) from None
        self._numeric_time = bool(timed) and guessed[timed[0]] in ("integer", "float")
        if ranges.dimensions:
            try:
                ranges.settle(guessed)
                self.universe = ranges.universe()
            except F0Error as error:
                raise self.fail(str(error)) from None
            self.empty = not any(guessed[name] for name in ranges.ends)
            fixed = len(ranges.ends) == len(ranges.dimensions) > 1 and not any(
                d.whole for d in ranges.dimensions
            )
            if (
                fixed
                and isinstance(self.universe, Bits)
                and not (options.half_open or options.type or options.bits)
            ):
                self.warn(_POINTS)
        if (
            "family" in self.used
            and "family" not in self.chosen
            and options.range
            and "ip" not in ranges.kinds
            and not self.empty
            and self.constant("family") is None
        ):
            raise self.lacks("family")

    def families(self) -> Iterator[set[str]]:
        """Of the addresses in each chunk, if a range holds any."""
        pairs = zip(self.ranges.dimensions, self.ranges.kinds, strict=True)
        names = [name for d, kind in pairs if kind == "ip" for name in d.ends]
        try:
            for chunk in self.chunks(Span(0, None), Log()) if names else ():
                columns = self._complete(chunk)[0]
                texts = [convert.as_text(cells.decoded(columns[name]), []) for name in names]
                forms = {"ipv4": r"^[^:]*\d\.\d", "ipv6": ":.*:"}
                yield {
                    f
                    for f, form in forms.items()
                    if any(pc.any(pc.match_substring_regex(t, form)).as_py() for t in texts)
                }
        except Unreadable:
            return  # reading the rows will name it

    def read(self, span: Span, log: Log) -> Iterator[KeyedBatch]:
        for chunk in self.chunks(span, log):
            columns, positions = self._complete(chunk)
            doubts: Faults = {}
            if (keep := self._matching(columns, len(positions), doubts)) is not None:
                chunk.faults.update({int(positions[row]): fault for row, fault in doubts.items()})
                columns, positions = (
                    {n: cells.kept(c, keep) for n, c in columns.items()},
                    positions[keep],
                )
            faults: Faults = {}
            instants = (
                self._times(columns[self.options.time], faults, log) if self.options.time else None
            )
            keys = self._keys(columns, faults)
            found = list(self.values(columns, faults, log)) if len(positions) else []
            log.reject(
                chunk.where, chunk.faults | {int(positions[r]): f for r, f in faults.items()}
            )
            log.rows += len(positions) - len(faults)
            sound = None
            if faults:
                sound = np.ones(len(positions), bool)
                sound[list(faults)] = False
            windows = self.options.windows if instants is not None else None
            for inside, window in windows.assign(instants) if windows else [(None, {})]:
                keep = sound if inside is None else inside if sound is None else inside & sound
                yield from filter(None, (self._batch(keys, window, held, keep) for held in found))

    def compares_as_time(self, test: Condition) -> bool:
        """Whether it holds a column of numbers that are times against a time that is spelled
        out."""
        timed = test.column == self.options.time and self._numeric_time
        return timed and cells.number(test.value) is None

    def _matching(self, columns: dict[str, Cells], rows: int, faults: Faults) -> np.ndarray | None:
        if "family" in self.used and "family" not in columns:  # then an address tells it
            d = (
                self.ranges.dimensions[self.ranges.kinds.index("ip")]
                if "ip" in self.ranges.kinds
                else None
            )
            texts = self.ranges.cells_of(columns)[d.lo] if d else pa.nulls(rows)
            six = pc.match_substring(convert.as_text(cells.decoded(texts), []), ":")
            columns = columns | {"family": pc.if_else(six, "ipv6", "ipv4")}
        time = self.options.time
        if time and any(map(self.compares_as_time, self.options.conditions)):
            columns = columns | {time: self._times(columns[time], faults, Log())}
        return self.matching(columns, faults)

    def _keys(self, columns: dict[str, Cells], faults: Faults) -> dict[str, pa.Array]:
        given = {name: columns.get(name, pa.nulls(0)) for name in self.options.by}
        for name, column in given.items():
            if not isinstance(column, list) and pa.types.is_nested(column.type):
                raise self.fail(f"{name!r} cannot be a key as it is: name a field inside it")
            if isinstance(column, list) and name not in self.types:
                raise self.fail(f"{name!r} cannot be a key as it is: try --type '{name}=text'")
        return self.keys(given, faults)

    def _typed(
        self, columns: dict[str, Cells], types: dict[str, str], faults: Faults
    ) -> dict[str, Cells]:
        return {
            name: convert.convert(column, types[name], name, faults, self.clock_of(name))
            if name in types
            else column
            for name, column in columns.items()
        }

    def values(self, columns: dict[str, Cells], faults: Faults, log: Log) -> Iterator[Held]:
        """What the rows hold. Rows with a null are counted in the log; they add nothing."""
        ranges = self.ranges
        counted = self._typed({name: columns[name] for name in self.counted}, self.types, faults)
        ends = ranges.cells_of(
            self._typed(
                {n: columns[n] for n in (*ranges.ends, *ranges.steps)}, ranges.types, faults
            )
        )
        nulls = {name: cells.nulls(column) for name, column in (counted | ends).items()}
        masks = [mask for mask in nulls.values() if mask is not None]
        count = len(next(iter((counted | ends).values())))
        absent = np.logical_or.reduce(masks) if masks else np.zeros(count if ends else 0, bool)
        if ends and masks:
            gone = {
                name: np.zeros(count, bool) if mask is None else mask
                for name, mask in nulls.items()
            }
            blank = np.logical_and.reduce([gone[name] for name in ends if name not in ranges.steps])
            for row in np.flatnonzero(
                np.logical_or.reduce([gone[name] for name in ends]) & ~blank
            ).tolist():
                faults.setdefault(row, "a range lacks one of its ends, or its step")
        if masks:
            log.nulls += int(absent.sum()) - int(absent[list(faults)].sum())
        parts = [counted[name] for name in self.counted]
        parts = list(map(shaping.caseless, parts)) if self.options.ignore_case else parts
        values = parts[0] if len(parts) == 1 else Columns(parts)
        if not ends:
            yield Held(values)
            return
        absent[list(faults)] = True
        yield from self._boxes(
            {name: cells.kept(c, ~absent) for name, c in ends.items()},
            take(values, np.flatnonzero(~absent)) if parts else None,
            absent,
            faults,
        )

    def _boxes(
        self, ends: dict[str, Cells], values: Any, absent: np.ndarray, faults: Faults
    ) -> Iterator[Held]:
        rows, wrong, ranges = np.flatnonzero(~absent), Faults(), self.ranges
        hashed = None if values is None else hash_column(values, murmur_seed(0))
        found = list(ranges.boxes(ends, hashed, wrong)) if len(rows) else []
        faults |= {int(rows[row]): fault for row, fault in wrong.items()}
        for boxed in found:
            units = {field.unit for field in getattr(boxed.universe, "fields", ())}
            if (
                not ranges.keyed_by_family
                and len(boxed.rows)
                and units & {"ipv4", "ipv6"} - (self.options.shared.families or units)
            ):
                raise Surprise.of(
                    self.file.name, "it has addresses of both families", "by", "family"
                )
            if (
                len(ranges.kinds) == len(found) == 1 and not (boxed.keys or self.options.column)
            ) or not (boxed.keys or self.options.column or "ip" in ranges.kinds):
                # Every row keeps its key, so that one with only nulls is counted as 0.
                yield Held(
                    SetRows([boxed.batch.owned_by(rows[boxed.rows[boxed.batch.owner]])]),
                    boxed.universe,
                )
            else:
                yield Held(SetRows([boxed.batch]), boxed.universe, rows[boxed.rows], boxed.keys)
        shares = self.options.window and not self.options.time
        if not found and not (shares or self.options.column or "ip" in ranges.kinds):
            yield Held(SetRows(), self.universe)

    def _batch(
        self,
        keys: dict[str, pa.Array],
        window: dict[str, pa.Array],
        held: Held,
        keep: np.ndarray | None,
    ) -> KeyedBatch | None:
        values, own = held.values, held.keys or {}
        if held.rows is not None:
            keys = {
                name: own[name] if name in own and name not in self.chosen else key.take(held.rows)
                for name, key in keys.items()
            }
            window = {name: key.take(held.rows) for name, key in window.items()}
            if "family" in own and "family" in self.chosen and "family" in keys:
                own = {name: key for name, key in own.items() if name != "family"}
            keep = keep if keep is None else keep[held.rows]
        keys = keys | own | window
        if keep is not None:
            keys = {name: key.filter(pa.array(keep)) for name, key in keys.items()}
            if isinstance(values, SetRows):
                kept, place = [b.where(keep[b.owner]) for b in values], np.cumsum(keep) - 1
                values = SetRows(batch.owned_by(place[batch.owner]) for batch in kept)
            else:
                values = take(values, np.flatnonzero(keep))
        if (keep is not None and not keep.any()) or (held.rows is not None and not len(held.rows)):
            return None
        if keys and all(
            name not in self.chosen and self.constant(name) is not None for name in keys
        ):
            keys = {name: key[:1] for name, key in keys.items()}
        hints = Hints(ranges=bool(self.options.range))
        return KeyedBatch(keys, RowBatch(values, held.universe, hints=hints))

    def _times(self, column: Cells, faults: Faults, log: Log) -> pa.Array:
        """Numbers count the unit of `--resolution` since 1970, unless `--time-format` says."""
        name, clock, wrong = self.options.time or "", self.options.clock, Faults()
        if not self._numeric_time:
            return convert.convert(column, "timestamp", name, faults, clock)
        instants = convert.convert(
            column, "timestamp", name, wrong, replace(clock, format=self.options.resolution)
        )
        for row, fault in wrong.items():
            shown = fault.partition(" is not ")[0]
            faults.setdefault(
                row,
                f"{shown} is no time of the years 1 to 9999: name its unit with --time-format or "
                "--resolution",
            )
        if self.options.resolution == "s" and (warning := times.lookalike(instants)):
            log.warn(f"{self.file.name}: {name!r} {warning}")
        return instants
