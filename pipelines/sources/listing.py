"""The files that names, globs and folders stand for: the same ones here and on any file system."""

import fnmatch
import glob
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import IO, NamedTuple

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.sources import lakes
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.sketches.errors import F0Error

_MAGIC = re.compile(r"[*?\[]")


class Listing(NamedTuple):
    """`folders` are the columns, such as `day=…`, that tell these files apart or lie below a
    name."""

    files: list[File]
    folders: tuple[str, ...]
    warnings: list[str]


def find(
    patterns: Sequence[str],
    storage: Storage = Storage(),
    pipes: Mapping[str, File] | None = None,
    root: str = "",
) -> Listing:
    """Each file once. A name that exists is taken as it is, and otherwise as a glob. Files in a
    folder whose names start with "." or "_" are left out, as Hadoop's markers are. `pipes` are the
    copies that `copy_pipes` made, and `root` the folder that relative names start from."""
    found: dict[str, File] = {}
    below, loose = dict[str, None](), list[File]()
    for pattern in patterns:
        if pipes and pattern in pipes:
            found.setdefault(pipes[pattern].path, pipes[pattern])
            continue
        tree = _Remote(storage, pattern) if is_remote(pattern) else _Local(root)
        files, literal = [], tree.exists(pattern)
        for name in [pattern] if literal else tree.glob(pattern):
            if not tree.is_folder(name):
                files.append(tree.file(name))
                loose.append(files[-1])
            elif literal and not tree.walk(name) and lakes.format_at(tree, name) is None:
                continue
            else:
                files += _inside(tree, name, loose)
        if not files and not (literal and lakes.format_at(tree, pattern)):
            raise F0Error(f"no file matches {pattern}")
        depth = (pattern.rstrip("/") + "/" if literal else _MAGIC.split(pattern)[0]).count("/")
        for file in files:
            found.setdefault(file.path, file)
            if "=" in file.name:
                below |= dict.fromkeys(lakes.folder_values("/".join(file.name.split("/")[depth:])))
    warnings = lakes.check_loose(
        loose, lambda name: _Remote(storage) if is_remote(name) else _Local(root)
    )
    files = [_with_folders(file) for file in found.values()]
    names = dict.fromkeys(name for file in files for name in file.folders)
    varying = {name for name in names if len({file.folders.get(name) for file in files}) > 1}
    return Listing(files, tuple(n for n in names if n in varying or n in below), warnings)


def _with_folders(file: File) -> File:
    return replace(file, folders=lakes.folder_values(file.name)) if "=" in file.name else file


def _hidden(relative: str) -> bool:
    return any(
        part[:1] == "." or (part[:1] == "_" and "=" not in part) for part in relative.split("/")
    )


def _inside(tree: lakes.Tree, folder: str, loose: list[File]) -> list[File]:
    """The files of a folder. Those of a table with a log are the ones that the log names."""
    names, start = tree.walk(folder), folder.rstrip("/") + "/" if folder != "/" else folder
    tables = {root: kind for name in names for root, kind in lakes.markers(start + name)}
    files = [
        f
        for root, kind in sorted(tables.items())
        if not _hidden(root.removeprefix(start)) or root + "/" == start
        for f in lakes.table_files(tree, root, kind)
    ]
    inside = tuple(f"{root}/" for root in tables)
    plain = [
        tree.file(start + name)
        for name in names
        if not _hidden(name) and not (start + name).startswith(inside)
    ]
    loose += plain
    return files + plain


