"""Stored files whose sketches decode to far more than their bytes."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import forged
import pyarrow.parquet as pq
import pytest
from reads import error, file, scan_of
from truth import ROOT

from f0beam.pipelines.formats.batch import SKETCHES
from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Log, Projection
from f0beam.pipelines.io.source import Source
from f0beam.pipelines.reading.request import Request
from f0beam.sketches import Bits, CorruptSketch, Estimation, Minimum, Range, TooCostly, from_bytes
from f0beam.sketches.sketch import array_of
from f0beam.sketches.storage import codec

pytestmark = pytest.mark.usefixtures("folder")
SMALLEST = 0.0019  # epsilon, of a compact sketch
REFUSAL = "its sketches decode to far more than they are stored in"


def read_through(paths, **options):
    """Without decoding any."""
    for split in Source.of(paths, Request.of(sketches=True, **options)).splits():
        for _ in split.read():
            pass


@pytest.mark.parametrize(
    "make",
    [
        lambda: forged.repeated("a", forged.full_compact(SMALLEST), 250),
        lambda: forged.repeated("a", forged.full_compact(0.05), 50_000),
        lambda: forged.repeated("a", forged.level_registers(0.005), 40),
        lambda: forged.repeated("a", forged.full_minimum(0.05), 20_000),
    ],
)
def test_too_much_is_refused_unless_memory_is_given(make):
    with pytest.raises(TooCostly, match=f"a: {REFUSAL}"):
        read_through([make()])
    read_through(["a"], memory_limit=16 << 30)


@pytest.mark.long
def test_many_small_files_share_the_room():
    paths = [file(f"k={k}/a.f0", forged.full_compact(SMALLEST)) for k in range(40)]
    read_through(paths[:10], by="k")
    read_through(paths, total=True)
    with pytest.raises(TooCostly, match=REFUSAL):
        read_through(paths, by="k")


def test_a_row_group_is_refused_before_it_is_unpacked():
    forged.repeated("a", forged.level_registers(0.005), 140, use_dictionary=False)
    assert REFUSAL in error("a", sketches=True, total=True)


@pytest.mark.parametrize(
    "options",
    [
        {"first": Estimation(0.005).to_bytes()},
        {"use_dictionary": False},
        {"use_dictionary": False, "column_encoding": {"sketch": "DELTA_BYTE_ARRAY"}},
    ],
)
def test_long_sketches_come_few_at_a_time(options):
    scan = scan_of(
        forged.repeated("a", forged.level_registers(0.005), 70, **options), sketches=True
    )
    sizes = [
        each.columns[SKETCHES].nbytes for each in scan.batches(Span(0, None), Projection(), Log())
    ]
    assert len(sizes) > 1 and max(sizes) < 33 << 20


@pytest.mark.parametrize(
    "sketch",
    [
        Minimum(),
        Minimum(universe=Bits(20)),
        Minimum(universe=Bits(300)),
        Estimation(),
        Estimation(0.5, universe=Bits(20)),
        Estimation(profile="compact"),
        Estimation(0.005, profile="compact"),
    ],
    ids=repr,
)
def test_the_size_that_is_foretold_is_the_decoded_one(sketch):
    for count in (0, 300, 50_000):
        sketch.update([Range(0, count)] if sketch.universe else range(count))
        (run,) = codec.runs([sketch.to_bytes()])
        (foretold,), held = codec.decoded_sizes(run), array_of(from_bytes(run.stored[0])).lists()
        assert held.values.nbytes <= foretold <= 3 * held.values.nbytes + 200


def test_a_compact_sketch_cannot_understate_its_size():
    with pytest.raises(CorruptSketch, match="impossible"):
        from_bytes(forged.full_compact(0.05, step=60))


def test_a_theta_sketch_is_decoded_a_part_at_a_time():
    data = forged.dense_theta(1 << 24)
    tracemalloc.start()
    sketch = Minimum.from_theta(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 << 20 and sketch == Minimum.from_theta(forged.dense_theta(3000))
    with pytest.raises(CorruptSketch, match="repeated"):
        Minimum.from_theta(forged.dense_theta(1 << 19)[:-1] + b"\xfe")


def test_the_commands(f0):
    forged.repeated("a.parquet", forged.full_compact(0.05), 20_000)
    assert REFUSAL in f0("merge", "a.parquet").err
    assert len(f0.rows("merge", "a.parquet", "--total")) == 1
    forged.repeated("b.parquet", forged.full_minimum(0.05), 1100)
    assert f0("export", "b.parquet", "--save", "theta.parquet").status == 0
    assert pq.read_table("theta.parquet")["k"].to_pylist() == list(range(1100))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="others count the peak in other units")
@pytest.mark.parametrize(("rows", "status"), [(250, 2), (19, 0)])
def test_a_merge_stays_within_2_gb(rows, status):
    forged.repeated("a.parquet", forged.full_compact(SMALLEST), rows)
    command = [sys.executable, "-m", "f0beam.pipelines", "merge", "a.parquet"]
    meter = [sys.executable, ROOT / "benchmarks" / "meter.py", "figures", *command]
    assert subprocess.run(meter, capture_output=True).returncode == status
    assert float(Path("figures").read_text().split()[1]) * 1024 < 2e9
