"""The bytes of a stored sketch (docs/format.md). Nothing read is trusted unchecked."""

import dataclasses
import functools
import itertools
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from f0beam.sketches.errors import CorruptSketch
from f0beam.sketches.hashing.lists import HashLists, PendingValues, unlimited
from f0beam.sketches.kernels import stored as kernels
from f0beam.sketches.kernels import words
from f0beam.sketches.kernels.jit import ONES, Bytes, Ints
from f0beam.sketches.kernels.lists import ANY, REGISTERS
from f0beam.sketches.kernels.runs import offsets
from f0beam.sketches.limits import MAX_DEPTH
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.seal import MAGIC, checksum, is_sealed
from f0beam.sketches.sets.universe import Bits
from f0beam.sketches.state.algorithm import Algorithm
from f0beam.sketches.state.array import SketchArray

VERSION = 2  # the highest; only compact sketches have it
# magic, version, sketch, family, has a universe, epsilon, delta, seed, threshold, repetitions, text
_HEADER = struct.Struct("<4sBBBBddQIII")
_SKETCHES = ("minimum", "bucketing", "estimation")
_FAMILIES = ("ideal", "permutation", "toeplitz", "xor", "polynomial")
_KINDS = ("", "integer", "text", "bytes", "float")  # which version 2 writes as a digit
_USUAL = 0.05, 0.05, 0  # the epsilon, delta and seed that it leaves out
_RUN, _FEW = 1024, 32
_BLOCK = 1 << 19  # bytes


class Header(NamedTuple):
    data: bytes
    algorithm: Algorithm
    kind: str


class StoredRun(NamedTuple):
    """Stored sketches that share a header. With an `epsilon`, finer ones are to fall to it."""

    header: Header
    stored: list[bytes]
    epsilon: float | None = None

    @property
    def algorithm(self) -> Algorithm:
        own = self.header.algorithm
        if self.epsilon is None or self.epsilon <= own.parameters.epsilon:
            return own
        return Algorithm.of(own.name, dataclasses.replace(own.parameters, epsilon=self.epsilon))


@functools.lru_cache(maxsize=64)
def _header(algorithm: Algorithm, kind: str) -> bytes:
    parameters = algorithm.parameters
    if parameters.profile == "compact":
        given = zip((parameters.epsilon, parameters.delta, parameters.seed), _USUAL, strict=True)
        fields = [
            str(_KINDS.index(kind)) if kind in _KINDS else kind,
            *(repr(a) * (a != b) for a, b in given),
        ]
        text = ";".join(fields).rstrip(";").encode()
        return MAGIC + bytes([2]) + text + b"\0"
    text = (algorithm.universe.description if algorithm.universe else kind).encode()
    codes = (
        _SKETCHES.index(algorithm.name),
        _FAMILIES.index(algorithm.family),
        bool(algorithm.universe),
    )
    accuracy = parameters.epsilon, parameters.delta, parameters.seed
    return _HEADER.pack(MAGIC, 1, *codes, *accuracy, *algorithm.sizes, len(text)) + text


def encode(array: SketchArray) -> Iterator[bytes]:
    """The bytes of each sketch."""
    places, data = _encoded(array)
    return (data[start:end].tobytes() for start, end in itertools.pairwise(places.tolist()))


def encode_all(array: SketchArray) -> pa.Array:
    buffers = [None, *map(pa.py_buffer, _encoded(array))]
    return pa.Array.from_buffers(pa.large_binary(), array.size, buffers)


def _encoded(array: SketchArray) -> tuple[Ints, Bytes]:
    """Where each sketch starts, and all of them end to end."""
    lists, algorithm = array.lists(), array.algorithm
    header, count = _header(algorithm, array.kind), algorithm.list_count
    bounded = ~unlimited(lists.limits)
    widths = _widths(algorithm, lists, bounded)
    bodies = 4 * count + widths * (lists.sizes + bounded).reshape(-1, count).sum(axis=1)
    folded = np.flatnonzero(widths == 0).tolist()
    packed = {group: algorithm.pack(lists.at(group)) for group in folded}
    for group, registers in packed.items():
        bodies[group] = len(registers)
    places = offsets(len(header) + 2 + bodies + 8)
    data = np.empty(places[-1], np.uint8)
    if len(widths):
        held = lists.starts, lists.values, lists.limits
        kernels.write(np.frombuffer(header, np.uint8), widths, *held, places, data)
    view = data.data
    for group, registers in packed.items():
        view[places[group] + len(header) + 2 : places[group + 1] - 8] = registers
    for start, end in itertools.pairwise(places.tolist()):
        view[end - 8 : end] = checksum(view[start : end - 8])
    return places, data


