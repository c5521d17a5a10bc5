"""Numbers the distinct rows of Arrow key columns, in compiled code. Keys may be null."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from f0beam.sketches.errors import F0Error, IncompatibleSketches
from f0beam.sketches.hashing import elements
from f0beam.sketches.hashing.arrays import WIDE_INTEGER, without_views
from f0beam.sketches.kernels import keys as kernels
from f0beam.sketches.kernels.jit import ONES, Ints, Words
from f0beam.sketches.state.codes import row_codes

Keys = Mapping[str, pa.Array]  # by the name of the key column
_SEEDS = np.uint64(1), np.uint64(2)
_NULL = np.uint64(1 << 63)  # no value has this hash
_STEP = 1 << 15


class KeyIndex:
    """Two keys are one if their 126-bit fingerprints are; so integer width, dictionary encoding
    and timestamp unit make no difference."""

    def __init__(self) -> None:
        self.count = self._key_bytes = 0
        self._slots = np.full((4, 3), ONES)
        self._parts: list[pa.Table] = []
        self.kinds: dict[str, str] = {}  # of each key column, or "" while it has only nulls

    @property
    def nbytes(self) -> int:
        return self._slots.nbytes + self._key_bytes

    def number(self, keys: Keys) -> Ints:
        """The number of each row's key. New keys get the next numbers."""
        arrays = {name: _whole(array) for name, array in keys.items()}
        if self._is_only_key(arrays):
            return np.zeros(1, np.int64)
        codes = row_codes(list(arrays.values()))
        if codes is None:
            return self._number(arrays)
        firsts = codes.first_rows()
        return codes.spread(firsts, self._number({n: a.take(firsts) for n, a in arrays.items()}))

    def _is_only_key(self, arrays: Keys) -> bool:
        """Batch after batch may share one key, which is far quicker to compare than to hash."""
        if self.count != 1 or list(arrays) != list(self.kinds):
            return False
        only = self.table()
        return all(array.equals(only[name].chunk(0)) for name, array in arrays.items())

    def _number(self, arrays: Keys) -> Ints:
        first, second = self.fingerprints_of(arrays)
        groups, new, fresh = np.empty(len(first), np.int64), np.empty(_STEP, np.int64), []
        for start in range(0, len(first), _STEP):
            rows, before = slice(start, start + _STEP), self.count
            self._reserve(len(first[rows]))
            self.count = kernels.number(
                first[rows], second[rows], self._slots, before, groups[rows], new
            )
            fresh.append(new[: self.count - before] + start)
        added = np.concatenate([new[:0], *fresh])
        if len(added) or not self._parts:
            self._parts.append(
                pa.table({name: _plain(a.take(added)) for name, a in arrays.items()})
            )
            self._key_bytes += self._parts[-1].nbytes
        return groups

    def fingerprints_of(self, keys: Keys) -> list[Words]:
        """The two halves of each row's fingerprint."""
        arrays = {name: _whole(array) for name, array in keys.items()}
        if self.kinds and list(self.kinds) != list(arrays):
            raise IncompatibleSketches(f"the keys differ: {list(self.kinds)} and {list(arrays)}")
        prints: list[Words] = []
        for name, array in arrays.items():
            try:
                values = _python_values(array) if array.type == WIDE_INTEGER else array
                hashed = [elements.hash_column(values, seed) for seed in _SEEDS]
            except F0Error as error:
                raise F0Error(f"the key {name!r}: {error}") from None
            kind = hashed[0].kind
            if kind == "timestamp":
                zoned = getattr(array.type, "value_type", array.type).tz
                kind += " with a zone" if zoned else " without a zone"
            self.kinds[name] = common_key_kind(name, self.kinds.get(name, ""), kind)
            own = [
                h.hashes if h.valid is None else np.where(h.valid, h.hashes, _NULL) for h in hashed
            ]
            prints = list(map(elements.pair, prints, own, _SEEDS)) if prints else own
        return prints

    def _reserve(self, rows: int) -> None:
        if 3 * (self.count + rows) > 2 * len(self._slots):
            first, second = self.fingerprints()
            self._slots = np.full((1 << (2 * (self.count + rows)).bit_length(), 3), ONES)
            kernels.number(first, second, self._slots, 0, *np.empty((2, self.count), np.int64))

    def fingerprints(self) -> tuple[Words, Words]:
        """The two halves of each key's fingerprint, by number."""
        used = self._slots[self._slots[:, 2] != ONES]
        ordered = np.empty((2, self.count), np.uint64)
        ordered[:, used[:, 2]] = used[:, :2].T
        return ordered[0], ordered[1]

    def table(self) -> pa.Table:
        """The keys, by number."""
        if len(self._parts) > 1:
            self._parts = [concatenate(self._parts).combine_chunks()]
        return self._parts[0] if self._parts else pa.table({})


