"""BED and narrowPeak: half-open intervals on named sequences."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from f0beam.pipelines.readers.base import Log, ReadOptions, Span
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.scanners import bed
from f0beam.pipelines.readers.textual import TextReader
from f0beam.sketches.sets.intervals import Intervals
from f0beam.sketches.table import Piece, Sets
from f0beam.sketches.universe import GENOME, name_codes


class BedReader(TextReader):
    """A base is the hash of its sequence's name, then its position: no list of names is needed."""

    def __init__(self, file: File, options: ReadOptions, careful: bool = False) -> None:
        super().__init__(file, options, careful)
        self.offer_keys("chrom")
        self.universe = GENOME

    def read(self, span: Span, log: Log) -> Iterator[Piece]:
        for block in self.blocks(span):
            text, offsets = np.empty(block.size, np.uint8), np.empty(block.count + 1, np.int32)
            ends, others = np.empty((block.count, 2), np.uint64), np.empty(block.count, np.int64)
            count, left = bed.read_intervals(block.data, block.size, text, offsets, ends, others)
            faults = {start: _fault(block.describe(start)[1]) for start in others[:left].tolist()}
            log.reject(block, {start: fault for start, fault in faults.items() if fault})
            if not count:
                continue
            buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
            names = pa.Array.from_buffers(pa.string(), count, buffers).dictionary_encode()
            log.rows += count
            log.names.update(names.dictionary.to_pylist())
            lo, hi = np.empty((2, count, 2), np.uint64)
            lo[:, 0], hi[:, 0] = ends[:count, 0], ends[:count, 1] - np.uint64(1)
            lo[:, 1] = hi[:, 1] = name_codes(names)
            intervals = Intervals(np.arange(count), lo, hi).where(ends[:count, 0] < ends[:count, 1])
            keys = self.keys(count, {"chrom": names} if "chrom" in self.options.by else {})
            yield Piece(keys, Sets([intervals]), GENOME)


def _fault(line: str) -> str | None:
    fields = line.split()
    if not fields or fields[0] in ("track", "browser"):
        return None
    if not line.isascii() and not "".join(fields[:3]).isascii():
        return "a BED line's name and positions must be ASCII"
    if len(fields) < 3 or not all(field.isdecimal() and len(field) <= 18 for field in fields[1:3]):
        return "a BED line is a name, a start and an end, both whole numbers (a header needs a #)"
    if int(fields[1]) > int(fields[2]):
        return f"the range from {fields[1]} to {fields[2]} is reversed"
    return "the line holds a control character"
