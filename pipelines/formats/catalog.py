"""The formats. It imports none of them until a file needs it, so `--help` can list them."""

import importlib
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Format:
    scan: str  # "module:name" of what opens a file, under `pipelines/formats/`
    endings: tuple[str, ...] = ()  # of files' names
    options: tuple[str, ...] = ()  # the fields of `Dialect` that it takes
    table: bool = True  # False if each row is a set, so that there is no column to count
    by_lines: bool = False  # whether the top of a file tells all that is needed to read a later row

    def load(self) -> Any:
        module, _, name = self.scan.partition(":")
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)


_GENOME = ("encoding", "chr_prefix")
FORMATS = {
    "parquet": Format("tables.parquet:ParquetScan", ("parquet", "parq", "pq")),
    "orc": Format("tables.orc:OrcScan", ("orc",)),
    "arrow": Format("tables.ipc:ArrowScan", ("arrow", "arrows", "feather", "ipc")),
    "avro": Format("tables.avro:AvroScan", ("avro",)),
    "csv": Format(
        "tables.delimited:CsvScan",
        ("csv", "tsv", "tab", "psv"),
        ("encoding", "delimiter", "header", "no_header", "no_quotes", "escape"),
        by_lines=True,
    ),
    "jsonl": Format(
        "tables.json_array:open_json",
        ("jsonl", "ndjson", "json"),
        ("encoding", "records"),
        by_lines=True,
    ),
    "xlsx": Format(
        "tables.workbook:WorkbookScan", ("xlsx", "xlsm"), ("sheet", "header", "no_header")
    ),
    "psql": Format("tables.ruled:RuledScan", (), ("encoding",)),
    "w3c": Format("tables.w3c:W3cScan", (), ("encoding",), by_lines=True),
    "access_log": Format("tables.access_log:AccessLogScan", (), ("encoding",), by_lines=True),
    "lines": Format(
        "tables.lines:LinesScan", ("txt", "log", "lst", "list"), ("encoding",), by_lines=True
    ),
    "dnf": Format(
        "formulas.dnf:DnfScan", ("dnf",), ("encoding", "variables", "weights", "task"), table=False
    ),
    "cnf": Format(
        "formulas.cnf:CnfScan",
        ("cnf", "xcnf", "wcnf", "pcnf", "wpcnf", "pwcnf"),
        ("encoding", "variables", "weights", "task"),
        table=False,
    ),
    "ip": Format(
        "sets.ip:IpScan",
        ("ip", "ips", "cidr", "netset", "ipset", "p2p"),
        ("encoding", "masks"),
        table=False,
        by_lines=True,
    ),
    "bed": Format(
        "sets.bed:BedScan",
        ("bed", "narrowpeak", "broadpeak", "gappedpeak", "bedgraph", "bdg", "bg"),
        (*_GENOME, "blocks"),
        table=False,
        by_lines=True,
    ),
    "gff": Format("sets.gff:GffScan", ("gff", "gff3", "gtf"), _GENOME, table=False),
    "vcf": Format("sets.vcf:VcfScan", ("vcf", "gvcf"), _GENOME, table=False),
    "interval_list": Format(
        "sets.interval_list:IntervalListScan", ("interval_list",), _GENOME, table=False
    ),
    "sets": Format(
        "sets.json_sets:SetsScan",
        ("sets",),
        ("encoding", "variables", "weights"),
        table=False,
        by_lines=True,
    ),
}
