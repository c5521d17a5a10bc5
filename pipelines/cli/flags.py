"""The groups of flags that commands share. It imports nothing heavy, so `--help` is instant."""

import argparse
import codecs
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from f0beam.pipelines.calls.sizes import size
from f0beam.pipelines.formats.catalog import FORMATS

Parser = argparse.ArgumentParser
Add = Callable[..., Any]
HASHING = ("minimum", "bucketing", "estimation")
MANY: dict[str, Any] = {"action": "append"}
SWITCH: dict[str, Any] = {"action": "store_true"}
REFRESH = 2.0  # seconds
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}
_BEAM = "Beam's pipeline options work too. Anything after -- goes to Beam unchecked."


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


def duration(text: str) -> float:
    """In seconds, which a bare number counts."""
    found = re.fullmatch(r"(\d*\.?\d+) ?(ms|s|m|h)?", text)
    if not found or not float(found[1]):
        raise ValueError
    return float(found[1]) * _SECONDS[found[2] or "s"]


def group(parser: Parser, title: str, description: str | None = None) -> Add:
    return parser.add_argument_group(title, description).add_argument


def hide(parser: Parser, *names: str) -> None:
    """These flags do not apply to the command. Released calls may give them, so they stay."""
    for name in names:
        parser._option_string_actions[name].help = argparse.SUPPRESS


def offer(parser: Parser, name: str, choices: Sequence[str], text: str | None = None) -> None:
    """Show only those choices of a flag that apply to the command."""
    action = parser._option_string_actions[name]
    action.metavar = f"{{{','.join(choices)}}}"
    action.help = text or action.help


def files(parser: Parser, what: str) -> None:
    holding = "of stored sketches" if what == "SKETCHES" else "to read"
    parser.add_argument(
        "files",
        nargs="+",
        metavar=what,
        help=f"These are the files, globs or folders {holding}. A - is standard input.",
    )


def where(add: Add, what: str) -> None:
    add(
        "--where",
        **MANY,
        metavar="COLUMN=VALUE",
        help=f"Use only the {what} that meet this condition. The signs !=, <, <=, > and >= work "
        "too. If it is repeated, all must hold.",
    )
    add(
        "--filter",
        **MANY,
        metavar="SQL",
        help=f"Use only the {what} for which this is true, as in \"country IN ('NO', 'SE')\".",
    )
    add(
        "--define",
        **MANY,
        metavar="NAME=SQL",
        help='Add a column for other flags to use, as in "mail=lower(address)".',
    )
    add(
        "--no-pruning",
        **SWITCH,
        help="Also read the folders and row groups that cannot meet the conditions.",
    )


def members(parser: Parser, values: bool = True, each: bool = False) -> Add:
    add = group(parser, "what to count")
    if values:
        add(
            "--column",
            **MANY,
            metavar="NAME",
            help="Count the values of this column. Repeat it to count combinations of values.",
        )
    if each:
        add("--each-column", **SWITCH, help="Count every column apart, under the key `column`.")
    add(
        "--range",
        **MANY,
        metavar="LO:HI[:STEP]",
        help="Count the points in the ranges that these columns give. Repeat it for boxes. A "
        "single name is a column of whole ranges, such as CIDR blocks.",
    )
    where(add, "rows")
    add("--half-open", **SWITCH, help="Leave out the upper end of each range.")
    add(
        "--bits",
        **MANY,
        metavar="N|sN",
        help="Integer ranges have N bits, and are signed with an s. The default is s64.",
    )
    add(
        "--resolution",
        choices=("s", "ms", "us", "ns"),
        help="Numeric times and ranges of time have this unit. The default is s.",
    )
    if values:
        add("--explode", **SWITCH, help="Count each member of a column of lists.")
        add(
            "--ignore-case",
            **SWITCH,
            help="Take texts that differ only in case or Unicode form as one value.",
        )
    return add


