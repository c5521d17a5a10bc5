"""Programs that are timed as whole processes. Each imports only what it needs."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

CORES = len(os.sched_getaffinity(0))


def duckdb(path: str, column: str) -> None:
    import duckdb

    source = f"read_csv('{path}', all_varchar = true)" if path.endswith(".csv") else f"'{path}'"
    connection = duckdb.connect(config={"threads": CORES})
    print(connection.sql(f"select approx_count_distinct({column}) from {source}").fetchall())


def decode(path: str, column: str) -> None:
    import pyarrow.parquet as pq

    def read(groups: range) -> int:
        table = pq.ParquetFile(path, pre_buffer=False)
        return sum(map(len, table.iter_batches(1 << 17, groups, [column], use_threads=False)))

    groups = range(pq.ParquetFile(path).num_row_groups)
    with ThreadPoolExecutor(CORES) as pool:
        print(sum(pool.map(read, [groups[core::CORES] for core in range(CORES)])))


def _pipeline(workers: int = 1) -> Any:
    import apache_beam as beam

    return beam.Pipeline(argv=["--runner=FnApiRunner", f"--direct_num_workers={workers}"])


def empty() -> None:
    import apache_beam as beam
    import numba  # noqa: F401
    import pyarrow  # noqa: F401

    with _pipeline() as pipeline:
        _ = pipeline | beam.Create([0]) | beam.Map(abs)


def unique(which: str, rows: str, keys: str = "0", path: str = "") -> None:
    """Rows one at a time, made on the spot or read from Parquet, into either transform."""
    import apache_beam as beam
    from apache_beam.transforms.stats import ApproximateUnique

    transform: Any = ApproximateUnique
    # Its `error` is two standard errors, so this is the promise of epsilon = delta = 0.05.
    options = {"error": 0.05}
    if which == "f0beam":
        from f0beam.transforms import CountDistinct

        transform, options = CountDistinct, {}
    count, spread = int(rows), int(keys)
    with _pipeline(CORES if path else 1) as pipeline:
        if path:
            records = pipeline | beam.io.ReadFromParquet(
                path, columns=["key", "value"][not spread :]
            )
            values = records | beam.Map(
                (lambda r: (r["key"], r["value"])) if spread else lambda r: r["value"]
            )
        else:
            make = (
                (lambda _: ((i % spread, i) for i in range(count)))
                if spread
                else lambda _: range(count)
            )
            values = pipeline | beam.Create([0]) | beam.FlatMap(make)
        _ = values | (transform.PerKey if spread else transform.Globally)(**options)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
