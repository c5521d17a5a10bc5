"""The same sketch bytes from threads, from processes, and from a Dask cluster on loopback."""

import os
import threading
import time
from pathlib import Path

import apache_beam as beam
import pytest
from runners import DASK, JOBS, make_files
from truth import stored

from f0beam.sketches import F0Error
from f0beam.transforms import CountDistinct

pytestmark = pytest.mark.cluster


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
    make_files(f0)


def sketches(f0, words, flags):
    counts = f0.rows("count", *words, "--split-bytes", 40_000, "--save", "counted.parquet", *flags)
    merged = f0.rows(
        "merge", "counted.parquet", "--split-bytes", 9000, "--save", "merged.parquet", *flags
    )
    assert stored("merged.parquet") == stored("counted.parquet")
    return counts, merged, stored("counted.parquet")


@pytest.mark.parametrize("job", JOBS)
def test_every_engine_gives_the_same_bytes(f0, files, dask, job):
    expected = sketches(f0, JOBS[job], ["--workers", 1])
    engines = [["--workers", 2], dask[1]]
    if job in ("keys", "cnf"):  # each stage starts its processes anew, which is slow
        engines.append(["--workers", 2, "--direct_running_mode", "multi_processing"])
    for flags in engines:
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


def test_series_and_overlaps_on_dask(f0, files, dask):
    daily = "rows.parquet", "--column", "user", "--time", "time", "--window", "1d", "--by", "site"
    for words in (
        ["count", *daily, "--fill", "--cumulative"],
        ["retention", *daily],
        ["compare", "rows.parquet", "--column", "user", "--a", "site=a", "--b", "site=b"],
        ["compare", "rows.parquet", "--column=user", *(f"--step=site={s}" for s in "aba")],
        ["distribute", "a.dnf", "--sites", 3],
    ):
        assert f0.rows(*words, *dask[1]) == f0.rows(*words) != []


def test_a_worker_that_is_killed_changes_nothing(f0, dask):
    f0.file(
        "a.csv", "k,v\n" + "".join(f"{n % 50},{n if n % 9999 else 'x'}\n" for n in range(1_000_000))
    )
    words = "count", "a.csv", "--column=v", "--type=integer", "--by=k", "--split-bytes=100000"
    expected = f0(*words, "--save", "a.parquet", "--bad-rows", "a.bad")

    def kill():
        while not any(Path("tmp").glob("*/input*")):
            time.sleep(0.01)
        os.kill(victim, 9)

    with dask[0].get_client() as client:
        victim = min(client.run(os.getpid).values())
        threading.Thread(target=kill, daemon=True).start()
        ran = f0(
            *words, "--save", "b.parquet", "--bad-rows", "b.bad", "--temp_location", "tmp", *dask[1]
        )
        client.wait_for_workers(2)
        assert victim not in client.run(os.getpid).values()
    assert ran.out == expected.out and "skipped 101 bad rows" in ran.err
    assert (
        stored("a.parquet") == stored("b.parquet")
        and Path("a.bad").read_text() == Path("b.bad").read_text()
    )


def test_windows_are_refused_on_dask(dask):
    windowed = (
        beam.Pipeline(argv=dask[1])
        | beam.Create([("k", 1)])
        | beam.WindowInto(beam.window.FixedWindows(10))
    )
    with pytest.raises(F0Error, match="collapses all windows"):
        _ = windowed | CountDistinct.PerKey()
