"""Writes Delta and Iceberg tables from their specifications, with what their Python libraries
cannot write: deleted rows, renamed columns, and files of older schemas."""

import base64
import datetime as dt
import itertools
import json
import struct
import uuid
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

import fastavro
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
from pyroaring import BitMap64

LOCATION = "file:/moved/away/table"  # where an Iceberg table says that it was written
_Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
_INSTANT = pa.timestamp("us", "UTC")
_TYPES = {  # in Delta, Iceberg and Avro
    pa.string(): ("string", "string", "string"),
    pa.binary(): ("binary", "binary", "bytes"),
    pa.int32(): ("integer", "int", "int"),
    pa.int64(): ("long", "long", "long"),
    pa.float32(): ("float", "float", "float"),
    pa.float64(): ("double", "double", "double"),
    pa.bool_(): ("boolean", "boolean", "boolean"),
    pa.date32(): ("date", "date", {"type": "int", "logicalType": "date"}),
    _INSTANT: ("timestamp", "timestamptz", {"type": "long", "logicalType": "timestamp-micros"}),
}


@dataclass
class Part:
    """A data file. It may lack columns of the table, or have them in narrower types."""

    rows: pa.Table
    partition: dict = field(default_factory=dict)
    deleted: tuple = ()  # the numbers of its rows


@dataclass
class Equality:
    """Iceberg's deletes by value, committed together with the part of this number."""

    rows: pa.Table
    beside: int
    partition: dict | None = None


def write_avro(table, path, **options):
    def avro(of):
        if pa.types.is_list(of):
            return {"type": "array", "items": avro(of.value_type)}
        return _TYPES[of][2]

    fields = [{"name": f.name, "type": ["null", avro(f.type)]} for f in table.schema]
    for own, column in zip(fields, table.schema, strict=True):
        if column.metadata:
            own["field-id"] = int(column.metadata[b"PARQUET:field_id"])
    with open(path, "wb") as file:
        schema = {"type": "record", "name": "row", "fields": fields}
        fastavro.writer(file, schema, table.to_pylist(), **options)


def _write(table, path, format, group_rows=1000):
    path.parent.mkdir(parents=True, exist_ok=True)
    if format == "parquet":
        pq.write_table(table, path, row_group_size=group_rows)
    elif format == "orc":
        pa.orc.write_table(table, path)
    else:
        write_avro(table, path, sync_interval=8 * group_rows)
    return path.stat().st_size


def _renamed(table, schema, prefix, key="PARQUET:field_id"):
    """Each column under another name, with the number of its place in the schema."""
    numbers = [schema.names.index(name) + 1 for name in table.column_names]
    fields = [
        pa.field(f"{prefix}{number}", own.type, metadata={key: str(number)})
        for number, own in zip(numbers, table.schema, strict=True)
    ]
    return pa.table(table.columns, pa.schema(fields))


def _bitmap(rows):
    """As both formats frame it: its length, a magic number, itself, and a checksum."""
    data = struct.pack("<I", 1681511377) + BitMap64(rows).serialize()
    return struct.pack(">I", len(data)) + data + struct.pack(">I", zlib.crc32(data))


def _z85(data):
    digits = base64.a85encode(data, pad=True).replace(b"z", b"!!!!!")
    return "".join(_Z85[digit - 33] for digit in digits)


def commit(folder, *actions):
    """The next version of a Delta table."""
    log = Path(folder, "_delta_log")
    log.mkdir(parents=True, exist_ok=True)
    lines = "".join(json.dumps(action) + "\n" for action in actions)
    (log / f"{len(list(log.glob('*.json'))):020}.json").write_text(lines)


def protocol(*features):
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    return {"protocol": versions | {"readerFeatures": features, "writerFeatures": features}}


def _delta_type(of):
    if pa.types.is_list(of):
        return {"type": "array", "elementType": _delta_type(of.value_type), "containsNull": True}
    return _TYPES[of][0]


def _delta_text(value):
    if isinstance(value, dt.datetime):
        return f"{value.astimezone(dt.UTC):%Y-%m-%d %H:%M:%S}"
    return json.dumps(value) if isinstance(value, bool) else value if value is None else str(value)


