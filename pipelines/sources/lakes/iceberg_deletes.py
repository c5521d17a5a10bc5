"""Iceberg's three kinds of delete file. The worker that reads a data file reads its deletes."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from pyiceberg.table.deletion_vector import deletion_vectors_from_puffin_file
from pyiceberg.table.puffin import PuffinFile

from f0beam.pipelines.columns import cells
from f0beam.pipelines.formats.catalog import FORMATS
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File, Span
from f0beam.pipelines.formats.lake import Chain, LakeColumn, LakeEntry
from f0beam.pipelines.formats.scan import Log, Projection, Sought, Wanted
from f0beam.pipelines.formats.tables import evolution
from f0beam.pipelines.formats.tables.lake_file import LakeScan

_PATH = LakeColumn("file_path", pa.string(), ("file_path",), 2147483546)
_POSITION = LakeColumn("pos", pa.int64(), ("pos",), 2147483545)
_NONE = np.zeros(0, np.int64)


@dataclass(frozen=True)
class PositionDeletes:
    """A table of paths and row numbers, of which those of the `data_file` count here."""

    file: File
    format: str
    data_file: str

    def positions(self) -> np.ndarray:
        return _positions_by_file(self.file, self.format).get(self.data_file, _NONE)


@dataclass(frozen=True)
class DeletionVector:
    """A Puffin file, which holds a bitmap for each of some data files."""

    file: File
    data_file: str

    def positions(self) -> np.ndarray:
        vector = _vectors_by_file(self.file).get(self.data_file)
        return _NONE if vector is None else np.asarray(vector.to_vector())


@dataclass(frozen=True)
class EqualityDeletes:
    file: File
    format: str
    columns: tuple[Chain, ...] = field(hash=False)

    def values(self) -> list[pa.Array]:
        return _values_of(self)


@functools.lru_cache(maxsize=64)
def _values_of(deletes: EqualityDeletes) -> list[pa.Array]:
    return _read(deletes.file, deletes.format, deletes.columns)


@functools.lru_cache(maxsize=16)
def _positions_by_file(file: File, format: str) -> dict[str, np.ndarray]:
    paths, positions = _read(file, format, ((_PATH,), (_POSITION,)))
    if paths.null_count or positions.null_count:
        raise BadInput.of(file.name, "a position delete lacks its path or its position")
    table = pa.table({"path": paths, "row": positions})
    grouped = table.group_by("path", use_threads=False).aggregate([("row", "list")])
    pairs = zip(grouped["path"], grouped["row_list"], strict=True)
    return {path.as_py(): np.sort(rows.values.to_numpy()) for path, rows in pairs}


@functools.lru_cache(maxsize=1024)
def _vectors_by_file(file: File) -> dict[str, Any]:
    """They are kept compressed, since every data file of a partition may ask for each file."""
    data = file.start(file.size)
    try:
        vectors = deletion_vectors_from_puffin_file(PuffinFile(data))
    except (ValueError, LookupError) as error:
        raise BadInput.of(file.name, f"it is not a Puffin file, or is damaged: {error}") from None
    return {each.referenced_data_file: each for each in vectors}


def _read(file: File, format: str, columns: tuple[Chain, ...]) -> list[pa.Array]:
    """These columns of a delete file, whole."""
    stored = FORMATS[format].load()(file, Dialect(), Sought())
    tops = tuple({chain[0].id: chain[0] for chain in columns}.values())
    scan = LakeScan(stored, LakeEntry("its table", format, tops))
    wanted = []
    for number, chain in enumerate(columns):
        if len(evolution.stored_fields(chain, stored.tops)) < len(chain):
            raise BadInput.of(file.name, f"this delete file lacks its column {chain[-1].name!r}")
        wanted.append(Wanted(str(number), scan.paths.index(tuple(each.name for each in chain))))
    types = [cells.plain_type(chain[-1].type) for chain in columns]
    parts = [[pa.nulls(0, of)] for of in types]
    for batch in scan.batches(Span(0, None), Projection(tuple(wanted)), Log()):
        for position, problem in batch.bad.items():
            raise scan.fail(problem, batch.origin.describe(position)[0])
        for own, column, of in zip(parts, batch.columns.values(), types, strict=True):
            own.append(cells.decoded(column).cast(of))
    return [pa.concat_arrays(own) for own in parts]
