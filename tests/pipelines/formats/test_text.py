"""Every text format reads a file as people save it just as it reads the clean one."""

import bz2
import contextlib
import gzip
import io
import lzma
import threading
import zlib

import numpy as np
import pyarrow as pa
import pytest
from reads import error, file, read, scan_of

from f0beam.pipelines.formats.file import Span
from f0beam.pipelines.formats.scan import Log, Projection, Wanted
from f0beam.pipelines.formats.text.decompressing import Gunzip
from f0beam.pipelines.formats.text.tokenisers.lines import count_ends, has_pair

pytestmark = pytest.mark.usefixtures("folder")
SAMPLES = {
    "a.csv": ("id,name\n1,Zoë\n2,Åsa\n3,Zoë\n", {"column": "name"}, 2),
    "a.jsonl": ('{"name": "Zoë"}\n{"name": "Åsa"}\n{"name": "Zoë"}\n', {"column": "name"}, 2),
    "a.txt": ("Zoë\nÅsa\nZoë\n", {}, 2),
    "a.dnf": ("c café\np dnf 4 2\n1 2 0\n-1 3 4 0\n", {}, 6),
    "a.cnf": ("c café\np cnf 3 2\nc ind 1 2 0\n1 2 0\n-1 3 0\n", {}, 3),
    "a.ip": ("# café\n10.0.0.0/30\n10.0.0.2-10.0.0.9\n", {}, 10),
    "a.bed": ("track name=café\nchr1\t0\t10\nchr1\t5\t12\nchr2\t0\t1\n", {}, 13),
    "a.sets": ('{"dnf": [[1, 2]], "by": "é"}\n{"xor": [[1, 2], [3]]}\n', {"variables": 3}, 4),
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
def test_variants_give_the_same_sketch(name):
    text, options, expected = SAMPLES[name]
    clean = read(file(name, text), **options)
    assert clean.count == expected
    paths = [file(f"{variant}/{name}", make(text)) for variant, make in VARIANTS.items()]
    assert [read(path, **options).sketch for path in paths] == [clean.sketch] * len(paths)
    assert read([name, *paths], **options).sketch == clean.sketch
    assert read(name, split_bytes=7, **options).sketch == clean.sketch
    legacy = file(name, text.encode("cp1252"))
    assert read(legacy, encoding="cp1252", **options).sketch == clean.sketch


@pytest.mark.parametrize(("name", "line"), [("a.csv", 2), ("a.txt", 1), ("a.jsonl", 1)])
def test_a_code_page_is_not_guessed(name, line):
    text, options, _ = SAMPLES[name]
    said = error(file(name, text.encode("cp1252")), **options)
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
def test_a_truncated_archive_is_refused(compress):
    data = compress("".join(f"{n}\n" for n in range(50_000)).encode())
    assert "cut.txt cannot be read" in error(file("cut.txt", data[:-9]))


def test_binary_content_is_refused():
    assert "a.txt, line 2: there is a NUL" in error(file("a.txt", b"first line\nsecond\0 line\n"))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_large_block_of_short_lines_has_fewer_bytes(end):
    scan = scan_of(file("a.csv", end.join(["id,page", *["12345,67"] * 1_000_000])), "id")
    projection = Projection((Wanted("id", 0),), large_batches=True)
    sizes = [len(batch) for batch in scan.batches(Span(0, None), projection, Log())]
    assert sum(sizes) == 1_000_000
    assert 200_000 < max(sizes) < 300_000


def test_lines_longer_than_a_block():
    assert read(file("a.txt", "x" * 5_000_000 + "\nb\n" + "x" * 5_000_000)).count == 2


@pytest.mark.parametrize("size", [0, 1, 63, 64, 65, 128, 1000])
def test_the_ends_of_lines_are_counted_without_padding(size):
    data = (b"\nab\r\n\n\x8a" * size)[:size]
    assert count_ends(np.frombuffer(data, np.uint8)) == data.count(b"\n")


@pytest.mark.parametrize("size", [0, 1, 2, 63, 64, 65, 66, 128, 129, 200])
def test_a_pair_of_bytes_is_found_at_any_place(size):
    for place in range(size + 1):
        for middle in (b"E+", b"+E", b"E +"):
            text = (b"x" * place + middle).ljust(size, b"y")[:size]
            assert has_pair(np.frombuffer(text, np.uint8), *b"E+") == (b"E+" in text)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_a_large_file_is_decompressed_on_a_thread_that_ends_with_it(pack):
    numbers = np.random.default_rng(0).integers(0, 10**9, 150_000)
    text = "".join(f"{n}\n" for n in numbers.tolist()).encode()
    threads = set(threading.enumerate())
    packed = pack(text, 1)
    assert read(file("a.txt.z", packed), format="lines").sketch == read(file("a.txt", text)).sketch
    assert "cannot be read, or is damaged" in error(file("b.txt.z", packed[:-99]), format="lines")
    assert set(threading.enumerate()) <= threads


class Trickle(io.RawIOBase):
    def __init__(self, data, step):
        self.data, self.step = io.BytesIO(data), step

    def readinto(self, buffer):
        return self.data.readinto(memoryview(buffer)[: self.step])


def gzip_member(data, flags):
    """With an extra field, a name, a comment and a checksum of the header, by these flags."""
    header = b"\x1f\x8b\x08" + bytes([flags]) + bytes(6)
    for flag, field in ((4, b"\6\0BC\2\0ab"), (8, b"a.csv\0"), (16, b"a comment\0")):
        if flags & flag:
            header += field
    if flags & 2:
        header += zlib.crc32(header).to_bytes(4, "little")[:2]
    return header + gzip.compress(data)[10:]


@pytest.mark.parametrize("flags", range(0, 32, 2))
def test_a_gzip_header_is_read_wherever_the_input_is_cut(flags):
    parts = [b"a,b\n" * 50, b"", b"xyz\n" * 300]
    packed = b"\0\0".join(gzip_member(part, flags) for part in parts)
    assert gzip.decompress(packed) == b"".join(parts)
    for step in range(1, len(packed) + 1):
        assert Gunzip(Trickle(packed, step)).read() == b"".join(parts)


def test_no_cut_or_changed_byte_of_gzip_gives_other_text():
    text = "".join(f"{n * n}\n" for n in range(300)).encode()
    packed = gzip.compress(text)
    for place in range(10, len(packed)):
        changed = packed[:place] + bytes([packed[place] ^ 16]) + packed[place + 1 :]
        with pytest.raises((OSError, EOFError)):
            Gunzip(io.BytesIO(packed[:place])).read()
        with contextlib.suppress(OSError, EOFError):
            assert Gunzip(io.BytesIO(changed)).read() == text