def types(add: Add) -> None:
    add(
        "--type",
        **MANY,
        metavar="[COLUMN=]TYPE",
        help="Convert a column to text, integer, float, decimal, boolean, date, timestamp, bytes, "
        "uuid or ip.",
    )
    add("--null", **MANY, metavar="TEXT", help="Take this text as a missing value.")


def reading(parser: Parser, tables: bool = True) -> None:
    add = group(parser, "reading files")
    add(
        "--format",
        choices=list(FORMATS),
        help="Read the files in this format. By default their names and contents tell it.",
    )
    add(
        "--encoding",
        type=encoding,
        help="Text without a byte-order mark has this encoding. The default is utf-8.",
    )
    if tables:
        _tables(add)
        _addresses_and_genomes(group(parser, "addresses and genomes"))
    _formulas(group(parser, "formulas"))


def _tables(add: Add) -> None:
    types(add)
    add(
        "--records",
        **MANY,
        metavar="PATH",
        help="Read the array at this path in a JSON document, such as data.rows.",
    )
    add(
        "--delimiter",
        metavar="CHAR",
        help="Cells are separated by this character. By default a comma, semicolon, tab, bar, "
        "space or ctrl-a is detected.",
    )
    add(
        "--sheet",
        metavar="NAME",
        help="Read the workbook's sheet of this name or number. The default is the first.",
    )
    add("--header", **SWITCH, help="The first row is a header, even if it looks like data.")
    add(
        "--no-header",
        **SWITCH,
        help="There is no header, and the columns are named 1, 2 and so on.",
    )
    add("--no-quotes", **SWITCH, help="Quotation marks are ordinary characters.")
    add(
        "--escape",
        choices=("quote", "backslash"),
        help="A quotation mark inside a quoted cell follows this. By default it is detected.",
    )
    add(
        "--skip-bad-rows",
        **SWITCH,
        help="Leave out rows that cannot be read, and report how many there are.",
    )
    add(
        "--bad-rows",
        metavar="FILE.csv",
        help="Leave out rows that cannot be read, and write them to this file.",
    )


def _addresses_and_genomes(add: Add) -> None:
    add(
        "--masks",
        choices=("netmask", "wildcard", "none"),
        help="A second address or a number on a line of an IP list is this kind of mask.",
    )
    add("--blocks", **SWITCH, help="Count only the blocks (exons) of BED12 lines.")
    add("--chr-prefix", **SWITCH, help="Take 1 and chr1 as the same sequence.")


def _formulas(add: Add) -> None:
    add(
        "--variables",
        type=positive(int),
        metavar="N",
        help="The formulas have N variables, whatever a DIMACS header says.",
    )
    add(
        "--weights",
        metavar="FILE",
        help="Read each variable's probability from lines of VARIABLE PROBABILITY. The answer is "
        "then a probability.",
    )
    add(
        "--task",
        choices=("mc", "pmc", "wmc", "pwmc"),
        help="Make a CNF's count projected (p), weighted (w), both or neither. By default its `c "
        "t` line says.",
    )


def keys(parser: Parser, by: str, *more: str) -> None:
    add = group(parser, "keys and windows")
    add("--by", **MANY, metavar="KEY", help=by)
    if "total" in more:
        add("--total", **SWITCH, help="Merge the stored sketches of all keys into one.")
    if "summaries" in more:
        add(
            "--subtotals",
            **SWITCH,
            help="Add a row for each prefix of the keys, and the grand total.",
        )
        add("--top", type=positive(int), metavar="N", help="Give only the N largest keys.")
    add("--time", metavar="COLUMN", help="Put each row in a window by the time in this column.")
    add(
        "--window",
        metavar="SIZE",
        help="Count each time window of this length, such as 15m, 1h, 1d, 1w, 1mo or 1y.",
    )
    if "every" in more:
        add(
            "--every",
            metavar="STEP",
            help="Start a window this often, so that the windows overlap.",
        )
    if "cumulative" in more:
        add("--cumulative", **SWITCH, help="Count each window together with all earlier ones.")
    if "fill" in more:
        add("--fill", **SWITCH, help="Give a count of 0 for each window that has no rows.")
    add("--week-start", metavar="DAY", help="Weeks start on this day. The default is monday.")
    add(
        "--timezone",
        metavar="ZONE",
        help="Windows, and times without a zone, are in this zone, such as Europe/Oslo. The "
        "default is UTC.",
    )
    add(
        "--time-format",
        metavar="FORMAT",
        help="Times are written in this strptime pattern, or are numbers in excel's days, s, ms, "
        "us or ns.",
    )


