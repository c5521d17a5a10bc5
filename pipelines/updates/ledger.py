"""The footer of a store that is kept up to date: its flags, and the files that it has counted."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.reading.stages.path_columns import FILE
from f0beam.pipelines.sources.remote import is_remote
from f0beam.pipelines.updates.settings import Settings
from f0beam.pipelines.updates.surveys import Surveyed

LEDGER = b"f0beam.ledger"
_VERSION = 1


@dataclass(frozen=True)
class Position:
    """How far a text that grows has been read. Its `head`, and the `latest_header` of a format
    that has several, tell how to read the rest."""

    bytes: int = 0
    lines: int = 0
    head: int = 0  # bytes
    latest_header: str = ""
    digest: str = ""  # of the head, and of the last bytes read
    inode: int = 0
    modified: int = 0  # in nanoseconds
    rotated: bool = False  # it has been moved aside, and is followed though no pattern names it


@dataclass(frozen=True)
class Seen:
    """The first `size` bytes of the file, in this `version`, are counted."""

    name: str
    size: int
    version: str
    position: Position | None = None

    @staticmethod
    def whole(file: File) -> "Seen":
        return Seen(file.name, file.size, version_of(file))


def place_of(file: File) -> str:
    """Two tables may share a file, and delete different rows of it."""
    return f"{file.path}\0{file.lake.table}" if file.lake else file.path


def version_of(file: File) -> str:
    """A table that is rolled back has rows again that it had deleted."""
    if file.lake is None or not (file.lake.deleted_rows or file.lake.deleted_values):
        return file.version
    deletes = repr((file.lake.deleted_rows, file.lake.deleted_values))
    return f"{file.version}-{hashlib.sha256(deletes.encode()).hexdigest()[:16]}"


@dataclass
class Ledger:
    """`files` go by their place. `surveyed` is None until a row is counted. Unless the store is
    `repeatable`, it holds rows that may be in no file any more."""

    settings: Settings
    files: dict[str, Seen] = field(default_factory=dict)
    surveyed: Surveyed | None = None
    repeatable: bool = True

    def has(self, file: File) -> bool:
        """Whether all of it is counted. Its name matters only to a call that reads `file`."""
        seen = self.files.get(place_of(file))
        if seen is None or (seen.size, seen.version) != (file.size, version_of(file)):
            return False
        return seen.name == file.name or seen.position is not None or not self._uses_names

    @property
    def _uses_names(self) -> bool:
        return self.surveyed is not None and FILE in self.surveyed.columns

    def keeps_rows(self, place: str, seen: Seen) -> bool:
        """Whether this version is known to hold all that was counted, as a grown log is."""
        before = self.files.get(place)
        if before is None or not before.size or before == seen:
            return True
        return before.position is not None and seen.position is not None

    def record(self, place: str, seen: Seen) -> None:
        self.repeatable = self.repeatable and self.keeps_rows(place, seen)
        self.files[place] = seen

    def forget(self, place: str) -> None:
        if self.files.pop(place).size:
            self.repeatable = False

    def forget_deleted(self, listed: Collection[str]) -> None:
        """So that the footer does not grow for ever. A remote file is not asked for."""
        for place in [place for place in self.files if place not in listed]:
            if not is_remote(place) and not os.path.exists(place.partition("\0")[0]):
                self.forget(place)

    def to_json(self) -> str:
        files = {place: _fields(seen) for place, seen in self.files.items()}
        surveyed = self.surveyed and dataclasses.asdict(self.surveyed)
        fields = {"settings": self.settings, "surveyed": surveyed, "repeatable": self.repeatable}
        return json.dumps({"version": _VERSION, **fields, "files": files}, separators=(",", ":"))

    @staticmethod
    def from_json(text: bytes, store: str) -> "Ledger":
        try:
            fields = json.loads(text)
            if fields["version"] > _VERSION:
                raise BadInput.of(store, "a later version of f0beam keeps it up to date")
            return Ledger(
                dict(fields["settings"]),
                {place: _seen(**own) for place, own in fields["files"].items()},
                fields["surveyed"] and Surveyed(**fields["surveyed"]),
                bool(fields["repeatable"]),
            )
        except BadInput:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise BadInput.of(store, "the list of files in its footer is damaged") from None


def _fields(seen: Seen) -> dict[str, Any]:
    fields = {"name": seen.name, "size": seen.size, "version": seen.version}
    return fields | {"position": vars(seen.position)} if seen.position else fields


def _seen(name: str, size: int, version: str, position: dict[str, Any] | None = None) -> Seen:
    return Seen(name, size, version, None if position is None else Position(**position))
