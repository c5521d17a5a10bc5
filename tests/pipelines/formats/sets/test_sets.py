"""IP lists, BED, and JSON Lines of sets."""

import ipaddress
import pickle
import random

import pytest
from reads import error, file, read, scanned
from truth import covered, filled

from f0beam.pipelines.formats.sets.address_habits import Habits
from f0beam.pipelines.io.source import Source
from f0beam.pipelines.reading.request import Request
from f0beam.sketches import IPV4, IPV6, Minimum, Range

pytestmark = pytest.mark.usefixtures("folder")


def test_addresses_agree_with_pythons():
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
    assert read(file("a.ip", "\n".join(lines)), parameters={"epsilon": 0.02}).sketches == {
        (f"ipv{v}",): filled(Minimum(0.02, universe=u), ranges[v]).to_bytes()
        for v, u in ((4, IPV4), (6, IPV6))
    }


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
        "1.2.3.9-4",
        "1.2.3.4-256",
        "1.2.3.4-3.9",
        "1.2.3.4 - 20",
        "1.2.3.4/0.0.0.0",
        "0.0.0.0/255.255.255.255",
        "0.0.0.0 0.0.0.0",
        "1.2.3.0,255.255.255.0,1.2.3.1",
        "1.2.3.4,,1.2.3.5",
        "1.2.3.4,1.2.3.9,",
        "1.2.3.0\t1.2.3.255\t23\t5",
        "1.2.3.0 24",
        "1.2.3.0,512",
        "224.0.0.0 3",
    ],
)
def test_bad_addresses(line):
    assert list(scanned(file("a.ip", f"0.0.0.0/0\n{line}\n"), "family", format="ip").bad) == [2]


@pytest.mark.parametrize(
    ("text", "options", "counts", "warning"),
    [
        ("::a-1f\n10.0.0.250-255", {}, [6, 22], ""),
        ("1.0.0.1, ::1, 1.0.0.8/30,\n1.0.0.20-21,1.0.0.1 # note", {}, [7, 1], ""),
        ("1.0.0.1,1.0.0.9", {}, [9], ""),
        ("1.0.0.1,1.0.0.9\n" + "2.0.0.0\n" * 99 + "::1,::3,::5", {}, [3, 3], "are one too"),
        ("1.0.0.1,1.0.0.9\n::1,::3,::5", {"masks": "none"}, [9, 3], ""),
        ("1.0.0.0 24\n1.0.0.1\t412\n1.0.0.7,3\n 7 1.0.0.9\n2.0.0.0/30 5", {}, [8], ""),
        ("1.0.0.1 412\n1.0.0.3 2\n9 1.0.0.9", {"where": "hits>=9"}, [2], ""),
        ("1.0.0.7 24\n1.0.0.9 16", {}, [2], "--masks netmask reads it as a prefix"),
        ("1.0.0.0 24", {"masks": "netmask"}, [256], ""),
        ("1.0.0.0 24", {"masks": "none"}, [1], ""),
        ("1.0.0.7/0.0.0.0", {"masks": "wildcard"}, [1], ""),
        ("1.0.0.7/0.0.0.0", {"masks": "netmask"}, [2**32], ""),
        ("0.0.0.0/255.255.255.255", {"masks": "wildcard"}, [2**32], ""),
        ("1.0.0.7/255.255.255.255", {}, [1], ""),
        ("0.0.0.0/0.0.0.0", {}, [2**32], "--masks wildcard"),
        (
            "061.007.002.000\t061.007.002.255\t24\t9\tA; #1\tZZ\t-\n1.0.0.0\t1.0.0.3\t30\t2\t-\t-",
            {"where": ["country=ZZ", "name=A; #1"]},
            [256],
            "",
        ),
    ],
)
@pytest.mark.parametrize("split_bytes", [64, 1 << 20])
def test_lists_as_people_keep_them(text, options, counts, warning, split_bytes):
    found = read(file("a.ip", text), split_bytes=split_bytes, **options)
    assert [found.counts[key] for key in sorted(found.counts)] == counts
    assert warning in found.warnings and bool(found.warnings) == bool(warning)


