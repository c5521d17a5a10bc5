"""DNF counting beside Pepin and Karp–Luby, at epsilon = 0.1 and delta = 0.05."""

import math
import re
import subprocess
import time
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import inputs, karp_luby
from benchmarks.harness import F0, Setting, figure, heading, row, skipped, versus
from f0beam.sketches import Bits, Bucketing, Dnf, Estimate, Minimum, Sampling, count_union

EPSILON, DELTA = 0.1, 0.05
NO_PEPIN = "give --pepin the path of a Pepin binary"


class Pepin(NamedTuple):
    seconds: float  # of the whole process
    inside: float  # by its own clock
    log2: float
    mode: int


def pepin(
    binary: str,
    path: Path,
    modes: tuple[int, ...] = (2, 1, 0),
    epsilon: float = EPSILON,
    seed: int = 1,
) -> Pepin:
    """Its best `--sparse` mode. A mode is stopped once it is slower than an earlier one."""
    best = None
    for mode in modes:
        words = [binary, "-e", epsilon, "-d", DELTA, "--sparse", mode, "--seed", seed, path]
        start = time.perf_counter()
        try:
            done = subprocess.run(
                list(map(str, words)),
                capture_output=True,
                text=True,
                check=True,
                timeout=best.seconds if best else None,
            )
        except subprocess.TimeoutExpired:
            continue
        elapsed = time.perf_counter() - start
        inside = re.findall(r"finished T: *([\d.]+)", done.stdout)[-1]
        points = re.findall(r"Low-precision approx num points: *(\S+)", done.stdout)[-1]
        best = Pepin(elapsed, float(inside), float(Decimal(points).log10()) * math.log2(10), mode)
    assert best is not None
    return best


def count(
    formula: Dnf,
    universe: Bits,
    method: type[Minimum | Bucketing | Sampling] = Minimum,
    epsilon: float = EPSILON,
    seed: int = 0,
) -> Estimate:
    sketch = method(epsilon, DELTA, seed, universe=universe)
    sketch.add(formula)
    return sketch.estimate()


def by_auto(formula: Dnf, universe: Bits) -> Estimate:
    return count_union(formula, EPSILON, DELTA, universe=universe)


def _agree(ours: Estimate, log2: float) -> None:
    if abs(ours.log2 - log2) > 2 * math.log2(1 + EPSILON):
        print(f"the answers disagree: 2^{ours.log2:.2f} and 2^{log2:.2f}")


def random_dnf(setting: Setting) -> None:
    heading("Random DNF, and a fault tree")
    variables = max(setting.size(15_000), 50)
    for width in (3, 13, 34):
        formula = Dnf(inputs.terms(variables, np.full(setting.size(11_250), width)))
        work = f"{variables:,} variables, {len(formula):,} terms of width {width}, in process"
        _in_process(
            setting,
            work,
            formula,
            Bits(variables),
            inputs.dimacs(setting.folder, "random", formula, variables),
        )
    size = max(setting.size(100_000), 50)
    path = inputs.dimacs(setting.folder, "large", Dnf(inputs.terms(size, np.full(size, 23))), size)
    words = [*F0, "count", path, "--epsilon", EPSILON, "--delta", DELTA]
    auto, ours = setting.processes(words, [*words, "--sketch=minimum"])
    work = f"{size:,} variables and terms, width 23, whole process"
    if setting.pepin:
        best = pepin(setting.pepin, path)
        versus(work, ours.seconds, f"Pepin, `--sparse {best.mode}`", best.seconds)
    else:
        skipped(f"{work}: {figure(ours.seconds)}", NO_PEPIN)
    versus("the same, under auto", auto.seconds, "Minimum", ours.seconds)
    if not setting.data:
        skipped("the fault tree baobab1", "give --data")
        return
    path = setting.data / "dnf" / "ft_baobab1.dnf"
    tree, universe = inputs.read_formula(path)
    assert isinstance(tree, Dnf)
    _in_process(setting, "the fault tree baobab1, in process", tree, universe, path)


def _in_process(setting: Setting, work: str, formula: Dnf, universe: Bits, path: Path) -> None:
    ours, auto = setting.medians(
        lambda: count(formula, universe), lambda: by_auto(formula, universe)
    )
    if setting.pepin:
        best = pepin(setting.pepin, path, (1, 0) if universe.weights else (2, 1, 0))
        if not universe.weights:
            _agree(count(formula, universe), best.log2)
        versus(work, ours, f"Pepin, `--sparse {best.mode}`", max(best.inside, 1e-3))
    else:
        skipped(f"{work}: {figure(ours)}", NO_PEPIN)
    versus("the same, under auto", auto, "Minimum", ours)


def hard_dnf(setting: Setting) -> None:
    heading(
        "DNF that is hard for hashing, in process",
        "formula",
        "Minimum",
        "Sampling",
        "auto",
        "Karp–Luby",
        "Pepin",
        "auto against Karp–Luby",
    )
    size, rng = setting.size(5000), np.random.default_rng(0)
    shared = list(range(4001, 4021))
    cases = {
        "widths 3 to 60, mixed": inputs.terms(5000, rng.integers(3, 61, size)),
        "widths 60 down to 10: small terms first": inputs.terms(
            5000, np.linspace(60, 10, size).astype(int)
        ),
        "heavy overlap: 20 shared literals and 2 of 40": [
            shared + t for t in inputs.terms(40, np.full(size, 2))
        ],
        "heavy overlap, wide: 100 shared and 4 of 40": [
            [*range(4001, 4101), *t] for t in inputs.terms(40, np.full(size, 4))
        ],
        "width 200": inputs.terms(5000, np.full(size, 200)),
        "width 1,000": inputs.terms(5000, np.full(size, 1000)),
    }
    karp_luby.log2_count([[1]], 1, EPSILON, DELTA)
    for name, terms in cases.items():
        formula, universe = Dnf(terms), Bits(5000)
        times = setting.medians(
            *(partial(count, formula, universe, m) for m in (Minimum, Sampling)),
            partial(by_auto, formula, universe),
        )
        start = time.perf_counter()
        answer = karp_luby.log2_count(terms, 5000, EPSILON, DELTA)
        times.append(time.perf_counter() - start)
        _agree(count(formula, universe), answer)
        path = inputs.dimacs(setting.folder, "hard", formula, 5000)
        theirs = figure(pepin(setting.pepin, path).inside) if setting.pepin else "not run"
        ratio = times[3] / times[2]
        row(name, *map(figure, times), theirs, figure(ratio, "×"))