class _Local:
    storage = Storage()

    def __init__(self, root: str) -> None:
        self._root = root

    def path(self, name: str) -> str:
        return os.path.join(self._root, name)

    def exists(self, name: str) -> bool:
        return os.path.exists(self.path(name))

    def is_folder(self, name: str) -> bool:
        return os.path.isdir(self.path(name))

    def glob(self, pattern: str) -> list[str]:
        return sorted(glob.glob(pattern, root_dir=self._root or None, recursive=True))

    def walk(self, folder: str) -> list[str]:
        """Of hidden folders, only those that mark a table."""
        top, names = self.path(folder), []
        for place, folders, files in os.walk(top, onerror=self._unlisted, followlinks=True):
            folders[:] = [name for name in folders if not _hidden(name) or name in lakes.MARKERS]
            start = os.path.relpath(place, top).replace(os.sep, "/") + "/" if place != top else ""
            names += [start + name for name in files]
        return sorted(names)

    @staticmethod
    def _unlisted(error: OSError) -> None:
        raise F0Error(f"{error.filename} cannot be listed: {error.strerror}")

    def file(self, name: str) -> File:
        shown = os.fsencode(name).decode(errors="backslashreplace")
        with File(shown, name, 0).reading():
            facts = os.stat(self.path(name))
        if not stat.S_ISREG(facts.st_mode):
            raise F0Error(
                f"{shown} is a pipe or a device, which workers cannot share: save it as a file"
            )
        return File(
            shown,
            os.path.realpath(self.path(name)),
            facts.st_size,
            f"{facts.st_mtime_ns}-{facts.st_ino}",
        )


class _Remote:
    """An object store has no folders, so they are read off the paths under the pattern's start."""

    def __init__(self, storage: Storage, pattern: str | None = None) -> None:
        self.storage, self._start = (
            storage,
            _MAGIC.split(pattern)[0].rstrip("/") if pattern else None,
        )
        if pattern and self._start and self._start.count("/") == 2:
            self._start += "/"
        self._files = (
            {f.path: f for f in storage.system(pattern).files(self._start)}
            if pattern and self._start
            else {}
        )

    def path(self, name: str) -> str:
        return name

    def _under(self, prefix: str) -> list[str]:
        if self._start is None or not prefix.startswith(self._start):
            return [file.path for file in self.storage.system(prefix).files(prefix)]
        return [path for path in self._files if path.startswith(prefix)]

    def exists(self, name: str) -> bool:
        return name in self._files or self.is_folder(name)

    def is_folder(self, name: str) -> bool:
        return name not in self._files and bool(self._under(name.rstrip("/") + "/"))

    def glob(self, pattern: str) -> list[str]:
        parts, folders_only, found = pattern.rstrip("/").split("/"), pattern[-1] == "/", set[str]()
        for path in self._files:
            steps = path.split("/")
            ends = (
                _matched(parts, steps, 0) - {len(steps)}
                if folders_only
                else _matched(parts, steps, 0)
            )
            found.update("/".join(steps[:end]) for end in ends)
        return sorted(found)

    def walk(self, folder: str) -> list[str]:
        start = folder.rstrip("/") + "/"
        return [path.removeprefix(start) for path in self._under(start)]

    def file(self, name: str) -> File:
        return self._files[name]


def _matched(parts: list[str], steps: list[str], at: int) -> set[int]:
    """After how many of a path's steps the pattern's parts can end, by the rules of `glob`."""
    if not parts:
        return {at}
    if parts[0] == "**":
        last = next((end for end in range(at, len(steps)) if steps[end][:1] == "."), len(steps))
        return set().union(
            *(
                _matched(parts[1:], steps, end)
                for end in range(at, last + 1)
                if end < len(steps) or (end > at and len(parts) == 1)
            )
        )
    if at == len(steps) or (steps[at][:1] == "." and parts[0][:1] != "."):
        return set()
    return _matched(parts[1:], steps, at + 1) if fnmatch.fnmatchcase(steps[at], parts[0]) else set()


def copy_pipes(patterns: Sequence[str], folder: str) -> dict[str, File]:
    """Pipes, and "-" for standard input, can be read only once, so they are copied into
    `folder`."""
    pipes = {}
    for name in dict.fromkeys(patterns):
        if name == "-":
            pipes[name] = _copy("standard input", sys.stdin.buffer, folder)
        elif os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name)):
            with open(name, "rb") as pipe:
                pipes[name] = _copy(name, pipe, folder)
    return pipes


def _copy(name: str, stream: IO[bytes], folder: str) -> File:
    with tempfile.NamedTemporaryFile(dir=folder, prefix="pipe", delete=False) as copy:
        shutil.copyfileobj(stream, copy)
        return File(name, copy.name, copy.tell())