def _widths(algorithm: Algorithm, lists: HashLists, bounded: np.ndarray) -> Ints:
    """The bytes of each sketch's values: 8 for elements, 0 for registers, else the fewest."""
    if algorithm.universe is None or algorithm.limit_kind == REGISTERS:
        folded = bounded[:: algorithm.list_count] & (algorithm.limit_kind == REGISTERS)
        return np.where(folded, 0, 8)
    bits = np.where(bounded, words.bit_length(lists.limits), 1)
    whole = np.flatnonzero(~bounded & (lists.sizes > 0))
    bits[whole] = words.bit_length(lists.values[lists.starts[whole + 1] - 1])
    return (np.maximum(bits, 1).reshape(-1, algorithm.list_count).max(axis=1) + 7) // 8


def version_of(data: bytes) -> int:
    return data[4]


def read_header(data: bytes) -> Header:
    """The header of a sketch whose checksum is right."""
    if not isinstance(data, bytes) or data[:4] != MAGIC[: len(data)] or not data:
        raise CorruptSketch("this is not an f0beam sketch")
    if len(data) > 4 and data[4] > VERSION:
        raise CorruptSketch(
            f"the sketch has format version {data[4]}, and this release reads up to {VERSION}: "
            "upgrade f0beam"
        )
    _verify(data)
    if data[4] == 2:
        end = data.find(0) + 1 or len(data)
    else:
        end = _HEADER.size + _HEADER.unpack_from(data.ljust(_HEADER.size))[-1]
    if end + 10 > len(data):
        raise CorruptSketch("the sketch's header is longer than the sketch")
    return _parse_header(data[:end])


def _verify(data: bytes) -> None:
    if len(data) < 17 or not is_sealed(data):
        raise CorruptSketch("the sketch is truncated or altered: its checksum does not match")


@functools.lru_cache(maxsize=64)
def _parse_header(data: bytes) -> Header:
    try:
        header = (_version_2 if data[4] == 2 else _version_1)(data)
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise CorruptSketch(f"the sketch's header is not valid: {error}") from None
    if _header(header.algorithm, header.kind) != data or not header.kind.isprintable():
        raise CorruptSketch("the sketch's header contradicts itself")
    return header


def _version_1(data: bytes) -> Header:
    _, _, sketch, code, has_universe, epsilon, delta, seed, *_ = _HEADER.unpack_from(data)
    text, family = data[_HEADER.size :].decode(), _FAMILIES[code]
    parameters = Parameters(
        epsilon, delta, seed, Bits.from_description(text) if has_universe else None,
        "tight" if family in ("ideal", "permutation") else "paper",
        "xor" if family == "xor" else None,
    )  # fmt: skip
    return Header(data, Algorithm.of(_SKETCHES[sketch], parameters), "" if has_universe else text)


def _version_2(data: bytes) -> Header:
    kind, epsilon, delta, seed, *_ = (data[5:-1].decode() + ";;;").split(";")
    parameters = Parameters(
        float(epsilon or _USUAL[0]), float(delta or _USUAL[1]), int(seed or 0), profile="compact"
    )
    return Header(
        data, Algorithm.of("estimation", parameters), _KINDS[int(kind)] if kind.isdigit() else kind
    )


def runs(stored: Iterable[bytes]) -> Iterator[StoredRun]:
    """Consecutive sketches that share a header."""
    remaining = iter(stored)
    most = 16 * _RUN if isinstance(stored, list) else _RUN  # a list is in memory anyway
    while run := list(itertools.islice(remaining, most)):
        if set(map(type, run)) != {bytes}:
            run = [bytes(d) if isinstance(d, bytes | bytearray | memoryview) else b"" for d in run]
        while run:
            header = read_header(run[0])
            alike = map(bytes.startswith, run, itertools.repeat(header.data))
            count = len(list(itertools.takewhile(bool, alike)))
            yield StoredRun(header, run[:count])
            run = run[count:]


def decoded_sizes(run: StoredRun) -> Iterator[int]:
    """About the bytes that each sketch's values take in memory, found without decoding them."""
    algorithm, at = run.header.algorithm, len(run.header.data) + 2
    overhead = at + 4 * algorithm.list_count + 8
    if algorithm.universe is None and algorithm.limit_kind != REGISTERS:
        return (size - overhead for size in map(len, run.stored))

    def decoded(data: bytes) -> int:
        width = int.from_bytes(data[at - 2 : at], "little")
        if not width:
            return algorithm.unpacked_size(data[at:-8])
        size, values = words.count(8 * width), max(len(data) - overhead, 0) // width
        return 8 * size * values + 8 * (size - 1) * algorithm.list_count

    return map(decoded, run.stored)


def decode(array: SketchArray, stored: StoredRun, groups: Ints | None) -> None:
    """Merge stored sketches into sketches `groups`, or all into the first."""
    header, run, algorithm = stored.header, stored.stored, stored.header.algorithm
    array.adopt(algorithm, header.kind)
    if (
        groups is None
        and algorithm.family == "ideal"
        and algorithm.limit_kind != REGISTERS
        and len(run) > _FEW
    ):
        _merge_heads(array, header, run)
    else:
        _parse_each(array, header, run, groups)


