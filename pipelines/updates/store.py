"""The file that `--incremental` and `--follow` keep up to date.

An update replaces the store only if it is still the version that was read. Otherwise the caller
merges the newer one in and tries again, which is safe since a merge counts nothing twice.
"""

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File, StorageError
from f0beam.pipelines.formats.tables import parquet
from f0beam.pipelines.io import atomic, sketch_file
from f0beam.pipelines.io.sketch_file import Contents
from f0beam.pipelines.io.source import Source
from f0beam.pipelines.reading.request import Request
from f0beam.pipelines.sources import retries
from f0beam.pipelines.sources.listing import Listing
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.pipelines.sources.trees import LocalTree
from f0beam.pipelines.updates.ledger import LEDGER, Ledger
from f0beam.sketches import F0Error
from f0beam.sketches.limits import Expansion
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.table import SketchTable
from f0beam.transforms.accumulator import Accumulator


@dataclass(frozen=True)
class Stored:
    ledger: Ledger
    tables: list[SketchTable]  # none, until a row is counted


class Store:
    """`folder` is a temporary one. `expansion` limits what the sketches may decode to."""

    def __init__(self, path: str, storage: Storage, folder: str, expansion: Expansion) -> None:
        if atomic.is_stream(path):
            raise F0Error(f"{path} is a pipe or a device, so it cannot be kept up to date")
        if is_remote(path) and not storage.store(path).conditional:
            raise F0Error(
                f"{path} cannot be kept up to date, since two updates at once could lose rows "
                "there: --save on a disk, or in S3, Google Cloud Storage or Azure"
            )
        self.path = path
        self._storage, self._folder, self._expansion = storage, folder, expansion
        self._version = ""  # that was last read or written, or "" for no file

    def _current(self) -> tuple[File | None, str]:
        """And its version. A disk's clock may be coarse, so there the size is a part of that."""
        if is_remote(self.path):
            found = [file for file in self._storage.files(self.path) if file.path == self.path]
            return (found[0], found[0].version) if found else (None, "")
        if not os.path.exists(self.path):
            return None, ""
        file = LocalTree("", self._storage).file(self.path)
        return file, f"{file.version}-{file.size}"

    def newer(self) -> Stored | None:
        """What it holds, if that is not the version that was last read or written here."""
        file, version = self._current()
        if file is None or not file.size or version == self._version:  # mktemp makes one empty
            self._version = version
            return None
        # The ledger and the sketches must be of one version, so both are read from a copy.
        with tempfile.NamedTemporaryFile(dir=self._folder) as copy:
            with file.reading(), file.open(sequential=True) as stream:
                shutil.copyfileobj(stream, copy)
            copy.flush()
            stored = self._read(File(file.name, copy.name, copy.tell(), version))
        self._version = version
        return stored

    def _read(self, file: File) -> Stored:
        notes: dict[bytes, bytes] = {}
        if file.start(4) == parquet.MAGIC:
            with file.reading():
                notes = parquet.footer(file).metadata or {}
        if LEDGER not in notes:
            raise BadInput.of(
                file.name,
                "it was not saved with --incremental or --follow, so it tells neither its flags "
                "nor its files: --save another file, which `f0 merge` can join with this one",
            )
        ledger = Ledger.from_json(notes[LEDGER], file.name)
        return Stored(ledger, self._tables(file) if ledger.surveyed else [])

    def _tables(self, file: File) -> list[SketchTable]:
        request = replace(Request.of(sketches=True), expansion=self._expansion)
        source = replace(Source.of([file.name], request), chosen=Listing([file], (), []))
        accumulator = Accumulator([])
        for split in source.splits():
            for item in split.read():
                if isinstance(item, KeyedBatch):
                    accumulator.add(None, item)
        return accumulator.settled(None)

    def replace(self, ledger: Ledger, contents: Contents) -> bool:
        """False if another update has come first."""
        contents = replace(contents, notes={LEDGER: ledger.to_json()})
        version = self._upload(contents) if is_remote(self.path) else self._write(contents)
        self._version = version or self._version
        return version is not None

    def _upload(self, contents: Contents) -> str | None:
        with tempfile.TemporaryFile(dir=self._folder) as spool:
            sketch_file.write(spool, contents)
            for pause in (*retries.PAUSES, None):
                version = self._storage.replace(spool, self.path, self._version)
                if version is not None or self._current()[1] != self._version:
                    return version
                if pause is not None:  # another upload may be under way
                    time.sleep(pause)
        raise StorageError(f"{self.path} could not be written: the store refuses to replace it")

    def _write(self, contents: Contents) -> str | None:
        with _locked(os.path.realpath(self.path)):
            if self._current()[1] != self._version:
                return None
            sketch_file.save(self.path, self._storage, contents)
            return self._current()[1]


@contextlib.contextmanager
def _locked(path: str) -> Iterator[None]:
    """Waits for a hidden file beside it. The system frees the lock of a process that is killed."""
    import fcntl  # which only Unix has

    folder, name = os.path.split(path)
    lock = f"{folder}/.{name}.lock"
    while True:
        with open(lock, "ab") as stream:
            fcntl.flock(stream, fcntl.LOCK_EX)
            if not os.fstat(stream.fileno()).st_nlink:  # its last holder has removed it
                continue
            try:
                yield
            finally:
                os.remove(lock)
            return
