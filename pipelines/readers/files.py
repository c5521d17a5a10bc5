"""Finding and opening files, here or on any of Beam's file systems."""

import contextlib
import glob
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import pyarrow as pa

from f0beam.sketches.errors import F0Error


class File(NamedTuple):
    """`name` is what the user knows it by; a pipe is read from a copy at another `path`."""

    name: str
    path: str
    size: int

    def open(self) -> Any:
        if is_remote(self.path):
            return pa.PythonFile(
                file_systems().open(self.path, compression_type="uncompressed"), "r"
            )
        return pa.OSFile(os.fsencode(self.path))

    def start(self, size: int) -> bytes:
        with self.reading(), self.open() as stream:
            return bytes(stream.read(size))

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Turns what a damaged file raises into an error that names it."""
        try:
            yield
        except (OSError, EOFError, pa.ArrowException, UnicodeError) as error:
            reason = str(error).strip().partition("\n")[0]
            raise F0Error(f"{self.name} cannot be read, or is damaged: {reason}") from None


def is_remote(path: str) -> bool:
    return "://" in path


def file_systems() -> Any:
    from apache_beam.io.filesystems import FileSystems

    return FileSystems


def find(patterns: Sequence[str], folder: str | None = None) -> list[File]:
    """The files that these names, globs and folders stand for, each once.

    Files in a folder whose names start with "." or "_" are left out, as Hadoop's markers are.
    Pipes, and "-" for standard input, are copied into `folder`.
    """
    found: dict[str, File] = {}
    for pattern in patterns:
        files = _remote(pattern) if is_remote(pattern) else _local(pattern, folder)
        if not files:
            raise F0Error(f"no file matches {pattern}")
        for file in files:
            found.setdefault(file.path, file)
    return list(found.values())


def _hidden(relative: str) -> bool:
    return any(part.startswith((".", "_")) for part in PurePath(relative).parts)


def _remote(pattern: str) -> list[File]:
    from apache_beam.io.filesystem import BeamIOError

    inside = pattern.rstrip("/") + "/"
    try:
        direct, below = (r.metadata_list for r in file_systems().match([pattern, inside + "**"]))
    except (BeamIOError, ValueError) as error:
        raise F0Error(f"{pattern} cannot be listed: {error}") from None
    matches = direct or [match for match in below if not _hidden(match.path.removeprefix(inside))]
    return sorted(File(m.path, m.path, m.size_in_bytes) for m in matches if m.path[-1] != "/")


def _local(pattern: str, folder: str | None) -> list[File]:
    if pattern == "-":
        return [_copy("standard input", sys.stdin.buffer, folder)]
    files = []
    for name in (
        [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
    ):
        if os.path.isdir(name):
            inside = sorted(glob.glob("**", root_dir=name, recursive=True))
            paths = [os.path.join(name, each) for each in inside if not _hidden(each)]
            files += [_regular(path) for path in paths if not os.path.isdir(path)]
        elif os.path.isfile(name) or not os.path.exists(name):
            files.append(_regular(name))
        else:
            with open(name, "rb") as pipe:
                files.append(_copy(name, pipe, folder))
    return files


def _regular(path: str) -> File:
    name = os.fsencode(path).decode(errors="backslashreplace")
    with File(name, path, 0).reading():
        return File(name, os.path.realpath(path), os.path.getsize(path))


def _copy(name: str, stream: Any, folder: str | None) -> File:
    with tempfile.NamedTemporaryFile(dir=folder, prefix="pipe", delete=False) as copy:
        shutil.copyfileobj(stream, copy)
        return File(name, copy.name, copy.tell())
