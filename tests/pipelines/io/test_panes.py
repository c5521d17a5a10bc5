"""A stream's sketches in a folder are those of a batch run over the same rows."""

import datetime
import os
import random

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.testing.test_stream import TestStream as Stream
from apache_beam.transforms import trigger, window
from beams import collect, windowed
from runners import ON_PRISM, STREAMING
from truth import filled

from f0beam.pipelines import ReadElements, ReadSketches, WriteSketches
from f0beam.pipelines.io import panes, parts
from f0beam.sketches import F0Error, Minimum
from f0beam.transforms import BuildSketches

pytestmark = pytest.mark.usefixtures("folder")
MODES = [trigger.AccumulationMode.ACCUMULATING, trigger.AccumulationMode.DISCARDING]
RNG = random.Random(0)
# Each batch of (time, key, values) comes after its watermark. The last two are late.
BATCHES = [
    (mark, [(time, key, RNG.sample(range(5000), 900)) for time in times for key in "ab"])
    for mark, times in [(0, [5, 30]), (40, [50, 70]), (65, [80]), (130, [10, 140]), (150, [75])]
]
EVENTS = [event for _, events in BATCHES for event in events]


def stream(batches=BATCHES):
    source = Stream()
    for mark, events in batches:
        source.advance_watermark_to(mark)
        source.add_elements([window.TimestampedValue(event[1:], event[0]) for event in events])
    return source.advance_watermark_to_infinity()


def instant(seconds):
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC)


