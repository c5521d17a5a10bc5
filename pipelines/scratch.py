"""A folder that the workers and the job share: the only way back that every runner has."""

import json
import uuid
from dataclasses import dataclass
from typing import IO, Any

import pyarrow as pa
from apache_beam.io.filesystems import FileSystems


@dataclass(frozen=True)
class Scratch:
    """Entries are named by what made them, so a step that a runner repeats writes the same one."""

    path: str

    def child(self) -> "Scratch":
        return Scratch(FileSystems.join(self.path, f"f0-{uuid.uuid4().hex}"))

    def create(self, kind: str, name: object) -> IO[bytes]:
        path = FileSystems.join(self.path, kind, str(name))
        try:
            return FileSystems.create(path, compression_type="uncompressed")
        except FileExistsError:  # another worker made the folder just then
            return FileSystems.create(path, compression_type="uncompressed")

    def open(self, kind: str, name: object) -> IO[bytes]:
        return FileSystems.open(
            FileSystems.join(self.path, kind, str(name)), compression_type="uncompressed"
        )

    def sizes(self, kind: str) -> dict[str, int]:
        """The bytes of each entry of this kind, by name."""
        (found,) = FileSystems.match([FileSystems.join(self.path, kind, "*")])
        return dict(
            sorted((FileSystems.split(m.path)[1], m.size_in_bytes) for m in found.metadata_list)
        )

    def put(self, kind: str, name: object, value: Any) -> None:
        with self.create(kind, name) as stream:
            stream.write(json.dumps(value).encode())

    def get(self, kind: str, name: object) -> Any:
        with self.open(kind, name) as stream:
            return json.loads(stream.read())

    def put_table(self, kind: str, name: object, table: pa.Table) -> None:
        with self.create(kind, name) as stream, pa.ipc.new_stream(stream, table.schema) as writer:
            writer.write_table(table)

    def get_table(self, kind: str, name: object) -> pa.Table:
        with self.open(kind, name) as stream:
            return pa.ipc.open_stream(stream.read()).read_all()

    def remove(self) -> None:
        if FileSystems.exists(self.path) or "://" in self.path:
            FileSystems.delete([self.path.rstrip("/") + "/"])
