"""Results for people, programs and files. Users' text never becomes a formula or a control."""

import csv
import decimal
import io
import itertools
import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines import atomic
from f0beam.pipelines.results import KEY, NUMBERS
from f0beam.sketches.errors import F0Error

ENDINGS = (".csv", ".tsv", ".jsonl", ".ndjson", ".json", ".parquet")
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
        texts = np.datetime_as_string(times, unit, "UTC" if getattr(of, "tz", None) else "naive")  # type: ignore[call-overload]
        return [None if text == "NaT" else text for text in texts.tolist()]
    if types.is_temporal(of):
        return [
            text and text + f" {of.unit}" * types.is_duration(of)
            for text in column.cast(pa.string()).to_pylist()
        ]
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


def _is_number(name: str) -> bool:
    return not name.startswith(KEY) and name.rpartition(".")[2] in NUMBERS


def _values(name: str, column: Any) -> list[Any]:
    if name == "log2_estimate":
        return [round(v, 2) + 0.0 if v > -math.inf else None for v in column.to_pylist()]
    return list(map(Number, column.to_pylist())) if _is_number(name) else plain(column)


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
    """One object a row. Keys go under "key", and a column "a.b" under "a"."""
    groups: dict[str, list[str]] = {"key": []}
    for name in table.column_names:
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
    template = f"{{{', '.join(parts)}}}\n"
    rows = _rows(table, lambda _, v: v if type(v) in (Number, int) else json.dumps(v))
    return map(template.__mod__, rows)


def aligned(table: pa.Table) -> Iterator[str]:
    table = table.drop_columns([name for name in table.column_names if name == "log2_estimate"])
    right = [_is_number(f.name) or pa.types.is_integer(f.type) for f in table.schema]

    def cell(value: Any) -> str:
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
            texts = map(cell, _values(name, batch.column(place).unique()))
            widths[place] = min(max([widths[place], *map(_width, texts)]), 80)
    head = [padded(place, name) for place, name in enumerate(names)]
    for line in itertools.chain([head], _rows(table, lambda place, v: padded(place, cell(v)))):
        yield "  ".join(line).rstrip() + "\n"


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def competition(table: pa.Table, kind: str) -> Iterator[str]:
    """The result lines of the model counting competition."""
    (row,) = table.to_pylist()
    digits = row["estimate"]
    yield f"s {'SATISFIABLE' if row['log2_estimate'] > -math.inf else 'UNSATISFIABLE'}\n"
    yield f"c s type {kind}\nc s log10-estimate {row['log2_estimate'] * math.log10(2):.6f}\n"
    how = "exact" if row["exact"] and digits.isdecimal() else "approx"
    yield f"c s {how} {'arb int' if digits.isdecimal() else 'double prec-sci'} {digits}\n"
    yield f"c o sketch {row['sketch']}, epsilon {row['epsilon']}, delta {row['delta']}\n"


def check_name(path: str) -> None:
    if not path.lower().endswith(ENDINGS):
        raise F0Error(f"{path}: the name of --output must end in {', '.join(ENDINGS)}")


def write(table: pa.Table, path: str) -> None:
    """Flat formats name a key `key_estimate` if a result is called `estimate`."""
    taken = {name for name in table.column_names if not name.startswith(KEY)}
    names = [
        f"key_{n[len(KEY) :]}"
        if n.startswith(KEY) and n[len(KEY) :] in taken
        else n.removeprefix(KEY)
        for n in table.column_names
    ]
    ending = path.lower().rpartition(".")[2]
    with atomic.writing(path) as stream:
        if ending == "parquet":
            import pyarrow.parquet as pq

            pq.write_table(_typed(table).rename_columns(names), stream)
            return
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        if ending in ("csv", "tsv"):
            writer = csv.writer(text, delimiter="," if ending == "csv" else "\t")
            writer.writerow(map(csv_cell, names))
            writer.writerows(_rows(table, lambda _, value: csv_cell(value)))
        else:
            text.writelines(json_lines(table))
        text.detach()


def csv_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a `'` before it."""
    if type(value) is str and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return str(value).lower() if isinstance(value, bool) else value


def _typed(table: pa.Table) -> pa.Table:
    """Numbers in the first type that holds them all: int64, decimal, double; or else as text."""
    places = [place for place, name in enumerate(table.column_names) if _is_number(name)]
    texts = [text for place in places for text in table[place].unique().to_pylist()]
    longest = max(map(len, texts), default=0)
    if all(text.isdecimal() for text in texts):
        of = (
            pa.int64()
            if longest < 19
            else pa.decimal128(38)
            if longest <= 38
            else pa.decimal256(76)
        )
    else:
        of = (
            pa.float64()
            if all(abs(decimal.Decimal(text).adjusted()) < 307 for text in texts)
            else pa.string()
        )
    for place in places:
        table = table.set_column(place, table.column_names[place], table[place].cast(of))
    return table
