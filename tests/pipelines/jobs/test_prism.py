"""Beam's portable runner. `F0_PRISM` names its binary, which .ci/run builds."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from runners import JOBS, PRISM, hard_formula, make_files
from truth import stored

pytestmark = pytest.mark.cluster
F0 = [sys.executable, "-m", "f0beam.pipelines"]


@pytest.fixture(autouse=True)
def files(f0):
    make_files(f0)


def both(f0, *words, flags=PRISM):
    """As a process of its own, which ends Prism with it."""
    words = list(map(str, words))
    expected, saved = f0(*words), "--save" in words and stored("s.parquet")
    Path("s.parquet").unlink(missing_ok=True)
    ran = subprocess.run([*F0, *words, *flags], capture_output=True, text=True, timeout=300)
    assert (ran.returncode, ran.stdout) == (expected.status, expected.out), ran.stderr
    assert not saved or stored("s.parquet") == saved
    return ran


@pytest.mark.parametrize("job", JOBS)
def test_count(f0, job):
    assert both(f0, "count", *JOBS[job], "--split-bytes", 100_000, "--save", "s.parquet").stdout


def test_the_other_commands(f0):
    daily = "rows.parquet", "--column", "user", "--time", "time", "--window", "1d"
    f0.rows("count", *daily, "--by", "site", "--save", "days.parquet")
    f0("export", "days.parquet", "--save", "theta.parquet")
    for words in (
        [
            "merge",
            "days.parquet",
            "--cumulative",
            "--fill",
            "--save",
            "s.parquet",
            "--temp_location",
            "tmp",
        ],
        ["import", "theta.parquet", "--by", "site", "--save", "s.parquet"],
        ["distribute", "a.dnf", "--sites", 3],
        ["count", "a.dnf", "--sketch", "sampling", "--split-bytes", 40_000],
        ["count", "a.cnf"],
        ["retention", *daily],
        ["compare", "days.parquet", "--a", "site=a", "--b", "site=b"],
        ["compare", "days.parquet", *(f"--step=site={site}" for site in "aba")],
    ):
        assert both(f0, *words).stdout


def test_errors_and_the_direct_runner(f0):
    ran = both(f0, "count", f0.file("bad.ip", "::1\noops\n"))
    assert "f0: error: bad.ip, line 2: " in ran.stderr and "Traceback" not in ran.stderr
    assert both(
        f0, "count", "a.ip", "--save", "s.parquet", flags=["--runner=DirectRunner", *PRISM[1:]]
    ).stdout


@pytest.mark.parametrize("runner", ["PrismRunner", "DirectRunner"])
@pytest.mark.parametrize("how", ["timeout", "ctrl-c"])
def test_a_job_can_be_stopped(f0, runner, how):
    words = ["count", hard_formula(f0), "--save", "s.parquet", f"--runner={runner}", *PRISM[1:]]
    with subprocess.Popen(
        [*F0, *words, *["--timeout=8"] * (how == "timeout")],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        if how == "ctrl-c":
            time.sleep(8)
            process.send_signal(signal.SIGINT)
        err = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in err) == (1 if how == "timeout" else 130, False), err
    assert "cancelling the job" in err or how == "timeout"
    assert ("--timeout 8" if how == "timeout" else "interrupted") in err
    for _ in range(50):
        if not (
            left := subprocess.run(
                ["pgrep", "-s", str(process.pid), "-r", "RSD"], capture_output=True
            ).stdout
        ):
            break
        time.sleep(0.1)
    assert not left and not os.path.exists("s.parquet")
