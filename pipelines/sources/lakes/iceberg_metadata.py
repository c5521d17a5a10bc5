"""Which metadata file of an Iceberg table is the current one, and what it holds."""

import gzip
import io
import json
import posixpath
import re
import zlib
from typing import Any

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.sources.lakes.places import Table

NAME = r"[^/]*\.metadata\.json(?:\.gz)?"
MAX_METADATA_BYTES = 1 << 28
_VERSION = re.compile(r"v?(\d+)[.-]")
_HINT = "version-hint.text"
_LATEST_FORMAT = 3


def lies_in(metadata_file: str, table: Table) -> bool:
    """Whether it is in the usual place, so that the table's folder is known from it."""
    folders = posixpath.dirname(metadata_file), f"{table.root}/metadata"
    return len({posixpath.abspath(table.tree.path(folder)) for folder in folders}) == 1


def current(table: Table, warnings: list[str]) -> str:
    """The one of the highest version. Where versions are named v1, v2, …, a file's being there
    commits it. Otherwise a catalog does, which a folder cannot show."""
    folder = f"{table.root}/metadata"
    names = table.tree.walk(folder)
    files = [name for name in names if re.fullmatch(NAME, name)]
    if _HINT in names and (hinted := _hinted(table, files)):
        return f"{folder}/{hinted}"
    versions: dict[int, list[str]] = {}
    for name in files:
        found = _VERSION.match(name)
        versions.setdefault(int(found[1]) if found else -1, []).append(f"{folder}/{name}")
    latest = versions[max(versions)]
    if len(latest) > 1:
        raise table.fail(f"has both {latest[0]} and {latest[1]}: name the one that is current")
    _check_one_table(table, versions)
    if not posixpath.basename(latest[0]).startswith("v"):
        warnings.append(
            f"{table.root} is read at its latest metadata file, {latest[0]}; name that file, or "
            "the one that its catalog gives, to be sure that it was committed"
        )
    return latest[0]


def _hinted(table: Table, files: list[str]) -> str | None:
    """The file that the hint names, if it has a name. A mere number may lag behind."""
    hint = table.file(f"{table.root}/metadata/{_HINT}")
    text = hint.start(1000).decode(errors="replace").strip()
    return next((name for name in (text, f"{text}.metadata.json") if name in files), None)


def _check_one_table(table: Table, versions: dict[int, list[str]]) -> None:
    """A table that was dropped may have left its files, with higher versions than the new one's."""
    twice = [version for version, names in versions.items() if len(names) > 1]
    if twice:
        tables = {_document(table, name).get("table-uuid") for name in versions[min(twice)]}
        if len(tables) > 1:
            raise table.fail("has the metadata of several tables: name the file that is current")


def read(table: Table, name: str) -> Any:
    """As pyiceberg's `TableMetadata`."""
    from pyiceberg.exceptions import ValidationError
    from pyiceberg.table.metadata import TableMetadataUtil

    document = _document(table, name)
    version = document.get("format-version")
    if isinstance(version, int) and version > _LATEST_FORMAT:
        raise table.fail(f"has format version {version}, which f0 does not support")
    if document.get("encryption-keys"):
        raise table.fail("has the feature encryption, which f0 does not support")
    try:
        return TableMetadataUtil.parse_obj(document)
    except (ValidationError, ValueError, KeyError, TypeError) as error:
        reason = " ".join(str(error).split())[:300]
        raise BadInput.of(name, f"pyiceberg cannot read this metadata: {reason}") from None


def _document(table: Table, name: str) -> dict[str, Any]:
    file = table.file(name)
    data = file.start(MAX_METADATA_BYTES + 1)
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_METADATA_BYTES + 1)
        document = json.loads(data) if len(data) <= MAX_METADATA_BYTES else None
    except (ValueError, OSError, EOFError, zlib.error, RecursionError) as error:
        raise BadInput.of(name, f"it is not Iceberg's metadata, or is damaged: {error}") from None
    if not isinstance(document, dict):
        limit = f"{MAX_METADATA_BYTES >> 20} MiB"
        raise BadInput.of(name, f"Iceberg's metadata is one JSON object, of {limit} at most")
    return document
