"""Results for people, programs and files. Users' text never becomes a formula or a control."""

import csv
import decimal
import io
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines import atomic
from f0beam.pipelines.results import KEY, NUMBERS
from f0beam.sketches.errors import F0Error

ENDINGS = (".csv", ".tsv", ".jsonl", ".ndjson", ".json", ".parquet")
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


def _rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    for batch in table.to_batches(1 << 16):
        values = []
        for name, column in zip(batch.column_names, batch.columns, strict=True):
            if name == "log2_estimate":
                values.append(
                    [round(v, 2) + 0.0 if v > -math.inf else None for v in column.to_pylist()]
                )
            else:
                values.append(
                    list(map(Number, column.to_pylist())) if _is_number(name) else plain(column)
                )
        yield from zip(*values, strict=True)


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
    for row in _rows(table):
        yield template % tuple(
            [value if type(value) is Number else json.dumps(value) for value in row]
        )


def aligned(table: pa.Table) -> Iterator[str]:
    table = table.drop_columns([name for name in table.column_names if name == "log2_estimate"])
    right = [_is_number(f.name) or pa.types.is_integer(f.type) for f in table.schema]

    def cell(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return "(null)" if value is None else safe(str(value)) if value != "" else '""'

    def lines() -> Iterator[list[str]]:
        yield [safe(name.removeprefix(KEY)) for name in table.column_names]
        yield from ([cell(value) for value in row] for row in _rows(table))

    widths = [0] * table.num_columns
    for line in lines():
        widths = [
            max(width, min(_width(text), 80)) for width, text in zip(widths, line, strict=True)
        ]
    for line in lines():
        pads = (" " * (width - _width(text)) for width, text in zip(widths, line, strict=True))
        cells = (p + text if r else text + p for text, p, r in zip(line, pads, right, strict=True))
        yield "  ".join(cells).rstrip() + "\n"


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
            write_csv(text, names, _rows(table), "," if ending == "csv" else "\t")
        else:
            text.writelines(json_lines(table))
        text.detach()


def write_csv(
    text: Any, names: list[str], rows: Iterable[Iterable[Any]], delimiter: str = ","
) -> None:
    """Text that a spreadsheet would run as a formula gets a `'` before it."""

    def cell(value: Any) -> Any:
        if type(value) is str and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
            return "'" + value
        return str(value).lower() if isinstance(value, bool) else value

    writer = csv.writer(text, delimiter=delimiter)
    writer.writerow(map(cell, names))
    writer.writerows(map(cell, row) for row in rows)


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
