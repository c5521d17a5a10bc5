"""What a program can lean on: exported names, signatures, commands, flags and JSON fields.

`python tests/surface.py COMMIT`, with a release installed, writes that release's files in
released/.
"""

import contextlib
import functools
import importlib
import inspect
import io
import json
import pickle
import re
import shutil
import sys
import tempfile
from pathlib import Path

from f0beam import sketches as s
from f0beam.pipelines.cli import main

HERE = Path(__file__).parent
COMMANDS = "count merge inspect compare retention sample export import models distribute"
# In this order: the later calls read what the earlier ones save.
CALLS = [
    "count visits.csv --column user --by country --time time --window 1w --save weeks.parquet",
    "count visits.csv --column user --epsilon 0.5 --sketch estimation",
    "count blocklist_a.ip --sketch minimum --epsilon 0.5 --save a.parquet",
    "count blocklist_b.ip --sketch minimum --epsilon 0.5 --save b.parquet",
    "count peaks.bed --by chrom --sketch bucketing --epsilon 0.5 --save peaks.parquet",
    "count rules.csv --range src_lo:src_hi --range port_lo:port_hi --by action --sketch minimum",
    "count pump.dnf --sketch minimum",
    "count colouring.cnf --sketch bucketing",
    "merge weeks.parquet --by country --save countries.parquet",
    "merge weeks.parquet --total",
    "merge weeks.parquet --where country!=NO --cumulative --fill",
    "retention weeks.parquet --by window_start",
    "inspect countries.parquet",
    "compare a.parquet b.parquet",
    "sample peaks.parquet -n 2",
    "export countries.parquet --save theta.parquet",
    "import theta.parquet --value-kind text",
    "models colouring.cnf --counter min",
    "distribute pump.dnf --sites 3 --epsilon 0.5",
]


def run(line):
    out = io.StringIO()
    with contextlib.redirect_stdout(out):
        assert main(line.split()) == 0, line
    return out.getvalue()


def answers():
    """The JSON rows of each call, made in the current folder."""
    shutil.copytree(HERE.parent / "examples", ".", dirs_exist_ok=True)
    lines = {call: run(call + " --json" * ("export" not in call)) for call in CALLS}
    return {call: list(map(json.loads, text.splitlines())) for call, text in lines.items()}


def flags(command):
    """Each flag, with its choices if it has any."""
    found = re.findall(r"^  (--?[a-z-]+)(?: \{(.*?)\})?", run(f"{command} --help"), re.M)
    return {flag: choices.split(",") if choices else [] for flag, choices in found}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def _members(path, value):
    ours = getattr(value, "__module__", "").startswith("f0beam")
    if inspect.isclass(value) and ours:
        if not issubclass(value, Exception):
            yield path, signature(value.__init__ if "__new__" not in vars(value) else value)
        own = {n for base in value.__mro__ if "f0beam" in base.__module__ for n in vars(base)}
        for name in sorted(n for n in own if not n.startswith("_")):
            member = getattr(value, name)
            nested = not inspect.isclass(member) or member.__name__ == name
            yield from _members(f"{path}.{name}", member if nested else None)
    yield (
        path,
        signature(value) if callable(value) and ours and not inspect.isclass(value) else None,
    )


@functools.cache
def names():
    """Each exported name and public member, with its parameters if it has any."""
    found = {}
    for layer in ("sketches", "transforms", "pipelines"):
        module = importlib.import_module(f"f0beam.{layer}")
        for name in module.__all__:
            for path, parameters in _members(f"{layer}.{name}", getattr(module, name)):
                found.setdefault(path, parameters)
    return found


def objects():
    """One of each kind of thing that a program may have pickled."""
    numbers, ranges = s.Minimum(0.5), s.Bucketing(1, universe=s.IPV4)
    numbers.update(range(1000))
    ranges.add(s.Range("10.0.0.0", "10.0.9.9"))
    sampler = s.Sampling(0.5, universe=s.Bits(20))
    sampler.add(s.Range(0, 9999))
    return {
        "sketch": numbers,
        "ranges": ranges,
        "estimate": numbers.estimate(),
        "parameters": ranges.parameters,
        "universes": [s.GENOME, s.Bits(3, weights={1: "1/3"}), s.Bits.over([2, 5]), s.Reals(2)],
        "field": s.Field("x", 9, True),
        "comparison": s.compare(numbers, s.Minimum(0.5)),
        "count": s.approx_mc2(s.Dnf([[1]]), 3),
        "error": s.TooCostly("too costly"),
        "sampler": sampler,
        "sets": [
            s.Range(1, 9),
            s.Box([(20, 29)]),
            s.Progression([(40, 60, 5)]),
            s.Boxes([[70], [80]], [[71], [81]]),
            s.Dnf([[1, 2, 3, 4, 5, 6]]),
            s.Cnf([[1], [-2], [3], [4], [5], [6]], [[7, 8]]),
            s.AffineSpace.from_xors([[1], [2], [-3], [4], [5], [6], [7, 8]]),
        ],
    }


if __name__ == "__main__":
    folder = HERE / "released" / sys.argv[1]
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        surface = {"names": names(), "flags": {c: flags(c) for c in COMMANDS.split()}}
        (folder / "surface.json").write_text(json.dumps(surface | {"answers": answers()}) + "\n")
        for name in ("weeks.parquet", "a.parquet", "peaks.parquet"):
            shutil.copy(name, folder)
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects()))
