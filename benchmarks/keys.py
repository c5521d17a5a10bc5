"""Many keys: on Beam, saved, and as series of windows."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import inputs
from benchmarks.harness import F0, Ran, Setting, figure, heading, peer, process, row, versus


def _peak(work: str, ran: Ran) -> None:
    row(f"{work}, in {figure(ran.seconds)}: peak memory", figure(ran.megabytes, "MB"), "", "", "")


def beam(setting: Setting) -> None:
    heading("On Beam, whole process")
    rows = setting.size(10_000_000)
    ours, theirs = setting.processes(peer("unique", "f0beam", rows), peer("unique", "beam", rows))
    versus(
        f"{rows / 1e6:g}M rows, one at a time", ours.seconds, "ApproximateUnique", theirs.seconds
    )
    rows, keys = setting.size(20_000_000), setting.size(100_000)
    path, output = inputs.parquet(setting.folder, rows, keys), setting.folder / "counts.parquet"
    (ours,) = setting.processes(
        [*F0, "count", path, "--column=value", "--by=key", "--output", output]
    )
    theirs = process(peer("unique", "beam", rows, keys, path))
    work = f"`--by` on {rows / 1e6:g}M rows and {keys:,} keys"
    versus(work, ours.seconds, "ApproximateUnique.PerKey (one run)", theirs.seconds)


def keys(setting: Setting) -> None:
    heading("Many keys, whole process")
    for keys in (setting.size(200_000), setting.size(1_000_000)):
        ours, theirs = setting.processes(
            *(peer("unique", w, 5 * keys, keys) for w in ("f0beam", "count"))
        )
        work = f"`CountDistinct.PerKey` on {keys:,} keys of 5 values"
        versus(work, ours.seconds, "Beam's `Count.PerKey`", theirs.seconds)
    _peak("the same", ours)
    output, saved = setting.folder / "counts.parquet", setting.folder / "saved.parquet"
    by_key = "--column=value", "--by=key", "--output", output
    ran = process([*F0, "count", inputs.parquet(setting.folder, 5 * keys, keys), *by_key])
    _peak(f"`f0 count --by` on {keys:,} keys of 5 values", ran)
    keys = setting.size(10_070_000)  # of which 10 million are drawn
    ran = process(
        [*F0, "count", inputs.parquet(setting.folder, 5 * keys, keys), *by_key, "--save", saved]
    )
    _peak(f"the same on {pq.read_metadata(saved).num_rows:,} keys of 5 values, with `--save`", ran)
    keys = setting.size(100_000)
    for members in (10, 1000):
        lo = np.random.default_rng(0).integers(0, 2**31, 3 * keys)
        path = setting.folder / "ranges.parquet"
        pq.write_table(
            pa.table({"key": np.arange(3 * keys) // 3, "lo": lo, "hi": lo + members - 1}), path
        )
        words = [
            *F0,
            "count",
            path,
            "--range=lo:hi",
            "--bits=32",
            "--sketch=minimum",
            "--save",
            saved,
        ]
        plain, keyed = setting.processes(words, [*words, "--by=key", "--output", output])
        work = (
            f"{keys:,} keys of three ranges of {members:,}, saved in "
            f"{saved.stat().st_size >> 20:,} MB"
        )
        versus(work, keyed.seconds, "no key", plain.seconds)


def _saved(path: Path, source: Path, *words: object) -> Path:
    if not path.exists():
        process([*F0, "count", source, "--column=user", "--time=day", *words, "--save", path])
    return path


def _visits(path: Path, rows: int, days: int, keys: int) -> Path:
    """Users join steadily, and come back less as they age."""

    def tables() -> Iterator[pa.Table]:
        rng, each = np.random.default_rng(0), max(rows // days, 1)
        for day in range(days):
            user = (day - rng.exponential(30, each)) * each // 20
            columns = {
                "day": np.full(each, 20_094 + day, np.int32),
                "key": rng.integers(0, keys, each),
            }
            yield pa.table(columns | {"user": user.astype(np.int64)})

    schema = pa.schema({"day": pa.date32(), "key": pa.int64(), "user": pa.int64()})
    if not path.exists():
        with pq.ParquetWriter(path, schema) as writer:
            for table in tables():
                writer.write_table(table.cast(schema))
    return path


def series(setting: Setting) -> None:
    heading("Series and cohorts from stored sketches, whole process")
    rows, folder = setting.size(100_000_000), setting.folder
    source = _visits(folder / f"year{rows}.parquet", rows, 365, 100)
    days = _saved(folder / f"days{rows}.parquet", source, "--window=1d", "--by=key")
    merge = [*F0, "merge", days, "--output", folder / "counts.parquet"]
    running, plain = setting.processes([*merge, "--cumulative"], merge)
    versus(
        "`--cumulative` on 365 days × 100 keys of full sketches",
        running.seconds,
        "a plain merge",
        plain.seconds,
    )
    weeks = _saved(folder / f"weeks{rows}.parquet", source, "--window=1w", "--where=day<2026-01-05")
    ours, theirs = setting.processes([*F0, "retention", weeks], peer("retention", source))
    versus(
        "retention over 52 weeks",
        ours.seconds,
        f"DuckDB, exactly, on the {rows / 1e6:g}M rows",
        theirs.seconds,
    )