def accuracy(
    parser: Parser, epsilon: float | None = None, delta: float | None = None, cnf: bool = True
) -> Add:
    """Without a default of its own, a flag has one for plain counts and one for a `cnf`."""
    add = group(parser, "accuracy")
    usual_epsilon = epsilon or ("0.05, or 0.8 for a CNF" if cnf else 0.05)
    usual_delta = delta or ("0.05, or 0.2 for a CNF" if cnf else 0.05)
    add(
        "--epsilon",
        type=float,
        default=epsilon,
        metavar="E",
        help="An estimate is within a factor 1 + E of the true count. The default is "
        f"{usual_epsilon}.",
    )
    add(
        "--delta",
        type=float,
        default=delta,
        metavar="D",
        help=f"The bounds hold with probability at least 1 - D. The default is {usual_delta}.",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="S",
        help="Choose the hash functions. Only sketches with the same seed merge. The default is 0.",
    )
    add(
        "--profile",
        choices=("tight", "paper", "compact"),
        default="tight",
        help="Use the smallest proven sizes (the default), those of the paper, or the fewest "
        "stored bytes.",
    )
    add(
        "--family",
        choices=("toeplitz", "xor"),
        help="Use these hash functions with --profile paper.",
    )
    return add


def without_compact(parser: Parser) -> None:
    """The compact profile counts plain values, and tells nothing of overlaps."""
    text = "Use the smallest proven sizes (the default), or those of the paper."
    offer(parser, "--profile", ("tight", "paper"), text)


def results(parser: Parser, *flags: str) -> Add:
    add = group(parser, "results")
    add("--json", **SWITCH, help="Print one JSON object on each line.")
    if "output" in flags:
        add(
            "--output",
            metavar="FILE",
            help="Write the results to a .csv, .tsv, .jsonl or .parquet file.",
        )
    if "save" in flags:
        add(
            "--save",
            metavar="SKETCHES.parquet",
            help="Store the sketches in this file, to merge or compare them later.",
        )
    if "plot" in flags:
        add("--plot", metavar="FILE.png", help="Draw the results in a .png, .svg or .pdf file.")
    return add


def updates(parser: Parser) -> None:
    add = group(parser, "rows that keep arriving")
    add(
        "--incremental",
        **SWITCH,
        help="Read only the files that the store of --save has not seen, and merge them into it.",
    )
    add(
        "--follow",
        **SWITCH,
        help="Keep counting new files and lines until Ctrl-C, and print the answers that change. "
        "With --save, keep the store up to date.",
    )
    add(
        "--refresh",
        type=duration,
        metavar="TIME",
        help="With --follow, print the changes at least this often, such as 500ms or 1m. The "
        f"default is {REFRESH:g}s.",
    )


def running(parser: Parser, on_beam: bool = True) -> None:
    add = group(parser, "running", _BEAM if on_beam else None)
    add("--timeout", type=positive(float), metavar="SECONDS", help="Give up after this long.")
    add(
        "--memory-limit",
        type=size,
        metavar="SIZE",
        help="Give up above this much memory, such as 500M or 4G.",
    )
    if on_beam:
        add(
            "--workers",
            type=positive(int),
            metavar="N",
            help="Use N threads. The default is one for each core.",
        )
        add(
            "--split-bytes",
            type=positive(int),
            metavar="N",
            help="A worker reads N bytes of a file at a time. The default is 32 MiB.",
        )
