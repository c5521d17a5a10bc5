"""Iceberg tables, at their current snapshot. pyiceberg reads the metadata and the manifests.

This module imports pyiceberg, which is an extra.
"""

import contextlib
import functools
import io
import struct
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
from pyiceberg.io import FileIO, InputFile
from pyiceberg.manifest import (
    DataFile,
    DataFileContent,
    FileFormat,
    ManifestEntry,
    ManifestFile,
    read_manifest_list,
)
from pyiceberg.table.delete_file_index import DeleteFileIndex
from pyiceberg.table.metadata import TableMetadata
from pyiceberg.transforms import IdentityTransform

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.lake import Chain, DeletedRows, LakeEntry
from f0beam.pipelines.formats.tables import avro_blocks
from f0beam.pipelines.sources.lakes import iceberg_deletes, iceberg_metadata, iceberg_schema
from f0beam.pipelines.sources.lakes.places import Table, as_beam_path

# What pyiceberg's decoder of Avro raises, on a file that is damaged.
_DAMAGE = (ValueError, EOFError, LookupError, TypeError, OverflowError, struct.error, zlib.error)
_Partition = tuple[int, Any] | None  # a spec's number and its values; None is the whole table


def data_files(table: Table, metadata_file: str) -> list[File]:
    metadata = iceberg_metadata.read(table, metadata_file)
    if metadata.current_snapshot_id is None:
        return []
    snapshot = metadata.current_snapshot()
    if snapshot is None:
        raise BadInput.of(metadata_file, "its current snapshot is not among its snapshots")
    at_home = iceberg_metadata.lies_in(metadata_file, table)
    files = _Files(table, metadata.location if at_home else None)
    entries = list(_entries(files, snapshot.manifest_list))
    planner = _Planner(files, metadata, entries)
    return [planner.file(e) for e in entries if e.data_file.content == DataFileContent.DATA]


class _Input(InputFile):
    def __init__(self, file: File) -> None:
        super().__init__(file.name)
        self._file = file

    def __len__(self) -> int:
        return self._file.size

    def exists(self) -> bool:
        return True

    def open(self, seekable: bool = True) -> Any:
        return io.BytesIO(self._file.start(self._file.size))


class _Files(FileIO):
    """pyiceberg reads through this, and so through the file system that the data comes through.

    Every path of a table is whole. Those inside the `location` that it was written at are taken to
    lie inside the folder where it is now, so that a copy of a table is read as itself.
    """

    def __init__(self, table: Table, location: str | None) -> None:
        super().__init__()
        self.table = table
        self._location = location and as_beam_path(location).rstrip("/") + "/"

    def file(self, uri: str) -> File:
        path = as_beam_path(uri)
        if self._location and path.startswith(self._location):
            path = f"{self.table.root}/{path.removeprefix(self._location)}"
        return self.table.file(path)

    def new_input(self, location: str) -> InputFile:
        return _Input(self.file(location))

    def new_output(self, location: str) -> Any:
        raise NotImplementedError("a table is only read")

    def delete(self, location: Any) -> None:
        raise NotImplementedError("a table is only read")


def _entries(files: _Files, manifest_list: str) -> Iterator[ManifestEntry]:
    """Of every data file and delete file that the snapshot has."""
    listed = files.file(manifest_list)
    count = avro_blocks.count_records(listed)  # pyiceberg takes a file that is cut short for whole
    with _decoding(listed):
        manifests = list(read_manifest_list(_Input(listed)))
        if len(manifests) != count:
            raise ValueError("some of its records cannot be read")

    def read(manifest: ManifestFile) -> list[ManifestEntry]:
        with _decoding(files.file(manifest.manifest_path)):
            entries = manifest.fetch_manifest_entry(files)
            expected = (manifest.added_files_count or 0) + (manifest.existing_files_count or 0)
            if len(entries) < expected:
                raise ValueError(f"it has {len(entries):,} entries, of {expected:,}")
        return entries

    with ThreadPoolExecutor(8) as pool:
        for entries in pool.map(read, manifests):
            yield from entries


