"""Avro's schemas and codecs."""

import datetime as dt
import decimal
import io
import json
import random
import struct
import uuid
import zlib
from pathlib import Path

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reads import error, file, read, scanned

from f0beam.pipelines.formats.tables import avro_blocks
from f0beam.sketches import F0Error

pytestmark = pytest.mark.usefixtures("folder")


def record(name, **fields):
    listed = [{"name": own, "type": of} for own, of in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def encoded(schema, *values):
    out = io.BytesIO()
    for value in values:
        fastavro.schemaless_writer(out, schema, value)
    return out.getvalue()


def container(schema, count, data, codec="null"):
    """A file of one block, whose header says this whatever the block holds."""
    metadata = {"avro.schema": json.dumps(schema).encode(), "avro.codec": codec.encode()}
    header = b"Obj\1" + encoded({"type": "map", "values": "bytes"}, metadata) + b"s" * 16
    return file("a.avro", header + encoded("long", count) + encoded("bytes", data) + b"s" * 16)


def written(schema, rows, **options):
    with open("a.avro", "wb") as out:
        fastavro.writer(out, schema, rows, **options)
    return "a.avro"


@pytest.mark.parametrize("codec", ["null", "deflate", "snappy", "bzip2", "xz"])
def test_spans_hold_each_row_once(codec):
    rows = ({"v": n} for n in range(600))
    path = written(record("r", v=["null", "long"]), rows, codec=codec, sync_interval=100)
    assert scanned(path, "v", split_bytes=500).rows == [(n,) for n in range(600)]


def test_a_block_may_not_expand_without_limit(monkeypatch):
    data = encoded("string", "a" * 5000)
    packed = {"zstandard": pa.compress(data, "zstd", True), "deflate": zlib.compress(data)[2:-4]}
    for codec, block in packed.items():
        assert read(container("string", 1, block, codec)).count == 1
    monkeypatch.setattr(avro_blocks, "MAX_BLOCK", 4000)
    for codec, block in packed.items():
        assert "a.avro: a block is over" in error(container("string", 1, block, codec))
    assert "its codec is 'lzo'" in error(container("string", 1, data, "lzo"))


NOON = dt.datetime(2026, 3, 1, 12)
LOGICAL = [
    ("int", "date", NOON.date(), pa.date32()),
    ("int", "time-millis", NOON.time(), pa.time32("ms")),
    ("long", "time-micros", NOON.time(), pa.time64("us")),
    ("long", "timestamp-millis", NOON.replace(tzinfo=dt.UTC), pa.timestamp("s", "UTC")),
    ("long", "local-timestamp-micros", NOON, pa.timestamp("ms")),
    ("bytes", "decimal", decimal.Decimal("-12.50"), pa.decimal128(6, 2)),
    ("string", "uuid", uuid.UUID(int=5), pa.binary(16)),
    ("string", "date", "a logical type that does not fit is ignored", pa.string()),
    ("long", "unheard-of", 5, pa.int64()),
]


@pytest.mark.parametrize("base,logical,value,of", LOGICAL)
def test_a_logical_type_gives_the_sketch_that_parquet_does(base, logical, value, of):
    declared = {"type": base, "logicalType": logical, "precision": 77, "scale": 2}
    path = written(record("r", v=["null", declared]), [{"v": value}, {"v": None}])
    pq.write_table(pa.table({"v": pa.array([getattr(value, "bytes", value)], of)}), "a.parquet")
    assert read(path).sketch == read("a.parquet").sketch


def test_durations_and_decimals_of_any_scale_are_text():
    term = {"type": "fixed", "name": "t", "size": 12, "logicalType": "duration"}
    schema = record("r", term=term, big={"type": "bytes", "logicalType": "big-decimal"})
    big = encoded("bytes", encoded("bytes", (1250).to_bytes(2)) + encoded("int", 3))
    path = container(schema, 1, struct.pack("<III", 1, 30, 1500) + big)
    assert scanned(path, "term", "big").rows == [("P1M30DT1.5S", "1.25")]


def test_a_value_that_does_not_fit_spoils_only_its_own_row_and_column():
    raw = record("r", n="long", id="string", text="bytes", total="bytes", day="int")
    sound = {"n": 1, "id": str(uuid.UUID(int=1)), "text": b"a", "total": b"\1", "day": 0}
    unsound = {"n": 2, "id": "", "text": b"\xff", "total": b"\x7f" * 32, "day": 2**31 - 1}
    schema = record(
        "r",
        n="long",
        id={"type": "string", "logicalType": "uuid"},
        text="string",
        total={"type": "bytes", "logicalType": "decimal", "precision": 77, "scale": 38},
        day={"type": "int", "logicalType": "date"},
    )
    path = container(schema, 2, encoded(raw, sound, unsound))
    assert (read(path, column="n").count, read(path, column="day").count) == (2, 2)
    for name in ("id", "text", "total"):
        assert "a.avro, row 2: " in error(path, column=name)
        assert read(path, column=name, skip_bad_rows=True).count == 1


def test_names_are_resolved_in_their_namespaces():
    first = record("a.Place", city="string", kind={"type": "enum", "name": "K", "symbols": ["X"]})
    second = record("Place", host="long", kind="a.K", next=["null", "Place"]) | {"namespace": "b"}
    schema = record("a.Row", home=first, client=second, work="Place", tags={"type": "map"})
    schema["fields"][-1]["type"]["values"] = "b.Place"
    client = {"host": 1, "kind": "X", "next": {"host": 2, "kind": "X", "next": None}}
    places = {name: {"city": name, "kind": "X"} for name in ("home", "work")}
    path = written(schema, [places | {"client": client, "tags": {"k": client}}])
    assert scanned(path, "work.city", "client.host", "client.kind").rows == [("work", 1, "X")]
    assert "cannot be counted" in error(path, column="client.next")


def test_unions():
    day = {"type": "int", "logicalType": "date"}
    events = [record("View", user="string", page="int"), record("Buy", user="string", page="long")]
    schema = record("r", n=["int", "null", "long"], ref=[day, "long", "string"], event=events)
    rows = [
        {"n": 1, "ref": dt.date(1970, 1, 2), "event": ("View", {"user": "a", "page": 1})},
        {"n": 2**40, "ref": 2**40, "event": ("Buy", {"user": "b", "page": 1})},
        {"n": None, "ref": "1970-01-02", "event": ("Buy", {"user": "a", "page": 2})},
    ]
    path = written(schema, rows)
    assert read(path, column="n").count == 2
    assert read(path, column="event.user", by="event.page").counts == {(1,): 2, (2,): 1}
    assert "--type ref=text" in error(path, column="n", by="ref")
    assert set(read(path, column="n", by="ref", type="ref=text").counts) == {
        ("1970-01-02",),
        (str(2**40),),
    }
    assert "name a field inside it" in error(path, column="event")


def test_a_schema_may_not_expand_without_limit():
    schema = record("t0", a="int", b="int")
    for depth in range(1, 40):
        schema = record(f"t{depth}", a=schema, b=f"t{depth - 1}")
    assert "a.avro: its schema has over 131,072 fields" in error(container(schema, 0, b""))


@pytest.mark.parametrize("codec", ["null", "deflate", "snappy"])
def test_damage_gives_our_own_error(codec):
    rows = [{"v": str(n), "w": [n]} for n in range(40)]
    schema = record("r", v=["null", "string"], w={"type": "array", "items": "int"})
    sound = Path(written(schema, rows, codec=codec, sync_interval=60)).read_bytes()
    assert "a.avro" in error(file("a.avro", sound + sound), column="v")
    assert "a.avro" in error(file("a.avro", sound[:-9]), column="v")
    rng = random.Random(0)
    for _ in range(100):
        data = bytearray(sound)
        data[rng.randrange(len(data))] = rng.randrange(256)
        try:
            scanned(file("a.avro", bytes(data)), "v", split_bytes=200)
        except F0Error:
            continue
        except ValueError as misnamed:  # the damage was to the column's name
            assert "'v' is not in list" in str(misnamed)
