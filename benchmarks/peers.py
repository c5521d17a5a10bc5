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


def duckdb_query(query: str) -> None:
    import duckdb

    print(len(duckdb.connect(config={"threads": CORES}).sql(query).fetchall()))


def clickhouse_query(query: str) -> None:
    import chdb

    print(len(chdb.query(query, "CSV").bytes()))


def decode(path: str, column: str) -> None:
    import pyarrow.parquet as pq

    def read(groups: range) -> int:
        table = pq.ParquetFile(path, pre_buffer=False)
        return sum(map(len, table.iter_batches(1 << 17, groups, [column], use_threads=False)))

    groups = range(pq.ParquetFile(path).num_row_groups)
    with ThreadPoolExecutor(CORES) as pool:
        print(sum(pool.map(read, [groups[core::CORES] for core in range(CORES)])))


def decode_all(path: str) -> None:
    """Text of a few bytes a row stays encoded, as it does in f0beam."""
    import pyarrow.parquet as pq

    metadata = pq.read_metadata(path)
    first = metadata.row_group(0)
    chunks = map(first.column, range(first.num_columns))
    slim = [c.path_in_schema for c in chunks if c.total_uncompressed_size < 3 * first.num_rows]

    def read(group: int) -> int:
        table = pq.ParquetFile(path, read_dictionary=slim, pre_buffer=False, buffer_size=1 << 16)
        return sum(map(len, table.iter_batches(1 << 17, [group], use_threads=False)))

    with ThreadPoolExecutor(CORES) as pool:
        print(sum(pool.map(read, range(metadata.num_row_groups))))


def polars(path: str, column: str) -> None:
    import polars as pl

    print(pl.scan_parquet(path).select(pl.col(column).bitwise_xor()).collect(engine="streaming"))


def retention(path: str) -> None:
    query = f"""
        with seen as materialized (
            select distinct "user", date_trunc('week', day) as week from '{path}'
            where day < '2026-01-05'),
        firsts as (select "user", min(week) as cohort from seen group by "user")
        select cohort, week, count(*) from seen join firsts using ("user") group by all"""
    duckdb_query(query)


def _dimacs(path: str) -> tuple[int, list[list[int]], list[int], dict[int, float]]:
    """(variables, clauses, projection, Cachet's weights) of a file with a clause on each line."""
    variables, clauses, shown, weights = 0, [], list[int](), {}
    with open(path, errors="replace") as file:
        for words in filter(None, map(str.split, file)):
            if words[0] == "p":
                variables = int(words[2])
            elif words[:2] == ["c", "ind"]:
                shown += map(int, words[2:-1])
            elif words[0] == "w":
                weights[int(words[1])] = float(words[2])
            elif words[0][0] != "c":
                clauses.append(list(map(int, words[:-1])))
    return variables, clauses, sorted(set(shown)) or list(range(1, variables + 1)), weights


def ganak(path: str) -> None:
    import pyganak

    variables, clauses, shown, weights = _dimacs(path)
    counter = pyganak.WeightedCounter() if weights else pyganak.Counter()
    counter.new_vars(variables)
    counter.add_clauses(clauses)
    counter.set_sampling_set(shown)
    for variable in shown if weights else ():
        weight = weights.get(variable, 0.5)
        counter.set_lit_weight(variable, abs(weight))
        counter.set_lit_weight(-variable, 1 - max(weight, 0))
    sys.set_int_max_str_digits(0)
    print(f'{{"estimate": {counter.count()}, "exact": true}}')


def approxmc(path: str) -> None:
    import pyapproxmc

    variables, clauses, shown, _ = _dimacs(path)
    counter = pyapproxmc.Counter(epsilon=0.8, delta=0.2)
    counter.add_clauses([*clauses, [variables, -variables]])
    cells, hashes = counter.count(shown)
    sys.set_int_max_str_digits(0)
    print(f'{{"estimate": {cells << hashes}, "exact": false}}')


def _pipeline(workers: int = 1) -> Any:
    import apache_beam as beam

    return beam.Pipeline(argv=["--runner=FnApiRunner", f"--direct_num_workers={workers}"])


def empty() -> None:
    import apache_beam as beam
    import pyarrow  # noqa: F401

    with _pipeline() as pipeline:
        _ = pipeline | beam.Create([0]) | beam.Map(abs)


def unique(which: str, rows: str, keys: str = "0", path: str = "") -> None:
    """Rows one at a time, made on the spot or read from Parquet, into one of three transforms."""
    import apache_beam as beam
    from apache_beam.transforms.stats import ApproximateUnique

    transform: Any = ApproximateUnique
    # Its `error` is two standard errors, so this is the promise of epsilon = delta = 0.05.
    options = {"error": 0.05}
    if which == "f0beam":
        from f0beam.transforms import CountDistinct

        transform, options = CountDistinct, {}
    elif which == "count":
        transform, options = beam.combiners.Count, {}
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