def test_the_spans_of_a_list_search_it_for_its_habits_once(monkeypatch):
    searches, search = [], Habits._lines

    def spy(habits, pattern):
        searches.append(pattern)
        return search(habits, pattern)

    monkeypatch.setattr(Habits, "_lines", spy)
    pairs = "".join(f"10.0.{n}.1,10.0.{n}.9\n" for n in range(40))
    source = Source.of([file("a.ip", pairs)], Request.of(split_bytes=64))
    for split in source.splits():
        assert list(pickle.loads(pickle.dumps(split)).read())
    assert len(searches) == 1 < len(source.splits())


def test_a_cell_is_read_as_a_line_is():
    assert read(file("a.csv", "r\n10.1.1.5-20\n"), range="r").count == 16
    assert "one address or all" in error(file("a.csv", "r\n10.1.1.5/0.0.0.0\n"), range="r")


def test_a_line_that_a_tokeniser_read_is_named_when_a_stage_refuses_it():
    file("k=x/a.ip", "# note\n\n::1\n10.0.0.1\n")
    file("a.bed", "# note\n7\t0\t5\nX\t0\t5\n")
    found = read("k=x", by="k", type="k=integer", skip_bad_rows=True)
    assert sorted((bad.line, bad.content) for bad in found.bad) == [(3, "::1"), (4, "10.0.0.1")]
    assert "a.bed, line 3: 'X' in 'chrom'" in error("a.bed", where="chrom>5")


def test_a_folder_gives_a_list_the_column_that_its_lines_lack():
    file("country=de/a.ip", "10.0.0.0/30\n")
    assert read("country=de", by="country", where="country=de").counts == {("de", "ipv4"): 4}


def test_bed():
    rng, names = random.Random(0), ["chr1", "chrX", "track1"]
    rows = [
        (rng.choice(names), lo, lo + rng.randrange(400)) for lo in rng.choices(range(10**6), k=4000)
    ]
    file(
        "a.bed",
        "browser hide all\n#c\n" + "".join(f"{c}\t{lo} {hi}\tname x\n" for c, lo, hi in rows),
    )
    truth = {(name,): covered([(lo, hi - 1) for c, lo, hi in rows if c == name]) for name in names}
    assert read("a.bed", by="chrom", split_bytes=20_000).counts == truth
    assert read("a.bed").count == sum(truth.values()) == read("a.bed", where="name=name").count
    assert "line 1: the range from 9 to 3 is reversed" in error(file("b.bed", "chr1\t9\t3\n"))
    assert "line 1: a BED line is" in error(file("b.bed", "chr1\t-1\t3\n"))


@pytest.mark.parametrize("name", ["1", "chr1"])
def test_a_condition_names_a_sequence_in_either_spelling(name):
    file("a.bed", "1\t0\t5\nchr1\t3\t9\n2\t0\t1\n")
    assert read("a.bed", chr_prefix=True, where=f"chrom={name}").count == 9


def test_sets_of_each_kind_and_their_faults():
    lines = [
        '{"cnf": [[1], [2]], "xor": [[3, 4]]}',
        '{"dnf": [[-1, -2, -3, -4]]}',
        '{"xor": [[1], [-1]]}',
    ]
    assert read(file("a.sets", "\n".join(lines)), variables=4).count == 3
    assert "--variables" in error("a.sets")
    for bad in (
        '{"dnf": [[5]]}',
        '{"dnf": [1]}',
        '{"dnf": [[true]]}',
        '{"dnf": [[0]]}',
        '{"DNFs": []}',
        "[" * 100_000,
    ):
        assert "a.sets, line 4: " in error(file("a.sets", "\n".join([*lines, bad])), variables=4)
