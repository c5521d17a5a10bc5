"""Parquet, ORC, Arrow and Avro."""

import datetime as dt

import fastavro
import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.orc
import pyarrow.parquet as pq
import pytest
from reads import error, read, scan_of, scanned
from truth import filled

from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Log, Projection, Wanted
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


def test_avro_splits_at_its_blocks():
    schema = {"type": "record", "name": "r", "fields": [{"name": "v", "type": ["null", "long"]}]}
    with open("a.avro", "wb") as file:
        fastavro.writer(file, schema, ({"v": n} for n in range(2000)), "snappy", sync_interval=100)
    assert scanned("a.avro", "v", split_bytes=500).rows == [(n,) for n in range(2000)]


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
