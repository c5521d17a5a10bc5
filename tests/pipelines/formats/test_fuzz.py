"""A mutated input gives our own error, or the answer that a slow and obvious reader gives."""

import contextlib
import csv
import io
import ipaddress
import itertools
import json
import random

import pytest

from f0beam.pipelines.io.source import Source
from f0beam.pipelines.reading.request import Request
from f0beam.sketches import F0Error
from f0beam.sketches.parameters import Parameters
from f0beam.sketches.rows import KeyedBatch
from f0beam.sketches.table import Recipe, SketchTable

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


def of_dimacs(text):
    lines = text.partition("\n%")[0].split("\n")
    ((_, kind, count, *_),) = [line.split() for line in lines if line[:1] == "p"]
    numbers = [int(w) for line in lines if line[:1] not in "cp" for w in line.split()]
    ends = [-1, *(at for at, number in enumerate(numbers) if not number)]
    terms = [set(numbers[a + 1 : b]) for a, b in itertools.pairwise(ends)]
    if kind != "dnf" or not 0 < int(count) <= 12:
        raise ValueError
    points = itertools.product(*((v, -v) for v in range(1, int(count) + 1)))
    return sum(any(term.issubset(point) for term in terms) for point in points)


def of_addresses(text):
    blocks = []
    for line in filter(None, (line.partition("#")[0].strip() for line in text.split("\n"))):
        ends = [ipaddress.ip_address(end.strip()) for end in line.split("-") if "-" in line]
        blocks += (
            ipaddress.summarize_address_range(*ends)
            if ends
            else [ipaddress.ip_network(line, False)]
        )
    families = ([block for block in blocks if block.version == version] for version in (4, 6))
    return sum(b.num_addresses for own in families for b in ipaddress.collapse_addresses(own))


def of_bed(text):
    rows = [line.split() for line in text.split("\n") if line.strip() and line[:6] != "track "]
    if any(int(row[2]) > 10**5 or row[0][0] == "#" for row in rows):
        raise ValueError
    return len({(row[0], base) for row in rows for base in range(int(row[1]), int(row[2]))})


def of_csv(text):
    rows = list(csv.DictReader(io.StringIO(text), strict=True))
    if any(row["k"] != row["k"].strip() or not row["k"] for row in rows):
        raise ValueError
    return len({(row["k"], int(row["v"])) for row in rows})


def of_json(text):
    rows = [json.loads(line) for line in text.split("\n") if line.strip()]
    return len({(row["k"], row["v"]["w"]) for row in rows if row["v"]["w"] is not None})


TWINS = {
    "a.dnf": of_dimacs,
    "a.ip": of_addresses,
    "a.bed": of_bed,
    "a.csv": of_csv,
    "a.jsonl": of_json,
}


def counted(path, options):
    """The sum of the answers of all keys."""
    tables = {}
    for split in Source.of([str(path)], Request.of(**options)).splits():
        for batch in (item for item in split.read() if isinstance(item, KeyedBatch)):
            recipe = Recipe("bucketing", Parameters(1, 0.9, universe=batch.rows.universe), True)
            tables.setdefault(recipe, SketchTable(recipe)).add(batch)
    found = [part.estimates() for table in tables.values() for part in table.finished(False)]
    return sum(
        counts[counts > 0].sum() + sum(e.value for e in rest.values())
        for counts, rest in [(c.astype(object), r) for c, r in found]
    )


@pytest.mark.parametrize("name", SEEDS)
def test_mutations(tmp_path, name):
    (seed, options), rng, path, outcomes = SEEDS[name], random.Random(name), tmp_path / name, []
    for _ in range(300):
        data = bytearray(seed)
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice((0, 1, 1, 5))] = rng.choice([*PIECES, rng.randbytes(1)])
        path.write_bytes(data)
        truth = None
        with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError, csv.Error):
            truth = TWINS[name](io.TextIOWrapper(io.BytesIO(data), "ascii").read())
        try:
            found = counted(path, options | {"skip_bad_rows": truth is None and rng.random() < 0.5})
        except F0Error as error:
            assert name in str(error), (data, error)
            outcomes.append("error")
            continue
        assert truth in (None, found), data
        outcomes.append("result" if truth is None else "checked")
    assert "error" in outcomes and outcomes.count("checked" if name in TWINS else "result") >= 5
