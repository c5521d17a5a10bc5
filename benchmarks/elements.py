"""Distinct values: from files, and the time to start."""

import sys
import tempfile

from benchmarks import inputs
from benchmarks.harness import F0, Ran, Setting, heading, peer, process, versus


def _parquet(setting: Setting, sizes: tuple[int, int], bits: int) -> tuple[Ran, Ran]:
    """Snappy shrinks integers of 40 bits, and is slow to undo that; those of 63 it leaves alone."""
    paths = [inputs.parquet(setting.folder, rows, bits=bits) for rows in sizes]
    programs = (
        lambda p: [*F0, "count", p],
        lambda p: peer("duckdb", p, "value"),
        lambda p: peer("decode", p, "value"),
        lambda p: peer("polars", p, "value"),
    )
    ran = setting.processes(*(program(path) for program in programs for path in paths))
    ours, duck, decode, polars = (ran[at + 1].seconds - ran[at].seconds for at in (0, 2, 4, 6))
    work = f"Parquet of {bits}-bit integers, from {sizes[0] / 1e6:g}M to {sizes[1] / 1e6:g}M rows"
    versus(f"{work}: the extra time", ours, "DuckDB", duck)
    versus("the same", ours, "pyarrow, only decoding", decode)
    versus("the same", ours, "Polars, only decoding", polars)
    versus("the larger file, start-up included", ran[1].seconds, "DuckDB", ran[3].seconds)
    return ran[0], ran[1]


def _strings(setting: Setting, sizes: tuple[int, int]) -> None:
    paths = [inputs.text_parquet(setting.folder, rows) for rows in sizes]
    programs = (lambda p: [*F0, "count", p], lambda p: peer("duckdb", p, "value"))
    ran = setting.processes(*(program(path) for program in programs for path in paths))
    ours, duck = (ran[at + 1].seconds - ran[at].seconds for at in (0, 2))
    versus("Parquet of 20-byte strings, the same sizes: the extra time", ours, "DuckDB", duck)


def files(setting: Setting) -> None:
    heading("Files, whole process, all cores")
    sizes = setting.size(20_000_000), setting.size(200_000_000)
    _parquet(setting, sizes, 63)
    small, large = _parquet(setting, sizes, 40)
    _strings(setting, sizes)
    few = setting.size(200_000), setting.size(2_000_000)
    slow = setting.processes(
        *(peer("unique", "beam", n, 0, inputs.parquet(setting.folder, n)) for n in few)
    )
    ours_ns = 1e9 * (large.seconds - small.seconds) / (sizes[1] - sizes[0])
    theirs_ns = 1e9 * (slow[1].seconds - slow[0].seconds) / (few[1] - few[0])
    versus("each extra row", ours_ns, "ApproximateUnique", theirs_ns, unit="ns")
    versus("ten times the rows: time", large.seconds, "a tenth of them", small.seconds)
    peaks = large.megabytes, "a tenth of them", small.megabytes
    versus("ten times the rows: peak memory", *peaks, unit="MB")
    path = inputs.csv(setting.folder, setting.size(16_400_000))
    ours, theirs = setting.processes(
        [*F0, "count", path, "--column", "visitor"], peer("duckdb", path, "visitor")
    )
    versus(f"a CSV of {path.stat().st_size / 1e9:.2g} GB", ours.seconds, "DuckDB", theirs.seconds)


def startup(setting: Setting) -> None:
    heading("Start-up")
    saved, boxes = (
        setting.folder / "saved.parquet",
        ("--range=src_lo:src_hi", "--range=port_lo:port_hi"),
    )
    cases: dict[str, list[object]] = {
        "CSV": ["examples/visits.csv", "--column", "user", "--by", "country"],
        "IP list": ["examples/blocklist_a.ip"],
        "boxes": ["examples/rules.csv", *boxes, "--by", "action"],
        "DNF": ["examples/pump.dnf"],
        "IP list with `--save`": ["examples/blocklist_a.ip", "--save", saved],
        "a CSV of 10 MB": [
            inputs.csv(setting.folder, setting.size(164_000)),
            "--column",
            "visitor",
        ],
    }
    for name, words in cases.items():
        (warm,) = setting.processes([*F0, "count", *words])
        with tempfile.TemporaryDirectory() as cache:
            first = process([*F0, "count", *words], NUMBA_CACHE_DIR=cache)
        versus(f"{name}, first run", first.seconds, "a warm run", warm.seconds)
    warm, beam, floor, duck = setting.processes(
        [*F0, "count", *cases["CSV"]],
        [sys.executable, "-c", "import apache_beam"],
        peer("empty"),
        peer("duckdb", "examples/visits.csv", "user"),
    )
    versus("CSV, warm", warm.seconds, "`import apache_beam`", beam.seconds)
    versus("the same", warm.seconds, "that and an empty pipeline", floor.seconds)
    versus("the same", warm.seconds, "DuckDB", duck.seconds)
