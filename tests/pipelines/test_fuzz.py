"""Mutated inputs yield a result or our own error, in each parser that we wrote."""

import random

import pytest

from f0beam.pipelines.formats.reader import Log, ReadOptions
from f0beam.pipelines.io.listing import find
from f0beam.pipelines.readers import open_reader
from f0beam.sketches import Bucketing, F0Error
from f0beam.sketches.table import SketchTable

SEEDS = {
    "a.dnf": (b"c note\np dnf 9 3\n1 -2 0\n3 4\n5 0\n-9 0\n", {}),
    "w.dnf": (b"p dnf 4 2\nw 1 2/3\nw 2 1e-3\n1 -2 0\n3 4 0\n", {}),
    "a.cnf": (b"p cnf 6 3\nc ind 1 2 3 0\n1 -2 0\nx3 4 0\n5 6 0\n%\n0\n", {}),
    "a.ip": (b"10.0.0.0/24\n1.2.3.4 - 1.2.3.99 # x\n2001:db8::/126\n::1-::9\n", {}),
    "a.bed": (b"track x\nchr1\t10\t200\tname\nchr2 5 9\n", {"by": ["chrom"]}),
    "a.sets": (
        b'{"k": 1, "dnf": [[1, -2], [3]]}\n{"k": 2, "xor": [[1, 2]]}\n{"cnf": [[4]]}\n',
        {"variables": 4, "by": ["k"]},
    ),
    "a.csv": (b'k,v\n"a ""b""",1\nc,"2"\n', {"column": ["v"], "by": ["k"], "type": ["integer"]}),
    "r.csv": (
        b"a,b,s,c,d\n1,90,3,2024-01-01,2024-02-01\n-4,7,1,2024-01-09,2024-01-09\n",
        {"range": ["a:b:s", "c:d"]},
    ),
    "a.jsonl": (
        b'{"k": "a", "v": {"w": 1}}\n{"k": null, "v": {"w": 2}}\n',
        {"column": ["v.w"], "by": ["k"]},
    ),
}
PIECES = [
    b"",
    b"0",
    b"-",
    b"9" * 25,
    b"\n",
    b"\r",
    b" ",
    b'"',
    b",",
    b":",
    b"/",
    b".",
    b"\xff",
    b"\0",
    b"[",
    b"e9",
    b"%",
    b"w ",
    b"\xc2\xb2",
    b"\x0c",
    b"null",
]


@pytest.mark.parametrize("name", SEEDS)
def test_mutations(tmp_path, name):
    (seed, options), rng, path, outcomes = SEEDS[name], random.Random(name), tmp_path / name, set()
    for _ in range(400):
        data = bytearray(seed)
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice((0, 1, 1, 5))] = rng.choice([*PIECES, rng.randbytes(1)])
        path.write_bytes(data)
        try:
            reader, tables = (
                open_reader(find([str(path)])[0], ReadOptions(**options), rng.random() < 0.5),
                {},
            )
            for span in reader.spans(1):
                for piece in reader.read(span, Log(rng.choice((None, id)))):
                    spec = Bucketing(1, 0.9, universe=piece.universe)._column.spec
                    tables.setdefault(piece.universe, SketchTable(spec)).add(piece)
            outcomes.add("result")
        except F0Error:
            outcomes.add("error")
    assert outcomes == {"result", "error"}
