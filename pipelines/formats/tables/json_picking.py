"""Picks single values out of a block of JSON Lines, several times as fast as Arrow builds them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from f0beam.pipelines.formats.tables.json_records import Path
from f0beam.pipelines.formats.text.blocks import Block
from f0beam.pipelines.formats.text.tokenisers import json_lines as kernels
from f0beam.pipelines.formats.text.tokenisers.json_lines import NONE
from f0beam.pipelines.formats.text.tokenisers.lines import PADDING
from f0beam.sketches.kernels.jit import Bytes, Ints, Ints2

_DEEPEST = 64


@dataclass(frozen=True)
class Picked:
    """Where each row starts in its block, and a column for each path."""

    starts: Ints
    columns: dict[Path, pa.Array]


@dataclass(frozen=True)
class Picker:
    """Reads the values at these paths, each of one of Python's `classes`. The other fields are what
    `kernels.find_values` takes."""

    classes: Mapping[Path, type]
    nodes: Ints2
    buckets: Ints
    names: Bytes

    @staticmethod
    def of(classes: Mapping[Path, type]) -> "Picker | None":
        """None if a path leads into another's value, or if JSON has to escape a name."""
        steps = _steps(classes)
        if any(step[:-1] in classes for step in steps) or not all(
            s[-1].isprintable() for s in steps
        ):
            return None
        numbers = {step: number for number, step in enumerate([(), *steps])}
        columns = {path: column for column, path in enumerate(classes)}
        nodes = [(NONE, 0, 0, NONE, NONE, NONE)]
        buckets, names = np.full(kernels.BUCKETS, NONE), b""
        for step in steps:
            parent, name = numbers[step[:-1]], step[-1].encode()
            quoted = b'"' + name + b'"'  # so an empty name has a first and a last byte too
            bucket = kernels.bucket(parent, len(name), quoted[1], quoted[-2])
            place = len(names), len(names) + len(name)
            nodes.append((parent, *place, buckets[bucket], columns.get(step, NONE), NONE))
            buckets[bucket] = numbers[step]
            names += name
        padded = np.frombuffer(names + bytes(PADDING), np.uint8)
        return Picker(classes, np.array(nodes, np.int64), buckets, padded)

    def pick(self, block: Block) -> Picked | None:
        """None unless each line is one object, and each value is null or of its class."""
        starts = np.empty(block.count, np.int64)
        places = np.empty((len(self.classes), block.count), np.int64)
        wanted = self.nodes.copy(), self.buckets, self.names
        scratch = np.empty(block.size + PADDING, np.int32), np.empty(_DEEPEST, np.int64)
        rows = kernels.find_values(block.data, block.size, *wanted, *scratch, starts, places)
        if rows == NONE:
            return None
        columns = {}
        for (path, cls), own in zip(self.classes.items(), places[:, :rows], strict=True):
            columns[path] = _READERS[cls](block, own)
            if columns[path] is None:
                return None
        return Picked(starts[:rows], columns)


def _steps(paths: Iterable[Path]) -> list[Path]:
    """Each path, after the paths that lead to it."""
    return list(dict.fromkeys(path[:end] for path in paths for end in range(1, len(path) + 1)))


def _validity(places: Ints) -> pa.Buffer | None:
    valid = places != NONE
    return None if valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))


def _integers(block: Block, places: Ints) -> pa.Array | None:
    values = np.empty(len(places), np.int64)
    if not kernels.read_integers(block.data, places, values):
        return None
    return pa.Array.from_buffers(pa.int64(), len(places), [_validity(places), pa.py_buffer(values)])


def _booleans(block: Block, places: Ints) -> pa.Array | None:
    absent, letters = places == NONE, block.data[places]
    if not (absent | (letters == ord("t")) | (letters == ord("f"))).all():
        return None
    return pa.array(letters == ord("t"), mask=absent)


def _copied(copy: Callable[..., bool], block: Block, places: Ints) -> pa.Array | None:
    edges, texts = np.zeros(len(places) + 1, np.int32), np.empty(block.size + PADDING, np.uint8)
    if not copy(block.data, places, edges[1:], texts):
        return None
    buffers = [_validity(places), pa.py_buffer(edges), pa.py_buffer(texts[: edges[-1] + PADDING])]
    return pa.Array.from_buffers(pa.string(), len(places), buffers)


def _texts(block: Block, places: Ints) -> pa.Array | None:
    texts = _copied(kernels.copy_texts, block, places)
    try:
        if texts is not None and not block.ascii:
            texts.validate(full=True)
    except pa.ArrowInvalid:
        return None
    return texts


def _floats(block: Block, places: Ints) -> pa.Array | None:
    texts = _copied(kernels.copy_numbers, block, places)
    try:
        return None if texts is None else texts.cast(pa.float64())
    except pa.ArrowInvalid:  # it is beyond the largest
        return None


_READERS = {int: _integers, bool: _booleans, str: _texts, float: _floats}
