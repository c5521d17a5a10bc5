"""Delta tables, against what deltalake's own engine reads of them."""

import datetime as dt
import json
import os
import shutil
from pathlib import Path

import lakes
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from lakes import Part
from reads import error, read

pytestmark = pytest.mark.usefixtures("folder")
USERS = pa.schema({"user": pa.int64()})


def users(*values, **more):
    return Part(pa.table({"user": pa.array(values, pa.int64())}), **more)


@pytest.mark.parametrize("mapping", ["none", "name", "id"])
def test_deleted_rows_partitions_and_mapped_columns(mapping):
    schema = pa.schema({"user": pa.int64(), "shop": pa.string(), "device": pa.string()})
    parts = [
        users(*range(50), partition={"shop": "a"}, deleted=(0, 7, 49)),
        users(*range(50), partition={"shop": "b/c"}, deleted=tuple(range(1, 50))),
        users(1, 2, partition={"shop": None}),
    ]
    lakes.write_delta("t", schema, parts, ["shop"], mapping, group_rows=6)
    expected = {("a", None): 47, ("b/c", None): 1, (None, None): 2}
    for split_bytes in (100, 1 << 20):
        found = read("t", column="user", by=["shop", "device"], split_bytes=split_bytes)
        assert (found.counts, found.warnings) == (expected, "")
    assert read("t", column="user", where=["user>=7", "user<9", "shop=a"]).count == 1
    assert "there is no column 'col1'" in error("t", column="col1")


def test_the_vectors_that_the_tests_write_are_those_that_deltalake_reads():
    lakes.write_delta("t", USERS, [users(1, 2, 3, deleted=(1,)), users(4, 5, deleted=(0,))])
    lakes.commit("t", lakes.protocol("deletionVectors", "columnMapping"))
    assert sorted(pa.table(DeltaTable("t").scan())["user"].to_pylist()) == [1, 3, 5]


def test_a_widened_column_is_compared_in_its_new_type_also_by_statistics():
    old = pa.table({"rate": pa.array([0.1, 0.1], pa.float32()), "n": pa.array([1, 2], pa.int32())})
    new = pa.table({"rate": [0.1, 0.5], "n": [2.0, 2.5]})
    lakes.write_delta("t", new.schema, [Part(old), Part(new, deleted=(0,))])
    assert read("t", column="n").count == 3
    assert read("t", column="n", where="rate>0.1").count == 3  # a float's 0.1 is above a double's
    lakes.write_delta("u", pa.schema({"user": pa.date32()}), [users(1)])
    assert "part.parquet: it holds 'user' as int64, and its table as date32" in error("u")


def test_what_deltalake_writes_after_deletes_checkpoints_and_new_columns():
    at = dt.datetime(2026, 3, 1, tzinfo=dt.UTC)
    rows = [{"n": n, "at": at + dt.timedelta(n % 2), "s": {"a": n % 5}} for n in range(40)]
    write_deltalake("t", pa.Table.from_pylist(rows), partition_by="at")
    DeltaTable("t").delete("n < 10")
    DeltaTable("t").create_checkpoint()
    more = pa.Table.from_pylist([{"n": 99, "at": at, "s": {"a": 7, "b": "x"}, "new": 1}])
    write_deltalake("t", more, mode="append", schema_mode="merge")
    os.remove(f"t/_delta_log/{0:020}.json")
    assert read("t", column="n", by="at").counts == {(at,): 16, (at + dt.timedelta(1),): 15}
    assert read("t", column="s.a", by="s.b").counts == {(None,): 5, ("x",): 1}
    assert (read("t", column="s").count, read("t", column="new").count) == (1, 1)
    DeltaTable("t").delete()
    assert read("t", column="n").count == 0


def test_a_checkpoint_with_sidecars():
    lakes.write_delta("t", USERS, [users(1, 2, 3, deleted=(1,))])
    first, second = (Path(f"t/_delta_log/{version:020}.json") for version in (0, 1))
    add = json.loads(second.read_text())["add"]
    text, number = pa.string(), pa.int64()
    vector = {"storageType": text, "pathOrInlineDv": text, "offset": pa.int32()}
    vector |= {"sizeInBytes": pa.int32(), "cardinality": number}
    fields = {"path": text, "partitionValues": pa.map_(text, text), "size": number}
    fields |= {"modificationTime": number, "dataChange": pa.bool_(), "stats": text}
    of = pa.struct(fields | {"deletionVector": pa.struct(vector)})
    Path("t/_delta_log/_sidecars").mkdir()
    sidecar = Path("t/_delta_log/_sidecars/a.parquet")
    pq.write_table(pa.table({"add": pa.array([add | {"partitionValues": []}], of)}), sidecar)
    actions = [
        {"checkpointMetadata": {"version": 1}},
        lakes.protocol("deletionVectors", "columnMapping", "v2Checkpoint"),
        json.loads(first.read_text().splitlines()[1]),
        {"sidecar": {"path": "a.parquet", "sizeInBytes": sidecar.stat().st_size}},
    ]
    actions[-1]["sidecar"]["modificationTime"] = 0
    name = f"t/_delta_log/{1:020}.checkpoint.{'80a083e8-7026-4e79-81be-64bd76c43a11'}.json"
    Path(name).write_text("\n".join(map(json.dumps, actions)))
    first.unlink()
    assert read("t").count == 2


