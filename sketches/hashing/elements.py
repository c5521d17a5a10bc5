"""One 63-bit hash per element, the same from Python, NumPy and Arrow (docs/format.md)."""

import datetime
import decimal
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from f0beam.sketches.errors import F0Error, IncompatibleSketches
from f0beam.sketches.hashing.arrays import without_views
from f0beam.sketches.kernels import murmur
from f0beam.sketches.kernels.jit import Words
from f0beam.sketches.limits import MAX_NESTING

CHUNK = 1 << 16  # hashes that stay in the processor's cache until they are filtered
ARRAYS = (np.ndarray, pa.Array, pa.ChunkedArray, pa.RecordBatch, pa.Table)

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_NUMPY_UNITS = {**_NANOSECONDS, "m": 60 * 10**9, "h": 3600 * 10**9, "D": 86400 * 10**9}
_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)


class Hashed(NamedTuple):
    """A hash per row, which rows are not null (None if all), and the kind ("" if all are null)."""

    hashes: Words
    valid: np.ndarray | None
    kind: str


class Columns(NamedTuple):
    """A batch of tuples, given as one list or array for each place."""

    columns: Sequence[Any]


@dataclass(frozen=True)
class Caseless:
    """Text whose case and Unicode form are folded. It is a kind of its own, so that its sketches
    never merge with those of text as written."""

    text: pa.Array

    def __len__(self) -> int:
        return len(self.text)

    def __getitem__(self, rows: slice) -> "Caseless":
        return Caseless(self.text[rows])


def is_many(value: Any) -> bool:
    """Whether this is a batch of rows, and not one element or set."""
    streams = "__arrow_c_stream__", "__arrow_c_array__"
    return (
        isinstance(value, (list, *ARRAYS))
        or is_pandas(value)
        or any(hasattr(value, name) for name in streams)
    )


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return False
    kinds = pandas.Series, pandas.DataFrame, pandas.Index, pandas.api.extensions.ExtensionArray
    return isinstance(value, kinds)


def as_arrow(values: Any) -> Any:
    """A column or a table of pandas, or of anything with Arrow's C interface, as Arrow's own. A
    column of objects that Arrow has no one type for comes back as a list."""
    if isinstance(values, ARRAYS):
        return values
    if is_pandas(values) and values.ndim == 2:
        parts = [as_arrow(values.iloc[:, place]) for place in range(values.shape[1])]
        if any(isinstance(part, list) for part in parts):
            return Columns(parts) if len(parts) > 1 else parts[0]
        return pa.table(parts, list(map(str, values.columns)))
    if is_pandas(values):
        _check_double(values.dtype)
        if values.dtype != object:
            return pa.array(values, from_pandas=True)
        missing = sys.modules["pandas"].isna(values)
        return [None if gone else value for value, gone in zip(values, missing, strict=True)]
    whole = pa.chunked_array(values) if hasattr(values, "__arrow_c_stream__") else pa.array(values)
    return (
        pa.Table.from_struct_array(whole)
        if pa.types.is_struct(whole.type) and not whole.null_count
        else whole
    )


def _check_double(dtype: Any) -> None:
    if getattr(dtype, "kind", "") == "f" and getattr(dtype, "itemsize", 8) > 8:
        raise F0Error("long doubles that differ may be one double: convert them yourself, if so")


def murmur_seed(seed: int) -> np.uint64:
    """Seed 0 is DataSketches' default, 9001."""
    return np.uint64(9001 + seed)


def common_kind(first: str, second: str) -> str:
    if first and second and first != second:
        raise IncompatibleSketches(
            f"the kinds of value differ ({first} and {second}): equal-looking values would be "
            "counted twice, so convert one side to the other's type"
        )
    return first or second


