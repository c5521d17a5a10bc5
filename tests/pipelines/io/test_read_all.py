"""The ReadAll transforms give what the Read transforms do."""

import inspect
import os
import time
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.io import fileio
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import window
from beams import collect, windowed
from runners import ON_PRISM, STREAMING
from truth import stored

from f0beam.pipelines import (
    BadInput,
    ReadAllElements,
    ReadAllSets,
    ReadElements,
    ReadSets,
    WriteSketches,
)
from f0beam.sketches import F0Error, IncompatibleSketches
from f0beam.transforms import BuildSketches, CountDistinct

MINUTES = beam.WindowInto(window.FixedWindows(60))


@pytest.fixture(autouse=True)
def logs(f0):
    for day in (1, 2, 3):
        rows = (f"u{n * day % 3000},{'ab'[n % 2]},2026-03-0{day + n % 2}\n" for n in range(6000))
        f0.file(f"logs/{day}.csv", "user,site,at\n" + "".join(rows))


def arriving(*paths):
    """One in each minute."""
    source = Stream()
    for minute, path in enumerate(paths):
        source.advance_watermark_to(60 * minute)
        source.add_elements([window.TimestampedValue(path, 60 * minute + 1)])
    return source.advance_watermark_to_infinity()


def outputs(steps, *flags):
    return windowed(lambda pipeline: pipeline | steps, *flags)[0]


def sketches(steps):
    return {key: sketch.to_bytes() for (key, sketch), _ in outputs(steps | BuildSketches.PerKey())}


@pytest.mark.parametrize(
    ("each", "whole"), [(ReadAllElements, ReadElements), (ReadAllSets, ReadSets)]
)
def test_they_take_the_same_arguments(each, whole):
    _, *arguments = inspect.signature(whole).parameters.values()
    assert list(inspect.signature(each).parameters.values()) == arguments


@pytest.mark.parametrize(
    "paths",
    [
        beam.Create(["logs/1.csv", Path("logs/2.csv"), b"logs/3.csv", "logs/*.csv", "logs"]),
        fileio.MatchFiles("logs/*.csv"),
        fileio.MatchFiles("logs/*.csv") | fileio.ReadMatches(),
    ],
)
def test_every_way_to_name_a_file(paths):
    options = {"column": "user", "by": "site", "split_bytes": 50_000}
    assert sketches(paths | ReadAllElements(**options)) == sketches(ReadElements("logs", **options))


def test_a_bounded_input_is_surveyed_together(f0):
    files = [f0.file("zip=1/a.jsonl", '{"v": 2}\n'), f0.file("zip=x/a.jsonl", '{"v": 2.5, "k": 1}')]
    options = {"column": "v", "by": ["zip", "k"]}
    found = sketches(beam.Create(files) | ReadAllElements(**options))
    assert found == sketches(ReadElements(files, **options))
    assert found.keys() == {("1", None), ("x", 1)}


def test_the_files_of_a_stream_settle_their_own_types(f0):
    files = f0.file("a.jsonl", '{"v": 2}\n'), f0.file("b.jsonl", '{"v": 2.0}\n{"v": 2.5}\n')

    def count(**options):
        hour = beam.WindowInto(window.FixedWindows(3600))
        steps = arriving(*files) | ReadAllElements(column="v", **options) | hour
        return [each.value for each, _ in outputs(steps | CountDistinct.Globally(), *STREAMING)]

    assert count(type="float") == [2]
    with pytest.raises((IncompatibleSketches, RuntimeError), match="integer"):
        count()


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("windows_first", [False, True])
def test_rows_keep_the_time_of_their_path(bounded, windows_first):
    paths = ["logs/1.csv", "logs/3.csv", "logs/1.csv"]
    source = arriving(*paths)
    if bounded:
        dated = beam.MapTuple(lambda minute, path: window.TimestampedValue(path, 60 * minute))
        source = beam.Create(list(enumerate(paths))) | dated
    read = ReadAllElements(column="user", split_bytes=50_000)
    steps = source | MINUTES | read if windows_first else source | read | MINUTES
    found = outputs(steps | CountDistinct.Globally(0.01), *(() if bounded else STREAMING))
    assert {int(w.start): each.value for each, w in found} == {0: 3000, 60: 1000, 120: 3000}


@pytest.mark.parametrize("bulk", [False, True])
def test_from_arriving_files_to_the_store_of_a_batch(f0, bulk):
    """Beam's windows pace the files, and the rows' own times give the keys."""
    read = ReadAllElements(column="user", by="site", time="at", window="1d", bulk=bulk)
    write = WriteSketches("out", keys=["site", "window_start", "window_end"])
    source = arriving("logs/1.csv", f0.file("logs/_SUCCESS", ""), "logs/2.csv", "logs/3.csv")
    outputs(source | MINUTES | read | BuildSketches.PerKey() | write, *STREAMING)
    assert len(os.listdir("out")) == 3
    f0.rows("merge", "out", "--save", "merged.parquet")
    f0.rows("count", "logs", "--column=user", "--by=site", "--time=at", "--window=1d", "--save=s")
    assert stored("merged.parquet") == stored("s")


