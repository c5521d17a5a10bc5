"""Iceberg tables: those that pyiceberg writes, and those with deletes, which it cannot write."""

import contextlib
import datetime as dt
import decimal
import gzip
import json
import shutil
import sys
import uuid
from pathlib import Path

import lakes
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from lakes import Equality, Part
from reads import error, read

from f0beam.pipelines.sources import lakes as package
from f0beam.pipelines.sources.lakes import iceberg_metadata

pytestmark = pytest.mark.usefixtures("folder")
SCHEMA = pa.schema({"user": pa.int64(), "city": pa.string(), "shop": pa.string()})
FIRST = Path("t/metadata/v1.metadata.json")


def users(*values, **more):
    return Part(pa.table({"user": pa.array(values, pa.int32())}), **more)


@contextlib.contextmanager
def edited():
    metadata = json.loads(FIRST.read_text())
    yield metadata
    FIRST.write_text(json.dumps(metadata))


@pytest.mark.parametrize("format", ["parquet", "orc", "avro"])
@pytest.mark.parametrize("version", [2, 3])
def test_rows_deleted_by_position(format, version):
    parts = [
        users(*range(50), partition={"shop": "a"}, deleted=(0, 7, 49)),
        users(1, 2, partition={"shop": None}),
    ]
    lakes.write_iceberg("t", SCHEMA, parts, ["shop"], format, version, group_rows=6)
    for split_bytes in (100, 1 << 20):
        found = read("t", column="user", by=["shop", "city"], split_bytes=split_bytes)
        assert (found.counts, found.warnings) == ({("a", None): 47, (None, None): 2}, "")
    assert read("t", column="shop", where="shop=a").count == 1
    assert "there is no column 'stale'" in error("t", column="stale")


@pytest.mark.parametrize("format", ["parquet", "orc", "avro"])
def test_rows_deleted_by_value_are_those_of_earlier_commits_in_the_same_partition(format):
    rows = pa.table({"user": [1, 1, 2, 2, 3], "city": ["x", None, "x", None, "y"]})
    parts = [Part(rows, {"shop": shop}) for shop in "abc"]
    equalities = [
        Equality(pa.table({"user": [1, 2], "city": [None, "x"]}), beside=1),
        Equality(pa.table({"user": [3], "shop": ["b"]}), beside=2, partition={"shop": "b"}),
        Equality(pa.table({"city": ["x"]}), beside=3, partition={"shop": "c"}),
    ]
    lakes.write_iceberg("t", SCHEMA, parts, ["shop"], format, equalities=equalities)
    left = set(read("t", column="user", by=["shop", "user", "city"]).counts)
    every = {(shop, *row.values()) for shop in "abc" for row in rows.to_pylist()}
    gone = {("a", 1, None), ("a", 2, "x"), ("b", 3, "y"), ("c", 1, "x"), ("c", 2, "x")}
    assert left == every - gone


def test_a_dropped_column_still_deletes_and_a_new_one_has_its_default():
    rows = pa.table({"user": [1, 2, 3], "city": ["x", "y", "x"]})
    lakes.write_iceberg("t", SCHEMA, [Part(rows)], version=3, equalities=[Equality(rows[1:2], 1)])
    with edited() as metadata:
        added = {"id": 9, "name": "city", "required": False, "type": "string"}
        fields = [metadata["schemas"][0]["fields"][0], added | {"initial-default": "new"}]
        metadata["schemas"].append({"type": "struct", "schema-id": 1, "fields": fields})
        metadata["current-schema-id"] = 1
    assert read("t", column="user", by="city").counts == {("new",): 2}
    assert read("t", column="user", where="city=x").count == 0