def chunks(values: Any, whole_integers: bool = False) -> Iterator[Any]:
    """Cut a list, an array, a table or any iterable into pieces for `hash_column`."""
    if isinstance(values, pa.ChunkedArray | pa.Table):
        for part in values.chunks if isinstance(values, pa.ChunkedArray) else values.to_batches():
            yield from chunks(part, whole_integers)
    elif isinstance(values, Columns):
        for start in range(0, len(values.columns[0]), CHUNK):
            yield Columns([column[start : start + CHUNK] for column in values.columns])
    elif isinstance(values, pa.DictionaryArray):
        step = max(CHUNK, len(values.dictionary))
        yield from (values[start : start + step] for start in range(0, len(values), step))
    elif whole_integers and plain_integers(values) is not None:
        yield values
    elif isinstance(values, (list, Caseless, *ARRAYS)):
        yield from (values[start : start + CHUNK] for start in range(0, len(values), CHUNK))
    elif isinstance(values, pa.RecordBatchReader):
        yield from (part for batch in values for part in chunks(batch, whole_integers))
    elif is_many(values):
        yield from chunks(as_arrow(values), whole_integers)
    elif isinstance(values, Mapping) and any(map(is_many, values.values())):
        raise F0Error("a dict of columns would count their names: pass a table, or one column")
    else:
        iterator = iter(values)
        while piece := [value for _, value in zip(range(CHUNK), iterator, strict=False)]:
            yield piece


def plain_integers(values: Any) -> Words | None:
    """The words of an int64 array without nulls, or None for anything else."""
    if isinstance(values, pa.Int64Array) and len(values) and not values.null_count:
        values = numbers(values)
    plain = type(values) is np.ndarray and values.dtype == np.int64 and values.ndim == 1
    return (
        values.view(np.uint64)
        if plain and values.flags.c_contiguous and values.flags.aligned
        else None
    )


def hash_column(values: Any, seed: np.uint64, depth: int = 0) -> Hashed:
    """Hash a list or an array; a table or a 2-dimensional array holds one tuple a row."""
    if depth > MAX_NESTING:
        raise F0Error(f"tuples are nested more than {MAX_NESTING} deep")
    if isinstance(values, pa.Table | pa.RecordBatch):
        if values.num_columns == 1:
            return hash_column(values.column(0), seed)
        values = Columns(values.columns)
    if isinstance(values, Columns):
        return _tuples([hash_column(column, seed, depth + 1) for column in values.columns], seed)
    if isinstance(values, Caseless):
        hashed = hash_column(values.text, seed, depth)
        return hashed._replace(kind=hashed.kind and "caseless text")
    if isinstance(values, np.ndarray):
        return _numpy(values, seed, depth)
    if isinstance(values, pa.ChunkedArray):
        values = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
    if isinstance(values, pa.Array):
        return _arrow(values, seed, depth)
    return _python(values, seed, depth)


def has_wide_integers(values: Any) -> bool:
    """Whether one is 2⁶³ or more, which DataSketches would take for a negative one."""
    if isinstance(values, list):
        return (
            bool(max(filter(None, values) if None in values else values, default=0) >= 2**63)
            if set(map(type, values)) <= {int, type(None)}
            else False
        )
    if isinstance(values, pa.RecordBatch | pa.DictionaryArray):
        return has_wide_integers(values.dictionary if isinstance(values, pa.Array) else values[0])
    if isinstance(values, pa.UInt64Array):
        values = numbers(values.drop_null())
    unsigned = isinstance(values, np.ndarray) and values.dtype == np.uint64
    return bool(unsigned and values.max(initial=0) >= 2**63)


def pair(first: Words, second: Words, seed: np.uint64) -> Words:
    out = np.empty(len(first), np.uint64)
    murmur.hash_pairs(first, second, seed, out)
    return out


def _tuples(places: list[Hashed], seed: np.uint64) -> Hashed:
    if not places:
        raise F0Error("an empty tuple cannot be counted")
    hashes, valid = np.zeros(len(places[0].hashes), np.uint64), None
    for place in places:
        if len(place.hashes) != len(hashes):
            raise F0Error("the columns of a batch differ in length")
        hashes, valid = pair(hashes, place.hashes, seed), _both(valid, place.valid)
    empty = valid is not None and not valid.any()
    return Hashed(hashes, valid, "" if empty else f"({', '.join(p.kind for p in places)})")


