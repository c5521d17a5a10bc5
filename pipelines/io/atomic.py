"""Outputs that appear whole or not at all."""

import contextlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from typing import IO

from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.sketches.errors import F0Error


def check_writable(path: str, storage: Storage) -> None:
    """Refuse, before the work, what would fail after it."""
    if is_remote(path):
        if path.endswith("/") or path.count("/") < 3:
            raise F0Error(f"{path} is a folder: name a file")
        storage.store(path)
        return
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path):
        raise F0Error(f"{path} is a folder: name a file")
    if not os.path.isdir(folder) or not os.access(
        path if os.path.exists(path) else folder, os.W_OK
    ):
        raise F0Error(f"{path} cannot be written: its folder is missing, or it is read-only")


def is_stream(path: str) -> bool:
    """Whether it is a pipe or a device."""
    return not is_remote(path) and os.path.exists(path) and not os.path.isfile(path)


@contextlib.contextmanager
def writing(path: str, storage: Storage = Storage(), durable: bool = True) -> Iterator[IO[bytes]]:
    """Writes a hidden file beside `path`, and renames it once it is all on disk. A remote file is
    written here first, so that its upload can be tried again."""
    if is_remote(path):
        with tempfile.TemporaryFile() as spool:
            yield spool
            storage.upload(spool, path)
        return
    if is_stream(path):
        with open(path, "wb") as stream:
            yield stream
        return
    target = os.path.realpath(path)
    draft = f"{os.path.dirname(target)}/.f0-{uuid.uuid4().hex}.tmp"
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            if durable:
                os.fsync(stream.fileno())
        if os.path.exists(target):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, f"{path} was not written: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(draft)
