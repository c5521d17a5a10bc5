"""`--plot`: the largest keys with their intervals, or the series of a windowed count."""

import decimal
import importlib.util
import warnings
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines import atomic, output, results
from f0beam.pipelines.windows import END, START
from f0beam.sketches.errors import F0Error

_BARS, _SERIES = 25, 8
_ENDINGS = ("png", "svg", "pdf")


def check(path: str) -> None:
    if path.lower().rpartition(".")[2] not in _ENDINGS:
        raise F0Error(f"{path}: the name of --plot must end in .png, .svg or .pdf")
    if importlib.util.find_spec("matplotlib") is None:
        raise F0Error("--plot needs matplotlib: install f0beam with its extra, [plot]")


def draw(table: pa.Table, path: str) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    keys = results.keys_of(table)
    series = START in keys and keys[START].null_count < len(table)
    with (
        matplotlib.rc_context({"text.parse_math": False, "date.converter": "concise"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")  # a key in a script that the font lacks
        height = 4.5 if series else 1.4 + 0.27 * max(min(len(table), _BARS), 2)
        figure = Figure(figsize=(8, height), dpi=120, layout="constrained")
        axes = figure.subplots()
        title = (_series if series else _bars)(axes, table)
        if len(table):
            row = table.select(["sketch", "epsilon", "delta"]).slice(0, 1).to_pylist()[0]
            title += f"\n{row['sketch']} sketch, ε = {row['epsilon']}, δ = {row['delta']}"
        axes.set_title(title, fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        with atomic.writing(path) as stream:
            figure.savefig(stream, format=path.lower().rpartition(".")[2])


def _numbers(table: pa.Table) -> tuple[np.ndarray, str]:
    """(estimates, lower and upper bounds; what they are): logarithms if they span too much."""
    exact = [
        [decimal.Decimal(text) for text in table[name].to_pylist()] for name in results.NUMBERS
    ]
    powers = [value.adjusted() for value in exact[0] if value] or [0]
    if max(powers) - min(powers) < 6 and max(map(abs, powers)) < 300:
        return np.array(exact, float), "size of the union"
    return np.array(
        [[v.log10() if v else np.nan for v in row] for row in exact], float
    ), "log10 of the size of the union"


def _labels(table: pa.Table, names: list[str]) -> list[str]:
    columns = [output.plain(table[results.KEY + name]) for name in names]
    texts = (
        ", ".join("(null)" if v is None else str(v) for v in row)
        for row in zip(*columns, strict=True)
    )
    return [
        output.safe(text if len(text) <= 40 else f"{text[:19]}…{text[-20:]}") for text in texts
    ] or ["all"] * len(table)


def _bars(axes: Any, table: pa.Table) -> str:
    names = list(results.keys_of(table))
    top = table.take(np.argsort(-np.asarray(table["log2_estimate"]), kind="stable")[:_BARS])
    (value, lower, upper), meaning = _numbers(top)
    errors = {"xerr": [value - lower, upper - value], "error_kw": {"capsize": 3, "linewidth": 1}}
    axes.barh(range(len(top)), value, color="#7fa8d1", **errors)
    axes.set_yticks(range(len(top)), _labels(top, names))
    axes.set(
        xlabel=meaning, ylabel=output.safe(", ".join(names)), ylim=(max(len(top), 1) - 0.4, -0.6)
    )
    return (
        f"The {len(top)} largest of {len(table):,} keys"
        if len(top) < len(table)
        else "Estimates with their intervals"
    )


def _series(axes: Any, table: pa.Table) -> str:
    table = table.filter(table[results.KEY + START].is_valid())
    labels = np.array(
        _labels(table, [name for name in results.keys_of(table) if name not in (START, END)])
    )
    times, sizes = table[results.KEY + START].to_numpy(), np.asarray(table["log2_estimate"])
    shown = list(dict.fromkeys(labels[np.argsort(-sizes, kind="stable")].tolist()))
    rows = np.flatnonzero(np.isin(labels, shown[:_SERIES]))
    (value, lower, upper), meaning = _numbers(table.take(rows))
    lines = []
    for label in shown[:_SERIES]:
        own = np.flatnonzero(labels[rows] == label)
        own = own[np.argsort(times[rows][own])]
        lines += axes.plot(
            times[rows][own], value[own], marker="o" if len(own) < 100 else "", markersize=3
        )
        axes.fill_between(times[rows][own], lower[own], upper[own], alpha=0.2, linewidth=0)
    axes.set(xlabel="start of the window (UTC)", ylabel=meaning)
    if not meaning.startswith("log"):
        axes.set_ylim(bottom=0)
    if len(shown) > 1:
        axes.legend(lines, shown[:_SERIES], frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return "Estimates by window" + f", for the {_SERIES} largest of {len(shown):,} keys" * (
        len(shown) > _SERIES
    )
