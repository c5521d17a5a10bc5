"""The flags and the help of each `f0` command."""

import argparse
import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

from f0beam.pipelines.cli import flags
from f0beam.pipelines.cli.flags import HASHING, MANY, SWITCH, Parser, positive
from f0beam.pipelines.formats.catalog import FORMATS

_AUTO = "Use this kind of sketch. The default, auto, is exact where that is cheap."
_BY = (
    "Give a result for each value of this key. It is a column, a folder's name as in "
    "day=2026-05-01, or `file`. Repeat it for several keys."
)
_OF_FORMULAS = ("--variables", "--weights", "--task")
_OF_LISTS = ("--masks", "--blocks", "--chr-prefix")
_WITHOUT_TIMES = ("lines", "dnf", "cnf", "sets", "ip", "bed", "gff", "vcf", "interval_list")
_WIDTH = 80


def _count(parser: Parser) -> None:
    flags.files(parser, "FILE")
    flags.members(parser, each=True)
    flags.keys(parser, _BY, "summaries", "every", "cumulative", "fill")
    add = flags.accuracy(parser)
    add("--sketch", choices=("auto", *HASHING, "sampling"), default="auto", help=_AUTO)
    add = flags.results(parser, "output", "save", "plot")
    add("--competition", **SWITCH, help="Print the result lines of the model counting competition.")
    flags.updates(parser)
    flags.reading(parser)
    flags.running(parser)


def _merge(parser: Parser) -> None:
    flags.files(parser, "SKETCHES")
    add = flags.group(parser, "what to merge")
    flags.where(add, "keys")
    flags.types(add)
    add(
        "--column",
        **MANY,
        metavar="NAME",
        help="The sketches are in this column. It is needed only if several could hold them.",
    )
    by = "Keep only this key, and merge the sketches that share it. Repeat it for several keys."
    flags.keys(parser, by, "total", "summaries", "every", "cumulative", "fill")
    flags.results(parser, "output", "save", "plot")
    flags.running(parser)


def _import(parser: Parser) -> None:
    _merge(parser)
    add = flags.group(parser, "theta sketches")
    add(
        "--value-kind",
        choices=("integer", "float", "text", "bytes"),
        help="The sketches hold this kind of value. If it is named, later merges are checked.",
    )
    add(
        "--epsilon",
        type=float,
        metavar="E",
        help="An estimate is within a factor 1 + E of the true count. The default is 0.05, or the "
        "best that a smaller sketch supports.",
    )
    add(
        "--delta",
        type=float,
        default=0.05,
        metavar="D",
        help="The bounds hold with probability at least 1 - D. The default is 0.05.",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="S",
        help="The sketches were made with DataSketches' seed 9001 + S. The default is 0.",
    )


def _export(parser: Parser) -> None:
    flags.files(parser, "SKETCHES")
    parser.add_argument(
        "--save",
        required=True,
        metavar="THETA.parquet",
        help="Write the keys and a binary column `theta` to this file.",
    )
    parser.add_argument(
        "--compressed",
        **SWITCH,
        help="Write serial version 4, which is smaller, instead of version 3.",
    )


def _inspect(parser: Parser) -> None:
    flags.files(parser, "SKETCHES")
    flags.results(parser, "output", "plot")


def _overlaps(parser: Parser, *outputs: str, cnf: bool) -> None:
    add = flags.accuracy(parser, cnf=cnf)
    add("--sketch", choices=("auto", *HASHING[:2]), default="auto", help=_AUTO)
    flags.without_compact(parser)
    flags.results(parser, *outputs)
    flags.reading(parser)
    flags.running(parser)


def _compare(parser: Parser) -> None:
    parser.add_argument(
        "first",
        metavar="A",
        help="This is the first input: a file, a glob or a folder, of data or of stored sketches.",
    )
    parser.add_argument(
        "second",
        metavar="B",
        nargs="?",
        help="This is the second input. Without it, --a and --b, or --step, choose parts of A.",
    )
    add = flags.members(parser)
    add(
        "--a",
        **MANY,
        metavar="COLUMN=VALUE",
        help="Apply this condition, as --where does, to the first side only.",
    )
    add("--b", **MANY, metavar="COLUMN=VALUE", help="Apply this condition to the second side only.")
    add(
        "--step",
        **MANY,
        metavar="COLUMN=VALUE",
        help="Repeat this for each step of a funnel in A. A step counts those who meet its "
        "condition and each earlier one, in any order of time.",
    )
    flags.keys(parser, _BY, "total", "every")
    _overlaps(parser, "output", cnf=True)


def _retention(parser: Parser) -> None:
    flags.files(parser, "FILE")
    flags.members(parser)
    flags.keys(parser, _BY, "fill")
    _overlaps(parser, "output", "plot", cnf=False)
    flags.hide(parser, *_OF_FORMULAS, *_OF_LISTS)
    flags.offer(parser, "--format", [name for name in FORMATS if name not in _WITHOUT_TIMES])


def _sample(parser: Parser) -> None:
    flags.files(parser, "SKETCHES")
    parser.add_argument(
        "-n",
        type=positive(int),
        default=10,
        help="Print up to N members for each key. The default is 10.",
    )
    flags.results(parser, "output")


def _models(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="This is the formula, as DIMACS CNF or DNF.")
    add = flags.accuracy(parser, 0.8, 0.2)
    add(
        "--counter",
        choices=("approxmc", "approxmc2", "min", "est", "fm"),
        default="approxmc2",
        help="Run ApproxMC, ApproxMC2 (the default), ApproxModelCountMin, ApproxModelCountEst or "
        "FlajoletMartin.",
    )
    flags.without_compact(parser)
    flags.results(parser)
    flags.reading(parser, tables=False)
    flags.offer(parser, "--format", ("dnf", "cnf"))
    flags.running(parser, on_beam=False)