def test_a_clone_deletes_other_rows_of_the_same_file():
    lakes.write_delta("a", USERS, [users(1, 2, 3, deleted=(0, 1))])
    lakes.write_delta("b", USERS, [users(1, 2, 3, deleted=(1, 2))])
    log = Path(f"b/_delta_log/{1:020}.json")
    log.write_text(log.read_text().replace('"in%20', f'"{Path("a").resolve().as_uri()}/in%20'))
    shutil.rmtree("b/in 0%")
    assert (read("b").count, read(["a", "b"]).count) == (1, 2)


@pytest.mark.parametrize("feature", ["futureThing", "catalogOwned-preview"])
def test_a_feature_that_is_not_supported_is_named(feature):
    lakes.write_delta("t", USERS, [users(1)])
    lakes.commit("t", lakes.protocol("columnMapping", feature))
    assert feature in error("t") and "f0-delta" not in error("t")


@pytest.mark.parametrize("gone", ["in 0%/*", "ab/*", "_delta_log/*1.json", "_delta_log/*0.json"])
def test_a_file_that_is_gone_is_an_error(gone):
    lakes.write_delta("t", USERS, [users(1, 2, deleted=(0,)), users(3)])
    (path,) = Path("t").glob(gone)
    path.unlink()
    assert error("t").startswith("t: this Delta table ")
    assert "_delta_log" in gone or str(path) in error("t")


def test_a_damaged_vector_or_an_emptied_file_is_an_error():
    lakes.write_delta("t", USERS, [users(1, 2, 3, deleted=(0,))])
    (vector,) = Path("t/ab").iterdir()
    sound = vector.read_bytes()
    vector.write_bytes(sound[:-6] + b"\2" + sound[-5:])
    assert "Delta table" in error("t")
    vector.write_bytes(sound)
    Path("t/in 0%/part.parquet").write_bytes(b"")
    assert "it is empty" in error("t")


def test_the_files_of_a_table_are_not_read_without_its_log():
    write_deltalake("t", pa.table({"n": [1, 2], "k": ["a", "b"]}), partition_by="k")
    assert "whose log says which rows count" in error("t/*/*.parquet", column="n")
    assert "whose log says which rows count" in read("t/k=a", column="n").warnings


def test_a_bad_row_keeps_its_number_and_a_deleted_one_is_not_bad():
    rows = pa.table({"v": ["1", "gone", "2", "junk"]})
    lakes.write_delta("t", rows.schema, [Part(rows, deleted=(0, 1))], mapping="name")
    assert "part.parquet, row 4: 'junk' in 'v'" in error("t", type="integer")


def test_stored_sketches_in_a_table(f0):
    f0.file("a.csv", "k,v\n" + "".join(f"{n % 3},{n}\n" for n in range(12)))
    f0.rows("count", "a.csv", "--column", "v", "--by", "k", "--save", "s.parquet")
    rows = pq.read_table("s.parquet").replace_schema_metadata()
    schema = rows.schema.append(pa.field("day", pa.string()))
    lakes.write_delta("t", schema, [Part(rows, {"day": "x"}, deleted=(1,))], ["day"], "name")
    assert f0.by_key("merge", "t") == {("x", "0"): 4, ("x", "2"): 4}


def test_times_that_one_writer_stored_as_int96_and_another_with_a_zone(monkeypatch):
    at = dt.datetime(2026, 3, 1, 23, 30, tzinfo=dt.UTC)
    parts = [Part(pa.table({"user": [user], "at": [at]})) for user in (1, 2)]
    write, old = pq.write_table, iter([True, False])

    def as_either(rows, path, **options):
        write(rows, path, use_deprecated_int96_timestamps=next(old), store_schema=False, **options)

    monkeypatch.setattr(pq, "write_table", as_either)
    lakes.write_delta("t", parts[0].rows.schema, parts)
    assert read("t", column="at").count == 1
    assert read("t", column="user", where="at=2026-03-02", timezone="Europe/Berlin").count == 2
    # A key of int96 has no zone, as in the sketches that are stored already.
    assert "--type at=timestamp" in error("t", column="user", by="at")
    assert read("t", column="user", by="at", type="at=timestamp").counts == {(at,): 2}
