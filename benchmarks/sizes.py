"""Stored bytes for a given error, after a merge, beside DataSketches."""

import functools
from collections.abc import Callable
from typing import Any

import datasketches
import numpy as np

from benchmarks.accuracy import ratios
from benchmarks.harness import Setting, heading, row
from f0beam.sketches import Estimation, Sketch

Run = Callable[[int], Any]  # from a seed to (the estimate over the truth, the bytes)
compact = functools.partial(Estimation, profile="compact")


def ours(make: Callable[..., Sketch], epsilon: float, size: int, seed: int) -> tuple[float, int]:
    """Its bytes do not depend on how it was merged. As for the peers, a run has its own
    integers."""
    sketch = make(epsilon)
    sketch.update(np.arange(seed * size, (seed + 1) * size))
    return float(sketch.estimate()) / size, len(sketch.to_bytes())


def theirs(kind: str, lg_k: int, size: int, seed: int) -> tuple[float, int]:
    """Of two halves. A merge takes away the better estimator that HLL and CPC have for one
    stream."""
    make, union = {
        "theta": (datasketches.update_theta_sketch, datasketches.theta_union),
        "HLL_4": (datasketches.hll_sketch, datasketches.hll_union),
        "CPC": (datasketches.cpc_sketch, datasketches.cpc_union),
    }[kind]
    merged = union(lg_k)
    for half in range(2):
        update = (sketch := make(lg_k)).update
        for value in range(seed * size + half, (seed + 1) * size, 2):
            update(value)
        merged.update(sketch)
    whole = merged.get_result(datasketches.HLL_4) if kind == "HLL_4" else merged.get_result()
    data = whole.serialize_compact() if kind == "HLL_4" else whole.serialize()
    return whole.get_estimate() / size, len(data)


def sizes(setting: Setting) -> None:
    seeds = setting.size(3000)
    title = f"Bytes / root-mean-square error in % / bits × relative variance, over {seeds:,} seeds"
    heading(title, "members", "compact", "CPC, lg_k = 11", "HLL_4, lg_k = 11", "Estimation")
    for size in (100, 1000, 10_000, 50_000):
        runs: list[Run] = [
            functools.partial(ours, compact, 0.05, size),
            *(functools.partial(theirs, kind, 11, size) for kind in ("CPC", "HLL_4")),
            functools.partial(ours, Estimation, 0.05, size),
        ]
        cells = []
        for run in runs:
            run(0)  # before the fork, so that kernels load once
            shares, stored = ratios(run, seeds).T
            variance = np.mean((shares - 1) ** 2)
            cells.append(
                f"{stored.mean():,.0f} / {100 * variance**0.5:.2f} / "
                f"{8 * stored.mean() * variance:.2f}"
            )
        row(f"{size:,}", *cells)
