"""The flags of each `f0` command. It imports nothing heavy, so that `--help` is instant."""

import argparse
import codecs
import math
from collections.abc import Callable
from typing import Any, NamedTuple

Parser = argparse.ArgumentParser
FORMATS = ("parquet", "csv", "jsonl", "lines", "dnf", "cnf", "ip", "bed", "sets")
_HASHING = ("minimum", "bucketing", "estimation")


def _positive(kind: Callable[[str], float]) -> Callable[[str], Any]:
    def positive(text: str) -> float:
        if not 0 < (value := kind(text)) < math.inf:
            raise ValueError
        return value

    positive.__name__ = f"positive {kind.__name__}"
    return positive


def encoding(name: str) -> str:
    try:
        b"0".decode(codecs.lookup(name).name, "ignore")
    except LookupError:
        raise ValueError from None
    return name


def _files(parser: Parser, what: str) -> None:
    parser.add_argument(
        "files", nargs="+", metavar=what, help="files, globs or folders; - for standard input"
    )


def _formula(parser: Parser) -> Callable[..., Any]:
    add = parser.add_argument_group("reading").add_argument
    add("--format", choices=FORMATS, help="by default, told by the name or a DIMACS header")
    add("--encoding", type=encoding, help="of text without a byte-order mark (default: utf-8)")
    add(
        "--variables", type=_positive(int), metavar="N", help="of the universe, for sets and DIMACS"
    )
    add(
        "--weights",
        metavar="FILE",
        help="lines of VARIABLE PROBABILITY; the answer is a probability",
    )
    return add


def _reading(parser: Parser) -> Callable[..., Any]:
    add = _formula(parser)
    add(
        "--range",
        action="append",
        metavar="LO:HI[:STEP]",
        help="columns of a box; once for each dimension",
    )
    add("--half-open", action="store_true", help="a range leaves out its HI")
    add(
        "--bits",
        action="append",
        metavar="N|sN",
        help="of integer ranges, s if signed (default: s64)",
    )
    add(
        "--resolution",
        choices=("s", "ms", "us", "ns"),
        help="of ranges of time and numeric times (default: s)",
    )
    add(
        "--type",
        action="append",
        metavar="[COLUMN=]TYPE",
        help="text, integer, float, decimal, boolean, date, timestamp or bytes",
    )
    add(
        "--delimiter", metavar="CHAR", help="by default, the comma, semicolon, tab or bar that fits"
    )
    add("--no-header", action="store_true", help="columns are named 1, 2, ...")
    add("--no-quotes", action="store_true", help="a quote is ordinary text")
    add("--skip-bad-rows", action="store_true", help="count bad rows and go on")
    add("--bad-rows", metavar="FILE.csv", help="skip bad rows, and write them here")
    return add


def _accuracy(
    parser: Parser, epsilon: float | None = None, delta: float | None = None
) -> Callable[..., Any]:
    add = parser.add_argument_group("accuracy").add_argument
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
        choices=("tight", "paper"),
        default="tight",
        help="the smallest proven sizes, or the paper's",
    )
    add("--family", choices=("toeplitz", "xor"), help="the affine hashes of --profile paper")
    add("--timeout", type=_positive(float), metavar="SECONDS", help="give up after so long")
    return add


def _results(parser: Parser, *flags: str) -> Callable[..., Any]:
    add = parser.add_argument_group("results").add_argument
    add("--json", action="store_true", help="print one JSON object a line")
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
        add("--plot", metavar="FILE.png", help="draw the largest keys, or the windows")
    return add


def _keys(parser: Parser, by: str) -> Callable[..., Any]:
    add = parser.add_argument_group("keys and windows").add_argument
    add("--by", action="append", metavar="KEY", help=by)
    add("--window", metavar="SIZE", help="such as 15m, 1h, 1d, 1w (from Monday) or 1mo, in UTC")
    add("--every", metavar="STEP", help="start a window this often: sliding windows")
    return add


def _on_beam(parser: Parser) -> None:
    parser.add_argument(
        "--workers", type=_positive(int), metavar="N", help="threads (default: every core)"
    )
    parser.add_argument(
        "--split-bytes",
        type=_positive(int),
        metavar="N",
        help="that a worker reads at a time (default: 32 MiB)",
    )
    parser.epilog = (
        "Beam's pipeline options pass through; whatever follows -- goes to Beam unchecked."
    )
    parser.set_defaults(beam=[])


