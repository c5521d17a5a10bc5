"""How kernels come to run: interpreted, compiled, or from a cache that may be damaged."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import twins
from truth import ROOT

from f0beam.sketches.kernels import interpreter, murmur


def test_interpreted_kernels_do_what_compiled_ones_do(f0):
    with twins.checking(1) as compared:
        for name, content in (
            ("a.txt", "é\nlonger than sixteen bytes\n"),
            ("a.ip", "1.2.3.4/9\n::1-::f\n"),
            ("a.bed", "c\t1\t9\n"),
            ("a.dnf", "p dnf 5 1\n1 -2 0\n"),
        ):
            f0.rows(
                "count",
                f0.file(name, content),
                "--by",
                "file",
                "--epsilon",
                1,
                "--save",
                "s.parquet",
                "--workers",
                1,
            )
            f0.rows("merge", "s.parquet", "--workers", 1)
    assert compared >= {
        "hash_strings",
        "split_rows",
        "read_ipv4",
        "read_ipv6",
        "read_literals",
        "parse",
    }


def test_a_call_that_runs_out_of_time_is_undone():
    values, out, run = (
        np.arange(100_000, dtype=np.uint64),
        np.zeros(100_000, np.uint64),
        interpreter.Run(0),
    )
    with pytest.raises(TimeoutError):
        run.call(murmur.hash_words.__wrapped__, (values, np.uint64(1), out))
    assert out.any()
    run.undo()
    assert not out.any()


def test_a_first_run_on_a_tiny_file_compiles_nothing(tmp_path):
    command = [
        sys.executable,
        "-m",
        "f0beam.pipelines",
        "count",
        ROOT / "examples" / "blocklist_a.ip",
        "--json",
    ]
    ran = subprocess.run(
        command, capture_output=True, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    )
    assert ran.stderr == b"" and json.loads(ran.stdout.splitlines()[0])["exact"]


@pytest.mark.long
def test_a_damaged_cache_is_rebuilt(tmp_path):
    code = """
from f0beam.sketches.kernels import bits
kernel = bits.bit_lengths.compiled
print(sum(kernel.stats.cache_hits.values()))"""

    def hits():
        return int(
            subprocess.check_output(
                [sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
            )
        )

    assert hits() == 0
    for ending in ("nbc", "nbi"):
        (path,) = tmp_path.rglob(f"*.{ending}")
        path.write_bytes(path.read_bytes()[:200])
        assert hits() == 0
    assert hits() == 1
