"""Azure's Blob Storage and Data Lake Storage, at azfs://ACCOUNT/CONTAINER/BLOB."""

import contextlib
import os
from collections.abc import Iterator
from typing import IO, Any

from apache_beam.io.azure.blobstorageio import BlobStorageIO
from apache_beam.options.pipeline_options import AzureOptions
from azure.core import MatchConditions
from azure.core.exceptions import ResourceNotFoundError
from azure.storage.blob import ContainerClient

from f0beam.pipelines.sources.stores.base import Entry, Store
from f0beam.sketches.errors import F0Error

_VARIABLE = "AZURE_STORAGE_CONNECTION_STRING"
_ONCE: dict[str, Any] = {"retry_total": 0}  # the tries are left to the caller


def _unchanged(version: str) -> dict[str, Any]:
    return {"etag": f'"{version}"', "match_condition": MatchConditions.IfNotModified}


class Azure(Store):
    """As in Beam, the options name the account; the one in a path is not used."""

    conditional = True

    def __init__(self, options: Any, scheme: str) -> None:
        given = options.view_as(AzureOptions)
        connection = given.azure_connection_string or os.environ.get(_VARIABLE)
        if not connection and not given.blob_service_endpoint:
            raise F0Error(f"azfs:// needs --blob_service_endpoint, or {_VARIABLE}")
        try:
            self._client = BlobStorageIO(pipeline_options=options).client
        except ValueError as error:
            raise F0Error(f"Azure's options are not valid: {error}") from None

    def _place(self, path: str) -> tuple[ContainerClient, str]:
        _, container, name = [*path.removeprefix("azfs://").split("/", 2), "", ""][:3]
        if not container:
            raise F0Error(f"{path} names no container: write azfs://ACCOUNT/CONTAINER/PATH")
        return self._client.get_container_client(container), name

    def entries(self, prefix: str) -> Iterator[Entry]:
        """Data Lake Storage lists each folder as an empty blob, which it marks."""
        container, name = self._place(prefix)
        root = "/".join(prefix.split("/")[:4])
        for blob in container.list_blobs(name or None, include=["metadata"], **_ONCE):
            marks = {key.lower(): value.lower() for key, value in (blob.metadata or {}).items()}
            if marks.get("hdi_isfolder") != "true":
                yield Entry(f"{root}/{blob.name}", blob.size, (blob.etag or "").strip('"'))

    def read(self, entry: Entry, start: int, size: int) -> bytes:
        container, name = self._place(entry.path)
        same = _unchanged(entry.version) if entry.version else {}
        blob = container.download_blob(name, start, size, decompress=False, **same, **_ONCE)
        return bytes(blob.readall())

    def upload(self, source: IO[bytes], path: str) -> None:
        container, name = self._place(path)
        container.upload_blob(name, source, overwrite=True, **_ONCE)

    def replace(self, source: IO[bytes], path: str, version: str) -> str:
        container, name = self._place(path)
        same = _unchanged(version) if version else {}
        blob = container.get_blob_client(name)
        answer = blob.upload_blob(source, overwrite=bool(version), **same, **_ONCE)
        return str(answer["etag"]).strip('"')

    def delete(self, path: str) -> None:
        container, name = self._place(path)
        with contextlib.suppress(ResourceNotFoundError):
            container.delete_blob(name, **_ONCE)

    def remove_folder(self, path: str) -> None:
        super().remove_folder(path)
        self.delete(path)  # in Data Lake Storage, the folder is a blob itself
