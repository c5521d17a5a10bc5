"""How a file can be read while it may still be written to."""

import enum

from f0beam.pipelines.formats.catalog import FORMATS
from f0beam.pipelines.formats.detect import detect
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.scan import Sought
from f0beam.pipelines.formats.tables.json_array import json_scan_for
from f0beam.pipelines.formats.tables.jsonl import JsonScan
from f0beam.pipelines.formats.text.decoding import compression_of

_LOOK = 4096


class Growth(enum.Enum):
    LINES = enum.auto()  # each new line can be read as soon as it has its end
    TEXT = enum.auto()  # it is read whole, and nothing in it shows whether it is finished
    SEALED = enum.auto()  # it is read whole, which fails while it is unfinished


def growth_of(file: File, dialect: Dialect, sought: Sought) -> Growth:
    """Raises if the format cannot be told."""
    start = file.start(_LOOK)
    if compression_of(start):
        return Growth.SEALED
    name = detect(file, dialect, sought).format
    if "encoding" not in FORMATS[name].options:
        return Growth.SEALED
    if name == "jsonl" and json_scan_for(file, dialect) is not JsonScan:
        return Growth.SEALED
    wide = b"\0" in start  # as UTF-16 is
    only_returns = b"\n" not in start and b"\r" in start[:-1]
    return Growth.LINES if FORMATS[name].by_lines and not (wide or only_returns) else Growth.TEXT
