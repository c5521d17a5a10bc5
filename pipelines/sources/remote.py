"""Files on Beam's file systems: exact ranges of bytes, with passing faults tried again."""

import functools
import importlib.util
import io
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any, TypeVar

import pyarrow as pa

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File, StorageError
from f0beam.sketches.errors import F0Error

T = TypeVar("T")
_EXTRAS = {
    "s3": ("aws", "boto3"),
    "gs": ("gcp", "google.cloud.storage"),
    "azfs": ("azure", "azure.storage.blob"),
}
_PREFIXES = (
    "s3_",
    "aws_",
    "azure_",
    "blob_",
    "hdfs_",
    "gcs_",
    "project",
    "impersonate_service_account",
    "no_auth",
)
_PAUSES = (0.1, 0.3, 1.0, 3.0, 8.0)  # seconds before each further try
_MOST_AHEAD = 8 << 20


def is_remote(path: str) -> bool:
    return "://" in path


@dataclass(frozen=True)
class Storage:
    """A pipeline's options for its file systems. They travel with each file, since not every runner
    hands them to its workers."""

    options: tuple[tuple[str, Any], ...] = ()

    @staticmethod
    def of(options: Any) -> "Storage":
        given = options.get_all_options(drop_default=True).items()
        return Storage(
            tuple(
                (n, v)
                for n, v in given
                if n.startswith(_PREFIXES) and not isinstance(v, list | dict)
            )
        )

    def file(self, path: str, size: int) -> File:
        return (
            RemoteFile(path, path, size, storage=self)
            if is_remote(path)
            else File(path, path, size)
        )

    def system(self, path: str) -> "_System":
        return _system(self, path.partition("://")[0])


@functools.lru_cache(maxsize=8)
def _system(storage: Storage, scheme: str) -> "_System":
    extra, module = _EXTRAS.get(scheme, ("", "io"))
    try:
        found = importlib.util.find_spec(module)
    except ImportError:
        found = None
    if found is None:
        raise F0Error(f"{scheme}:// needs {module}: install f0beam with its extra, [{extra}]")
    return (_S3 if scheme == "s3" else _System)(storage, scheme)


def _status(error: BaseException) -> int | None:
    response = getattr(error, "response", None)
    code = (
        response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        if isinstance(response, dict)
        else None
    )
    code = code or getattr(error, "code", None) or getattr(error, "status_code", None)
    inner = getattr(error, "exception_details", None)
    if (
        isinstance(inner, dict)
        and inner
        and isinstance(cause := next(iter(inner.values())), Exception)
    ):
        return _status(cause)
    return (
        int(code)
        if isinstance(code, int)
        else 404
        if isinstance(error, FileNotFoundError)
        else None
    )


def retried(path: str, doing: str, step: Callable[[], T]) -> T:
    """A refusal that will not change is the user's to mend; anything else is asked again."""
    for pause in (*_PAUSES, None):
        try:
            return step()
        except (F0Error, MemoryError):
            raise
        except Exception as error:  # noqa: BLE001  (each client library has errors of its own)
            status, reason = (
                _status(error),
                str(error).strip().partition("\n")[0] or type(error).__name__,
            )
            if status == 412:
                raise StorageError(f"{path} changed while it was read") from None
            lasting = type(error).__name__ in (
                "NoCredentialsError",
                "ParamValidationError",
                "DefaultCredentialsError",
            )
            if lasting or (
                status is not None
                and 300 <= status < 500
                and status not in (408, 429)
                and "Timeout" not in reason
            ):
                raise BadInput(f"{path} cannot be {doing}: {reason}", path) from None
            if pause is None:
                raise StorageError(
                    f"{path} could not be {doing}, in {len(_PAUSES) + 1} tries: {reason}"
                ) from None
            time.sleep(pause)
    raise AssertionError


