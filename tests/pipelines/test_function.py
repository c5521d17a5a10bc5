"""f0beam.pipelines.count: the command as a function."""

import decimal
import inspect
import logging
import os
import random
import shutil
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import surface
from truth import ROOT, random_terms, stored

from f0beam.pipelines import BadInput, count
from f0beam.sketches import Cnf, F0Error, F0Warning, OutOfMemory, Timeout


@pytest.fixture
def examples(f0):
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)


def test_it_has_a_keyword_for_each_flag():
    flags = {flag[2:].replace("-", "_") for flag in surface.flags("count") if flag[1] == "-"}
    keywords = set(inspect.signature(count).parameters)
    assert flags - keywords == {"json", "competition", "follow", "refresh"}
    assert keywords - flags == {"path", "pipeline_options"}


@pytest.mark.parametrize(
    ("path", "keywords"),
    [
        ("visits.csv", {"column": "user", "by": "country", "epsilon": 0.5}),
        (
            "orders.csv",
            {
                "column": "user",
                "time": "time",
                "window": "1d",
                "timezone": "Asia/Tokyo",
                "fill": True,
            },
        ),
        ("blocklist_a.ip", {}),
        ("pump.dnf", {"sketch": "bucketing", "seed": 2, "epsilon": 0.5}),
        ("colouring.cnf", {}),
        ("lineage.sets", {"variables": 4, "weights": Path("lineage.weights"), "by": "answer"}),
    ],
)
def test_it_returns_what_the_command_writes(f0, examples, capfd, path, keywords):
    flags = [
        f"--{name}" if value is True else f"--{name}={value}" for name, value in keywords.items()
    ]
    f0.rows("count", path, *flags, "--output=f0.parquet")
    table = count(Path(path), **keywords, output=Path("own.parquet"))
    written = pq.read_table("f0.parquet")
    assert pq.read_table("own.parquet") == written
    assert table.to_pylist() == written.to_pylist()
    assert table["estimate"].type == written["estimate"].type != pa.string()
    assert capfd.readouterr() == ("", "")


def test_lists_mappings_and_files_of_its_own(f0, caplog):
    paths = [
        f0.file("a.csv", "estimate,v\nk,1\nk,x\n"),
        Path(f0.file("b.csv", "estimate,v\nk,01\nk,\n")),
    ]
    options = {"column": ["v"], "type": {"v": "integer"}, "bad_rows": Path("bad.csv")}
    with caplog.at_level(logging.INFO, "f0beam"):
        table = count(paths, by="estimate", save=Path("own.parquet"), **options)
    assert table.select([0, 1]).to_pylist() == [{"key_estimate": "k", "estimate": 1}]
    assert "skipped 1 null value" in caplog.text and "a.csv,3," in Path("bad.csv").read_text()
    flags = "--column=v", "--by=estimate", "--type=integer", "--skip-bad-rows"
    f0.rows("count", *paths, *flags, "--save=f0.parquet")
    assert stored("own.parquet") == stored("f0.parquet")
    weighted = count(f0.file("a.dnf", "p dnf 2 1\n1 2 0\n"), weights={1: 0.5, 2: "1/4"})
    assert weighted["estimate"].to_pylist() == [0.125]


@pytest.mark.parametrize(
    ("variables", "kind"),
    [
        (60, "int64"),
        (100, "decimal128"),
        (200, "decimal256"),
        (900, "double"),
        (5000, "big_number"),
    ],
)
def test_the_type_holds_the_count(f0, variables, kind):
    table = count(f0.file("a.dnf", f"p dnf {variables} 1\n1 0\n"))
    (row,) = table.to_pylist()
    assert kind in str(table["estimate"].type)
    assert row["estimate"] == row["upper"] == 2 ** (variables - 1)
    assert isinstance(row["lower"], int | float | decimal.Decimal)


def test_warnings_point_at_the_caller(f0):
    with pytest.warns(F0Warning, match="--timezone does not apply") as caught:
        assert count(f0.file("a.txt", "a\n"), timezone="UTC")["estimate"].to_pylist() == [1]
    assert caught[0].filename == __file__


