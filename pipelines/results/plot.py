"""`--plot`: the largest keys with their intervals, a series of windows, or the cohorts."""

import decimal
import importlib.util
import warnings
from typing import Any

import numpy as np
import pyarrow as pa

from f0beam.pipelines.io import atomic
from f0beam.pipelines.results import output
from f0beam.pipelines.results.tables import KEY, keys_of, rolled_up
from f0beam.pipelines.sources.remote import Storage
from f0beam.sketches.errors import F0Error
from f0beam.sketches.estimate import NUMBERS
from f0beam.sketches.windows import COHORT, END, START

_BARS, _SERIES = 25, 8
_ENDINGS = ("png", "svg", "pdf")


def check(path: str) -> None:
    if path.lower().rpartition(".")[2] not in _ENDINGS:
        raise F0Error(f"{path}: the name of --plot must end in .png, .svg or .pdf")
    if importlib.util.find_spec("matplotlib") is None:
        raise F0Error("--plot needs matplotlib: install f0beam with its extra, [plot]")


def draw(table: pa.Table, path: str, storage: Storage) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    keys = keys_of(table)
    series = START in keys and keys[START].null_count < len(table)
    with (
        matplotlib.rc_context({"text.parse_math": False, "date.converter": "concise"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")  # a key in a script that the font lacks
        height = 4.5 if series else 1.4 + 0.27 * max(min(len(table), _BARS), 2)
        figure = Figure(figsize=(8, height), dpi=120, layout="constrained")
        axes = figure.subplots()
        title = (_triangle if "share" in table.column_names else _series if series else _bars)(
            axes, table
        )
        if len(table):
            row = table.select(["sketch", "epsilon", "delta"]).slice(0, 1).to_pylist()[0]
            title += f"\n{row['sketch']} sketch, ε = {row['epsilon']}, δ = {row['delta']}"
        axes.set_title(title, fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        with atomic.writing(path, storage) as stream:
            figure.savefig(stream, format=path.lower().rpartition(".")[2])


def _numbers(table: pa.Table) -> tuple[np.ndarray, str]:
    """(estimates, lower and upper bounds; what they are): logarithms if they span too much."""
    exact = [[decimal.Decimal(text) for text in table[name].to_pylist()] for name in NUMBERS]
    powers = [value.adjusted() for value in exact[0] if value] or [0]
    if max(powers) - min(powers) < 6 and max(map(abs, powers)) < 300:
        return np.array(exact, float), "size of the union"
    logarithms = [[abs(v).log10() if v else np.nan for v in row] for row in exact]
    unsigned = ", without its sign" if min(exact[0]) < 0 else ""
    return np.array(logarithms, float), f"log10 of the size of the union{unsigned}"


def _labels(table: pa.Table, names: list[str]) -> list[str]:
    columns = [output.plain(table[KEY + name]) for name in names]
    for name, column in zip(names, columns, strict=True):
        for row in np.flatnonzero(rolled_up(table, name)):
            column[row] = output.ALL
    texts = (
        ", ".join("(null)" if v is None else str(v) for v in row)
        for row in zip(*columns, strict=True)
    )
    return [
        output.safe(text if len(text) <= 40 else f"{text[:19]}…{text[-20:]}") for text in texts
    ] or ["all"] * len(table)


def _bars(axes: Any, table: pa.Table) -> str:
    names = list(keys_of(table))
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
    table = table.filter(table[KEY + START].is_valid())
    labels = np.array(_labels(table, [name for name in keys_of(table) if name not in (START, END)]))
    times, sizes = table[KEY + START].to_numpy(), np.asarray(table["log2_estimate"])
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
    if len(shown) > _SERIES:
        return f"Estimates by window, for the {_SERIES} largest of {len(shown):,} keys"
    return "Estimates by window"


def _triangle(axes: Any, table: pa.Table) -> str:
    """Each cohort is a row, and its share is shown by the windows since its own."""
    labels = np.array(
        _labels(table, [name for name in keys_of(table) if name not in (COHORT, START)])
    )
    largest = labels[np.argmax(np.asarray(table["log2_estimate"]))]
    table = table.filter(pa.array(labels == largest))
    starts = np.unique(table[KEY + START].to_numpy())
    row, window = (
        np.searchsorted(starts, table[KEY + name].to_numpy()) for name in (COHORT, START)
    )
    shares = np.full((len(starts), len(starts)), np.nan)
    shares[row, window - row] = 100 * table["share"].to_numpy()
    image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=100, aspect="auto")
    axes.figure.colorbar(image, label="% of the cohort")
    vague = table["needs_epsilon"].is_valid().to_pylist()
    for y, x, unresolved in zip(row, window - row, vague, strict=True) if len(starts) <= 16 else ():
        text = "" if np.isnan(shares[y, x]) else f"{'~' * unresolved}{shares[y, x]:.0f}"
        axes.text(
            x, y, text, ha="center", va="center", fontsize=8, color="kw"[int(shares[y, x] > 60)]
        )
    names = dict(zip(row.tolist(), output.plain(table[KEY + COHORT].combine_chunks()), strict=True))
    days = all(name[11:19] == "00:00:00" for name in names.values())
    ticks = range(0, len(starts), -(-len(starts) // 16))
    axes.set_yticks(ticks, [names[tick][: 10 if days else 16] for tick in ticks])
    axes.set(xticks=ticks, xlabel="windows since the first", ylabel="cohort")
    keys = len(set(labels))
    return f"Retention of {largest}, the largest of {keys} keys" if keys > 1 else "Retention"
