"""`--incremental` and `--follow`, beside one run of `f0 count` over everything."""

import functools
import json
import math
import shlex
import shutil
import statistics
import subprocess
import time
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from benchmarks.harness import F0, Setting, figure, heading, row
from f0beam.pipelines import count
from f0beam.sketches.limits import resident

_FILES = 1000
_START = 1_767_225_600
_CHUNK = 1_000_000
_SILENCE = 0.25  # seconds, after which output belongs to the next update
_STRETCHES = ((0, 0.25), (0.25, 0.5), (0.5, 1), (0, 1), (0, 1))  # of the text, between two reports


def _hours(folder: Path, rows: int) -> list[Path]:
    """A file for each hour, and one more."""
    folder.mkdir(exist_ok=True)
    paths = [folder / f"{hour:04}.parquet" for hour in range(_FILES + 1)]
    for hour, path in enumerate(paths):
        if not path.exists():
            rng = np.random.default_rng(hour)
            times = pa.array(_START + 3600 * hour + rng.integers(0, 3600, rows), pa.timestamp("s"))
            columns = {"user": rng.integers(0, 10**7, rows), "page": rng.integers(0, 100, rows)}
            pq.write_table(pa.table({**columns, "at": times}), path)
    return paths


def incremental(setting: Setting) -> None:
    """In process, since the time of Beam's import varies by more than an update takes."""
    heading(
        "One new file after 1,000, in process",
        *("rows a file", "keys", "store", "20 rows", "full run", "update", "ratio beyond 20 rows"),
    )
    for rows, by in ((1_000, None), (10_000, None), (100_000, None), (100_000, "page")):
        _update(setting, setting.size(rows), by)


def _update(setting: Setting, rows: int, by: str | None) -> None:
    paths = _hours(setting.folder / f"hours-{rows}", rows)
    tiny = _hours(setting.folder / "hours-20", 20)[0]
    old, store, whole = (setting.folder / f"{name}.parquet" for name in ("old", "store", "whole"))
    daily = functools.partial(count, column="user", by=by, time="at", window="1d")
    pattern = paths[0].parent / "*.parquet"
    old.unlink(missing_ok=True)
    daily(paths[:-1], save=old, incremental=True)
    start_up, full, _, updated = setting.medians(
        functools.partial(daily, tiny, save=whole),
        functools.partial(daily, pattern, save=whole),
        functools.partial(shutil.copyfile, old, store),
        functools.partial(daily, pattern, save=store, incremental=True),
    )
    assert pq.read_table(store).equals(pq.read_table(whole))
    more = updated - start_up
    ratio = figure((full - start_up) / more, "×") if more > 0 else "no more than 20 rows"
    size, keys = figure(store.stat().st_size / 1e6, "MB"), pq.read_metadata(store).num_rows
    row(f"{rows:,}", f"{keys:,}", size, *map(figure, (start_up, full, updated)), ratio)


def _text(folder: Path, rows: int, ending: str, keys: int = 100) -> Path:
    """Users, each with a page."""
    path, rng = folder / f"stream-{rows}-{keys}.{ending}", np.random.default_rng(0)
    if path.exists():
        return path
    draft = path.with_suffix(".draft")
    with draft.open("wb") as out:
        for first in range(0, rows, _CHUNK):
            size = min(_CHUNK, rows - first)
            users, pages = rng.integers(0, 10**8, size), rng.integers(0, keys, size)
            if ending == "csv":
                options = pyarrow.csv.WriteOptions(include_header=not first)
                pyarrow.csv.write_csv(pa.table({"user": users, "page": pages}), out, options)
            else:
                pairs = zip(users.tolist(), pages.tolist(), strict=True)
                out.writelines(b'{"user":%d,"page":%d}\n' % pair for pair in pairs)
    return draft.rename(path)


def _piped(path: Path, flags: Sequence[str]) -> list[str]:
    command = shlex.join([*F0, "count", "-", "--follow", *flags])
    return ["sh", "-c", f"cat {shlex.quote(str(path))} | {command}"]


def _latest(output: str) -> dict[str, int]:
    rows = map(json.loads, output.splitlines())
    return {str(each["key"]): each["estimate"] for each in rows}


