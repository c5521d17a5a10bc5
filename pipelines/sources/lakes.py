"""Tables that are folders: Hive's `day=…`, Delta's log, and the formats that are refused."""

import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.sources.trees import MARKERS, Tree
from f0beam.sketches.errors import F0Error

_ICEBERG = re.compile(r"(?:^|(.*)/)metadata/[^/]*\.metadata\.json(\.gz)?")
_NULL = ("__HIVE_DEFAULT_PARTITION__", "NULL")  # the second is DuckDB's
_S3_OPTIONS = {
    "endpoint_url": "AWS_ENDPOINT_URL",
    "access_key_id": "AWS_ACCESS_KEY_ID",
    "secret_access_key": "AWS_SECRET_ACCESS_KEY",
    "session_token": "AWS_SESSION_TOKEN",
    "region_name": "AWS_REGION",
}


def markers(name: str) -> Iterator[tuple[str, str]]:
    """(root, format) of a table whose log this file is part of."""
    for marker, kind in MARKERS.items():
        if f"/{marker}/" in name:
            yield name.partition(f"/{marker}/")[0], kind
    if ".metadata.json" in name and (found := _ICEBERG.fullmatch(name)):
        yield found[1] or ".", "Iceberg"


def format_at(tree: Tree, folder: str) -> str | None:
    for marker, kind in MARKERS.items():
        if tree.is_folder(posixpath.join(folder, marker)):
            return kind
    metadata = posixpath.join(folder, "metadata")
    iceberg = tree.is_folder(metadata) and any(
        ".metadata.json" in name for name in tree.walk(metadata)
    )
    return "Iceberg" if iceberg else None


def check_loose(files: Sequence[File], tree_of: Callable[[str], Tree]) -> list[str]:
    """Data files inside a table may hold rows that its log has deleted. One alone gets a
    warning."""
    roots: dict[str, list[File]] = {}
    for file in files:
        if not re.search(r"\.(csv|tsv|json|jsonl|txt|gz|log)$", file.name):
            folder = re.sub(r"(/[^/]*=[^/]*)*/[^/]*$", "", file.path).removesuffix("/data")
            roots.setdefault(folder, []).append(file)
    warnings = []
    for root, own in list(roots.items())[:100]:
        if root.rstrip(":/").count("/") >= 2 * ("://" in root) and (
            kind := format_at(tree_of(root), root or "/")
        ):
            advice = "name the table's folder" if kind == "Delta" else "export it as plain Parquet"
            problem = (
                f"{own[0].name} is part of a {kind} table, whose log says which rows count: "
                f"{advice}"
            )
            if len(own) > 1:
                raise F0Error(problem)
            warnings.append(problem)
    return warnings


def table_files(tree: Tree, root: str, kind: str) -> list[File]:
    if kind != "Delta":
        raise F0Error(
            f"{root} is an Apache {kind} table, which f0 cannot read: export it as plain Parquet"
        )
    try:
        import deltalake
    except ImportError:
        raise F0Error(f"{root} is a Delta table: install f0beam with its extra, [delta]") from None
    given = {
        name.partition("_")[2]: value
        for name, value in tree.storage.options
        if name[:3] in ("s3_", "aws")
    }
    options = {_S3_OPTIONS[name]: value for name, value in given.items() if name in _S3_OPTIONS}
    options |= (
        {"AWS_ALLOW_HTTP": "true"}
        if options.get("AWS_ENDPOINT_URL", "").startswith("http:")
        else {}
    )
    try:
        table = deltalake.DeltaTable(tree.path(root), storage_options=options or None)
        if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
            raise F0Error(f"{root} is a Delta table with column mapping, which f0 cannot read")
        actions = pa.table(table.get_add_actions(flatten=True))
        vectors = "deletionVectors" in (table.protocol().reader_features or ())
        kept = pa.table(table.deletion_vectors()).to_pylist() if vectors else []
    except deltalake.exceptions.DeltaError as error:
        raise F0Error(
            f"{root} is a Delta table that cannot be read: {str(error).partition(chr(10))[0]}"
        ) from None
    deleted = {
        unquote(row["filepath"]).rpartition("/")[2]: np.flatnonzero(
            ~np.array(row["selection_vector"], bool)
        )
        for row in kept
    }
    columns = {
        name: actions[f"partition.{name}"].combine_chunks()
        for name in table.metadata().partition_columns
        if len(actions)
    }
    files = []
    for row, path in enumerate(actions["path"].to_pylist() if len(actions) else ()):
        if "://" in path:
            raise F0Error(
                f"{root} is a Delta table whose files lie elsewhere, which f0 cannot read"
            )
        partitions = {name: column.take([row]) for name, column in columns.items()}
        file = tree.file(f"{root}/{unquote(path)}")
        files.append(
            replace(
                file, partitions=partitions, deleted=deleted.get(unquote(path).rpartition("/")[2])
            )
        )
    return sorted(files, key=lambda file: file.name)


def folder_values(name: str) -> dict[str, str | None]:
    pairs = (part.partition("=") for part in name.split("/")[:-1])
    return {
        unquote(key): None if value in _NULL else unquote(value)
        for key, sign, value in pairs
        if key and sign
    }