def _both(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    return first if second is None else second if first is None else first & second


def _words(values: np.ndarray, seed: np.uint64) -> Words:
    out = np.empty(len(values), np.uint64)
    murmur.hash_words(np.require(values, requirements=("C", "A")).view(np.uint64), seed, out)
    return out


def _floats(values: np.ndarray, seed: np.uint64) -> Words:
    _check_double(values.dtype)
    with np.errstate(invalid="ignore"):
        doubles = values.astype(np.float64) + 0.0  # turns -0.0 into 0.0
    doubles.view(np.uint64)[np.isnan(doubles)] = 0x7FF8000000000000
    return _words(doubles, seed)


def _integers(values: np.ndarray, seed: np.uint64, scale: int = 1) -> Words:
    """The hashes of `values × scale`, exact even where that leaves 64 bits."""
    small = values.astype(np.int64, copy=False)
    hashes = _words(small if scale == 1 else small * scale, seed)
    if scale > 1 or (values.dtype.kind == "u" and values.dtype.itemsize == 8):
        most = (2**63 - 1) // scale
        large = np.flatnonzero((values > most) | (values < -most))
        if len(large):
            hashes[large] = _python_integers([v * scale for v in values[large].tolist()], seed)
    return hashes


def _python_integers(values: list[int], seed: np.uint64) -> Words:
    try:
        return _words(np.array(values, np.int64), seed)
    except OverflowError:
        sizes = (8 * ((v if v >= 0 else ~v).bit_length() // 64 + 1) for v in values)
        data = [v.to_bytes(n, "little", signed=True) for v, n in zip(values, sizes, strict=True)]
        return _python_bytes(data, seed)


def _python_bytes(values: list[bytes], seed: np.uint64) -> Words:
    offsets = np.zeros(len(values) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, values), np.int64, len(values)), out=offsets[1:])
    return _spans(np.frombuffer(b"".join(values), np.uint8), offsets, seed)


def _python_text(values: list[str], seed: np.uint64) -> Words:
    try:
        return _python_bytes(list(map(str.encode, values)), seed)
    except UnicodeEncodeError as error:
        raise F0Error(f"{error.object!r} is not valid Unicode text") from None


def _spans(data: np.ndarray, offsets: np.ndarray, seed: np.uint64) -> Words:
    if offsets.dtype != np.int32:
        data, offsets = data[offsets[0] :], offsets - offsets[0]
        if offsets[-1] >= 2**31:
            if len(offsets) == 2:
                raise F0Error("one value is longer than 2 GiB")
            half = len(offsets) // 2
            halves = offsets[: half + 1], offsets[half:]
            return np.concatenate([_spans(data, part, seed) for part in halves])
        offsets = offsets.astype(np.int32)
    out = np.empty(len(offsets) - 1, np.uint64)
    if not murmur.hash_strings(data, offsets, seed, np.empty((5, murmur.LANES), np.uint64), out):
        raise F0Error("an Arrow array has offsets outside its data")
    return out


def _python_decimals(values: list[decimal.Decimal], seed: np.uint64) -> Words:
    coefficients, exponents = [], []
    for value in values:
        sign, digits, exponent = value.as_tuple()
        if not isinstance(exponent, int):
            raise F0Error(f"the decimal {value} is not a number that can be counted")
        kept = tuple(bytes(digits).rstrip(b"\0"))
        coefficients.append(int(decimal.Decimal((sign, kept or (0,), 0))))
        exponents.append(exponent + len(digits) - len(kept) if kept else 0)
    return pair(_python_integers(coefficients, seed), _python_integers(exponents, seed), seed)


def _arrow_decimals(array: pa.Array, seed: np.uint64) -> Words:
    if array.type.bit_width < 128:
        array = array.cast(pa.decimal128(38, array.type.scale))
    limbs = _buffer(array, np.int64, array.type.bit_width // 64).reshape(len(array), -1)
    coefficients = limbs[:, 0].copy()
    large = np.flatnonzero((limbs[:, 1:] != coefficients[:, None] >> 63).any(axis=1))
    exponents = np.where(coefficients == 0, 0, -array.type.scale)
    rest = np.flatnonzero(coefficients)
    while len(rest := rest[coefficients[rest] % 10 == 0]):
        coefficients[rest] //= 10
        exponents[rest] += 1
    hashes = pair(_words(coefficients, seed), _words(exponents, seed), seed)
    if len(large):
        exact = [value or decimal.Decimal(0) for value in array.take(large).to_pylist()]
        hashes[large] = _python_decimals(exact, seed)
    return hashes


def _buffer(array: pa.Array, dtype: Any, per_row: int = 1, extra: int = 0) -> np.ndarray:
    start = array.offset * per_row * np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1], dtype, len(array) * per_row + extra, start)


