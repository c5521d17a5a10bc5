"""The output of Spark's structured streaming. A file counts once its batch is in the log."""

import json
import re
from collections.abc import Collection
from urllib.parse import unquote

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.sources.lakes.places import Table

LOG = "_spark_metadata"
_BATCH = re.compile(r"(\d+)(\.compact)?")


def data_files(table: Table) -> list[File]:
    paths, present = committed(table), set(table.tree.walk(table.root))
    if not paths:
        raise table.fail(f"has no file that its {LOG} has committed")
    return [table.file(f"{table.root}/{_within(path, present)}") for path in paths]


def committed(table: Table) -> list[str]:
    """The whole paths that the files had when they were written."""
    paths: dict[str, None] = {}
    for name in _batches(table):
        file = table.file(f"{table.root}/{LOG}/{name}")
        version, *lines = file.start(file.size).splitlines() or [b""]
        if version != b"v1":
            raise BadInput.of(file.name, "this is not version v1 of Spark's log", 1)
        for number, line in enumerate(lines, 2):
            try:
                entry = json.loads(line)
                path, action = unquote(entry["path"]), entry["action"]
            except (ValueError, KeyError, TypeError):
                raise BadInput.of(file.name, "this is no entry of Spark's log", number) from None
            if action == "add":
                paths[path] = None
            else:
                paths.pop(path, None)
    return list(paths)


def _batches(table: Table) -> list[str]:
    """The last compacted one, which holds all before it, and those since."""
    found = map(_BATCH.fullmatch, table.tree.walk(f"{table.root}/{LOG}"))
    names = {int(each[1]): each[0] for each in found if each}
    first = max((number for number, name in names.items() if "compact" in name), default=0)
    numbers = range(first, max(names, default=-1) + 1)
    for number in numbers:
        if number not in names:
            raise table.fail(f"lacks batch {number} of its {LOG}")
    return [names[number] for number in numbers]


def _within(path: str, present: Collection[str]) -> str:
    """The folder may have moved since, so a file is known by the end of its path."""
    steps = path.split("/")
    endings = ("/".join(steps[first:]) for first in range(len(steps)))
    return next((ending for ending in endings if ending in present), steps[-1])
