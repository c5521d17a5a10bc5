"""One expression over nested values gives one answer, whatever the format."""

import json

import fastavro
import pyarrow as pa
import pyarrow.orc as orc
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from pyiceberg.catalog.sql import SqlCatalog
from reads import error, file, read

pytestmark = pytest.mark.usefixtures("folder")
VALUE = pa.struct({"text": pa.string(), "number": pa.int64()})
SCHEMA = pa.schema(
    {
        "id": pa.int64(),
        "params": pa.list_(pa.struct({"key": pa.string(), "value": VALUE})),
        "device": pa.struct({"os": pa.string(), "labels": pa.map_(pa.string(), pa.string())}),
        "scores": pa.map_(pa.string(), pa.int64()),
        "tags": pa.list_(pa.string()),
    }
)
ROWS = [
    {
        "id": 1,
        "params": [{"key": "page", "value": {"text": "/"}}],
        "device": {"os": "a", "labels": {"x": "p"}},
        "scores": {"math": 3},
        "tags": [],
    },
    {
        "id": 2,
        "params": [{"key": "page", "value": {"text": "/"}}, {"key": "n", "value": {"number": 7}}],
        "device": {"os": "b", "labels": {}},
        "scores": {"art": 1, "math": 4},
        "tags": ["t"],
    },
    {"id": 3, "params": None, "device": None, "scores": None, "tags": None},
]
TABLE = pa.Table.from_pylist(ROWS, SCHEMA)
EXPECTED = {
    "[p.value.number FOR p IN params IF p.key = 'n'][1]": [None, 7, None],
    "coalesce(len(params), 0)": [1, 2, 0],  # pyiceberg writes a null list of structs as empty
    "device.os.upper()": ["A", "B", None],
    "device.labels.x": ["p", None, None],
    "scores.math + 1": [4, 5, None],
    "tags IS NULL": [False, False, True],
}


def avro_type(of, name):
    if pa.types.is_struct(of):
        fields = [{"name": f.name, "type": avro_type(f.type, name + f.name)} for f in of]
        return ["null", {"type": "record", "name": name, "fields": fields}]
    if pa.types.is_map(of):
        return ["null", {"type": "map", "values": avro_type(of.item_type, name)}]
    if pa.types.is_list(of):
        return ["null", {"type": "array", "items": avro_type(of.value_type, name)}]
    return ["null", "string" if of == pa.string() else "long"]


def write(format, folder):
    path = f"a.{format}"
    if format == "parquet":
        pq.write_table(TABLE, path)
    elif format == "orc":
        orc.write_table(TABLE, path)
    elif format == "arrow":
        with pa.ipc.new_file(path, SCHEMA) as writer:
            writer.write_table(TABLE)
    elif format == "avro":
        with open(path, "wb") as stream:
            fastavro.writer(stream, avro_type(pa.struct(SCHEMA), "row")[1], ROWS)
    elif format == "jsonl":
        file(path, "".join(json.dumps(row) + "\n" for row in ROWS))
    elif format == "json":
        file(path, json.dumps(ROWS, indent=1))
    elif format == "delta":
        write_deltalake(path, TABLE)
    else:
        catalog = SqlCatalog("c", uri="sqlite:///:memory:", warehouse=f"file://{folder}")
        catalog.create_namespace("n")
        table = catalog.create_table("n.t", SCHEMA)
        table.append(TABLE)
        return table.metadata_location.removeprefix("file://")
    return path


def values(path, sql):
    found = read(path, column="id", by=["id", "x"], define={"x": sql})
    return [value for _, value in sorted(found.counts)]


@pytest.mark.parametrize(
    "format", ["parquet", "orc", "arrow", "avro", "jsonl", "json", "delta", "iceberg"]
)
def test_every_format(format, tmp_path):
    if format == "iceberg" and int(pa.__version__.split(".")[0]) < 18:
        pytest.skip("pyiceberg writes only with pyarrow 18 or later")
    path = write(format, tmp_path)
    assert {sql: values(path, sql) for sql in EXPECTED} == EXPECTED
    assert values(path, "json_extract_string(to_json(params), '$[0].key')")[:2] == ["page"] * 2
    assert "no column 'device.so'" in error(path, column="id", filter="device.so = 'a'")


def test_an_object_of_json_is_its_text():
    file("a.jsonl", '{"id": 1, "p": {"a": "é"}}\n{"id": 2, "p": {"b": {"c": 1}}}\n{"id": 3}\n')
    assert values("a.jsonl", "p->>'a'") == ["é", None, None]
    assert values("a.jsonl", "p") == ['{"a":"é"}', '{"b":{"c":1}}', None]
    assert "cannot be counted" in error("a.jsonl", column="p", filter="p IS NOT NULL")


def test_a_list_of_objects_has_the_fields_of_the_whole_file():
    rows = [{"id": 1, "l": [{"n": 1, "m": 1, "pad": "x" * 500}]}] * 4000
    rows.append({"id": 2, "l": [{"n": 0.5, "m": "one", "late": True}]})
    file("a.jsonl", "".join(json.dumps(row) + "\n" for row in rows))
    assert values("a.jsonl", "l[1].late") == [None, True]
    assert values("a.jsonl", "l[1].n") == [1.0, 0.5]
    assert values("a.jsonl", "l[1].m") == ["1", "one"]


def test_a_list_of_objects_that_one_file_has_only_empty():
    file("t/a.jsonl", '{"id": 1, "l": []}\n')
    file("t/b.jsonl", '{"id": 2, "l": [{"n": 1}]}\n')
    assert values("t", "len([p.n FOR p IN l IF p.n > 0])") == [0, 1]


def test_what_a_scan_cannot_read_is_refused_and_never_null():
    record = {"type": "record", "name": "inner", "fields": [{"name": "n", "type": "long"}]}
    fields = [{"name": "id", "type": "long"}, {"name": "either", "type": ["string", record]}]
    with open("a.avro", "wb") as stream:
        schema = {"type": "record", "name": "row", "fields": fields}
        fastavro.writer(stream, schema, [{"id": 1, "either": "x"}])
    assert "an expression cannot read" in error("a.avro", column="id", filter="either IS NULL")
