"""Error against bytes beside DataSketches, and error against time beside Pepin."""

import functools
import statistics
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks import dnf, inputs, sizes
from benchmarks.accuracy import ratios
from benchmarks.harness import Setting, figure, heading, row, seconds
from f0beam.sketches import Bits, Bucketing, Dnf, Estimation, Minimum, Sampling

_ELEMENTS = 100_000
Curves = dict[str, list[tuple[float, float]]]


def _error(shares: Any) -> float:
    return 100 * float(np.sqrt(np.mean((np.asarray(shares) - 1) ** 2)))


def _by_bytes(setting: Setting) -> Curves:
    makers: dict[str, Any] = {
        method.__name__: method for method in (Minimum, Bucketing, Estimation)
    }
    plans: dict[str, list[sizes.Run]] = {
        name: [functools.partial(sizes.ours, make, e, _ELEMENTS) for e in (0.2, 0.1, 0.05, 0.025)]
        for name, make in (makers | {"Estimation, compact": sizes.compact}).items()
    }
    for kind in ("theta", "HLL_4", "CPC"):
        runs: list[sizes.Run] = [
            functools.partial(sizes.theirs, kind, lg_k, _ELEMENTS) for lg_k in (7, 9, 11, 13)
        ]
        plans[f"DataSketches {kind}"] = runs
    curves: Curves = {}
    for name, runs in plans.items():
        outcomes = [ratios(run, setting.size(300)) for run in runs]
        curves[name] = [(each[:, 1].mean(), _error(each[:, 0])) for each in outcomes]
    return curves


def _by_time(setting: Setting) -> Curves:
    """Terms on disjoint variables, so that the truth is known."""
    count, width = setting.size(300), 9
    variables, seeds = count * width, range(setting.size(30))
    formula = Dnf(
        np.random.default_rng(0).permutation(np.arange(1, variables + 1)).reshape(count, width)
    )
    truth = variables + np.log2(1 - (1 - 2.0**-width) ** count)
    path, curves = inputs.dimacs(setting.folder, "disjoint", formula, variables), Curves()
    for method in (Minimum, Bucketing, Sampling):
        for epsilon in (0.4, 0.2, 0.1, 0.05, 0.025):
            steps = [
                functools.partial(dnf.count, formula, Bits(variables), method, epsilon, s)
                for s in seeds
            ]
            error = _error([2 ** (step().log2 - truth) for step in steps])
            curves.setdefault(method.__name__, []).append(
                (statistics.median(map(seconds, steps)), error)
            )
    for epsilon in (0.8, 0.4, 0.2, 0.1) if setting.pepin else ():
        mode = dnf.pepin(setting.pepin or "", path, epsilon=epsilon).mode
        runs = [dnf.pepin(setting.pepin or "", path, (mode,), epsilon, seed + 1) for seed in seeds]
        point = (
            statistics.median(run.seconds for run in runs),
            _error([2 ** (run.log2 - truth) for run in runs]),
        )
        curves.setdefault("Pepin", []).append(point)
    return curves


def pictures(setting: Setting) -> None:
    panels = (
        (
            _by_bytes(setting),
            "stored bytes",
            f"{_ELEMENTS:,} distinct integers, after a merge",
            "B",
        ),
        (_by_time(setting), "seconds", "A DNF of terms of width 9", "s"),
    )
    picture = Figure(figsize=(10, 4.6), dpi=110, layout="constrained")
    colours = {"Minimum": "C0", "Bucketing": "C1", "Estimation": "C2", "Sampling": "C4"}
    colours["Estimation, compact"] = "C3"
    for axes, (curves, cost, title, unit) in zip(picture.subplots(1, 2), panels, strict=True):
        heading(f"{title}: error against {cost}", "sketch", "from coarse to fine")
        for name, points in curves.items():
            row(name, "; ".join(f"{error:.2g}% at {figure(x, unit)}" for x, error in points))
            style = (
                "o-"
                if name in colours
                else "^:"
                if "HLL" in name
                else "x-."
                if "CPC" in name
                else "s--"
            )
            axes.loglog(
                *zip(*points, strict=True),
                style,
                color=colours.get(name, "0.35"),
                label=name,
                markersize=4,
            )
        axes.set(xlabel=cost, ylabel="root-mean-square error, %", title=title)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_formatter(NullFormatter())
        axes.legend(
            frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3, fontsize=8
        )
        axes.spines[["top", "right"]].set_visible(False)
    picture.savefig(setting.folder / "accuracy.png")
