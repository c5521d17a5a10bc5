"""A local copy of the part of a Delta table's log that its latest version needs.

deltalake reads the copy. So every byte comes through the file system that the data comes through,
with the same options, credentials and retries, whichever store it is.
"""

import base64
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import unquote

import pyarrow.parquet as pq

from f0beam.pipelines.sources.lakes.places import Table, as_beam_path

LOG = "_delta_log"
_ENTRY = re.compile(r"(\d{20})\.(json|checkpoint(\.[\w.-]+)?\.(parquet|json))")
_WITH_SIDECARS = re.compile(r"\d{20}\.checkpoint\.([\da-f-]{36}\.)?(parquet|json)")
# Z85 is Python's base 85 with the same digits in another order.
_FROM_Z85 = str.maketrans(
    "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#",
    "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~",
)


def copy_log(table: Table, folder: str) -> None:
    """The last checkpoint, and the commits from there on."""
    names = table.tree.walk(f"{table.root}/{LOG}")
    versions = {name: int(found[1]) for name in names if (found := _ENTRY.fullmatch(name))}
    first = _last_checkpoint(table) if "_last_checkpoint" in names else 0
    if not any(version == first and "checkpoint" in name for name, version in versions.items()):
        first = 0
    needed = [name for name, version in versions.items() if version >= first]
    if not needed:
        raise table.fail(f"has no commit in its {LOG}")
    _copy(table, [f"{LOG}/{name}" for name in needed], folder)
    if table.tree.is_folder(f"{table.root}/{LOG}/_sidecars"):
        for name in filter(_WITH_SIDECARS.fullmatch, needed):
            _copy(table, _sidecars(table, f"{folder}/{LOG}/{name}"), folder)


def _last_checkpoint(table: Table) -> int:
    """The file is only a hint, so without a sound one the whole log is taken."""
    hint = table.file(f"{table.root}/{LOG}/_last_checkpoint")
    try:
        return int(json.loads(hint.start(hint.size))["version"])
    except (ValueError, KeyError, TypeError, OSError):  # a writer may be replacing it
        return 0


def _sidecars(table: Table, checkpoint: str) -> list[str]:
    try:
        if checkpoint.endswith(".json"):
            with open(checkpoint, "rb") as lines:
                actions = [json.loads(line) for line in lines if line.strip()]
        else:
            actions = pq.ParquetFile(checkpoint).read(["sidecar"]).to_pylist()
        paths = [action["sidecar"]["path"] for action in actions if action.get("sidecar")]
    except (ValueError, KeyError, OSError):
        raise table.fail(f"has a damaged checkpoint, {os.path.basename(checkpoint)}") from None
    return [f"{LOG}/_sidecars/{unquote(path).rpartition('/')[2]}" for path in paths]


def copy_vectors(table: Table, vectors: Sequence[Mapping[str, Any]], folder: str) -> None:
    """The files that hold these deletion vectors. Others are in the log, or have a whole path."""
    names = set()
    for vector in vectors:
        place = vector["pathOrInlineDv"]
        if vector["storageType"] == "u":
            names.add(_vector_file(table, place))
        elif vector["storageType"] == "p" and not as_beam_path(place).startswith("/"):
            raise table.fail(f"has a deletion vector in another table, at {place}")
    _copy(table, names, folder)


def _vector_file(table: Table, place: str) -> str:
    """`place` is a folder's name, if any, and then a UUID in 20 digits of Z85."""
    prefix, digits = place[:-20], place[-20:]
    try:
        name = uuid.UUID(bytes=base64.b85decode(digits.translate(_FROM_Z85)))
    except ValueError:
        name = None
    if name is None or not re.fullmatch(r"[\w-]*", prefix):
        raise table.fail(f"names a deletion vector that cannot be, {place!r}")
    return f"{prefix}/deletion_vector_{name}.bin".removeprefix("/")


def _copy(table: Table, names: Iterable[str], folder: str) -> None:
    files = {name: table.file(f"{table.root}/{name}") for name in names}

    def copy(name: str) -> None:
        file, path = files[name], f"{folder}/{name}"
        os.makedirs(os.path.dirname(path), exist_ok=True)
        with open(path, "wb") as target, file.reading(), file.open() as source:
            shutil.copyfileobj(source, target, 8 << 20)

    with ThreadPoolExecutor(16) as pool:
        list(pool.map(copy, files))
