"""HDFS, through WebHDFS. It has real folders, which Beam lists as if they were empty files."""

import contextlib
from collections.abc import Iterator
from typing import IO, Any
from urllib.parse import quote

import hdfs
import requests
from apache_beam.options.pipeline_options import HadoopFileSystemOptions

from f0beam.pipelines.sources.stores.base import Entry, Store, draft_of
from f0beam.sketches.errors import F0Error

_TIMEOUT = 60  # seconds without an answer
_CHUNK = 1 << 20
_LASTING = {"FileNotFoundException": 404, "AccessControlException": 403, "SecurityException": 401}


class _Refusal(OSError):
    """`code` is the status of HTTP that the library leaves out of its own error."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


@contextlib.contextmanager
def _with_status() -> Iterator[None]:
    try:
        yield
    except hdfs.HdfsError as error:
        if error.exception in _LASTING:
            raise _Refusal(str(error), _LASTING[error.exception]) from None
        raise


class Hadoop(Store):
    def __init__(self, options: Any, scheme: str) -> None:
        given = options.view_as(HadoopFileSystemOptions)
        if not (given.hdfs_host and given.hdfs_port and given.hdfs_user):
            raise F0Error("hdfs:// needs --hdfs_host, --hdfs_port and --hdfs_user")
        self._url, self._user = f"http://{given.hdfs_host}:{given.hdfs_port}", given.hdfs_user
        self._full_urls = given.hdfs_full_urls
        self._client = hdfs.InsecureClient(self._url, self._user, timeout=_TIMEOUT)

    def _split(self, url: str) -> tuple[str, str]:
        """What comes before the path in HDFS, and that path."""
        rest = url.removeprefix("hdfs://")
        start = (
            "hdfs://" + rest.partition("/")[0] if self._full_urls or rest[:1] == "/" else "hdfs:/"
        )
        return start, url.removeprefix(start) or "/"

    def entries(self, prefix: str) -> Iterator[Entry]:
        start, path = self._split(prefix)
        folder, _, name = path.rpartition("/")
        with _with_status():
            if self._is_folder(folder or "/"):
                yield from self._inside(start, folder, name)

    def _is_folder(self, path: str) -> bool:
        """Not by the library's `strict=False`, which takes any failure for a missing path."""
        try:
            return bool(self._client.status(path)["type"] == "DIRECTORY")
        except hdfs.HdfsError as error:
            if error.exception == "FileNotFoundException":
                return False
            raise

    def _inside(self, start: str, folder: str, begins: str = "") -> Iterator[Entry]:
        for name, status in self._client.list(folder or "/", status=True):
            if not name.startswith(begins):
                continue
            if status["type"] == "DIRECTORY":
                yield from self._inside(start, f"{folder}/{name}")
            else:
                path = f"{start}{folder}/{name}"
                yield Entry(path, status["length"], str(status["modificationTime"]))

    def read(self, entry: Entry, start: int, size: int) -> bytes:
        with _with_status(), self._client.read(self._split(entry.path)[1], start, size) as stream:
            return bytes(stream.read())

    def upload(self, source: IO[bytes], path: str) -> None:
        """A file shows while it is written, so a draft is renamed over the old one. The library has
        no call for that."""
        target = self._split(path)[1]
        draft = draft_of(target)
        rename = {"op": "RENAME", "destination": target, "renameoptions": "OVERWRITE"}
        try:
            with _with_status():
                self._client.write(draft, iter(lambda: source.read(_CHUNK), b""))
            url = f"{self._url}/webhdfs/v1{quote(draft)}"
            answer = requests.put(url, params=rename | {"user.name": self._user}, timeout=_TIMEOUT)
            if not answer.ok:
                raise _Refusal(answer.text[:200], answer.status_code)
        except (OSError, hdfs.HdfsError):
            with contextlib.suppress(OSError, hdfs.HdfsError):
                self._client.delete(draft)
            raise

    def remove_folder(self, path: str) -> None:
        with _with_status():
            self._client.delete(self._split(path)[1], recursive=True)