def test_errors_are_typed(f0):
    path = f0.file("a.csv", "v\n" + "1\n" * 900 + "x\n")
    with pytest.raises(BadInput) as caught:
        count(path, column="v", type="integer", split_bytes=500)
    assert (caught.value.file, caught.value.line) == ("a.csv", 902)
    with pytest.raises(F0Error, match=r"missing\.csv"):
        count("missing.csv")
    with pytest.raises(F0Error, match="count_distinct"):
        count(pa.table({"v": [1]}))
    with pytest.raises(TypeError, match="colum"):
        count(path, colum="v")
    wrong = {"workers": 0, "timeout": "1", "memory_limit": "lots", "sketch": "hll", "epsilon": -1}
    wrong |= {"variables": 1.5, "pipeline_options": "--streaming", "encoding": "x", "seed": "1"}
    for name, value in wrong.items():
        with pytest.raises(F0Error, match=name):
            count(path, column="v", **{name: value})


def test_calls_follow_one_another_and_run_side_by_side(f0):
    def of_size(size):
        path = f0.file(f"{threading.get_ident()}.parquet", b"")
        pq.write_table(pa.table({"v": range(size)}), path)
        return count(path, column="v", workers=2)["estimate"][0].as_py()

    beam_logger, handlers = logging.getLogger("apache_beam"), list(logging.getLogger().handlers)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(of_size, range(1, 7))) == list(range(1, 7))
    assert beam_logger.propagate and logging.getLogger().handlers == handlers


def hard_formula(f0):
    return f0.file("hard.cnf", Cnf(random_terms(random.Random(0), 600, 2500, 3)).to_dimacs(600))


@pytest.mark.long
def test_a_job_that_is_stopped_leaves_nothing_at_work(f0):
    with pytest.raises(Timeout, match="--timeout 1 s"):
        count(hard_formula(f0), timeout=1)
    with pytest.raises(OutOfMemory):
        count("hard.cnf", memory_limit="1M", save="never.parquet")
    for _ in range(60):  # the solver looks up only now and then
        used = time.process_time()
        time.sleep(0.5)
        if time.process_time() - used < 0.1:
            break
    else:
        pytest.fail("a worker is still solving")
    assert not Path("never.parquet").exists()


PROGRAM = """
from f0beam.pipelines import BadInput, count
for _ in range(2):
    assert count("good.csv", column="v", split_bytes=500)["estimate"].to_pylist() == [900]
    try:
        count("bad.csv", column="v", type="integer", split_bytes=500)
    except BadInput as error:
        assert error.line == 2
"""


@pytest.fixture
def inputs(f0):
    rows = "".join(f"{n}\n" for n in range(900))
    f0.file("good.csv", "v\n" + rows)
    f0.file("bad.csv", "v\nx\n" + rows)


@pytest.mark.slow
@pytest.mark.parametrize("configured", [False, True])
def test_a_program_prints_nothing_and_leaves_nothing(inputs, configured):
    start = "import logging\n" + ("logging.basicConfig(level='ERROR')" if configured else "")
    end = f"assert len(logging.getLogger().handlers) == {int(configured)}"
    Path("scratch").mkdir()
    ran = subprocess.run(
        [sys.executable, "-c", start + PROGRAM + end],
        capture_output=True,
        text=True,
        env=os.environ | {"TMPDIR": os.path.abspath("scratch")},
    )
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, "", "")
    assert not list(Path("scratch").iterdir())


@pytest.mark.cluster
def test_in_a_notebook_s_kernel(f0, inputs):
    """The kernel has an event loop, its own streams, and an interrupt that it outlives."""
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel()
    shown = []

    def cell(code):
        code = textwrap.dedent(code)
        reply = client.execute_interactive(code, output_hook=shown.append, timeout=120)
        return reply["content"].get("ename")

    try:
        assert cell(PROGRAM) is None
        assert not [each["content"]["text"] for each in shown if each["msg_type"] == "stream"]
        threading.Timer(4, manager.interrupt_kernel).start()
        assert cell(f"count({hard_formula(f0)!r})") == "KeyboardInterrupt"
        assert cell(PROGRAM) is None
        assert not [each["content"]["text"] for each in shown if each["msg_type"] == "stream"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