def write_delta(folder, schema, parts, partition_by=(), mapping="none", group_rows=1000):
    """Every data file has the same base name. The second's deletion vector is in the log."""
    physical = {n: n if mapping == "none" else f"col{k}" for k, n in enumerate(schema.names, 1)}
    fields = []
    for number, column in enumerate(schema, 1):
        mapped = {"id": number, "physicalName": physical[column.name]}
        metadata = {f"delta.columnMapping.{k}": v for k, v in mapped.items() if mapping != "none"}
        declared = {"name": column.name, "type": _delta_type(column.type), "nullable": True}
        fields.append(declared | {"metadata": metadata})
    described = {
        "id": str(uuid.UUID(int=1)),
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": list(partition_by),
        "configuration": {"delta.columnMapping.mode": mapping},
    }
    features = protocol("deletionVectors", "columnMapping", "typeWidening")
    commit(folder, features, {"metaData": described})
    for number, part in enumerate(parts):
        name, rows = f"in {number}%/part.parquet", part.rows
        if mapping != "none":
            rows = _renamed(rows, schema, "col" if mapping == "name" else "other")
        add = {
            "path": quote(name),
            "partitionValues": {physical[n]: _delta_text(part.partition[n]) for n in partition_by},
            "size": _write(rows, Path(folder, name), "parquet", group_rows),
            "modificationTime": 0,
            "dataChange": True,
            "stats": json.dumps({"numRecords": len(rows)}),
        }
        if part.deleted:
            add["deletionVector"] = _delta_vector(folder, number, part.deleted)
        commit(folder, {"add": add})


def _delta_vector(folder, number, rows):
    framed, name = _bitmap(rows), uuid.UUID(int=3**70 + number)
    sizes = {"sizeInBytes": len(framed) - 8, "cardinality": len(rows)}
    if number == 1:
        return {"storageType": "i", "pathOrInlineDv": _z85(framed[4:-4])} | sizes
    Path(folder, "ab").mkdir(exist_ok=True)
    Path(folder, f"ab/deletion_vector_{name}.bin").write_bytes(b"\1" + framed)
    return {"storageType": "u", "pathOrInlineDv": "ab" + _z85(name.bytes), "offset": 1} | sizes


