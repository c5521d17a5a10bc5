"""The same sketch bytes from threads, from processes, and from a Dask cluster on loopback."""

import random

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from truth import random_terms, stored

from f0beam.sketches import Cnf, Dnf, F0Error
from f0beam.transforms import CountDistinct

pytestmark = pytest.mark.cluster
DASK = "--runner=apache_beam.runners.dask.dask_runner.DaskRunner"
JOBS = {
    "keys": ["rows.parquet", "--column", "user", "--by", "site", "--sketch", "estimation"],
    "windows": [
        "rows.parquet",
        "--column",
        "user",
        "--time",
        "time",
        "--window",
        "1d",
        "--every",
        "12h",
    ],
    "dnf": ["a.dnf"],
    "cnf": ["a.cnf", "--delta", 0.01],
    "addresses": ["a.ip"],
}


@pytest.fixture(scope="module")
def dask():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        yield cluster, [DASK, "--dask_client_address", cluster.scheduler_address]


@pytest.fixture
def files(f0):
    rng, n = np.random.default_rng(0), 200_000
    rows = {
        "site": rng.choice(["a", "b", "c", None], n),
        "user": rng.integers(0, 10**5, n),
        "time": rng.integers(0, 5 * 86400, n),
    }
    pq.write_table(pa.table(rows), "rows.parquet", row_group_size=10_000)
    f0.file("a.dnf", Dnf(random_terms(random.Random(0), 5000, 3000, 20)).to_dimacs(5000))
    f0.file("a.cnf", Cnf(random_terms(random.Random(0), 20, 30, 3)).to_dimacs(20))
    f0.file(
        "a.ip", "".join(f"10.{n % 256}.{n // 256}.0/25\n2001:db8:{n:x}::/60\n" for n in range(4000))
    )


def sketches(f0, words, flags):
    counts = f0.rows("count", *words, "--split-bytes", 40_000, "--save", "counted.parquet", *flags)
    assert (
        f0.rows(
            "merge", "counted.parquet", "--split-bytes", 9000, "--save", "merged.parquet", *flags
        )
        == counts
    )
    assert stored("merged.parquet") == stored("counted.parquet")
    return stored("counted.parquet")


@pytest.mark.parametrize("job", JOBS)
def test_every_engine_gives_the_same_bytes(f0, files, dask, job):
    expected = sketches(f0, JOBS[job], ["--workers", 1])
    for flags in (
        ["--workers", 2],
        ["--workers", 2, "--direct_running_mode", "multi_processing"],
        dask[1],
    ):
        assert sketches(f0, JOBS[job], flags) == expected, flags


def test_both_dask_workers_take_part(f0, files, dask):
    def executed():
        return client.run(lambda dask_worker: dask_worker.state.executed_count)

    with dask[0].get_client() as client:
        before = executed()
        f0.rows("count", *JOBS["keys"], "--split-bytes", 40_000, *dask[1])
        assert [count > before[worker] for worker, count in executed().items()] == [True, True]


def test_sampling_and_errors_on_dask(f0, files, dask):
    words = "count", "a.dnf", "--sketch", "sampling", "--split-bytes", 40_000
    assert f0(*words, *dask[1]).out == f0(*words).out != ""
    assert "bad.ip, line 2" in f0.error("count", f0.file("bad.ip", "::1\noops\n"), *dask[1])


def test_windows_are_refused_on_dask(dask):
    windowed = (
        beam.Pipeline(argv=dask[1])
        | beam.Create([("k", 1)])
        | beam.WindowInto(beam.window.FixedWindows(10))
    )
    with pytest.raises(F0Error, match="collapses all windows"):
        _ = windowed | CountDistinct.PerKey()