@pytest.mark.long
def test_what_pyiceberg_writes():
    pytest.importorskip("pyarrow", "18", reason="pyiceberg cannot write with an older one")
    from pyiceberg.catalog.sql import SqlCatalog
    from pyiceberg.types import LongType, StringType

    catalog = SqlCatalog("c", uri="sqlite:///:memory:", warehouse=Path("w").resolve().as_uri())
    catalog.create_namespace("db")
    day, cost = dt.date(2026, 3, 1), decimal.Decimal("1.50")
    columns = {"day": [day] * 6, "cost": [cost] * 6, "id": [uuid.UUID(int=1).bytes] * 6}
    columns |= {"n": pa.array(range(6), pa.int32()), "s": [{"a": n % 3} for n in range(6)]}
    rows = pa.table(columns)
    table = catalog.create_table("db.t", rows.schema)
    pq.write_table(rows[:2], "loose.parquet")
    table.add_files([str(Path("loose.parquet").resolve())])  # it has no field ids
    with table.update_spec() as spec:
        spec.add_identity("day").add_identity("cost")
    table.append(rows[2:])
    before = table.metadata_location
    table.delete("n = 5")
    with table.update_schema() as schema:
        schema.rename_column("s.a", "b").update_column("n", LongType())
        schema.add_column(("s", "c"), StringType())
    shutil.move("w/db/t", "moved")
    found = read("moved", column="n", by=["day", "cost", "s.b", "s.c"])
    assert found.counts == {(day, cost, b, None): n for b, n in enumerate([2, 2, 1])}
    assert "is read at its latest metadata file" in found.warnings
    found = read(f"moved/metadata/{Path(before).name}", column="n", where="s.a=2")
    assert (found.count, found.warnings) == (2, "")


def test_which_metadata_file_is_current():
    lakes.write_iceberg("t", SCHEMA, [users(1, 2)])
    sound = json.loads(FIRST.read_text())
    emptied = json.dumps(sound | {"current-snapshot-id": -1}).encode()
    Path("t/metadata/v10.gz.metadata.json").write_bytes(gzip.compress(emptied))
    shutil.copy(FIRST, "t/metadata/v9.metadata.json")
    Path("t/metadata/version-hint.text").write_text("9")  # it is written after the commit
    assert (read("t", column="user").count, read(FIRST, column="user").count) == (0, 2)
    assert "several versions" in error("t/metadata/*.json", column="user")
    with contextlib.chdir("t/metadata"):
        assert read("v1.metadata.json", column="user").count == 2
    Path("t/metadata/00001-a.metadata.json").write_text(json.dumps({"table-uuid": "other"}))
    assert "several tables" in error("t", column="user")
    shutil.copy(FIRST, "t/metadata/00010-a.metadata.json")
    assert "name the one that is current" in error("t", column="user")


@pytest.mark.parametrize(
    "change,words",
    [
        ({"format-version": 4}, "format version 4"),
        ({"encryption-keys": [{"key-id": "a"}]}, "encryption"),
        ({"current-snapshot-id": 7}, "current snapshot is not among"),
        ({"schemas": 3}, "v1.metadata.json: pyiceberg cannot read"),
    ],
)
def test_what_is_not_supported_is_named(change, words):
    lakes.write_iceberg("t", SCHEMA, [users(1)])
    with edited() as metadata:
        metadata |= change
    assert words in error("t", column="user")


@pytest.mark.parametrize("version", [2, 3])
def test_any_file_that_is_gone_or_cut_short_is_named(version):
    equality = Equality(pa.table({"user": [2]}), 1)
    lakes.write_iceberg(
        "t", SCHEMA, [users(1, 2, 3, deleted=(0,))], (), "avro", version, [equality]
    )
    for path in [path for path in Path("t").rglob("*") if path.is_file()]:
        sound = path.read_bytes()
        for size in (0, len(sound) // 2, len(sound) - 20):
            path.write_bytes(sound[:size])
            assert path.name in error(FIRST, column="user"), (path, size)
        path.unlink()
        assert path.name in error(FIRST, column="user")
        path.write_bytes(sound)


def test_metadata_may_not_expand_without_limit(monkeypatch):
    monkeypatch.setattr(iceberg_metadata, "MAX_METADATA_BYTES", 1 << 20)
    lakes.write_iceberg("t", SCHEMA, [])
    FIRST.write_bytes(gzip.compress(FIRST.read_bytes() + b" " * (1 << 20)))
    assert "1 MiB at most" in error("t", column="user")


def test_a_missing_extra_is_named(monkeypatch):
    lakes.write_iceberg("t", SCHEMA, [users(1)])
    monkeypatch.setitem(sys.modules, f"{package.__name__}.iceberg", None)
    monkeypatch.delattr(package, "iceberg", raising=False)
    assert "[iceberg]" in error("t", column="user")
