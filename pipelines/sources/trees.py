"""Files and folders, on this machine or in a store, behind one interface."""

import fnmatch
import glob
import os
import re
import stat
from typing import Protocol

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.sources.remote import Storage
from f0beam.sketches.errors import F0Error

MARKERS = {"_delta_log": "Delta", ".hoodie": "Hudi"}
WILDCARD = re.compile(r"[*?\[]")


class Tree(Protocol):
    """Files and folders, by the names that the user knows them by."""

    storage: Storage

    def path(self, name: str) -> str: ...

    def is_folder(self, name: str) -> bool: ...

    def walk(self, folder: str) -> list[str]: ...

    def file(self, name: str) -> File: ...


def is_hidden(relative: str) -> bool:
    return any(
        part[:1] == "." or (part[:1] == "_" and "=" not in part) for part in relative.split("/")
    )


class LocalTree:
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
            folders[:] = [name for name in folders if not is_hidden(name) or name in MARKERS]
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


class RemoteTree:
    """An object store has no folders, so they are read off the paths under the pattern's start."""

    def __init__(self, storage: Storage, pattern: str | None = None) -> None:
        self.storage, self._start = (
            storage,
            WILDCARD.split(pattern)[0].rstrip("/") if pattern else None,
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
