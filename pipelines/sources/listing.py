"""The files that names, globs and folders stand for: the same ones here and on any file system."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import IO, NamedTuple
from urllib.parse import unquote

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.sources.lakes import tables
from f0beam.pipelines.sources.lakes.places import Table
from f0beam.pipelines.sources.remote import Storage
from f0beam.pipelines.sources.trees import WILDCARD, LocalTree, Tree, is_hidden
from f0beam.sketches.errors import F0Error

STANDARD_INPUT = "standard input"
_NULL = ("__HIVE_DEFAULT_PARTITION__", "NULL")  # the second is DuckDB's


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
    patient: bool = False,
) -> Listing:
    """Each file once. A name that exists is taken as it is, and otherwise as a glob. Files in a
    folder whose names start with "." or "_" are left out, as Hadoop's markers are. `pipes` are the
    copies that `copy_pipes` made, and `root` the folder that relative names start from.

    For a `patient` caller files come and go: a pattern without any is only a warning, and one that
    goes while it is listed is left out."""
    finder = _Finder(LocalTree(root, storage), patient)
    for pattern in patterns:
        if pipes and pattern in pipes:
            finder.keep(pipes[pattern])
        else:
            finder.add(pattern)
    return finder.listing()


class _Finder:
    def __init__(self, tree: Tree, patient: bool) -> None:
        self._tree = tree
        self._patient = patient
        self._files: dict[tuple[str, str], File] = {}  # by path, and by the table that names it
        self._loose: list[File] = []  # those that no table's log gave
        self._below: set[str] = set()  # the columns of folders below what a pattern names
        self._snapshots: dict[str, str | None] = {}  # each table's metadata file, if one is named
        self._warnings: list[str] = []

    def keep(self, file: File) -> None:
        """Two tables may share a file, as a clone does, and delete different rows of it."""
        self._files.setdefault((file.path, file.lake.table if file.lake else ""), file)

    def add(self, pattern: str) -> None:
        tree = self._tree.for_name(pattern)
        literal = tree.exists(pattern)
        files, any_table = [], False
        for name in [pattern] if literal else tree.glob(pattern):
            own, has_table = self._named(tree, name)
            files += own
            any_table = any_table or has_table
        if not files and not any_table:  # only a table's log can say that there is no row
            self._lacks(f"no file matches {pattern}")
        depth = (pattern.rstrip("/") + "/" if literal else WILDCARD.split(pattern)[0]).count("/")
        for file in files:
            self.keep(file)
            self._below.update(_folder_values("/".join(_folders_of(file).split("/")[depth:])))

    def _lacks(self, problem: str) -> None:
        if not self._patient:
            raise F0Error(problem)
        self._warnings.append(problem)

    def _plain(self, tree: Tree, names: Iterable[str]) -> list[File]:
        files = []
        for name in names:
            try:
                files.append(tree.file(name))
            except BadInput:
                if not self._patient or tree.exists(name):
                    raise
        self._loose += files
        return files

    def _named(self, tree: Tree, name: str) -> tuple[list[File], bool]:
        """The files that a name stands for, and whether any table was among them."""
        if tree.is_folder(name):
            return self._inside(tree, name)
        if table := tables.table_of_metadata(tree, name):
            return self._of_table(table, name), True
        return self._plain(tree, [name]), False

    def _inside(self, tree: Tree, folder: str) -> tuple[list[File], bool]:
        start = folder.rstrip("/") + "/"
        names = [start + name for name in tree.walk(folder)]
        every_table = tables.tables_among(tree, names)
        shown = [t for t in every_table if not is_hidden(f"{t.root}/"[len(start) :])]
        of_tables = [file for table in shown for file in self._of_table(table)]
        roots = tuple("" if table.root == "." else f"{table.root}/" for table in every_table)
        plain = (
            name
            for name in names
            if not is_hidden(name.removeprefix(start)) and not name.startswith(roots)
        )
        return of_tables + self._plain(tree, plain), bool(shown)

    def _of_table(self, table: Table, metadata_file: str | None = None) -> list[File]:
        other = self._snapshots.setdefault(table.root, metadata_file)
        if other != metadata_file:
            raise table.fail("is named at several versions, whose union has deleted rows: name one")
        return tables.data_files(table, self._warnings, metadata_file)

    def listing(self) -> Listing:
        strays = tables.uncommitted(list(dict.fromkeys(self._loose)), self._tree, self._warnings)
        files = [with_folders(file) for file in self._files.values() if file not in strays]
        if self._files and not files:
            self._lacks(f"no file that is named was committed: {self._warnings[-1]}")
        folders = dict.fromkeys(name for file in files for name in file.folders)
        varying = {name for name in folders if len({file.folders.get(name) for file in files}) > 1}
        keys = [name for name in folders if name in varying or name in self._below]
        keys += [name for file in files for name in file.partitions]
        return Listing(files, tuple(dict.fromkeys(keys)), list(dict.fromkeys(self._warnings)))


def _folders_of(file: File) -> str:
    """The part of its path whose folders are columns. Inside a table, only its log gives any."""
    return f"{file.lake.table}/" if file.lake else file.name


def with_folders(file: File) -> File:
    folders = _folder_values(_folders_of(file))
    return replace(file, folders=folders) if folders else file


def _folder_values(name: str) -> dict[str, str | None]:
    if "=" not in name:
        return {}
    pairs = (part.partition("=") for part in name.split("/")[:-1])
    return {
        unquote(key): None if value in _NULL else unquote(value)
        for key, sign, value in pairs
        if key and sign
    }


def pipe_names(patterns: Sequence[str]) -> list[str]:
    """Those that can be read only once: pipes, and "-" for standard input."""
    return [
        name
        for name in dict.fromkeys(patterns)
        if name == "-"
        or (os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name)))
    ]


def copy_pipes(patterns: Sequence[str], folder: str) -> dict[str, File]:
    """Copies each pipe among them into `folder`."""
    pipes = {}
    for name in pipe_names(patterns):
        if name == "-":
            pipes[name] = _copy(STANDARD_INPUT, sys.stdin.buffer, folder)
        else:
            with open(name, "rb") as pipe:
                pipes[name] = _copy(name, pipe, folder)
    return pipes


def _copy(name: str, stream: IO[bytes], folder: str) -> File:
    with tempfile.NamedTemporaryFile(dir=folder, prefix="pipe", delete=False) as copy:
        shutil.copyfileobj(stream, copy)
        return File(name, copy.name, copy.tell())