@contextlib.contextmanager
def _decoding(file: File) -> Iterator[None]:
    try:
        yield
    except BadInput:
        raise
    except _DAMAGE as error:
        problem = f"it is not a manifest of Iceberg, or is damaged: {error}"
        raise BadInput.of(file.name, problem) from None


@dataclass(frozen=True)
class _Equality:
    """It deletes from the data files of lower sequence numbers."""

    sequence: int
    deletes: iceberg_deletes.EqualityDeletes


class _Planner:
    """Gives each data file its columns, and the delete files that apply to it."""

    def __init__(
        self, files: _Files, metadata: TableMetadata, entries: list[ManifestEntry]
    ) -> None:
        self._files, self._metadata, self._specs = files, metadata, metadata.specs()
        self._columns = iceberg_schema.columns_of(metadata)
        self._by_position = DeleteFileIndex()
        self._by_equality: dict[_Partition, list[_Equality]] = {}
        for entry in entries:
            listed = entry.data_file
            if listed.key_metadata is not None:
                raise files.table.fail("has the feature encryption, which f0 does not support")
            if listed.content == DataFileContent.POSITION_DELETES:
                self._by_position.add_delete_file(entry, listed.partition)
            elif listed.content == DataFileContent.EQUALITY_DELETES:
                self._add_equality(entry)

    @functools.cached_property
    def _chains(self) -> dict[int | None, Chain]:
        return iceberg_schema.chains_by_id(self._metadata)

    def _add_equality(self, entry: ManifestEntry) -> None:
        """pyiceberg plans no such deletes. One without a partition applies to every partition."""
        listed, table = entry.data_file, self._files.table
        chains = [self._chains.get(number, ()) for number in listed.equality_ids or ()]
        if not chains or not all(chains):
            raise table.fail(f"deletes by a column that it never had, in {listed.file_path}")
        file = self._whole(listed)
        deletes = iceberg_deletes.EqualityDeletes(file, _format_of(listed), tuple(chains))
        everywhere = self._specs[listed.spec_id].is_unpartitioned()
        partition = None if everywhere else (listed.spec_id, listed.partition)
        own = self._by_equality.setdefault(partition, [])
        own.append(_Equality(entry.sequence_number or 0, deletes))

    def file(self, entry: ManifestEntry) -> File:
        listed, sequence = entry.data_file, entry.sequence_number or 0
        by_position = self._by_position.for_data_file(sequence, listed, listed.partition)
        by_equality = [
            each.deletes
            for partition in (None, (listed.spec_id, listed.partition))
            for each in self._by_equality.get(partition, ())
            if each.sequence > sequence
        ]
        lake = LakeEntry(
            self._files.table.root,
            _format_of(listed),
            self._columns,
            self._partitions(listed),
            tuple(self._deleted_rows(each, listed) for each in by_position),
            tuple(by_equality),
        )
        return replace(self._whole(listed), lake=lake)

    def _whole(self, listed: DataFile) -> File:
        """Nothing inside an Avro file shows that it was cut short between two blocks."""
        file = self._files.file(listed.file_path)
        if listed.file_format == FileFormat.AVRO and file.size < listed.file_size_in_bytes:
            raise BadInput.of(file.name, "it is shorter than its table says: it is damaged")
        return file

    def _deleted_rows(self, deletes: DataFile, data: DataFile) -> DeletedRows:
        file = self._whole(deletes)
        if deletes.file_format == FileFormat.PUFFIN:
            return iceberg_deletes.DeletionVector(file, data.file_path)
        return iceberg_deletes.PositionDeletes(file, _format_of(deletes), data.file_path)

    def _partitions(self, listed: DataFile) -> dict[str, pa.Array]:
        """The columns that the file is partitioned by as they are, and not by a transform."""
        by_id = {column.id: column for column in self._columns}
        found = {}
        for place, field in enumerate(self._specs[listed.spec_id].fields):
            if isinstance(field.transform, IdentityTransform) and field.source_id in by_id:
                column = by_id[field.source_id]
                found[column.name] = iceberg_schema.array_of(listed.partition[place], column.type)
        return found


def _format_of(listed: DataFile) -> str:
    return str(listed.file_format.value).lower()
