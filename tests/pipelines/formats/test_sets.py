"""DIMACS, IP lists, BED, and JSON Lines of sets."""

import ipaddress
import json
import random
from fractions import Fraction

import pytest
from truth import cnf_points, covered, dnf_points, filled, random_terms, stored, within

from f0beam.sketches import IPV4, IPV6, Bits, Bucketing, Cnf, Dnf, Minimum, Range


@pytest.mark.parametrize("per_line", [1, 4, 7, 1000])
def test_terms_may_lie_across_lines_and_splits(f0, per_line):
    terms = random_terms(random.Random(0), 40, 300, 6)
    words = [str(literal) for term in terms for literal in (*term, 0)]
    f0.file(
        "a.txt",
        "p DNF 40 300\n"
        + "\nc note 0\n".join(
            " ".join(words[i : i + per_line]) for i in range(0, len(words), per_line)
        ),
    )
    assert f0("count", "a.txt", "--split-bytes", 900, "--save", "s.parquet").status == 0
    assert (
        stored("s.parquet")[0]["sketch"]
        == filled(Minimum(universe=Bits(40)), [Dnf(terms)]).to_bytes()
    )


@pytest.mark.parametrize(
    "text",
    ["w 1 2/3\nw 2 0.75\n1 2 3 0\n1 -5 0\n", "1 2 3 0\nw -1 1/3\n1 -5 0\nc p weight 2 0.75 0\n"],
)
def test_weights_anywhere_in_the_file(f0, text):
    assert within(f0.count(f0.file("a.dnf", "p dnf 20 2\n" + text)), Fraction(11, 24))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("1 2 0\n", "line 1: expected `p dnf"),
        ("p dnf 3 1\n1 4 0\n", "line 2: variable 4 is beyond"),
        ("p dnf 3 1\n1 2.5 0\n", "line 2: '2.5' is not a literal"),
        ("p dnf 3 2\n1 0\n\n2 3\n\n", "line 4: the last term has no 0"),
        ("p dnf 3 1\nw 1 1.5\n1 0\n", "line 2: a weight is a number in [0, 1]"),
        ("p dnf 3 1\nw 1 0,5\n1 0\n", "line 2"),
        ("p dnf 3 1\nw 1 0.5\nw 1 0.6\n1 0\n", "line 3: variable 1 has two weights"),
        ("p dnf 3 1\n1 0\np dnf 3 1\n", "line 3: a file has one header"),
        ("p dnf 999999999999 1\n1 0\n", "line 1: there may be 1 to 10,000,000 variables"),
        ("p cnf 3 1\nx1 2\n", "line 2: an XOR clause"),
        ("p cnf 3 1\nc ind 4 0\n1 0\n", "line 2: variable 4"),
    ],
)
def test_bad_dimacs(f0, text, said):
    assert f"a.dnf, {said}" in f0.error("count", f0.file("a.dnf", text))


def test_skipping_never_joins_two_terms(f0):
    assert f0.count(f0.file("a.dnf", "p dnf 3 2\n1 x 0\n1 2 0\n"), "--skip-bad-rows") == 2
    assert "line 2" in f0.error(
        "count", f0.file("a.dnf", "p dnf 3 1\n1 x\n2 0\n"), "--skip-bad-rows"
    )


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("p cnf 4 2\n1\n2 0 -1\n3 0\n%\n0\n", 8, ""),
        ("p cnf 3 2 2\nc p show 1\nc p show 2 0\n1 2 0\nx1 -2 3 0\n", 3, ""),
        ("c ind 3 0\nc independent notes\np cnf 3 1\n1 2 0\n", 2, ""),
        ("p cnf 70 1\n1 0\n", 2**69, ""),
        ("p cnf 2 5\n1 2 0\n", 3, "the header says 5 clauses, but there are 1"),
        ("p cnf 2 1\nc p weight 1 0.3 0\n1 2 0\n", 3, "weights are ignored"),
    ],
)
def test_cnf_as_found_in_the_wild(f0, text, expected, warning):
    ran = f0("count", f0.file("a.cnf", text), "--json")
    row = json.loads(ran.out)
    assert (row["estimate"], row["sketch"], row["epsilon"], row["delta"]) == (
        expected,
        "bucketing",
        0.8,
        0.2,
    )
    assert warning in ran.err and ("warning" in ran.err) == bool(warning)


