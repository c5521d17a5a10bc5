"""Results for people, programs and files. Users' text never becomes a formula or a control."""

import decimal
import io
import itertools
import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.pipelines.io import atomic
from f0beam.pipelines.results.numbers import is_number, typed
from f0beam.pipelines.results.tables import KEY, flat_names, keys_of, rolled_up
from f0beam.pipelines.sources.remote import Storage
from f0beam.sketches import subtotals
from f0beam.sketches.errors import F0Error
from f0beam.sketches.estimate import GROUPING, IN_DOUBT, RANK
from f0beam.sketches.windows import seconds_of, to_local

ENDINGS = (".csv", ".tsv", ".jsonl", ".ndjson", ".json", ".parquet")
ALL = "(all)"
_BATCH = 1 << 16
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


class Number(str):
    """Digits that JSON writes without quotes."""


def safe(text: str) -> str:
    """With every control character spelled out."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    )


def plain(column: Any) -> list[Any]:
    """A column as JSON's values: times in ISO 8601, bytes in hexadecimal."""
    of, types = column.type, pa.types
    if types.is_timestamp(of) or types.is_date(of):
        times = column.to_numpy(zero_copy_only=False)
        whole = ["D"] if types.is_date(of) else ["s", "ms", "us", "ns"]
        unit = next(
            u for u in whole if ((times.astype(f"M8[{u}]") == times) | np.isnat(times)).all()
        )
        if (zone := getattr(of, "tz", None)) not in (None, "UTC"):
            return _local(times, unit, to_local(seconds_of(column), zone) - seconds_of(column))
        texts = np.datetime_as_string(times, unit, "UTC" if zone else "naive")  # type: ignore[call-overload]
        return [None if text == "NaT" else text for text in texts.tolist()]
    if types.is_temporal(of):
        suffix = f" {of.unit}" if types.is_duration(of) else ""
        return [text and text + suffix for text in column.cast(pa.string()).to_pylist()]
    values = column.to_pylist()
    if types.is_floating(of):
        return [v if v is None or math.isfinite(v) else str(v) for v in values]
    if types.is_decimal(of):
        return [None if v is None else Number(format(v, "f")) for v in values]
    return (
        [(v and v.hex()) or (v if v is None else "") for v in values]
        if "binary" in str(of)
        else values
    )


def _local(times: np.ndarray, unit: Any, offsets: np.ndarray) -> list[str | None]:
    texts = np.datetime_as_string(times + offsets.astype("m8[s]"), unit).tolist()
    return [
        None
        if text == "NaT"
        else f"{text}{'+-'[offset < 0]}{abs(offset) // 3600:02}:{abs(offset) // 60 % 60:02}"
        for text, offset in zip(texts, offsets.tolist(), strict=True)
    ]


def _values(name: str, column: Any) -> list[Any]:
    if name == "log2_estimate":
        return [round(v, 2) + 0.0 if v > -math.inf else None for v in column.to_pylist()]
    if is_number(name):
        return [None if text is None else Number(text) for text in column.to_pylist()]
    return plain(column)


def _rows(table: pa.Table, render: Callable[[int, Any], Any]) -> Iterator[tuple[Any, ...]]:
    """`render(place, value)` for each cell. Most repeat, so it sees a batch's distinct values."""
    for batch in table.to_batches(_BATCH):
        cells = []
        for place, name in enumerate(batch.column_names):
            coded = batch.column(place).dictionary_encode("encode")
            distinct = [render(place, value) for value in _values(name, coded.dictionary)]
            cells.append(np.array(distinct, object)[coded.indices.to_numpy()].tolist())
        yield from zip(*cells, strict=True)


def json_lines(table: pa.Table) -> Iterator[str]:
    """One object a row. A subtotal lacks the keys that it rolls up."""
    rows = _rows(table, lambda _, v: v if type(v) in (Number, int) else json.dumps(v))
    if GROUPING not in table.column_names:
        return map(_json_template(table.column_names).__mod__, rows)
    forms = {}
    for grouping in table[GROUPING].unique().to_pylist():
        gone = [KEY + name for name in subtotals.rolled_up(grouping, list(keys_of(table)))]
        shown = [name not in gone for name in table.column_names]
        forms[grouping] = _json_template(itertools.compress(table.column_names, shown)), shown
    own = (forms[grouping] for grouping in table[GROUPING].to_pylist())
    return (
        template % tuple(itertools.compress(row, shown))
        for (template, shown), row in zip(own, rows, strict=True)
    )


