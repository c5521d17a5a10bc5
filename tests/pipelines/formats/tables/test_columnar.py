"""Parquet, ORC and Arrow."""

import datetime as dt
import math
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.orc
import pyarrow.parquet as pq
import pyorc
import pytest
from reads import error, file, read, scan_of, scanned
from truth import filled

from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Log, Projection, Wanted
from f0beam.pipelines.formats.tables import parquet
from f0beam.pipelines.formats.tables.columnar import group_spans
from f0beam.sketches import Minimum

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize(
    "write",
    [
        lambda table, path: pq.write_table(table, path, row_group_size=300),
        lambda table, path: pa.orc.write_table(table, path, stripe_size=1024, batch_size=300),
        lambda table, path: pa.feather.write_feather(table, path, chunksize=300),
    ],
    ids=["parquet", "orc", "arrow"],
)
def test_spans_hold_each_row_once(write):
    write(pa.table({"n": range(3000), "s": [{"a": str(n)} for n in range(3000)]}), "table")
    assert len(scan_of("table").spans(Projection((Wanted("n", 0),)), 500)) > 1
    assert scanned("table", "s.a", "n", split_bytes=500).rows == [(str(n), n) for n in range(3000)]


@pytest.mark.parametrize("workers", [2, 4, 8])
@pytest.mark.parametrize("skipped", [0, 1, 3])
def test_spans_that_are_dealt_out_in_turn_give_even_shares(workers, skipped):
    for groups in range(1, 120):
        sizes = ([0] * skipped + [1000]) * groups + [0] * skipped
        spans = group_spans(sizes, 15_000)
        assert [g for span in spans for g in range(span.start, span.end)] == list(range(len(sizes)))
        held = [sum(sizes[span.start : span.end]) for span in spans]
        assert min(held) > 0
        largest = max(sum(held[worker::workers]) for worker in range(workers))
        assert largest <= 1.15 * 1000 * math.ceil(groups / workers), groups


def test_small_groups_are_joined_and_skipped_ones_still_have_a_span():
    assert group_spans([10] * 10, 16_000) == [Span(0, 10)]
    assert group_spans([0, 0], 16_000) == [Span(0, 2)]
    assert group_spans([], 16_000) == []


@pytest.mark.parametrize("groups", [1, 3, 100])
def test_a_split_of_more_than_64_bits_holds_the_whole_file(groups):
    assert group_spans([1] * groups, 10**30) == [Span(0, groups)]


def batch_sizes(path, columns, large):
    wanted = tuple(Wanted(f"c{place}", place) for place in range(columns))
    batches = scan_of(path).batches(Span(0, None), Projection(wanted, large_batches=large), Log())
    return [len(batch) for batch in batches]


@pytest.mark.parametrize("write", [pq.write_table, pa.feather.write_feather])
def test_a_batch_of_many_columns_has_fewer_rows(write):
    column = pa.array(np.zeros(70_000, np.int8))
    write(pa.table({f"c{place}": column for place in range(256)}), "wide")
    assert max(batch_sizes("wide", 256, large=True)) == 2**23 // 256
    assert sum(batch_sizes("wide", 256, large=True)) == 70_000
    assert max(batch_sizes("wide", 2, large=False)) >= 2**16


def test_a_batch_of_long_rows_has_fewer_of_them(monkeypatch):
    monkeypatch.setattr(parquet, "_BATCH_BYTES", 100_000)
    pq.write_table(pa.table({"c0": [f"{n:01000}" for n in range(1000)]}), "long")
    sizes = batch_sizes("long", 1, large=True)
    assert sum(sizes) == 1000 and 90 < max(sizes) <= 100


def test_large_batches_number_each_of_their_rows():
    pq.write_table(pa.table({"c0": np.zeros(1_200_000, np.int8)}), "tall")
    assert batch_sizes("tall", 1, large=True) == [2**20, 1_200_000 - 2**20]


def test_a_row_group_that_cannot_match_is_counted_and_not_read():
    pq.write_table(pa.table({"n": [1, 2, 5, 6, None, None]}), "a.parquet", row_group_size=2)
    asked, log = [], Log()

    def may_match(bounds):
        asked.append(bounds["n"].ends and bounds["n"].ends.to_pylist())
        return asked[-1] == [5, 6]

    projection = Projection((Wanted("n", 0),), may_match=may_match)
    (batch,) = scan_of("a.parquet").batches(Span(0, None), projection, log)
    assert asked == [[1, 2], [5, 6], None]
    assert (batch.origin.describe(0), log.lines) == ((3, "n=5"), 6)


