import contextlib
import gc
import io
import json
import os
import pkgutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, Phase, settings
from tester.eager import eagerly

from f0beam.pipelines.cli import main
from f0beam.pipelines.formats.tables import kernels as table_kernels
from f0beam.pipelines.formats.text import tokenisers
from f0beam.pipelines.jobs import signatures
from f0beam.sketches import kernels
from f0beam.sketches.kernels import machine_code

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failure can take many minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Should a test go wrong, a store's client must not go looking for credentials on the network.
os.environ |= {"AWS_EC2_METADATA_DISABLED": "true", "NO_GCE_CHECK": "true"}


def pytest_configure(config):
    """Kernels that have changed since the install are compiled now, and not by each worker."""
    if hasattr(config, "workerinput"):
        return
    modules = [
        f"{package.__name__}.{module.name}"
        for package in (kernels, tokenisers, table_kernels)
        for module in pkgutil.iter_modules(package.__path__)
    ]
    compiler = [sys.executable, "-m", "f0beam.sketches.kernels.compiler"]
    subprocess.check_output([*compiler, machine_code.BUILT, *modules])


def pytest_collection_finish():
    """What has been imported is no garbage, so collections pass over it, and come less often."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True, scope="session")
def quick_graphs():
    """As in the command. The examples' own processes run on Beam as it is."""
    with signatures.remembered():
        yield


class Ran(NamedTuple):
    status: int
    out: str
    err: str


class Command:
    """Runs `f0` in this process, in a folder of the test's own."""

    def __call__(self, *words):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = main([str(word) for word in words])
        return Ran(status, out.getvalue(), err.getvalue())

    def rows(self, *words):
        ran = self(*words, "--json")
        assert ran.status == 0, ran.err
        return [json.loads(line) for line in ran.out.splitlines()]

    def count(self, *words):
        (row,) = self.rows("count", *words)
        return row["estimate"]

    def by_key(self, *words):
        return {tuple(row["key"].values()): row["estimate"] for row in self.rows(*words)}

    def error(self, *words):
        ran = self(*words)
        assert (ran.status, ran.out) == (2, ""), ran
        assert "Traceback" not in ran.err
        return ran.err

    @staticmethod
    def file(name, content):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name


@pytest.fixture
def f0(folder):
    return Command()


@pytest.fixture
def without_beam(request):
    """A job's steps are applied to lists, unless the test is named as one on Beam."""
    if "on_beam" in request.node.name:
        yield
        return
    with eagerly():
        yield


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The test runs in a folder of its own."""
    monkeypatch.chdir(tmp_path)
