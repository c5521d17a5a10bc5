"""Finds the tables among files and folders, and gives the files that each one's log names."""

import posixpath
import re
from collections.abc import Iterator, Sequence

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.sources.lakes import delta, iceberg_metadata, spark
from f0beam.pipelines.sources.lakes.places import Table
from f0beam.pipelines.sources.trees import MARKERS, Tree
from f0beam.sketches.errors import F0Error

_IN_METADATA = re.compile(rf"(?:(.*)/)?metadata/{iceberg_metadata.NAME}")
_VERSIONED = re.compile(r"(v\d+|\d{5,}-[\w-]+)(\.gz)?\.metadata\.json(\.gz)?")
_OF_TEXT = re.compile(r"\.(csv|tsv|json|jsonl|txt|gz|log)$")
_MOST_ROOTS = 100  # that are searched for a log, of the folders that loose files lie in


def tables_among(tree: Tree, names: Sequence[str]) -> list[Table]:
    """Those whose logs these files are part of. A table may have the logs of two formats, for
    readers of either, and is then read once."""
    kinds: dict[str, set[str]] = {}
    for name in names:
        for marker, kind in MARKERS.items():
            if f"/{marker}/" in name:
                kinds.setdefault(name.partition(f"/{marker}/")[0], set()).add(kind)
        if ".metadata.json" in name and (found := _IN_METADATA.fullmatch(name)):
            kinds.setdefault(found[1] or ".", set()).add("Iceberg")
    return [Table(tree, root, _preferred(own)) for root, own in sorted(kinds.items())]


def _preferred(kinds: set[str]) -> str:
    return next(kind for kind in ("Delta", "Iceberg", "Hudi", "Spark") if kind in kinds)


def table_of_metadata(tree: Tree, name: str) -> Table | None:
    """The Iceberg table that this file is a metadata file of, if it is one."""
    folder, own = posixpath.split(name)
    if not _VERSIONED.fullmatch(own):
        return None
    if found := _IN_METADATA.fullmatch(name):
        return Table(tree, found[1] or ".", "Iceberg")
    if posixpath.basename(posixpath.abspath(tree.path(folder))) == "metadata":
        return Table(tree, posixpath.join(folder, ".."), "Iceberg")
    return Table(tree, folder or ".", "Iceberg")


def data_files(table: Table, warnings: list[str], metadata_file: str | None = None) -> list[File]:
    """In the order of their names. An Iceberg table is read at this `metadata_file`, if any."""
    if table.kind == "Delta":
        files = delta.data_files(table)
    elif table.kind == "Spark":
        files = spark.data_files(table)
    elif table.kind == "Iceberg":
        try:
            from f0beam.pipelines.sources.lakes import iceberg
        except ImportError:
            raise table.missing_extra() from None
        files = iceberg.data_files(
            table, metadata_file or iceberg_metadata.current(table, warnings)
        )
    else:
        raise table.fail("cannot be read by f0: export it as plain Parquet")
    return sorted(files, key=lambda file: file.name)


def uncommitted(files: Sequence[File], tree: Tree, warnings: list[str]) -> set[File]:
    """Of files that were named without their table's folder, those that Spark never committed.

    Files of any other table may hold rows that its log has deleted, so several are refused. A file
    that is named alone is read as it is, with a warning.
    """
    found: set[File] = set()
    for table, own in _tables_around(files, tree):
        if table.kind == "Spark":
            committed = {posixpath.basename(path) for path in spark.committed(table)}
            strays = [file for file in own if posixpath.basename(file.name) not in committed]
            fate = "is left out" if len(files) > 1 else "may repeat rows of another file"
            warnings += [f"{f.name} is not in its {spark.LOG}, and {fate}" for f in strays[:3]]
            found.update(strays if len(files) > 1 else ())
            continue
        advice = "export it as plain Parquet" if table.kind == "Hudi" else "name its folder"
        problem = (
            f"{own[0].name} is part of the {table.kind} table {table.root}, whose log says which "
            f"rows count: {advice}"
        )
        if len(own) > 1:
            raise F0Error(problem)
        warnings.append(problem)
    return found


def _tables_around(files: Sequence[File], tree: Tree) -> Iterator[tuple[Table, list[File]]]:
    roots: dict[str, list[File]] = {}
    for file in files:
        if not _OF_TEXT.search(file.name) or posixpath.basename(file.name).startswith("part-"):
            for root in _possible_roots(file.path):
                roots.setdefault(root, []).append(file)
    for root in sorted(roots, key=len)[:_MOST_ROOTS]:
        own = tree.for_name(root)
        if kind := _kind_at(own, root):
            yield Table(own, root, kind), roots[root]


def _possible_roots(path: str) -> set[str]:
    """Data files lie in a table's folder or its partitions; in Delta also in folders with a random
    name of two letters, and in Iceberg anywhere under `data`."""
    folder = re.sub(r"(/[^/]*=[^/]*)*/[^/]*$", "", path)
    roots = {folder, re.sub(r"/\w\w$", "", folder), re.sub(r"/data(/[01]+)*$", "", folder)}
    return {root for root in roots if not root.endswith((":", "/"))} - {""}


def _kind_at(tree: Tree, root: str) -> str | None:
    """A store may let a file be read, and not the folders around it be listed."""
    try:
        kinds = {kind for marker, kind in MARKERS.items() if tree.is_folder(f"{root}/{marker}")}
        if tree.is_folder(f"{root}/metadata"):
            names = tree.walk(f"{root}/metadata")
            if any(re.fullmatch(iceberg_metadata.NAME, name) for name in names):
                kinds.add("Iceberg")
    except BadInput:
        return None
    return _preferred(kinds) if kinds else None
