"""The bytes of a stored sketch (docs/format.md). Nothing read is trusted unchecked."""

import functools
import itertools
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from xxhash import xxh3_64_digest as checksum

from f0beam.sketches import words
from f0beam.sketches.column import Column
from f0beam.sketches.errors import CorruptSketch, F0Error
from f0beam.sketches.kernels import lists as kernels
from f0beam.sketches.kernels.jit import ONES, Ints
from f0beam.sketches.limits import MAX_DEPTH
from f0beam.sketches.lists import Lists, unlimited
from f0beam.sketches.parameters import Parameters, Spec
from f0beam.sketches.universe import Bits

if TYPE_CHECKING:
    from f0beam.sketches.sketch import Sketch

VERSION = 1
_MAGIC = b"F0SK"
# magic, version, sketch, family, has a universe, epsilon, delta, seed, threshold, repetitions, text
_HEADER = struct.Struct("<4sBBBBddQIII")
_SKETCHES = ("minimum", "bucketing", "estimation")
_FAMILIES = ("ideal", "permutation", "toeplitz", "xor", "polynomial")
_RUN, _FEW = 1024, 32


class Header(NamedTuple):
    data: bytes
    spec: Spec
    kind: str


def method_named(name: str) -> "type[Sketch]":
    from f0beam.sketches.bucketing import Bucketing
    from f0beam.sketches.estimation import Estimation
    from f0beam.sketches.minimum import Minimum

    if name not in _SKETCHES:
        raise F0Error(f"the sketch is 'minimum', 'bucketing' or 'estimation', not {name!r}")
    return (Minimum, Bucketing, Estimation)[_SKETCHES.index(name)]


@functools.lru_cache(maxsize=64)
def _header(spec: Spec, kind: str) -> bytes:
    parameters = spec.parameters
    text = (spec.universe.description if spec.universe else kind).encode()
    codes = _SKETCHES.index(spec.method.name), _FAMILIES.index(spec.family), bool(spec.universe)
    accuracy = parameters.epsilon, parameters.delta, parameters.seed
    return _HEADER.pack(_MAGIC, VERSION, *codes, *accuracy, *spec.sizes, len(text)) + text


def encode(column: Column) -> Iterator[bytes]:
    """The bytes of each sketch."""
    lists, spec = column.lists(), column.spec
    header, count = _header(spec, column.kind), spec.lists
    starts, bounded = lists.starts.tolist(), ~unlimited(lists.limits)
    heads = (2 * lists.sizes + bounded).astype("<u4").tobytes()
    widths = _widths(spec, lists, bounded)
    values, limits = lists.values.view(np.uint8), lists.limits.view(np.uint8)
    for group, width in enumerate(widths):
        parts = [header, width.to_bytes(2, "little")]
        for index in range(group * count, (group + 1) * count) if width else ():
            parts += (
                heads[4 * index : 4 * index + 4],
                values[starts[index] : starts[index + 1], :width].tobytes(),
            )
            if heads[4 * index] & 1:
                parts.append(limits[index, :width].tobytes())
        if not width:
            parts.append(spec.method._pack(spec, lists.at(group)))  # type: ignore[attr-defined]
        body = b"".join(parts)
        yield body + checksum(body)


