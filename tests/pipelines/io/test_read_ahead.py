"""A count is the same, wherever its job takes over from the thread that reads ahead."""

import collections
import gzip
import json
import threading
import types
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from tester.eager import eagerly

from f0beam.pipelines.formats.tables import columnar
from f0beam.pipelines.formats.text.scan import TextScan
from f0beam.pipelines.io import read_ahead
from f0beam.pipelines.io.split import Split
from f0beam.sketches.rows import KeyedBatch

pytestmark = pytest.mark.usefixtures("without_beam")
ROWS = [(f"user{n * n % 1009}", f"k{n % 3}") for n in range(3000)]
USERS = {(key,): len({u for u, k in ROWS if k == key}) for key in ("k0", "k1", "k2")}
CSV = "user,key\n" + "".join(f"{user},{key}\n" for user, key in ROWS)
BY_KEY = "--column", "user", "--by", "key", "--workers", "2", "--split-bytes", "16000"
ITEM = 64 << 10
LOG_LINE = '10.0.0.1 - {} [10/Oct/2026:13:55:36 +0000] "GET /{} HTTP/1.1" 200 5\n'


@pytest.fixture
def ahead(monkeypatch):
    """The thread goes as far as it may before the job starts, in small batches. This gives how
    many batches it read, and how often each split was read."""
    seen = types.SimpleNamespace(batches=0, reads=collections.Counter())
    read = Split.read

    class Awaited(threading.Thread):
        def start(self):
            super().start()
            self.join()

    def noting(split):
        seen.reads[split.run, split.number] += 1
        for item in read(split):
            early = isinstance(threading.current_thread(), Awaited)
            seen.batches += early and isinstance(item, KeyedBatch)
            yield item

    threads = types.SimpleNamespace(Thread=Awaited, Lock=threading.Lock)
    monkeypatch.setattr(read_ahead, "threading", threads)
    monkeypatch.setattr(Split, "read", noting)
    monkeypatch.setattr(TextScan, "size_for", lambda scan, projection: 2048)
    monkeypatch.setattr(columnar, "_BATCH_ROWS", 100)
    return seen


def written(name):
    texts = {
        "a.csv": CSV,
        "a.jsonl": "".join(json.dumps({"user": u, "key": k}) + "\n" for u, k in ROWS),
        "a.json": json.dumps([{"user": u, "key": k} for u, k in ROWS]),
    }
    if name == "a.parquet":
        table = pa.table(list(zip(*ROWS, strict=True)), ["user", "key"])
        pq.write_table(table, name, row_group_size=1000)
    elif name == "a.csv.gz":
        Path(name).write_bytes(gzip.compress(CSV.encode()))
    else:
        Path(name).write_text(texts[name])
    return name


@pytest.mark.parametrize("items", [0, 3, 12, 1000])
@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.jsonl", "a.json", "a.parquet"])
def test_each_row_is_read_once_whatever_the_room(f0, ahead, monkeypatch, name, items):
    monkeypatch.setattr(read_ahead, "MOST_BYTES", items * ITEM)
    assert f0.by_key("count", written(name), *BY_KEY) == USERS
    assert 0 < ahead.batches <= items + 1
    assert set(ahead.reads.values()) == {1}


def test_batches_that_wait_keep_their_text(f0, ahead):
    """A scan of text reads every block into the same buffer."""
    users = {user for user, _ in ROWS}
    f0.file("a.txt", "".join(f"{user}\n" for user, _ in ROWS))
    f0.file("access.log", "".join(LOG_LINE.format(*row) for row in ROWS))
    assert f0.count("a.txt", "--workers", "2") == len(users)
    assert f0.count("access.log", "--column", "user", "--workers", "2") == len(users)
    assert ahead.batches > 100


def test_the_workers_take_over_on_beam(f0, ahead, monkeypatch):
    monkeypatch.setattr(read_ahead, "MOST_BYTES", 5 * ITEM)
    assert f0.by_key("count", written("a.csv"), *BY_KEY) == USERS
    assert ahead.batches
    assert set(ahead.reads.values()) == {1}


def test_a_second_try_reads_its_splits_from_their_start(f0, ahead):
    def twice(attempt):
        next(attempt(), None)
        return list(attempt())

    with eagerly(twice):
        assert f0.by_key("count", written("a.csv"), *BY_KEY) == USERS
    assert ahead.batches
    assert max(ahead.reads.values()) == 2


def test_a_fault_that_is_met_early_is_told_as_usual(f0, ahead):
    f0.file("a.csv", CSV + "one,cell,more\n" + "last,k0\n")
    assert "a.csv, line 3002: the row has 3 cells" in f0.error("count", "a.csv", *BY_KEY)
    assert ahead.batches
    skipping = f0.by_key("count", "a.csv", *BY_KEY, "--skip-bad-rows")
    assert skipping == USERS | {("k0",): USERS["k0",] + 1}


def test_a_surprise_that_is_met_early_binds_the_call_again(f0, ahead, monkeypatch):
    monkeypatch.setattr(TextScan, "size_for", lambda scan, projection: 1 << 20)
    long_cell = '"' + ("x" * 99 + "\n") * 50_000 + '"'
    f0.file("a.csv", "user,key\n" + "ann,k0\n" * 50_000 + f"{long_cell},k0\nbob,k0\n")
    assert f0.count("a.csv", "--column", "user", "--workers", "2") == 3
    assert len({run for run, _ in ahead.reads}) > 1


@pytest.mark.parametrize(
    "flags", ["--workers 1", "--timeout 100", "--memory-limit 100G", "--runner=FnApiRunner"]
)
def test_a_call_with_limits_or_a_runner_leaves_the_reading_to_its_job(f0, ahead, flags):
    assert f0.by_key("count", written("a.csv"), *BY_KEY, *flags.split()) == USERS
    assert not ahead.batches
