"""The groups of flags that commands share. It imports nothing heavy, so `--help` is instant."""

import argparse
import codecs
import math
from collections.abc import Callable
from typing import Any

from f0beam.pipelines.calls.sizes import size
from f0beam.pipelines.formats.catalog import FORMATS

Parser = argparse.ArgumentParser
Add = Callable[..., Any]
HASHING = ("minimum", "bucketing", "estimation")
MANY: dict[str, Any] = {"action": "append"}
SWITCH: dict[str, Any] = {"action": "store_true"}


def positive(kind: Callable[[str], float]) -> Callable[[str], Any]:
    def parse(text: str) -> float:
        if not 0 < (value := kind(text)) < math.inf:
            raise ValueError
        return value

    parse.__name__ = f"positive {kind.__name__}"
    return parse


def encoding(name: str) -> str:
    try:
        b"0".decode(codecs.lookup(name).name, "ignore")
    except LookupError:
        raise ValueError from None
    return name


def group(parser: Parser, title: str) -> Add:
    return parser.add_argument_group(title).add_argument


def files(parser: Parser, what: str) -> None:
    parser.add_argument(
        "files", nargs="+", metavar=what, help="files, globs or folders; - for standard input"
    )


def where(add: Add, what: str) -> None:
    add(
        "--where",
        **MANY,
        metavar="COLUMN=VALUE",
        help=f"only such {what}; also !=, <, <=, > and >=",
    )
    add("--no-pruning", **SWITCH, help="read folders and row groups that cannot match, too")


def members(parser: Parser, values: bool = True) -> Add:
    add = group(parser, "what to count")
    if values:
        add("--column", **MANY, metavar="NAME", help="its values; repeat it to count tuples")
    add(
        "--range",
        **MANY,
        metavar="LO:HI[:STEP]",
        help="the points of boxes, once for each dimension; or one column of whole ranges",
    )
    where(add, "rows")
    add("--half-open", **SWITCH, help="a range leaves out its HI")
    add("--bits", **MANY, metavar="N|sN", help="of integer ranges, s if signed (default: s64)")
    add(
        "--resolution",
        choices=("s", "ms", "us", "ns"),
        help="of ranges of time and numeric times (default: s)",
    )
    if values:
        add("--explode", **SWITCH, help="count the members of a column of lists")
        add("--ignore-case", **SWITCH, help="fold the case and the Unicode form of text")
    return add


def types(add: Add) -> None:
    add(
        "--type",
        **MANY,
        metavar="[COLUMN=]TYPE",
        help="text, integer, float, decimal, boolean, date, timestamp, bytes, uuid or ip",
    )
    add("--null", **MANY, metavar="TEXT", help="a cell that stands for no value")


def reading(parser: Parser, tables: bool = True) -> None:
    add = group(parser, "reading files")
    add("--format", choices=list(FORMATS), help="by default, told by the name or the content")
    add("--encoding", type=encoding, help="of text without a byte-order mark (default: utf-8)")
    if tables:
        types(add)
        add(
            "--records",
            **MANY,
            metavar="PATH",
            help="the array inside a JSON document, like data.rows",
        )
        add(
            "--delimiter",
            metavar="CHAR",
            help="by default, the comma, semicolon, tab, bar, space or ctrl-a that fits",
        )
        add("--sheet", metavar="NAME", help="of a workbook, or its number (default: the first)")
        add("--header", **SWITCH, help="the first row is a header, though it looks like data")
        add("--no-header", **SWITCH, help="columns are named 1, 2, ...")
        add("--no-quotes", **SWITCH, help="a quote is ordinary text")
        add("--escape", choices=("quote", "backslash"), help="of a quote inside quotes")
        add("--skip-bad-rows", **SWITCH, help="count bad rows and go on")
        add("--bad-rows", metavar="FILE.csv", help="skip bad rows, and write them here")
        add = group(parser, "addresses and genomes")
        add(
            "--masks",
            choices=("netmask", "wildcard", "none"),
            help="what a second address or a number on a line is",
        )
        add("--blocks", **SWITCH, help="count only the blocks (exons) of BED12")
        add("--chr-prefix", **SWITCH, help="take 1 and chr1 for one sequence")
    add = group(parser, "formulas")
    add("--variables", type=positive(int), metavar="N", help="of the universe, for sets and DIMACS")
    add(
        "--weights",
        metavar="FILE",
        help="lines of VARIABLE PROBABILITY, for a DNF, a CNF or sets; the answer is a probability",
    )
    add(
        "--task",
        choices=("mc", "pmc", "wmc", "pwmc"),
        help="a CNF's count: p for projected, w for weighted (default: its `c t` line)",
    )


