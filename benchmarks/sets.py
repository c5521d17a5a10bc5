"""Ranges and boxes."""

import shlex
import shutil

import moocore
import numpy as np

from benchmarks import inputs
from benchmarks.harness import F0, Setting, heading, seconds, skipped, versus
from f0beam.sketches import Bits, Box, Boxes, Dnf, Minimum, Reals, Sampling, count_union


def intervals(setting: Setting) -> None:
    heading("Address blocks and genome intervals, whole process")
    rows = setting.size(10_000_000)
    merge = (
        "LC_ALL=C sort -k1,1 -k2,2n {} | bedtools merge | awk '{{n += $3 - $2}} END {{print n}}'"
    )
    cases = (
        ("CIDR blocks", inputs.cidr, "iprange", "`iprange -C`", "iprange -C {}"),
        ("BED intervals", inputs.bed, "bedtools", "`sort` with `bedtools merge`", merge),
    )
    for name, make, program, label, script in cases:
        work, path = f"{rows / 1e6:g}M {name}", make(setting.folder, rows)
        if not shutil.which(program):
            skipped(work, f"install {program}")
            continue
        commands = (
            [*F0, "count", path],
            [*F0, "count", make(setting.folder, rows // 10), "--sketch=minimum"],
        )
        ours, tenth, named, theirs = setting.processes(
            *commands,
            [*commands[0], "--sketch=minimum"],
            ["sh", "-c", script.format(shlex.quote(str(path)))],
        )
        versus(work, ours.seconds, label, theirs.seconds)
        versus("the same", ours.seconds, "`--sketch minimum`", named.seconds)
        peaks = ours.megabytes, "`--sketch minimum`", named.megabytes
        versus("the same: peak memory", *peaks, unit="MB")
        versus(
            "`--sketch minimum`: peak memory",
            named.megabytes,
            "a tenth of the rows",
            tenth.megabytes,
            unit="MB",
        )


def boxes(setting: Setting) -> None:
    heading("Boxes, in process, at epsilon = 0.1 and delta = 0.05")
    rng, universe, count = (
        np.random.default_rng(0),
        Bits(dict.fromkeys("abcd", 32)),
        setting.size(1000),
    )
    corners = np.sort(rng.integers(0, 2**32, (2, count, 4)), axis=0)
    few = [Box(corners[:, box].T) for box in range(2)]

    def sketch(sets: object) -> Minimum:
        filled = Minimum(0.1, universe=universe)
        filled.update(sets)
        return filled

    sketch([Dnf([[1]])])
    alone, together = setting.medians(
        lambda: [sketch([box]) for box in few], lambda: sketch(Boxes(*corners))
    )
    expansion = seconds(lambda: [sketch([box.to_dnf(universe)]) for box in few]) / len(few)
    versus(
        f"4 fields of 32 bits, for each of {count:,} boxes",
        together / count,
        "its DNF expansion",
        expansion,
    )
    versus("one such box alone", alone / len(few), "its DNF expansion", expansion)
    count = setting.size(10_000)
    lows = {d: rng.random((count, d)) / d**0.5 for d in (10, 100)}
    sides = {d: Boxes(lo, lo + 1) for d, lo in lows.items()}
    low, high = setting.medians(
        *(lambda d=d: Sampling(0.1, universe=Reals(d)).update(sides[d]) for d in sides)
    )
    versus(f"sampling {count:,} boxes in 100 dimensions", high, "in 10", low)
    for points, dimensions in ((250, 3), (100_000, 3), (1000, 5)):
        _hypervolume(setting, setting.size(points), dimensions)


def _hypervolume(setting: Setting, count: int, dimensions: int) -> None:
    points = np.abs(np.random.default_rng(0).normal(size=(count, dimensions)))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    front = Boxes(points, np.full(points.shape, 1.1))
    ours, theirs = setting.medians(
        lambda: count_union(front, universe=Reals(dimensions)),
        lambda: moocore.hypervolume(points, ref=1.1),
    )
    work = f"the exact hypervolume of {count:,} points in {dimensions} dimensions"
    versus(work, ours, "moocore", theirs)