def common_key_kind(name: str, known: str, kind: str) -> str:
    if known and kind and known != kind:
        fix = "timestamp" if "timestamp" in known and "timestamp" in kind else "TYPE"
        raise IncompatibleSketches(
            f"the key {name!r} is {known} here and {kind} there: convert it with --type "
            f"{name}={fix}"
        )
    return known or kind


def shard_numbers(keys: Keys, count: int) -> Ints:
    """For each row, which of so many shards its key belongs to, on any machine."""
    return (KeyIndex().fingerprints_of(keys)[1] % np.uint64(count)).astype(np.int64)


def key_values(keys: pa.Table, composite: bool = False) -> list[Any]:
    """As Python's values: plain for one key column, unless `composite`, and tuples for several."""
    values = [_python_values(column) for column in keys.columns]
    return values[0] if len(values) == 1 and not composite else list(zip(*values, strict=True))


def _python_values(column: pa.Array | pa.ChunkedArray) -> list[Any]:
    values: list[Any] = column.to_pylist()
    if column.type == WIDE_INTEGER:
        return [None if value is None else int(value) for value in values]
    return values


def sort_order(keys: pa.Table) -> pa.Array:
    """The rows by ascending key, with nulls last."""
    columns = [column for column in keys.columns if column.type != pa.null()]
    if not columns:
        return pa.array(np.arange(len(keys)))
    names = list(map(str, range(len(columns))))
    whole = pa.table(columns, names).combine_chunks()  # chunks would be sorted apart, and merged
    return pc.sort_indices(whole, [(name, "ascending") for name in names])


def concatenate(tables: list[pa.Table]) -> pa.Table:
    """Tables of keys end to end, in the widest types among them."""
    try:
        return pa.concat_tables(_with_common_integers(tables), promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError) as error:
        raise IncompatibleSketches(f"the key columns differ in type: {error}") from None


def _with_common_integers(tables: list[pa.Table]) -> list[pa.Table]:
    """Where a column is signed in one table and unsigned in another, Arrow would choose int64."""
    for name in tables[0].column_names if tables else ():
        parts = [table[name] for table in tables if name in table.column_names]
        types = {part.type for part in parts} - {pa.null()}
        if len(types) < 2 or not types <= {pa.int64(), pa.uint64(), WIDE_INTEGER}:
            continue
        negative = any((pc.min(p).as_py() or 0) < 0 for p in parts if p.type == pa.int64())
        common = WIDE_INTEGER if negative or WIDE_INTEGER in types else pa.uint64()
        tables = [_with_type(table, name, common) for table in tables]
    return tables


def _with_type(table: pa.Table, name: str, of: pa.DataType) -> pa.Table:
    place = table.schema.get_field_index(name)
    return table if place < 0 else table.set_column(place, name, table[name].cast(of))


def columns(table: pa.Table | pa.RecordBatch) -> Keys:
    return dict(zip(table.column_names, table.columns, strict=True))


def _whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    return without_views(array)


def _plain(array: pa.Array) -> pa.Array:
    """One type for each kind of key, so that shards agree."""
    if isinstance(array, pa.DictionaryArray):
        array = array.dictionary_decode()
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    of, types = array.type, pa.types
    if array.null_count == len(array):
        return pa.nulls(len(array))
    if types.is_integer(of) and of != pa.uint64():
        return array.cast(pa.int64())
    if types.is_floating(of):
        return array.cast(pa.float64())
    if types.is_decimal(of) and of.bit_width < 128:  # Arrow can neither sort nor hash these
        return array.cast(pa.decimal128(of.precision, of.scale))
    if types.is_timestamp(of) and of.tz:
        return array.cast(pa.timestamp(of.unit, "UTC"))
    if types.is_fixed_size_binary(of):
        return array.cast(pa.binary())
    same = {
        pa.large_string(): pa.string(),
        pa.large_binary(): pa.binary(),
        pa.date64(): pa.date32(),
    }
    return array.cast(same[of]) if of in same else array
