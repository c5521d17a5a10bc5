"""A temporary folder that several machines share, here or remote."""

import collections
import os
import shutil
import uuid
from dataclasses import dataclass

import pyarrow as pa

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.io import atomic
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.sketches.errors import F0Error

_CLOSED: collections.deque[str] = collections.deque(maxlen=1024)  # of the latest jobs


@dataclass(frozen=True)
class Folder:
    """An entry appears whole or not at all."""

    path: str
    storage: Storage

    @staticmethod
    def inside(parent: str, storage: Storage, prefix: str = "f0-") -> "Folder":
        parent = parent.rstrip("/") if is_remote(parent) else os.path.abspath(parent)
        return Folder(f"{parent}/{prefix}{uuid.uuid4().hex}", storage)

    def put(self, name: str, data: bytes | pa.Buffer) -> File:
        self._check_open()
        path = f"{self.path}/{name}"
        try:
            if not is_remote(path):
                os.makedirs(self.path, exist_ok=True)
            with atomic.writing(path, self.storage, durable=False) as stream:
                stream.write(data)
        except OSError:
            self._check_open()  # it may have been closed meanwhile
            raise
        return self.storage.file(path, len(data))

    def _check_open(self) -> None:
        if self.path in _CLOSED:
            raise F0Error("the job has ended") from None

    def entries(self) -> dict[str, File]:
        if is_remote(self.path):
            files: list[File] = list(self.storage.files(self.path + "/"))
        else:
            found = list(os.scandir(self.path)) if os.path.isdir(self.path) else []
            files = [File(e.path, e.path, e.stat().st_size) for e in found if e.name[0] != "."]
        named = {file.path.removeprefix(f"{self.path}/"): file for file in files}
        return {name: named[name] for name in sorted(named) if name[0] != "."}

    def close(self) -> None:
        """Remove it for good: workers of this process that outlive their job cannot put it back."""
        _CLOSED.append(self.path)
        self.remove()

    def remove(self) -> None:
        if is_remote(self.path):
            self.storage.remove_folder(self.path)
        else:
            shutil.rmtree(self.path, ignore_errors=True)


def packed(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


def unpacked(data: bytes | pa.Buffer) -> pa.Table:
    return pa.ipc.open_stream(data).read_all()
