"""Writes a scenario's rows as files."""

import base64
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

import lakes
import openpyxl
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq

from tester.scenario import GHOST, JUNK, LAKES, SET_FORMATS

NULL_WORD, NULL_NUMBER = "unknown", -99
PATTERN = "%d/%m/%Y %H:%M:%S %z"
_INTEGERS = ("id", "size", "lo", "hi", "top", "step")
_ENDINGS = {
    **dict.fromkeys(("spaced", "aligned", "hive", "psql"), "txt"),
    **dict.fromkeys(("w3c", "quoted_w3c", "access_log"), "log"),
    **dict.fromkeys(("objects", "indented"), "json"),
}
THETAS = "theta-*.parquet"
_SPELLINGS = {
    "hex": bytes.hex,
    "bytea": lambda data: f"\\x{data.hex()}",
    "binary_literal": lambda data: f"0x{data.hex().upper()}",
    "base64": lambda data: base64.b64encode(data).decode(),
}
_COMPRESS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


def write(scenario, rows, folder):
    """At least one file, in which some file has each of the call's columns."""
    if scenario.form.lake in LAKES:
        _write_lake(scenario, rows, folder)
        return
    form, files = scenario.form, collections.defaultdict(list)
    for number, row in enumerate(rows):
        path = "".join(f"/{name}={_in_path(scenario, name, row[name])}" for name in form.folders)
        files[f"{folder}{path}/part-{number % form.parts}"].append(row)
    nowhere = "".join(f"/{name}=__HIVE_DEFAULT_PARTITION__" for name in form.folders)
    if not rows:
        files[f"{folder}{nowhere}/part-0"] = []
    in_files = [name for name in scenario.columns if name not in form.folders]
    for number, (stem, own) in enumerate(files.items()):
        names = in_files
        if form.drops_nulls and number and scenario.call.target not in SET_FORMATS:
            names = [name for name in names if any(row[name] is not None for row in own)]
        _write_file(scenario, stem, form.formats[number % len(form.formats)], ["note", *names], own)
    if form.empty_file:
        Path(f"{folder}{nowhere}").mkdir(parents=True, exist_ok=True)
        Path(f"{folder}{nowhere}/empty.{_ending(form.formats[0])}").touch()
    if form.lake == "spark":
        written = [path for path in Path(folder).rglob("*") if path.is_file()]
        lakes.write_spark_log(folder, *([str(path.relative_to(folder))] for path in written))
        _write_file(scenario, f"{stem}-aborted", form.formats[0], ["note", *in_files], [GHOST])


def spell_thetas(form):
    """Turns the sketches of any files that were exported into text."""
    for path in Path().glob(THETAS):
        table = pq.read_table(path)
        texts = pa.array(map(_SPELLINGS[form.theta], table["theta"].to_pylist()), pa.string())
        pq.write_table(table.drop_columns("theta").append_column("theta", texts), path)


def _ending(format):
    return _ENDINGS.get(format, format)


def _write_file(scenario, stem, format, names, rows):
    form = scenario.form
    rows = [row | {"note": "n"} for row in rows]
    path = Path(f"{stem}.{_ending(format)}")
    path.parent.mkdir(parents=True, exist_ok=True)
    if format in _COLUMNAR:
        table = pa.table({name: _array(scenario, format, name, rows) for name in names})
        _COLUMNAR[format](table, path, form)
        return
    cells = [{name: _plain(scenario, name, row[name]) for name in names} for row in rows]
    if format == "xlsx":
        _workbook(names, cells, path)
        return
    data = _TEXTS[format](names, cells).encode()
    if form.compression:
        path, data = Path(f"{path}.{form.compression}"), _COMPRESS[form.compression](data)
    path.write_bytes(data)


