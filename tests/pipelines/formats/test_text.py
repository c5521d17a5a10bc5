"""Every text format reads a file as people save it just as it reads the clean one."""

import bz2
import gzip
import lzma

import pyarrow as pa
import pytest

SAMPLES = {
    "a.csv": ("id,name\n1,Zoë\n2,Åsa\n3,Zoë\n", ["--column", "name"], 2),
    "a.jsonl": ('{"name": "Zoë"}\n{"name": "Åsa"}\n{"name": "Zoë"}\n', ["--column", "name"], 2),
    "a.txt": ("Zoë\nÅsa\nZoë\n", [], 2),
    "a.dnf": ("c café\np dnf 4 2\n1 2 0\n-1 3 4 0\n", [], 6),
    "a.cnf": ("c café\np cnf 3 2\nc ind 1 2 0\n1 2 0\n-1 3 0\n", [], 3),
    "a.ip": ("# café\n10.0.0.0/30\n10.0.0.2-10.0.0.9\n", [], 10),
    "a.bed": ("track name=café\nchr1\t0\t10\nchr1\t5\t12\nchr2\t0\t1\n", [], 13),
    "a.sets": ('{"dnf": [[1, 2]], "by": "é"}\n{"xor": [[1, 2], [3]]}\n', ["--variables", 3], 4),
}
VARIANTS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "unended": lambda text: text.rstrip("\n"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \t\n\n"),
    "padded": lambda text: "".join(f" \t{line}\t \n" for line in text.splitlines()),
    "gzip": lambda text: gzip.compress(text.encode()[:9]) + gzip.compress(text.encode()[9:]),
    "bzip2": lambda text: bz2.compress(text.encode("utf-16")),
    "zstd": lambda text: pa.compress(text.encode("utf-8-sig"), "zstd", asbytes=True),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_variants_give_the_same_sketch(f0, name):
    text, flags, expected = SAMPLES[name]
    assert f0.count(f0.file(name, text), *flags, "--save", "clean.parquet") == expected
    paths = [f0.file(f"{variant}/{name}", make(text)) for variant, make in VARIANTS.items()]
    assert set(f0.by_key("count", *paths, *flags, "--by", "file").values()) == {expected}
    assert f0.count(name, *paths, *flags) == expected
    assert f0.count(name, *flags, "--split-bytes", 7) == expected
    f0.count(
        f0.file(name, text.encode("cp1252")),
        *flags,
        "--encoding",
        "cp1252",
        "--save",
        "legacy.parquet",
    )
    assert f0.rows("compare", "clean.parquet", "legacy.parquet")[0]["jaccard"]["estimate"] == 1


@pytest.mark.parametrize("name", [*SAMPLES, "a.parquet"])
def test_an_empty_file_counts_0(f0, name):
    flags = SAMPLES.get(name, SAMPLES["a.csv"])[1]
    assert f0.count(f0.file(name, ""), *flags, "--save", "empty.parquet") == 0
    assert f0.rows("merge", "empty.parquet")[0]["estimate"] == 0


@pytest.mark.parametrize(("name", "line"), [("a.csv", 2), ("a.txt", 1), ("a.jsonl", 1)])
def test_a_code_page_is_not_guessed(f0, name, line):
    text, flags, _ = SAMPLES[name]
    said = f0.error("count", f0.file(name, text.encode("cp1252")), *flags)
    assert f"{name}, line {line}" in said and "--encoding" in said


@pytest.mark.parametrize(
    "compress",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda data: pa.compress(data, "zstd", asbytes=True),
    ],
)
def test_a_truncated_archive_is_refused(f0, compress):
    data = compress("".join(f"{n}\n" for n in range(50_000)).encode())
    assert "cut.txt cannot be read" in f0.error("count", f0.file("cut.txt", data[:-9]))


def test_binary_content_is_refused(f0):
    assert "a.txt, line 2: there is a NUL" in f0.error(
        "count", f0.file("a.txt", b"first line\nsecond\0 line\n")
    )


def test_line_numbers_are_right_in_any_split(f0):
    lines = [f"10.0.{n >> 8}.{n & 255}\r\n" for n in range(9000)]
    lines[4321], lines[8000] = "10.0.0\r\n", "oops\r\n"
    f0.file("a.ip", "".join(lines))
    assert "a.ip, line 4322: this is not an IP address" in f0.error(
        "count", "a.ip", "--split-bytes", 5000
    )
    ran = f0("count", "a.ip", "--split-bytes", 5000, "--bad-rows", "bad.csv", "--epsilon", 0.02)
    assert "8998" in ran.out and "skipped 2 bad rows; the first is a.ip, line 4322" in ran.err
    with open("bad.csv") as bad:
        assert [(line.split(",")[1], line.split(",")[-1]) for line in bad][1:] == [
            ("4322", "10.0.0\n"),
            ("8001", "oops\n"),
        ]


def test_lines_longer_than_a_block(f0):
    assert f0.count(f0.file("a.txt", "x" * 5_000_000 + "\nb\n" + "x" * 5_000_000)) == 2


def test_globs_and_folders(f0):
    for name, text in (
        ("in/a.txt", "1\n"),
        ("in/b.txt", "2\n"),
        ("in/_SUCCESS", "x"),
        ("in/.a.crc", "y"),
    ):
        f0.file(name, text)
    assert f0.count("in") == f0.count("in/*.txt") == f0.count("in", "in/a.txt") == 2
    assert f0.by_key("count", "in", "--by", "file") == {("in/a.txt",): 1, ("in/b.txt",): 1}
    assert "no file matches in/*.csv" in f0.error("count", "in", "in/*.csv")
    assert "--format" in f0.error("count", f0.file("a.unknown", "1\n"))
