"""Delta tables. deltalake replays the log and decodes the deletion vectors."""

import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.lake import LakeColumn, LakeEntry
from f0beam.pipelines.formats.tables.columnar import UNCOUNTABLE
from f0beam.pipelines.sources.lakes import delta_log
from f0beam.pipelines.sources.lakes.places import Table, as_beam_path, is_absolute

# These features concern only what data files hold, which is read here and not by deltalake.
_OF_DATA_FILES = {"typeWidening", "variantShredding"}
_FEATURES = _OF_DATA_FILES | {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}


@dataclass(frozen=True)
class _Vector:
    """A bit for each row, which is set if the row is deleted."""

    bits: bytes

    def positions(self) -> np.ndarray:
        return np.flatnonzero(np.unpackbits(np.frombuffer(self.bits, np.uint8)))


def data_files(table: Table) -> list[File]:
    """Those of the latest version."""
    try:
        import deltalake
    except ImportError:
        raise table.missing_extra() from None
    with tempfile.TemporaryDirectory(prefix="f0-delta-") as scratch:
        folder = os.path.realpath(scratch)
        delta_log.copy_log(table, folder)
        try:
            return _files_in(table, deltalake.DeltaTable(folder), folder)
        except (deltalake.exceptions.DeltaError, FileNotFoundError) as error:
            reason = str(error).strip().partition("\n")[0].replace(folder, table.root)
            raise table.fail(f"cannot be read: {reason}") from None


def _files_in(table: Table, log: Any, folder: str) -> list[File]:
    for feature in log.protocol().reader_features or ():
        if feature.removesuffix("-preview") not in _FEATURES:
            raise table.fail(f"has the feature {feature}, which f0 does not support")
    columns = _columns(log)
    actions = pa.table(log.get_add_actions())
    if not len(actions):
        return []
    vectors = _vectors(table, log, actions, folder)
    partitions = {
        name: actions["partition"].combine_chunks().field(name)
        for name in log.metadata().partition_columns
    }
    files = []
    for row, path in enumerate(actions["path"].to_pylist()):
        own = {name: values.take([row]) for name, values in partitions.items()}
        deleted = (vectors[row],) if row in vectors else ()
        entry = LakeEntry(table.root, "parquet", columns, own, deleted)
        files.append(replace(table.file(_name_of(path, table.root)), lake=entry))
    return files


def _name_of(path: str, root: str) -> str:
    """The log has URIs. They are whole where a table, such as a clone, has files of another."""
    return as_beam_path(unquote(path)) if is_absolute(path) else f"{root}/{unquote(path)}"


def _vectors(table: Table, log: Any, actions: pa.Table, folder: str) -> dict[int, _Vector]:
    """By the row of the action. Each must be found, and delete as many rows as the log says."""
    if "deletion_vector" not in actions.column_names:
        return {}
    described = {row: v for row, v in enumerate(actions["deletion_vector"].to_pylist()) if v}
    if not described:
        return {}
    delta_log.copy_vectors(table, list(described.values()), folder)
    _leave_out_features_of_data_files(log, folder)
    by_name = {}
    for batch in pa.RecordBatchReader.from_stream(log.deletion_vectors()):
        for uri, kept in zip(batch["filepath"], batch["selection_vector"], strict=True):
            deleted = ~kept.values.to_numpy(zero_copy_only=False)
            by_name[_name_of(uri.as_py(), folder)] = _Vector(np.packbits(deleted).tobytes())
    found = {}
    for row, description in described.items():
        path = actions["path"][row].as_py()
        found[row] = by_name.get(_name_of(path, folder), _Vector(b""))
        if len(found[row].positions()) != description["cardinality"]:
            raise table.fail(f"has a deletion vector that disagrees with its log, for {path}")
    return found


def _leave_out_features_of_data_files(log: Any, folder: str) -> None:
    """deltalake gives no deletion vectors of a table whose data it could not read itself. So the
    copy of the log gets one more commit, with a protocol that does not ask that of it."""
    features = log.protocol().reader_features or ()
    kept = [each for each in features if each.removesuffix("-preview") not in _OF_DATA_FILES]
    if len(kept) == len(features):
        return
    protocol = {
        "minReaderVersion": 3,
        "minWriterVersion": 7,
        "readerFeatures": kept,
        "writerFeatures": kept,
    }
    with open(f"{folder}/{delta_log.LOG}/{log.version() + 1:020}.json", "w") as commit:
        json.dump({"protocol": protocol}, commit)
    log.update_incremental()


def _columns(log: Any) -> tuple[LakeColumn, ...]:
    mode = log.metadata().configuration.get("delta.columnMapping.mode", "none")
    fields = json.loads(log.schema().to_json())["fields"]
    types = pa.schema(log.schema().to_arrow()).types
    return tuple(_column(field, of, mode) for field, of in zip(fields, types, strict=True))


def _column(field: Mapping[str, Any], of: pa.DataType, mode: str) -> LakeColumn:
    """`field` is as the log has it, and `mode` is how the table maps its columns."""
    name, declared, metadata = field["name"], field["type"], field.get("metadata", {})
    stored_as = name if mode == "none" else metadata.get("delta.columnMapping.physicalName", name)
    number = metadata.get("delta.columnMapping.id") if mode == "id" else None
    column = LakeColumn(name, of, (stored_as,), number)
    if declared == "variant":
        return replace(column, type=UNCOUNTABLE, holds="variants")
    if pa.types.is_struct(of):
        pairs = zip(declared["fields"], of, strict=True)
        inside = tuple(_column(inner, own.type, mode) for inner, own in pairs)
        return replace(column, type=pa.struct([(c.name, c.type) for c in inside]), inside=inside)
    if pa.types.is_list(of):
        element = _column({"name": name, "type": declared["elementType"]}, of.value_type, mode)
        return replace(column, type=pa.list_(element.type), inside=(element,))
    if pa.types.is_map(of):
        key = _column({"name": "key", "type": declared["keyType"]}, of.key_type, mode)
        value = _column({"name": "value", "type": declared["valueType"]}, of.item_type, mode)
        return replace(column, type=pa.map_(key.type, value.type), inside=(key, value))
    return column