def test_cnf_files_and_dnf_files_are_one_union(f0):
    a, b, c = (random_terms(random.Random(seed), 12, 14, 3) for seed in range(3))
    files = [
        f0.file(name, f.to_dimacs(12))
        for name, f in (("a.cnf", Cnf(a)), ("b.cnf", Cnf(b)), ("c.dnf", Dnf(c[:1])))
    ]
    f0.count(*files, "--delta", 0.01, "--save", "s.parquet")
    points = cnf_points(a, 12) + cnf_points(b, 12) + dnf_points(c[:1], 12)
    assert (
        stored("s.parquet")[0]["sketch"]
        == filled(Bucketing(0.8, 0.01, universe=Bits(12)), points).to_bytes()
    )


def test_universes_must_agree_unless_files_are_counted_apart(f0):
    files = f0.file("a.dnf", "p dnf 3 1\n1 0\n"), f0.file("b.dnf", "p dnf 4 1\n2 0\n")
    assert "a.dnf and b.dnf differ in universe" in f0.error("count", *files)
    assert f0.count(*files, "--variables", 4) == 12
    assert f0.by_key("count", *files, "--by", "file") == {("a.dnf",): 4, ("b.dnf",): 8}


def test_2_to_the_100000_prints(f0):
    ran = f0("count", f0.file("a.dnf", "p dnf 100000 2\n1 0\n-1 0\n"), "--json")
    row = json.loads(ran.out, parse_float=Fraction)
    assert within(row["estimate"], 2**100_000) and row["log2_estimate"] == 100_000


def test_competition_lines_and_the_counters(f0):
    f0.file("a.cnf", "p cnf 3 1\nc p show 1 2 0\n1 2 0\n")
    assert f0("count", "a.cnf", "--competition").out.splitlines()[:4] == [
        "s SATISFIABLE",
        "c s type pmc",
        "c s log10-estimate 0.477121254719662",
        "c s exact arb int 3",
    ]
    assert f0("count", f0.file("b.cnf", "p cnf 1 2\n1 0\n-1 0\n"), "--competition").out.startswith(
        "s UNSATISFIABLE\n"
    )
    (row,) = f0.rows("models", "a.cnf", "--counter", "min")
    assert row["estimate"] == 3 and row["oracle_calls"] >= 4
    assert f0.rows("models", f0.file("a.dnf", "p dnf 3 1\n1 0\n"))[0]["estimate"] == 4


def test_distribute(f0):
    f0.file("a.dnf", Dnf(random_terms(random.Random(0), 200, 64, 100)).to_dimacs(200))
    few, many = (f0.rows("distribute", "a.dnf", "--sites", k, "--epsilon", 0.3)[0] for k in (2, 8))
    assert few["estimate"] == many["estimate"] and within(few["estimate"], 64 << 100, 0.3)
    assert 3 * few["bytes_sent"] < many["bytes_sent"] < 6 * few["bytes_sent"]


def test_addresses_agree_with_pythons(f0):
    rng, lines, ranges = random.Random(0), [], {4: [], 6: []}
    for _ in range(3000):
        version = rng.choice((4, 6))
        bits, make = (32, ipaddress.IPv4Address) if version == 4 else (128, ipaddress.IPv6Address)
        address = make(
            sum(rng.choice((0, 0, 1, rng.getrandbits(16))) << shift for shift in range(0, bits, 16))
        )
        text = rng.choice((str(address), address.exploded.upper()))
        network = ipaddress.ip_network((address, bits - rng.randrange(3)), strict=False)
        form, ends = rng.choice(
            [
                (text, (address, address)),
                (f"{text}/{network.prefixlen}", (network[0], network[-1])),
                (f"{network[0]} - {text}", (network[0], address)),
            ]
        )
        lines.append(form + rng.choice(("", "", " # note", "; note")))
        ranges[version].append(Range(*ends))
    lines += ["192.168.0.0/255.255.255.0", "::ffff:1.2.3.4", "// note"]
    ranges[4].append(Range("192.168.0.0", "192.168.0.255"))
    ranges[6].append(Range("::ffff:102:304", "::ffff:102:304"))
    f0.rows("count", f0.file("a.ip", "\n".join(lines)), "--save", "s.parquet", "--epsilon", 0.02)
    expected = [
        {"family": f"ipv{v}", "sketch": filled(Minimum(0.02, universe=u), ranges[v]).to_bytes()}
        for v, u in ((4, IPV4), (6, IPV6))
    ]
    assert stored("s.parquet") == expected


