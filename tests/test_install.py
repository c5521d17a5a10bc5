"""The wheel, the sdist and a git URL each install outside the checkout, and run the main job."""

import json
import os
import shutil
import site
import subprocess
import sys
import venv

import pytest
from runners import JOBS, PRISM, make_files
from truth import ROOT, stored

pytestmark = pytest.mark.install
JOB = ["count", "large.csv", "--column", "country", "--json"]


def run(*words, **options):
    ran = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert not ran.returncode, ran.stderr
    return ran.stdout


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("build")
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "data")
    copy = shutil.copytree(ROOT, folder / "f0beam", ignore=ignored)
    for words in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "copy"],
    ):
        run("git", *words, cwd=copy)
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, copy)
    return {
        "wheel": next(folder.glob("*.whl")),
        "sdist": next(folder.glob("*.tar.gz")),
        "git": f"git+{copy.as_uri()}",
    }


def install(source, folder):
    """A new environment, which borrows this one's other packages, so that no network is needed."""
    venv.create(folder)
    (folder / "large.csv").write_text("country\n" + "BR\nDE\nJP\nNO\n" * 100_000)
    packages = next(folder.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    python = folder / "bin" / "python"
    run(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        source,
        cwd=folder,
    )
    assert run(
        python, "-c", "import f0beam.sketches as s; print(s.__file__)", cwd=folder
    ).startswith(str(packages))
    return packages


def install_for_another_processor(source, folder):
    """Returns where the kernels' code was."""
    built = install(source, folder) / "f0beam" / "sketches" / "kernels" / "built"
    shutil.rmtree(built)
    return built


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_each_source_installs_the_same_files(sources, tmp_path, kind):
    packages = install(sources[kind], tmp_path)
    assert (packages / "f0beam" / "sketches" / "py.typed").exists()
    assert not (packages / "transforms").exists()
    layers = ("sketches", "transforms", "pipelines")
    ours = {path.relative_to(ROOT) for layer in layers for path in (ROOT / layer).rglob("*.py")}
    installed = packages / "f0beam"
    assert ours <= {path.relative_to(installed) for path in installed.rglob("*.py")}
    (tmp_path / "small.txt").write_text("a\nb\na\n")
    command = [tmp_path / "bin" / "f0", "count", "small.txt", "--json"]
    first = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert json.loads(first.stdout)["estimate"] == 2
    assert first.stderr == b""  # it compiles nothing


def test_it_runs_when_several_workers_compile_at_once(sources, tmp_path):
    install_for_another_processor(sources["wheel"], tmp_path)
    start = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    outputs = [
        job.communicate()
        for job in [subprocess.Popen([tmp_path / "bin" / "f0", *JOB], **start) for _ in range(2)]
    ]
    assert [json.loads(out)["estimate"] for out, _ in outputs] == [4, 4]
    assert any("compiling" in err for _, err in outputs)
    assert subprocess.Popen([tmp_path / "bin" / "f0", *JOB], **start).communicate() == (
        outputs[0][0],
        "",
    )


@pytest.mark.parametrize("home", ["writable", "none"])
def test_it_runs_from_a_read_only_install(sources, tmp_path, home):
    built = install_for_another_processor(sources["wheel"], tmp_path)
    built.touch()  # a file in its place stops root too
    cache = str(tmp_path / "cache") if home == "writable" else os.devnull
    environment = {**os.environ, "HOME": cache, "XDG_CACHE_HOME": cache}
    environment.pop("NUMBA_CACHE_DIR", None)
    assert (
        json.loads(run(tmp_path / "bin" / "f0", *JOB, cwd=tmp_path, env=environment))["estimate"]
        == 4
    )
    assert any(tmp_path.glob("cache/**/*.code")) == (home == "writable")


POOL = """
import concurrent.futures, grpc
from apache_beam.portability.api import beam_fn_api_pb2_grpc as api
from apache_beam.runners.worker.worker_pool_main import BeamFnExternalWorkerPoolServicer as Pool
server = grpc.server(concurrent.futures.ThreadPoolExecutor(4))
api.add_BeamFnExternalWorkerPoolServicer_to_server(Pool(), server)
port = server.add_insecure_port("127.0.0.1:0")
server.start()
print(port, flush=True)
server.wait_for_termination()
"""


def test_workers_that_have_only_the_wheel(f0, sources, tmp_path_factory):
    """They are a process of another environment, in another folder, that Prism reaches by port."""
    folder = tmp_path_factory.mktemp("worker")
    install(sources["wheel"], folder)
    make_files(f0)
    with subprocess.Popen(
        [folder / "bin" / "python", "-c", POOL], cwd=folder, stdout=subprocess.PIPE
    ) as pool:
        try:
            elsewhere = (
                "--environment_type=EXTERNAL",
                f"--environment_config=127.0.0.1:{int(pool.stdout.readline())}",
            )
            for job in (JOBS["keys"], JOBS["addresses"], JOBS["cnf"]):
                expected = f0("count", *job, "--save", "a.parquet")
                command = [
                    sys.executable,
                    "-m",
                    "f0beam.pipelines",
                    "count",
                    *job,
                    "--save",
                    "b.parquet",
                ]
                assert run(*command, *PRISM, *elsewhere, timeout=300) == expected.out
                assert stored("a.parquet") == stored("b.parquet")
        finally:
            pool.kill()
