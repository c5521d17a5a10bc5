"""count_distinct, beside the exact counts of pandas and Polars."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.harness import Setting, figure, heading, row
from f0beam.sketches import count_distinct

_ROWS = 10_000_000


def _column(rng: np.random.Generator, rows: int, distinct: int, kind: str) -> pa.Array:
    numbers = pa.array(rng.integers(0, distinct, rows))
    if kind == "int64":
        return numbers
    return pc.binary_join_element_wise("name-", numbers.cast(pa.string()), "")


def _race(setting: Setting, rows: int, keys: int, values: int, kinds: tuple[str, str]) -> None:
    rng, rows = np.random.default_rng(0), setting.size(rows)
    table = pa.table(
        {"key": _column(rng, rows, keys, kinds[0]), "value": _column(rng, rows, values, kinds[1])}
    )
    of_pandas = table.to_pandas()
    for name, kind in zip(table.column_names, kinds, strict=True):
        if kind != "int64":
            of_pandas[name] = of_pandas[name].astype(
                object if kind == "objects" else pd.StringDtype("pyarrow")
            )
    of_polars = pl.DataFrame(table)
    times = setting.medians(
        lambda: count_distinct(of_pandas, "value", by="key"),
        lambda: of_pandas.groupby("key")["value"].nunique(),
        lambda: count_distinct(of_polars, "value", by="key"),
        lambda: of_polars.group_by("key").agg(pl.col("value").n_unique()),
    )
    cells = []
    for ours, theirs in (times[:2], times[2:]):
        cells += [figure(ours), figure(theirs), figure(theirs / ours, "×")]
    row(f"{rows:,}", f"{keys:,} {kinds[0]}", f"{values:,} {kinds[1]}", *cells)


def frames(setting: Setting) -> None:
    heading(
        "Frames, in process, all cores",
        *("rows", "keys", "values drawn from"),
        *("f0beam", "pandas", "ratio", "f0beam", "Polars", "ratio"),
    )
    for kinds in (("int64", "int64"), ("text", "int64"), ("text", "text"), ("objects", "objects")):
        for values in (100, 1000, 100_000, 5_000_000):
            _race(setting, _ROWS, 1000, values, kinds)
    for rows, keys in ((_ROWS, 10), (_ROWS, 100_000), (_ROWS, 1_000_000), (100_000, 1000)):
        _race(setting, rows, keys, 5_000_000, ("int64", "int64"))
