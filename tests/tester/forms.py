"""Writes a scenario's rows as files."""

import bz2
import collections
import csv
import datetime as dt
import gzip
import io
import json
import lzma
import zoneinfo
from pathlib import Path
from urllib.parse import quote

import fastavro
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq

from tester.scenario import JUNK, SET_FORMATS

NULL_WORD, NULL_NUMBER = "unknown", -99
PATTERN = "%d/%m/%Y %H:%M:%S %z"
_INTEGERS = ("id", "size", "lo", "hi", "top", "step")
_COMPRESS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


def write(scenario, rows, folder):
    """At least one file, in which some file has each of the call's columns."""
    form, files = scenario.form, collections.defaultdict(list)
    for number, row in enumerate(rows):
        path = "".join(f"/{name}={_in_path(scenario, name, row[name])}" for name in form.folders)
        files[f"{folder}{path}/part{number % form.parts}"].append(row)
    nowhere = "".join(f"/{name}=__HIVE_DEFAULT_PARTITION__" for name in form.folders)
    if not rows:
        files[f"{folder}{nowhere}/part0"] = []
    in_files = [name for name in scenario.columns if name not in form.folders]
    for number, (stem, own) in enumerate(files.items()):
        names = in_files
        if form.drops_nulls and number and scenario.call.target not in SET_FORMATS:
            names = [name for name in names if any(row[name] is not None for row in own)]
        _write_file(scenario, stem, form.formats[number % len(form.formats)], ["note", *names], own)
    if form.empty_file:
        Path(f"{folder}{nowhere}").mkdir(parents=True, exist_ok=True)
        Path(f"{folder}{nowhere}/empty.{form.formats[0].replace('w3c', 'log')}").touch()


def _write_file(scenario, stem, format, names, rows):
    form = scenario.form
    rows = [row | {"note": "n"} for row in rows]
    path = Path(f"{stem}.{format.replace('w3c', 'log')}")
    path.parent.mkdir(parents=True, exist_ok=True)
    if format in _COLUMNAR:
        table = pa.table({name: _array(scenario, format, name, rows) for name in names})
        _COLUMNAR[format](table, path, form)
        return
    cells = [{name: _plain(scenario, name, row[name]) for name in names} for row in rows]
    data = _TEXTS[format](names, cells).encode()
    if form.compression:
        path, data = Path(f"{path}.{form.compression}"), _COMPRESS[form.compression](data)
    path.write_bytes(data)


def _plain(scenario, name, value):
    """As JSON would hold it."""
    if value is None:
        if scenario.form.null_words and name in ("user", "shop", "version", "size"):
            return NULL_NUMBER if name == "size" else NULL_WORD
        return None
    if name == "at":
        return _time(scenario, value)
    if isinstance(value, dt.timedelta):
        return f"{value.seconds}s"
    if isinstance(value, float) and value == 3:  # JSON has both 2.0 and 3
        return 3 if not scenario.call.shards else value
    return value.isoformat() if isinstance(value, dt.date) else value


def _time(scenario, instant):
    times = scenario.form.times if scenario.call.window and not scenario.call.shares else "iso"
    if times in ("s", "ms"):
        return int(instant.timestamp()) * (1000 if times == "ms" else 1)
    local = instant.astimezone(zoneinfo.ZoneInfo(scenario.call.zone or "UTC"))
    if times == "pattern":
        return local.strftime(PATTERN)
    if times == "local" and not local.fold:  # the second of two like times needs its offset
        return local.replace(tzinfo=None).isoformat(" ")
    return local.isoformat() if times in ("offset", "local") else f"{instant:%Y-%m-%dT%H:%M:%SZ}"


def _text(value):
    return json.dumps(value) if isinstance(value, bool) else str(value)


def _in_path(scenario, name, value):
    value = _plain(scenario, name, value)
    return "__HIVE_DEFAULT_PARTITION__" if value is None else quote(_text(value), safe="")


def _delimited(names, rows, delimiter=","):
    out = io.StringIO()
    writer = csv.writer(out, delimiter=delimiter)
    writer.writerow(names)
    writer.writerows(
        [None if cell is None else _text(cell) for cell in row.values()] for row in rows
    )
    return out.getvalue()


def _w3c(names, rows):
    lines = ("\t".join("-" if c is None else _text(c) for c in row.values()) for row in rows)
    return "".join(f"{line}\n" for line in ["\t".join(["#fields", *names]), *lines])


def _json_lines(names, rows):
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)


_TEXTS = {
    "csv": _delimited,
    "tsv": lambda names, rows: _delimited(names, rows, "\t"),
    "w3c": _w3c,
    "jsonl": _json_lines,
    "sets": _json_lines,
    "json": lambda names, rows: json.dumps(rows, indent=1),
    "ip": lambda names, rows: "".join(f"{row['net']}\n" for row in rows),
    "bed": lambda names, rows: "".join(f"{r['chrom']}\t{r['lo']}\t{r['hi']}\n" for r in rows),
}


def _array(scenario, format, name, rows):
    values, form = [row[name] for row in rows], scenario.form
    if form.dictionary and all(value is None for value in values):
        return pa.nulls(len(values), pa.float64())  # as pandas writes a column of nulls
    if name in ("since", "until") or (name == "at" and form.times == "native"):
        return pa.array(values, pa.timestamp("ms" if format == "parquet" else "us", "UTC"))
    if name in ("day", "first", "last"):
        return pa.array(values, pa.date32())
    if name == "took" and format in ("parquet", "arrow"):
        return pa.array(values, pa.duration("ms"))
    if name == "price":
        return pa.array(values, pa.float32() if form.dictionary else pa.float64())
    values = [_plain(scenario, name, value) for value in values]
    if name in _INTEGERS or any(type(value) is int for value in values):
        assert JUNK not in values
        if max(filter(None, values), default=0) < 2**63:
            return pa.array(values, pa.int64())
        return pa.array([None if v is None else str(v) for v in values], pa.string())
    of = {"flag": pa.bool_(), "tags": pa.list_(pa.string())}.get(name, pa.string())
    encoded = form.dictionary and of == pa.string() and format in ("parquet", "arrow")
    return pa.array(values, of).dictionary_encode() if encoded else pa.array(values, of)


def _parquet(table, path, form):
    codec = {"": "none", "gz": "gzip"}.get(form.compression, "zstd")
    pq.write_table(table, path, row_group_size=form.group_rows, compression=codec)


def _arrow(table, path, form):
    with pa.ipc.new_file(path, table.schema) as writer:
        writer.write_table(table, form.group_rows)


def _avro(table, path, form):
    types = {
        pa.string(): "string",
        pa.int64(): "long",
        pa.float32(): "float",
        pa.float64(): "double",
        pa.bool_(): "boolean",
        pa.date32(): {"type": "int", "logicalType": "date"},
        pa.timestamp("us", "UTC"): {"type": "long", "logicalType": "timestamp-micros"},
        pa.list_(pa.string()): {"type": "array", "items": "string"},
    }
    fields = [{"name": field.name, "type": ["null", types[field.type]]} for field in table.schema]
    with open(path, "wb") as file:
        schema = {"type": "record", "name": "row", "fields": fields}
        fastavro.writer(file, schema, table.to_pylist(), sync_interval=8 * form.group_rows)


_COLUMNAR = {
    "parquet": _parquet,
    "orc": lambda table, path, form: pa.orc.write_table(table, path),
    "arrow": _arrow,
    "avro": _avro,
}
