"""How kernels are called, and where their machine code comes from."""

import os
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
from truth import ROOT

from f0beam.sketches.kernels import bits, lists, machine_code, murmur

CALL = """
import logging
import numpy as np
from f0beam.sketches.kernels import bits, machine_code
logging.basicConfig(level=logging.INFO)
machine_code.BUILT = machine_code.BUILT / "absent"
out = np.zeros(1, np.int64)
bits.bit_lengths(np.array([[5]], np.uint64), out)
assert out[0] == 3
"""


def compiles(cache):
    """Whether a process without the package's own code compiles a kernel that it calls."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    ran = subprocess.run([sys.executable, "-c", CALL], env=environment, capture_output=True)
    assert ran.returncode == 0, ran.stderr
    return b"compiling" in ran.stderr


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "out",
    [
        np.zeros(4, np.int64),
        np.zeros(4, ">u8"),
        np.zeros((4, 1), np.uint64),
        np.zeros(8, np.uint64)[::2],
        np.zeros(33, np.uint8)[1:].view(np.uint64),
        read_only(np.zeros(4, np.uint64)),
        [0, 0, 0, 0],
    ],
)
def test_an_array_of_another_type_or_layout_is_refused(out):
    with pytest.raises(TypeError, match="a kernel takes"):
        murmur.hash_words(read_only(np.arange(4, dtype=np.uint64)), np.uint64(1), out)


def test_a_kernel_that_stops_at_an_index_raises():
    with pytest.raises(IndexError, match="tally"):
        lists.tally(np.array([2]), np.zeros(2, np.int64))


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(bits.bit_lengths)) is bits.bit_lengths


@pytest.mark.parametrize(
    "lacking, level",
    [("", "x86-64-v4"), ("avx512vl", "x86-64-v3"), ("bmi2", "x86-64-v2"), ("popcnt", "x86-64")],
)
def test_code_is_for_a_level_that_the_processor_has_in_full(monkeypatch, lacking, level):
    class Features:
        def get(self, name):
            return name != lacking

    monkeypatch.setattr(machine_code.platform, "machine", lambda: "x86_64")
    monkeypatch.setattr(machine_code.binding, "get_host_cpu_features", Features)
    assert machine_code.processor.__wrapped__() == level


def test_a_first_run_compiles_nothing_and_imports_no_numba(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "f0beam.pipelines", "count"]
    words = ROOT / "examples" / "blocklist_a.ip", "--save", tmp_path / "saved.parquet"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    ran = subprocess.run([*command, *words], capture_output=True, env=environment, check=True)
    assert b"compiling" not in ran.stderr
    assert b"apache_beam" in ran.stderr and b"numba" not in ran.stderr


@pytest.mark.long
def test_missing_or_damaged_code_is_compiled_once(tmp_path):
    assert compiles(tmp_path)
    assert not compiles(tmp_path)
    (path,) = tmp_path.rglob("*.code")
    damaged = bytearray(path.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    path.write_bytes(damaged)
    assert compiles(tmp_path)
    assert not compiles(tmp_path)
    shutil.rmtree(tmp_path / "f0beam")
    (tmp_path / "f0beam").touch()  # now there is no place to write
    assert compiles(tmp_path)
