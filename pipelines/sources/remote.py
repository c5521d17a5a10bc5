"""Files in a store: listed, written whole, and read in exact ranges of bytes."""

import contextlib
import functools
import importlib
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

import pyarrow as pa

from f0beam.pipelines.formats.catalog import FORMATS
from f0beam.pipelines.formats.detect import ending_of
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.sources import credentials
from f0beam.pipelines.sources.retries import is_conflict, retried
from f0beam.pipelines.sources.stores.base import BeamStore, Entry, Store
from f0beam.sketches.errors import F0Error


class _Kind(NamedTuple):
    module: str  # in `stores`
    name: str  # of its class
    extra: str  # that installs its client


_KINDS = {
    "s3": _Kind("s3", "S3", "aws"),
    "gs": _Kind("gcs", "Gcs", "gcp"),
    "azfs": _Kind("azure", "Azure", "azure"),
    "hdfs": _Kind("hadoop", "Hadoop", "hadoop"),
}
_PREFIXES = ("s3_", "aws_", "azure_", "blob_", "hdfs_", "gcs_")
_OTHER_OPTIONS = ("project", "impersonate_service_account", "no_auth")
_PART = re.compile(r"part-.*|\d+_\d+")  # as Hadoop, Spark and Hive name their files
_ENDINGS = {ending for format in FORMATS.values() for ending in format.endings}
_MOST_AHEAD = 8 << 20


def is_remote(path: str) -> bool:
    return "://" in path


@dataclass(frozen=True)
class Storage:
    """A pipeline's options for its stores. They travel with each file, since not every runner
    hands them to its workers; but of credentials only a `ticket` does."""

    options: tuple[tuple[str, Any], ...] = ()
    ticket: str = ""

    @staticmethod
    def of(options: Any) -> "Storage":
        given = _of_stores(options.get_all_options(drop_default=True))
        secrets = {name: v for name, v in given.items() if credentials.is_secret(name, v)}
        others = tuple((name, value) for name, value in given.items() if name not in secrets)
        return Storage(others, credentials.deposit(secrets))

    def file(self, path: str, size: int) -> File:
        if is_remote(path):
            return RemoteFile(path, path, size, storage=self)
        return File(path, path, size)

    def store(self, path: str) -> Store:
        return _store(self, path.partition("://")[0])

    def files(self, prefix: str) -> list["RemoteFile"]:
        """Every one whose path starts so, in order."""
        entries = retried(prefix, "listed", lambda: sorted(self.store(prefix).entries(prefix)))
        folders = {folder for entry in entries for folder in _folders_above(entry.path)}
        return [
            RemoteFile(entry.path, entry.path, entry.size, entry.version, storage=self)
            for entry in entries
            if not _stands_for_folder(entry, folders)
        ]

    def upload(self, source: IO[bytes], path: str) -> None:
        def step() -> None:
            source.seek(0)
            self.store(path).upload(source, path)

        retried(path, "written", step)

    def replace(self, source: IO[bytes], path: str, version: str) -> str | None:
        """The new version; or None, if the file no longer has this one."""

        def step() -> str | None:
            source.seek(0)
            try:
                return self.store(path).replace(source, path, version)
            except Exception as error:
                if is_conflict(error):
                    return None
                raise

        return retried(path, "written", step)

    def remove_folder(self, path: str) -> None:
        """As far as it can. What is left there harms no result."""
        with contextlib.suppress(OSError, F0Error):
            retried(path, "removed", lambda: self.store(path).remove_folder(path))


def _of_stores(options: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in options.items()
        if (name.startswith(_PREFIXES) or name in _OTHER_OPTIONS)
        and not isinstance(value, list | dict | None)
    }


@functools.lru_cache(maxsize=8)
def _store(storage: Storage, scheme: str) -> Store:
    """In a worker's own process, the secret options are those that its runner gave it. Without
    any, the client looks where it usually does, such as in the environment."""
    from apache_beam.options.pipeline_options import PipelineOptions
    from apache_beam.options.value_provider import RuntimeValueProvider

    secrets = credentials.redeem(storage.ticket) if storage.ticket else {}
    if secrets is None:
        secrets = _of_stores(RuntimeValueProvider.runtime_options or {})
    options = PipelineOptions([], **(secrets | dict(storage.options)))
    if scheme not in _KINDS:
        return BeamStore(options, scheme)
    kind = _KINDS[scheme]
    try:
        module = importlib.import_module(f"{__package__}.stores.{kind.module}")
    except ImportError as error:
        advice = f"install f0beam with its extra, [{kind.extra}]"
        raise F0Error(f"{scheme}:// needs {error.name}: {advice}") from None
    store: Store = getattr(module, kind.name)(options, scheme)
    return store


def _folders_above(path: str) -> list[str]:
    return [path[: slash.start()] for slash in re.finditer("/", path)]


def _stands_for_folder(entry: Entry, folders: set[str]) -> bool:
    """Many tools leave an empty object for each folder, with the folder's own name. So an empty
    object is a file only if nothing lies below it, and it is named like one."""
    if entry.path.endswith("/"):
        return True
    if entry.size:
        return False
    name = entry.path.rpartition("/")[2]
    named_like_a_file = ("." in name and ending_of(name) in _ENDINGS) or _PART.fullmatch(name)
    return entry.path in folders or name.endswith("_$folder$") or not named_like_a_file


@dataclass(frozen=True)
class RemoteFile(File):
    storage: Storage = field(default=Storage(), repr=False)

    def open(self, sequential: bool = False) -> pa.NativeFile:
        return pa.PythonFile(_Ranges(self, sequential), "r")

    def fetch(self, start: int, size: int) -> bytes:
        def step() -> bytes:
            entry = Entry(self.path, self.size, self.version)
            data = self.storage.store(self.path).read(entry, start, size)
            if len(data) != size:
                raise EOFError(f"{len(data):,} bytes came, of {size:,}")
            return data

        return retried(self.name, "read", step) if size > 0 else b""


class _Ranges(io.RawIOBase):
    """Fetches just what is asked for; if `sequential`, more and more beyond it."""

    def __init__(self, file: RemoteFile, sequential: bool) -> None:
        self._file, self._ahead = file, 1 << 14 if sequential else 0
        self._at, self._start, self._data = 0, 0, b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._file.size)[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        end = self._file.size if size < 0 else min(self._at + size, self._file.size)
        held = (
            self._data[self._at - self._start : end - self._start]
            if self._at >= self._start
            else b""
        )
        self._at += len(held)
        if self._at >= end:
            return held
        self._start, self._data = (
            self._at,
            self._file.fetch(self._at, min(end + self._ahead, self._file.size) - self._at),
        )
        self._ahead = min(2 * self._ahead, _MOST_AHEAD)
        self._at = end
        return held + self._data[: end - self._start]