def _booleans(array: pa.Array, buffer: int) -> np.ndarray:
    first, skip = divmod(array.offset, 8)
    packed = np.frombuffer(array.buffers()[buffer], np.uint8)[first:]
    return np.unpackbits(packed, count=skip + len(array), bitorder="little")[skip:].view(bool)


def _arrow(array: pa.Array, seed: np.uint64, depth: int) -> Hashed:
    if isinstance(array, pa.ExtensionArray | pa.RunEndEncodedArray):
        array = without_views(array)
    if array.null_count == len(array):
        return Hashed(np.zeros(len(array), np.uint64), np.zeros(len(array), bool), "")
    valid = _booleans(array, 0) if array.null_count else None
    if isinstance(array, pa.DictionaryArray):
        inner = _dictionary(array, valid, seed, depth)
    elif isinstance(array, pa.StructArray):
        inner = hash_column(Columns(array.flatten()), seed, depth)
    else:
        hashes, kind = _arrow_values(array, seed)
        return Hashed(hashes, valid, kind)
    return inner._replace(valid=_both(valid, inner.valid))


def _dictionary(array: pa.Array, valid: np.ndarray | None, seed: np.uint64, depth: int) -> Hashed:
    entries = hash_column(array.dictionary, seed, depth)
    indices = numbers(array.indices)
    if valid is not None:
        indices = np.where(valid, indices, 0)
    used = None if entries.valid is None else entries.valid[indices]
    return Hashed(entries.hashes.take(indices), used, entries.kind)


def numbers(array: pa.Array) -> np.ndarray:
    """Those of an array of a fixed width, without a copy. A null has any number."""
    of = array.type
    letter = "f" if pa.types.is_floating(of) else "u" if pa.types.is_unsigned_integer(of) else "i"
    return _buffer(array, f"{letter}{of.bit_width // 8}")


def _arrow_values(array: pa.Array, seed: np.uint64) -> tuple[Words, str]:
    of, types = array.type, pa.types
    if types.is_integer(of):
        return _integers(numbers(array), seed), "integer"
    if types.is_floating(of):
        return _floats(numbers(array), seed), "float"
    if types.is_boolean(of):
        return _integers(_booleans(array, 1), seed), "boolean"
    if types.is_date(of):
        days = numbers(array) // (86_400_000 if types.is_date64(of) else 1)
        return _integers(days, seed), "date"
    if types.is_timestamp(of) or types.is_time(of) or types.is_duration(of):
        kind = (
            "timestamp" if types.is_timestamp(of) else "time" if types.is_time(of) else "duration"
        )
        return _integers(numbers(array), seed, _NANOSECONDS[of.unit]), kind
    if types.is_decimal(of):
        return _arrow_decimals(array, seed), "decimal"
    kind = "text" if "string" in str(of) else "bytes"
    if types.is_string_view(of) or types.is_binary_view(of) or types.is_fixed_size_binary(of):
        array = without_views(array).cast(
            pa.large_string() if kind == "text" else pa.large_binary()
        )
    if array.type in (pa.string(), pa.binary(), pa.large_string(), pa.large_binary()):
        offsets = _buffer(array, np.int64 if "large" in str(array.type) else np.int32, extra=1)
        return _spans(np.frombuffer(array.buffers()[2] or b"", np.uint8), offsets, seed), kind
    raise F0Error(f"values of type {of} cannot be counted: choose a column of single values")


def _numpy(array: np.ndarray, seed: np.uint64, depth: int) -> Hashed:
    if isinstance(array, np.ma.MaskedArray) and array.ndim == 1 and not array.dtype.names:
        inner = _numpy(array.data, seed, depth)
        return inner._replace(valid=_both(inner.valid, ~np.ma.getmaskarray(array)))
    if array.dtype.names or array.ndim > 1:
        names = array.dtype.names
        columns = [array[name] for name in names] if names else list(np.moveaxis(array, 1, 0))
        return hash_column(Columns(columns), seed, depth)
    code = array.dtype.kind
    if code in "iub":
        return Hashed(_integers(array, seed), None, "boolean" if code == "b" else "integer")
    if code == "f":
        return Hashed(_floats(array, seed), None, "float")
    if code not in "Mm":
        return _python(array.tolist(), seed, depth)
    unit, valid = np.datetime_data(array.dtype)[0], ~np.isnat(array)
    if not valid.any():
        return Hashed(np.zeros(len(array), np.uint64), valid, "")
    if code == "M" and unit in ("Y", "M", "W", "D"):
        return Hashed(_integers(array.astype("M8[D]").view(np.int64), seed), valid, "date")
    if unit not in _NUMPY_UNITS:
        raise F0Error(f"values of type {array.dtype} cannot be counted")
    ticks = array.astype(f"{code}8[{unit}]").view(np.int64)
    kind = "timestamp" if code == "M" else "duration"
    return Hashed(_integers(ticks, seed, _NUMPY_UNITS[unit]), valid, kind)