def truth(events=EVENTS, starts=lambda time: [time // 60 * 60]):
    sketches = {}
    for time, key, values in events:
        for start in starts(time):
            place = key, instant(start), instant(start + 60)
            sketches.setdefault(place, Minimum()).update(values)
    return {place: sketch.to_bytes() for place, sketch in sketches.items()}


def read_back(path="out"):
    pairs = [pair for pair, _ in windowed(lambda pipeline: pipeline | ReadSketches(path))[0]]
    assert len(dict(pairs)) == len(pairs)
    return {key: sketch.to_bytes() for key, sketch in pairs}


def store(source, into, flags=STREAMING, path="out"):
    steps = into | BuildSketches.PerKey() | WriteSketches(path, keys="page")
    outputs, _ = windowed(lambda pipeline: pipeline | source | steps, *flags)
    return sorted({written for written, _ in outputs})


def firing(mode):
    each = trigger.AfterWatermark(early=trigger.AfterCount(1), late=trigger.AfterCount(1))
    return beam.WindowInto(
        window.FixedWindows(60), trigger=each, accumulation_mode=mode, allowed_lateness=600
    )


@pytest.mark.parametrize("mode", MODES)
def test_early_and_late_panes_merge_to_the_bytes_of_a_batch(f0, mode):
    written = store(stream(), firing(mode))
    assert written == sorted(os.path.abspath(f"out/{name}") for name in os.listdir("out"))
    assert any("-early-" in name for name in written) and any("-late-" in name for name in written)
    assert read_back() == truth()
    rows = [{"page": k, "at": t, "user": user} for t, k, users in EVENTS for user in users]
    pq.write_table(pa.Table.from_pylist(rows), "rows.parquet")
    flags = "--column=user", "--by=page", "--time=at", "--window=1m"
    counted = f0.rows("count", "rows.parquet", *flags, "--save", "batch.parquet")
    assert f0.rows("merge", "out", "--save", "merged.parquet") == counted
    assert pq.read_table("merged.parquet").equals(pq.read_table("batch.parquet"), True)


@pytest.mark.parametrize("bounded", [False, True])
def test_the_keys_of_a_window_share_a_file(bounded, monkeypatch):
    monkeypatch.setattr(parts, "_INLINE_BYTES", 0)
    events = [event for _, events in BATCHES[:3] for event in events]
    sliding = beam.WindowInto(window.SlidingWindows(60, 30))
    if bounded:
        dated = beam.Map(lambda event: window.TimestampedValue(event[1:], event[0]))
        store(beam.Create(events) | dated, sliding, flags=())
    else:
        store(stream(BATCHES[:3]), sliding)
    names = sorted(os.listdir("out"))
    assert len(names) == 4
    assert names[1].startswith("19700101T000000Z-19700101T000100Z-on-time-")
    assert read_back() == truth(events, lambda time: [time // 30 * 30, time // 30 * 30 - 30])


@pytest.mark.skipif(ON_PRISM, reason="Prism tries no bundle again")
@pytest.mark.parametrize("mode", MODES)
def test_a_bundle_that_is_tried_again_writes_the_same_files(monkeypatch, mode):
    expected = [os.path.basename(path) for path in store(stream(), firing(mode), path="calm")]
    plain, written = panes.PaneFolder.write, set()

    def then_lost(folder, entries):
        path = plain(folder, entries)
        if path not in written:
            written.add(path)
            raise OSError("the worker is lost")
        return path

    monkeypatch.setattr(panes.PaneFolder, "write", then_lost)
    store(stream(), firing(mode))
    assert sorted(os.listdir("out")) == expected
    assert read_back() == truth()


def test_a_second_run_replaces_no_pane_of_the_first():
    for batches in (BATCHES[:1], BATCHES[1:]):
        store(stream(batches), firing(MODES[1]))
    assert read_back() == truth()


def test_the_global_window_of_a_stream_adds_no_key():
    each = trigger.Repeatedly(trigger.AfterCount(1))
    into = beam.WindowInto(window.GlobalWindows(), trigger=each, accumulation_mode=MODES[1])
    store(stream(), into)
    expected = truth(starts=lambda time: [0])
    assert read_back() == {key: sketch for (key, *_), sketch in expected.items()}


def test_sketches_without_keys_in_windows_of_under_a_second():
    dated = [window.TimestampedValue(value, time) for value, time in [(1, 0.1), (2, 0.2), (2, 0.6)]]
    steps = beam.WindowInto(window.FixedWindows(0.5)) | BuildSketches.Globally()
    source = Stream().add_elements(dated).advance_watermark_to_infinity()
    windowed(lambda pipeline: pipeline | source | steps | WriteSketches("out"), *STREAMING)
    assert read_back() == {
        (instant(0), instant(0.5)): filled(Minimum(), [1, 2]).to_bytes(),
        (instant(0.5), instant(1)): filled(Minimum(), [2]).to_bytes(),
    }


def test_a_bounded_input_may_have_a_folder_too(f0):
    assert store(
        beam.Create([("a", 1)]), beam.WindowInto(window.GlobalWindows()), flags=(), path="out/"
    )
    assert store(
        beam.Create([("a", 2)]), beam.WindowInto(window.GlobalWindows()), flags=(), path="out"
    )
    assert f0.by_key("merge", "out") == {("a",): 2}


def test_sessions_are_stored_only_once_they_are_final():
    def source():
        dated = beam.Map(lambda event: window.TimestampedValue(event[1:], event[0]))
        return beam.Create([(0, "a", 1), (20, "a", 2), (100, "a", 1)]) | dated

    with pytest.raises(F0Error, match="session windows, whose window_start"):
        store(source(), beam.WindowInto(window.Sessions(30), allowed_lateness=5), flags=())
    store(source(), beam.WindowInto(window.Sessions(30)), flags=())
    assert {key[1:] for key in read_back()} == {
        (instant(0), instant(50)),
        (instant(100), instant(130)),
    }


@pytest.mark.parametrize("path", ["out.parquet", "there"])
def test_windows_need_a_folder(f0, path):
    f0.file("there", "")
    with pytest.raises(F0Error, match="give WriteSketches a folder"):
        store(stream(), firing(MODES[0]), path=path)


@pytest.mark.parametrize(
    ("options", "keys", "message"),
    [
        ({"by": "k", "time": "t", "window": "1d"}, "k", "end keys with 'window_start' and"),
        ({"time": "t", "window": "1d"}, None, "end keys with 'window_start' and"),
        ({"by": "k"}, ["k", "window_start", "window_end"], "it has no window_start"),
        ({"by": "k"}, ["k", "window_start"], "it has no window_start"),
        ({"by": "k", "bulk": True}, ["k", "window_start"], "they have no window_start"),
    ],
)
def test_errors_name_the_missing_window(f0, options, keys, message):
    read = ReadElements(f0.file("a.csv", "k,t,v\na,2026-03-01,x\n"), column="v", **options)
    steps = read | BuildSketches.PerKey() | WriteSketches("out.parquet", keys=keys)
    with pytest.raises(F0Error, match=message):
        windowed(lambda pipeline: pipeline | steps)


def test_windows_of_elements_without_timestamps():
    with pytest.raises(F0Error, match="no timestamps, so their window has no window_start"):
        store(beam.Create([("a", 1)]), beam.WindowInto(window.FixedWindows(60)), flags=())


def test_one_edge_of_a_window_is_not_enough():
    steps = beam.WindowInto(window.FixedWindows(60)) | WriteSketches("out", keys="window_end")
    dated = beam.Map(lambda key: window.TimestampedValue((key, Minimum()), 0))
    with pytest.raises(F0Error, match="the keys lack window_start"):
        collect([instant(0)], dated | steps)


@pytest.mark.parametrize(
    "call",
    [
        ["retention"],
        ["retention", "--window=1w"],
        ["merge", "--window=1w"],
        ["merge", "--cumulative"],
        ["merge", "--fill", "--by=k"],
    ],
)
def test_the_command_names_the_missing_window(f0, call):
    pq.write_table(
        pa.table({"k": ["a"], "sketch": [filled(Minimum(), [1]).to_bytes()]}), "s.parquet"
    )
    assert "window_start" in f0.error(call[0], "s.parquet", *call[1:])


def test_rows_are_no_sketches(f0):
    read = ReadElements(f0.file("a.csv", "v\nx\n"), column="v", bulk=True)
    with pytest.raises(F0Error, match="put BuildSketches before it"):
        windowed(lambda pipeline: pipeline | read | WriteSketches("out.parquet"))