def follow(setting: Setting) -> None:
    heading(
        "`--follow` on standard input, whole process",
        *("work", "standard input", "the file", "ratio", "20 rows", "ratio beyond 20 rows"),
    )
    plain, keyed = ["--column", "user", "--json"], ["--column", "user", "--by", "page", "--json"]
    for work, rows, ending, keys, flags in (
        ("CSV, no key", 10_000_000, "csv", 100, plain),
        ("CSV, no key", 100_000_000, "csv", 100, plain),
        ("CSV, 100 keys", 100_000_000, "csv", 100, keyed),
        ("CSV, 10,000 keys", 100_000_000, "csv", 10_000, keyed),
        ("JSON lines, 100 keys", 20_000_000, "jsonl", 100, keyed),
    ):
        path = _text(setting.folder, setting.size(rows), ending, keys)
        tiny = _text(setting.folder, 20, ending, keys)
        _beside_file(setting, f"{setting.size(rows):,} rows of {work}", path, tiny, flags)
    heading("`--follow` under a backlog", "keys", "store", "median gap", "longest gap", "over 2 s")
    for keys in (100, 10_000):
        path = _text(setting.folder, setting.size(100_000_000), "csv", keys)
        _refreshes(setting, keys, path, keyed, save=False)
        _refreshes(setting, keys, path, keyed, save=True)
    _memory(setting, _text(setting.folder, setting.size(100_000_000), "csv"), keyed)


def _beside_file(setting: Setting, work: str, path: Path, tiny: Path, flags: list[str]) -> None:
    ours, theirs, start_up = setting.processes(
        _piped(path, flags), [*F0, "count", path, *flags], [*F0, "count", tiny, *flags]
    )
    assert _latest(ours.output) == _latest(theirs.output)
    net = (theirs.seconds - start_up.seconds) / (ours.seconds - start_up.seconds)
    row(
        work,
        *map(figure, (ours.seconds, theirs.seconds)),
        figure(theirs.seconds / ours.seconds, "×"),
        figure(start_up.seconds),
        figure(net, "×"),
    )


def _refreshes(setting: Setting, keys: int, path: Path, flags: list[str], save: bool) -> None:
    """The gaps between the updates of all the runs."""
    store = setting.folder / "followed.parquet"
    command = _piped(path, [*flags, "--save", str(store)] if save else flags)
    gaps: list[float] = []
    for _ in range(setting.runs):
        store.unlink(missing_ok=True)
        gaps += [later - earlier for earlier, later in pairwise(_update_times(command))]
    size = figure(store.stat().st_size / 1e6, "MB") if save else "none"
    summary = [statistics.median(gaps), max(gaps)] if gaps else [0, 0]
    row(f"{keys:,}", size, *map(figure, summary), f"{sum(g > 2 for g in gaps)} of {len(gaps)}")


def _update_times(command: list[str]) -> list[float]:
    """When each burst of its output starts."""
    times, latest = [], -math.inf
    with subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0) as child:
        assert child.stdout is not None
        while child.stdout.read(1 << 20):
            if time.monotonic() > latest + _SILENCE:
                times.append(time.monotonic())
            latest = time.monotonic()
    assert child.returncode == 0
    return times


def _memory(setting: Setting, path: Path, flags: list[str]) -> None:
    """The text is sent three times over, to one process that saves as it goes."""
    heading("`--follow --save`, with 100 keys", "rows so far", "peak memory", "longest gap")
    store = setting.folder / "followed.parquet"
    store.unlink(missing_ok=True)
    command = [*F0, "count", "-", "--follow", *flags, "--save", str(store)]
    rows, size = setting.size(100_000_000), path.stat().st_size
    saves: set[float] = set()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as child:
        assert child.stdin is not None
        for turn, (first, last) in enumerate(_STRETCHES):
            peak = 0
            with path.open("rb") as text:
                text.seek(int(first * size))
                while data := text.read(min(1 << 20, int(last * size) - text.tell())):
                    child.stdin.write(data)
                    peak = max(peak, resident(child.pid))
                    if store.exists():
                        saves.add(store.stat().st_mtime)
            gap = max((b - a for a, b in pairwise(sorted(saves))), default=0)
            sent = rows * sum(b - a for a, b in _STRETCHES[: turn + 1])
            row(f"{sent:,.0f}", figure(peak / 2**20, "MB"), figure(gap))
    assert child.returncode == 0