def nanoseconds(value: datetime.datetime) -> int:
    """Since 1970. A time without a zone is taken as UTC."""
    extra = getattr(value, "nanosecond", 0)
    naive = datetime.datetime.combine(value.date(), value.time()) - _EPOCH
    return _duration(naive - (value.utcoffset() or datetime.timedelta())) + extra


def _duration(value: datetime.timedelta) -> int:
    return value // _MICROSECOND * 1000 + getattr(value, "nanoseconds", 0)


def _through(convert: Callable[[Any], int]) -> Callable[[list[Any], np.uint64], Words]:
    return lambda values, seed: _python_integers(list(map(convert, values)), seed)


# A subclass stands before its base: bool before int, datetime before date.
_PYTHON: list[tuple[Any, str, Callable[[list[Any], np.uint64], Words]]] = [
    (bool | np.bool_, "boolean", _python_integers),
    (int, "integer", _python_integers),
    (np.integer, "integer", _through(int)),
    (str, "text", _python_text),
    (float | np.floating, "float", lambda values, seed: _floats(np.array(values), seed)),
    (bytes | bytearray, "bytes", _python_bytes),
    (uuid.UUID, "bytes", lambda values, seed: _python_bytes([v.bytes for v in values], seed)),
    (datetime.datetime, "timestamp", _through(nanoseconds)),
    (datetime.date, "date", _through(lambda day: day.toordinal() - _EPOCH.toordinal())),
    (datetime.time, "time", _through(lambda time: nanoseconds(_EPOCH.combine(_EPOCH, time)))),
    (datetime.timedelta, "duration", _through(_duration)),
    (decimal.Decimal, "decimal", _python_decimals),
]


def _python(values: Iterable[Any], seed: np.uint64, depth: int) -> Hashed:
    values = values if isinstance(values, list) else list(values)
    classes = set(map(type, values))
    if len(classes) == 1:
        return _python_class(values, classes.pop(), seed, depth)
    hashes, valid, kind = np.zeros(len(values), np.uint64), np.ones(len(values), bool), ""
    for cls in sorted(classes, key=str):
        rows = [row for row, value in enumerate(values) if type(value) is cls]
        part = _python_class([values[row] for row in rows], cls, seed, depth)
        hashes[rows], valid[rows] = part.hashes, True if part.valid is None else part.valid
        kind = common_kind(kind, part.kind)
    return Hashed(hashes, valid, kind)


def _python_class(values: list[Any], cls: type, seed: np.uint64, depth: int) -> Hashed:
    if issubclass(cls, np.datetime64 | np.timedelta64):
        return _numpy(np.array(values), seed, depth)
    if values[0] is None or cls.__name__ in ("NaTType", "NAType"):
        return Hashed(np.zeros(len(values), np.uint64), np.zeros(len(values), bool), "")
    for base, kind, function in _PYTHON:
        if issubclass(cls, base):
            return Hashed(function(values, seed), None, kind)
    if issubclass(cls, tuple):
        if len(sizes := set(map(len, values))) > 1:
            raise IncompatibleSketches(f"tuples of different lengths {sorted(sizes)} do not mix")
        return hash_column(Columns(list(map(list, zip(*values, strict=True)))), seed, depth)
    if issubclass(cls, pa.Scalar):
        return _python([value.as_py() for value in values], seed, depth)
    raise F0Error(
        f"a {cls.__name__} cannot be counted as an element: use numbers, text, bytes, dates, "
        "timestamps or tuples of them, or give the sketch a universe for sets"
    )
