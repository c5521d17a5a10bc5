"""Google Cloud Storage."""

import contextlib
import os
from collections.abc import Iterator
from typing import IO, Any

import google.cloud.storage  # noqa: F401  (Beam's module can be imported without it)
from apache_beam.io.gcp.gcsio import create_storage_client
from google.api_core.exceptions import NotFound, PreconditionFailed

from f0beam.pipelines.sources.stores.base import Entry, Store

_CHUNK = 16 << 20  # of an upload


class Gcs(Store):
    """Every call leaves the tries to its caller."""

    conditional = True

    def __init__(self, options: Any, scheme: str) -> None:
        """Beam's own file system looks for credentials even with `--no_auth`, for half a minute."""
        anonymous = (
            options.get_all_options().get("no_auth") or "STORAGE_EMULATOR_HOST" in os.environ
        )
        self._client = create_storage_client(options, use_credentials=not anonymous)

    def _blob(self, path: str, generation: str = "") -> Any:
        bucket, _, name = path.removeprefix("gs://").partition("/")
        return self._client.bucket(bucket).blob(name, generation=int(generation or 0) or None)

    def entries(self, prefix: str) -> Iterator[Entry]:
        bucket, _, name = prefix.removeprefix("gs://").partition("/")
        for blob in self._client.list_blobs(bucket, prefix=name, retry=None):
            yield Entry(f"gs://{bucket}/{blob.name}", blob.size or 0, str(blob.generation or ""))

    def read(self, entry: Entry, start: int, size: int) -> bytes:
        """As it is stored, even if its encoding is said to be gzip."""
        blob, last = self._blob(entry.path, entry.version), start + size - 1
        try:
            data = blob.download_as_bytes(
                start=start, end=last, raw_download=True, checksum=None, retry=None
            )
        except NotFound:
            raise PreconditionFailed("the generation that was listed is gone") from None
        return bytes(data)

    def upload(self, source: IO[bytes], path: str) -> None:
        self._uploaded(source, path, None)

    def replace(self, source: IO[bytes], path: str, version: str) -> str:
        return str(self._uploaded(source, path, int(version or 0)).generation)

    def _uploaded(self, source: IO[bytes], path: str, generation: int | None) -> Any:
        size, blob = source.seek(0, os.SEEK_END), self._blob(path)
        blob.chunk_size = _CHUNK
        blob.upload_from_file(
            source, rewind=True, size=size, retry=None, if_generation_match=generation
        )
        return blob

    def delete(self, path: str) -> None:
        with contextlib.suppress(NotFound):
            self._blob(path).delete(retry=None)
