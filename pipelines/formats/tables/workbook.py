"""A sheet of an Excel workbook."""

import datetime
import decimal
import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines.columns import convert
from f0beam.pipelines.formats.batch import Batch, Remarks
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.scan import Field, Log, Projection, Scan, Sought
from f0beam.pipelines.formats.tables import headers, layout, workbook_cells
from f0beam.pipelines.formats.tables.columnar import Rows
from f0beam.sketches.errors import F0Error

_TOTAL = re.compile(r"(grand |sub-?)?totals?:?", re.IGNORECASE)


@dataclass(frozen=True)
class _Table:
    """The rows below the header, which is row number `skip`; and which of them are `filled`."""

    names: list[str]
    columns: list[pa.Array]
    skip: int
    filled: np.ndarray
    rounded: Sequence[bool] = ()  # of each column, whether it has a number too long to be exact
    warnings: Sequence[str] = ()


class WorkbookScan(Scan):
    """A column whose cells are all numbers, dates or the like has that type, and any other is text.
    An empty cell is null, as is an error such as #N/A. Rows are numbered as in the sheet."""

    unit = "row"
    from_spreadsheets = True
    advice = f" (--sheet names another sheet; {headers.HEADLESS})"

    def __init__(self, file: File, dialect: Dialect, sought: Sought) -> None:
        super().__init__(file, dialect, sought)
        self._sought = replace(sought, header=())
        self.empty = not file.size
        if self.empty:
            return
        table = self._table
        self.empty = not table.names
        self.fields = [Field(n, c.type) for n, c in zip(table.names, table.columns, strict=True)]
        for warning in table.warnings:
            self.warn(warning)

    @property
    def _table(self) -> _Table:
        return _table_of(self.file, self.dialect, self._sought)

    def fractions(self, projection: Projection) -> Iterator[tuple[int, set[str]]]:
        types = {wanted.name: self.fields[wanted.place].type for wanted in projection.columns}
        yield 0, {name for name, of in types.items() if pa.types.is_floating(of)}

    def batches(self, span: Span, projection: Projection, log: Log) -> Iterator[Batch]:
        table = self._table
        columns = {}
        for wanted in projection.columns:
            column = table.columns[wanted.place]
            as_floats = wanted.fractions and pa.types.is_integer(column.type)
            columns[wanted.name] = column.cast(pa.float64(), safe=False) if as_floats else column
        words = frozenset(convert.NULL_WORDS) - set(projection.null_words)
        remarks = {
            w.name: Remarks(null_words=words, rounded=table.rounded[w.place])
            for w in projection.columns
        }
        log.first, log.lines = table.skip + 1, table.skip + len(table.filled)
        positions, origin = np.arange(len(table.filled)), Rows(table.skip, columns)
        yield Batch(self.file, columns, positions, origin, remarks=remarks).where(table.filled)


@functools.lru_cache(maxsize=4)
def _table_of(file: File, dialect: Dialect, sought: Sought) -> _Table:
    """A sheet can only be read whole, and the survey and the worker both need it."""
    sheet = workbook_cells.read_sheet(file, dialect.sheet)
    table = _table_in(sheet.rows, dialect, sought)
    if dialect.sheet is not None or len(sheet.names) <= 1:
        return table
    others = ", ".join(repr(name) for name in sheet.names if name != sheet.name)
    warning = f"only its first sheet is read, {sheet.name!r}; --sheet names it, or {others}"
    return replace(table, warnings=[warning, *table.warnings])


def _table_in(rows: list[list[Any]], dialect: Dialect, sought: Sought) -> _Table:
    if not any(map(_is_filled, rows)):
        return _Table([], [], 0, np.zeros(0, bool))
    if dialect.no_header:
        return _table_below([str(n + 1) for n in range(len(rows[0]))], 0, rows)
    skip = _header_row(rows, dialect, sought) + 1
    doubt = "" if dialect.header else _check_header(rows, skip, sought)
    table = _table_below(_texts(rows[skip - 1]), skip, rows[skip:])
    return replace(table, warnings=[f"row {skip} {doubt}", *table.warnings]) if doubt else table


