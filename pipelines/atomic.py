"""Outputs that appear whole or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from typing import IO

from f0beam.pipelines.readers.files import file_systems, is_remote
from f0beam.sketches.errors import F0Error


def check_writable(path: str) -> None:
    """Refuse, before the work, what would fail after it."""
    if is_remote(path):
        return
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path):
        raise F0Error(f"{path} is a folder: name a file")
    if not os.path.isdir(folder) or not os.access(
        path if os.path.exists(path) else folder, os.W_OK
    ):
        raise F0Error(f"{path} cannot be written: its folder is missing, or it is read-only")


@contextlib.contextmanager
def writing(path: str) -> Iterator[IO[bytes]]:
    """Writes a hidden file beside `path`, and renames it once it is all on disk."""
    remote = is_remote(path)
    if not remote and os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device
        with open(path, "wb") as stream:
            yield stream
        return
    target = path if remote else os.path.realpath(path)
    draft = f"{os.path.dirname(target)}/.f0-{uuid.uuid4().hex}.tmp"
    if remote:
        with file_systems().create(draft, compression_type="uncompressed") as stream:
            yield stream
        file_systems().rename([draft], [target])
        return
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if os.path.exists(target):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, f"{path} was not written: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(draft)
