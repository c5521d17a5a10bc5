"""Amazon's S3, and the stores that speak its protocol."""

from collections.abc import Iterator
from typing import IO, Any

import boto3  # noqa: F401  (Beam's module can be imported without it)
from apache_beam.io.aws.clients.s3.boto3_client import Client

from f0beam.pipelines.sources.stores.base import Entry, Store


class S3(Store):
    conditional = True

    def __init__(self, options: Any, scheme: str) -> None:
        self._client = Client(options).client

    def entries(self, prefix: str) -> Iterator[Entry]:
        bucket, key = _place(prefix)
        pages = self._client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=key)
        for page in pages:
            for each in page.get("Contents", ()):
                yield Entry(f"s3://{bucket}/{each['Key']}", each["Size"], each.get("ETag", ""))

    def read(self, entry: Entry, start: int, size: int) -> bytes:
        bucket, key = _place(entry.path)
        same = {"IfMatch": entry.version} if entry.version.startswith('"') else {}
        span = f"bytes={start}-{start + size - 1}"
        return bytes(
            self._client.get_object(Bucket=bucket, Key=key, Range=span, **same)["Body"].read()
        )

    def upload(self, source: IO[bytes], path: str) -> None:
        self._client.upload_fileobj(_Unclosed(source), *_place(path))

    def replace(self, source: IO[bytes], path: str, version: str) -> str:
        bucket, key = _place(path)
        condition = {"IfMatch": version} if version else {"IfNoneMatch": "*"}
        return str(
            self._client.put_object(Bucket=bucket, Key=key, Body=source, **condition)["ETag"]
        )

    def delete(self, path: str) -> None:
        bucket, key = _place(path)
        self._client.delete_object(Bucket=bucket, Key=key)


def _place(path: str) -> tuple[str, str]:
    bucket, _, key = path.removeprefix("s3://").partition("/")
    return bucket, key


class _Unclosed:
    """boto3 closes what it uploads, which a second try would need."""

    def __init__(self, source: IO[bytes]) -> None:
        self.read, self.seek, self.tell = source.read, source.seek, source.tell

    def close(self) -> None:
        pass