def _widths(spec: Spec, lists: Lists, bounded: np.ndarray) -> list[int]:
    """The bytes of each sketch's values: 8 for elements, 0 for registers, else the fewest."""
    if spec.universe is None or spec.rule.kind == kernels.REGISTERS:
        return np.where(
            bounded[:: spec.lists] & (spec.rule.kind == kernels.REGISTERS), 0, 8
        ).tolist()
    bits = np.where(bounded, words.bit_length(lists.limits), 1)
    whole = np.flatnonzero(~bounded & (lists.sizes > 0))
    bits[whole] = words.bit_length(lists.values[lists.starts[whole + 1] - 1])
    return ((np.maximum(bits, 1).reshape(-1, spec.lists).max(axis=1) + 7) // 8).tolist()


def read_header(data: bytes) -> Header:
    """The header of a sketch whose checksum is right."""
    if not isinstance(data, bytes) or data[:4] != _MAGIC[: len(data)] or not data:
        raise CorruptSketch("this is not an f0beam sketch")
    if len(data) > 4 and data[4] > VERSION:
        raise CorruptSketch(
            f"the sketch has format version {data[4]}, and this release reads up to {VERSION}: "
            "upgrade f0beam"
        )
    _verify(data)
    end = _HEADER.size + _HEADER.unpack_from(data)[-1]
    if end + 10 > len(data):
        raise CorruptSketch("the sketch's header is longer than the sketch")
    return _parse_header(data[:end])


def _verify(data: bytes) -> None:
    if len(data) < _HEADER.size + 10 or checksum(memoryview(data)[:-8]) != data[-8:]:
        raise CorruptSketch("the sketch is truncated or altered: its checksum does not match")


@functools.lru_cache(maxsize=64)
def _parse_header(data: bytes) -> Header:
    _, _, sketch, code, has_universe, epsilon, delta, seed, *_ = _HEADER.unpack_from(data)
    try:
        text, family = data[_HEADER.size :].decode(), _FAMILIES[code]
        parameters = Parameters(
            epsilon, delta, seed, Bits.from_description(text) if has_universe else None,
            "tight" if family in ("ideal", "permutation") else "paper",
            "xor" if family == "xor" else None,
        )  # fmt: skip
        spec = Spec.of(method_named(_SKETCHES[sketch]), parameters)
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise CorruptSketch(f"the sketch's header is not valid: {error}") from None
    header = Header(data, spec, "" if has_universe else text)
    if _header(spec, header.kind) != data or not header.kind.isprintable():
        raise CorruptSketch("the sketch's header contradicts itself")
    return header


def runs(stored: Iterable[bytes]) -> Iterator[tuple[Header, list[bytes]]]:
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
            yield header, run[:count]
            run = run[count:]


def decode(column: Column, header: Header, run: Sequence[bytes], groups: Ints | None) -> None:
    """Merge stored sketches with this header into sketches `groups`, or all into the first."""
    spec = header.spec
    column.adopt(spec, header.kind)
    if (
        groups is None
        and spec.family == "ideal"
        and spec.rule.kind != kernels.REGISTERS
        and len(run) > _FEW
    ):
        _merge_heads(column, header, run)
    else:
        _parse_each(column, header, run, groups)


def _merge_heads(column: Column, header: Header, run: Sequence[bytes]) -> None:
    """Once the union's limit is low, only the first few values of a sketch lie under it. Those are
    read for many sketches at a time; a sketch that may have more is parsed whole."""
    at, done, wanted = len(header.data), 0, 8
    limit = column.pile.settle().limits[0, 0]
    while done < len(run):
        part = run[done : done + max(3 * done, _FEW)]
        done += len(part)
        row = np.dtype([("width", "<u2"), ("head", "<u4"), ("values", "<u8", wanted)])
        end = at + row.itemsize
        # A sketch that fails its checksum gets an empty row, so it is parsed whole, and refused.
        heads = [d[at:end] if checksum(memoryview(d)[:-8]) == d[-8:] else b"" for d in part]
        rows = np.array(heads, f"S{row.itemsize}").view(row)
        values, count = rows["values"].copy(), (rows["head"] >> 1).astype(np.int64)
        sizes = np.fromiter(map(len, part), np.int64, len(part))
        sound = (rows["width"] == 8) & (sizes == at + 14 + 8 * (count + (rows["head"] & 1)))
        sound &= (count >= wanted) & (values[:, 1:] > values[:, :-1]).all(axis=1)
        known = sound & (values[:, -1] >= limit)
        under = values[(values < limit) & known[:, None]]
        column.pile.add(np.zeros(len(under), np.int64), under[:, None])
        _parse_each(column, header, list(itertools.compress(part, ~known)), None)
        limit = column.pile.settle().limits[0, 0]
        needed = int((values.min(axis=0, initial=ONES, where=sound[:, None]) < limit).sum())
        wanted = min(needed + 6 if needed < wanted else 4 * wanted, 256)


def _parse_each(column: Column, header: Header, run: Sequence[bytes], groups: Ints | None) -> None:
    spec, at = header.spec, len(header.data) + 2
    pile, registers = column.pile, spec.rule.kind == kernels.REGISTERS
    shape = np.array([spec.lists, spec.rule.threshold, spec.width, spec.rule.kind])
    widest = 8 if spec.universe is None else (min(spec.width, MAX_DEPTH) + 7) // 8
    used, parse = 0, kernels.parse
    limits, ids, values = pile.limits, np.empty(0, np.int64), np.empty((0, 1), np.uint64)
    for data, group in zip(
        run, itertools.repeat(0) if groups is None else groups.tolist(), strict=False
    ):
        _verify(data)
        width = int.from_bytes(data[at - 2 : at], "little")
        if registers and not width:
            lists = spec.method._unpack(spec, data[at:-8])  # type: ignore[attr-defined]
            pile.add_lists(np.array([group]), lists)
            continue
        if not 0 < width <= widest or (spec.universe is None and width != 8):
            raise CorruptSketch("the sketch's values have an impossible width")
        most = len(data) // width + 2
        if used + most > len(ids) or width > 8 * limits.shape[1] or limits is not pile.limits:
            pile.add(ids[:used], values[:used])
            limits, used = pile.writable_limits(words.count(8 * width)), 0
            room = most + (0 if len(run) == 1 else max(most, 4096))
            ids, values = np.empty(room, np.int64), np.empty((room, limits.shape[1]), np.uint64)
        used = parse(
            np.frombuffer(data, np.uint8),
            at,
            width,
            shape,
            group * spec.lists,
            limits,
            ids,
            values,
            used,
        )
        if used < 0:
            raise CorruptSketch("the sketch's values break the rules of the format")
    pile.add(ids[:used], values[:used])