@pytest.mark.parametrize("bulk", [False, True])
def test_a_path_that_comes_late(f0, bulk):
    source = Stream().add_elements([window.TimestampedValue("logs/1.csv", 1)])
    source.advance_watermark_to(100).add_elements([window.TimestampedValue("logs/3.csv", 2)])
    minutes = beam.WindowInto(window.FixedWindows(60), allowed_lateness=600)
    source.advance_watermark_to_infinity()
    build = BuildSketches.PerKey() if bulk else BuildSketches.Globally()
    steps = source | minutes | ReadAllElements(column="at", bulk=bulk) | build
    outputs(steps | WriteSketches("out"), *STREAMING)
    assert list(f0.by_key("merge", "out").values()) == [4]


@pytest.mark.skipif(ON_PRISM, reason="Prism splits sessions, for Beam's own Count too")
def test_paths_in_sessions():
    steps = arriving("logs/2.csv", "logs/3.csv") | beam.WindowInto(window.Sessions(90))
    found = outputs(steps | ReadAllElements(column="at") | CountDistinct.Globally(), *STREAMING)
    assert [(each.value, int(w.end)) for each, w in found] == [(3, 151)]


def test_a_stream_of_sets(f0):
    lists = f0.file("a.ip", "10.0.0.0/8\n"), f0.file("b.ip", "10.255.0.0/15\n11.0.0.0/9\n::/64\n")
    write = WriteSketches("out", keys="family")
    outputs(arriving(*lists) | ReadAllSets() | MINUTES | BuildSketches.PerKey() | write, *STREAMING)
    f0.rows("merge", "out", "--by", "family", "--save", "merged.parquet")
    f0.rows("count", *lists, "--save", "batch.parquet")
    assert stored("merged.parquet") == stored("batch.parquet")


@pytest.mark.parametrize("source", [arriving("a.csv", "b.csv"), beam.Create(["a.csv", "b.csv"])])
def test_bad_rows_and_warnings(f0, source):
    for name, bad in (("a.csv", 3), ("b.csv", 190)):
        f0.file(name, "v,k\n" + "".join("junk,a\n" if n == bad else "1,a\n" for n in range(2, 200)))
    options = {"type": "integer", "where": "k!=a,b", "skip_bad_rows": True, "split_bytes": 300}

    def build(pipeline):
        read = pipeline | source | ReadAllElements(column="v", **options).with_outputs()
        return (read["bad_rows"] | beam.Map(lambda row: row[:2]), read["warnings"]) | beam.Flatten()

    flags = STREAMING if isinstance(source, Stream) else ()
    found = [each for each, _ in windowed(build, *flags)[0]]
    assert sorted(each for each in found if not isinstance(each, str)) == [
        ("a.csv", 3),
        ("b.csv", 190),
    ]
    assert any("--where takes one value" in each for each in found)


@pytest.mark.parametrize(
    ("paths", "read", "error", "message"),
    [
        (
            [7],
            lambda: ReadAllElements(),
            F0Error,
            "expected a path or a FileMetadata, but found int",
        ),
        (["gone.csv"], lambda: ReadAllElements(), F0Error, "no file matches gone.csv"),
        (["logs"], lambda: ReadAllSets(column="user"), F0Error, "use ReadAllElements"),
        (["logs"], lambda: ReadAllElements(column="usr"), BadInput, "logs/1.csv.*'usr'"),
        (["logs"], lambda: ReadElements("logs"), F0Error, "takes no input: use ReadAllElements"),
    ],
)
def test_errors(paths, read, error, message):
    with pytest.raises(error, match=message):
        collect(paths, read())


def test_it_starts_no_pipeline():
    with pytest.raises(F0Error, match="to start a pipeline, use ReadSets"):
        outputs(ReadAllSets())


@pytest.mark.skipif(not ON_PRISM, reason="no embedded runner polls")
def test_after_match_continuously(f0):
    now = time.time()
    files = fileio.MatchContinuously("logs/*.csv", 1, start_timestamp=now, stop_timestamp=now + 5)
    steps = files | beam.WindowInto(window.FixedWindows(1)) | ReadAllElements(column="user")
    outputs(steps | BuildSketches.Globally() | WriteSketches("out"), *STREAMING)
    f0.rows("merge", "out", "--total", "--save", "merged.parquet")
    f0.rows("count", "logs", "--column", "user", "--save", "batch.parquet")
    assert stored("merged.parquet") == stored("batch.parquet")