def _table_below(names: list[str], skip: int, rows: list[list[Any]]) -> _Table:
    """A column with neither a name nor a value is left out."""
    values = [[row[place] for row in rows] for place in range(len(names))]
    used = [place for place, name in enumerate(names) if name or _is_filled(values[place])]
    filled = np.array([_is_filled(row) for row in rows], bool)
    last, warnings = int(np.flatnonzero(filled).max(initial=0)), []
    if rows and _is_total(rows[last]):
        warnings.append(
            f"row {skip + last + 1} looks like a total, and is counted unless --where leaves it out"
        )
    return _Table(
        names=[names[place] for place in used],
        columns=[_column(values[place]) for place in used],
        skip=skip,
        filled=filled,
        rounded=[any(map(_is_too_long, values[place])) for place in used],
        warnings=warnings,
    )


def _is_filled(cells: list[Any]) -> bool:
    return cells.count("") < len(cells)


def _is_total(row: list[Any]) -> bool:
    label = next(filter(None, _texts(row)), "")
    return bool(_TOTAL.fullmatch(label))


def _is_too_long(cell: Any) -> bool:
    """Excel keeps 15 digits of a number."""
    return isinstance(cell, int | float) and abs(cell) >= 10**15


def _header_row(rows: Sequence[list[Any]], dialect: Dialect, sought: Sought) -> int:
    """Of the first rows, the first with most of the columns sought. A title has one cell or, where
    every column is wanted, too few for the rows below it."""
    first = next(place for place, row in enumerate(rows) if _is_filled(row))

    def filled(start: int, end: int) -> list[list[str]]:
        return [_texts(row) for row in rows[start:end] if _is_filled(row)]

    def score(place: int) -> tuple[int, bool, bool, int]:
        names = _texts(rows[place])
        likely = several = sum(map(bool, names)) > 1
        if several and sought.every:
            below = filled(place + 1, place + layout.TITLE_ROWS)
            likely = headers.is_likely(names, filled(first, place), below, dialect.header)
        return len(sought.found_in(names)), likely, several, -place

    return max(range(first, min(first + layout.TITLE_ROWS, len(rows))), key=score)


def _check_header(rows: Sequence[list[Any]], number: int, sought: Sought) -> str:
    """A sheet without a header would lose its first row to one. Returns any lesser doubt."""
    header, *below = map(_texts, rows[number - 1 : number + layout.TITLE_ROWS])
    if headers.looks_like_data(header, below, sought.found_in(header)):
        raise F0Error(f"row {number} {headers.LIKE_DATA}")
    return headers.doubt(header, below, any(map(_is_filled, rows[: number - 1])), sought)


def _texts(row: list[Any]) -> list[str]:
    return [_text(cell).strip() for cell in row]


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, datetime.date):
        return cell.isoformat()  # in no zone, so that --timezone applies
    if isinstance(cell, float) and cell.is_integer():
        return format(decimal.Decimal(repr(cell)).normalize(), "f")
    return str(convert.as_text(pa.array([cell]), [])[0])


def _column(values: list[Any]) -> pa.Array:
    """Excel has one type of number, so a column of whole ones is integers."""
    values = [None if value == "" else value for value in values]
    classes = set(map(type, values)) - {type(None)}
    if classes and classes <= {int, float}:
        floats = pa.array([value and float(value) for value in values], pa.float64())
        try:
            return floats.cast(pa.int64())
        except pa.ArrowInvalid:  # a fraction, or a number beyond 64 bits
            return floats
    if classes == {datetime.date, datetime.datetime}:  # a time at midnight comes as a date
        return pa.array([value and _at_midnight(value) for value in values], pa.timestamp("us"))
    if len(classes) <= 1:
        return pa.array(values)
    return pa.array([None if value is None else _text(value) for value in values], pa.string())


def _at_midnight(day: datetime.date) -> datetime.datetime:
    if isinstance(day, datetime.datetime):
        return day
    return datetime.datetime.combine(day, datetime.time())
