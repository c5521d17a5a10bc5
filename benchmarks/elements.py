"""Distinct values: in memory, from files, and on Beam."""

import tempfile

import datasketches
import duckdb
import numpy as np
import pyarrow as pa

from benchmarks import inputs
from benchmarks.harness import F0, Ran, Setting, figure, heading, peer, process, row, versus
from f0beam.sketches import Bucketing, Estimation, Minimum, merge_bytes


def memory(setting: Setting) -> None:
    heading("In memory, one thread")
    rng, connection = np.random.default_rng(0), duckdb.connect(config={"threads": 1})
    integers = rng.integers(0, 10**12, setting.size(50_000_000))
    cases = (
        ("int64", integers, 4.0),
        ("20-byte strings", inputs.strings(rng, setting.size(20_000_000)), 1.5),
    )
    for name, values, target in cases:
        connection.register("given", pa.table({"v": values}))
        connection.sql("create or replace table own as select * from given")
        methods = Minimum, Bucketing, Estimation
        *ours, on_arrow, on_own = setting.medians(
            *(lambda method=method, values=values: _count(method, values) for method in methods),
            *(
                lambda t=t: connection.sql(f"select approx_count_distinct(v) from {t}").fetchall()
                for t in ("given", "own")
            ),
        )
        for method, seconds in zip(methods, ours, strict=True):
            work = f"{len(values) / 1e6:g}M {name}, {method.__name__}"
            versus(work, seconds, "DuckDB", min(on_arrow, on_own), target)
    _merging(setting)


def _count(method: type[Minimum | Bucketing | Estimation], values: object) -> None:
    sketch = method()
    sketch.update(values)
    sketch.estimate()


def _merging(setting: Setting) -> None:
    """Both sides merge the very same 2,048 to 2,110 hashes of each shard, from their bytes."""
    ours, theirs = [], []
    for shard in range(setting.size(10_000)):
        sketch = Minimum()
        sketch.update(np.arange(5000 * shard, 5000 * shard + 20_000))
        ours.append(sketch.to_bytes())
        theirs.append(sketch.to_theta())

    def union() -> None:
        merged = datasketches.theta_union(11)
        for data in theirs:
            merged.update(datasketches.compact_theta_sketch.deserialize(data))
        merged.get_result().get_estimate()

    times = setting.medians(lambda: merge_bytes(ours).estimate(), union)
    versus(
        f"merging {len(ours):,} stored sketches", times[0], "DataSketches' theta union", times[1], 1
    )


def _parquet(setting: Setting, sizes: tuple[int, int], bits: int) -> tuple[Ran, Ran]:
    """Snappy shrinks integers of 40 bits, and is slow to undo that; those of 63 it leaves alone."""
    paths = [inputs.parquet(setting.folder, rows, bits=bits) for rows in sizes]
    programs = (
        lambda p: [*F0, "count", p],
        lambda p: peer("duckdb", p, "value"),
        lambda p: peer("decode", p, "value"),
    )
    ran = setting.processes(*(program(path) for program in programs for path in paths))
    ours, duck, decode = (ran[at + 1].seconds - ran[at].seconds for at in (0, 2, 4))
    work = f"Parquet of {bits}-bit integers, from {sizes[0] / 1e6:g}M to {sizes[1] / 1e6:g}M rows"
    versus(f"{work}: the extra time", ours, "DuckDB", duck, 1)
    versus("the same", ours, "pyarrow, only decoding", decode, most=1.3)
    versus("the larger file, start-up included", ran[1].seconds, "DuckDB", ran[3].seconds)
    return ran[0], ran[1]


def files(setting: Setting) -> None:
    heading("Files, whole process, all cores")
    sizes = setting.size(20_000_000), setting.size(200_000_000)
    _parquet(setting, sizes, 63)
    small, large = _parquet(setting, sizes, 40)
    few = setting.size(200_000), setting.size(2_000_000)
    slow = setting.processes(
        *(peer("unique", "beam", n, 0, inputs.parquet(setting.folder, n)) for n in few)
    )
    ours_ns = 1e9 * (large.seconds - small.seconds) / (sizes[1] - sizes[0])
    theirs_ns = 1e9 * (slow[1].seconds - slow[0].seconds) / (few[1] - few[0])
    versus("each extra row", ours_ns, "ApproximateUnique", theirs_ns, 200, unit="ns")
    versus("ten times the rows: time", large.seconds, "a tenth of them", small.seconds, most=11)
    peaks = large.megabytes, "a tenth of them", small.megabytes
    versus("ten times the rows: peak memory", *peaks, most=1.3, unit="MB")
    path = inputs.csv(setting.folder, setting.size(16_400_000))
    ours, theirs = setting.processes(
        [*F0, "count", path, "--column", "visitor"], peer("duckdb", path, "visitor")
    )
    versus(
        f"a CSV of {path.stat().st_size / 1e9:.2g} GB", ours.seconds, "DuckDB", theirs.seconds, 1
    )


def startup(setting: Setting) -> None:
    heading("Start-up on a tiny file")
    cases = {
        "CSV": ["examples/visits.csv", "--column", "user"],
        "IP list": ["examples/blocklist_a.ip"],
        "DNF": ["examples/pump.dnf"],
    }
    for name, words in cases.items():
        warm, floor, duck = setting.processes(
            [*F0, "count", *words], peer("empty"), peer("duckdb", "examples/visits.csv", "user")
        )
        versus(
            f"{name}, warm", warm.seconds, "imports and an empty pipeline", floor.seconds, most=1.5
        )
        with tempfile.TemporaryDirectory() as cache:
            first = process([*F0, "count", *words], NUMBA_CACHE_DIR=cache)
        versus(f"{name}, first run", first.seconds, "a warm run", warm.seconds, most=8)
        if name == "CSV":
            versus("CSV, warm", warm.seconds, "DuckDB", duck.seconds)


def beam(setting: Setting) -> None:
    heading("On Beam, whole process")
    rows = setting.size(10_000_000)
    ours, theirs = setting.processes(peer("unique", "f0beam", rows), peer("unique", "beam", rows))
    versus(
        f"{rows / 1e6:g}M rows, one at a time",
        ours.seconds,
        "ApproximateUnique",
        theirs.seconds,
        1.5,
    )
    rows, keys = setting.size(20_000_000), setting.size(100_000)
    path, output = inputs.parquet(setting.folder, rows, keys), setting.folder / "counts.parquet"
    by_key = "--column", "value", "--by", "key", "--output", output
    (ours,) = setting.processes([*F0, "count", path, *by_key])
    theirs = process(peer("unique", "beam", rows, keys, path))
    versus(
        f"`--by` on {rows / 1e6:g}M rows and {keys:,} keys",
        ours.seconds,
        "ApproximateUnique.PerKey (one run)",
        theirs.seconds,
        20,
    )
    keys = setting.size(1_000_000)
    runs = {
        "`f0 count --by`": [*F0, "count", inputs.parquet(setting.folder, 5 * keys, keys), *by_key],
        "`CountDistinct.PerKey`": peer("unique", "f0beam", 5 * keys, keys),
    }
    for name, command in runs.items():
        ran = process(command)
        work = f"{keys:,} keys of 5 values, {name}, in {figure(ran.seconds)}"
        row(
            work,
            figure(ran.megabytes, "MB"),
            "",
            "",
            "",
            "at most 2 GB" + " **missed**" * (ran.megabytes > 2000),
        )