def _merge_heads(array: SketchArray, header: Header, run: Sequence[bytes]) -> None:
    """Once the union's limit is low, only the first few values of a sketch lie under it. Those are
    read for many sketches at a time; a sketch that may have more is parsed whole."""
    at, done, wanted = len(header.data), 0, 8
    limit = array.values.settle().limits[0, 0]
    while done < len(run):
        part = run[done : done + max(3 * done, _FEW)]
        done += len(part)
        row = np.dtype([("width", "<u2"), ("head", "<u4"), ("values", "<u8", wanted)])
        end = at + row.itemsize
        # A sketch that is short or fails its checksum gets an empty row, so it is parsed whole.
        empty = bytes(row.itemsize)
        heads = [data[at:end] if len(data) > end and is_sealed(data) else empty for data in part]
        rows = np.frombuffer(b"".join(heads), row)
        values, count = rows["values"].copy(), (rows["head"] >> 1).astype(np.int64)
        sizes = np.fromiter(map(len, part), np.int64, len(part))
        sound = (rows["width"] == 8) & (sizes == at + 14 + 8 * (count + (rows["head"] & 1)))
        sound &= (count >= wanted) & (values[:, 1:] > values[:, :-1]).all(axis=1)
        known = sound & (values[:, -1] >= limit)
        under = values[(values < limit) & known[:, None]]
        array.values.add(np.zeros(len(under), np.int64), under[:, None])
        _parse_each(array, header, [part[i] for i in np.flatnonzero(~known).tolist()], None)
        limit = array.values.settle().limits[0, 0]
        needed = int((values.min(axis=0, initial=ONES, where=sound[:, None]) < limit).sum())
        wanted = min(needed + 6 if needed < wanted else 4 * wanted, 256)


def _parse_each(
    array: SketchArray, header: Header, run: Sequence[bytes], groups: Ints | None
) -> None:
    algorithm, at = header.algorithm, len(header.data) + 2
    owners = np.zeros(len(run), np.int64) if groups is None else groups
    packed: dict[int, list[bytes]] = {}
    for block in _blocks(run):
        listed, widths = [], []
        for place in block:
            data = run[place]
            _verify(data)
            width = int.from_bytes(data[at - 2 : at], "little")
            if algorithm.limit_kind == REGISTERS and not width:
                packed.setdefault(int(owners[place]), []).append(data[at:-8])
            else:
                listed.append(place)
                widths.append(width)
        if listed:
            _check_widths(algorithm, widths)
            _parse_lists(array.values, header, [run[i] for i in listed], widths, owners[listed])
    for group, stored in packed.items():
        array.values.add_lists(np.array([group]), algorithm.unpack(stored))


def _blocks(run: Sequence[bytes]) -> Iterator[range]:
    """The places of a few sketches at a time, which stay in the cache together."""
    first = size = 0
    for end, data in enumerate(run, start=1):
        size += len(data)
        if size >= _BLOCK or end == len(run):
            yield range(first, end)
            first, size = end, 0


def _check_widths(algorithm: Algorithm, widths: list[int]) -> None:
    if algorithm.universe is None:
        least = most = 8
    else:
        least, most = 1, (min(algorithm.width, MAX_DEPTH) + 7) // 8
    if min(widths) < least or max(widths) > most:
        raise CorruptSketch("the sketch's values have an impossible width")


def _parse_lists(
    pending: PendingValues, header: Header, stored: list[bytes], widths: list[int], groups: Ints
) -> None:
    """Add sketches whose checksums are right, and whose values have so many bytes each."""
    algorithm, sizes = header.algorithm, [len(data) for data in stored]
    kind = ANY if algorithm.may_be_short else algorithm.limit_kind
    rules = np.array([algorithm.list_count, algorithm.list_threshold, algorithm.width, kind])
    joined, places = np.frombuffer(b"".join(stored), np.uint8), offsets(np.array(sizes))

    ids = algorithm.list_ids(groups)
    limits = pending.writable_limits(words.count(8 * max(widths)))
    starts = np.empty(len(ids) + 1, np.int64)
    most = sum(size // width for size, width in zip(sizes, widths, strict=True))
    # Arrow's pool keeps this memory for the next block, where malloc would hand it back each time.
    room = pa.allocate_buffer(most * limits[0].nbytes)
    values = np.frombuffer(room, np.uint64).reshape(most, limits.shape[1])
    pair = np.empty((2, limits.shape[1]), np.uint64)

    source = joined, places, len(header.data), rules, groups
    if not kernels.parse(*source, limits, starts, values, pair):
        raise CorruptSketch("the sketch's values break the rules of the format")
    pending.add_runs(ids, starts, values[: starts[-1]].copy())
