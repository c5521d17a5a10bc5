"""Files and folders, on this machine or in a store, behind one interface."""

import bisect
import fnmatch
import glob
import os
import re
import stat
from typing import Protocol

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.sketches.errors import F0Error

MARKERS = {"_delta_log": "Delta", ".hoodie": "Hudi", "_spark_metadata": "Spark"}
WILDCARD = re.compile(r"[*?\[]")
_LAST_CHARACTER = "\U0010ffff"


class Tree(Protocol):
    """Files and folders, by the names that the user knows them by."""

    def for_name(self, name: str) -> "Tree":
        """The tree that has this name: this one, or that of the other kind."""

    def path(self, name: str) -> str: ...

    def exists(self, name: str) -> bool: ...

    def is_file(self, name: str) -> bool: ...

    def is_folder(self, name: str) -> bool: ...

    def glob(self, pattern: str) -> list[str]: ...

    def walk(self, folder: str) -> list[str]:
        """The files at any depth, by their names within the folder, in order."""

    def file(self, name: str) -> File: ...


def is_hidden(relative: str) -> bool:
    return any(
        part.startswith((".", "~$")) or (part[:1] == "_" and "=" not in part)
        for part in relative.split("/")
    )


class LocalTree:
    """Relative names start from `root`."""

    def __init__(self, root: str, storage: Storage) -> None:
        self._root = root
        self._remote = RemoteTree(storage, self)
        self._real_folders: dict[str, str] = {}

    def for_name(self, name: str) -> Tree:
        return self._remote if is_remote(name) else self

    def path(self, name: str) -> str:
        return os.path.join(self._root, name)

    def exists(self, name: str) -> bool:
        return os.path.exists(self.path(name))

    def is_file(self, name: str) -> bool:
        return os.path.isfile(self.path(name))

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
        if not isinstance(error, FileNotFoundError):  # else it was removed a moment ago
            raise F0Error(f"{error.filename} cannot be listed: {error.strerror}")

    def file(self, name: str) -> File:
        shown = os.fsencode(name).decode(errors="backslashreplace")
        with File(shown, name, 0).reading():
            facts = os.stat(self.path(name))
        if not stat.S_ISREG(facts.st_mode):
            raise F0Error(
                f"{shown} is a pipe or a device, which workers cannot share: save it as a file"
            )
        return File(shown, self._real_path(self.path(name)), facts.st_size, local_version(facts))

    def _real_path(self, path: str) -> str:
        """The files of a folder share most of that work."""
        if os.path.islink(path):
            return os.path.realpath(path)
        folder, name = os.path.split(path)
        if folder not in self._real_folders:
            self._real_folders[folder] = os.path.realpath(folder)
        return os.path.join(self._real_folders[folder], name)


def local_version(facts: os.stat_result) -> str:
    return f"{facts.st_mtime_ns}-{facts.st_ino}"


class RemoteTree:
    """An object store has no folders, so they are read off the paths. A prefix is listed once."""

    def __init__(self, storage: Storage, local: Tree) -> None:
        self._storage, self._local = storage, local
        self._files: dict[str, File] = {}
        self._listed: dict[str, list[str]] = {}  # by prefix, the paths in order

    def for_name(self, name: str) -> Tree:
        return self if is_remote(name) else self._local

    def path(self, name: str) -> str:
        return name

    def _list(self, prefix: str) -> list[str]:
        files = {file.path: file for file in self._storage.files(prefix)}
        self._files |= files
        self._listed[prefix] = list(files)
        return self._listed[prefix]

    def _under(self, prefix: str) -> list[str]:
        """From the listing of this prefix, or of a folder above it."""
        folders = (prefix[:end] for slash in re.finditer("/", prefix) for end in slash.span())
        known = next((each for each in (*folders, prefix) if each in self._listed), None)
        if known is None:
            return self._list(prefix)
        paths = self._listed[known]
        first = bisect.bisect_left(paths, prefix)
        return paths[first : bisect.bisect_left(paths, prefix + _LAST_CHARACTER, first)]

    def exists(self, name: str) -> bool:
        self._under(WILDCARD.split(name)[0].rstrip("/"))
        return name in self._files or self.is_folder(name)

    def is_file(self, name: str) -> bool:
        """A table's log may name a file that was written after its folder was listed."""
        if name not in self._files:
            self._list(name.rpartition("/")[0] + "/")
        return name in self._files

    def is_folder(self, name: str) -> bool:
        return name not in self._files and bool(self._under(name.rstrip("/") + "/"))

    def glob(self, pattern: str) -> list[str]:
        parts, found = pattern.rstrip("/").split("/"), set[str]()
        for path in self._under(WILDCARD.split(pattern)[0].rstrip("/")):
            steps = path.split("/")
            ends = _matched(parts, steps, 0)
            if pattern.endswith("/"):  # only folders
                ends.discard(len(steps))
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