class _System:
    """Any of Beam's file systems."""

    def __init__(self, storage: Storage, scheme: str) -> None:
        from apache_beam.io.filesystems import FileSystems
        from apache_beam.options.pipeline_options import PipelineOptions

        self._storage, self.options = storage, PipelineOptions([], **dict(storage.options))
        try:
            self._beam = type(FileSystems.get_filesystem(f"{scheme}://_/_"))(self.options)
        except ValueError:
            raise F0Error(f"Beam has no file system for {scheme}://") from None

    def _listed(self, prefix: str) -> Iterator[tuple[str, int, str]]:
        (found,) = self._beam.match([_escaped(prefix) + "**"])
        return (
            (m.path, m.size_in_bytes, str(m.last_updated_in_seconds)) for m in found.metadata_list
        )

    def files(self, prefix: str) -> list["RemoteFile"]:
        """Every one whose path starts so, in order."""
        found = retried(prefix, "listed", lambda: sorted(self._listed(prefix)))
        return [
            RemoteFile(p, p, size, version, storage=self._storage)
            for p, size, version in found
            if p[-1] != "/"
        ]

    def read(self, file: File, start: int, size: int) -> bytes:
        with self._beam.open(file.path, compression_type="uncompressed") as stream:
            raw = getattr(stream, "raw", stream)  # beneath Beam's buffer, which reads far ahead
            raw.seek(start)
            return bytes(raw.read(size))

    def upload(self, source: IO[bytes], path: str) -> None:
        """A stream that is closed early would still become an object, so a draft is renamed."""
        source.seek(0)
        draft = f"{path.rpartition('/')[0]}/.f0-{uuid.uuid4().hex}.tmp"
        with self._beam.create(draft, compression_type="uncompressed") as stream:
            shutil.copyfileobj(source, stream)
        self._beam.rename([draft], [path])

    def delete(self, paths: list[str]) -> None:
        if paths:
            self._beam.delete(paths)


def _escaped(prefix: str) -> str:
    """Beam's patterns have no escape, but a question mark matches the character too."""
    return "".join("?" if c in "*[]" else c for c in prefix)


class _S3(_System):
    """Beam's own client, asked directly: its reader fetches from each seek to the object's end."""

    def __init__(self, storage: Storage, scheme: str) -> None:
        from apache_beam.io.aws.clients.s3.boto3_client import Client

        super().__init__(storage, scheme)
        self._client = Client(self.options).client

    @staticmethod
    def _place(path: str) -> dict[str, str]:
        bucket, _, key = path.removeprefix("s3://").partition("/")
        return {"Bucket": bucket, "Key": key}

    def _listed(self, prefix: str) -> Iterator[tuple[str, int, str]]:
        bucket, key = self._place(prefix).values()
        for page in self._client.get_paginator("list_objects_v2").paginate(
            Bucket=bucket, Prefix=key
        ):
            for each in page.get("Contents", ()):
                yield f"s3://{bucket}/{each['Key']}", each["Size"], each.get("ETag", "")

    def read(self, file: File, start: int, size: int) -> bytes:
        same = {"IfMatch": file.version} if file.version.startswith('"') else {}
        found = self._client.get_object(
            **self._place(file.path), Range=f"bytes={start}-{start + size - 1}", **same
        )
        return bytes(found["Body"].read())

    def upload(self, source: IO[bytes], path: str) -> None:
        """An object appears only once its last part is in."""
        source.seek(0)
        self._client.upload_fileobj(_Unclosed(source), *self._place(path).values())

    def delete(self, paths: list[str]) -> None:
        for path in paths:
            self._client.delete_object(**self._place(path))


class _Unclosed:
    """boto3 closes what it uploads, which a second try would need."""

    def __init__(self, source: IO[bytes]) -> None:
        self.read, self.seek, self.tell = source.read, source.seek, source.tell

    def close(self) -> None:
        pass


@dataclass(frozen=True)
class RemoteFile(File):
    storage: Storage = Storage()

    def open(self, sequential: bool = False) -> pa.NativeFile:
        return pa.PythonFile(_Ranges(self, sequential), "r")

    def fetch(self, start: int, size: int) -> bytes:
        def step() -> bytes:
            data = self.storage.system(self.path).read(self, start, size)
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
