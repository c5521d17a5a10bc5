"""Prints Markdown tables of f0beam beside its peers."""

import argparse
import compileall
import platform
from importlib.metadata import version
from pathlib import Path

from benchmarks import (
    accuracy,
    counting,
    dnf,
    elements,
    everyday,
    formulas,
    frames,
    keys,
    logs,
    memory,
    overlaps,
    pictures,
    questions,
    sets,
    sizes,
    streams,
)
from benchmarks.harness import ROOT, Setting
from benchmarks.peers import CORES

PARTS = {
    part.__name__: part
    for part in (
        everyday.everyday, memory.memory, memory.merging, frames.frames,
        elements.files, elements.startup,
        keys.beam, keys.keys, keys.series, logs.logs, streams.incremental, streams.follow,
        questions.filters, questions.columns,
        sets.intervals, sets.boxes, dnf.random_dnf, dnf.hard_dnf, counting.cnf,
        formulas.formulas, counting.distributed, sizes.sizes, accuracy.accuracy,
        overlaps.overlaps, pictures.pictures,
    )
}  # fmt: skip
PACKAGES = (
    *("apache-beam", "numba", "numpy", "pyarrow", "pandas", "polars"),
    *("duckdb", "chdb", "datasketches", "pyapproxmc", "pyganak"),
)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default, all: {', '.join(PARTS)}")
    parser.add_argument("--pepin", metavar="BINARY", help="without it, Pepin's rows are not run")
    parser.add_argument(
        "--data",
        type=Path,
        default=ROOT.parent / "shared" / "data",
        help="public inputs, with their expected.json",
    )
    parser.add_argument(
        "--folder",
        type=Path,
        default=ROOT / "benchmarks" / "data",
        help="for 35 GB of generated inputs, and the picture",
    )
    parser.add_argument("--formulas", type=Path, help="a folder of public CNFs")
    parser.add_argument("--runs", type=int, default=5, help="of which the median counts")
    parser.add_argument("--scale", type=float, default=1, help="shrinks the inputs, for a trial")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    # As in an install, and like the peers. Under PYTHONDONTWRITEBYTECODE no run would leave any.
    for package in ("sketches", "transforms", "pipelines"):
        compileall.compile_dir(ROOT / package, quiet=1)
    given.folder.mkdir(exist_ok=True)
    data = given.data.resolve() if (given.data / "expected.json").exists() else None
    setting = Setting(
        given.folder.resolve(), data, given.pepin, given.runs, given.scale, given.formulas
    )
    versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    print(f"{CORES} cores, {platform.machine()}, Python {platform.python_version()}, {versions}")
    for name in given.parts or PARTS:
        PARTS[name](setting)


if __name__ == "__main__":
    main()
