"""How a file's format is told: by its first bytes, its name and its first lines."""

import itertools
import re
from dataclasses import dataclass

from f0beam.pipelines.formats.catalog import FORMATS
from f0beam.pipelines.formats.dialect import Dialect
from f0beam.pipelines.formats.faults import BadInput
from f0beam.pipelines.formats.file import File
from f0beam.pipelines.formats.formulas import dimacs
from f0beam.pipelines.formats.scan import Sought
from f0beam.pipelines.formats.tables import access_log, ipc, parquet, ruled, w3c, workbook_cells
from f0beam.pipelines.formats.text.decoding import Text

_BY_OPENING = {"##fileformat=VCF": "vcf", "##gff-version": "gff", "@HD\t": "interval_list"}
_ADDRESS_LISTS = re.compile(r"(^|/)(delegated-[^/]*|ipfilter\.dat[^/]*)$")
_ROTATION = re.compile(r"[.-]\d[\d_-]*(?=(\.[a-z]\w+)?$)")  # as in a.log.1 or a.csv-20260301.gz
_JSON = re.compile(r'\{\s*["}]|\[\s*[\[{"\]]')
_LOOSE_ENDINGS = (None, "lines", "csv", "dnf", "cnf")  # formats whose endings others are given too


@dataclass(frozen=True)
class Detected:
    format: str
    overruled: str | None = None  # another format, which the file's name says


def ending_of(name: str) -> str:
    return re.sub(r"\.(gz|bgz|bz2|zst|zstd|xz)$", "", name.lower()).rpartition(".")[2]


def detect(file: File, dialect: Dialect, sought: Sought) -> Detected:
    """Where the call names columns to count, plain text must be a table."""
    if file.lake:
        return Detected(file.lake.format)
    if dialect.format:
        return Detected(dialect.format)
    by_name = _by_name(file.name)
    if by_magic := _by_magic(file, by_name):
        return Detected(by_magic)
    if by_name == "jsonl" and dialect.variables is not None:
        return Detected("sets")
    if by_name is not None and by_name not in _LOOSE_ENDINGS:
        return Detected(by_name)
    return _by_first_lines(Text(file, dialect.encoding), by_name, dialect, sought)


def _by_name(name: str) -> str | None:
    ending = ending_of(name)
    return next((own for own, format in FORMATS.items() if ending in format.endings), None)


def _by_first_lines(text: Text, by_name: str | None, dialect: Dialect, sought: Sought) -> Detected:
    """For a file whose name says nothing, or names a format that others are often saved as."""
    table = sought.table
    if table and _is_w3c(text):
        return Detected("w3c")
    if by_name is None and (dialect.records or _JSON.match(text.opening)):
        return Detected("jsonl")
    if printed := _log_or_dump(text, by_name, dialect, sought):
        return Detected(printed)
    if by_name != "csv" and (by_header := _formula_kind(text)):
        misnamed = by_name in ("dnf", "cnf") and by_name != by_header
        return Detected(by_header, by_name if misnamed else None)
    if by_name is None:
        return Detected(_of_unknown_name(text, table))
    return Detected("csv" if by_name == "lines" and table else by_name)


def _log_or_dump(text: Text, by_name: str | None, dialect: Dialect, sought: Sought) -> str | None:
    """Without a column a `.log` is lines, and with the flags of CSV it is cut as they say."""
    if set(dialect.given) - {"encoding"}:
        return None
    may_be_log = by_name is None or (by_name == "lines" and sought.table)
    if may_be_log and access_log.is_access_log(text):
        return "access_log"
    return "psql" if sought.table and ruled.is_ruled(text, sought) else None


def _by_magic(file: File, by_name: str | None) -> str | None:
    """Text may start with any of these letters, so where the name says text there must be more."""
    start = file.start(16)
    if start[:4] == parquet.MAGIC and (
        by_name in (None, "parquet") or file.part(file.size - 4, 4) == parquet.MAGIC
    ):
        return "parquet"
    if start[:3] == b"ORC" and file.part(file.size - 4, 3) == b"ORC":
        return "orc"
    if start[:8] == ipc.MAGIC or (by_name is None and ipc.is_stream(file, start)):
        return "arrow"
    if start[:4] == b"PK\x03\x04" and workbook_cells.is_workbook(file):
        return "xlsx"
    return "avro" if start[:4] == b"Obj\x01" else None


def _is_w3c(text: Text) -> bool:
    if not text.opening.startswith("#"):
        return False
    return any(w3c.FIELDS.match(line) for _, line in itertools.islice(text.head(), 100))


def _formula_kind(text: Text) -> str | None:
    """The format that a DIMACS header names, if one follows the comments and weights at the top."""
    for _, line in itertools.islice(text.head(), 10**6):
        if line.strip() and line.lstrip()[0] not in "cw":
            header = dimacs.HEADER.match(line)
            return header["kind"].lower() if header else None
    return None


def _of_unknown_name(text: Text, table: bool) -> str:
    file = text.file
    for sign, format in _BY_OPENING.items():
        if text.opening.startswith(sign):
            return format
    if _ADDRESS_LISTS.search(file.name.lower()):
        return "ip"
    bare_part = "." not in file.name.rpartition("/")[2] or "part-" in file.name
    if file.size and not (table and bare_part):
        if rotated := _by_name(_ROTATION.sub("", file.name)):
            return "csv" if rotated == "lines" and table else rotated
        choices = "|".join(FORMATS)
        raise BadInput.of(file.name, f"its name does not tell its format: add --format {choices}")
    return "csv" if table else "lines"
