"""What only real processes can show of updates: signals, kills, pipes and races."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from following import append
from runners import hard_formula
from truth import stored

pytestmark = pytest.mark.slow
SAVE = "--save", "store.parquet", "--json"


def start(*words, before="", **options):
    code = f"{before}\nfrom f0beam.pipelines.cli import run\nrun()"
    return subprocess.Popen(
        [sys.executable, "-c", code, "count", *words, *SAVE],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        env=os.environ | {"TMPDIR": os.getcwd()},
        **options,
    )


def next_count(process):
    return json.loads(process.stdout.readline())["estimate"]


def saved(f0):
    return f0.rows("merge", "store.parquet")[0]["estimate"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_what_has_arrived_and_exits_0(f0, number):
    append("a.txt", "a\nb")
    with start("a.txt", "-", "--format=lines", "--follow", "--refresh=1h", stdin=-1) as process:
        assert next_count(process) == 1
        append("a.txt", "o\n")
        process.stdin.write(b"c\nhal")
        process.stdin.flush()
        process.send_signal(number)
        time.sleep(0.02)
        process.send_signal(number)  # as `timeout` does
        assert process.wait(60) == 0
        assert next_count(process) == saved(f0) == 3
    assert sorted(os.listdir()) == ["a.txt", "store.parquet"]


def test_tail_feeds_it(f0):
    append("a.csv", "user\nada\n")
    with (
        subprocess.Popen(["tail", "-n+1", "-F", "a.csv"], stdout=subprocess.PIPE) as tail,
        start("-", "--column=user", "--follow", "--refresh=100ms", stdin=tail.stdout) as process,
    ):
        try:
            while not next_count(process):
                continue
            append("a.csv", "bo\nada\n")
            assert next_count(process) == 2
        finally:
            tail.terminate()
        assert process.wait(60) == 0


def test_a_long_job_is_left_to_the_next_run(f0):
    patient = "from f0beam.pipelines.calls import following\nfollowing._LAST_JOB = 0.2"
    formula = hard_formula(f0)
    os.utime(formula, (1, 1))
    with start(formula, "gone", "--follow", before=patient) as process:
        assert any(b"no file matches gone" in line for line in process.stderr)
        process.terminate()
        assert process.wait(60) == 0
    assert not Path("store.parquet").exists()


@pytest.mark.parametrize(("moment", "count"), [("fsync", 1), ("remove", 2)])
def test_a_kill_leaves_the_old_store_or_the_new(f0, moment, count):
    """Before the new one takes its place, and after; both times with the lock held."""
    f0.count(f0.file("logs/a.txt", "a\n"), *SAVE[:2], "--incremental")
    f0.file("logs/b.txt", "b\n")
    kill = f"""
import os
plain = os.{moment}
def killing(what):
    if os.path.exists(".store.parquet.lock"):
        os.kill(os.getpid(), 9)
    plain(what)
os.{moment} = killing
"""
    with start("logs", "--incremental", before=kill) as process:
        assert process.wait(60) == -signal.SIGKILL
    assert saved(f0) == count
    f0.file("logs/c.txt", "c\n")
    assert f0.count("logs", *SAVE[:2], "--incremental") == 3
    assert not Path(".store.parquet.lock").exists()


def test_updates_at_once_lose_nothing(f0):
    names = [f0.file(f"{n}.txt", "".join(f"{n}-{v}\n" for v in range(3000))) for n in range(3)]
    slow = "import os, time\nos.fsync = lambda _: time.sleep(0.5)"
    for process in [start(name, "--incremental", before=slow) for name in names]:
        _, err = process.communicate(timeout=120)
        assert process.returncode == 0, err
    f0.count(*names, "--save", "whole.parquet")
    assert stored("store.parquet") == stored("whole.parquet")