def _json_template(names: Iterable[str]) -> str:
    """Keys go under "key", and a column "a.b" under "a"."""
    groups: dict[str, list[str]] = {"key": []}
    for name in names:
        outer, inner = (
            ("key", name.removeprefix(KEY)) if name.startswith(KEY) else name.partition(".")[::2]
        )
        nested = name.startswith(KEY) or inner
        groups.setdefault(outer, []).append(
            json.dumps(inner).replace("%", "%%") + ": %s" if nested else ""
        )
    parts = (
        f'"{outer}": ' + ("%s" if inner == [""] else f"{{{', '.join(inner)}}}")
        for outer, inner in groups.items()
    )
    return f"{{{', '.join(parts)}}}\n"


def _for_people(table: pa.Table) -> pa.Table:
    """Without the columns that say nothing here, or that the rows' order or their keys say."""
    hidden = {"log2_estimate", GROUPING, RANK} & set(table.column_names)
    if IN_DOUBT in table.column_names:
        doubts = table[IN_DOUBT]
        hidden |= set() if pc.any(doubts).as_py() else {IN_DOUBT}
        texts = pc.if_else(doubts, "yes", "no").fill_null(" ")
        table = table.drop_columns(IN_DOUBT).append_column(IN_DOUBT, texts)
    if "needs_epsilon" in table.column_names:
        needs = table["needs_epsilon"]
        hidden |= {"needs_epsilon"} if needs.null_count == len(table) else set()
        texts = needs.cast(pa.string()).fill_null(" ")
        table = table.drop_columns("needs_epsilon").append_column("needs_epsilon", texts)
    return table.drop_columns(list(hidden))


def aligned(table: pa.Table) -> Iterator[str]:
    """A key that a subtotal rolls up is shown as (all)."""
    masks = {place: rolled_up(table, name) for place, name in enumerate(keys_of(table))}
    rolled = {place: mask for place, mask in masks.items() if mask.any()}
    table = _for_people(table)
    right = [is_number(f.name) or pa.types.is_integer(f.type) for f in table.schema]

    def cell(value: Any) -> str:
        if type(value) is Number and len(value) > 40 and value.isdecimal():
            return f"{decimal.Decimal(value):.9e}"
        if isinstance(value, bool):
            return "yes" if value else "no"
        return "(null)" if value is None else safe(str(value)) if value != "" else '""'

    def padded(place: int, text: str) -> str:
        pad = " " * (widths[place] - _width(text))
        return pad + text if right[place] else text + pad

    names = [safe(name.removeprefix(KEY)) for name in table.column_names]
    widths = [min(_width(name), 80) for name in names]
    for batch in table.to_batches(_BATCH):
        for place, name in enumerate(batch.column_names):
            cells = map(cell, _values(name, batch.column(place).unique()))
            widths[place] = min(max([widths[place], *map(_width, cells)]), 80)
    yield "  ".join(padded(place, name) for place, name in enumerate(names)).rstrip() + "\n"
    line: Sequence[str]
    for number, line in enumerate(_rows(table, lambda place, v: padded(place, cell(v)))):
        for place, mask in rolled.items():
            if mask[number]:
                line = [*line[:place], padded(place, ALL), *line[place + 1 :]]
        yield "  ".join(line).rstrip() + "\n"


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def check_name(path: str) -> None:
    if not path.lower().endswith(ENDINGS):
        raise F0Error(f"{path}: the name of --output must end in {', '.join(ENDINGS)}")


def write(table: pa.Table, path: str, storage: Storage) -> None:
    names = flat_names(table)
    ending = path.lower().rpartition(".")[2]
    with atomic.writing(path, storage) as stream:
        if ending == "parquet":
            import pyarrow.parquet as pq

            pq.write_table(typed(table, pa.string()).rename_columns(names), stream)
            return
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        if ending in ("csv", "tsv"):
            comma = "," if ending == "csv" else "\t"
            head = [csv_cell(name, comma) for name in names]
            rows = _rows(table, lambda _, value: csv_cell(value, comma))
            text.writelines(comma.join(row) + "\r\n" for row in itertools.chain([head], rows))
        else:
            text.writelines(json_lines(table))
        text.detach()


def csv_cell(value: Any, delimiter: str = ",") -> str:
    """Text that a spreadsheet would run as a formula gets a `'` before it, and so does text that
    looks like such a cell already. An empty text is quoted, and a null is not."""
    if type(value) is not str:
        return (
            "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
        )
    if _FORMULA.match(bare := value.lstrip("'")) and not _NUMBER.fullmatch(bare):
        value = "'" + value
    if value and not any(special in value for special in (delimiter, '"', "\r", "\n")):
        return value
    return '"' + value.replace('"', '""') + '"'
