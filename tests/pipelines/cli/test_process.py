"""What only a process of its own can show: imports, signals, limits, terminals and pipes."""

import gzip
import json
import os
import pty
import resource
import signal
import subprocess
import sys
import termios
from pathlib import Path

import pytest
from runners import hard_formula
from truth import stored

pytestmark = pytest.mark.slow

F0 = [sys.executable, "-m", "f0beam.pipelines"]


def run(*words, limit=None, **options):
    limited = limit and (lambda: resource.setrlimit(limit[0], (limit[1], limit[1])))
    return subprocess.run(
        [*F0, *words], capture_output=True, text=True, timeout=120, preexec_fn=limited, **options
    )


def python(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout


def test_help_imports_neither_beam_nor_numba_and_sketches_no_beam():
    code = "import sys; from f0beam.pipelines.cli import main; main(['--help']); "
    code += "main(['count', '--help']); "
    assert python(code + "print({'apache_beam', 'numba'} & set(sys.modules))").endswith("set()\n")
    assert python("import sys, f0beam.sketches; print('apache_beam' in sys.modules)") == "False\n"


def test_a_count_is_bound_before_beam_is_imported(f0):
    f0.file("a.csv", "user\nann\n")
    code = "import sys; from f0beam.pipelines.cli import main; "
    code += "print(main(['count', 'a.csv', '--column', 'usr']), 'apache_beam' in sys.modules)"
    assert python(code) == "2 False\n"


def test_beam_is_spared_its_connectors_and_they_can_be_imported_later():
    code = """
import sys
from f0beam.pipelines.cli import startup
startup.leave_out_connectors()
import apache_beam
print("apache_beam.io.hadoopfilesystem" in sys.modules)
import apache_beam.io.hadoopfilesystem
"""
    assert python(code) == "False\n"


def test_a_pipe_in_and_no_noise_out(f0):
    f0.count(f0.file("warm.txt", "a\n"))
    ran = run("count", "-", "--format", "lines", "--json", input="a\nb\na\n")
    assert (json.loads(ran.stdout)["estimate"], ran.stderr, ran.returncode) == (2, "", 0)


def test_the_default_runner_touches_no_network(f0):
    f0.file("a.txt", "a\nb\n" * 500)
    code = """
import sys, grpc
def refuse(*arguments, **options): raise SystemExit("network")
sys.addaudithook(lambda event, _: event in ("socket.connect", "socket.getaddrinfo") and refuse())
grpc.server = grpc.insecure_channel = refuse
from f0beam.pipelines.cli import main
main(["count", "a.txt", "--json", "--split-bytes", "500", "--workers", "2"])
"""
    assert json.loads(python(code))["estimate"] == 2


def test_the_direct_runner(f0):
    f0.file("a.txt", "a\nb\n")
    assert f0.count("a.txt", "--runner=DirectRunner", "--prism_location", "/no/such/prism") == 2


def test_timeout(f0):
    ran = run("count", hard_formula(f0), "--timeout", "1", "--save", "s.parquet")
    assert (ran.returncode, ran.stderr) == (
        1,
        "f0: error: no result within --timeout 1 s: raise it, or raise epsilon\n",
    )


def test_a_terminal_gets_a_progress_bar_and_ctrl_c_ends_a_solve(f0):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    process = subprocess.Popen(
        [*F0, "count", hard_formula(f0), "--save", "s.parquet", "--delta=0.01", "--workers=2"],
        stderr=theirs,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    shown = b""
    while b"split" not in shown:
        try:
            shown += os.read(ours, 4096)
        except OSError:
            pytest.fail(f"f0 ended before its progress bar, and said: {shown!r}")
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=20)[0] == b""
    assert process.returncode == 130 and not Path("s.parquet").exists()
    os.close(ours)


@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("huge.dnf", [], "variables"),
        ("a.txt", ["--epsilon", "1e-9"], "epsilon"),
        ("line.txt.gz", [], "line 1: the line is longer than 64 MiB"),
    ],
)
def test_limits_refuse_under_a_2_gb_cap(f0, name, flags, said):
    f0.file("huge.dnf", "p dnf 999999999999 1\n1 0\n")
    f0.file("a.txt", "a\n")
    f0.file("line.txt.gz", gzip.compress(b"x" * 2**24) * 320)
    ran = run("count", name, *flags, limit=(resource.RLIMIT_AS, 2 << 30))
    assert ran.returncode == 2 and said in ran.stderr and "Traceback" not in ran.stderr


def test_a_full_disk_or_a_kill_leaves_the_old_file(f0):
    f0.count(f0.file("a.txt", "".join(f"{n}\n" for n in range(9000))), "--save", "s.parquet")
    before = stored("s.parquet")
    ran = run("merge", "s.parquet", "--save", "s.parquet", limit=(resource.RLIMIT_FSIZE, 4096))
    assert ran.returncode == 1 and "File too large" in ran.stderr and "Traceback" not in ran.stderr
    for ending in ("raise OSError(28, 'No space left on device')", "os.kill(os.getpid(), 9)"):
        code = f"import os\ndef fsync(_): {ending}\nos.fsync = fsync\n"
        code += "from f0beam.pipelines.cli import run\nrun()"
        ran = subprocess.run(
            [sys.executable, "-c", code, "count", "-", "--format=lines", "--save", "s.parquet"],
            input=b"new\n",
            capture_output=True,
            env=os.environ | {"TMPDIR": os.getcwd()},
        )
        assert ran.returncode in (1, -9) and b"Traceback" not in ran.stderr
        assert stored("s.parquet") == before


def test_a_closed_pipe_is_no_error_to_print(f0):
    f0.file("a.csv", "k,v\n" + "".join(f"{n},1\n" for n in range(20_000)))
    f0.rows("count", "a.csv", "--column", "v", "--by", "k")
    with subprocess.Popen(
        [*F0, "count", "a.csv", "--column", "v", "--by", "k"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        assert process.stdout.readline().startswith(b"k ")
        process.stdout.close()
        assert process.stderr.read() == b""