def _record(name, fields):
    """Of Avro, from each field's (number, type)."""
    listed = [{"name": n, "field-id": number, "type": of} for n, (number, of) in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


_MANIFEST_LIST = _record(
    "manifest_file",
    {
        "manifest_path": (500, "string"),
        "manifest_length": (501, "long"),
        "partition_spec_id": (502, "int"),
        "content": (517, "int"),
        "sequence_number": (515, "long"),
        "min_sequence_number": (516, "long"),
        "added_snapshot_id": (503, "long"),
        "added_files_count": (504, "int"),
        "existing_files_count": (505, "int"),
        "deleted_files_count": (506, "int"),
        "added_rows_count": (512, "long"),
        "existing_rows_count": (513, "long"),
        "deleted_rows_count": (514, "long"),
    },
)


class _Iceberg:
    """Gives each file a manifest of its own. Spec 0 has no partitions, and spec 1 has."""

    def __init__(self, folder, schema, partition_by, format):
        self.folder, self.schema, self.format = Path(folder), schema, format
        self.partition_by, self.manifests = partition_by, []
        (self.folder / "metadata").mkdir(parents=True)
        (self.folder / "data").mkdir()

    def stored(self, rows):
        key = "iceberg.id" if self.format == "orc" else "PARQUET:field_id"
        return _renamed(rows, self.schema, "old", key)

    def add(self, name, format, content, sequence, partition, **more):
        values = {
            f"p{n}": (1000 + n, ["null", _TYPES[self.schema.field(column).type][2]])
            for n, column in enumerate(partition or ())
        }
        numbers = {"type": "array", "items": "int", "element-id": 136}
        fields = {
            "content": (134, "int"),
            "file_path": (100, "string"),
            "file_format": (101, "string"),
            "partition": (102, _record("partition", values)),
            "record_count": (103, "long"),
            "file_size_in_bytes": (104, "long"),
            "equality_ids": (135, ["null", numbers]),
        }
        listed = {
            "content": content,
            "file_path": f"{LOCATION}/{name}",
            "file_format": format.upper(),
            "partition": dict(zip(values, (partition or {}).values(), strict=True)),
            "record_count": 1,
            "file_size_in_bytes": (self.folder / name).stat().st_size,
        }
        entry = _record("entry", {"status": (0, "int"), "data_file": (2, _record("file", fields))})
        manifest = f"metadata/m{len(self.manifests)}.avro"
        with open(self.folder / manifest, "wb") as file:
            fastavro.writer(file, entry, [{"status": 1, "data_file": listed | more}])
        own = {
            "manifest_path": f"{LOCATION}/{manifest}",
            "manifest_length": (self.folder / manifest).stat().st_size,
            "partition_spec_id": int(bool(partition)),
            "content": int(content > 0),
            "sequence_number": sequence,
            "min_sequence_number": sequence,
            "existing_files_count": 0,
        }
        self.manifests.append({each["name"]: 1 for each in _MANIFEST_LIST["fields"]} | own)

    def add_positions(self, name, sequence, part):
        paths = [f"{LOCATION}/{name}"] * len(part.deleted) + [f"{LOCATION}/data/other"]
        rows = pa.table({"file_path": paths, "pos": [*part.deleted, 0]})
        _write(rows, self.folder / f"{name}.deletes", self.format)
        self.add(f"{name}.deletes", self.format, 1, sequence, part.partition)

    def add_vector(self, name, sequence, part):
        framed = _bitmap(part.deleted)
        blob = {"type": "deletion-vector-v1", "fields": [], "offset": 4, "length": len(framed)}
        blob |= {"snapshot-id": -1, "sequence-number": -1}
        blob["properties"] = {"referenced-data-file": f"{LOCATION}/{name}"}
        footer = json.dumps({"blobs": [blob]}).encode()
        end = b"PFA1" + footer + struct.pack("<II", len(footer), 0) + b"PFA1"
        (self.folder / f"{name}.puffin").write_bytes(b"PFA1" + framed + end)
        self.add(f"{name}.puffin", "puffin", 1, sequence, part.partition)

    def metadata(self, version):
        with open(self.folder / "metadata/list.avro", "wb") as file:
            fastavro.writer(file, _MANIFEST_LIST, self.manifests)
        inner, fields = itertools.count(100), []
        for number, column in enumerate(self.schema, 1):
            if pa.types.is_list(column.type):
                of = {"type": "list", "element-id": next(inner), "element-required": False}
                of["element"] = _TYPES[column.type.value_type][1]
            else:
                of = _TYPES[column.type][1]
            fields.append({"id": number, "name": column.name, "required": False, "type": of})
        spec = [
            {"source-id": self.schema.names.index(column) + 1, "field-id": 1000 + n}
            | {"name": f"p{n}", "transform": "identity"}
            for n, column in enumerate(self.partition_by)
        ]
        snapshot = {"snapshot-id": 1, "sequence-number": 1000, "timestamp-ms": 0}
        return {
            "format-version": version,
            "table-uuid": str(uuid.UUID(int=1)),
            "location": LOCATION,
            "last-updated-ms": 0,
            "last-column-id": 200,
            "schemas": [{"type": "struct", "schema-id": 0, "fields": fields}],
            "current-schema-id": 0,
            "partition-specs": [{"spec-id": 0, "fields": []}, {"spec-id": 1, "fields": spec}],
            "default-spec-id": 1,
            "current-snapshot-id": 1,
            "snapshots": [snapshot | {"manifest-list": f"{LOCATION}/metadata/list.avro"}],
        }


def write_iceberg(
    folder,
    schema,
    parts,
    partition_by=(),
    format="parquet",
    version=2,
    equalities=(),
    group_rows=1000,
):
    """Every column has been renamed since its files were written. Version 3 deletes by vectors."""
    table = _Iceberg(folder, schema, partition_by, format)
    for number, part in enumerate(parts):
        name = f"data/stale={number}/part.{format}"
        _write(table.stored(part.rows), table.folder / name, format, group_rows)
        table.add(name, format, 0, number + 1, part.partition)
        if part.deleted:
            (table.add_vector if version == 3 else table.add_positions)(name, number + 1, part)
    for number, each in enumerate(equalities):
        name = f"data/equality{number}.{format}"
        _write(table.stored(each.rows), table.folder / name, format)
        ids = [schema.names.index(column) + 1 for column in each.rows.column_names]
        table.add(name, format, 2, each.beside + 1, each.partition, equality_ids=ids)
    (table.folder / "metadata/v1.metadata.json").write_text(json.dumps(table.metadata(version)))


def write_spark_log(folder, *batches):
    """Each batch is the names of its files."""
    log = Path(folder, "_spark_metadata")
    log.mkdir(parents=True)
    for number, names in enumerate(batches):
        entries = ({"path": f"hdfs://old/out/{quote(name)}", "action": "add"} for name in names)
        (log / str(number)).write_text("\n".join(["v1", *map(json.dumps, entries)]))
