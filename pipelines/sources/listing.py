"""The files that names, globs and folders stand for: the same ones here and on any file system."""

import os
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import IO, NamedTuple

from f0beam.pipelines.formats.file import File
from f0beam.pipelines.sources import lakes
from f0beam.pipelines.sources.remote import Storage, is_remote
from f0beam.pipelines.sources.trees import WILDCARD, LocalTree, RemoteTree, Tree, is_hidden
from f0beam.sketches.errors import F0Error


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
        tree = RemoteTree(storage, pattern) if is_remote(pattern) else LocalTree(root)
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
        depth = (pattern.rstrip("/") + "/" if literal else WILDCARD.split(pattern)[0]).count("/")
        for file in files:
            found.setdefault(file.path, file)
            if "=" in file.name:
                below |= dict.fromkeys(lakes.folder_values("/".join(file.name.split("/")[depth:])))
    warnings = lakes.check_loose(
        loose, lambda name: RemoteTree(storage) if is_remote(name) else LocalTree(root)
    )
    files = [_with_folders(file) for file in found.values()]
    names = dict.fromkeys(name for file in files for name in file.folders)
    varying = {name for name in names if len({file.folders.get(name) for file in files}) > 1}
    return Listing(files, tuple(n for n in names if n in varying or n in below), warnings)


def _with_folders(file: File) -> File:
    return replace(file, folders=lakes.folder_values(file.name)) if "=" in file.name else file


def _inside(tree: Tree, folder: str, loose: list[File]) -> list[File]:
    """The files of a folder. Those of a table with a log are the ones that the log names."""
    names, start = tree.walk(folder), folder.rstrip("/") + "/" if folder != "/" else folder
    tables = {root: kind for name in names for root, kind in lakes.markers(start + name)}
    files = [
        f
        for root, kind in sorted(tables.items())
        if not is_hidden(root.removeprefix(start)) or root + "/" == start
        for f in lakes.table_files(tree, root, kind)
    ]
    inside = tuple(f"{root}/" for root in tables)
    plain = [
        tree.file(start + name)
        for name in names
        if not is_hidden(name) and not (start + name).startswith(inside)
    ]
    loose += plain
    return files + plain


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
