"""`--filter` against `--where`, and `--each-column` against DuckDB."""

import functools
from collections.abc import Callable
from pathlib import Path

from benchmarks import inputs
from benchmarks.harness import F0, Setting, figure, heading, peer, row

_FEW = 20  # rows, for the time that a command takes to start
_DECODING = "pyarrow, only decoding"
_NAMES = ("user_id", "status", "price", "placed", "session", "country")
# Each is true in some rows of every row group, so that nothing can be skipped.
_PARQUET = {
    "country = 'c7'": ["country=c7"],
    "status = 2": ["status=2"],
    "price >= 100": ["price>=100"],
    "placed < '2026-07-01'": ["placed<2026-07-01"],
    "session > 'user-100000050000000'": ["session>user-100000050000000"],
    "country <> 'c7' AND status = 2": ["country!=c7", "status=2"],
}
_CSV = {
    "country = 'c7'": ["country=c7"],
    "status = 2": ["status=2"],
    "price::DOUBLE >= 100": ["price>=100"],
}


def _filter(
    setting: Setting, make: Callable[[int], Path], rows: int, sql: str, where: list[str]
) -> None:
    paths = make(rows), make(_FEW)
    flags = ["--filter", sql], [word for each in where for word in ("--where", each)]
    commands = ([*F0, "count", p, "--column", "user_id", *own] for own in flags for p in paths)
    by_filter, filter_start, by_where, where_start = setting.processes(*commands)
    if by_filter.output != by_where.output:
        raise RuntimeError(f"{sql} gives {by_filter.output}, and {where} {by_where.output}")
    beyond = (by_filter.seconds - filter_start.seconds) / (by_where.seconds - where_start.seconds)
    row(
        f"{rows / 1e6:g}M rows of {paths[0].suffix[1:]}",
        f"`{sql}`",
        figure(by_filter.seconds),
        figure(by_where.seconds),
        figure(by_filter.seconds / by_where.seconds, "×"),
        figure(beyond, "×"),
    )


def filters(setting: Setting) -> None:
    title = "What a filter costs, as a multiple of the same --where"
    heading(title, "file", "filter", "`--filter`", "`--where`", "whole process", "beyond start-up")
    parquet = functools.partial(inputs.orders, setting.folder, names=_NAMES)
    for sql, where in _PARQUET.items():
        _filter(setting, parquet, setting.size(100_000_000), sql, where)
    _filter(setting, parquet, setting.size(5_000_000), "status = 2", ["status=2"])
    csv = functools.partial(parquet, ending="csv")
    for sql, where in _CSV.items():
        _filter(setting, csv, setting.size(20_000_000), sql, where)


def columns(setting: Setting) -> None:
    title = "Every one of 20 columns of 10M rows, beyond start-up"
    heading(title, "columns", "f0beam", "DuckDB", "ratio", "with start-up", _DECODING)
    folder = setting.folder
    makers: dict[str, Callable[[int], Path]] = {
        "a table of orders, in Parquet": functools.partial(inputs.orders, folder),
        "the same in CSV": functools.partial(inputs.orders, folder, ending="csv"),
    }
    for kind in ("integers", "texts"):
        for distinct in (1000, 10**7):
            name = f"{kind}, of {distinct:,} values each"
            makers[name] = functools.partial(inputs.alike, folder, kind=kind, distinct=distinct)
    for name, make in makers.items():
        paths = make(setting.size(10_000_000)), make(_FEW)
        ours, our_start, duck, duck_start, *decoding = setting.processes(
            *([*F0, "count", path, "--each-column"] for path in paths),
            *(peer("duckdb", path, "COLUMNS(*)") for path in paths),
            *(peer("decode_all", path) for path in paths if path.suffix == ".parquet"),
        )
        own, theirs = ours.seconds - our_start.seconds, duck.seconds - duck_start.seconds
        ratios = figure(theirs / own, "×"), figure(duck.seconds / ours.seconds, "×")
        floor = figure(decoding[0].seconds - decoding[1].seconds) if decoding else ""
        row(name, figure(own), figure(theirs), *ratios, floor)
