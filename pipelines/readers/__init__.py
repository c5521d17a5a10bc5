"""A reader for each format, and how a file's format is told."""

import dataclasses
import itertools
import re

from f0beam.pipelines.readers.base import Reader, ReadOptions
from f0beam.pipelines.readers.bed import BedReader
from f0beam.pipelines.readers.delimited import CsvReader, LinesReader
from f0beam.pipelines.readers.dimacs import HEADER, CnfReader, DnfReader
from f0beam.pipelines.readers.files import File
from f0beam.pipelines.readers.ip import IpReader
from f0beam.pipelines.readers.jsonl import JsonReader
from f0beam.pipelines.readers.parquet import ParquetReader
from f0beam.pipelines.readers.sets import SetsReader
from f0beam.pipelines.readers.text import Text
from f0beam.sketches.errors import F0Error

FORMATS: dict[str, tuple[type[Reader], str]] = {  # the reader, and the endings of names
    "parquet": (ParquetReader, "parquet parq pq"),
    "csv": (CsvReader, "csv tsv tab psv"),
    "jsonl": (JsonReader, "jsonl ndjson json"),
    "lines": (LinesReader, "txt log lst list"),
    "dnf": (DnfReader, "dnf"),
    "cnf": (CnfReader, "cnf xcnf"),
    "ip": (IpReader, "ip ips cidr netset ipset"),
    "bed": (BedReader, "bed narrowpeak broadpeak gappedpeak bedgraph"),
    "sets": (SetsReader, "sets"),
}
_SPECIAL = frozenset().union(*(reader.flags for reader, _ in FORMATS.values()))


def format_of(file: File, options: ReadOptions) -> str:
    if options.format:
        return options.format
    if file.start(4) == b"PAR1":
        return "parquet"
    ending = re.sub(r"\.(gz|bgz|bz2|zst|zstd|xz)$", "", file.name.lower()).rpartition(".")[2]
    named = next(
        (name for name, (_, endings) in FORMATS.items() if ending in endings.split()), None
    )
    if named in (None, "lines", "dnf", "cnf"):
        lines = (line for _, line in Text(file, options.encoding).head())
        uncommented = (
            line for line in itertools.islice(lines, 10**6) if line.strip()[:1] not in "cw"
        )
        if header := HEADER.match(next(uncommented, "")):
            return header[1].lower()
    if named == "jsonl" and options.variables is not None:
        return "sets"
    if named == "lines" and (options.column or options.range):
        return "csv"
    if named is None and file.size:
        raise F0Error(
            f"{file.name}: its name does not tell its format: add --format {'|'.join(FORMATS)}"
        )
    return named or ("csv" if options.column or options.range else "lines")


def open_reader(file: File, options: ReadOptions, careful: bool = False) -> Reader:
    name = format_of(file, options)
    reader = FORMATS[name][0]
    for option in dataclasses.fields(options):
        if option.name in _SPECIAL - reader.flags and getattr(options, option.name) not in (
            None,
            False,
            (),
            [],
        ):
            raise F0Error(
                f"{file.name}: --{option.name.replace('_', '-')} does not apply to {name} files"
            )
    return reader(file, options, careful)