def _count(parser: Parser) -> None:
    _files(parser, "FILE")
    _reading(parser)(
        "--column", action="append", metavar="NAME", help="to count; repeat it to count tuples"
    )
    _keys(parser, "a column, `file`, or `chrom` for BED")(
        "--time", metavar="COLUMN", help="that --window divides"
    )
    _accuracy(parser)("--sketch", choices=("auto", *_HASHING, "sampling"), default="auto")
    add = _results(parser, "output", "save", "plot")
    add(
        "--competition",
        action="store_true",
        help="print the model counting competition's result lines",
    )
    _on_beam(parser)


def _merge(parser: Parser) -> None:
    _files(parser, "SKETCHES")
    _keys(parser, "keep only these keys")("--total", action="store_true", help="roll up to one row")
    _results(parser, "output", "save", "plot")
    _on_beam(parser)


def _import(parser: Parser) -> None:
    _merge(parser)
    add = parser.add_argument_group("theta sketches").add_argument
    add("--column", action="append", metavar="NAME", help="that holds them, if several are binary")
    add(
        "--value-kind",
        choices=("integer", "float", "text", "bytes"),
        help="what they hold, so that merges are checked",
    )
    add("--epsilon", type=float, metavar="E", help="default: 0.05, or the best that they support")
    add("--delta", type=float, default=0.05, metavar="D")
    add(
        "--seed", type=int, default=0, metavar="S", help="DataSketches' seed less 9001 (default: 0)"
    )


def _export(parser: Parser) -> None:
    _files(parser, "SKETCHES")
    parser.add_argument(
        "--save", required=True, metavar="THETA.parquet", help="the keys, and a column `theta`"
    )
    parser.add_argument("--compressed", action="store_true", help="serial version 4, not 3")


def _inspect(parser: Parser) -> None:
    _files(parser, "SKETCHES")
    _results(parser, "output", "plot")


def _compare(parser: Parser) -> None:
    parser.add_argument("a", metavar="A", help="stored sketches")
    parser.add_argument("b", metavar="B", help="stored sketches with the same keys")
    _results(parser, "output")


def _sample(parser: Parser) -> None:
    _files(parser, "SKETCHES")
    parser.add_argument(
        "-n", type=_positive(int), default=10, help="members for each key (default: 10)"
    )
    _results(parser, "output")


def _models(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE", help="a DIMACS formula, CNF or DNF")
    _formula(parser)
    _accuracy(parser, 0.8, 0.2)(
        "--counter", choices=("approxmc", "approxmc2", "min", "est", "fm"), default="approxmc2"
    )
    _results(parser)


def _distribute(parser: Parser) -> None:
    _files(parser, "FILE")
    _reading(parser)
    add = _accuracy(parser)
    add("--sketch", choices=_HASHING, default="bucketing")
    add(
        "--sites",
        type=_positive(int),
        metavar="K",
        help="deal the sets out to K sites (default: a site a file)",
    )
    add(
        "--whole-sketches",
        action="store_true",
        help="Bucketing sends its sketch, not the short message",
    )
    _results(parser, "output")
    _on_beam(parser)


class Command(NamedTuple):
    function: str  # in `commands`
    flags: Callable[[Parser], None]
    purpose: str


COMMANDS = {
    "count": Command(
        "jobs.count", _count, "estimate the size of the union of files' values or sets"
    ),
    "merge": Command("jobs.merge", _merge, "merge stored sketches, or roll them up"),
    "inspect": Command("local.inspect", _inspect, "show what stored sketches hold"),
    "compare": Command("local.compare", _compare, "estimate how two stored unions overlap"),
    "sample": Command("local.sample", _sample, "print members of a stored union of sets"),
    "export": Command(
        "local.export", _export, "write stored sketches as DataSketches theta sketches"
    ),
    "import": Command("jobs.import_theta", _import, "read DataSketches theta sketches"),
    "models": Command(
        "local.models", _models, "run one of the paper's counters, and count its oracle calls"
    ),
    "distribute": Command(
        "jobs.distribute", _distribute, "count at k sites, and report the bytes sent"
    ),
}
