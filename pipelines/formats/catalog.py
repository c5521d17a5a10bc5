"""A reader for each format, and how a file's format is told."""

import dataclasses
import itertools
import re

from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.formulas.cnf import CnfReader
from f0beam.pipelines.formats.formulas.dimacs import HEADER
from f0beam.pipelines.formats.formulas.dnf import DnfReader
from f0beam.pipelines.formats.options import ReadOptions
from f0beam.pipelines.formats.reader import Reader
from f0beam.pipelines.formats.sets.bed import BedReader
from f0beam.pipelines.formats.sets.gff import GffReader
from f0beam.pipelines.formats.sets.interval_list import IntervalListReader
from f0beam.pipelines.formats.sets.ip import IpReader
from f0beam.pipelines.formats.sets.json_sets import SetsReader
from f0beam.pipelines.formats.sets.vcf import VcfReader
from f0beam.pipelines.formats.stored import StoredReader
from f0beam.pipelines.formats.tables import avro, ipc, parquet, w3c
from f0beam.pipelines.formats.tables.delimited import CsvReader
from f0beam.pipelines.formats.tables.json_array import JsonArrayReader
from f0beam.pipelines.formats.tables.jsonl import JsonReader
from f0beam.pipelines.formats.tables.lines import LinesReader
from f0beam.pipelines.formats.tables.orc import OrcReader
from f0beam.pipelines.formats.text.decoding import Text
from f0beam.sketches.errors import F0Error

FORMATS: dict[str, tuple[type[Reader], str]] = {  # the reader, and the endings of names
    "parquet": (parquet.ParquetReader, "parquet parq pq"),
    "orc": (OrcReader, "orc"),
    "arrow": (ipc.ArrowReader, "arrow arrows feather ipc"),
    "avro": (avro.AvroReader, "avro"),
    "csv": (CsvReader, "csv tsv tab psv"),
    "jsonl": (JsonReader, "jsonl ndjson json"),
    "w3c": (w3c.W3cReader, ""),
    "lines": (LinesReader, "txt log lst list"),
    "dnf": (DnfReader, "dnf"),
    "cnf": (CnfReader, "cnf xcnf"),
    "ip": (IpReader, "ip ips cidr netset ipset p2p"),
    "bed": (BedReader, "bed narrowpeak broadpeak gappedpeak bedgraph bdg bg"),
    "gff": (GffReader, "gff gff3 gtf"),
    "vcf": (VcfReader, "vcf gvcf"),
    "interval_list": (IntervalListReader, "interval_list"),
    "sets": (SetsReader, "sets"),
}
_SPECIAL = frozenset().union(*(reader.flags for reader, _ in FORMATS.values()))
_BY_OPENING = {"##fileformat=VCF": "vcf", "##gff-version": "gff", "@HD\t": "interval_list"}


def ending_of(name: str) -> str:
    return re.sub(r"\.(gz|bgz|bz2|zst|zstd|xz)$", "", name.lower()).rpartition(".")[2]


def _by_magic(file: File, named: str | None) -> str | None:
    """Text may start with any of these letters, so where the name says text there must be more."""
    start = file.start(16)
    if start[:4] == parquet.MAGIC and (
        named in (None, "parquet") or file.part(file.size - 4, 4) == parquet.MAGIC
    ):
        return "parquet"
    if start[:3] == b"ORC" and file.part(file.size - 4, 3) == b"ORC":
        return "orc"
    if start[:8] == ipc.MAGIC or (start[:4] == b"\xff" * 4 and named is None):
        return "arrow"
    return "avro" if start[:4] == avro.MAGIC else None


def format_of(file: File, options: ReadOptions) -> tuple[str, str | None]:
    """The format, and another one that its name says."""
    if options.format:
        if options.format not in FORMATS:
            raise F0Error(f"the format is one of {', '.join(FORMATS)}, not {options.format!r}")
        return options.format, None
    named = next(
        (name for name, (_, endings) in FORMATS.items() if ending_of(file.name) in endings.split()),
        None,
    )
    if (magic := _by_magic(file, named)) or named not in (None, "lines", "dnf", "cnf", "csv"):
        return magic or (
            "sets" if named == "jsonl" and options.variables is not None else named or ""
        ), None
    text, table = Text(file, options.encoding), bool(options.column or options.range)
    if (
        table
        and text.opening[:1] == "#"
        and any(w3c.FIELDS.match(line) for _, line in itertools.islice(text.head(), 100))
    ):
        return "w3c", None
    if named is None and (options.records or re.match(r'\{\s*["}]|\[\s*[\[{"\]]', text.opening)):
        return "jsonl", None
    if named != "csv":
        lines = (line for _, line in itertools.islice(text.head(), 10**6))
        if header := HEADER.match(
            next((line for line in lines if line.strip()[:1] not in "cw"), "")
        ):
            return header[1].lower(), named if named in ("dnf", "cnf") and named != header[
                1
            ].lower() else None
    if named is None and (
        found := [n for sign, n in _BY_OPENING.items() if text.opening.startswith(sign)]
    ):
        return found[0], None
    if named is None and re.search(
        r"(^|/)(delegated-[^/]*|ipfilter\.dat[^/]*)$", file.name.lower()
    ):
        return "ip", None
    if (
        named is None
        and file.size
        and not (table and ("." not in file.name.rpartition("/")[2] or "part-" in file.name))
    ):
        raise BadInput(
            f"{file.name}: its name does not tell its format: add --format {'|'.join(FORMATS)}"
        )
    return "csv" if named in (None, "lines") and table else named or "lines", None


def open_reader(file: File, options: ReadOptions) -> Reader:
    if options.sketches:
        return StoredReader(file, options)
    name, claimed = format_of(file, options)
    cls = FORMATS[name][0]
    for option in dataclasses.fields(options):
        if (
            file.size
            and option.name in _SPECIAL - cls.flags
            and getattr(options, option.name) not in (None, False, (), [])
        ):
            raise BadInput(
                f"{file.name}: --{option.name.replace('_', '-')} does not apply to {name} files"
            )
    if options.window and not options.time and not options.range:
        raise F0Error("--time and --window go together")
    if cls is JsonReader and (options.records or Text(file, options.encoding).opening[:1] == "["):
        cls = JsonArrayReader
    reader = cls(file, options)
    if claimed:
        reader.warn(
            f"its name says {claimed} and its header {name}, which is how it is read; --format "
            f"{name} says so"
        )
    return reader