@pytest.mark.parametrize(
    "line",
    [
        "1.2.3",
        "1.2.3.256",
        "1.2.3.4/33",
        "1.2.3.4.5",
        "010.1.1.1",
        "1.2.3.9-1.2.3.4",
        "1.2.3.4-::1",
        "1::2::3",
        "::1/129",
        "1:2:3:4:5:6:7",
        "1:2:3:4:5:6:7:8:9",
        "12345::",
        "1.2.3.4 5.6.7.8 9.9.9.9",
    ],
)
def test_bad_addresses(f0, line):
    assert "a.ip, line 2: " in f0.error("count", f0.file("a.ip", f"0.0.0.0/0\n{line}\n"))


def test_bed(f0):
    rng = random.Random(0)
    rows = [
        (rng.choice(["chr1", "chrX", "track1"]), lo, lo + rng.randrange(400))
        for lo in rng.choices(range(10**6), k=4000)
    ]
    f0.file(
        "a.bed",
        "browser hide all\n#c\n" + "".join(f"{c}\t{lo} {hi}\tname x\n" for c, lo, hi in rows),
    )
    truth = {
        (name,): covered([(lo, hi - 1) for c, lo, hi in rows if c == name])
        for name in ("chr1", "chrX", "track1")
    }
    found = f0.by_key(
        "count", "a.bed", "--by", "chrom", "--split-bytes", 20_000, "--save", "keyed.parquet"
    )
    assert found == truth and f0.count("a.bed") == sum(truth.values())
    merged = f0.rows("merge", "keyed.parquet", "--total")[0]["estimate"]
    assert merged == f0.count("a.bed", "--sketch", "minimum") and within(merged, f0.count("a.bed"))
    assert within(
        f0.count("a.bed", "--sketch", "sampling", "--delta", 0.001, "--split-bytes", 20_000),
        sum(truth.values()),
    )
    assert "line 1: the range from 9 to 3 is reversed" in f0.error(
        "count", f0.file("b.bed", "chr1\t9\t3\n")
    )
    assert "line 1: a BED line is" in f0.error("count", f0.file("b.bed", "chr1\t-1\t3\n"))


def test_lineage_with_weights(f0):
    f0.file(
        "a.jsonl",
        '{"answer": "x", "dnf": [[1, 2]]}\n{"answer": "y", "xor": [[1, 3]]}\n'
        '{"answer": "x", "dnf": [[3]]}\n',
    )
    f0.file("w.txt", "# tuple probabilities\n1 0.5\nw 2 1/5\n3,0.1\n")
    found = f0.by_key(
        "count",
        "a.jsonl",
        "--format",
        "sets",
        "--variables",
        3,
        "--weights",
        "w.txt",
        "--by",
        "answer",
    )
    assert within(found["x",], 0.19) and within(found["y",], 0.5)


def test_sets_of_each_kind_and_their_faults(f0):
    lines = [
        '{"cnf": [[1], [2]], "xor": [[3, 4]]}',
        '{"dnf": [[-1, -2, -3, -4]]}',
        '{"xor": [[1], [-1]]}',
    ]
    assert f0.count(f0.file("a.sets", "\n".join(lines)), "--variables", 4) == 3
    assert "--variables" in f0.error("count", "a.sets")
    for bad in (
        '{"dnf": [[5]]}',
        '{"dnf": [1]}',
        '{"dnf": [[true]]}',
        '{"dnf": [[0]]}',
        '{"DNFs": []}',
        "[" * 100_000,
    ):
        assert "a.sets, line 4: " in f0.error(
            "count", f0.file("a.sets", "\n".join([*lines, bad])), "--variables", 4
        )