def keys(parser: Parser, by: str, *more: str) -> None:
    add = group(parser, "keys and windows")
    add("--by", **MANY, metavar="KEY", help=by)
    if "total" in more:
        add("--total", **SWITCH, help="roll stored sketches up to one row")
    if "time" in more:
        add("--time", metavar="COLUMN", help="that --window divides")
    add("--window", metavar="SIZE", help="such as 15m, 1h, 1d, 1w, 1mo or 1y")
    if "every" in more:
        add("--every", metavar="STEP", help="start a window this often: sliding windows")
    if "cumulative" in more:
        add("--cumulative", **SWITCH, help="count each window with all before it")
    if "fill" in more:
        add("--fill", **SWITCH, help="print 0 for windows with no rows")
    add("--week-start", metavar="DAY", help="default: monday")
    add("--timezone", metavar="ZONE", help="of days and months, like Europe/Oslo (default: UTC)")
    add("--time-format", metavar="FORMAT", help="a strptime pattern, excel, or s, ms, us or ns")


def accuracy(parser: Parser, epsilon: float | None = None, delta: float | None = None) -> Add:
    add = group(parser, "accuracy")
    add(
        "--epsilon",
        type=float,
        default=epsilon,
        metavar="E",
        help=f"within a factor 1 + E (default: {epsilon or '0.05; for CNF 0.8'})",
    )
    add(
        "--delta",
        type=float,
        default=delta,
        metavar="D",
        help=f"but for a chance of D (default: {delta or '0.05; for CNF 0.2'})",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="S",
        help="only sketches of one seed merge (default: 0)",
    )
    add(
        "--profile",
        choices=("tight", "paper", "compact"),
        default="tight",
        help="the smallest proven sizes, the paper's, or the fewest stored bytes",
    )
    add("--family", choices=("toeplitz", "xor"), help="the affine hashes of --profile paper")
    return add


def results(parser: Parser, *flags: str) -> Add:
    add = group(parser, "results")
    add("--json", **SWITCH, help="print one JSON object a line")
    if "output" in flags:
        add(
            "--output",
            metavar="FILE",
            help="write results to a .csv, .tsv, .jsonl or .parquet file",
        )
    if "save" in flags:
        add(
            "--save",
            metavar="SKETCHES.parquet",
            help="store the sketches, to merge or compare later",
        )
    if "plot" in flags:
        add("--plot", metavar="FILE.png", help="draw the results")
    return add


def running(parser: Parser, on_beam: bool = True) -> None:
    add = group(parser, "running")
    add("--timeout", type=positive(float), metavar="SECONDS", help="give up after so long")
    add("--memory-limit", type=size, metavar="SIZE", help="give up past so much, like 500M or 4G")
    if on_beam:
        add("--workers", type=positive(int), metavar="N", help="threads (default: every core)")
        add(
            "--split-bytes",
            type=positive(int),
            metavar="N",
            help="that a worker reads at a time (default: 32 MiB)",
        )
        parser.epilog = (
            "Beam's pipeline options pass through; whatever follows -- goes to Beam unchecked."
        )