def _write_lake(scenario, rows, folder):
    """Each file has a ghost among its rows, which the table deletes."""
    form, names = scenario.form, ["note", *scenario.columns]
    every = [*(row | {"note": "n"} for row in rows), GHOST]
    table = pa.table({name: _array(scenario, "avro", name, every) for name in names})
    *rows, ghost = table.to_pylist()
    files = collections.defaultdict(list)
    for number, row in enumerate(rows or [ghost]):
        files[number % form.parts, *(row[name] for name in form.folders)].append(row)
    parts, by_value = [], form.lake == "iceberg" and form.deletes == "values"
    for (_, *values), own in files.items():
        partition = dict(zip(form.folders, values, strict=True))
        own.insert(len(own) // 2, ghost | partition)
        ghosts = tuple(place for place, row in enumerate(own) if row["note"] == ghost["note"])
        stored = _as_written(pa.Table.from_pylist(own, table.schema), form, len(parts))
        parts.append(lakes.Part(stored, partition, () if by_value else ghosts))
    layout = folder, table.schema, parts, form.folders
    if form.lake == "delta":
        mapping = ("id" if form.dictionary else "name") if form.evolved else "none"
        lakes.write_delta(*layout, mapping, form.group_rows)
        return
    equalities = [lakes.Equality(pa.table({"note": [ghost["note"]]}), len(parts))] * by_value
    version = 3 if form.deletes == "vectors" else 2
    lakes.write_iceberg(*layout, form.formats[0], version, equalities, form.group_rows)


def _as_written(rows, form, number):
    """The first file of a table may be from before a column was widened, or added."""
    rows = rows.drop_columns(list(form.folders))
    if not form.evolved or number:
        return rows
    narrower = {"size": pa.int32(), "lo": pa.int32(), "price": pa.float32()}
    real = rows.filter(pa.array([note == "n" for note in rows["note"].to_pylist()]))
    kept = [name for name in rows.column_names if name == "note" or len(real[name].drop_null())]
    return pa.table({name: rows[name].cast(narrower.get(name, rows[name].type)) for name in kept})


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
    times = scenario.form.times if scenario.call.time == "at" else "iso"
    if times in ("s", "ms"):
        return int(instant.timestamp()) * (1000 if times == "ms" else 1)
    local = instant.astimezone(zoneinfo.ZoneInfo(scenario.call.zone or "UTC"))
    if times == "pattern":
        return local.strftime(PATTERN)
    if times == "web":
        return f"{local:%d/%b/%Y:%H:%M:%S %z}"
    if times == "named":
        other = instant.astimezone(
            zoneinfo.ZoneInfo("America/Sao_Paulo" if local.second else "EST")
        )
        return f"{other:%Y-%m-%d %H:%M:%S}.000 {other.tzinfo.key}"
    if times == "local" and not local.fold:  # the second of two like times needs its offset
        return local.replace(tzinfo=None).isoformat(" ")
    return local.isoformat() if times in ("offset", "local") else f"{instant:%Y-%m-%dT%H:%M:%SZ}"


def _text(value):
    return json.dumps(value) if isinstance(value, bool) else str(value)


def _in_path(scenario, name, value):
    value = _plain(scenario, name, value)
    return "__HIVE_DEFAULT_PARTITION__" if value is None else quote(_text(value), safe="")


def _texts(names, rows, null):
    """The header, and the rows."""
    return [names, *([null if c is None else _text(c) for c in row.values()] for row in rows)]


def _delimited(names, rows, delimiter=",", null=""):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows(_texts(names, rows, null))
    return out.getvalue()


def _padded(rows):
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [[cell.ljust(width) for cell, width in zip(row, widths, strict=True)] for row in rows]


def _aligned(names, rows):
    quoted = [[f'"{c}"' if " " in c else c for c in row] for row in _texts(names, rows, "\\N")]
    return "".join("  ".join(row) + "\n" for row in _padded(quoted))


def _psql(names, rows):
    header, *lines = (f" {' | '.join(row)} " for row in _padded(_texts(names, rows, "")))
    rule = "".join("+" if letter == "|" else "-" for letter in header)
    return "\n".join([header, rule, *lines, f"({len(rows)} rows)", "", ""])


def _w3c(names, rows):
    return "#fields\t" + "".join("\t".join(row) + "\n" for row in _texts(names, rows, "-"))


def _quoted_w3c(names, rows):
    lines = (" ".join(f'"{cell}"' for cell in row) for row in _texts(names, rows, "-")[1:])
    return "".join(f"{line}\n" for line in [" ".join(["#Fields:", *names]), *lines])


def _access_log(names, rows):
    """With nginx's escapes. A line has a time, whether or not the call reads it."""
    lines = []
    for row in rows:
        known = {"at": "01/Mar/2026:10:00:00 +0000"} | row
        host, user, at, shop, version = (
            ascii(("-" if known.get(name) is None else _text(known[name])).encode())[2:-1]
            for name in ("host", "user", "at", "shop", "version")
        )
        lines.append(f'{host} - {user} [{at}] "GET / HTTP/1.1" 200 5 "{shop}" "{version}"\n')
    return "".join(lines)


def _workbook(names, rows, path):
    """Below a title, and with dates as dates."""
    book = openpyxl.Workbook()
    book.active.append(["Report"])
    book.active.append([*names, "more"])
    for row in rows:
        dates = {n: dt.date.fromisoformat(row[n]) for n in ("day", "first", "last") if row.get(n)}
        book.active.append(list((row | dates).values()))
    book.save(path)


def _json_lines(names, rows):
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows)


_TEXTS = {
    "csv": _delimited,
    "tsv": lambda names, rows: _delimited(names, rows, "\t"),
    "spaced": lambda names, rows: _delimited(names, rows, " ", "\\N"),
    "aligned": _aligned,
    "hive": lambda names, rows: _delimited(names, rows, "\x01", "\\N"),
    "psql": _psql,
    "w3c": _w3c,
    "quoted_w3c": _quoted_w3c,
    "access_log": _access_log,
    "objects": lambda names, rows: "".join(map(json.dumps, rows)),
    "indented": lambda names, rows: "\n".join(json.dumps(row, indent=2) for row in rows),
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
    codec = {"": "none", "gz": "gzip", "bz2": "snappy"}.get(form.compression, "zstd")
    pq.write_table(table, path, row_group_size=form.group_rows, compression=codec)


def _arrow(table, path, form):
    with pa.ipc.new_file(path, table.schema) as writer:
        writer.write_table(table, form.group_rows)


def _arrow_streams(table, path, form):
    with pa.OSFile(str(path), "wb") as file:
        for part in (table[:1], table[1:]):
            with pa.ipc.new_stream(file, table.schema) as writer:
                writer.write_table(part, form.group_rows)


def _avro(table, path, form):
    codec = {"gz": "deflate", "bz2": "bzip2", "zst": "snappy"}.get(form.compression, "null")
    lakes.write_avro(table, path, codec=codec, sync_interval=8 * form.group_rows)


_COLUMNAR = {
    "parquet": _parquet,
    "orc": lambda table, path, form: pa.orc.write_table(table, path),
    "arrow": _arrow,
    "arrows": _arrow_streams,
    "avro": _avro,
}