def test_parquet_shards_may_differ_in_width_encoding_and_unit():
    times = np.arange(3000).astype("M8[s]")
    for name, (width, unit, options) in {
        "a": ("i2", "ms", {}),
        "b": ("u8", "ns", {"use_deprecated_int96_timestamps": True}),
    }.items():
        keys = pa.array(["x", None, "y"] * 1000)
        columns = {
            "k": keys.dictionary_encode() if name == "a" else keys,
            "n": np.arange(3000, dtype=width) % 7,
            "t": times.astype(f"M8[{unit}]"),
        }
        pq.write_table(pa.table(columns), f"{name}.parquet", row_group_size=500, **options)
    found = read("*.parquet", column="t", by=["k", "n"], split_bytes=2000).counts
    assert len(found) == 21 and sum(found.values()) == 3000
    assert len(read("*.parquet", column="n", by="t").counts) == 3000


def test_int96_beyond_the_reach_of_nanoseconds():
    times = [dt.datetime(9999, 12, 31), dt.datetime(2020, 1, 1), None]
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pq.write_table(pa.table({"t": times}), "a.parquet", **options)
    assert read("a.parquet").sketch == filled(Minimum(), times).to_bytes()


def test_nested_parquet():
    columns = {"s": [{"a": 1, "b": "x"}, {"a": 1, "b": "y"}, None], "l": [[1], [2], []]}
    pq.write_table(pa.table(columns), "a.parquet")
    assert [read("a.parquet", column=name).count for name in ("s", "s.a")] == [2, 1]
    assert read("a.parquet", column="s.a", by="s.b").counts == {("x",): 1, ("y",): 1, (None,): 0}
    assert "'l' holds list" in error("a.parquet", column="l")
    assert "name a field inside it" in error("a.parquet", column="s.a", by="s")


def test_orc_times_beyond_the_reach_of_nanoseconds():
    times = [dt.datetime(9999, 12, 31), dt.datetime(1, 1, 2), dt.datetime(2020, 1, 1), None]
    zoned = [time and time.replace(tzinfo=dt.UTC) for time in times]
    with open("a.orc", "wb") as out:
        schema = "struct<t:timestamp,s:struct<n:int,t:array<timestamp>,m:map<int,int>>>"
        with pyorc.Writer(out, schema) as writer:
            writer.writerows((time, (n, [time], {})) for n, time in enumerate(zoned))
    assert read("a.orc", column="t").sketch == filled(Minimum(), times).to_bytes()
    assert read("a.orc", column="s.t", explode=True).count == 3
    assert read("a.orc", column="s.n", where="t<2020-01-02").count == 2
    assert read("a.orc", column="file").count == 1


def stream_of(legacy=False, **columns):
    table, sink = pa.table(columns), pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(use_legacy_format=legacy)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize("legacy", [False, True])
def test_arrow_streams_one_after_another(legacy):
    first = stream_of(legacy, n=[1, 2], s=["a", "b"])
    second = stream_of(legacy, other=[0], n=pa.array([3], pa.int8()))
    assert read(file("part-0", first + second + first), column="n").count == 3
    assert "a second stream follows" in error("part-0", column="s")
    assert "part-0 cannot be read" in error(file("part-0", first + b"trailing text"), column="n")


@pytest.mark.parametrize(
    "write",
    [
        lambda table, path: pq.write_table(table, path, compression="none", row_group_size=20_000),
        lambda table, path: pq.write_table(table, path, write_page_index=True),
        lambda table, path: pa.feather.write_feather(table, path, compression="uncompressed"),
        pa.orc.write_table,
    ],
)
@pytest.mark.parametrize("sizes", [(5, 5), (5, 0), (9, 5, 5), (50_000, 50_000)])
def test_files_that_were_joined_end_to_end_are_refused(write, sizes):
    rng, parts = np.random.default_rng(0), []
    for number, size in enumerate(sizes):
        write(pa.table({"n": rng.integers(0, 2**62, size), "k": np.zeros(size)}), f"part{number}")
        assert len(scanned(f"part{number}", "n").rows) == size
        parts.append(Path(f"part{number}").read_bytes())
    assert "all: it is several files joined" in error(file("all", b"".join(parts)), column="n")


def test_orc_stripes_with_far_times_among_others():
    years = [9999 if 3000 < n < 3050 else 2020 for n in range(6000)]
    times = [dt.datetime(year, 1, 1, microsecond=37 * n) for n, year in enumerate(years)]
    options = {"batch_size": 100, "stripe_size": 1, "compression": pyorc.CompressionKind.NONE}
    with open("a.orc", "wb") as out, pyorc.Writer(out, "struct<t:timestamp>", **options) as writer:
        writer.writerows((time.replace(tzinfo=dt.UTC),) for time in times)
    assert pa.orc.ORCFile("a.orc").nstripes > 3
    assert read("a.orc", column="t").sketch == filled(Minimum(), times).to_bytes()
