"""What the log of a table, such as Delta's or Iceberg's, says of one of its data files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyarrow as pa


@dataclass(frozen=True)
class LakeColumn:
    """A column of a table, or a field inside one.

    A file stores it under the field number `id` if both have one, and else under one of the names
    `stored_as`. In a file that lacks it, it is `default`, an array of one value, or else null.
    `inside` are the fields of a struct, the one element of a list, or a map's key and value.
    """

    name: str
    type: pa.DataType
    stored_as: tuple[str, ...] = ()
    id: int | None = None
    inside: tuple["LakeColumn", ...] = ()
    default: pa.Array | None = None
    holds: str = ""  # the table's own word for a type that cannot be counted


Chain = tuple[LakeColumn, ...]  # a column, and the fields of structs that lead into it


class DeletedRows(Protocol):
    def positions(self) -> np.ndarray:
        """The numbers of the rows in the data file, from 0 and in ascending order."""


class DeletedValues(Protocol):
    """Every row is deleted whose `columns` equal a row of `values`. A null equals a null."""

    @property
    def columns(self) -> tuple[Chain, ...]: ...

    def values(self) -> list[pa.Array]:
        """An array for each of the columns."""


@dataclass(frozen=True)
class LakeEntry:
    """A data file of the `table`, which has these `columns` now.

    The `partitions` are the columns that the log gives the file, each an array of one value.
    """

    table: str
    format: str
    columns: tuple[LakeColumn, ...]
    partitions: Mapping[str, pa.Array] = field(default_factory=dict)
    deleted_rows: tuple[DeletedRows, ...] = ()
    deleted_values: tuple[DeletedValues, ...] = ()
