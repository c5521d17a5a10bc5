"""A runner tries a failed bundle again. Wherever the fault was, the result is the same bytes."""

import contextlib
import itertools
import os
import random
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from tester.eager import eagerly

from f0beam.pipelines import ReadElements, WriteSketches
from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.io import parts, read, write
from f0beam.pipelines.io.folder import Folder
from f0beam.pipelines.io.source import Source
from f0beam.pipelines.reading.request import Request
from f0beam.transforms import MinimumCombineFn

ROWS = "a.csv", "--column", "v", "--split-bytes", 300, "--skip-bad-rows", "--type", "integer"
DAILY = *ROWS, "--by", "k", "--time", "t", "--window", "1d"
CALLS = {
    "count": ["count", *DAILY, "--save", "out.parquet", "--bad-rows", "bad.csv"],
    "series": ["count", *DAILY, "--fill", "--cumulative", "--save", "out.parquet"],
    "merge": ["merge", "days.parquet", "--by", "k", "--save", "out.parquet"],
    "sets": ["count", "a.ip", "--sketch", "minimum", "--save", "out.parquet"],
    "sampling": ["count", "a.ip", "--sketch", "sampling", "--epsilon", 1],
    "compare": ["compare", *ROWS, "--a", "k=0", "--b", "k=1"],
    "funnel": ["compare", *ROWS, "--by", "t", "--step=k=0", "--step=k=1", "--step=k=2"],
    "retention": ["retention", *DAILY],
}


@pytest.fixture(autouse=True)
def files(f0, monkeypatch):
    monkeypatch.setattr(parts, "_INLINE_BYTES", 0)  # so that every part waits in a file
    rng = random.Random(0)
    rows = (f"{n % 3},{rng.randrange(20)},2026-03-0{rng.randint(1, 5)}\n" for n in range(60))
    f0.file("a.csv", "k,v,t\n0,junk,2026-03-01\n" + "".join(rows))
    f0.file("a.ip", "10.0.0.0/28\n10.0.0.8/29\n10.0.1.0/30\n")


def outcome(f0, call):
    """All that a call prints and writes. It leaves no other file."""
    ran, written = f0(*call), {}
    assert ran.status == 0, ran.err
    for name in set(os.listdir()) - {"a.csv", "a.ip", "days.parquet"}:
        written[name] = Path(name).read_bytes()
        os.remove(name)
    return ran, written


class Runner:
    """Its bundle of this `number` is lost: after so many `outputs`, or after all of its work."""

    def __init__(self, number=None, outputs=None):
        self._number, self._outputs, self.bundles = number, outputs, 0

    def __call__(self, attempt):
        if self.bundles == self._number:
            with contextlib.closing(attempt()) as outputs:
                list(itertools.islice(outputs, self._outputs))
        self.bundles += 1
        try:
            return list(attempt())
        except (OSError, BadInput):
            return list(attempt())


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name != "merge")) for name in CALLS]
)
def test_each_step_in_turn_is_lost_and_tried_again(f0, name):
    with eagerly():
        f0.rows("count", *DAILY, "--save", "days.parquet")
    with eagerly(whole := Runner()):
        expected = outcome(f0, CALLS[name])
    assert whole.bundles > 5
    for number, outputs in itertools.product(range(whole.bundles), (1, None)):
        with eagerly(Runner(number, outputs)):
            assert outcome(f0, CALLS[name]) == expected, (number, outputs)


@pytest.mark.parametrize("fault", [OSError(5, "Input/output error"), FileNotFoundError(2, "gone")])
@pytest.mark.long
def test_each_opening_of_a_file_in_a_worker_fails_once(f0, monkeypatch, fault):
    """The second looks like bad input, and still passes."""
    runner, plain, turns = Runner(), File.open, {"left": -1, "in_bundle": False}

    def bundle(attempt):
        turns["in_bundle"] = True
        try:
            return runner(attempt)
        finally:
            turns["in_bundle"] = False

    def flaky(file, sequential=False):
        turns["left"] -= turns["in_bundle"]
        if turns["in_bundle"] and turns["left"] == 0:
            raise fault
        return plain(file, sequential)

    monkeypatch.setattr(File, "open", flaky)
    with eagerly(bundle):
        expected = outcome(f0, CALLS["count"])
        for turn in range(1, -turns["left"]):
            turns["left"] = turn
            assert outcome(f0, CALLS["count"]) == expected, turn


def test_a_failure_stops_the_bundles_beside_it_and_no_later_one():
    first, *_, last = Source.of(["a.csv"], Request.of(column="v", split_bytes=300)).splits()
    failing, beside, later = (read._ReadFn() for _ in range(3))
    failing.start_bundle(), beside.start_bundle()
    os.rename("a.csv", "away")
    with pytest.raises(BadInput):
        list(failing.process(first))
    os.rename("away", "a.csv")
    with pytest.raises(BadInput):
        list(beside.process(last))
    later.start_bundle()
    assert list(later.process(last))


@pytest.mark.long
def test_on_a_runner_that_retries(monkeypatch):
    def run(path):
        with beam.Pipeline("BundleBasedDirectRunner", PipelineOptions([])) as pipeline:
            rows = pipeline | ReadElements("a.csv", column="v", by="k", split_bytes=300)
            sketches = rows | beam.CombinePerKey(MinimumCombineFn(output="sketch"))
            _ = sketches | WriteSketches(path, keys="k")
        return Path(path).read_bytes()

    def lost_once(step):
        faults = [OSError("the worker is lost")]

        def then_lost(*arguments):
            step(*arguments)
            if faults:
                raise faults.pop()

        return then_lost

    expected = run("a.parquet")
    monkeypatch.setattr(write, "save", lost_once(write.save))
    monkeypatch.setattr(Folder, "remove", lost_once(Folder.remove))
    assert run("b.parquet") == expected