def _distribute(parser: Parser) -> None:
    flags.files(parser, "FILE")
    flags.members(parser, values=False)
    add = flags.accuracy(parser, cnf=False)
    add(
        "--sketch",
        choices=HASHING,
        default="bucketing",
        help="Each site makes this kind of sketch. The default is bucketing.",
    )
    add(
        "--sites",
        type=positive(int),
        metavar="K",
        help="Deal the sets out to K sites. By default each file is a site.",
    )
    add(
        "--whole-sketches",
        **SWITCH,
        help="With bucketing, send each whole sketch instead of the paper's short message.",
    )
    flags.without_compact(parser)
    flags.results(parser, "output")
    flags.reading(parser)
    flags.hide(parser, "--masks", "--task")
    flags.offer(
        parser, "--format", [name for name in FORMATS if name not in ("lines", "cnf", "ip")]
    )
    flags.running(parser)


class Command(NamedTuple):
    module: str  # in `commands`
    flags: Callable[[Parser], None]
    inputs: str
    purpose: str
    details: str
    examples: tuple[str, str]
    on_beam: bool = True


COMMANDS = {
    "count": Command(
        "count",
        _count,
        "FILE...",
        "Count distinct values, or the members of a union of sets.",
        "It reads tables, logs, IP lists, genome intervals and formulas. All the files form one "
        "union.",
        (
            "visits.csv --column user --by country",
            "visits.csv --column user --time time --window 1d --save days.parquet",
        ),
    ),
    "merge": Command(
        "merge",
        _merge,
        "SKETCHES...",
        "Merge stored sketches, or roll them up.",
        "Sketches with the same keys become one. They can also be rolled up to fewer keys or to "
        "longer windows.",
        ("days.parquet --window 1w", "days.parquet --total --save all.parquet"),
    ),
    "compare": Command(
        "compare",
        _compare,
        "A [B]",
        "Estimate how two inputs, or two parts of one, overlap.",
        "For each key it gives the union, the intersection, what only one side has, the Jaccard "
        "similarity, and the intersection's share of each side. With --step it gives a funnel.",
        ("blocklist_a.ip blocklist_b.ip", "orders.csv --column user --a event=view --b event=buy"),
    ),
    "retention": Command(
        "retention",
        _retention,
        "FILE...",
        "Count how many of each cohort come back.",
        "A cohort is those first seen in one time window. It reads rows with times, or sketches "
        "that were stored with windows.",
        (
            "visits.csv --column user --time time --window 1w",
            "days.parquet --window 1w --plot cohorts.png",
        ),
    ),
    "inspect": Command(
        "inspect",
        _inspect,
        "SKETCHES...",
        "Show what stored sketches hold.",
        "It gives each sketch's estimate, parameters and size, and merges nothing.",
        ("days.parquet", "all.parquet --json"),
        on_beam=False,
    ),
    "sample": Command(
        "sample",
        _sample,
        "SKETCHES...",
        "Print some members of a stored union of sets.",
        "It reads what `f0 count --save` stored of addresses, intervals, ranges or formulas.",
        ("blocks.parquet", "blocks.parquet -n 100 --output addresses.csv"),
        on_beam=False,
    ),
    "export": Command(
        "export",
        _export,
        "SKETCHES... --save THETA.parquet",
        "Write stored sketches as DataSketches theta sketches.",
        "They must be Minimum sketches of plain values, as `f0 count --column` makes by default.",
        ("days.parquet --save theta.parquet", "all.parquet --save small.parquet --compressed"),
        on_beam=False,
    ),
    "import": Command(
        "import_theta",
        _import,
        "SKETCHES...",
        "Read DataSketches theta sketches.",
        "They may be bytes in Parquet, or base64 or hexadecimal in Parquet, CSV or JSON. They are "
        "merged as by `f0 merge`.",
        ("theta.parquet --total", "theta.parquet --value-kind text --save imported.parquet"),
    ),
    "models": Command(
        "models",
        _models,
        "FILE",
        "Run one of the paper's model counters on a formula.",
        "It also reports how often the counter called its oracle. For the fastest answer, use `f0 "
        "count`.",
        ("colouring.cnf", "colouring.cnf --counter min --epsilon 0.5"),
        on_beam=False,
    ),
    "distribute": Command(
        "distribute",
        _distribute,
        "FILE...",
        "Count sets at several sites, and report the bytes sent.",
        "It runs the paper's distributed protocol on DNFs, XOR systems, genome intervals or "
        "integer ranges.",
        ("pump.dnf --sites 3", "peaks.bed --sites 2 --sketch minimum"),
    ),
}


def new_parser(name: str, usage: str, description: str, examples: Sequence[str]) -> Parser:
    """The `description` is shown with the line breaks that it has."""
    parser = Parser(
        name,
        usage=f"{name} {usage}",
        description=description,
        epilog="examples:\n" + "\n".join(f"  {name} {example}" for example in examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
    )
    parser.add_argument("-h", "--help", action="help", help="Show this help, and exit.")
    return parser


def parser_of(name: str) -> Parser:
    command = COMMANDS[name]
    description = textwrap.fill(f"{command.purpose} {command.details}", _WIDTH)
    parser = new_parser(f"f0 {name}", f"{command.inputs} [flags]", description, command.examples)
    parser.allow_abbrev = False
    command.flags(parser)
    return parser
