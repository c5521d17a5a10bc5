"""Distinct values in memory, on one thread."""

import functools
import itertools
from collections.abc import Callable

import datasketches
import duckdb
import numpy as np
import pyarrow as pa

from benchmarks import inputs
from benchmarks.harness import Setting, figure, heading, row, versus
from f0beam.sketches import Bits, Box, Bucketing, Dnf, Estimation, Minimum, Sketch, merge_bytes
from f0beam.sketches.seal import checksum

_SKETCHES: dict[str, Callable[[float], Sketch]] = {
    "Minimum": Minimum,
    "Bucketing": Bucketing,
    "Estimation": Estimation,
    "compact": functools.partial(Estimation, profile="compact"),
}


def _count(make: Callable[[float], Sketch], epsilon: float, values: object) -> None:
    sketch = make(epsilon)
    sketch.update(values)
    sketch.estimate()


def memory(setting: Setting) -> None:
    heading(
        "In memory, one thread: speed against DuckDB",
        "values",
        "distinct",
        "DuckDB",
        "ε",
        *_SKETCHES,
    )
    rng, connection = np.random.default_rng(0), duckdb.connect(config={"threads": 1})
    cases = (
        ("int64", pa.array(rng.integers(0, 10**12, setting.size(50_000_000)))),
        ("20-byte strings", inputs.strings(rng, setting.size(20_000_000))),
    )
    for (name, every), distinct in itertools.product(cases, (1000, 100_000, None)):
        values = (
            every.take(rng.integers(0, min(distinct, len(every)), len(every)))
            if distinct
            else every
        )
        connection.register("given", pa.table({"v": values}))
        connection.sql("create or replace table own as select * from given")
        grid = list(itertools.product((0.05, 0.01), _SKETCHES.values()))
        *ours, on_arrow, on_own = setting.medians(
            *(functools.partial(_count, make, epsilon, values) for epsilon, make in grid),
            *(
                lambda t=t: connection.sql(f"select approx_count_distinct(v) from {t}").fetchall()
                for t in ("given", "own")
            ),
        )
        theirs = min(on_arrow, on_own)
        for epsilon, times in ((0.05, ours[:4]), (0.01, ours[4:])):
            work = f"{len(values) / 1e6:g}M {name}", f"{distinct:,}" if distinct else "all"
            row(*work, figure(theirs), epsilon, *(figure(theirs / t, "×") for t in times))


def merging(setting: Setting) -> None:
    """Both sides merge the same shards from their bytes: for theta, the very same hashes."""
    heading("Merging and adding, one thread")
    stored: dict[str, list[bytes]] = {name: [] for name in ("minimum", "theta", "compact", "cpc")}
    for shard in range(setting.size(10_000)):
        values, sketches = (
            np.arange(5000 * shard, 5000 * shard + 20_000),
            (Minimum(), _SKETCHES["compact"](0.05)),
        )
        for sketch, name in zip(sketches, ("minimum", "compact"), strict=True):
            sketch.update(values)
            stored[name].append(sketch.to_bytes())
        stored["theta"].append(sketches[0].to_theta())
        if shard < 500:  # Python fills a CPC sketch a value at a time, so these are used again
            cpc = datasketches.cpc_sketch(11)
            for value in values.tolist():
                cpc.update(value)
        stored["cpc"].append(cpc.serialize() if shard < 500 else stored["cpc"][shard % 500])

    def union(name: str) -> None:
        theta = name == "theta"
        merged = (datasketches.theta_union if theta else datasketches.cpc_union)(11)
        read = (datasketches.compact_theta_sketch if theta else datasketches.cpc_sketch).deserialize
        for data in stored[name]:
            merged.update(read(data))
        merged.get_result().get_estimate()

    minimum, compact, theta, cpc, checksums = setting.medians(
        *(
            lambda name=name: merge_bytes(stored[name]).estimate()
            for name in ("minimum", "compact")
        ),
        *(functools.partial(union, name) for name in ("theta", "cpc")),
        lambda: list(map(checksum, stored["minimum"])),
    )
    work = f"merging {len(stored['theta']):,} stored"
    versus(f"{work} Minimum sketches", minimum, "DataSketches' theta union", theta)
    versus("only their checksums", checksums, "the same", theta)
    versus(f"{work} compact sketches", compact, "DataSketches' CPC union", cpc)
    _adding(setting)


def _adding(setting: Setting) -> None:
    count, rng = setting.size(20_000), np.random.default_rng(0)
    corners = rng.integers(0, 2**31, (count, 2, 1)) + np.array([0, 2**20])
    cases: dict[str, tuple[Bits, list[Box] | list[Dnf]]] = {
        "boxes": (Bits({"x": 32, "y": 32}), list(map(Box, corners.tolist()))),
        "terms": (Bits(1000), [Dnf([term]) for term in inputs.terms(1000, np.full(count, 20))]),
    }

    def fill(universe: Bits, sets: list[Box] | list[Dnf], singly: bool) -> None:
        sketch = Minimum(universe=universe)
        for each in sets if singly else ():
            sketch.add(each)
        sketch.update([] if singly else sets)
        sketch.estimate()

    for name, case in cases.items():
        singly, at_once = setting.medians(
            *(functools.partial(fill, *case, s) for s in (True, False))
        )
        versus(f"`add` of {count:,} {name} in a loop", singly, "one `update`", at_once)
