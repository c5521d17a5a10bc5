"""What a store does, and how any of Beam's file systems does it."""

import shutil
import uuid
from collections.abc import Iterator
from typing import IO, Any, ClassVar, NamedTuple

from f0beam.sketches.errors import F0Error


class Entry(NamedTuple):
    """An object. Its `version` changes when its content does."""

    path: str
    size: int
    version: str = ""


class Store:
    """It is made from Beam's `PipelineOptions`. Each method is one try, and may raise anything."""

    conditional: ClassVar = False  # whether it has `replace`

    def __init__(self, options: Any, scheme: str) -> None:
        raise NotImplementedError

    def entries(self, prefix: str) -> Iterator[Entry]:
        """Every object whose path starts so, in any order."""
        raise NotImplementedError

    def read(self, entry: Entry, start: int, size: int) -> bytes:
        """Where it can, it fails with the status 412 if the object has another version now."""
        raise NotImplementedError

    def upload(self, source: IO[bytes], path: str) -> None:
        """The object appears, or replaces another, whole or not at all."""
        raise NotImplementedError

    def replace(self, source: IO[bytes], path: str, version: str) -> str:
        """As `upload`, if the object still has this version, or for "" if there is none. Returns
        the new version. Otherwise it fails with the status 404, 409 or 412."""
        raise NotImplementedError

    def delete(self, path: str) -> None:
        raise NotImplementedError

    def remove_folder(self, path: str) -> None:
        for entry in list(self.entries(f"{path}/")):
            self.delete(entry.path)


def draft_of(path: str) -> str:
    """A hidden name beside it."""
    return f"{path.rpartition('/')[0]}/.f0-{uuid.uuid4().hex}.tmp"


class BeamStore(Store):
    """A file system that another package has added to Beam."""

    def __init__(self, options: Any, scheme: str) -> None:
        from apache_beam.io.filesystem import FileSystem

        found = [each for each in FileSystem.get_all_subclasses() if each.scheme() == scheme]
        if not found:
            raise F0Error(f"Beam has no file system for {scheme}://")
        self._beam = found[0](options)

    def entries(self, prefix: str) -> Iterator[Entry]:
        """A file system with folders lists one level, and shows a folder as if it were a file."""
        if prefix.count("/") == 2 and not self._beam.has_dirs():  # a whole bucket
            prefix += "/"
        # Beam's patterns have no escape, but a question mark matches the character too.
        pattern = "".join("?" if letter in "*[]" else letter for letter in prefix)
        (result,) = self._beam.match([f"{pattern}**"])
        for found in result.metadata_list:
            if not found.path.startswith(prefix):
                continue
            yield Entry(found.path, found.size_in_bytes, str(found.last_updated_in_seconds))
            if self._beam.has_dirs() and not found.size_in_bytes:
                yield from self.entries(f"{found.path}/")

    def read(self, entry: Entry, start: int, size: int) -> bytes:
        with self._beam.open(entry.path, compression_type="uncompressed") as stream:
            raw = getattr(stream, "raw", stream)  # beneath Beam's buffer, which reads far ahead
            raw.seek(start)
            return bytes(raw.read(size))

    def upload(self, source: IO[bytes], path: str) -> None:
        """A stream that is closed early would still become an object, so a draft is renamed."""
        draft = draft_of(path)
        with self._beam.create(draft, compression_type="uncompressed") as stream:
            shutil.copyfileobj(source, stream)
        self._beam.rename([draft], [path])

    def delete(self, path: str) -> None:
        self._beam.delete([path])
