"""The flags of each `f0` command."""

from collections.abc import Callable
from typing import NamedTuple

from f0beam.pipelines.cli import flags
from f0beam.pipelines.cli.flags import HASHING, MANY, SWITCH, Parser, positive

_AUTO = "auto is exact where that is cheap (default: auto)"
_COLUMN = "a column, a folder such as day=…, `file`, or `chrom` for a genome"


def _count(parser: Parser) -> None:
    flags.files(parser, "FILE")
    flags.members(parser)
    flags.keys(parser, _COLUMN, "time", "every", "cumulative", "fill")
    flags.accuracy(parser)(
        "--sketch", choices=("auto", *HASHING, "sampling"), default="auto", help=_AUTO
    )
    add = flags.results(parser, "output", "save", "plot")
    add("--competition", **SWITCH, help="print the model counting competition's result lines")
    flags.reading(parser)
    flags.running(parser)


def _merge(parser: Parser) -> None:
    flags.files(parser, "SKETCHES")
    add = flags.group(parser, "what to merge")
    flags.where(add, "keys")
    flags.types(add)
    add("--column", **MANY, metavar="NAME", help="that holds the sketches, if several could")
    flags.keys(parser, "keep only these keys", "total", "time", "every", "cumulative", "fill")
    flags.results(parser, "output", "save", "plot")
    flags.running(parser)


def _import(parser: Parser) -> None:
    _merge(parser)
    add = flags.group(parser, "theta sketches")
    add(
        "--value-kind",
        choices=("integer", "float", "text", "bytes"),
        help="what they hold, so that merges are checked",
    )
    add("--epsilon", type=float, metavar="E", help="default: 0.05, or the best that each supports")
    add("--delta", type=float, default=0.05, metavar="D")
    add(
        "--seed", type=int, default=0, metavar="S", help="DataSketches' seed less 9001 (default: 0)"
    )


def _export(parser: Parser) -> None:
    flags.files(parser, "SKETCHES")
    parser.add_argument(
        "--save", required=True, metavar="THETA.parquet", help="the keys, and a column `theta`"
    )
    parser.add_argument("--compressed", **SWITCH, help="serial version 4, not 3")


def _inspect(parser: Parser) -> None:
    flags.files(parser, "SKETCHES")
    flags.results(parser, "output", "plot")


def _overlaps(parser: Parser, *outputs: str) -> None:
    flags.accuracy(parser)("--sketch", choices=("auto", *HASHING[:2]), default="auto", help=_AUTO)
    flags.results(parser, *outputs)
    flags.reading(parser)
    flags.running(parser)


def _compare(parser: Parser) -> None:
    parser.add_argument("first", metavar="A", help="files, or stored sketches")
    parser.add_argument(
        "second",
        metavar="B",
        nargs="?",
        help="the like; without it, --a and --b name two parts of A",
    )
    add = flags.members(parser)
    add("--a", **MANY, metavar="COLUMN=VALUE", help="as --where, for the first side alone")
    add("--b", **MANY, metavar="COLUMN=VALUE", help="and for the second")
    flags.keys(parser, _COLUMN, "total", "time", "every")
    _overlaps(parser, "output")


def _retention(parser: Parser) -> None:
    flags.files(parser, "FILE")
    flags.members(parser)
    flags.keys(parser, _COLUMN, "time", "fill")
    _overlaps(parser, "output", "plot")


def _sample(parser: Parser) -> None:
    flags.files(parser, "SKETCHES")
    parser.add_argument(
        "-n", type=positive(int), default=10, help="members for each key (default: 10)"
    )
    flags.results(parser, "output")


def _models(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="a DIMACS formula, CNF or DNF")
    counters = ("approxmc", "approxmc2", "min", "est", "fm")
    flags.accuracy(parser, 0.8, 0.2)("--counter", choices=counters, default="approxmc2")
    flags.results(parser)
    flags.reading(parser, tables=False)
    flags.running(parser, on_beam=False)


def _distribute(parser: Parser) -> None:
    flags.files(parser, "FILE")
    flags.members(parser, values=False)
    add = flags.accuracy(parser)
    add("--sketch", choices=HASHING, default="bucketing")
    add(
        "--sites",
        type=positive(int),
        metavar="K",
        help="deal the sets out to K sites (default: a site a file)",
    )
    add("--whole-sketches", **SWITCH, help="Bucketing sends its sketch, not the short message")
    flags.results(parser, "output")
    flags.reading(parser)
    flags.running(parser)


class Command(NamedTuple):
    module: str  # in `commands`
    flags: Callable[[Parser], None]
    purpose: str


COMMANDS = {
    "count": Command("count", _count, "estimate the size of the union of files' values or sets"),
    "merge": Command("merge", _merge, "merge stored sketches, or roll them up"),
    "compare": Command(
        "compare", _compare, "estimate how two inputs, or two parts of one, overlap"
    ),
    "retention": Command("retention", _retention, "count how many of each cohort come back"),
    "inspect": Command("inspect", _inspect, "show what stored sketches hold"),
    "sample": Command("sample", _sample, "print members of a stored union of sets"),
    "export": Command("export", _export, "write stored sketches as DataSketches theta sketches"),
    "import": Command("import_theta", _import, "read DataSketches theta sketches"),
    "models": Command(
        "models", _models, "run one of the paper's counters, and count its oracle calls"
    ),
    "distribute": Command("distribute", _distribute, "count at k sites, and report the bytes sent"),
}
